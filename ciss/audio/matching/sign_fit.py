"""A copy's timing to a fraction of a sample, and its noise, from the signs of the landmarks.

The chance that a sign is wrong falls with the size of the whitened copy at its place, so each
timing has a likelihood, as in logistic regression. Signs alone leave about a
fiftieth of a sample open, so newer files also hold a few sizes.
"""

from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.matching.landmarks import SIGNS, Landmarks, places_in, read_whitened
from ciss.audio.matching.sign_search import LEAST_AGREEMENT, Placing
from ciss.audio.retiming import sinc_kernels
from ciss.audio.track import Track

_TAPS = 32
_REACH = 4  # samples either way that the table holds
_STEPS = 16  # of the table, in a sample
_SCALES = 2.0 ** np.arange(-9, 1)  # of the noise, beside the whitened mix
_ZOOMS = 10
_GRID = np.array([0, -0.5, 0.5, -1, 1])
# A finer timing must gain this much log-likelihood, and more with noise, which is not logistic.
_LEAST_GAIN, _MOST_GAIN, _GAIN_PER_COST = 1.0, 7.0, 0.3
_LEAST_GAIN_WITH_SIZES = 2.5
_SIZED = slice(12, None, 24)  # the places whose sizes the timing chunk holds
_CHUNK_BYTES = 32
_SIZE_PRECISION = 4e-6  # in power: how well two whitening filters agree
_TINY = 1e-30
_ROUNDING = 0.002  # nearer to zero than this, the filter's rounding can turn a sign
_DEAD_ZONE = 0.01  # and nearer than this, noise that is too faint to matter


@dataclass(frozen=True)
class Timing:
    delay: float
    drift: float
    noise: float  # the whitened copy's error over its power; 0 below about -40 dB


def pack_sizes(marks: Landmarks, mix: Track) -> bytes:
    """The timing chunk: sizes of the whitened mix at a few places in the first and last window."""
    data = b""
    for index in (0, len(marks.windows) - 1):
        window = marks.windows[index]
        whitened = read_whitened(marks, mix, window.start, window.start + window.length)
        sizes = np.abs(whitened[places_in(index, window.length)[_SIZED]], dtype=float)
        data += np.rint(sizes / (sizes.max() + _TINY) * 0xFFFF).astype("<u2").tobytes()
    return data


def fit_timing(
    marks: Landmarks, copy: Track, placing: Placing, own_sample: float, chunk: bytes
) -> Timing:
    """The simplest timing that explains the signs.

    Most delays are whole samples of the copy's file, each of which is `own_sample` of `copy`.
    """
    fitting = np.flatnonzero(placing.agreements >= LEAST_AGREEMENT).tolist()
    if not fitting:
        return Timing(placing.delay, placing.drift, 1.0)
    signs = _Signs(marks, copy, placing, fitting, chunk)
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
    if not (placing.drift or signs.sizes) and signs.margins(np.array(lines[:1])).min() > -_ROUNDING:
        costs[0] = 0  # no sign speaks against a whole delay
    least = _LEAST_GAIN_WITH_SIZES if signs.sizes else _LEAST_GAIN
    price = min(least + _GAIN_PER_COST * costs.min(), _MOST_GAIN)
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

    def __init__(
        self, marks: Landmarks, copy: Track, placing: Placing, windows: list[int], chunk: bytes
    ) -> None:
        stored = {}
        if len(chunk) == _CHUNK_BYTES:
            sizes = np.frombuffer(chunk, "<u2").reshape(2, -1).astype(float)
            stored = dict(zip((0, len(marks.windows) - 1), sizes, strict=True))
        self.sizes: list[tuple[Ints, Floats]] = []  # rows of the table, and the mix's sizes there
        offsets = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1) / _STEPS
        kernels, taps = sinc_kernels(offsets, _TAPS), np.arange(1 - _TAPS // 2, _TAPS // 2 + 1)
        tables: list[Floats] = []
        times, fractions = [], []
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
            if index in stored and held.all():
                rows = sum(map(len, tables)) + np.arange(SIGNS)[_SIZED]
                self.sizes.append((rows, stored[index] / (np.linalg.norm(stored[index]) + _TINY)))
            tables.append(table / (np.sqrt(np.mean(np.square(table[:, _REACH * _STEPS]))) + _TINY))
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
        margins = self.margins(lines)
        costs = np.logaddexp(0, -margins / scales[:, None]).sum(axis=1)
        for rows, sizes in self.sizes:
            # Gaussian errors, at the likeliest gain and noise.
            found = margins[:, rows]
            missed = 1 - np.square(found @ sizes) / (np.square(found).sum(axis=1) + _TINY)
            costs += (len(rows) - 1) / 2 * np.log1p(np.maximum(missed, 0) / _SIZE_PRECISION)
        return np.asarray(costs)
