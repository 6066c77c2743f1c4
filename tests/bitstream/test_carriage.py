"""Finding and embedding side data, as bytes alone."""

import json
import zlib
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ciss_bitstream.carriage import flac_blocks, ogg_pages, opus_padding, wav_chunks
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.carriers import CARRIAGES, carriage_of, carries_side_data
from ciss_bitstream.carriage.opus_packets import packet_samples, with_padding
from ciss_bitstream.errors import FormatError

VECTORS = Path(__file__).parents[2] / "bitstream" / "vectors" / "carriers"
EXPECTED = json.loads((VECTORS / "expected.json").read_text())
each_carrier = pytest.mark.parametrize("kind", CARRIAGES)


def side_data_of(data):
    file = Bytes.in_memory(data)
    return b"".join(file.joined(carriage_of(file).side_data(file)).blocks())


def embedded(data, side_data):
    file = Bytes.in_memory(data)
    return b"".join(carriage_of(file).embed(file, Bytes.in_memory(side_data)))


def song(kind):
    return (VECTORS / f"song.{kind}").read_bytes()


@pytest.mark.parametrize(("name", "expected"), EXPECTED.items())
def test_vector(name, expected):
    data = (VECTORS / name).read_bytes()
    assert carriage_of(Bytes.in_memory(data)).name == name.rpartition(".")[2]
    if isinstance(expected, str):
        with pytest.raises(FormatError):
            side_data_of(data)
        assert not carries_side_data(VECTORS / name)
    else:
        found = side_data_of(data)
        assert (len(found), f"{zlib.crc32(found):08x}") == (expected["bytes"], expected["crc"])
        assert carries_side_data(VECTORS / name) == bool(found)


@each_carrier
@pytest.mark.parametrize("size", [1, 254, 5001, 90_000, 900_000])
def test_new_side_data_replaces_the_old_and_costs_1_percent_and_1_kb_at_most(kind, size):
    side_data, bare = Random(size).randbytes(size), embedded(song(kind), b"")
    carrier = embedded(song(kind), side_data)
    assert side_data_of(bare) == b""
    assert side_data_of(carrier) == side_data
    assert len(carrier) - len(bare) - size <= 0.01 * size + 1000


def test_flac_splits_what_one_block_cannot_hold_and_can_be_seen_without_it():
    side_data = bytes(range(256)) * (1 << 16) + b"more"
    carrier = Bytes.in_memory(embedded(song("flac"), side_data))
    assert [len(piece) for piece in flac_blocks.pieces(carrier)] == [(1 << 24) - 5, 9]
    assert side_data_of(carrier.as_stream().read()) == side_data
    assert flac_blocks.without_side_data(carrier).as_stream().read() == embedded(song("flac"), b"")


def test_a_wav_file_that_outgrows_4_gib_becomes_rf64():
    zeros = Bytes(lambda _, size: bytes(size), 1 << 32)
    start = next(wav_chunks.embed(Bytes.in_memory(song("wav")), zeros))
    assert start[:16] == b"RF64\xff\xff\xff\xffWAVEds64"
    stated = int.from_bytes(start[20:28], "little")
    assert stated == len(embedded(song("wav"), b"")) - 8 + 36 + 4 * 8 + (1 << 32)


@pytest.mark.parametrize(("kind", "size"), [("opus", 2_000_000), ("mp3", 1 << 28)])
def test_more_than_the_carrier_holds_is_refused(kind, size):
    zeros = Bytes(lambda _, size: bytes(size), size)
    with pytest.raises(FormatError, match=r"no room|at most"):
        list(CARRIAGES[kind].embed(Bytes.in_memory(song(kind)), zeros))


def test_opus_keeps_its_frames_and_spreads_small_packets_over_the_song():
    def audio(data):
        return [packet.data for packet in ogg_pages.packets(Bytes.in_memory(data))][2:]

    before, after = audio(song("opus")), audio(embedded(song("opus"), bytes(30_000)))
    assert [with_padding(p, 1, b"") for p in after] == [with_padding(p, 1, b"") for p in before]
    padded = [index for index, packet in enumerate(after) if packet.endswith(b"CISS")]
    assert padded[0] == 0
    assert padded[-1] > len(after) / 2
    assert max(map(len, after)) <= 5760


@pytest.mark.parametrize(
    ("streams", "packet", "padded", "samples"),
    [
        (1, "f8 aa", "fb 41 02 aa 0102", 960),
        (1, "f9 aa bb", "fb 42 02 aa bb 0102", 1920),
        (1, "e2 01 aa bbbb", "e3 c2 02 01 aa bbbb 0102", 240),
        (1, "1b 42 01 aa bb 00", "1b 42 02 aa bb 0102", 5760),
        (2, "f8 01 aa  f8 bb", "f8 01 aa  fb 41 02 bb 0102", 960),
        (2, "fb c2 01 01 02 aa bbbb 00  f9", "fb c2 01 01 02 aa bbbb 00  fb 42 02 0102", 1920),
    ],
)
def test_each_framing_of_an_opus_packet_is_padded(streams, packet, padded, samples):
    assert with_padding(bytes.fromhex(packet), streams, b"\1\2") == bytes.fromhex(padded)
    assert packet_samples(bytes.fromhex(packet)) == samples


def test_an_ogg_packet_beyond_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(ogg_pages, "MAX_PACKET_BYTES", 100)
    with pytest.raises(FormatError, match="packet of over"):
        list(opus_padding.pieces(Bytes.in_memory(song("opus"))))


@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(0, 9))),
    st.integers(0, 60),
    st.integers(0, 60),
)
def test_joined_ranges_read_as_their_slices_do(spans, offset, size):
    data = bytes(range(36))
    view = Bytes.in_memory(data).joined(range(start, start + count) for start, count in spans)
    whole = b"ab" + b"".join(data[start : start + count] for start, count in spans)
    assert view.after(b"ab").read_at(offset, size) == whole[offset : offset + size]
