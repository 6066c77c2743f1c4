"""Choosing a stem's spans, taps and gains, by the bits that they save.

A slice is cut into equal *cells*. All that matters of a cell, in each region, is the Gram matrix
of the stem and its candidates, with the stem first. These add up, so every way of merging cells
two by two into spans can be priced without going back to the sound.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.modes.ntf.repeats.prediction import MAX_TAPS, TAP_GAIN_UNIT
from ciss.modes.ntf.repeats.prediction_syntax import MAX_TAP_GAIN

CELLS_PER_SLICE = 16
_SPAN_BITS = 7.0
_TAP_BITS = 14.0  # its lag, and gains that never move
_TAP_OCTAVES = (
    0.025  # of energy that a tap must save besides, as a decoder spends a transform on it
)
_GAIN_BITS = 2.0  # what a region's gain adds to that, where it is of use
# Of a candidate's energy. Two may be the same sound, and large gains that cancel each other would
# multiply the noise of a lossy copy.
_RIDGE = 3e-3
_DESCENTS = 2


class Spans(NamedTuple):
    """In order of time."""

    first_cells: Ints  # (spans,)
    candidates: Ints  # (spans, taps): that of each tap, or −1
    gains: Ints  # (spans, taps, regions)


def search_taps(gram: Floats, bits_per_octave: Floats) -> Spans:
    """`gram` is (cells, regions, 1 + candidates, 1 + candidates), for whole slices.

    The stem's own energy includes the coding error's. `bits_per_octave` (cells, regions) is what
    halving that energy saves.
    """
    gram = gram * (1 + _RIDGE * np.eye(gram.shape[-1])) + 1e-9 * np.eye(gram.shape[-1])
    # Scaled by the least that it can leave, each cell counts in a sum as it does in bits.
    least: Floats = gram
    for candidate in range(1, gram.shape[-1]):
        least = _without(least, np.full(len(gram), candidate))
    gram *= (bits_per_octave / np.maximum(least[..., 0, 0], 1e-12))[..., None, None]
    gram += 1e-9 * np.eye(gram.shape[-1])

    levels = [(gram, bits_per_octave)]
    while len(levels[-1][0]) * CELLS_PER_SLICE > len(gram):
        grams, weights = levels[-1]
        levels.append((grams[::2] + grams[1::2], weights[::2] + weights[1::2]))
    grams, weights = map(np.concatenate, zip(*levels, strict=True))
    candidates, bits = _choose_taps(grams, weights)
    nodes, first_cells = _cheapest_cover(bits, len(gram))
    gains = _quantise_gains(grams[nodes], weights[nodes], candidates[nodes])
    return Spans(first_cells, np.where(gains.any(axis=2), candidates[nodes], -1), gains)


def _without(grams: Floats, rows: Ints) -> Floats:
    """What is left of all signals once one, in each of `grams`, has been regressed out."""
    nodes = np.arange(len(grams))
    pivot = grams[nodes, :, rows]
    scaled = pivot / np.maximum(pivot[nodes, :, rows], 1e-12)[..., None]
    left: Floats = grams - pivot[..., :, None] * scaled[..., None, :]
    left[nodes, :, rows] = left[nodes, :, :, rows] = 0  # or rounding would leave a little of it
    return left


def _choose_taps(grams: Floats, weights: Floats) -> tuple[Ints, Floats]:
    """For each span that could be: its taps' candidates, the best first, and its cost in bits."""
    nodes = np.arange(len(grams))
    bits = _SPAN_BITS * weights.any(axis=1) + _bits(grams[..., 0, 0], weights).sum(axis=1)
    chosen = np.full((len(grams), MAX_TAPS), -1)
    price = _TAP_BITS + _TAP_OCTAVES * weights.sum(axis=1)
    growing = np.ones(len(grams), bool)
    for tap in range(MAX_TAPS):
        energy = np.diagonal(grams, axis1=2, axis2=3)
        share = grams[..., 0, 1:] ** 2 / np.maximum(energy[..., :1] * energy[..., 1:], 1e-24)
        saved = -weights[..., None] * np.log2(1 - np.minimum(share, 1 - 1e-6))
        saved = np.maximum(saved - _GAIN_BITS, 0).sum(axis=1) - price[:, None]
        best = saved.argmax(axis=1)
        growing &= saved[nodes, best] > 0
        chosen[growing, tap] = best[growing]
        bits -= saved[nodes, best] * growing
        if tap < MAX_TAPS - 1:
            grams = _without(grams, best + 1)
    return chosen, bits


def _bits(energy: Floats, weights: Floats) -> Floats:
    return np.asarray(weights * np.log2(np.maximum(energy, 1e-12) / (weights + 1e-12)))


def _cheapest_cover(bits: Floats, cells: int) -> tuple[Ints, Ints]:
    """The spans that cover the cells, as places in `bits`, which lists the shortest first."""
    cover, best = np.arange(cells), bits[:cells]
    offset, length = cells, 2
    while length <= CELLS_PER_SLICE:
        nodes = offset + np.arange(cells // length)
        apart = best[::2] + best[1::2]
        best = np.minimum(bits[nodes], apart)
        cover = np.where(np.repeat(bits[nodes] <= apart, length), np.repeat(nodes, length), cover)
        offset, length = offset + len(nodes), 2 * length
    (first_cells,) = np.nonzero(np.diff(cover, prepend=-1))
    return cover[first_cells], first_cells


def _quantise_gains(grams: Floats, weights: Floats, candidates: Ints) -> Ints:
    """From the lowest region up, each gain takes its best value or that of the region below."""
    spans, used = np.arange(len(grams))[:, None, None], candidates >= 0
    rows = np.column_stack([np.zeros(len(grams), np.int64), candidates + 1])
    mask = np.column_stack([np.ones(len(grams)), used / TAP_GAIN_UNIT])
    picked = grams[spans, :, rows[:, :, None], rows[:, None, :]].transpose(3, 0, 1, 2)
    picked = picked * mask[:, :, None] * mask[:, None, :] + 1e-12 * np.eye(MAX_TAPS + 1)
    ideal = np.linalg.solve(picked[..., 1:, 1:], picked[..., 1:, :1])[..., 0]
    gains = np.zeros(ideal.shape)
    below = np.zeros(used.shape)
    for region, gram in enumerate(picked):
        starts = np.array([below, np.rint(ideal[region].clip(-MAX_TAP_GAIN, MAX_TAP_GAIN))])
        trials, bits = _descend(starts, below, gram, weights[:, region])
        below = gains[region] = np.where((bits[0] <= bits[1])[:, None], trials[0], trials[1])
    return gains.transpose(1, 2, 0).astype(np.int64)


def _descend(gains: Floats, below: Floats, gram: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Improve `gains` (starts, spans, taps) one tap at a time. Gives them, and their bits."""
    slope = gram[:, 0, 1:] - np.einsum("sab,nsb->nsa", gram[:, 1:, 1:], gains)
    energy = gram[:, 0, 0] - np.vecdot(gram[:, 0, 1:] + slope, gains)
    for tap in [*range(MAX_TAPS)] * _DESCENTS:
        now, curvature = gains[..., tap], gram[:, tap + 1, tap + 1]
        best = np.rint(now + slope[..., tap] / curvature).clip(-MAX_TAP_GAIN, MAX_TAP_GAIN)
        moves = np.array([below[:, tap] - now, best - now])
        energies = energy + moves * (moves * curvature - 2 * slope[..., tap])
        bits = _bits(energies, weights)
        stays = bits[0] <= bits[1] + _move_bits(best - below[:, tap])
        move, energy = (np.where(stays, pair[0], pair[1]) for pair in (moves, energies))
        gains[..., tap] += move
        slope -= move[..., None] * gram[:, tap + 1, 1:]
    return gains, _bits(energy, weights) + _move_bits(gains - below).sum(axis=2)


def _move_bits(differences: Floats) -> Floats:
    """Beyond those of a gain that rests."""
    return np.asarray((differences != 0) + 1.5 * np.log2(1 + np.abs(differences)))
