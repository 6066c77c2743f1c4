"""How CISS-NTF sends its model (Ozerov et al. 2013, section III-D2).

The logarithms of Q, W and H are quantised uniformly, and each matrix is range-coded under a
mixture of two Gaussians that is fitted to it.
"""

import struct

import constriction
import numpy as np
from scipy.special import ndtr

from ciss.arrays import Floats, Ints
from ciss.model.ntf import Ntf

_HEADER = struct.Struct("<fH")  # the step, and the number of components
_MIXTURE = struct.Struct("<5f2h")  # a weight, two means, two deviations; lowest and highest level
_SMALLEST_ENTRY = 1e-20
_SMALLEST_DEVIATION = 0.3  # levels
_EM_ITERATIONS = 30


def factor_steps(rows: tuple[int, ...], step: float) -> list[float]:
    """Equations 31-33, for factors with these numbers of rows."""
    return [step * (count / sum(rows)) ** 0.5 for count in rows]


def encode_model(model: Ntf, step: float) -> bytes:
    factors = (model.q, model.h, model.w)
    data = _HEADER.pack(step, model.q.shape[1])
    encoder = constriction.stream.queue.RangeEncoder()
    steps = factor_steps(tuple(map(len, factors)), step)
    for factor, factor_step in zip(factors, steps, strict=True):
        logarithms = np.log(np.maximum(factor, _SMALLEST_ENTRY)).ravel()
        levels = np.round(logarithms / factor_step).astype(np.int32)
        # One level more than needed, since the coder refuses an alphabet of one symbol.
        mixture = _MIXTURE.pack(*_fit_mixture(levels), levels.min(), levels.max() + 1)
        lowest, distribution = _distribution(mixture)
        encoder.encode(levels - lowest, distribution)
        data += mixture
    return data + bytes(encoder.get_compressed().tobytes())


def decode_model(data: bytes, shape: tuple[int, ...]) -> Ntf:
    """`shape` is that of the variances: (stems, frames, bins)."""
    step, components = _HEADER.unpack_from(data)
    words = np.frombuffer(data[_HEADER.size + len(shape) * _MIXTURE.size :], np.uint32)
    decoder = constriction.stream.queue.RangeDecoder(words)
    factors = []
    for index, (rows, factor_step) in enumerate(zip(shape, factor_steps(shape, step), strict=True)):
        lowest, distribution = _distribution(data[_HEADER.size + index * _MIXTURE.size :])
        levels = decoder.decode(distribution, rows * components) + lowest
        factors.append(np.exp(levels * factor_step).reshape(rows, components).astype(np.float32))
    q, h, w = factors
    return Ntf(q, w, h)


def _fit_mixture(levels: Ints) -> Floats:
    """The weight of the first state, both means and both deviations, by EM."""
    values, counts = np.unique(levels, return_counts=True)
    weights = np.full(2, 0.5)
    means = np.quantile(levels, [0.25, 0.75])
    deviations = np.full(2, levels.std() + _SMALLEST_DEVIATION)
    for _ in range(_EM_ITERATIONS):
        distances = (values[:, None] - means) / deviations
        shares = weights / deviations * np.exp(-(distances**2) / 2) + 1e-300
        shares *= (counts / shares.sum(axis=1))[:, None]
        totals = shares.sum(axis=0)
        weights, means = totals / len(levels), values @ shares / totals
        spread = (shares * (values[:, None] - means) ** 2).sum(axis=0) / totals
        deviations = np.maximum(np.sqrt(spread), _SMALLEST_DEVIATION)
    return np.concatenate([weights[:1], means, deviations])


def _distribution(mixture: bytes) -> tuple[int, constriction.stream.model.Categorical]:
    weight, *moments, lowest, highest = _MIXTURE.unpack_from(mixture)
    edges = np.arange(lowest - 0.5, highest + 1)
    below = ndtr((edges[:, None] - moments[:2]) / moments[2:]) @ [weight, 1 - weight]
    probabilities = np.maximum(np.diff(below), 1e-12)
    return lowest, constriction.stream.model.Categorical(probabilities, perfect=False)
