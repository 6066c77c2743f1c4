"""Fit the default entropy tables to a folder of songs, and print them with what they would save.

The tables of `ciss/modes/ntf/default_tables.py` are part of the format, and never change. So the
result serves a new mode, or shows how well the released tables suit other music.
"""

from collections.abc import Sequence
from itertools import pairwise, product
from pathlib import Path

import click
import numpy as np

from ciss.arrays import Ints
from ciss.decoder.ciss_file import CissFile
from ciss.modes.ntf.default_tables import LEVEL_TABLES, RESIDUAL_TABLES
from ciss.modes.ntf.payload_syntax import read_model, read_quantiser
from ciss.modes.ntf.search.tuning import TUNINGS
from ciss.modes.timeline import layout_of
from ciss.parallel import thread_count
from ciss_bitstream.entropy import Groups, SymbolReader
from ciss_bitstream.tables import LIMIT, Table, best_table, code_lengths
from eval.curves.systems import encode_ciss
from eval.harness.runner import errors_in_words, in_processes, jobs_option
from eval.harness.songs import load_song, song_folders

_RELEASED = {"_LEVELS": LEVEL_TABLES, "_RESIDUALS": RESIDUAL_TABLES}
_TABLES_PER_LINE = {"_LEVELS": 3, "_RESIDUALS": 4}


class _CountingReader(SymbolReader):
    """Keeps a histogram, (contexts, LIMIT + symbol), of each set of groups that it reads."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.histograms: list[Ints] = []

    def groups(self, defaults: Sequence[Table], *, most: int) -> Groups:
        groups = super().groups(defaults, most=most)
        places = np.clip(groups.symbols, -LIMIT, LIMIT) + LIMIT
        runs = (places[first:last] for first, last in pairwise(groups.edges))
        self.histograms.append(np.array([np.bincount(r, minlength=2 * LIMIT + 1) for r in runs]))
        return groups


def count_symbols(trial: tuple[Path, str, float]) -> Ints:
    """Of one song, tuning and rate: the histograms of the levels, then those of the residuals."""
    folder, tune, rate_kbps = trial
    song = load_song(folder)
    file = CissFile(encode_ciss(song, rate_kbps, song.mix, tune=tune, repeats=0))
    layout, counts = layout_of(file.header), []
    for index in range(layout.segment_count):
        reader = _CountingReader(file.container.segment(index).payload)
        read_model(reader, layout, index)
        read_quantiser(reader, len(layout.stem_channels))
        reader.groups(RESIDUAL_TABLES, most=layout.segment_length * sum(layout.stem_channels))
        counts.append(np.vstack(reader.histograms))
    return np.asarray(np.sum(counts, axis=0))


def report(name: str, histograms: Ints) -> str:
    """The fitted tables as Python. A context that never occurred keeps its released table."""
    released, per_line = _RELEASED[name], _TABLES_PER_LINE[name]
    pairs = zip(histograms, released, strict=True)
    fitted = [best_table(counts) if counts.any() else table for counts, table in pairs]
    before, after = (
        np.sum(histograms * [code_lengths(table) for table in tables])
        for tables in (released, fitted)
    )
    lines = [
        "    " + " ".join(f"{tuple(table)}," for table in fitted[first : first + per_line])
        for first in range(0, len(fitted), per_line)
    ]
    summary = f"# {after:.0f} bits, where the released tables take {before:.0f}"
    return "\n".join([summary, f"{name} = (", *lines, ")"])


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
        pooled = np.sum(list(in_processes(count_symbols, trials, thread_count(jobs))), axis=0)
    for name, histograms in zip(_RELEASED, np.split(pooled, [len(LEVEL_TABLES)]), strict=True):
        click.echo(report(name, histograms))


if __name__ == "__main__":
    main()
