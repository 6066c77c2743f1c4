"""Fitting one source's quantised NTF, for the fewest bits of model and residual together.

Each track in turn is moved to where it costs least given all the others: at first freely, at last
on its grid of levels. So later tracks make up for the rounding of earlier ones, and no bits
describe what is never coded. This replaces the fixed steps of Ozerov et al. 2013 (equations 31-33).
"""

from dataclasses import replace

import numpy as np

from ciss.arrays import Floats
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.level_search import level_prices
from ciss.modes.ntf.search.moments import Evidence, add_component
from ciss.modes.ntf.search.ntf_seeding import seed_components
from ciss.modes.ntf.search.ntf_sweep import (
    FREE,
    LEAST_COMPONENT_BITS,
    QUANTISE,
    REQUANTISE,
    Components,
    Grid,
    sweep,
)
from ciss.modes.ntf.segment_model import LEVELS_PER_OCTAVE, Resolution, SourceModel
from ciss.modes.ntf.tiling import Tiling

# What a bit of the model counts for. The residual's contexts mend part of any misfit for nothing,
# so a better fit saves fewer bits than the Itakura-Saito cost promises.
_MODEL_BIT_WEIGHT = 1.25


def fit_source(
    source: SourceModel, evidence: Evidence, tiling: Tiling, resolution: Resolution, effort: Effort
) -> SourceModel:
    """Give `source`, which has its floor and angles, the levels of its spectra and activations."""
    bits_at_stake = float(np.sum(np.log2(evidence.power / evidence.floor) @ evidence.weight)) / 2
    if not bits_at_stake > LEAST_COMPONENT_BITS:
        return source
    count = int(
        np.clip(np.sqrt(bits_at_stake) / effort.root_bits_per_component, 1, effort.components)
    )
    model = _start(*seed_components(evidence, tiling, count, effort.iterations), tiling)
    grid = Grid(
        tiling.frames,
        tiling.band_edges,
        tiling.column_bands,
        resolution.spectrum_step / LEVELS_PER_OCTAVE,
        resolution.activation_step / LEVELS_PER_OCTAVE,
        level_prices(_MODEL_BIT_WEIGHT),
    )
    for task in (
        [FREE] * effort.free_sweeps + [QUANTISE] + [REQUANTISE] * (effort.quantised_sweeps - 1)
    ):
        sweep(model, evidence, grid, task)
    return replace(
        source,
        spectra=model.spectrum_levels[model.kept],
        activations=model.activation_levels[model.kept],
    )


def _start(spectra: Floats, activations: Floats, tiling: Tiling) -> Components:
    """Each spectrum is brought to a peak of 1, which the bounds on its levels allow for."""
    peaks = spectra[:, 0].max(axis=1, keepdims=True)
    spectra, activations = spectra / peaks[:, None], activations * peaks
    columns = tiling.column_means(spectra).astype(np.float32)
    variance = np.zeros((spectra.shape[1], len(tiling.tile_column)))
    for component in zip(columns, activations, strict=True):
        add_component(*component, 1.0, tiling.frames, variance)
    return Components(
        spectra,
        columns,
        activations,
        spectrum_levels=np.zeros(spectra.shape, np.int64),
        activation_levels=np.zeros(activations.shape, np.int64),
        kept=np.ones(len(spectra), bool),
        variance=variance,
    )
