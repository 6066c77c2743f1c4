"""A source's variance as excitation × filter, each a chain of non-negative matrices.

Ozerov et al. 2012, equations 13 and 30, transposed so that frames come first.
"""

from dataclasses import dataclass
from functools import reduce
from operator import matmul, mul
from typing import Any

import numpy as np
import scipy.linalg

from ciss.arrays import Bools, Floats
from ciss.separate import patterns, states
from ciss.separate.grid import FLOOR, Grid
from ciss.separate.spec import LayerSpec, SourceSpec

_TINY = 1e-30
_SMALLEST_ENTRY = 1e-10  # products of smaller ones go subnormal, which is slow


@dataclass
class Layer:
    """The excitation or the filter. An entry that is zero stays zero."""

    spec: LayerSpec
    parts: dict[str, Any]  # those of spec.PARTS that it has, in order; envelopes are sparse
    transitions: Floats | None = None  # set once states have been chosen

    def product(self) -> Floats:
        """(frames, bins)."""
        return np.asarray(self._chain("envelopes", "activations") @ self.spectra())

    def spectra(self) -> Floats:
        """(components, bins)."""
        return np.asarray(self._chain("weights", "patterns"))

    def free_parts(self) -> list[str]:
        return [name for name in self.parts if name in self.spec.free]

    def multiply(self, name: str, rise: Floats, fall: Floats) -> None:
        """Equation 30, where the cost's slope along `product()` is `fall - rise`."""
        ratio = (self._slope(name, rise) + _TINY) / (self._slope(name, fall) + _TINY)
        values = self.parts[name].data if name == "envelopes" else self.parts[name]
        np.maximum(values * ratio, _SMALLEST_ENTRY, out=values, where=values > 0)

    def choose_states(self, power: Floats, active: Bools) -> None:
        """Leave one component on in each frame."""
        kind = str(self.spec.states)
        scaled, spectra = kind.startswith("scaled"), self.spectra()
        count = len(spectra)
        if self.transitions is None:
            # A rough fit's spectra have holes, which would drive every frame into one state.
            path = np.argmax(self.parts["activations"] * spectra.sum(axis=1), axis=1)
            gains = power.sum(axis=1, keepdims=True) / spectra.sum(axis=1)
        else:
            costs, gains = states.state_costs(power, spectra, scaled=scaled)
            path = states.best_path(costs * active[:, None], self.transitions)
        chosen = np.eye(count)[path] * (np.maximum(gains, _SMALLEST_ENTRY) if scaled else 1)
        self.parts["activations"] = chosen.astype(np.float32)
        self.transitions = states.count_transitions(path, count, markov=kind.endswith("hmm"))

    def _chain(self, *names: str) -> Any:
        return reduce(matmul, [self.parts[name] for name in names if name in self.parts])

    def _slope(self, name: str, slope: Floats) -> Floats:
        """Carry a slope along `product()` back to one part."""
        parts = self.parts
        if name in ("weights", "patterns"):
            slope = self._chain("envelopes", "activations").T @ slope
            if name == "patterns":
                return np.asarray(parts["weights"].T @ slope)
            return np.asarray(slope @ parts["patterns"].T) if "patterns" in parts else slope
        slope = slope @ self.spectra().T
        if name == "envelopes":
            entries = parts["envelopes"].tocoo()
            components = zip(slope.T, parts["activations"].T, strict=True)
            return np.asarray(sum(s[entries.row] * a[entries.col] for s, a in components))
        return np.asarray(parts["envelopes"].T @ slope) if "envelopes" in parts else slope


@dataclass
class SpectralModel:
    """The layers of one source, and the frames in which it may sound."""

    layers: list[Layer]
    active: Bools  # (frames,)

    def variance(self) -> Floats:
        """(frames, bins)."""
        variance: Floats = reduce(mul, [layer.product() for layer in self.layers])
        variance += FLOOR
        variance[~self.active] = 0
        return variance

    def fit(self, power: Floats, *, rough: bool = False) -> None:
        """The M-step: move each free part once towards `power`, by Itakura-Saito divergence.

        A `rough` fit ignores states and takes the Kullback-Leibler divergence, which overlooks the
        holes in a first estimate (Ozerov and Févotte 2010, footnote 3).
        """
        for layer in self.layers:
            others = [other.product() for other in self.layers if other is not layer]
            gain = others[0] if others else None
            for name in layer.free_parts():
                if name == "activations" and layer.spec.states and not rough:
                    own = power if gain is None else power / (gain + FLOOR)
                    layer.choose_states(own, self.active)
                else:
                    layer.multiply(name, *self._slopes(layer, gain, power, rough))

    def _slopes(
        self, layer: Layer, gain: Floats | None, power: Floats, rough: bool
    ) -> tuple[Floats, Floats]:
        inverse = layer.product()
        if gain is not None:
            inverse *= gain
        inverse += FLOOR
        np.reciprocal(inverse, out=inverse)
        rise = power * inverse
        fall = np.ones_like(rise) if rough else inverse
        if rough and layer.spec.states:
            fall /= power.mean(axis=0) + FLOOR  # or the loudest bins alone would pick the states
        fall[~self.active] = 0
        if gain is not None:
            fall *= gain
        rise *= fall
        return rise, fall


def random_model(
    source: SourceSpec, grid: Grid, frames: int, rng: np.random.Generator
) -> SpectralModel:
    """The structure that `source` asks for, with its free parts drawn near one."""
    centres_s = np.arange(frames) * grid.hop_s
    active = np.ones(frames, bool)
    for start_s, stop_s in source.silent_s:
        active &= (centres_s < start_s) | (centres_s > stop_s)
    return SpectralModel([_random_layer(spec, grid, frames, rng) for spec in source.layers], active)


def _random_layer(spec: LayerSpec, grid: Grid, frames: int, rng: np.random.Generator) -> Layer:
    def draw(name: str, support: Floats) -> Floats:
        spread = 0.5 if name in spec.free else 0.0
        return (support * rng.uniform(1 - spread, 1 + spread, support.shape)).astype(np.float32)

    narrowband, support = _spectral_structure(spec, grid.frequencies_hz)
    parts = {}
    if spec.decay_ms is not None:
        parts["envelopes"] = patterns.decaying_envelopes(frames, spec.decay_ms / 1000 / grid.hop_s)
    parts["activations"] = draw("activations", np.full((frames, len(support)), 1 / len(support)))
    parts["weights"] = draw("weights", support)
    if narrowband is not None:
        parts["patterns"] = narrowband.astype(np.float32)
    return Layer(spec, parts)


def _spectral_structure(spec: LayerSpec, frequencies_hz: Floats) -> tuple[Floats | None, Floats]:
    """The narrowband patterns, if any, and which of them each component may use."""
    if spec.spectra == "free":
        return None, np.ones((spec.components, len(frequencies_hz)))
    smooth = patterns.smooth_patterns(frequencies_hz)
    noisy = np.ones((spec.components, len(smooth)))
    if spec.spectra == "smooth":
        return smooth, noisy
    combs = patterns.harmonic_patterns(frequencies_hz, spec.pitch_hz)
    pitched = np.eye(len(combs)).repeat(combs.shape[1], axis=1)
    return np.vstack([*combs, smooth]), scipy.linalg.block_diag(pitched, noisy)
