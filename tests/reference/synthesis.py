"""The real-valued sections: the transform, and from residuals and mix to the stems."""

from itertools import accumulate, pairwise

import numpy as np

from reference.container import require
from reference.exact import frames, mixing, pow2, raised, rotation
from reference.payload import REGIONS
from reference.residuals import Residuals


def dct4(x):
    """Along the first axis. The defining sum is the real part of a DFT, at its odd bins."""
    block = len(x)
    spread = np.zeros((8 * block, *x.shape[1:]))
    spread[1 : 2 * block : 2] = x
    return np.sqrt(2 / block) * np.fft.rfft(spread, axis=0)[1 : 2 * block : 2].real


def fold(x, edges, reaches, sign):
    for edge, reach in zip(edges, reaches, strict=True):
        i = np.arange(reach)
        theta = sign * np.pi / 4 * (1 - (i[:, None] + 0.5) / reach)
        after, before = x[edge + i], x[edge - 1 - i]
        x[edge + i] = np.cos(theta) * after + np.sin(theta) * before
        x[edge - 1 - i] = np.cos(theta) * before - np.sin(theta) * after


def noise_hash(n, s):
    h = (n + s * 0x9E3779B9) * 0x85EBCA6B % 2**32
    h = (h ^ h >> 15) * 0xC2B2AE35 % 2**32
    h = (h ^ h >> 13) * 0x85EBCA6B % 2**32
    return h - 2**32 if h >= 2**31 else h


def wiener_gain(matrix, variances, axes):
    """G(raised(variances)). An SVD keeps the accuracy that inverting A diag(u) Aᵀ would lose."""
    if max(variances[:axes]) == 0:
        return np.zeros((axes, len(matrix)))
    d = np.sqrt(raised(variances, axes))
    return (d[:, None] * np.linalg.pinv(matrix * d, rtol=0))[:axes]


def synthesise_tile(tile, matrix, noise, first, x, y):
    """z by axis and bin, from x and y by bin. `first` is the frame's start on the timeline."""
    axes = len(y)
    y = y.copy()
    for s in range(axes if noise else 0):
        if s in tile.uncertain:
            variance = max(tile.lambdas[s], 0)
            deviation = np.sqrt(variance) / (1 + variance)
        else:
            deviation = np.sqrt(tile.variances[s]) / tile.steps[s]
        h = np.array([noise_hash(first + i, s) for i in tile.bins])
        y[s] = np.where(y[s] == 0, noise / 16 * deviation * np.sqrt(3) * h / 2**31, y[s])
    if tile.members:
        y[tile.members] = np.array(tile.basis).T @ y[tile.members]

    z = np.array(tile.steps)[:, None] * y
    z[tile.uncertain] += (wiener_gain(matrix, tile.variances, axes) @ x)[tile.uncertain]
    u = list(tile.variances)
    for s in tile.uncertain:
        u[s] = 2.0**-12 * tile.steps[s] ** 2
    return z + wiener_gain(matrix, u, axes) @ (x - matrix[:, :axes] @ z)


def to_channels(payload, place):
    """The matrix from all the stems' axes to all their channels, in a region."""
    axes = sum(stem.channels for stem in payload.sources[:-1])
    matrix, first = np.zeros((axes, axes)), 0
    for stem in payload.sources[:-1]:
        own = slice(first, first + stem.channels)
        matrix[own, own] = np.array(rotation(stem, place)).T
        first = own.stop
    return matrix


def decode_segment(header, number, payload, mix, digests):
    """All the stems' channels. Both they and `mix` reach 512 samples beyond the segment."""
    start, _ = header.bounds(number)
    edges = list(accumulate(payload.blocks, initial=512))
    reaches = [
        0 if number == 0 else 512,
        *(min(pair) // 2 for pair in pairwise(payload.blocks)),
        0 if number == header.segments - 1 else 512,
    ]
    matrices = [np.array(mixing(payload, place)) for place in range(REGIONS)]
    backs = [to_channels(payload, place) for place in range(REGIONS)]
    residuals = Residuals(payload)

    mix = mix.copy()
    fold(mix, edges, reaches, +1)
    output = np.zeros((len(mix), len(backs[0])))
    for frame, tiles in enumerate(frames(payload, header.rate)):
        samples = slice(edges[frame], edges[frame + 1])
        first = start + samples.start - 512
        x = dct4(mix[samples]).T / pow2(payload.ride[frame] / 4096)
        y = residuals.read_frame(tiles)
        digests.add_frame(tiles, y)
        spectrum = np.zeros_like(y)
        for tile in tiles:
            matrix, bins = matrices[tile.region], slice(tile.bins.start, tile.bins.stop)
            z = synthesise_tile(tile, matrix, payload.noise, first, x[:, bins], y[:, bins])
            spectrum[:, bins] = backs[tile.region] @ z
        output[samples] = dct4(spectrum.T)
    residuals.finish()
    fold(output, edges, reaches, -1)
    require(np.all(abs(output) <= 2.0**100), "output too large")
    return output
