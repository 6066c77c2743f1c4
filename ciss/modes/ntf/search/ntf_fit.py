"""Fitting one source's quantised NTF, for the fewest bits of model and residual together.

Each track in turn is moved to where it costs least given all the others: at first freely, at last
on its grid of levels. So later tracks make up for the rounding of earlier ones, and no bits
describe what is never coded. This replaces the fixed steps of Ozerov et al. 2013 (equations 31-33).
"""

from dataclasses import replace

import numpy as np

from ciss.arrays import Floats
from ciss.modes.ntf.levels import ACTIVATION, OFFSET, SPECTRUM, guide_of
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.level_search import search_levels
from ciss.modes.ntf.search.moments import (
    Component,
    Costs,
    Evidence,
    band_moments,
    column_moments,
    frame_moments,
    swap_component,
)
from ciss.modes.ntf.search.ntf_seeding import seed_components
from ciss.modes.ntf.segment_model import (
    LEVELS_PER_OCTAVE,
    Resolution,
    SourceModel,
    level_values,
    spectrum_values,
)
from ciss.modes.ntf.tiling import Tiling

_LEAST_BITS = 40  # that a component costs, with flat tracks
_COMPONENTS_PER_ROOT_BIT = 0.03
_LONGEST_FREE_MOVE = 4.0
_TINY = 1e-30


def fit_source(
    source: SourceModel, evidence: Evidence, tiling: Tiling, resolution: Resolution, effort: Effort
) -> SourceModel:
    """Give `source`, which has its floor and angles, spectra and activations."""
    bits_at_stake = float(np.sum(np.log2(evidence.power / evidence.floor) @ evidence.weight)) / 2
    if not bits_at_stake > _LEAST_BITS:
        return source
    count = int(np.clip(_COMPONENTS_PER_ROOT_BIT * np.sqrt(bits_at_stake), 1, effort.components))
    fit = _Fit(
        source,
        evidence,
        tiling,
        resolution,
        *seed_components(evidence, tiling, count, effort.iterations),
    )
    for _ in range(effort.free_sweeps):
        fit.free_sweep()
    for sweep in range(effort.quantised_sweeps):
        fit.quantised_sweep(first=sweep == 0)
    return fit.source


class _Fit:
    """Coordinate descent, which keeps the variance of every tile up to date."""

    def __init__(
        self,
        source: SourceModel,
        evidence: Evidence,
        tiling: Tiling,
        resolution: Resolution,
        spectra: Floats,
        activations: Floats,
    ) -> None:
        self.source = replace(
            source,
            spectra=np.zeros(spectra.shape, np.int64),
            activations=np.zeros(activations.shape, np.int64),
        )
        self._evidence, self._tiling, self._resolution = evidence, tiling, resolution
        self._band_widths = np.diff(tiling.band_edges)
        self._spectra, self._activations = spectra, activations
        self._parts: list[Component] = []
        self._variance = np.empty_like(evidence.power)

    def free_sweep(self) -> None:
        self._restart(normalise=True)
        for k in range(len(self._spectra)):
            scale = Costs.of(self._spectrum_moments(k)).best_scale(_LONGEST_FREE_MOVE)
            self._set_spectrum(k, self._spectra[k] * scale)
            scale = self._activation_costs(k).best_scale(_LONGEST_FREE_MOVE)
            self._set_activation(k, self._activations[k] * scale)

    def quantised_sweep(self, *, first: bool) -> None:
        """Drops the components that do not pay for their own bits."""
        self._restart(normalise=first)
        kept = np.ones(len(self._spectra), bool)
        for k in range(len(self._spectra)):
            bits = _LEAST_BITS + self._quantise_spectrum(k, first)
            step, costs = self._resolution.activation_step, self._activation_costs(k)
            guide = guide_of(self.source, ACTIVATION, k)
            levels, more = search_levels(
                np.log2(self._activations[k]), costs, step, ACTIVATION, guide
            )
            self.source.activations[k] = levels
            kept[k] = first or costs.bits_without() > bits + more
            self._set_activation(k, level_values(levels, step) * kept[k])
        self._spectra, self._activations = self._spectra[kept], self._activations[kept]
        spectra, activations = self.source.spectra[kept], self.source.activations[kept]
        self.source = replace(self.source, spectra=spectra, activations=activations)

    def _quantise_spectrum(self, k: int, first: bool) -> float:
        step, levels = self._resolution.spectrum_step, self.source.spectra[k]
        moments, octaves = self._spectrum_moments(k), np.log2(self._spectra[k])
        # Once the other axes are offsets from the first, they move with it.
        costs = Costs.of(moments[:, 0] if first else moments.sum(axis=1))
        guide = guide_of(self.source, SPECTRUM, k)
        levels[0], bits = search_levels(octaves[0], costs, step, SPECTRUM, guide)
        guide = guide_of(self.source, OFFSET, k)
        for axis in range(1, len(levels)):
            offsets = octaves[axis] - levels[0] * step / LEVELS_PER_OCTAVE
            levels[axis], more = search_levels(
                offsets, Costs.of(moments[:, axis]), step, OFFSET, guide
            )
            bits += more
        self._set_spectrum(k, spectrum_values(levels, step))
        return bits

    def _restart(self, *, normalise: bool) -> None:
        """Build the variance from the floor again, as rounding errors pile up."""
        if normalise:
            peaks = self._spectra[:, 0].max(axis=1, keepdims=True)
            self._spectra /= peaks[:, None]
            self._activations *= peaks
        self._variance[:] = self._evidence.floor
        columns = self._tiling.column_means(self._spectra).astype(np.float32)
        nothing = np.zeros(self._tiling.frame_count, np.float32)
        self._parts = [Component(each, nothing) for each in columns]
        for k, activation in enumerate(self._activations):
            self._set_activation(k, activation)

    def _set_spectrum(self, k: int, spectrum: Floats) -> None:
        self._spectra[k] = spectrum
        columns = self._tiling.column_means(spectrum).astype(np.float32)
        self._swap(k, Component(columns, self._parts[k].activation))

    def _set_activation(self, k: int, activation: Floats) -> None:
        self._activations[k] = activation
        self._swap(k, Component(self._parts[k].columns, activation.astype(np.float32)))

    def _swap(self, k: int, part: Component) -> None:
        swap_component(
            self._parts[k], part, self._tiling.frames, self._evidence.floor, self._variance
        )
        self._parts[k] = part

    def _activation_costs(self, k: int) -> Costs:
        moments = np.full((4, self._tiling.frame_count), _TINY)
        frame_moments(self._parts[k], self._tiling.frames, self._evidence, self._variance, moments)
        return Costs.of(moments)

    def _spectrum_moments(self, k: int) -> Floats:
        """(4, axes, bands)."""
        sums = np.zeros((4, *self._parts[k].columns.shape), np.float32)
        column_moments(self._parts[k], self._tiling.frames, self._evidence, self._variance, sums)
        moments = np.full((4, *self._spectra[k].shape), _TINY)
        band_moments(sums, self._spectra[k] * self._band_widths, self._tiling.column_bands, moments)
        return moments
