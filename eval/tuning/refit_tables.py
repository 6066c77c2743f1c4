"""Fit the default entropy tables to a folder of songs, and print them with what they would save.

The released tables are part of the format, and never change. So the result serves a new mode, or
shows how well they suit other music. The tables of repeats are fitted if any song repeats.
"""

from collections.abc import Sequence
from itertools import chain, pairwise, product
from pathlib import Path

import click
import numpy as np

from ciss.arrays import Ints
from ciss.decoder.ciss_file import CissFile
from ciss.modes.ntf.default_tables import LEVEL_TABLES, RESIDUAL_TABLES
from ciss.modes.ntf.payload_syntax import read_model, read_quantiser
from ciss.modes.ntf.repeats.prediction_syntax import read_prediction
from ciss.modes.ntf.search.tuning import TUNINGS
from ciss.modes.timeline import layout_of
from ciss.parallel import thread_count
from ciss_bitstream.entropy import Groups, SymbolReader
from ciss_bitstream.tables import LIMIT, Table, best_table, code_lengths
from eval.curves.systems import encode_ciss
from eval.harness.runner import errors_in_words, in_processes, jobs_option
from eval.harness.songs import load_song, song_folders

_NAMES = {tuple(LEVEL_TABLES): "Levels", tuple(RESIDUAL_TABLES): "Residuals"}
_TABLES_PER_LINE = 4

# For each set of released tables, a histogram: (contexts, LIMIT + symbol).
Histograms = list[tuple[tuple[Table, ...], Ints]]


class _CountingReader(SymbolReader):
    """Adds a histogram to `found` for each set of groups that it reads."""

    def __init__(self, data: bytes, found: Histograms) -> None:
        super().__init__(data)
        self._found = found

    def groups(self, defaults: Sequence[Table], *, most: int) -> Groups:
        groups = super().groups(defaults, most=most)
        places = np.clip(groups.symbols, -LIMIT, LIMIT) + LIMIT
        runs = (places[first:last] for first, last in pairwise(groups.edges))
        counts = np.array([np.bincount(run, minlength=2 * LIMIT + 1) for run in runs])
        self._found.append((tuple(defaults), counts))
        return groups


def count_symbols(trial: tuple[Path, str, float]) -> Histograms:
    """Of a real encode of one song, with one tuning at one rate."""
    folder, tune, rate_kbps = trial
    song = load_song(folder)
    file = CissFile(encode_ciss(song, rate_kbps, song.mix, tune=tune))
    layout, found = layout_of(file.header), Histograms()
    for index in range(layout.segment_count):
        reader = _CountingReader(file.container.segment(index).payload, found)
        model = read_model(reader, layout, index)
        read_quantiser(reader, len(layout.stem_channels))
        if references := file.container.references.of(index):
            read_prediction(reader, model, len(references))
        reader.groups(RESIDUAL_TABLES, most=layout.segment_length * sum(layout.stem_channels))
    return found


def report(released: tuple[Table, ...], histograms: Ints) -> str:
    """The fitted tables as Python. A context that never occurred keeps its released table."""
    pairs = zip(histograms, released, strict=True)
    fitted = [best_table(counts) if counts.any() else table for counts, table in pairs]
    before, after = (
        np.sum(histograms * [code_lengths(table) for table in tables])
        for tables in (released, fitted)
    )
    lines = [
        " ".join(f"{tuple(table)}," for table in fitted[first : first + _TABLES_PER_LINE])
        for first in range(0, len(fitted), _TABLES_PER_LINE)
    ]
    name = _NAMES.get(released, "Gains of repeats")
    return "\n".join([f"# {name}: {after:.0f} bits, where the released take {before:.0f}", *lines])


@click.command(help=__doc__)
@click.argument("songs", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--rate", "rates_kbps", multiple=True, default=(4.0, 8.0, 16.0, 32.0), show_default=True,
    help="kbit/s per stem; repeatable.",
)  # fmt: skip
@jobs_option
def main(songs: Path, rates_kbps: Sequence[float], jobs: int | None) -> None:
    with errors_in_words():
        trials = list(product(song_folders(songs), TUNINGS, rates_kbps))
        pooled: dict[tuple[Table, ...], Ints] = {}
        for released, counts in chain(*in_processes(count_symbols, trials, thread_count(jobs))):
            pooled[released] = pooled.get(released, 0) + counts
    for released, counts in pooled.items():
        click.echo(report(released, counts))


if __name__ == "__main__":
    main()
