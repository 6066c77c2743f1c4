"""The delay between a mix and the sum of its stems, and whether it drifts."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ciss.arrays import Floats
from ciss.audio.matching.correlation import Decimated, correlation_by_lag, read_mono
from ciss.audio.track import Track

# Both leave room for a lossy encoder's delay on top.
USUAL_DELAY_SECONDS = 2.1
MAX_DELAY_SECONDS = 60.5
MAX_DRIFT = 1.2e-3  # video's pull-down is 1e-3

_PROBES = 8
_PROBE_SAMPLES = 4096
_PROBE_TOLERANCE = 0.1  # of the difference that a slip of one sample would make
_FAINT_PROBE = 3e-4  # so faint that rounding to 16 bits may exceed the tolerance

_WINDOWS, _WINDOW_SECONDS = 5, 1.5
# The far search sees only the bass and low middle, but far more of the song: in music made of
# loops, most windows fit in many places.
_COARSE_RATE_HZ, _COARSE_BAND = 2400, 0.5
_COARSE_WINDOWS, _COARSE_WINDOW_SECONDS = 8, 12
_RIVALS, _RIVAL_SHARE = 4, 0.85

# A peak counts if it is high, or lower but far above the other lags.
_CLEAR_CORRELATION = 0.5
_FAINT_CORRELATION = 0.02
_FAINT_PROMINENCE = 20.0

_DRIFT_WINDOWS, _DRIFT_WINDOW_SECONDS = 12, 0.25
_DRIFT_TOLERANCE_SECONDS = 5e-5
_LEAST_DRIFT_TOLERANCES, _SURE_DRIFT_TOLERANCES = 2, 6  # over the whole song
_LONGEST_DRIFT_SECONDS = 600  # of a song, at the most drift

_SCAN_SAMPLES = 1 << 15
_DITHER = 1e-4


@dataclass(frozen=True)
class Alignment:
    delay_samples: int = 0  # how late the mix is; 0 if nothing correlates
    drift: float = 0.0  # how much slower it runs. The delay is then that of the song's middle


def align(mix: Track, total: Track) -> Alignment:
    """How `mix` lies against `total`, the stems' sum at the same rate.

    `shifted(mix, -delay_samples)` lines the two up. Gain, polarity and mastering do not matter.
    """
    if mix.rate_hz != total.rate_hz:
        raise ValueError("the mix and the sum must have the same rate")
    sounding, mix_sounding = (
        _sounding_span(track, _DITHER) or _sounding_span(track, 0) for track in (total, mix)
    )
    if not sounding or not mix_sounding or _in_step(mix, total, sounding, mix_sounding):
        return Alignment()
    delay, is_sure = _best_delay(mix, total, sounding)
    return _find_drift(mix, total, sounding, delay) or Alignment(delay if is_sure else 0)


def is_silent(track: Track) -> bool:
    """Whether it holds nothing above dither."""
    return not _sounding_span(track, _DITHER)


def _best_delay(mix: Track, total: Track, sounding: range) -> tuple[int, bool]:
    """The best of the near lags and the far search's leaders, and whether it beats chance."""
    windows = _windows(total, sounding, _WINDOWS, round(_WINDOW_SECONDS * mix.rate_hz))
    reach = round(USUAL_DELAY_SECONDS * mix.rate_hz)
    near = correlation_by_lag(mix, total, windows, range(-reach, reach + 1))
    nearest = 0 if near[reach] > 0.9999 * near.max() else int(near.argmax()) - reach
    factor = max(mix.rate_hz // _COARSE_RATE_HZ, 1)
    lags, coarse = _coarse_correlation(mix, total, sounding, factor)

    def refined(centre: int) -> tuple[float, float, int]:
        around = range(centre - 2 * factor, centre + 2 * factor + 1)
        scores = correlation_by_lag(mix, total, windows, around)
        delay = around[int(scores.argmax())]
        place = round(delay / factor) - lags.start
        return float(scores.max()), coarse[max(place - 1, 0) : place + 2].max(initial=0), delay

    leaders = [factor * lags[peak] for peak in _peaks(coarse)]
    rivals = [lag for lag in leaders if abs(lag - nearest) > 2 * factor]
    candidates = [refined(centre) for centre in (nearest, *rivals)]
    fine, rough, delay = max(candidates, key=lambda candidate: candidate[0] + candidate[1])
    is_prominent = fine > _FAINT_PROMINENCE * _rms(near) or rough > _FAINT_PROMINENCE * _rms(coarse)
    is_sure = max(fine, rough) > (_FAINT_CORRELATION if is_prominent else _CLEAR_CORRELATION)
    return delay, is_sure


def _coarse_correlation(
    mix: Track, total: Track, sounding: range, factor: int
) -> tuple[range, Floats]:
    """Lags, in steps of `factor` samples, and the correlation at each."""
    mix, total = Decimated(mix, factor), Decimated(total, factor)
    sounding = range(sounding.start // factor, sounding.stop // factor + 1)
    reach = min(round(MAX_DELAY_SECONDS * mix.rate_hz), max(mix.length, total.length))
    width = min(_COARSE_WINDOW_SECONDS * mix.rate_hz, max(len(sounding) // 2, mix.rate_hz))
    windows, lags = _windows(total, sounding, _COARSE_WINDOWS, width), range(-reach, reach + 1)
    return lags, correlation_by_lag(mix, total, windows, lags, _COARSE_BAND)


def _peaks(scores: Floats) -> list[int]:
    """The highest few, if they come close to the best."""
    is_peak = (scores >= np.roll(scores, 1)) & (scores > np.roll(scores, -1))
    peaks = np.flatnonzero(is_peak & (scores > _RIVAL_SHARE * scores.max()))
    return [int(peak) for peak in peaks[np.argsort(-scores[peaks])[:_RIVALS]]]


def _find_drift(mix: Track, total: Track, sounding: range, delay: int) -> Alignment | None:
    """A sloping line through the delays of most short windows, if it beats every level one."""
    width = round(_DRIFT_WINDOW_SECONDS * mix.rate_hz)
    reach = round(MAX_DRIFT * min(len(sounding), _LONGEST_DRIFT_SECONDS * mix.rate_hz)) + 2
    lags, points = range(delay - reach, delay + reach + 1), []
    for window in _windows(total, sounding, _DRIFT_WINDOWS, width):
        scores = correlation_by_lag(mix, total, [window], lags)
        if scores.any():
            points.append((window.start + width / 2, lags[int(scores.argmax())]))
    if len(points) < _DRIFT_WINDOWS // 2:
        return None
    places, delays = np.transpose(points)
    tolerance = max(_DRIFT_TOLERANCE_SECONDS * mix.rate_hz, 1)
    slopes = [(b - a) / (second - first) for (first, a), (second, b) in combinations(points, 2)]
    offsets = delays - np.outer([0, *slopes], places)
    # For each slope, and the line of that slope through each point: which points lie on it.
    on_line = np.abs(offsets[:, :, None] - offsets[:, None, :]) <= tolerance
    counts = on_line.sum(axis=2)
    inliers = on_line[np.unravel_index(counts.argmax(), counts.shape)]
    if inliers.sum() <= max(len(points) / 2, counts[0].max() + 1):
        return None
    drift, offset = np.polyfit(places[inliers], delays[inliers], 1)
    # Stems that are each a little late in their own way can also line up on a gentle slope.
    least = _LEAST_DRIFT_TOLERANCES if inliers.all() else _SURE_DRIFT_TOLERANCES
    if abs(drift) * len(sounding) < least * tolerance:
        return None
    return Alignment(round(offset + drift * (sounding.start + sounding.stop) / 2), float(drift))


def _rms(scores: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(scores))))


def _sounding_span(track: Track, silence: float) -> range:
    """From the first sample above `silence` to the last; empty if there is none."""

    def first_sound(starts: range, end: int) -> int | None:
        for start in starts:
            levels = np.abs(read_mono(track, start, start + _SCAN_SAMPLES))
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
            np.diff(read_mono(track, start - 1, start + _PROBE_SAMPLES)).astype(float)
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


def _windows(total: Track, sounding: range, count: int, width: int) -> list[range]:
    """Windows across the first and the last sound, where a loop is unlike its neighbours, and
    at loud places between."""
    first, last = sounding.start - width // 4, sounding.stop - 3 * width // 4
    if last <= first:
        return [range(first, first + width)]
    inner = min(count - 2, (last - first) // width)
    candidates = np.linspace(first, last, 4 * inner + 2, dtype=int)[1:-1].reshape(inner, 4)

    def loudness(start: int) -> float:
        middle = start + width // 2
        return float(read_mono(total, middle, middle + _PROBE_SAMPLES).var())

    starts = [first, *(max(group, key=loudness) for group in candidates.tolist()), last]
    return [range(start, start + width) for start in starts]
