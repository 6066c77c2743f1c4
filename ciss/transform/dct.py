"""The orthonormal DCT-IV of many blocks of mixed sizes, by complex FFTs of half the size.

SciPy's is kept for unusual sizes and precisions. It takes longer to import than a short song takes
to decode, and needs a call for each run of equal blocks.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast, never_allocates
from ciss.jit.vectors import LANE_NUMBERS, LANES, load, store, take, where

_BATCH_SAMPLES = 1 << 17  # stay in the cache from the first turn to the second
# Orders of lanes. Complex numbers take two, the real part first.
_EVEN, _ODD = LANE_NUMBERS & ~1, LANE_NUMBERS | 1
_ODD_BACKWARDS = _ODD[::-1].copy()


def transform_blocks(signal: Floats, edges: Ints) -> None:
    """Replace the blocks between `edges`, in each row, by their DCT-IV. It is its own inverse."""
    sizes = np.diff(edges)
    if signal.dtype != np.float32 or not signal.flags.c_contiguous or np.any(sizes % LANES):
        return _transform_by_scipy(signal, edges)
    for size in set(sizes.tolist()):
        starts = (
            edges[:-1][sizes == size] + signal.shape[1] * np.arange(len(signal))[:, None]
        ).ravel()
        work = np.empty((-(-_BATCH_SAMPLES // size), size), np.float32)
        for first in range(0, len(starts), len(work)):
            batch = starts[first : first + len(work)]
            pairs = work[: len(batch)]
            _pair_up(signal.reshape(-1), batch, _turns(size), pairs)
            np.fft.fft(pairs.view(np.complex64), norm="ortho", out=pairs.view(np.complex64))
            _part(signal.reshape(-1), batch, _turns(size), pairs)


def _transform_by_scipy(signal: Floats, edges: Ints) -> None:
    import scipy.fft

    sizes = np.diff(edges)
    for first, last in pairwise(np.flatnonzero(np.diff(sizes, prepend=0, append=0))):
        run = signal[:, edges[first] : edges[last]]
        blocks = run.reshape(len(signal), -1, sizes[first])
        run[...] = scipy.fft.dct(blocks, type=4, norm="ortho").reshape(run.shape)


@lru_cache(maxsize=32)
def _turns(size: int) -> Floats:
    """What a real part and an imaginary one turn into, both before the FFT and after it."""
    turn = np.exp(-1j * np.pi * (np.arange(size // 2) + 1 / 8) / size)
    return np.array([turn, 1j * turn], np.complex64).view(np.float32)


@fast
@never_allocates
def _pair_up(signal: Floats, starts: Ints, turns: Floats, pairs: Floats) -> None:
    """A block's even samples become real parts, and its odd ones, backwards, imaginary parts."""
    size = pairs.shape[1]
    for block in range(len(starts)):
        start = starts[block]
        for i in range(0, size, LANES):
            real = take(load(signal, start + i), load(_EVEN, 0))
            imaginary = take(load(signal, start + size - LANES - i), load(_ODD_BACKWARDS, 0))
            store(pairs, (block, i), real * load(turns, (0, i)) + imaginary * load(turns, (1, i)))


@fast
@never_allocates
def _part(signal: Floats, starts: Ints, turns: Floats, pairs: Floats) -> None:
    """Real parts become the even coefficients; imaginary parts, backwards and negated, the odd."""
    size, is_even = pairs.shape[1], load(_EVEN, 0) == load(LANE_NUMBERS, 0)
    for block in range(len(starts)):
        start = starts[block]
        for i in range(0, size, LANES):
            both = load(pairs, (block, i))
            real, imaginary = take(both, load(_EVEN, 0)), take(both, load(_ODD, 0))
            store(pairs, (block, i), real * load(turns, (0, i)) + imaginary * load(turns, (1, i)))
        for i in range(0, size, LANES):
            mirrored = take(load(pairs, (block, size - LANES - i)), load(_ODD_BACKWARDS, 0))
            store(signal, start + i, where(is_even, load(pairs, (block, i)), -1 * mirrored))
