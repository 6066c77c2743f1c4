"""What a segment's payload holds, read without the mix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.modes.contract import Layout
from ciss.modes.ntf.payload_syntax import read_model, read_quantiser, write_model
from ciss.modes.ntf.repeats.lagged_frames import SHIFT_UNIT
from ciss.modes.ntf.repeats.prediction import NO_TAPS, StemTaps
from ciss.modes.ntf.repeats.prediction_syntax import read_prediction, write_prediction
from ciss.modes.ntf.residuals import ResidualDecoder
from ciss.modes.ntf.segment_model import dequantise, multiply_out
from ciss.modes.ntf.stretches import stretches
from ciss.modes.ntf.tiling import LONGEST_BLOCK, Tiling, edges_of
from ciss_bitstream.entropy import SymbolReader, SymbolWriter


@dataclass(frozen=True)
class Inspection:
    frame_edges: Ints  # (frames + 1,): samples from the song's start
    band_edges_hz: Floats  # (bands + 1,)
    variance: Floats  # (stems, frames, bands): summed over channels
    residual_bits: Floats  # (stems, frames): the residual's size, shared out by its magnitudes
    model_bytes: int
    # For each stem, (taps, 3): where a tap starts and stops, and where it takes its first sample.
    taps: tuple[Floats, ...]


def inspect_segment(
    layout: Layout, index: int, payload: bytes, references: Sequence[int] = ()
) -> Inspection:
    start, stop = layout.span(index)
    rows = edges_of(np.array(layout.stem_channels))
    reader = SymbolReader(payload)
    model = read_model(reader, layout, index)
    quantiser = read_quantiser(reader, len(layout.stem_channels))
    prediction = read_prediction(reader, model, len(references)) if references else None
    maskers = prediction.maskers if prediction else ()
    tiling, frames = model.tiling, model.tiling.frame_count

    residuals = ResidualDecoder(reader, rows[-1], stop - start, quantiser.state_bits)
    shares = []
    with np.errstate(all="ignore"):
        for stretch in stretches(model, quantiser, layout.rate_hz, maskers):
            values = residuals.dequantise(stretch.klt.variance, stretch.frame_tiles, stretch.edges)
            bits = np.add.reduceat(np.log2(1 + 4 * np.abs(values)), rows[:-1])
            shares.append(np.add.reduceat(bits, stretch.edges[stretch.frame_tiles[:-1]], axis=1))
    residuals.finish()
    writer = SymbolWriter()
    write_model(writer, model)
    if prediction:
        write_prediction(writer, prediction)
    model_bytes = min(writer.size_bytes, len(payload))
    share = np.concatenate(shares, axis=1)

    # The tile that holds each band of each frame.
    places = np.outer(np.diff(tiling.block_edges), tiling.band_edges[:-1]) // LONGEST_BLOCK
    tiles = np.searchsorted(tiling.tile_edges, places + tiling.block_edges[:-1, None], "right") - 1
    variances = []
    for source, channels in zip(model.sources, layout.stem_channels, strict=False):
        variance = np.empty((channels, len(tiling.tile_column)))
        multiply_out(
            dequantise(source, model.resolution, tiling), tiling.frames, 0, frames, variance
        )
        variances.append(variance.sum(axis=0)[tiles])
    return Inspection(
        frame_edges=start + tiling.block_edges,
        band_edges_hz=tiling.band_edges * (layout.rate_hz / 2 / LONGEST_BLOCK),
        variance=np.array(variances),
        residual_bits=share * (8 * (len(payload) - model_bytes) / max(share.sum(), 1)),
        model_bytes=model_bytes,
        taps=tuple(
            _tap_places(stem, tiling, start, np.array(references) * layout.segment_length)
            for stem in (prediction.stems if prediction else [NO_TAPS] * len(model.stems))
        ),
    )


def _tap_places(stem: StemTaps, tiling: Tiling, start: int, reference_starts: Ints) -> Floats:
    edges = tiling.block_edges[edges_of(stem.span_frames).astype(int)]
    firsts, lasts = (np.repeat(part, stem.span_taps) for part in (edges[:-1], edges[1:]))
    references, shifts = stem.lags[stem.tap_lags].T
    sources = reference_starts[references] + firsts + shifts / SHIFT_UNIT
    return np.column_stack([start + firsts, start + lasts, sources])
