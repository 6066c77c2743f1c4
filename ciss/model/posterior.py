"""The posterior of independent real Gaussian sources, given mixtures of them. Bit-exact.

These are equations 9-11 of Ozerov et al. 2013 for any mixing matrix, whose noise `b` is here one
more source in each channel. No matrix is inverted: the channels are taken in one after another.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact, never_allocates
from ciss.jit.vectors import LANES, load, repeat, scratch, sqrt, store, where

_LEAST_NOISE = 2.0**-40  # of the loudest source: keeps the mixture's covariance invertible


class MixingRuns(NamedTuple):
    """A mixing matrix for each point. The points come in runs, of `LANES` or more, whose matrices
    follow each other in `matrices`."""

    matrices: Floats  # (channels, sources and then the noises, any number)
    edges: Ints  # (runs + 1,): in points
    firsts: Ints  # (runs,): the matrix of each run's first point


class Posterior(NamedTuple):
    """At each point, the covariance is `diag(variance) - explained.T @ explained`."""

    gain: Floats  # (sources, channels, points), float32: the mean is gain @ mixture
    explained: Floats  # (channels, sources, points)


def posterior(variance: Floats, mixing: MixingRuns, *, gain_only: bool = False) -> Posterior:
    """`variance` is (sources and then the noises, points). The result leaves the noises out."""
    channels = len(mixing.matrices)
    sources, points = len(variance) - channels, variance.shape[1]
    gain = np.empty((sources, channels, points), np.float32)
    result = Posterior(gain, np.empty((0 if gain_only else channels, sources, points)))
    rows = scratch((channels + 1, len(variance) + channels, LANES))
    _condition(variance, *mixing, rows, *result)
    return result


@exact
@never_allocates
def _condition(
    variance: Floats,
    matrices: Floats,
    edges: Ints,
    firsts: Ints,
    rows: Floats,
    gain: Floats,
    explained: Floats,
) -> None:
    """Gram-Schmidt on the rows of the mixing matrix times the deviations, `LANES` points at a time.

    Each row goes on with one of the identity, which becomes the weights that turn the mixture into
    that channel's innovation, of unit variance. The last of `rows` holds the deviations.
    """
    sources, channels, _ = gain.shape
    terms = sources + channels
    for run in range(len(firsts)):
        for start in range(edges[run], edges[run + 1], LANES):
            point = min(start, edges[run + 1] - LANES)
            matrix = firsts[run] + point - edges[run]
            loudest = repeat(0.0)
            for s in range(terms):
                own = load(variance, (s, point))
                if s < sources:
                    loudest = where(own > loudest, own, loudest)
                else:
                    own += _LEAST_NOISE * loudest
                store(rows, (channels, s, 0), sqrt(own))

            for c in range(channels):
                for s in range(terms):
                    deviation = load(rows, (channels, s, 0))
                    store(rows, (c, s, 0), load(matrices, (c, s, matrix)) * deviation)
                for d in range(channels):
                    store(rows, (c, terms + d, 0), repeat(1.0 if c == d else 0.0))
                for other in range(c + 1):
                    dot = repeat(0.0)
                    for s in range(terms):
                        dot += load(rows, (c, s, 0)) * load(rows, (other, s, 0))
                    if other < c:
                        for s in range(terms + c):
                            projection = dot * load(rows, (other, s, 0))
                            store(rows, (c, s, 0), load(rows, (c, s, 0)) - projection)
                    else:
                        scale = 1.0 / sqrt(dot + 2.0**-900)
                        for s in range(terms + c + 1):
                            store(rows, (c, s, 0), load(rows, (c, s, 0)) * scale)

            for s in range(sources):
                deviation = load(rows, (channels, s, 0))
                for c in range(len(explained)):
                    store(explained, (c, s, point), load(rows, (c, s, 0)) * deviation)
                for d in range(channels):
                    weight = repeat(0.0)
                    for c in range(d, channels):
                        weight += load(rows, (c, s, 0)) * deviation * load(rows, (c, terms + d, 0))
                    store(gain, (s, d, point), weight)
