"""One sweep of coordinate descent over a source's components, compiled whole to free the GIL.

Each component in turn is taken out of the variance, has its spectrum and then its activation moved
to where they cost least beside the others, and is put back.
"""

from typing import NamedTuple

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import fast
from ciss.modes.ntf.levels import ACTIVATION, OFFSET, SPECTRUM
from ciss.modes.ntf.search.level_search import search_levels
from ciss.modes.ntf.search.moments import (
    MOMENTS,
    Evidence,
    add_component,
    band_moments,
    best_scale,
    bits_without,
    column_moments,
    frame_moments,
    turn_to_costs,
)
from ciss.modes.ntf.tiling import Frames, write_column_means

# What a sweep does with a track: scale it freely, put it on its levels, or choose those anew.
FREE, QUANTISE, REQUANTISE = range(3)
LEAST_COMPONENT_BITS = 40  # what a component costs with flat tracks
_LONGEST_FREE_MOVE = 4.0
# As plain constants, each kind would have the search compiled again for it.
_ACTIVATION, _SPECTRUM, _OFFSET = np.array([ACTIVATION, SPECTRUM, OFFSET], np.int64)


class Components(NamedTuple):
    """A source's model while it is fitted, in units of its floor."""

    spectra: Floats  # (components, axes, bands)
    columns: Floats  # (components, axes, columns), float32: the spectra as tiles see them
    activations: Floats  # (components, frames)
    spectrum_levels: Ints  # as `spectra`; every axis but the first is an offset from it
    activation_levels: Ints
    kept: Bools  # (components,): false once a component has not paid for its own bits
    variance: Floats  # (axes, tiles): the sum of those that are kept


class Grid(NamedTuple):
    """Where the entries of tracks lie, and which values they may take."""

    frames: Frames
    band_edges: Ints
    column_bands: Ints
    spectrum_octaves: float  # from one level to the next
    activation_octaves: float
    prices: Ints  # of `level_prices`


@fast
def sweep(model: Components, evidence: Evidence, grid: Grid, task: int) -> None:
    """Improve `model` in place. `task` is FREE, QUANTISE or REQUANTISE."""
    count, axes, bands = model.spectra.shape
    frames, prices = grid.frames, grid.prices
    by_frame = np.empty((MOMENTS, model.activations.shape[1]))
    means = np.empty((axes, model.columns.shape[2]))
    # A track's contexts follow the same track of the last component that is kept.
    spectrum_guide = np.zeros(bands, np.int64)
    activation_guide = np.zeros(by_frame.shape[1], np.int64)
    for k in range(count):
        if not model.kept[k]:
            continue
        spectrum, columns, activation = model.spectra[k], model.columns[k], model.activations[k]
        levels, bits = model.spectrum_levels[k], float(LEAST_COMPONENT_BITS)
        add_component(columns, activation, -1.0, frames, model.variance)

        by_column = np.zeros((axes, MOMENTS, columns.shape[1]), np.float32)
        column_moments(columns, activation, frames, evidence, model.variance, by_column)
        for axis in range(axes):
            # Once the other axes are offsets from the first, they move with it.
            costs, track = np.zeros((MOMENTS, bands)), spectrum[axis]
            for each in range(axis, axes if axis == 0 and task == REQUANTISE else axis + 1):
                band_moments(
                    by_column[each], spectrum[each], grid.band_edges, grid.column_bands, costs
                )
            turn_to_costs(costs)
            if task == FREE:
                for band in range(bands):
                    track[band] *= best_scale(costs, band, _LONGEST_FREE_MOVE)
                continue
            kind, guide = (_OFFSET, levels[0]) if axis else (_SPECTRUM, spectrum_guide)
            for band in range(bands if axis else 0):
                track[band] /= spectrum[0, band]
            octaves = grid.spectrum_octaves
            bits += search_levels(track, costs, octaves, kind, guide, prices, levels[axis])
            for band in range(bands if axis else 0):
                track[band] *= spectrum[0, band]
        write_column_means(spectrum, grid.band_edges, grid.column_bands, means)
        for axis in range(axes):
            for column in range(columns.shape[1]):
                columns[axis, column] = means[axis, column]

        frame_moments(columns, activation, frames, evidence, model.variance, by_frame)
        turn_to_costs(by_frame)
        if task == FREE:
            for frame in range(len(activation)):
                activation[frame] *= best_scale(by_frame, frame, _LONGEST_FREE_MOVE)
        else:
            octaves, chosen = grid.activation_octaves, model.activation_levels[k]
            bits += search_levels(
                activation, by_frame, octaves, _ACTIVATION, activation_guide, prices, chosen
            )
            if task == REQUANTISE and not bits_without(by_frame) > bits:
                model.kept[k] = False
                continue
            spectrum_guide, activation_guide = levels[0], chosen
        add_component(columns, activation, 1.0, frames, model.variance)
