"""cissdec gives the stems that Python gives, from any copy of the mix."""

import warnings

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import ciss
from support.libciss_build import HALF_A_STEP, cissdec
from support.small_songs import RATE_HZ, encode, tone


def hiss(mix):
    return 1e-3 * np.random.default_rng(0).standard_normal(mix.shape)


def assert_as_in_python(data, folder, mix, rate_hz=RATE_HZ, subtype="FLOAT", container="WAV"):
    """Return what cissdec said."""
    (folder / "song.ciss").write_bytes(data)
    soundfile.write(folder / "mix.wav", mix, rate_hz, subtype, format=container)
    found, said = cissdec(folder / "song.ciss", folder / "mix.wav", folder / "stems")
    with warnings.catch_warnings(action="ignore", category=ciss.CissWarning):
        expected = ciss.decode(data, folder / "mix.wav")
    assert list(found) == [f"{name}.wav" for name in expected]
    for ours, theirs in zip(found.values(), expected.values(), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=HALF_A_STEP)
    return said


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", "PCM_16"), ("WAVEX", "PCM_24"), ("RF64", "PCM_32"), ("WAV", "DOUBLE")],
)
def test_the_same_samples_in_any_wav(coded, tmp_path, container, subtype):
    mix = (coded.mix * 2**31).astype(np.int32) if "PCM" in subtype else coded.mix
    assert not assert_as_in_python(coded.data, tmp_path, mix, RATE_HZ, subtype, container)


COPIES = {
    "noisy": lambda mix: (mix + hiss(mix), RATE_HZ),
    "8 bits": lambda mix: (mix, RATE_HZ, "PCM_U8"),
    "early and quiet": lambda mix: (0.4 * mix[300:], RATE_HZ),
    "late and inverted": lambda mix: (-np.pad(mix + hiss(mix), [(5000, 0), (0, 0)]), RATE_HZ),
    "faster": lambda mix: (resample_poly(mix, 441, 320), RATE_HZ * 441 // 320),
    "slower": lambda mix: (resample_poly(mix, 3, 4), RATE_HZ * 3 // 4),
    "mono": lambda mix: (mix.mean(axis=1), RATE_HZ),
    "wider": lambda mix: (np.hstack([mix + hiss(mix), mix]), RATE_HZ),
    "edited": lambda mix: (np.vstack([mix[:9000], 0 * mix[:50], mix[9050:]]), RATE_HZ),
}


@pytest.mark.parametrize("copy", COPIES)
def test_another_copy_with_a_warning(coded, tmp_path, copy):
    assert "warning" in assert_as_in_python(coded.data, tmp_path, *COPIES[copy](coded.mix))


def test_stems_at_several_rates(tmp_path):
    (tmp_path / "song").mkdir()
    for rate_hz in (RATE_HZ, 11025, 6000):
        stem = tone(rate_hz // 40, length=rate_hz, rate_hz=rate_hz)
        soundfile.write(tmp_path / "song" / f"{rate_hz}.wav", stem, rate_hz)
    encode(tmp_path / "song", tmp_path / "made.ciss", rate_hz=None)
    [mix] = tmp_path.glob("made.mix.*")
    assert_as_in_python((tmp_path / "made.ciss").read_bytes(), tmp_path, *soundfile.read(mix))
