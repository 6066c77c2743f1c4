"""Quality against rate, drawn as means over the songs."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eval.curves.curve_report import SCORES, oracle_mean
from eval.curves.interpolation import Curve, mean_at, song_curves
from eval.curves.point_store import Row
from eval.curves.systems import ORACLE, SYSTEMS

_TICKS_KBPS = (1, 2, 4, 8, 16, 32, 64, 128)
_INK, _FAINT = "#30343a", "#e6e8eb"
# Okabe and Ito's colours, which colour-blind readers can tell apart. One colour for each method.
_STYLES = {
    "ciss-listen": ("#0072b2", "-", 2.8),
    "ciss-sdr": ("#56b4e9", "-", 2.8),
    "ciss-sdr-9": ("#56b4e9", "--", 1.6),
    "ciss-cs": ("#0072b2", ":", 2.0),
    "published-mdct": ("#009e73", "-", 1.6),
    "published-stft": ("#009e73", "--", 1.6),
    "wiener-ntf": ("#cc79a7", "-", 1.6),
    "wiener-jpeg": ("#cc79a7", "--", 1.6),
    "opus": ("#d55e00", "-", 1.6),
    "opus-corrected": ("#d55e00", "--", 1.6),
    "aac": ("#e69f00", "-", 1.6),
    "aac-corrected": ("#e69f00", "--", 1.6),
}
_OVERVIEW_SYSTEMS = ("ciss-listen", "ciss-sdr", "published-mdct", "opus", "opus-corrected", "aac")


def write_plots(rows: Sequence[Row], songs: Sequence[str], folder: Path) -> None:
    """A plot of all systems for each score, and overview.png with the main ones."""
    scores = [name for name in ("sdr", "mos", "visqol") if any(name in row.scores for row in rows)]
    for name in scores:
        _plot(rows, songs, [name], _STYLES, folder / f"{name}.png")
    _plot(rows, songs, scores[:2], _OVERVIEW_SYSTEMS, folder / "overview.png")


def _plot(
    rows: Sequence[Row],
    songs: Sequence[str],
    scores: Sequence[str],
    systems: Iterable[str],
    path: Path,
) -> None:
    wide = len(scores) > 1
    figure = Figure(figsize=(10, 4.4) if wide else (8.6, 5), layout="constrained")
    legend = {}
    for axes, name in zip(figure.subplots(1, len(scores), squeeze=False)[0], scores, strict=True):
        for system in systems:
            _draw_curve(axes, song_curves(rows, songs, system, name), system)
        oracle = oracle_mean(rows, songs, name)
        if math.isfinite(oracle):
            axes.axhline(oracle, color="#8a9099", ls=":", lw=1.3, label=SYSTEMS[ORACLE].label)
        _dress(axes, SCORES[name].title)
        legend |= {line.get_label(): line for line in axes.get_lines()}
    figure.legend(
        legend.values(),
        legend.keys(),
        loc="outside lower center" if wide else "outside right center",
        ncols=len(legend) if wide else 1,
        frameon=False,
        labelcolor=_INK,
        columnspacing=1.4,
    )
    figure.savefig(path, dpi=150)


def _draw_curve(axes: Axes, curves: Sequence[Curve], system: str) -> None:
    if not all(curve.points for curve in curves):
        return
    lowest = max(curve.points[0][0] for curve in curves)
    highest = min(curve.points[-1][0] for curve in curves)
    rates = np.geomspace(lowest, max(lowest, highest), 60)
    colour, dashes, width = _STYLES[system]
    axes.plot(
        rates,
        [mean_at(curves, rate) for rate in rates],
        color=colour,
        linestyle=dashes,
        linewidth=width,
        marker="o" if highest <= lowest else "",
        label=SYSTEMS[system].label,
        zorder=2 + width,
    )


def _dress(axes: Axes, title: str) -> None:
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    ticks = [rate for rate in _TICKS_KBPS if low <= rate <= high]
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.set_xlabel("kbit/s per stem", color=_INK)
    axes.set_title(title, loc="left", color=_INK, fontweight="bold", fontsize=11)
    axes.grid(color=_FAINT)
    axes.tick_params(length=0, colors=_INK)
    axes.spines[:].set_visible(False)
