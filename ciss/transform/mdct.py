"""The orthonormal MDCT, with blocks of any sizes: fold about each edge, then a DCT-IV a block."""

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import fast
from ciss.transform.dct import transform_blocks


def mdct(signal: Floats, hop: int) -> Floats:
    """(channels, samples) to (channels, frames, hop), with a sine window. Pads with silence."""
    padded = np.pad(signal, [(0, 0), (0, -signal.shape[1] % hop)])
    edges = np.arange(0, padded.shape[1] + 1, hop)
    return switched_mdct(padded, edges, widest_reaches(edges)).reshape(len(signal), -1, hop)


def imdct(spectra: Floats, length: int) -> Floats:
    """The inverse of `mdct`, and its adjoint: (channels, frames, hop) to (channels, length)."""
    channels, frames, hop = spectra.shape
    edges = np.arange(frames + 1) * hop
    flat = spectra.reshape(channels, -1).copy()
    return switched_imdct(flat, edges, widest_reaches(edges))[:, :length]


def widest_reaches(edges: Ints) -> Ints:
    """How far the windows cross each edge: half the smaller block, and not at all at the ends."""
    sizes = np.diff(edges)
    return np.concatenate([[0], np.minimum(sizes[:-1], sizes[1:]) // 2, [0]])


def switched_mdct(signal: Floats, edges: Ints, reaches: Ints) -> Floats:
    """Replace each block of `signal` (channels, samples) by its coefficients, in place."""
    _fold_edges(signal, edges, reaches, direction=1)
    transform_blocks(signal, edges)
    return signal


def switched_imdct(spectra: Floats, edges: Ints, reaches: Ints) -> Floats:
    """The inverse of `switched_mdct`, in place."""
    transform_blocks(spectra, edges)
    _fold_edges(spectra, edges, reaches, direction=-1)
    return spectra


def _fold_edges(signal: Floats, edges: Ints, reaches: Ints, *, direction: int) -> None:
    for reach in set(reaches.tolist()) - {0}:
        angle = np.pi / 4 * (1 - (np.arange(reach) + 0.5) / reach)
        near, far = np.cos(angle), direction * np.sin(angle)
        _fold(signal, edges[reaches == reach], near.astype(signal.dtype), far.astype(signal.dtype))


@fast
def _fold(signal: Floats, edges: Ints, near: Floats, far: Floats) -> None:
    """Rotate each pair of samples that mirror each other about an edge."""
    reach, one = np.uint64(len(near)), np.uint64(1)
    for row in range(len(signal)):
        for edge in edges:
            before, after = (
                signal[row, edge - len(near) : edge],
                signal[row, edge : edge + len(near)],
            )
            for i in range(reach):
                left, right = before[reach - one - i], after[i]
                after[i] = near[i] * right + far[i] * left
                before[reach - one - i] = near[i] * left - far[i] * right
