"""Separation guided by examples: generic spectral models with mixed group sparsity.

Duong, Duong, Nguyen and Nguyen 2019, algorithm 1, without the smoothing of equation 7. The paper
starts from the microphones' geometry, which we do not know. We start from the examples: they share
out the mix's spectrogram, and clustering by direction refines the shares. They also tell which
source is a steady background. That one takes the mix's noise floor, and adapts its colour.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from ciss.arrays import Complexes, Floats, Ints
from ciss.model.ntf import Ntf, fit_ntf, random_ntf
from ciss.model.wiener import infer
from ciss.separate.clustering import cluster, covariances_of
from ciss.separate.grid import FLOOR, Grid, mean_power, unit_power
from ciss.separate.spatial import full_rank_step

ITERATIONS = 10
COMPONENTS = 16  # for each example
_WINDOW_MS = 128.0
_NTF_ITERATIONS = 20
_UPDATES = 3  # of the activations, in each iteration
_SPARSITY = 5e-4  # λ for each point of the spectrogram; the paper's 10 comes to 6e-5
_BLOCK_SHARE = 0.2  # gamma of equation 25
_EPSILON = 1e-6
_NOISE = 1e-4  # of the mix's mean power in each bin
_HISS = 0.1  # likewise of an example
_QUIET_QUANTILE = 0.3
_DIFFUSE = 1e-3
_SMALLEST_ENTRY = 1e-12


@dataclass(frozen=True)
class Dictionary:
    """What the examples of one source teach."""

    spectra: Floats  # (components, bins): equation 18
    blocks: Ints  # (components,): the example that each comes from
    steadiness: float  # the power of their quiet moments, over their mean power


@dataclass
class GenericModel:
    """One source's variance: equation 21, above a floor."""

    spectra: Floats
    blocks: Ints
    activations: Floats  # (frames, components)
    floor: Floats  # (bins,)

    def variance(self) -> Floats:
        return self.activations @ self.spectra + self.floor

    def multiply(self, rise: Floats, fall: Floats, sparsity: float) -> None:
        """Equation 31, where the divergence's slope along `variance()` is `fall - rise`."""
        use = self.activations.sum(axis=0)
        slope = _BLOCK_SHARE / (_EPSILON + np.bincount(self.blocks, use)[self.blocks])
        slope += (1 - _BLOCK_SHARE) / (_EPSILON + use)
        ratio = rise @ self.spectra.T / (fall @ self.spectra.T + sparsity * slope)
        self.activations *= np.sqrt(ratio)
        np.maximum(self.activations, _SMALLEST_ENTRY, out=self.activations)


def separate_with_examples(
    mix: Floats,
    examples: Sequence[Sequence[Floats]],
    *,
    rate_hz: int,
    jointly: bool = False,
    iterations: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> Floats:
    """Images (sources, channels, samples) of `mix`, given each source's examples.

    All sound is (channels, samples). A source with no examples learns from the mix's quiet frames.
    """
    iterations = ITERATIONS if iterations is None else iterations
    grid, rng = Grid.with_window(rate_hz, _WINDOW_MS), np.random.default_rng(0)
    scaled, level = unit_power(mix)
    spectra = grid.analyse(scaled)
    dictionaries = []
    for own in examples:
        heard = [mean_power(grid.analyse(unit_power(example)[0])) for example in own]
        dictionaries.append(learn(heard or [_quiet_frames(mean_power(spectra))], rng))
    models, spatial = _start(spectra, dictionaries)
    noise = _NOISE * mean_power(spectra).mean(axis=0) + FLOOR
    sources = range(len(models))

    posterior = infer(spectra, np.stack([m.variance() for m in models]), spatial, noise)
    for done in range(1, iterations + 1):
        powers = np.stack([posterior.power(source, rank=len(mix)) for source in sources])
        fit_activations(models, powers, _SPARSITY * powers[0].size, jointly=jointly)
        spatial = np.stack([full_rank_step(posterior, source) for source in sources])
        posterior = infer(spectra, np.stack([m.variance() for m in models]), spatial, noise)
        if progress:
            progress(done / iterations)
    return np.stack([grid.synthesise(posterior.image(j), mix.shape[1]) for j in sources]) * level


def learn(examples: Sequence[Floats], rng: np.random.Generator) -> Dictionary:
    """Equation 17, on each example's (frames, bins) power in turn."""
    spectra, steadiness = [], []
    for example in examples:
        power = example + FLOOR
        # An example's own hiss and rumble must not be learnt, or it will claim those of the mix.
        hiss = _HISS * np.maximum.accumulate(power.mean(axis=0)[::-1])[::-1]
        target = (power + hiss)[None]
        start = random_ntf(target, COMPONENTS, rng)
        shapes = fit_ntf(target, start, iterations=_NTF_ITERATIONS, floor=hiss, free="wh").w.T
        shapes += _SMALLEST_ENTRY
        spectra.append(shapes / shapes.mean(axis=1, keepdims=True))
        steadiness.append(np.median(_quiet_power(power) / power.mean(axis=0)))
    blocks = np.arange(len(examples)).repeat(COMPONENTS)
    return Dictionary(np.concatenate(spectra), blocks, float(np.mean(steadiness)))


def fit_activations(
    models: list[GenericModel], powers: Floats, sparsity: float, *, jointly: bool
) -> None:
    """Fit each model to its own power (criterion 22), or their sum to the total (24)."""
    groups = [models] if jointly else [[model] for model in models]
    targets = powers.sum(axis=0, keepdims=True) if jointly else powers
    for group, power in zip(groups, targets, strict=True):
        for _ in range(_UPDATES):
            fall = 1 / np.sum([model.variance() for model in group], axis=0)
            rise = power * fall**2
            for model in group:
                model.multiply(rise, fall, sparsity)


def _start(mix: Complexes, dictionaries: list[Dictionary]) -> tuple[list[GenericModel], Complexes]:
    power = mean_power(mix) + FLOOR
    steady = np.array([d.steadiness for d in dictionaries], np.float32) ** 2 + _SMALLEST_ENTRY
    steady /= steady.sum()
    quiet = _quiet_power(power)
    shares = cluster(mix, _spectral_shares(power, dictionaries, steady, quiet))
    models = [
        _adapted(dictionary, share**2 * power + FLOOR, weight, weight * quiet + FLOOR)
        for dictionary, share, weight in zip(dictionaries, shares, steady, strict=True)
    ]
    diffuse = _DIFFUSE * np.eye(len(mix))[..., None]
    return models, len(mix) * covariances_of(mix, shares) + diffuse


def _spectral_shares(
    power: Floats, dictionaries: list[Dictionary], steady: Floats, quiet: Floats
) -> Floats:
    """(sources, frames, bins): the mix shared out by spectra alone, fitted as magnitudes."""
    sizes = [len(dictionary.spectra) for dictionary in dictionaries]
    spectra = np.sqrt(np.concatenate([dictionary.spectra for dictionary in dictionaries]))
    start, floor = _even_start(spectra, len(power)), np.sqrt(quiet)
    fit = fit_ntf(
        np.sqrt(power)[None], start, iterations=2 * _NTF_ITERATIONS, floor=floor, free="h"
    )
    owners = np.eye(len(sizes), dtype=np.float32).repeat(sizes, axis=1)
    parts = (Ntf(owners, fit.w, fit.h).variance() + steady[:, None, None] * floor) ** 2 + FLOOR
    return np.asarray(parts / parts.sum(axis=0))


def _adapted(dictionary: Dictionary, power: Floats, steady: float, floor: Floats) -> GenericModel:
    """A rough fit to `power`, in which the spectra take on its colour as far as `steady` is one."""
    fit = _even_start(dictionary.spectra, len(power))
    for _ in range(_NTF_ITERATIONS):
        # These weights make the divergence Kullback-Leibler's, which overlooks a share's holes.
        fit = fit_ntf(power[None], fit, iterations=1, weights=fit.variance(), free="h")
        colour = power.sum(axis=0) / (fit.h.sum(axis=0) @ dictionary.spectra)
        fit = Ntf(fit.q, (dictionary.spectra * colour**steady).T, fit.h + _SMALLEST_ENTRY)
    return GenericModel(fit.w.T, dictionary.blocks, fit.h, floor)


def _even_start(spectra: Floats, frames: int) -> Ntf:
    ones = np.ones((frames, len(spectra)), np.float32)
    return Ntf(ones[:1], spectra.T, ones / len(spectra))


def _quiet_power(power: Floats) -> Floats:
    """(bins,): the level to which the sound keeps coming back."""
    magnitude = scipy.ndimage.uniform_filter(np.sqrt(power), (5, 3))
    return np.asarray(np.quantile(magnitude, _QUIET_QUANTILE, axis=0) ** 2, np.float32)


def _quiet_frames(power: Floats) -> Floats:
    loudness = np.sqrt(power).sum(axis=1)
    return np.asarray(power[loudness <= np.quantile(loudness, _QUIET_QUANTILE)])
