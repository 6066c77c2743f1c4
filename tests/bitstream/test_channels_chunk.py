from dataclasses import replace

import pytest

from ciss_bitstream.channels_chunk import CHANNELS_CHUNK, pack_channels
from ciss_bitstream.container import Container, Head, pack_chunks, pack_head
from ciss_bitstream.header import ChannelFile, Header, TrackRecord, pack_header

STEREO = TrackRecord("bass", 8000, 1000, 2, "PCM_16")
PLAIN = Header("main", 1024, STEREO, 0, (STEREO, replace(STEREO, channels=3)))
SIDES = (ChannelFile(".L", 1000), ChannelFile(".R", 995))
DESCRIBED = replace(
    PLAIN,
    stems=(replace(STEREO, channel_files=SIDES), replace(PLAIN.stems[1], speaker_mask=0xB)),
)
EXAMPLE = bytes.fromhex("0000  0001 022e4c00 022e5205  0c00")  # that of FORMAT.md


def read_with(*bodies):
    chunks = [(0, pack_header(PLAIN)), (2, b"\0"), *((CHANNELS_CHUNK, body) for body in bodies)]
    return Container.from_bytes(pack_chunks(chunks)).head.header


def test_the_example_of_the_specification():
    assert pack_channels(DESCRIBED) == EXAMPLE
    assert Container.from_bytes(pack_head(Head(DESCRIBED), [0])).head.header == DESCRIBED


def test_a_plain_song_has_no_chunk():
    assert pack_head(Head(PLAIN), [0]) == pack_chunks([(0, pack_header(PLAIN)), (2, b"\0")])


def test_later_bytes_and_later_chunks_are_ignored():
    assert read_with(EXAMPLE + b"more", b"\x02\0" * 3) == DESCRIBED


@pytest.mark.parametrize(
    "body",
    [
        EXAMPLE[:-1],
        b"\x81\x80\x10" + EXAMPLE[1:],
        EXAMPLE.replace(b"\0\1", b"\0\2"),
        EXAMPLE.replace(b"\5", b"\xe8\x07"),
        EXAMPLE.replace(b"\2.L", b"\x21" + b"L" * 33),
    ],
    ids=["cut", "mask", "flag", "shortfall", "ending"],
)
def test_a_faulty_chunk_is_skipped(body):
    assert read_with(body) == PLAIN
