"""Sources in the MDCT, mixed in the time domain: variational EM (Leglaive et al. 2017).

Each source's MDCT coefficients are Gaussian with NMF variances, and the room is an exact
convolution. Where we differ from the paper:

- The CTF Lasso gives the start, and the results for two window lengths are averaged.
- The mix is equalised to a flat spectrum, so that white noise suits every band and the conjugate
  gradients converge evenly.
- The noise is annealed. Equation 24 counts the mean field's own error as noise, and settles too
  high.
- The filters have a Gaussian prior about the given ones. Without it they drift from right ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from ciss.arrays import Floats
from ciss.model.conjugate_gradient import conjugate_gradient
from ciss.model.ntf import Ntf, fit_ntf, random_ntf
from ciss.separate.convolution import Room, atom_energies, refit_filters, unit_filters
from ciss.separate.ctf_lasso import separate_ctf_lasso
from ciss.separate.grid import FLOOR, Grid, mean_power, unit_power
from ciss.transform.mdct import imdct, mdct

ITERATIONS = 15

_START_UPDATES = 50
_START_FLOOR = 1e-2  # fills the holes that the Lasso leaves, which an Itakura-Saito fit would keep
_GRADIENT_STEPS = 10
_FIRST_NOISE = 5e-3
_LAST_NOISE = 5e-4
# The given filters count as much as hearing each source alone, at this share of the mix's power.
_TRUST = 0.1


@dataclass(frozen=True)
class Fit:
    """The parameters, and the mean-field posterior of the sources' MDCT (equation 12)."""

    spectra: tuple[Ntf, ...]  # one NMF a source, equation 4
    filters: Floats  # (sources, channels, taps)
    mean: Floats  # (sources, frames, bins): m
    spread: Floats  # (sources, frames, bins): the variances

    def variance(self) -> Floats:
        """(sources, frames, bins): v."""
        return np.concatenate([nmf.variance() for nmf in self.spectra]) + FLOOR


def separate_variational(
    mix: Floats,
    filters: Floats,
    *,
    rate_hz: int,
    iterations: int | None = None,
    progress: Callable[[float], None] | None = None,
    windows_ms: tuple[float, ...] = (64.0, 128.0),
    components: int = 20,
    oracle: Floats | None = None,
) -> Floats:
    """The dry (sources, samples) in `mix` (channels, samples), given (sources, channels, taps).

    For experiments, the first NMFs can be learnt from the true dry sources, `oracle`.
    """
    iterations = ITERATIONS if iterations is None else iterations
    length = mix.shape[1]
    filters, gains = unit_filters(filters, length)
    mix, level = unit_power(mix)
    flattening = _flattening(mix, rate_hz)
    mix = _equalise(mix, flattening)
    guess = separate_ctf_lasso(mix, filters, rate_hz=rate_hz)
    teacher = guess if oracle is None else _equalise(oracle * gains / level, flattening)

    dry = np.zeros_like(guess)
    for index, window_ms in enumerate(windows_ms):
        hop = Grid.with_window(rate_hz, window_ms).hop
        fit = start_fit(teacher, guess, filters, hop, components)
        for done, noise in enumerate(np.geomspace(_FIRST_NOISE, _LAST_NOISE, iterations), 1):
            fit = improve(fit, mix, filters, float(noise))
            if progress:
                progress((index + done / iterations) / len(windows_ms))
        dry += imdct(fit.mean, length) / len(windows_ms)
    return _equalise(dry, 1 / flattening) * (level / gains).astype(np.float32)


def start_fit(teacher: Floats, guess: Floats, filters: Floats, hop: int, components: int) -> Fit:
    """NMFs learnt from `teacher`, and a posterior about `guess`: both are (sources, samples)."""
    power = mdct(teacher, hop) ** 2
    power += _START_FLOOR * power.mean(axis=(0, 1)) + FLOOR
    rng = np.random.default_rng(0)
    spectra = tuple(random_ntf(own, components, rng) for own in power[:, None])
    return Fit(_fit_spectra(power, spectra, _START_UPDATES), filters, mdct(guess, hop), power)


def improve(fit: Fit, mix: Floats, given_filters: Floats, noise: float) -> Fit:
    """One iteration, which raises `free_energy`."""
    fit = _infer_sources(fit, mix, noise)
    filters = refit_filters(
        mix,
        imdct(fit.mean, mix.shape[1]),
        fit.spread,
        start=fit.filters,
        anchor=given_filters,
        stiffness=_TRUST * mix.shape[1],
        steps=_GRADIENT_STEPS,
    )
    spectra = _fit_spectra(fit.mean**2 + fit.spread, fit.spectra, 1)
    return replace(fit, spectra=spectra, filters=filters)


def free_energy(fit: Fit, mix: Floats, given_filters: Floats, noise: float) -> float:
    """Equations 17, 18 and 23 with the filters' prior, less what depends on `noise` alone."""
    length, hop = mix.shape[1], fit.mean.shape[2]
    residual = mix - Room(fit.filters, length).mix(imdct(fit.mean, length))
    unresolved = atom_energies(fit.filters, hop) * fit.spread.sum(axis=1)
    drift = _TRUST * length * (fit.filters - given_filters) ** 2
    misfit = sum(term.sum(dtype=float) for term in (residual**2, unresolved, drift)) / noise
    variance = fit.variance()
    surprise = np.log(variance / fit.spread) + (fit.mean**2 + fit.spread) / variance
    return -float(misfit + surprise.sum(dtype=float)) / 2


def _infer_sources(fit: Fit, mix: Floats, noise: float) -> Fit:
    """The E-step: equation 20 and algorithm 1."""
    length, hop = mix.shape[1], fit.mean.shape[2]
    room = Room(fit.filters, length)
    precision = 1 / fit.variance()
    spread = 1 / (precision + atom_energies(fit.filters, hop)[:, None] / noise)

    def pull(sound: Floats) -> Floats:
        return mdct(room.adjoint(sound / noise), hop)

    mean = conjugate_gradient(
        lambda mean: mean * precision + pull(room.mix(imdct(mean, length))),
        pull(mix),
        start=fit.mean,
        precondition=lambda slope: slope * spread,
        steps=_GRADIENT_STEPS,
    )
    return replace(fit, mean=mean, spread=spread)


def _fit_spectra(power: Floats, spectra: tuple[Ntf, ...], updates: int) -> tuple[Ntf, ...]:
    return tuple(
        fit_ntf(own, nmf, iterations=updates, floor=FLOOR, free="wh")
        for own, nmf in zip(power[:, None], spectra, strict=True)
    )


def _flattening(mix: Floats, rate_hz: int) -> Floats:
    """Gains from 0 Hz to half the rate that leave `mix` roughly white, at unit power."""
    power = mean_power(Grid.with_window(rate_hz, 16.0).analyse(mix)).mean(axis=0) + FLOOR
    squared = 1 / (power + 1e-4 * power.mean())
    # Half-overlapping frames share each sample's power between two of them.
    return np.asarray(np.sqrt(squared / np.mean(2 * power * squared)))


def _equalise(sound: Floats, gains: Floats) -> Floats:
    """A zero-phase filter. It commutes with the room, so the sources take it on as the mix does."""
    length = sound.shape[1]
    size = scipy.fft.next_fast_len(length + 32 * len(gains), real=True)
    spectra = scipy.fft.rfft(sound.astype(np.float32, copy=False), size)
    spectra *= np.interp(np.linspace(0, 1, size // 2 + 1), np.linspace(0, 1, len(gains)), gains)
    return np.asarray(scipy.fft.irfft(spectra, size)[:, :length])
