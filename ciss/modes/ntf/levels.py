"""Entropy coding of the model's levels, as differences along each track under small contexts."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Ints
from ciss.jit import Scalar, exact
from ciss.modes.ntf.default_tables import LEVEL_TABLES
from ciss.modes.ntf.segment_model import SourceModel
from ciss_bitstream.entropy import SymbolReader, SymbolWriter
from ciss_bitstream.errors import FormatError

ACTIVATION, SPECTRUM, OFFSET = range(3)  # the kinds of track
_HISTORIES = 6
RESTING = np.int64(5)  # the history at a track's start
_GUIDES = 3


@exact
def next_history(history: Scalar, difference: Scalar) -> Scalar:
    """0 to 4 for a last difference of -2 or less to 2 or more; RESTING after two zeros."""
    if difference == 0 and (history == 2 or history == RESTING):
        return RESTING
    return min(max(difference, -2), 2) + 2


@exact
def level_context(kind: int, history: Scalar, guide: Scalar) -> Scalar:
    """`guide` is the difference, at the same place, of the track that guides this one."""
    return (kind * _GUIDES + min(max(guide, -1), 1) + 1) * _HISTORIES + history


def _differences(levels: Ints) -> Ints:
    """Along a track, with 0 at the start, whose level is sent apart."""
    steps = np.zeros_like(levels)
    steps[1:] = levels[1:] - levels[:-1]
    return steps


def guide_of(source: SourceModel, kind: int, component: int) -> Ints:
    """The previous component guides a track; an offset is guided by the spectrum it is from."""
    if kind == OFFSET:
        return _differences(source.spectra[component, 0])
    tracks = source.activations if kind == ACTIVATION else source.spectra[:, 0]
    return _differences(tracks[component - 1]) if component else np.zeros_like(tracks[0])


def write_levels(writer: SymbolWriter, sources: Sequence[SourceModel]) -> None:
    firsts = []
    symbols: list[Ints] = [np.zeros(0, np.int64)]
    contexts: list[Ints] = [np.zeros(0, np.uint8)]
    for source, kind, component, track in _tracks(sources):
        firsts.append(track[0])
        symbols.append(np.diff(track))
        contexts.append(track_contexts(track, kind, guide_of(source, kind, component)))
    writer.numbers(firsts)
    writer.groups(np.concatenate(symbols), np.concatenate(contexts), LEVEL_TABLES)


def read_levels(reader: SymbolReader, sources: Sequence[SourceModel]) -> None:
    """Fill in the levels of `sources`, which already have their shapes."""
    tracks = _tracks(sources)
    firsts = reader.numbers(len(tracks))
    symbols, edges = reader.groups(LEVEL_TABLES, most=sum(len(track) for *_, track in tracks))
    cursors = edges[:-1].copy()
    for (source, kind, component, track), first in zip(tracks, firsts, strict=True):
        track[0] = first
        if not _pull(track, kind, guide_of(source, kind, component), symbols, cursors, edges[1:]):
            raise FormatError("its model has too few symbols")
    if not np.array_equal(cursors, edges[1:]):
        raise FormatError("its model has too many symbols")


def _tracks(sources: Sequence[SourceModel]) -> list[tuple[SourceModel, int, int, Ints]]:
    return [
        (source, min(place, OFFSET), component, track)
        for source in sources
        for component, spectra in enumerate(source.spectra)
        for place, track in enumerate([source.activations[component], *spectra])
    ]


@exact
def track_contexts(track: Ints, kind: int, guide: Ints) -> Ints:
    """The context of each difference."""
    contexts = np.empty(len(track) - 1, np.uint8)
    history = RESTING
    for i in range(1, len(track)):
        contexts[i - 1] = level_context(kind, history, guide[i])
        history = next_history(history, track[i] - track[i - 1])
    return contexts


@exact
def _pull(track: Ints, kind: int, guide: Ints, symbols: Ints, cursors: Ints, ends: Ints) -> bool:
    history = RESTING
    for i in range(1, len(track)):
        context = level_context(kind, history, guide[i])
        if cursors[context] == ends[context]:
            return False
        difference = symbols[cursors[context]]
        cursors[context] += 1
        track[i] = track[i - 1] + difference
        history = next_history(history, difference)
    return True
