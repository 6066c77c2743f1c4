"""Finding a mix's landmarks in a copy, to the nearest sample."""

import math
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.matching.delay import MAX_DELAY_SECONDS, MAX_DRIFT, USUAL_DELAY_SECONDS
from ciss.audio.matching.landmarks import SIGNS, Landmarks, places_in, read_whitened
from ciss.audio.track import Track

# Agreement is the share of signs that agree, less the share that differ.
LEAST_AGREEMENT = 0.3  # a copy at 64 kbit/s has about 0.8, and chance has 0 ± 0.07
LEAST_HELD = SIGNS // 4  # a window of which the copy has fewer places says nothing
_CLEAR_AGREEMENT = 0.7
_AGREEMENT_AT_A_CUT = 0.5  # between that of a lossy copy and that of other sound
_AGREEMENT_SLACK = 0.2  # a loop's other rounds agree less well than this below the best

# In standard deviations of chance agreement. Independent signs reach each at one of its lags about
# once in 100,000 songs.
_SCORE_IN_STEP, _SCORE_NEAR, _SCORE_FAR = 4.5, 6.5, 7.5

_MAX_TIES = 8
_LAGS_PER_BLOCK = 1 << 19
_DRIFT_STEP = 15e-6  # two samples over the longest window
_DRIFT_ANCHORS = 2


@dataclass(frozen=True)
class Placing:
    """Sample n of the mix is near sample `delay + n * (1 + drift)` of the copy."""

    delay: float
    drift: float
    polarity: int
    agreements: Floats  # (windows,), NaN where the copy lacks the window
    ties: tuple[int, ...] = ()  # delays that fit as well, nearest first
    other_delays: tuple[int, ...] = ()  # at which windows fit that do not fit here

    @property
    def is_clear(self) -> bool:
        return not np.any(self.agreements < _CLEAR_AGREEMENT)


def locate(marks: Landmarks, copy: Track, length: int) -> Placing | None:
    """Where a mix of this length lies in the copy, if anywhere. Wider searches come last."""
    usual = round(USUAL_DELAY_SECONDS * copy.rate_hz)
    placing = _search(marks, copy, range(-usual, usual + 1))
    if placing and abs(copy.length - length - placing.delay) <= usual:
        # A slight drift also lowers the agreement, but leaves windows that fit better elsewhere.
        is_lossy = not (placing.other_delays or np.any(placing.agreements < _AGREEMENT_AT_A_CUT))
        if placing.is_clear or is_lossy:
            return placing
    reach = round(MAX_DELAY_SECONDS * copy.rate_hz)
    placing = _search(marks, copy, range(-min(reach, length), min(reach, copy.length) + 1))
    if placing and placing.is_clear and not placing.other_delays:
        return placing
    drifting = _search_drift(marks, copy)
    if not (drifting and drifting.drift):
        return placing
    is_better = not placing or _strength(drifting) > _strength(placing) + _AGREEMENT_SLACK
    return drifting if is_better else placing


def end_of_match(marks: Landmarks, copy: Track, placing: Placing) -> int | None:
    """The place in the mix from which the signs stop agreeing, if they do within the copy."""
    places, gains, lag = [], [], round(placing.delay)
    for index, window in enumerate(marks.windows):
        own = places_in(index, window.length)
        signs = _signs(marks, index, copy, range(lag, lag + 1), 0)[own]
        votes = placing.polarity * signs * np.where(window.signs, 1, -1)
        places.append(window.start + own[signs != 0])
        gains.append(votes[signs != 0] - _AGREEMENT_AT_A_CUT)
    running = np.append(0, np.cumsum(np.concatenate(gains)))
    first = int(running.argmax())
    is_proven = running[first] - running[first:].min() > _AGREEMENT_AT_A_CUT * LEAST_HELD
    return int(np.concatenate(places)[first]) if is_proven else None


def _strength(placing: Placing) -> float:
    return float(np.nansum(placing.agreements))


def _search(marks: Landmarks, copy: Track, lags: range) -> Placing | None:
    """With no drift. Where windows fit at different lags, as after a cut, the earliest decides."""
    ties, favourites = _best_lags(marks, copy, lags)
    candidates = list(dict.fromkeys([ties[0], *favourites, 0]))
    windows = range(len(marks.windows))
    votes = np.array(
        [[_votes_at(marks, index, copy, lag) for index in windows] for lag in candidates]
    )
    held = np.array([[_held(marks, index, copy, lag) for index in windows] for lag in candidates])
    polarities = np.where(votes.sum(axis=1) < 0, -1, 1)
    votes *= polarities[:, None]
    agreements = np.where(held >= LEAST_HELD, votes / np.maximum(held, 1), np.nan)
    best = np.nan_to_num(agreements).max(axis=0)
    fits = agreements >= np.maximum(LEAST_AGREEMENT, best - _AGREEMENT_SLACK)

    def is_proven(row: int) -> bool:
        near = abs(candidates[row]) <= USUAL_DELAY_SECONDS * copy.rate_hz
        score = _SCORE_IN_STEP if not candidates[row] else _SCORE_NEAR if near else _SCORE_FAR
        alone = votes[row].max() >= max(score * math.sqrt(SIGNS), _CLEAR_AGREEMENT * SIGNS)
        return bool(alone or votes[row].sum() >= score * math.sqrt(max(held[row].sum(), SIGNS)))

    def rank(row: int) -> tuple[int, list[bool], int]:
        whole = np.array_equal(fits[row], held[row] >= LEAST_HELD)
        return whole * fits[row].sum(), fits[row].tolist(), votes[row].sum()

    proven = list(filter(is_proven, range(len(candidates))))
    if not proven:
        return None
    row = max(proven, key=rank)
    others = [candidates[other] for other in proven if np.any(fits[other] & ~fits[row])]
    tied = tuple(ties) if row == 0 else (candidates[row],)
    return Placing(candidates[row], 0.0, int(polarities[row]), agreements[row], tied, tuple(others))


def _best_lags(marks: Landmarks, copy: Track, lags: range) -> tuple[list[int], list[int]]:
    """The lags with most votes from all windows, nearest first; and each window's own best."""
    leaders: list[list[tuple[int, int, int]]] = [[] for _ in range(len(marks.windows) + 1)]
    for first in range(0, len(lags), _LAGS_PER_BLOCK):
        block = lags[first : first + _LAGS_PER_BLOCK]
        votes = [_votes(marks, index, copy, block) for index in range(len(marks.windows))]
        for found, counts in zip(leaders, [sum(votes[1:], votes[0]), *votes], strict=True):
            sizes = np.abs(counts)
            most = int(sizes.max())
            tops = np.flatnonzero(sizes == most) + block.start
            nearest = tops[np.argsort(np.abs(tops))[:_MAX_TIES]].tolist()
            found += [(-most, abs(lag), lag) for lag in nearest]
    overall, *own = map(sorted, leaders)
    ties = [lag for count, _, lag in overall[:_MAX_TIES] if count == overall[0][0]]
    return ties, [found[0][2] for found in own]


def _search_drift(marks: Landmarks, copy: Track) -> Placing | None:
    """One window gives the drift roughly, and so shows where to look for the next."""
    middles = np.array([window.start + window.length / 2 for window in marks.windows])
    for anchor in range(min(_DRIFT_ANCHORS, len(middles))):
        reach = round(USUAL_DELAY_SECONDS * copy.rate_hz + MAX_DRIFT * middles[anchor])
        votes, lag, drift = _best_drift(marks, anchor, copy, range(-reach, reach + 1))
        if abs(votes) >= _SCORE_FAR * math.sqrt(SIGNS):
            break
    else:
        return None
    polarity, lags = int(np.sign(votes)), {anchor: lag}
    agreements = np.full(len(middles), np.nan)
    for index in range(len(middles)):
        distance = middles[index] - middles[anchor]
        # A short window gives the drift less well.
        doubt = 4 * abs(distance) * max(_DRIFT_STEP, 1 / marks.windows[anchor].length)
        first = round(lag + drift * distance - doubt) - 1
        counts = polarity * _votes(
            marks, index, copy, range(first, first + round(2 * doubt) + 3), drift
        )
        found = first + int(counts.argmax())
        if (held := _held(marks, index, copy, found)) >= LEAST_HELD:
            agreements[index] = 0
            if counts.max() >= _SCORE_NEAR * math.sqrt(held):
                lags[index], agreements[index] = found, counts.max() / held
    if len(lags) > 1:
        drift, delay = np.polyfit(middles[list(lags)], list(lags.values()), 1)
        return Placing(float(delay), float(drift), polarity, agreements)
    return Placing(lag - drift * float(middles[anchor]), drift, polarity, agreements)


def _best_drift(marks: Landmarks, index: int, copy: Track, lags: range) -> tuple[int, int, float]:
    """The most votes for one window, with their lag at its middle, and their drift."""
    slack = math.ceil(MAX_DRIFT * marks.windows[index].length)
    signs = _signs(marks, index, copy, lags, slack)
    steps = round(MAX_DRIFT / _DRIFT_STEP)
    best = 0, 0, 0.0
    for step in sorted(range(-steps, steps + 1), key=abs):
        votes = _count(marks, index, signs, len(lags), slack, step * _DRIFT_STEP)
        top = int(np.abs(votes).argmax())
        if abs(votes[top]) > abs(best[0]):
            best = int(votes[top]), lags[top], step * _DRIFT_STEP
    return best


def _votes(marks: Landmarks, index: int, copy: Track, lags: range, drift: float = 0.0) -> Ints:
    """A window's signs that agree, less those that differ, at each lag of its middle."""
    slack = math.ceil(abs(drift) * marks.windows[index].length)
    return _count(marks, index, _signs(marks, index, copy, lags, slack), len(lags), slack, drift)


def _votes_at(marks: Landmarks, index: int, copy: Track, lag: int) -> int:
    return int(_votes(marks, index, copy, range(lag, lag + 1))[0])


def _signs(marks: Landmarks, index: int, copy: Track, lags: range, slack: int) -> Ints:
    """Of the whitened copy wherever the window can reach, and 0 outside the copy."""
    window = marks.windows[index]
    first, last = (
        window.start + lags.start - slack,
        window.start + window.length + lags.stop + slack,
    )
    signs = np.zeros(last - first, np.int8)
    start, stop = max(first, 0), min(last, copy.length)
    if start < stop:
        signs[start - first : stop - first] = np.sign(read_whitened(marks, copy, start, stop))
    return signs


def _count(marks: Landmarks, index: int, signs: Ints, lags: int, slack: int, drift: float) -> Ints:
    window = marks.windows[index]
    places = places_in(index, window.length)
    places = places + slack + np.rint(drift * (places - window.length / 2)).astype(int)
    halves = np.zeros((2, lags), np.int8)  # bytes add fastest, and each half fits in one
    for number, (place, positive) in enumerate(zip(places.tolist(), window.signs, strict=True)):
        half = halves[number % 2]
        (np.add if positive else np.subtract)(half, signs[place : place + lags], out=half)
    return np.asarray(np.add(*halves, dtype=np.int16))


def _held(marks: Landmarks, index: int, copy: Track, lag: int) -> int:
    window = marks.windows[index]
    places = window.start + lag + places_in(index, window.length)
    return int(np.count_nonzero((places >= 0) & (places < copy.length)))
