"""The MDCT of single frames, each taken from a reference at a shift of its own."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.modes.contract import MARGIN
from ciss.modes.ntf.tiling import LONGEST_BLOCK, Tiling, edges_of
from ciss.transform.mdct import switched_mdct

SHIFT_UNIT = 16  # shifts count in these parts of a sample
_TAPS_BEFORE, _TAPS_AFTER = 3, 4  # of the interpolator


class LaggedFrames:
    """Items, each one frame of the segment's tiling, filled with a reference's sound.

    `sounds` has one stem's (channels, samples) from each reference, with MARGIN on both sides.
    `frames` is (items,), and `lags` is (items, 2): the reference, and the shift into it.
    """

    def __init__(
        self, sounds: Sequence[Floats], frames: Ints, lags: Ints, tiling: Tiling, reaches: Ints
    ) -> None:
        starts, blocks = tiling.block_edges[frames], np.diff(tiling.block_edges)[frames]
        # Blocks of one size lie together, so that one call transforms them all.
        by_size = np.argsort(blocks, kind="stable")
        edges = edges_of(blocks[by_size])
        self.frames, self._tiling = frames, tiling
        self.offsets = np.empty_like(by_size)  # of each item in `spectra`
        self.offsets[by_size] = edges[:-1]
        self.spectra = np.empty((len(sounds[0]), edges[-1]), np.float32)
        whole, phases = np.divmod(lags[:, 1], SHIFT_UNIT)
        places = starts + whole + MARGIN
        items = np.column_stack(
            [places, phases, blocks, reaches[frames], reaches[frames + 1], self.offsets]
        )
        for reference, sound in enumerate(sounds):
            chosen = items[lags[:, 0] == reference]
            _fold_items(sound, chosen, _interpolators(), _slopes(), self.spectra)
        switched_mdct(self.spectra, edges, np.zeros_like(edges))

    def add_to(self, out: Floats, items: Ints, gains: Floats) -> None:
        """Add these items to their frames of `out`, times `gains` (items, regions)."""
        edges, regions = self._tiling.region_runs
        frame_runs = np.searchsorted(edges, self._tiling.block_edges)
        frames = self.frames[items]
        runs = np.column_stack([frame_runs[frames], frame_runs[frames + 1], self.offsets[items]])
        _add_items(self.spectra, runs, gains.astype(np.float32), edges, regions, out)


@cache
def _interpolators() -> Floats:
    """(phases, taps): sincs under a raised cosine, each with a gain of 1 at 0 Hz."""
    distance = (
        np.arange(-_TAPS_BEFORE, _TAPS_AFTER + 1) - np.arange(SHIFT_UNIT)[:, None] / SHIFT_UNIT
    )
    taps = np.sinc(distance) * np.cos(np.pi * distance / 9) ** 2
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


@cache
def _slopes() -> Floats:
    """The fold's cosines and sines. Those of a reach `r` are in columns `r` to `2 r`."""
    angles = np.zeros(LONGEST_BLOCK)
    for reach in 1 << np.arange(LONGEST_BLOCK.bit_length() - 1):
        angles[reach : 2 * reach] = np.pi / 4 * (1 - (np.arange(reach) + 0.5) / reach)
    return np.array([np.cos(angles), np.sin(angles)], np.float32)


@fast
def _fold_items(
    sound: Floats, items: Ints, interpolators: Floats, slopes: Floats, out: Floats
) -> None:
    """An item is its place in `sound`, phase, block, two reaches, and offset in `out`."""
    padded = np.empty(2 * LONGEST_BLOCK + 8, np.float32)
    between = np.empty(2 * LONGEST_BLOCK, np.float32)
    cos, sin, one = slopes[0], slopes[1], np.uint64(1)
    for item in range(len(items)):
        block, offset = np.uint64(items[item, 2]), np.uint64(items[item, 5])
        before, after = np.uint64(items[item, 3]), np.uint64(items[item, 4])
        width = items[item, 3] + items[item, 2] + items[item, 4]
        first = items[item, 0] - items[item, 3] - _TAPS_BEFORE
        h = interpolators[items[item, 1]]
        h0, h1, h2, h3, h4, h5, h6, h7 = h[0], h[1], h[2], h[3], h[4], h[5], h[6], h[7]
        for channel in range(len(sound)):
            if 0 <= first <= sound.shape[1] - width - 7:
                x = sound[channel, first:]
            else:
                for i in range(width + 7):
                    padded[i] = sound[channel, first + i] if 0 <= first + i < sound.shape[1] else 0
                x = padded[0:]
            is_whole = items[item, 1] == 0
            for i in range(0 if is_whole else width):
                early = h0 * x[i] + h1 * x[i + 1] + h2 * x[i + 2] + h3 * x[i + 3]
                between[i] = early + h4 * x[i + 4] + h5 * x[i + 5] + h6 * x[i + 6] + h7 * x[i + 7]
            shifted = x[_TAPS_BEFORE:] if is_whole else between[0:]
            row, stop = out[channel], before + block
            for j in range(before):
                inside, outside = shifted[before + j], shifted[before - one - j]
                row[offset + j] = cos[before + j] * inside + sin[before + j] * outside
            for j in range(before, block - after):
                row[offset + j] = shifted[before + j]
            for j in range(after):
                inside, outside = shifted[stop - one - j], shifted[stop + j]
                row[offset + block - one - j] = cos[after + j] * inside - sin[after + j] * outside


@fast
@never_allocates
def _add_items(
    spectra: Floats, runs: Ints, gains: Floats, edges: Ints, regions: Ints, out: Floats
) -> None:
    """An item is its first run of one region, the run after its last, and its offset."""
    for item in range(len(runs)):
        for run in range(runs[item, 0], runs[item, 1]):
            gain, start = gains[item, regions[run]], np.uint64(edges[run])
            source = np.uint64(runs[item, 2] + edges[run] - edges[runs[item, 0]])
            for channel in range(len(out) if gain else 0):
                for i in range(np.uint64(edges[run + 1] - edges[run])):
                    out[channel, start + i] += gain * spectra[channel, source + i]
