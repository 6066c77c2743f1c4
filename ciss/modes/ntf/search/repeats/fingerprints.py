"""A stem at a low rate, made so that its correlation shows where its waveform repeats."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.audio.track import Track
from ciss.jit import fast
from ciss.modes.contract import Layout

_RATE_HZ = 3000  # roughly; the search costs in proportion
SLICE = 2048  # samples of a fingerprint that are matched as one: about 0.7 s
_FILTER_REACH = 4  # of the decimator, in samples of the fingerprint
_PASSBAND = (0.5, 0.8)  # where it fades out, over its Nyquist frequency: peaks must be smooth
_WHITENING_BANDS = 64
_WHITENING_FLOOR = 1e-4  # of the signal's whole power
_TREBLE_WEIGHT = 0.5
_LEVEL_RUN = 128  # samples over which the level is evened out
_LEVEL_FLOOR = 1e-3  # of the mean power


def decimation(rate_hz: int) -> int:
    """Samples of the song for each of a fingerprint: a power of two that divides any segment."""
    return 1 << max(round(np.log2(rate_hz / _RATE_HZ)), 0)


@dataclass(frozen=True)
class Fingerprints:
    """One stem in some consecutive segments."""

    padded: Floats  # (segments, samples): whole slices, with more than a slice of zeros around
    slice_power: Floats  # (segments, slices): of the stem itself

    @property
    def slices(self) -> Floats:
        """(segments, slices, SLICE)."""
        return self.padded[:, 2 * SLICE : -2 * SLICE].reshape(len(self.padded), -1, SLICE)

    def similarity(
        self, segments: Ints, slices: Ints, references: Ints, lags: Ints
    ) -> tuple[Floats, Floats]:
        """Compare each slice with a reference, about `lags` further from that one's start.

        Gives the share of the slice's power that the reference explains, and the lag to a fraction.
        """
        width = self.padded.shape[1]
        places = (slices + 2) * SLICE
        there = np.clip(places + lags, 1, width - SLICE - 1)
        sums = np.empty((5, len(slices)), np.float32)
        _products(self.padded.ravel(), segments * width + places, references * width + there, sums)
        early, middle, late, own, other = sums.astype(np.float64)
        # The top of the parabola through three lags.
        bend = np.maximum(2 * middle - early - late, 1e-9)
        fraction = np.clip((late - early) / (2 * bend), -1, 1)
        peak = middle + fraction * ((late - early) / 2 - bend / 2 * fraction)
        explained = np.maximum(peak, 0) ** 2 / (own * other + 1e-9)
        return np.minimum(explained, 1), lags + fraction


def take_fingerprints(stem: Track, layout: Layout, segments: range) -> Fingerprints:
    """The stem's bass, plus the outline of its treble, each whitened; then all at an even level."""
    factor = decimation(layout.rate_hz)
    width = layout.segment_length // factor
    slices = -(-width // SLICE)
    bands = np.zeros((2, len(segments), width), np.float32)
    squares = np.zeros((len(segments), slices * SLICE), np.float32)
    for row, index in enumerate(segments):
        start, reach = index * layout.segment_length, _FILTER_REACH * factor
        sound = stem.read(start - reach - 1, start + layout.segment_length + reach)
        mono = to_mono(sound.T)
        bands[:, row] = _decimated(mono[1:], factor), _decimated(np.abs(np.diff(mono)), factor)
        runs = mono[1 + reach : -reach].reshape(width, factor)
        squares[row, :width] = np.vecdot(runs, runs) / factor
    bass = _whitened(bands[0].ravel(), float(squares.mean()))
    treble = _whitened(bands[1].ravel(), float(np.var(bands[1])))
    padded = np.zeros((len(segments), (slices + 4) * SLICE), np.float32)
    even = _levelled(bass + _TREBLE_WEIGHT * treble)
    padded[:, 2 * SLICE : 2 * SLICE + width] = even.reshape(-1, width)
    return Fingerprints(padded, squares.reshape(len(segments), slices, SLICE).mean(axis=2))


def to_mono(channels: Floats) -> Floats:
    """A sum of (channels, samples) with unequal weights, lest channels in antiphase cancel."""
    mono = channels[0].copy()
    for channel in channels[1:]:
        mono += np.float32(0.8) * channel
    return np.asarray(mono)


def _decimated(signal: Floats, factor: int) -> Floats:
    """`signal` reaches _FILTER_REACH outputs further on both sides than the result."""
    parts = _decimator(factor) @ signal.reshape(-1, factor).T
    length = parts.shape[1] - 2 * _FILTER_REACH
    return np.asarray(sum(part[tap : tap + length] for tap, part in enumerate(parts)))


@cache
def _decimator(factor: int) -> Floats:
    """A windowed sinc, as (taps, factor)."""
    time = np.arange(-_FILTER_REACH * factor, _FILTER_REACH * factor) / factor
    taps = np.sinc(0.8 * time) * np.cos(np.pi / 2 * time / _FILTER_REACH) ** 2
    return np.asarray(taps / taps.sum(), np.float32).reshape(-1, factor)


def _whitened(signal: Floats, whole_power: float) -> Floats:
    length = -(-len(signal) // (1 << 14)) << 14  # quick to transform
    spectrum = np.fft.rfft(signal - signal.mean(), length, norm="ortho")
    power = np.square(np.abs(spectrum[:-1])).reshape(_WHITENING_BANDS, -1).mean(axis=1)
    centres = (np.arange(_WHITENING_BANDS) + 0.5) / _WHITENING_BANDS
    gains = np.interp(centres, _PASSBAND, [1, 0]) / np.sqrt(
        power + _WHITENING_FLOOR * whole_power + 1e-30
    )
    spectrum *= np.interp(np.linspace(0, 1, len(spectrum)), centres, gains).astype(np.float32)
    return np.fft.irfft(spectrum, length, norm="ortho")[: len(signal)]


def _levelled(signal: Floats) -> Floats:
    """Quiet passages cost bits too, so they must count in a match."""
    runs = np.pad(signal, (0, -len(signal) % _LEVEL_RUN)).reshape(-1, _LEVEL_RUN)
    power = np.convolve(np.vecdot(runs, runs) / _LEVEL_RUN, [1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9])[
        2:-2
    ]
    gains = (power + _LEVEL_FLOOR * power.mean() + 1e-12) ** -0.5
    centres = (np.arange(len(runs)) + 0.5) * _LEVEL_RUN
    return np.asarray(signal * np.interp(np.arange(len(signal)), centres, gains), np.float32)


@fast
def _products(samples: Floats, here: Ints, there: Ints, sums: Floats) -> None:
    """For each pair of slices: their products at lags of −1, 0 and 1, and both their energies."""
    for pair in range(len(here)):
        x, y = samples[here[pair] :], samples[there[pair] - 1 :]
        early = middle = late = own = other = np.float32(0)
        for i in range(SLICE):
            early += x[i] * y[i]
            middle += x[i] * y[i + 1]
            late += x[i] * y[i + 2]
            own += x[i] * x[i]
            other += y[i + 1] * y[i + 1]
        sums[0, pair], sums[1, pair], sums[2, pair] = early, middle, late
        sums[3, pair], sums[4, pair] = own, other
