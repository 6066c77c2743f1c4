import random
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

from ciss_bitstream.container import (
    HEADER_CHUNK,
    INDEX_CHUNK,
    Container,
    Head,
    Segment,
    pack_chunks,
    pack_file,
    payload_budget,
)
from ciss_bitstream.errors import DamageError, FormatError, NewerFormatError
from ciss_bitstream.header import Header, TrackRecord, pack_header

MIX = TrackRecord("song.flac", 44100, 3000, 2, "PCM_16")
STEMS = (
    TrackRecord("voix é", 44100, 3000, 2, "FLOAT", above_full_scale=True),
    TrackRecord("bass", 22050, 1501, 1, "PCM_24"),
)
HEADER = Header("main", 1024, MIX, -3, STEMS)
HEAD = Head(HEADER, b"signature", "sdr", 9)
SEGMENTS = [Segment(1, b"first"), Segment(65535, b"other"), Segment(3, b"")]
FILE = pack_file(HEAD, SEGMENTS)
NEEDED_CHUNKS = [(HEADER_CHUNK, pack_header(HEADER)), (INDEX_CHUNK, bytes(3))]


def read_all(data):
    container = Container.from_bytes(data)
    container.check_size()
    return container.head, [container.segment(i) for i in range(len(container.payload_sizes))]


def intact_segments(data):
    container, found = Container.from_bytes(data), []
    for index, segment in enumerate(SEGMENTS):
        with suppress(DamageError):
            assert container.segment(index) == segment
            found.append(index)
    return found


def test_a_file_comes_back():
    assert read_all(FILE) == (HEAD, SEGMENTS)
    assert (HEADER.rate_hz, HEADER.length) == (44100, 3002)


def test_the_example_of_the_specification():
    text = (Path(__file__).parents[2] / "bitstream" / "FORMAT.md").read_text(encoding="utf-8")
    listing = text.split("## An example of the container")[1].split("```")[1]
    data = bytes.fromhex("".join(line[:23] for line in listing.splitlines()[1:]))
    mix = TrackRecord("a.flac", 44100, 1000, 2, "PCM_16")
    stems = replace(mix, name="vox"), TrackRecord("bass", 44100, 900, 1, "PCM_24")
    head = Head(Header("main", 1024, mix, 0, stems), tune="sdr", effort=5)
    assert data == pack_file(head, [Segment(0x1234, b"\xaa\xbb\xcc")])


def test_every_flipped_bit_is_noticed_and_never_taken_for_a_newer_format():
    for bit in range(8 * len(FILE)):
        data = bytearray(FILE)
        data[bit // 8] ^= 1 << bit % 8
        with pytest.raises(DamageError if bit >= 32 else FormatError):
            read_all(bytes(data))


def test_every_cut_is_called_one():
    for size in range(1, len(FILE)):
        with pytest.raises(DamageError, match="cut short"):
            read_all(FILE[:size])


def test_appended_bytes_are_noticed():
    with pytest.raises(DamageError, match="too long"):
        read_all(FILE + b"\0")


@pytest.mark.parametrize("replacement", [b"othex", b"ot", b"other and more"])
def test_damage_stays_in_its_segment(replacement):
    assert intact_segments(FILE.replace(b"other", replacement)) == [0, 2]


def test_swapped_segments_are_damage():
    head, first, second, last = FILE[:-28], FILE[-28:-17], FILE[-17:-6], FILE[-6:]
    assert intact_segments(head + second + first + last) == [2]


def test_unknown_chunks_are_skipped_when_odd_and_refused_when_even():
    assert Container.from_bytes(pack_chunks([(201, b"art"), *NEEDED_CHUNKS])).head == Head(HEADER)
    with pytest.raises(NewerFormatError, match="type 200"):
        Container.from_bytes(pack_chunks([(200, b""), *NEEDED_CHUNKS]))


def test_later_versions_and_modes_are_called_newer():
    with pytest.raises(NewerFormatError, match="format 2"):
        Container.from_bytes(b"CISS\x02 laid out in some other way")
    with pytest.raises(NewerFormatError, match="mode 99"):
        Container.from_bytes(pack_chunks([(HEADER_CHUNK, bytes([99])), NEEDED_CHUNKS[1]]))


@pytest.mark.parametrize("chunks", [NEEDED_CHUNKS[:1], NEEDED_CHUNKS[1:], NEEDED_CHUNKS * 2])
def test_header_and_index_stand_exactly_once(chunks):
    with pytest.raises(FormatError, match=r"missing|two chunks"):
        Container.from_bytes(pack_chunks(chunks))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"stems": STEMS * 33}, "number of stems"),
        ({"stems": (replace(MIX, channels=9),)}, "channels"),
        ({"stems": (replace(MIX, rate_hz=384_001),)}, "sample rate"),
        ({"stems": (replace(MIX, length=2**50),)}, "length"),
        ({"stems": (replace(MIX, length=44100 * 3600),)}, "outlasts the mix"),
        ({"stems": (replace(MIX, rate_hz=1000), replace(MIX, rate_hz=96000))}, "times apart"),
        ({"stems": (replace(MIX, channels=8),) * 64, "segment_length": 2**16 + 1024}, "segment"),
        ({"segment_length": 2**22}, "segment"),
        ({"segment_length": 0}, "segment"),
        ({"mix_delay": 2**60}, "delay"),
    ],
)
def test_absurd_sizes_are_refused(change, cause):
    with pytest.raises(FormatError, match=cause):
        replace(HEADER, **change)


def test_the_limits_lie_above_real_use():
    track = TrackRecord("take", 384_000, 384_000 * 12 * 3600, 8, "FLOAT")
    head = Head(Header("main", 2**16, track, 0, (track,) * 64))
    assert read_all(pack_file(head, [Segment(0, b"")] * head.header.segment_count))[0] == head


def test_mutated_headers_give_a_result_or_a_format_error():
    generator, outcomes = random.Random(1), set()
    for _ in range(3000):
        body = bytearray(pack_header(HEADER))
        place = generator.randrange(len(body))
        body[place : place + generator.randrange(3)] = generator.randbytes(generator.randrange(3))
        try:
            Container.from_bytes(pack_chunks([(HEADER_CHUNK, bytes(body)), NEEDED_CHUNKS[1]]))
            outcomes.add("read")
        except FormatError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("file_bytes", [120, 127, 128, 250, 16_400, 70_000])
def test_any_sharing_of_the_budget_fits_with_little_to_spare(file_bytes):
    budget = payload_budget(HEAD, file_bytes)
    for sizes in [(budget, 0, 0), (budget // 3, budget // 3, budget - budget // 3 * 2)]:
        size = len(pack_file(HEAD, [Segment(0, bytes(size)) for size in sizes]))
        assert file_bytes - 6 <= size <= file_bytes
