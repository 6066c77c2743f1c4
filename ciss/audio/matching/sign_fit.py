"""A copy's timing to a fraction of a sample, and its noise, from the signs of the landmarks.

The chance that a sign is wrong falls with the size of the whitened copy at its place, so each
timing has a likelihood, as in logistic regression.
"""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats
from ciss.audio.matching.landmarks import Landmarks, places_in, read_whitened
from ciss.audio.matching.sign_search import LEAST_AGREEMENT, Placing
from ciss.audio.retiming import sinc_kernels
from ciss.audio.track import Track

_TAPS = 32
_REACH = 4  # samples either way that the table holds
_STEPS = 16  # of the table, in a sample
_SCALES = 2.0 ** np.arange(-9, 1)  # of the noise, beside the whitened mix
_ZOOMS = 9
_GRID = np.array([0, -0.5, 0.5, -1, 1])
# A finer timing must gain this much log-likelihood, and more with noise, which is not logistic.
_LEAST_GAIN, _MOST_GAIN, _GAIN_PER_COST = 1.0, 7.0, 0.3
_ROUNDING = 0.002  # nearer to zero than this, the filter's rounding can turn a sign
_DEAD_ZONE = 0.01  # and nearer than this, noise that is too faint to matter


@dataclass(frozen=True)
class Timing:
    delay: float
    drift: float
    noise: float  # the whitened copy's error over its power; 0 below about -40 dB


def fit_timing(marks: Landmarks, copy: Track, placing: Placing, own_sample: float) -> Timing:
    """The simplest timing that explains the signs.

    Most delays are whole samples of the copy's file, each of which is `own_sample` of `copy`.
    """
    fitting = np.flatnonzero(placing.agreements >= LEAST_AGREEMENT).tolist()
    if not fitting:
        return Timing(placing.delay, placing.drift, 1.0)
    signs = _Signs(marks, copy, placing, fitting)
    lines = []
    if not placing.drift:
        fraction = signs.best_line(tilt=False)
        wholes = (
            round(placing.delay),
            round((placing.delay + fraction[0]) / own_sample) * own_sample,
        )
        whole_lines = [(delay - placing.delay, 0.0) for delay in wholes]
        lines += [min(whole_lines, key=lambda line: round(signs.cost(line))), fraction]
    lines.append(signs.best_line(tilt=True))
    costs = np.array([signs.cost(line) for line in lines])
    if not placing.drift and signs.margins(np.array(lines[:1])).min() > -_ROUNDING:
        costs[0] = 0  # no sign speaks against a whole delay
    price = min(_LEAST_GAIN + _GAIN_PER_COST * costs.min(), _MOST_GAIN)
    shift, tilt = line = lines[int(np.argmin(costs + price * np.arange(len(lines))))]
    slope = tilt / signs.half_span
    wrong = np.mean(signs.margins(np.array([line])) < -_DEAD_ZONE)
    return Timing(
        placing.delay + shift - slope * signs.middle,
        placing.drift + slope,
        float(np.square(np.pi * wrong)),
    )


class _Signs:
    """A *line* is a shift from the placing at the windows' middle, and its rise to their end."""

    def __init__(self, marks: Landmarks, copy: Track, placing: Placing, windows: list[int]) -> None:
        offsets = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
        kernels, taps = sinc_kernels(offsets, _TAPS), np.arange(1 - _TAPS // 2, _TAPS // 2 + 1)
        tables, times, fractions = [], [], []
        for index in windows:
            window = marks.windows[index]
            places = window.start + places_in(index, window.length)
            exact = placing.delay + places * (1 + placing.drift)
            held = (exact >= 0) & (exact < copy.length)
            nearest = np.rint(exact[held]).astype(int)
            first = nearest[0] - _TAPS
            whitened = read_whitened(marks, copy, first, nearest[-1] + _TAPS)
            table = whitened[nearest[:, None] - first + taps] @ kernels.T
            table *= placing.polarity * np.where(window.signs[held], 1, -1)[:, None]
            tables.append(table / (np.sqrt(np.mean(np.square(table[:, _REACH * _STEPS]))) + 1e-30))
            times.append(places[held])
            fractions.append(exact[held] - nearest)
        self._table, self._fractions = np.vstack(tables), np.concatenate(fractions)
        places = np.concatenate(times)
        self.middle = float(places[0] + places[-1]) / 2
        self.half_span = max(float(places[-1] - places[0]) / 2, 1)
        self._times = (places - self.middle) / self.half_span

    def margins(self, lines: Floats) -> Floats:
        """The whitened copy at each place, (lines, places), negative where the sign is wrong."""
        shifts = self._fractions + lines[:, :1] + lines[:, 1:] * self._times
        columns = np.clip((shifts + _REACH) * _STEPS, 0, self._table.shape[1] - 1.001)
        whole, rows = columns.astype(int), np.arange(len(self._table))
        below, above = self._table[rows, whole], self._table[rows, whole + 1]
        return np.asarray(below + (above - below) * (columns - whole))

    def cost(self, line: tuple[float, float]) -> float:
        """The negative log-likelihood, at the likeliest noise."""
        return float(self._costs(np.array([line]), _SCALES).min())

    def best_line(self, *, tilt: bool) -> tuple[float, float]:
        steps = np.array([(shift, rise) for shift in _GRID for rise in (_GRID if tilt else [0])])
        line, scale = np.zeros(2), _SCALES[-2]
        for zoom in range(_ZOOMS):
            lines = line + steps / 2**zoom
            line = lines[self._costs(lines, np.array([scale])).argmin()]
            scale = _SCALES[self._costs(line[None], _SCALES).argmin()]
        return float(line[0]), float(line[1])

    def _costs(self, lines: Floats, scales: Floats) -> Floats:
        return np.asarray(np.logaddexp(0, -self.margins(lines) / scales[:, None]).sum(axis=1))
