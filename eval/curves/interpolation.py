"""Curves of quality against rate: reading between their points, and comparing two."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from eval.curves.point_store import Row

# An encoder that never exceeds its rate ends just short of it. The end's value holds this far on.
_REACH = 1.05


@dataclass(frozen=True)
class Curve:
    points: tuple[tuple[float, float], ...]  # (kbit/s, value), by rising rate

    @classmethod
    def through(cls, points: Iterable[Sequence[float]]) -> "Curve":
        usable = ((rate, value) for rate, value in points if rate > 0 and math.isfinite(value))
        return cls(tuple(sorted(usable)))

    def at(self, rate_kbps: float) -> float:
        """Linear in log rate between points. NaN outside them: nothing is extrapolated."""
        if not self.points or not self.points[0][0] <= rate_kbps <= self.points[-1][0] * _REACH:
            return math.nan
        rates, values = zip(*self.points, strict=True)
        return float(np.interp(np.log(rate_kbps), np.log(rates), values))


def song_curves(rows: Sequence[Row], songs: Sequence[str], system: str, score: str) -> list[Curve]:
    return [
        Curve.through(
            (row.rate_kbps, row.scores.get(score, math.nan))
            for row in rows
            if (row.song, row.system) == (song, system)
        )
        for song in songs
    ]


def mean_at(curves: Sequence[Curve], rate_kbps: float) -> float:
    """NaN unless every curve reaches that rate, so that all means are over the same songs."""
    return float(np.mean([curve.at(rate_kbps) for curve in curves]))


def bd_rate(curves: Sequence[Curve], anchors: Sequence[Curve]) -> float:
    """Bjøntegaard's difference in rate at equal quality, as a fraction: -0.5 is half the rate.

    Log rate is interpolated by PCHIP and averaged over the qualities that both curves reach, then
    over songs. NaN if the curves of some song share no quality.
    """
    log_ratios = [_mean_log_ratio(*pair) for pair in zip(curves, anchors, strict=True)]
    return math.expm1(np.mean(log_ratios))


def _mean_log_ratio(curve: Curve, anchor: Curve) -> float:
    fronts = [_rising(each) for each in (curve, anchor)]
    if min(map(len, fronts)) < 2:
        return math.nan
    low, high = max(front[0][1] for front in fronts), min(front[-1][1] for front in fronts)
    if low >= high:
        return math.nan
    areas = []
    for front in fronts:
        rates, values = zip(*front, strict=True)
        areas.append(PchipInterpolator(values, np.log(rates)).integrate(low, high))
    return float((areas[0] - areas[1]) / (high - low))


def _rising(curve: Curve) -> list[tuple[float, float]]:
    """The points that no cheaper point equals or beats."""
    front: list[tuple[float, float]] = []
    for rate, value in curve.points:
        if not front or value > front[-1][1]:
            front.append((rate, value))
    return front
