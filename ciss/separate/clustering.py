"""Which source owns each point of a reverberant mix.

Each bin's unit vectors are clustered by EM, as a mixture of complex angular central Gaussians.
Nearby bins share one activity per source and frame, and a bin's clusters are reordered to follow
it, so that a source keeps its label from bin to bin.
"""

import numpy as np
import scipy.ndimage
import scipy.optimize

from ciss.arrays import Complexes, Floats, Ints
from ciss.separate.directions import unit_vectors

_ITERATIONS = 20
_LOADING = 1e-4
_SPAN = 0.25  # the share of the bins over which an activity is taken
_TINY = 1e-10


def cluster(mix: Complexes, shares: Floats) -> Floats:
    """Refine `shares` (sources, frames, bins), which sum to one at each point."""
    channels = len(mix)
    units = np.ascontiguousarray(unit_vectors(mix).T)
    # As real vectors, so that traces and weighted sums are matrix products.
    outer = (units[..., None] * units[..., None, :].conj()).reshape(*units.shape[:2], -1)
    outer = outer.view(np.float32)
    shares = np.ascontiguousarray(shares.transpose(2, 0, 1), np.float32)
    distance = np.ones_like(shares)
    for _ in range(_ITERATIONS):
        shape = ((shares / distance) @ outer).view(np.complex64)
        shape = shape.reshape(*shape.shape[:2], channels, channels).astype(complex)
        shape /= np.trace(shape, axis1=2, axis2=3)[..., None, None] + _TINY
        shape += _LOADING * np.eye(channels)
        # At a determinant of one, the density is a power of the distance alone.
        shape /= np.linalg.det(shape).real[..., None, None] ** (1 / channels)
        inverse = np.linalg.inv(shape)
        inverse = inverse.astype(np.complex64).reshape(*shape.shape[:2], -1).view(np.float32)
        distance = np.maximum(inverse @ outer.swapaxes(1, 2), _LOADING)
        activity = scipy.ndimage.uniform_filter1d(shares, int(len(shares) * _SPAN) + 1, axis=0)
        likelihood = (distance.min(axis=1, keepdims=True) / distance) ** channels
        order = _follow(likelihood / likelihood.sum(axis=1, keepdims=True), activity)
        distance = distance[order]
        shares = likelihood[order] * (activity + 0.01)
        shares /= shares.sum(axis=1, keepdims=True)
    return np.ascontiguousarray(shares.transpose(1, 2, 0))


def covariances_of(mix: Complexes, shares: Floats) -> Complexes:
    """(sources, channels, channels, bins): the spatial covariance of each share, of trace one."""
    sums = np.array([np.einsum("anf,bnf->abf", mix * share**2, mix.conj()) for share in shares])
    sums = sums.astype(complex) + _TINY * np.eye(len(mix))[..., None]
    return np.asarray(sums / np.einsum("jaaf->jf", sums).real[:, None, None])


def _follow(shares: Floats, activity: Floats) -> tuple[Ints, Ints]:
    """The index that orders each bin's (sources, frames) shares most like `activity`."""
    centred = activity - activity.mean(axis=2, keepdims=True)
    centred /= np.linalg.norm(centred, axis=2, keepdims=True) + _TINY
    likeness = centred @ shares.swapaxes(1, 2)
    orders = [scipy.optimize.linear_sum_assignment(table, maximize=True)[1] for table in likeness]
    return np.arange(len(shares))[:, None], np.array(orders)
