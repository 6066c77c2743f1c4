from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ciss.audio.track import ArrayTrack
from ciss.modes.compressive import decode_segment
from ciss.modes.compressive.places import sample_times
from ciss.modes.compressive.sample_payload import (
    Channel,
    Payload,
    Relation,
    pack_payload,
    parse_payload,
)
from ciss.modes.contract import Layout
from ciss_bitstream.errors import FormatError

LAYOUT = Layout(
    rate_hz=2000, length=1024, segment_length=1024, stem_channels=(1, 2), mix_channels=2
)
SPAN = 2048
MIX = ArrayTrack(np.random.default_rng(0).normal(0, 0.1, (1024, 2)), LAYOUT.rate_hz)


def specified_times(length, count, segment, channel):
    """The pattern as FORMAT.md gives it, in Python's own integers."""
    cell = length * 2**32 // count
    for i in range(count):
        h = ((512 * segment + channel + 1) * 0x9E3779B9 + i) % 2**32
        h = (h ^ h >> 16) * 0x85EBCA6B % 2**32
        h = (h ^ h >> 13) * 0xC2B2AE35 % 2**32
        h ^= h >> 16
        low, high = i * cell >> 32, (i + 1) * cell >> 32
        yield low + ((high - low) * h >> 32)


@given(
    st.integers(2048, 2**21 + 1024),
    st.integers(1, 2048),
    st.integers(0, 2**20),
    st.integers(0, 511),
)
def test_the_pattern_follows_the_specification(length, count, segment, channel):
    times = sample_times(length, count, segment, channel)
    assert times.tolist() == list(specified_times(length, count, segment, channel))
    assert np.all(np.diff(times, prepend=-1, append=length) > 0)


def test_the_specifications_example():
    layout = Layout(8000, 1024, 1024, (1, 1), 1)
    data = bytes.fromhex(
        "063c00 00 3f80 3e80 10 c7f4710fb99bf3fa7b5df17f9e5637d3 68000000 97ffffff"
    )
    payload = parse_payload(data, layout, 0)
    assert payload.channels[0].step == 2**-7
    assert payload.channels[0].indices.tolist() == [40, -25, 3, 0, -61]
    assert payload.channels[1] is None
    assert payload.relations == [Relation(1, 0.25)]
    assert sample_times(SPAN, 5, 0, 0).tolist() == [234, 650, 1106, 1608, 1779]


@pytest.mark.parametrize("spread", [0, 0.2, 3, 50, 1e8])
@pytest.mark.parametrize("count", [0, 1, 32, 333, SPAN])
def test_samples_of_any_size_come_back(spread, count):
    rng = np.random.default_rng(count)
    swell = np.linspace(0, 1, count) ** 4
    runs = [np.rint(rng.laplace(0, spread / 2, count) * swell).astype(np.int32) for _ in range(2)]
    sent = Payload([Channel(0.5, runs[0]), None, Channel(3, runs[1])], [Relation(-2, 0.25)] * 2)
    got = parse_payload(pack_payload(sent), LAYOUT, 0)
    assert got.relations == sent.relations
    assert got.channels[1] is None
    for number in (0, 2):
        assert got.channels[number].step == sent.channels[number].step
        np.testing.assert_array_equal(got.channels[number].indices, sent.channels[number].indices)


def valid_payload(steps=(0.01, 0.01, 0.01), relation=(1, 0.125)):
    rng = np.random.default_rng(0)
    channels = [Channel(step, rng.integers(-20, 20, 70)) for step in steps]
    return pack_payload(Payload(channels, [Relation(*relation)] * 2))


def decodes_finitely(data):
    decoded = decode_segment(LAYOUT, 0, data, MIX, iterations=2)
    assert decoded.shape == (3, SPAN)
    assert np.isfinite(decoded).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [(2**-64,) * 3, (2**40,) * 3, (2**-64, 2**40, 1)])
@pytest.mark.parametrize("relation", [(2**-32, 0), (2**32, 16), (1, 2**-64), (0, 0)])
def test_extreme_scales_decode(steps, relation):
    decodes_finitely(valid_payload(steps, relation))


@pytest.mark.filterwarnings("error")
def test_damage_gives_a_result_or_a_format_error():
    rng, valid = np.random.default_rng(0), valid_payload()
    for trial in range(80):
        data = bytearray(valid)
        data[rng.integers(30 if trial % 2 else len(data))] = rng.integers(256)
        with suppress(FormatError):
            decodes_finitely(bytes(data))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (valid_payload()[:-1], "past the end"),
        (valid_payload() + b"\0", "goes on"),
        (b"\xff\xff\x7f", "count of samples"),
        (b"\x01\x7f\xc0", "a step is nan"),
        (b"\x01\xbf\x80", "a step is -1"),
        (valid_payload(relation=(1, 64)), "a rest is 64"),
    ],
)
def test_faults_are_named(data, message):
    with pytest.raises(FormatError, match=message):
        parse_payload(data, LAYOUT, 0)


def test_a_payload_cannot_ask_for_unbounded_work():
    layout = Layout(2000, 1024, 1024, (1,) * 5, 1)
    dense = Payload([Channel(1, np.zeros(SPAN, np.int32))] * 5, [Relation(1, 0)])
    with pytest.raises(FormatError, match="a lane's samples"):
        parse_payload(pack_payload(dense), layout, 0)
    with pytest.raises(FormatError, match="length of a segment"):
        decode_segment(Layout(2000, 1 << 21, 1 << 21, (1,) * 5, 1), 0, b"", MIX)
