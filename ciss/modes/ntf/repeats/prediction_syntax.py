"""A segment's prediction in its payload, where it follows the quantiser."""

from dataclasses import replace

import numpy as np

from ciss.arrays import Ints
from ciss.modes.ntf.payload_syntax import read_sources, write_sources
from ciss.modes.ntf.repeats.prediction import NO_TAPS, TAP_GAIN_UNIT, Prediction, StemTaps
from ciss.modes.ntf.segment_model import SegmentModel
from ciss.modes.ntf.tiling import REGIONS
from ciss_bitstream.entropy import SymbolReader, SymbolWriter, require_within
from ciss_bitstream.errors import FormatError
from ciss_bitstream.tables import Table

MAX_LAGS = 4096  # of a stem
MAX_TAP_GAIN = 4 * TAP_GAIN_UNIT
_LAG_BITS = (4, 27)
_LAG_BIAS: Ints = np.array([0, 1 << 26])
_TAP_COUNT_BITS = 2

# The contexts of a gain's difference from that of the region below.
_LOWEST_REGION, _AFTER_ZERO, _AFTER_REST, _AFTER_MOVE = range(4)
# Part of the format. `python -m eval.tuning.refit_tables SONGS` fits them.
_GAIN_TABLES = [Table(1, 13, 33, 5), Table(8, 9, 18, 0), Table(6, -2, 20, 1), Table(1, -1, 20, 1)]


def write_prediction(writer: SymbolWriter, prediction: Prediction) -> None:
    writer.numbers([len(stem.lags) for stem in prediction.stems])
    for stem in prediction.stems:
        if len(stem.lags):
            lags = stem.lags + _LAG_BIAS
            writer.fields(lags, np.tile(_LAG_BITS, len(lags)))
            writer.numbers(len(stem.span_frames))
            writer.counts(stem.span_frames)
            writer.fields(stem.span_taps, _TAP_COUNT_BITS)
            writer.fields(stem.tap_lags, (len(lags) - 1).bit_length())
    gains = np.concatenate([stem.gains for stem in prediction.stems]).T
    contexts = np.array([_contexts(gains, region) for region in range(REGIONS)], np.uint8)
    writer.groups(np.diff(gains, axis=0, prepend=0).ravel(), contexts.ravel(), _GAIN_TABLES)
    write_sources(writer, prediction.maskers)


def read_prediction(reader: SymbolReader, model: SegmentModel, references: int) -> Prediction:
    """`references` is how many the segment has."""
    stems = [
        _read_spans(reader, lags, references, model.tiling.frame_count) if lags else NO_TAPS
        for lags in reader.numbers(len(model.stems), 0, MAX_LAGS).tolist()
    ]
    ends = np.cumsum([len(stem.tap_lags) for stem in stems])
    gains = np.split(_read_gains(reader, int(ends[-1])), ends[:-1])
    return Prediction(
        tuple(replace(stem, gains=own) for stem, own in zip(stems, gains, strict=True)),
        read_sources(reader, [1] * len(stems), model.resolution, model.tiling),
    )


def _read_spans(reader: SymbolReader, lag_count: int, references: int, frames: int) -> StemTaps:
    """All but the gains."""
    lags = reader.fields(np.tile(_LAG_BITS, lag_count)).reshape(-1, 2) - _LAG_BIAS
    require_within(lags[:, 0], 0, references - 1)
    (spans,) = reader.numbers(1, 1, frames)
    span_frames = require_within(reader.counts(spans, most=frames), 1, frames)
    if span_frames.sum() != frames:
        raise FormatError("its spans do not fill it")
    span_taps = reader.fields(np.full(spans, _TAP_COUNT_BITS))
    tap_lags = reader.fields(np.full(span_taps.sum(), (lag_count - 1).bit_length()))
    require_within(tap_lags, 0, lag_count - 1)
    return StemTaps(lags, span_frames, span_taps, tap_lags, NO_TAPS.gains)


def _read_gains(reader: SymbolReader, taps: int) -> Ints:
    """(taps, regions)."""
    differences, edges = reader.groups(_GAIN_TABLES, most=taps * REGIONS)
    queues = np.split(differences, edges[1:-1])
    gains = np.zeros((REGIONS, taps), np.int64)
    for region in range(REGIONS):
        contexts = _contexts(gains, region)
        gains[region] = gains[region - 1] if region else 0
        for context, queue in enumerate(queues):
            (takers,) = np.nonzero(contexts == context)
            if len(takers) > len(queue):
                raise FormatError("its prediction has too few symbols")
            gains[region, takers] += queue[: len(takers)]
            queues[context] = queue[len(takers) :]
    return require_within(gains.T, -MAX_TAP_GAIN, MAX_TAP_GAIN)


def _contexts(gains: Ints, region: int) -> Ints:
    """Of each tap in a region, from `gains` (regions, taps) below it."""
    if region == 0:
        return np.full(gains.shape[1], _LOWEST_REGION)
    below = gains[region - 1]
    rested = below == (gains[region - 2] if region > 1 else 0)
    return np.where(below == 0, _AFTER_ZERO, np.where(rested, _AFTER_REST, _AFTER_MOVE))
