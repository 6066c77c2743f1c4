import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ciss.audio.files.opening import open_track
from ciss.audio.matching.signature import (
    Match,
    checksum,
    is_identical,
    make_signature,
    match_signature,
)
from ciss.audio.track import ArrayTrack
from ciss.audio.views import resampled, shifted
from ciss_bitstream.errors import FormatError
from ciss_bitstream.fields import FieldReader

RATE_HZ = 16000


def track(sound):
    return ArrayTrack(sound, RATE_HZ)


@pytest.fixture(scope="module")
def sound(music):
    return music(6 * RATE_HZ)


@pytest.fixture(scope="module")
def signature(sound):
    return make_signature(track(sound))


def test_it_is_small(signature, sound):
    assert len(signature) <= 70
    assert len(make_signature(ArrayTrack(np.tile(sound[:, 0], 4), 1000))) <= 200


def test_the_same_samples_in_another_container(signature, sound, save):
    copy = open_track(save("a.flac", sound, RATE_HZ, "PCM_24"))
    assert is_identical(signature, copy)
    assert match_signature(signature, copy) == Match(0, 1, True)


def test_the_same_samples_padded_and_inverted(signature, sound):
    copy = track(-np.pad(sound, [(333, 90000), (0, 0)]))
    assert not is_identical(signature, copy)
    assert match_signature(signature, copy) == Match(333, -1, True)


@pytest.mark.parametrize(("name", "subtype"), [("a.mp3", None), ("a.ogg", "OPUS")])
def test_a_lossy_copy_early_or_late(signature, sound, save, name, subtype):
    copy = open_track(save(name, sound, RATE_HZ, subtype))
    for delay in (0, 1105, -2 * RATE_HZ, 2 * RATE_HZ):
        match = match_signature(signature, shifted(copy, delay, -0.25))
        assert (match.delay_samples, match.identical) == (delay, False)
        assert match.gain == pytest.approx(-4, rel=0.06)


@pytest.mark.parametrize("delay", [5, -2 * RATE_HZ])
def test_a_resampled_mono_copy_gives_the_gain_to_a_hundredth_of_a_db(signature, sound, delay):
    copy = resampled(resampled(track(0.3 * sound.mean(axis=1)), 11025), RATE_HZ)
    match = match_signature(signature, shifted(copy, delay))
    assert match.delay_samples == delay
    assert abs(20 * np.log10(0.3 * match.gain)) < 0.01


def test_other_sound_is_refused(signature, music):
    others = [music(6 * RATE_HZ, seed=seed) for seed in range(1, 5)]
    for other in (*others, np.zeros(6 * RATE_HZ), np.ones(1)):
        assert match_signature(signature, track(other)) is None


@pytest.mark.parametrize("delay", [0, 8000, -8000])
def test_an_exact_loop(music, delay):
    loop = np.pad(np.tile(music(8000), (40, 1)), [(9000, 0), (0, 0)])
    match = match_signature(make_signature(track(loop)), shifted(track(loop), delay, 0.7))
    assert match.delay_samples == delay


def test_awkward_mixes(music):
    mono = music(40000, 1)
    tone = np.sin(2 * np.pi * 55 / RATE_HZ * np.arange(40000))
    burst = np.pad(mono[:3000], [(70000, 70000), (0, 0)])
    for mix in (np.hstack([mono, -mono]), mono + 0.4, 1e-6 * mono, tone, burst, mono[:2048]):
        match = match_signature(make_signature(track(mix)), shifted(track(mix), 9, 0.5))
        assert match.delay_samples == 9
        assert match.gain == pytest.approx(2, rel=0.003)


def test_a_silent_mix(music):
    signature = make_signature(track(np.zeros((40000, 2))))
    assert match_signature(signature, track(np.zeros((40000, 2)))).identical
    assert match_signature(signature, track(np.full(40000, 2**-15))) == Match(0, 0, False)
    assert match_signature(signature, track(np.pad(music(9), [(5000, 34991), (0, 0)]))) is None


@pytest.mark.parametrize("length", [1, 700, 2047])
def test_a_mix_shorter_than_a_block(music, length):
    mix = music(length)
    signature = make_signature(track(mix))
    assert match_signature(signature, track(mix)).identical
    assert match_signature(signature, track(music(length, seed=1))) is None


def test_the_bytes_are_as_specified(signature, sound):
    """A second reading of bitstream/FORMAT.md, sharing only the varint with the first."""
    fields, x = FieldReader(signature), sound.mean(axis=1, dtype=float)
    length, digest, layout = fields.varint(), fields.take(4), fields.byte()
    assert (length, layout) == (len(sound), 2)
    cuts = int.from_bytes(fields.take(4), "little") >> 4 * np.arange(8) & 15
    centres = RATE_HZ / 4 / 2.0 ** np.arange(7, -1, -1)
    nodes, gains = [centres[0] / 2, *centres, 1.5 * centres[7]], [0, *10 ** (-cuts / 5), 0]
    response = np.interp(np.fft.rfftfreq(2**17, 1 / RATE_HZ), nodes, gains)
    whitened = np.fft.irfft(np.fft.rfft(x, 2**17) * response)
    stretches = [sound[(length - 1024) * i // 3 :][:1024] for i in range(4)]
    for state in range(2):
        start, n = 2048 * fields.varint(), 2048 * fields.byte()
        stretches.append(sound[start:][:2048])
        spectrum = np.fft.rfft(x[start:][:n] * np.sin(np.pi * np.arange(n) / n) ** 2 / n)
        frequencies = np.fft.rfftfreq(n, 1 / RATE_HZ)
        weights = np.interp(frequencies, [50, 200, 2000, 4000], [0, 1, 1, 0.001])
        level = int.from_bytes(fields.take(2), "little", signed=True)
        assert level == pytest.approx(1280 * np.log10(weights @ abs(spectrum) ** 2), abs=0.51)
        bits = int.from_bytes(fields.take(24), "little")
        for j in range(192):
            state = (1664525 * state + 1013904223) % 2**32
            value = whitened[start + j * n // 192 + state * (n // 192) // 2**32]
            assert bits >> j & 1 == (value > 0) or abs(value) < 0.01 * whitened.std()
    assert digest == zlib.crc32((np.vstack(stretches) + 0).astype("<f4")).to_bytes(4, "little")
    assert not fields.remaining


def test_cut_or_padded_bytes_are_refused(signature, sound):
    for data in (*(signature[:size] for size in range(len(signature))), signature + b"\0"):
        with pytest.raises(FormatError, match="signature"):
            match_signature(data, track(sound))


@given(st.dictionaries(st.integers(0, 16), st.integers(0, 255), max_size=4))
def test_any_bytes_give_an_answer_or_our_error(signature, sound, changes):
    data = bytes(changes.get(place, byte) for place, byte in enumerate(signature))
    with suppress(FormatError):
        match = match_signature(data, track(sound))
        assert match is None or np.isfinite(match.gain)


def test_the_checksum_sees_values_and_not_their_storage(sound):
    assert checksum(np.array([[0.5, -0.0]])) == zlib.crc32(b"\0\0\0\x3f\0\0\0\0") & 0xFFFF
    changed = sound.copy()
    changed[777, 1] += 2**-23
    assert checksum(np.asfortranarray(sound)) == checksum(sound) != checksum(changed)
