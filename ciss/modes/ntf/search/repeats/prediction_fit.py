"""A segment's prediction, from its plan and its references as the decoder will have them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast
from ciss.modes.contract import Layout
from ciss.modes.ntf.repeats.lagged_frames import LaggedFrames
from ciss.modes.ntf.repeats.prediction import NO_TAPS, TAP_GAIN_UNIT, Prediction, StemTaps
from ciss.modes.ntf.search.repeats.fingerprints import SLICE, decimation
from ciss.modes.ntf.search.repeats.lag_refinement import refine_lags
from ciss.modes.ntf.search.repeats.matches import Candidates
from ciss.modes.ntf.search.repeats.tap_search import CELLS_PER_SLICE, Spans, search_taps
from ciss.modes.ntf.segment_model import silent_source
from ciss.modes.ntf.spectra import energy, split_stems
from ciss.modes.ntf.tiling import REGIONS, Tiling, window_reaches

# Half a bit for each coefficient, less what the mix would have told anyway.
_BITS_PER_OCTAVE = 0.3


@dataclass(frozen=True)
class Repeats:
    """What a segment may be predicted from."""

    references: tuple[int, ...]
    sounds: Sequence[Floats]  # of each: (channels of all stems, samples), with margins
    candidates: Sequence[Candidates]  # of each stem


@dataclass(frozen=True)
class Predicted:
    prediction: Prediction
    references: tuple[int, ...]  # those that it uses
    spectra: Floats  # (channels of all stems, coefficients)
    signal_energy: Floats  # (stems,), before the prediction is taken away


@dataclass(frozen=True)
class _Offer:
    """What one stem may be predicted from."""

    sounds: Sequence[Floats]  # its (channels, samples) in each reference
    lags: Ints  # (slices, candidates, 2): the reference, or −1 for none, and the shift


class Predictor:
    """Made from a segment's `sound` (channels of all stems, samples), before it is transformed."""

    def __init__(self, sound: Floats, repeats: Repeats, layout: Layout, index: int) -> None:
        self._references, self._layout, self._index = repeats.references, layout, index
        by_stem = zip(*(split_stems(each, layout) for each in repeats.sounds), strict=True)
        self._offers = []
        for stem, sounds, own in zip(
            split_stems(sound, layout), by_stem, repeats.candidates, strict=True
        ):
            shifts = refine_lags(stem, sounds, own, decimation(layout.rate_hz))
            self._offers.append(_Offer(sounds, np.dstack([own.reference, shifts])))

    def fit(self, stems: Floats, errors: Floats, tiling: Tiling) -> Predicted | None:
        """The prediction of `stems` (channels, coefficients), with no maskers yet, if any pays.

        `errors` (stems, tiles) is the power of the coding error.
        """
        layout, spectra = self._layout, np.zeros_like(stems)
        by_stem = split_stems(stems, layout)
        taps = [
            _fit_taps(stem, error, offer, tiling, layout, self._index, out)
            for stem, error, offer, out in zip(
                by_stem, errors, self._offers, split_stems(spectra, layout), strict=True
            )
        ]
        used = np.unique(np.concatenate([stem.lags[:, 0] for stem in taps]))
        if not len(used):
            return None
        for stem in taps:
            stem.lags[:, 0] = np.searchsorted(used, stem.lags[:, 0])
        return Predicted(
            Prediction(tuple(taps), (silent_source(1, tiling),) * len(taps)),
            tuple(self._references[place] for place in used),
            spectra,
            np.array([energy(stem) for stem in by_stem]),
        )


def _fit_taps(
    spectra: Floats,
    error: Floats,
    offer: _Offer,
    tiling: Tiling,
    layout: Layout,
    index: int,
    predicted: Floats,
) -> StemTaps:
    """One stem's taps. What they predict of `spectra` (channels, bins) is added to `predicted`.

    `error` (tiles,) is the power below which nothing is gained.
    """
    cell_length = SLICE * decimation(layout.rate_hz) // CELLS_PER_SLICE
    cells = (tiling.block_edges[:-1] + tiling.block_edges[1:]) // (2 * cell_length)
    slices = cells // CELLS_PER_SLICE
    lags = offer.lags
    frames, candidates = np.nonzero(lags[slices, :, 0] >= 0)
    if not len(frames):
        return NO_TAPS
    reaches = window_reaches(layout, index, tiling.block_edges)
    lagged = LaggedFrames(offer.sounds, frames, lags[slices[frames], candidates], tiling, reaches)
    items = np.full((tiling.frame_count, lags.shape[1]), -1)
    items[frames, candidates] = np.arange(len(frames))

    gram, counts = _cell_grams(spectra, error, lagged, items, cells, tiling)
    spans = search_taps(gram, _BITS_PER_OCTAVE * counts)
    taps, tap_candidates = _stem_taps(spans, cells, lags)
    served, of_tap = taps.frames_and_taps()
    gains = taps.gains[of_tap] / TAP_GAIN_UNIT
    lagged.add_to(predicted, items[served, tap_candidates[of_tap]], gains)
    return taps


def _cell_grams(
    spectra: Floats, error: Floats, lagged: LaggedFrames, items: Ints, cells: Ints, tiling: Tiling
) -> tuple[Floats, Floats]:
    """The input of `search_taps`, and how many coefficients each cell has in each region.

    Bits follow the logarithm of power, so each tile is weighted by the inverse of its own.
    """
    weights = 1 / (tiling.tile_products(spectra, spectra).mean(axis=0) + error)
    edges, regions = tiling.region_runs
    frames = np.searchsorted(tiling.block_edges, edges[:-1], "right") - 1
    places = np.where(items >= 0, lagged.offsets[items], -1)[frames]
    places += (edges[:-1] - tiling.block_edges[frames])[:, None] * (places >= 0)
    cell_count = (cells[-1] // CELLS_PER_SLICE + 1) * CELLS_PER_SLICE
    targets = cells[frames] * REGIONS + regions
    size = 1 + items.shape[1]
    gram = np.zeros((cell_count * REGIONS, size, size))
    roots = np.repeat(np.sqrt(weights, dtype=np.float32), tiling.tile_bins)
    _add_products(spectra, lagged.spectra, roots, edges, places, targets, gram)
    counts = np.bincount(targets, np.diff(edges) * len(spectra), len(gram)).astype(float)
    gram[:, 0, 0] = counts  # by the weights, that is the stem's energy with the error's
    return gram.reshape(cell_count, REGIONS, size, size), counts.reshape(cell_count, REGIONS)


def _stem_taps(spans: Spans, cells: Ints, lags: Ints) -> tuple[StemTaps, Ints]:
    """The spans in frames, and the candidate of each of their taps."""
    first_frames = np.searchsorted(cells, spans.first_cells)
    has_frames = np.diff(first_frames, append=len(cells)) > 0
    first_frames, spans = first_frames[has_frames], Spans(*(part[has_frames] for part in spans))
    used = spans.candidates >= 0
    candidates = spans.candidates[used]
    if not len(candidates):
        return NO_TAPS, candidates
    tap_lags = lags[spans.first_cells[np.nonzero(used)[0]] // CELLS_PER_SLICE, candidates]
    distinct, rows = np.unique(tap_lags, axis=0, return_inverse=True)
    counts = used.sum(axis=1)
    starts = np.append(True, counts[1:] + counts[:-1] > 0)  # spans with no taps become one
    frames = np.diff(first_frames[starts], append=len(cells))
    return StemTaps(distinct, frames, counts[starts], rows.ravel(), spans.gains[used]), candidates


@fast
def _add_products(
    stem: Floats,
    lagged: Floats,
    roots: Floats,
    edges: Ints,
    places: Ints,
    targets: Ints,
    gram: Floats,
) -> None:
    """Add each run's weighted products to its target. `places` is (runs, candidates)."""
    size = gram.shape[1]
    rows = np.empty((size, len(stem) * 2048), np.float32)  # no region is wider
    for run in range(len(targets)):
        start, width = np.uint64(edges[run]), np.uint64(edges[run + 1] - edges[run])
        for a in range(size):
            if a and places[run, a - 1] < 0:
                break  # the candidates that a slice lacks are its last
            source = lagged if a else stem
            first = np.uint64(places[run, a - 1]) if a else start
            for channel in range(np.uint64(len(stem))):
                for i in range(width):
                    rows[a, channel * width + i] = source[channel, first + i] * roots[start + i]
            for b in range(a + 1 if a else 0):
                total = np.float32(0)
                for i in range(np.uint64(len(stem)) * width):
                    total += rows[a, i] * rows[b, i]
                gram[targets[run], a, b] += total
                gram[targets[run], b, a] = gram[targets[run], a, b]
