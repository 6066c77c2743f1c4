"""The whitened cross-correlation of two tracks, from a few windows."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track

_TAPER_SECONDS = 0.05
_WHITENING_BANDS = 400  # fine enough to flatten the partials of a bass line
_WHITENING_FLOOR = 1e-5  # of the mean power: below it lies rounding noise, not music
_BLOCK = 1 << 13


def read_mono(track: Track, start: int, stop: int) -> Floats:
    # Unequal weights, so that channels in opposite phase do not cancel.
    weights = np.linspace(1, 0.5, track.channels, dtype=np.float32)
    return track.read(start, stop) @ weights


def correlation_by_lag(
    mix: Track, total: Track, windows: Sequence[range], lags: range, band: float = 1.0
) -> Floats:
    """The size of the normalised correlation where the mix is late by each of `lags`.

    `windows` are stretches of `total`. `band` is the part of the spectrum that counts.
    """
    products, mix_energy, count = np.zeros(len(lags)), np.zeros(len(lags)), 0
    for product, energy in _window_products(mix, total, windows, lags, band):
        products += product
        mix_energy += energy
        count += 1
    return np.abs(products) / np.sqrt(max(count, 1) * (mix_energy + 1e-4))


def _window_products(
    mix: Track, total: Track, windows: Sequence[range], lags: range, band: float
) -> Iterator[tuple[Floats, Floats]]:
    """Each window's products and the mix's energies by lag, scaled to give each an equal vote."""
    from scipy.fft import irfft, next_fast_len, rfft

    taper = np.hanning(2 * round(_TAPER_SECONDS * mix.rate_hz) + 2).astype(np.float32)
    edge, reach = len(taper) // 2, len(lags) // 2
    lead = edge + reach
    for span in windows:
        width, first = len(span), span.start - lead
        size = 2 * next_fast_len(lead + width // 2 + 1, real=True)
        starts = first, first + lags[reach]
        pair = np.stack(
            [
                read_mono(t, start, start + size)
                for t, start in zip((total, mix), starts, strict=True)
            ]
        )
        pair[:, :edge] *= taper[:edge]
        pair[:, -edge:] *= taper[edge:]
        peaks = np.abs(pair).max(axis=1, keepdims=True)
        if not peaks.all():
            continue
        spectra = rfft(pair / peaks)
        bins = round(band * spectra.shape[1])
        spectra = spectra[:, :bins] * _whitening(np.square(np.abs(spectra[:, :bins])))
        ours, theirs = irfft(spectra, size)
        window = ours[lead : lead + width]
        running = np.cumsum(theirs[edge - 1 : edge + len(lags) + width - 1] ** 2, dtype=float)
        energies = running[width:] - running[:-width]
        scale = np.sqrt(float(window @ window) * energies.mean())
        if scale > 0:
            product = irfft(spectra[1] * rfft(window, size)[:bins].conj(), size)
            yield product[edge : edge + len(lags)] / scale, energies / energies.mean()


def _whitening(power: Floats) -> Floats:
    """One smooth zero-phase filter, (bins,), that flattens the powers, (tracks, bins), jointly.

    What only one track has is held down with the rest, so it cannot drown what they share.
    """
    bins = power.shape[1]
    edges = np.unique(np.linspace(0, np.sqrt(bins), _WHITENING_BANDS + 1) ** 2 // 1).astype(int)
    edges[-1] = bins
    bands = np.add.reduceat(power, edges[:-1], axis=1) / np.diff(edges)
    joint = (bands / power.mean(axis=1, keepdims=True)).sum(axis=0)
    centres = (edges[:-1] + edges[1:]) / 2
    gains = np.interp(np.arange(bins), centres, (joint + _WHITENING_FLOOR) ** -0.5)
    return np.asarray(gains, np.float32)


class Decimated(Track):
    """Mono, through a triangular filter, at a whole fraction of the rate. Reads are cached."""

    def __init__(self, source: Track, factor: int) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz // factor,
            channels=1,
            length=source.length // factor + 1,
            subtype="FLOAT",
        )
        self._source, self._factor = source, factor
        self._block = lru_cache(maxsize=64)(self._make_block)  # more than one window's lags

    def _fill(self, out: Floats, start: int) -> None:
        first, last = start // _BLOCK, (start + len(out) - 1) // _BLOCK
        samples = np.concatenate([self._block(index) for index in range(first, last + 1)])
        out[:, 0] = samples[start - first * _BLOCK :][: len(out)]

    def _make_block(self, index: int) -> Floats:
        start, stop = (index * _BLOCK - 1) * self._factor, (index + 1) * _BLOCK * self._factor
        runs = read_mono(self._source, start, stop).reshape(-1, self._factor)
        rise = np.arange(self._factor, dtype=np.float32) / self._factor
        return np.asarray(runs[:-1] @ rise + runs[1:] @ (1 - rise))
