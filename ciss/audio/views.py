"""Tracks computed from other tracks as they are read."""

import math
from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.audio.arranging import arranged, channels_of
from ciss.audio.track import Track

# The resampler's filter falls from 1 to 0 within this fraction of the lower Nyquist frequency, on
# either side of it. Its impulse response is below float32's precision after _FILTER_REACH samples
# of the lower rate.
_TRANSITION = 0.01
_FILTER_REACH = 2048
_BLOCK_REACHES = 16


def resampled(track: Track, rate_hz: int) -> Track:
    """The track at another rate, with no delay, and its length rounded up.

    The response is flat to 99% of the lower Nyquist frequency and zero from 101%. Between, it is
    power-complementary, so that going up and back down restores the whole band.
    """
    return track if rate_hz == track.rate_hz else _Resampled(track, rate_hz)


def shifted(track: Track, delay_samples: int, gain: float = 1.0) -> Track:
    """Sample n is `gain * track[n - delay_samples]`. A negative delay drops the first samples."""
    return track if delay_samples == 0 and gain == 1 else _Shifted(track, delay_samples, gain)


def swapped(track: Track) -> Track:
    """With its channels in reverse order, as when left and right are swapped."""
    return arranged(channels_of(track)[::-1], track.name)


def conformed(track: Track, channels: int, length: int) -> Track:
    """Cut or padded to `length`. Mono is spread, or made as the mean; other channels keep place."""
    return _Conformed(track, channels, length)


def buffered(track: Track, start: int, stop: int) -> Track:
    """With one stretch in memory, for readers that each need it."""
    return _Buffered(track, start, stop)


def summed(tracks: Sequence[Track], *, channels: int | None = None) -> Track:
    """The sum of tracks of one rate, by `channel_map`. As wide as the widest, unless told."""
    if len({track.rate_hz for track in tracks}) != 1:
        raise ValueError("a sum needs one or more tracks, all of one rate")
    return _Summed(tracks, channels or max(track.channels for track in tracks))


class _Shifted(Track):
    def __init__(self, source: Track, delay_samples: int, gain: float) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz,
            channels=source.channels,
            length=max(source.length + delay_samples, 0),
            subtype=source.subtype if gain == 1 else "FLOAT",
        )
        self._source, self._delay, self._gain = source, delay_samples, np.float32(gain)

    def _fill(self, out: Floats, start: int) -> None:
        first = start - self._delay
        np.multiply(self._source.read(first, first + len(out)), self._gain, out=out)


class _Summed(Track):
    def __init__(self, sources: Sequence[Track], channels: int) -> None:
        super().__init__(
            name="mix",
            path=None,
            rate_hz=sources[0].rate_hz,
            channels=channels,
            length=max(source.length for source in sources),
            subtype="FLOAT",
        )
        self._sources = tuple(sources)

    def _fill(self, out: Floats, start: int) -> None:
        for source in self._sources:
            samples = source.read(start, start + len(out))[:, : self.channels]
            out[:, : self.channels if source.channels == 1 else source.channels] += samples


class _Conformed(Track):
    def __init__(self, source: Track, channels: int, length: int) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz,
            channels=channels,
            length=length,
            subtype=source.subtype,
        )
        self._source = source

    def read(self, start: int, stop: int) -> Floats:
        if self._source.channels == self.channels and start >= 0 and stop <= self.length:
            return self._source.read(start, stop)  # saves a copy
        return super().read(start, stop)

    def _fill(self, out: Floats, start: int) -> None:
        samples = self._source.read(start, start + len(out))
        if self.channels == 1:
            samples.mean(axis=1, keepdims=True, out=out)
        elif self._source.channels == 1:
            out[:] = samples
        else:
            out[:, : self._source.channels] = samples[:, : self.channels]


class _Buffered(Track):
    def __init__(self, source: Track, start: int, stop: int) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz,
            channels=source.channels,
            length=source.length,
            subtype=source.subtype,
        )
        self._source, self._start, self._samples = source, start, source.read(start, stop)

    def _fill(self, out: Floats, start: int) -> None:
        first = start - self._start
        if first >= 0 and first + len(out) <= len(self._samples):
            out[:] = self._samples[first : first + len(out)]
        else:
            out[:] = self._source.read(start, start + len(out))


class _Resampled(Track):
    """Overlap-save on a fixed grid of blocks, so a sample does not depend on the range read."""

    def __init__(self, source: Track, rate_hz: int) -> None:
        from scipy.fft import next_fast_len

        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=rate_hz,
            channels=source.channels,
            length=-(-source.length * rate_hz // source.rate_hz),
            subtype=source.subtype,
        )
        self._source = source
        # Sizes are counted in periods, after each of which the two grids of samples meet.
        periods_per_second = math.gcd(source.rate_hz, rate_hz)
        self._period_in = source.rate_hz // periods_per_second
        self._period_out = rate_hz // periods_per_second
        lower = min(self._period_in, self._period_out)
        self._margin = -(-_FILTER_REACH // lower)
        half_block = -(-_BLOCK_REACHES * _FILTER_REACH // (2 * lower))
        self._size = 2 * next_fast_len(max(half_block, 2 * self._margin))
        self._hop = self._size - 2 * self._margin
        self._response = _low_pass(self._size * lower // 2) * np.float32(rate_hz / source.rate_hz)
        self._latest: tuple[int, Floats] | None = None

    def _fill(self, out: Floats, start: int) -> None:
        hop, stop = self._hop * self._period_out, start + len(out)
        for index in range(start // hop, -(-stop // hop)):
            latest = self._latest  # short reads come back to the same block
            if latest is None or latest[0] != index:
                latest = self._latest = index, self._block(index)
            first, last = max(start, index * hop), min(stop, (index + 1) * hop)
            out[first - start : last - start] = latest[1][first - index * hop : last - index * hop]

    def _block(self, index: int) -> Floats:
        from scipy.fft import irfft, rfft

        first = (index * self._hop - self._margin) * self._period_in
        size_in, size_out = self._size * self._period_in, self._size * self._period_out
        spectrum = rfft(_read_mirrored(self._source, first, first + size_in).T)
        bins, nyquist = len(self._response), size_out // 2
        images = spectrum[:, -2 : size_in - bins : -1].conj()
        spectrum = np.concatenate([spectrum[:, :bins], images], axis=1) * self._response
        aliases = spectrum[:, nyquist:][:, ::-1].conj()
        spectrum[:, nyquist + 1 - aliases.shape[1] : nyquist + 1] += aliases
        samples: Floats = irfft(spectrum, size_out)[:, self._margin * self._period_out :].T
        # The latest block is kept, and with odd rates it can be far longer than a short track.
        return samples[: self.length - index * self._hop * self._period_out].copy("K")


def _low_pass(cutoff_bin: int) -> Floats:
    """Gains, from bin 0 until they vanish, with g(cutoff - k)² + g(cutoff + k)² = 1."""
    width = math.ceil(_TRANSITION * cutoff_bin)
    step = np.array([math.erfc(-4 * k / width) / 2 for k in range(-width, width + 1)])
    gains: Floats = np.ones(cutoff_bin + width + 1, np.float32)
    gains[-len(step) :] = np.cos(np.pi / 2 * step)
    return gains


def _read_mirrored(track: Track, start: int, stop: int) -> Floats:
    """Beyond its ends the track is mirrored: a jump to silence would ring, and be cut off."""
    if start >= 0 and stop <= track.length:
        return track.read(start, stop)
    period = max(2 * (track.length - 1), 1)
    places = np.arange(start, stop) % period
    places = np.minimum(places, period - places)
    first = int(places.min())
    return track.read(first, int(places.max()) + 1)[places - first]
