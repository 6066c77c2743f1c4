"""Fixed spectral and temporal patterns (Ozerov et al. 2012, section III-E and figure 4)."""

import numpy as np
import scipy.sparse

from ciss.arrays import Floats

_PITCHES_PER_OCTAVE = 24
_BANDS_PER_PITCH = 6
_SMOOTH_BANDS = 24
_VALLEY = 1e-3  # of a comb, under its peaks
_DECAY_SPAN = 7  # time constants, so 30 dB


def smooth_patterns(frequencies_hz: Floats, count: int = _SMOOTH_BANDS) -> Floats:
    """(count, bins): overlapping bumps that sum to one, evenly spaced on the ERB scale."""
    erbs = np.log1p(frequencies_hz / 229)
    distance = abs(erbs / erbs[-1] * (count - 1) - np.arange(count)[:, None])
    return np.asarray(np.where(distance < 1, np.cos(distance * np.pi / 2) ** 2, 0))


def harmonic_patterns(frequencies_hz: Floats, pitch_hz: tuple[float, float]) -> Floats:
    """(pitches, bands, bins): each pitch's comb, cut into bands whose weights shape its timbre."""
    low, high = pitch_hz
    count = round(np.log2(high / low) * _PITCHES_PER_OCTAVE) + 1
    pitches = np.geomspace(low, high, count)[:, None]
    # A partial is as wide as the window's lobe, plus its drift up to the next pitch.
    drift_hz = frequencies_hz * np.log(2) / _PITCHES_PER_OCTAVE / 2
    width_hz = np.hypot(0.6 * frequencies_hz[1], drift_hz)
    below = np.maximum(frequencies_hz // pitches, 1)
    offsets_hz = frequencies_hz - np.stack([below, below + 1]) * pitches
    combs = _VALLEY + np.exp(-0.5 * (offsets_hz / width_hz) ** 2).sum(axis=0)
    return np.asarray(combs[:, None] * smooth_patterns(frequencies_hz, _BANDS_PER_PITCH))


def decaying_envelopes(frames: int, decay_frames: float) -> scipy.sparse.csr_array:
    """(frames, onsets): a falling exponential from each frame on. Sparse, so memory is linear."""
    lags = np.arange(min(frames, int(_DECAY_SPAN * decay_frames) + 1))
    shape = np.exp(-lags / decay_frames)
    return scipy.sparse.diags_array(
        list(shape / shape.sum()),
        offsets=list(-lags),
        shape=(frames, frames),
        format="csr",
        dtype=np.float32,
    )
