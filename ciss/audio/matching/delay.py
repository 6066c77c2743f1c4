"""The delay between a mix and the sum of its stems."""

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track

# Both leave room for a lossy encoder's delay on top.
USUAL_DELAY_SECONDS = 2.1
MAX_DELAY_SECONDS = 60.5
MAX_DRIFT = 1.2e-3  # video's pull-down is 1e-3

_PROBES = 8
_PROBE_SAMPLES = 4096
_PROBE_TOLERANCE = 0.1  # of the difference that a slip of one sample would make
_FAINT_PROBE = 3e-4  # so faint that rounding to 16 bits may exceed the tolerance

_WINDOWS = 5
_WINDOW_SECONDS = 1.5
_TAPER_SECONDS = 0.05
_WHITENING_BANDS = 400  # fine enough to flatten the partials of a bass line
_WHITENING_FLOOR = 1e-5  # of the mean power: below it lies rounding noise, not music

# A peak counts if it is high, or lower but far above the other lags.
_CLEAR_CORRELATION = 0.5
_FAINT_CORRELATION = 0.02
_FAINT_PROMINENCE = 20.0

_SCAN_SAMPLES = 1 << 15
_DITHER = 1e-4


def find_delay(mix: Track, total: Track) -> int:
    """How many samples late `mix` is against `total`, the stems' sum at the same rate.

    `shifted(mix, -delay)` lines the two up. Gain, polarity and mastering do not matter. The delay
    is 0 if nothing correlates.
    """
    if mix.rate_hz != total.rate_hz:
        raise ValueError("the mix and the sum must have the same rate")
    sounding, mix_sounding = (
        _sounding_span(track, _DITHER) or _sounding_span(track, 0) for track in (total, mix)
    )
    if not sounding or not mix_sounding or _in_step(mix, total, sounding, mix_sounding):
        return 0
    reach = round(USUAL_DELAY_SECONDS * mix.rate_hz)
    scores = np.abs(_correlation_by_lag(mix, total, sounding, reach))
    best = int(scores.argmax())
    prominent = scores[best] > _FAINT_PROMINENCE * np.sqrt(np.mean(scores**2))
    if scores[best] < (_FAINT_CORRELATION if prominent else _CLEAR_CORRELATION):
        return 0
    return 0 if scores[reach] > 0.9999 * scores[best] else best - reach


def _read_mono(track: Track, start: int, stop: int) -> Floats:
    # Unequal weights, so that channels in opposite phase do not cancel.
    weights = np.linspace(1, 0.5, track.channels, dtype=np.float32)
    return track.read(start, stop) @ weights


def _sounding_span(track: Track, silence: float) -> range:
    """From the first sample above `silence` to the last; empty if there is none."""

    def first_sound(starts: range, end: int) -> int | None:
        for start in starts:
            levels = np.abs(_read_mono(track, start, start + _SCAN_SAMPLES))
            if levels.max() > silence:
                return start + int(np.flatnonzero(levels > silence)[end])
        return None

    starts = range(0, track.length, _SCAN_SAMPLES)
    first = first_sound(starts, 0)
    return range(0) if first is None else range(first, (first_sound(starts[::-1], -1) or 0) + 1)


def _in_step(mix: Track, total: Track, sounding: range, mix_sounding: range) -> bool:
    """Whether short probes agree at lag 0. Those at the ends tell a loop from its next round."""
    first = min(sounding.start, mix_sounding.start)
    last = max(sounding.stop, mix_sounding.stop) - _PROBE_SAMPLES
    agreed = False
    for start in np.linspace(first, max(first, last), _PROBES, dtype=int):
        # Differences, because bass barely changes from one sample to the next.
        ours, theirs = (
            np.diff(_read_mono(track, start - 1, start + _PROBE_SAMPLES)).astype(float)
            for track in (total, mix)
        )
        if _unlikeness(ours, theirs) < _PROBE_TOLERANCE * _unlikeness(ours[1:], ours[:-1]):
            agreed = True
        elif max(ours.std(), theirs.std()) > _FAINT_PROBE:
            return False
    return agreed


def _unlikeness(first: Floats, second: Floats) -> float:
    """One less the squared correlation: 0 for the same shape, 1 if either is silent."""
    energies = (first @ first) * (second @ second)
    return float(1 - (first @ second) ** 2 / energies) if energies else 1.0


def _correlation_by_lag(mix: Track, total: Track, sounding: range, reach: int) -> Floats:
    """The normalised correlation of the whitened tracks at lags from -reach to reach."""
    from scipy.fft import irfft, next_fast_len, rfft

    width = round(_WINDOW_SECONDS * mix.rate_hz)
    taper = np.hanning(2 * round(_TAPER_SECONDS * mix.rate_hz) + 2).astype(np.float32)
    edge = len(taper) // 2
    lead = edge + reach
    size = 2 * next_fast_len(lead + width // 2 + 1, real=True)

    products, mix_energy, count = np.zeros(2 * reach + 1), np.zeros(2 * reach + 1), 0
    for start in _window_starts(total, sounding, width):
        pair = np.stack([_read_mono(t, start - lead, start - lead + size) for t in (total, mix)])
        pair[:, :edge] *= taper[:edge]
        pair[:, -edge:] *= taper[edge:]
        peaks = np.abs(pair).max(axis=1, keepdims=True)
        if not peaks.all():
            continue
        spectra = rfft(pair / peaks)
        spectra *= _whitening(spectra.real**2 + spectra.imag**2)
        ours, theirs = irfft(spectra, size)
        window = ours[lead : lead + width]
        running = np.cumsum(theirs[edge - 1 : lead + reach + width] ** 2, dtype=float)
        energies = running[width:] - running[:-width]
        # Each window gets an equal vote, however loud it is.
        scale = np.sqrt(float(window @ window) * energies.mean())
        if scale > 0:
            product = irfft(spectra[1] * rfft(window, size).conj(), size)
            products += product[edge : lead + reach + 1] / scale
            mix_energy += energies / energies.mean()
            count += 1
    return products / np.sqrt(max(count, 1) * (mix_energy + 1e-4))


def _window_starts(total: Track, sounding: range, width: int) -> list[int]:
    """Windows across the first and the last sound, where a loop is unlike its neighbours, and
    at loud places between."""
    first, last = sounding.start - width // 4, sounding.stop - 3 * width // 4
    if last <= first:
        return [first]
    inner = min(_WINDOWS - 2, (last - first) // width)
    candidates = np.linspace(first, last, 4 * inner + 2, dtype=int)[1:-1].reshape(inner, 4)

    def loudness(start: int) -> float:
        middle = start + width // 2
        return float(_read_mono(total, middle, middle + _PROBE_SAMPLES).var())

    return [first, *(max(group, key=loudness) for group in candidates.tolist()), last]


def _whitening(power: Floats) -> Floats:
    """One smooth zero-phase filter, (bins,), that flattens the powers, (tracks, bins), jointly.

    What only one track has is held down with the rest, so it cannot drown what they share.
    """
    bins = power.shape[1]
    edges = np.unique(np.linspace(0, np.sqrt(bins), _WHITENING_BANDS + 1) ** 2 // 1).astype(int)
    edges[-1] = bins
    bands = np.add.reduceat(power, edges[:-1], axis=1) / np.diff(edges)
    joint = (bands / power.mean(axis=1, keepdims=True)).sum(axis=0)
    centres = (edges[:-1] + edges[1:]) / 2
    gains = np.interp(np.arange(bins), centres, (joint + _WHITENING_FLOOR) ** -0.5)
    return np.asarray(gains, np.float32)
