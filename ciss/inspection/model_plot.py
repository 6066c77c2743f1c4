"""A picture of a .ciss file: each stem's model, and where the bits went. It needs no mix."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ciss.arrays import Floats
from ciss.audio.files.staged_outputs import PathLike, StagedOutputs
from ciss.audio.names import printable
from ciss.decoder.ciss_file import CissFile, FileSource
from ciss.errors import CissError
from ciss.modes.timeline import layout_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = ("png", "pdf", "svg")
_COLUMNS = 1000
_COLUMNS_PER_RATE_STEP = 5
_ROWS = 200
_LOWEST_HZ = 30
_RANGE_DB = 80
_BRIGHTEST_QUANTILE = 0.999
_LONGEST_NAME = 40


@dataclass(frozen=True)
class Overview:
    """The file on one grid, whatever its length."""

    edges_seconds: Floats  # (columns + 1,)
    edges_hz: Floats  # (rows + 1,)
    variance: Floats  # (stems, columns, rows)
    residual_bits: Floats  # (stems, columns)
    model_bits: Floats  # (columns,)
    taps_seconds: tuple[Floats, ...]  # for each stem, (taps, 3): start, stop and source


def plot_file(
    source: FileSource,
    output: PathLike,
    *,
    force: bool = False,
    progress: Callable[[float], None] | None = None,
) -> None:
    file, path = CissFile(source), Path(output)
    image_format = path.suffix.lower().removeprefix(".")
    if image_format not in _FORMATS:
        raise CissError(f"{printable(path)}: the name must end in .png, .pdf or .svg")
    if file.header.mode != "main":
        raise CissError(f"{file.label}: is of mode {file.header.mode}, which stores no model")
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise CissError(
            'plots need the plot extra: run pip install ".[plot]" in the folder of ciss'
        ) from error

    with StagedOutputs(force=force, inputs=[file.path]) as outputs:
        stream = outputs.open(path)
        inches = 3 + 1.4 * len(file.stems) + 3.5 * any(file.container.references.lists)
        figure = Figure(figsize=(12, inches), layout="constrained")
        _draw(figure, file, overview_of(file, progress))
        figure.savefig(stream, format=image_format, dpi=100)


def overview_of(file: CissFile, progress: Callable[[float], None] | None = None) -> Overview:
    from ciss.modes.ntf import inspect_segment

    layout = layout_of(file.header)
    edges = np.linspace(0, layout.length, _COLUMNS + 1)
    edges_hz = np.geomspace(_LOWEST_HZ, layout.rate_hz / 2, _ROWS + 1)
    variance = np.zeros((len(file.stems), _COLUMNS, _ROWS), np.float32)
    residual_bits, model_bits = np.zeros(variance.shape[:2]), np.zeros(_COLUMNS)
    taps = []
    for index in range(layout.segment_count):
        with file.naming_faults(index):
            payload, references = file.container.segment(index).payload, file.container.references
            segment = inspect_segment(layout, index, payload, references.of(index))
        frame_edges = np.minimum(segment.frame_edges, layout.length)
        overlaps = _overlaps(frame_edges, edges)
        reached = np.flatnonzero(overlaps.any(axis=0))
        bands = _overlaps(segment.band_edges_hz, edges_hz) / np.diff(edges_hz)
        variance[:, reached] += overlaps[:, reached].T / edges[1] @ segment.variance @ bands
        shares = overlaps / np.maximum(np.diff(frame_edges), 1)[:, None]
        residual_bits += segment.residual_bits @ shares
        model_bits += 8 * segment.model_bytes * overlaps.sum(axis=0) / overlaps.sum()
        taps.append(segment.taps)
        if progress:
            progress((index + 1) / layout.segment_count)
    seconds = tuple(np.concatenate(stem) / layout.rate_hz for stem in zip(*taps, strict=True))
    return Overview(edges / layout.rate_hz, edges_hz, variance, residual_bits, model_bits, seconds)


def _overlaps(first_edges: Floats, second_edges: Floats) -> Floats:
    """How much each interval of one grid shares with each of another: (first, second)."""
    starts = np.maximum.outer(first_edges[:-1], second_edges[:-1])
    stops = np.minimum.outer(first_edges[1:], second_edges[1:])
    overlaps: Floats = np.maximum(stops - starts, 0)
    return overlaps


def _draw(figure: "Figure", file: CissFile, overview: Overview) -> None:
    from matplotlib import colormaps

    count = len(file.stems)
    heights = [1] * count + [1.6] + [2.5] * any(file.container.references.lists)
    all_axes = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    panels, (bottom, *repeats) = list(all_axes[:count]), all_axes[count:]
    colours = colormaps["tab10" if count <= 10 else "tab20"](np.arange(count) % 20)
    brightest = float(np.quantile(overview.variance, _BRIGHTEST_QUANTILE))
    relative = overview.variance / max(brightest, 1e-30)
    levels_db = 10 * np.log10(np.maximum(relative, 10 ** (-_RANGE_DB / 10)))
    shares = overview.residual_bits.sum(axis=1) / (1000 * file.header.seconds)
    for axes, stem, level_db, colour, kbps in zip(
        panels, file.stems, levels_db, colours, shares, strict=True
    ):
        mesh = axes.pcolormesh(
            overview.edges_seconds,
            overview.edges_hz,
            level_db.T,
            cmap="magma",
            vmin=-_RANGE_DB,
            vmax=0,
            rasterized=True,
        )
        axes.set(yscale="log", ylabel="Hz", ylim=overview.edges_hz[[0, -1]])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.text(
            0.006,
            0.94,
            f"{printable(stem.name)[:_LONGEST_NAME]}: {kbps:.1f} kbit/s",
            transform=axes.transAxes,
            verticalalignment="top",
            parse_math=False,
            bbox={"facecolor": "white", "edgecolor": colour, "linewidth": 3, "pad": 3},
        )
    figure.colorbar(mesh, ax=panels, label="Modelled power (dB)", aspect=12 * count, pad=0.01)
    _draw_rates(bottom, overview, colours)
    for axes in repeats:
        _draw_repeats(axes, overview, colours)
    figure.suptitle(file.label, parse_math=False)


def _draw_rates(axes: "Axes", overview: Overview, colours: Floats) -> None:
    """Stacked in the order of the panels above, on top of the model."""
    bits = np.vstack([overview.model_bits, overview.residual_bits[::-1]])
    edges = overview.edges_seconds[::_COLUMNS_PER_RATE_STEP]
    kbps = bits.reshape(len(bits), len(edges) - 1, -1).sum(axis=2) / (1000 * edges[1])
    axes.stackplot(
        edges,
        np.pad(kbps, [(0, 0), (0, 1)], mode="edge"),
        colors=["0.25", *colours[::-1]],
        step="post",
    )
    axes.set(xlabel="Seconds", ylabel="kbit/s", xlim=edges[[0, -1]])
    axes.set_title("Where the bits went: each stem's residual, above the model (dark)", size=10)


def _draw_repeats(axes: "Axes", overview: Overview, colours: Floats) -> None:
    """A passage that repeats shows as a rising line, in its stem's colour."""
    for taps, colour in zip(overview.taps_seconds, colours, strict=True):
        start, stop, source = taps.T
        gap = np.full(len(taps), np.nan)
        times = np.column_stack([start, stop, gap]).ravel()
        sources = np.column_stack([source, source + stop - start, gap]).ravel()
        axes.plot(times, sources, color=colour, linewidth=1.5, alpha=0.6, rasterized=True)
    axes.set(xlabel="Seconds", ylabel="From seconds", ylim=overview.edges_seconds[[0, -1]])
    axes.set_title("Where each stem is predicted from; the panels above show what is left", size=10)
