"""The landmarks of a mix: windows of signs and levels, by which a copy is recognised.

bitstream/FORMAT.md defines the places, the filter and the level. None of this steers the entropy
decoder, so the last bits of the arithmetic are free.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.audio.track import Track

BLOCK_SAMPLES = 2048
MAX_BLOCKS = 64
SIGNS = 192  # in each window
BANDS = 8

_MAX_CHANNEL = 31
MAX_WINDOWS = 7
_LEAST_BLOCKS_PER_EXTRA_WINDOW = 8
_SECONDS_PER_EXTRA_WINDOW = 45
_CUT_STEP_DB = 4
_LEVEL_STEPS_PER_DB = 128
_FILTER_SECONDS = 0.1  # the whitening filter has rung out by then
_SCAN_BLOCKS = 64

_UNITY_DB = 0.02  # a gain this near to 1 is more likely 1 than what we measure
_UNITY_OF_A_PART_DB = 3  # the same, if the copy has no whole window
_UNEVEN_DB = 1.0  # at 64 kbit/s a copy's windows agree to a third of this; a remix's do not
_FAINT_WINDOW = 0.003  # of the loudest: hiss may change the level of a fainter one
_SLIVER = 0.02  # of a window: its level hardly depends on this much at an end


@dataclass(frozen=True)
class Window:
    start: int
    length: int
    level: int  # in steps of 1/128 dB
    signs: Bools  # (SIGNS,), true where the whitened mix is positive

    @property
    def power(self) -> float:
        return float(10 ** (self.level / _LEVEL_STEPS_PER_DB / 10))


@dataclass(frozen=True)
class Landmarks:
    channel: int  # counted from 1; 0 stands for the mean of all channels
    cuts: tuple[int, ...]  # the whitening filter's attenuation in each octave, lowest first
    windows: tuple[Window, ...]


def choose(mix: Track, least_windows: int = 0) -> Landmarks | None:
    """Landmarks spread over the mix; None if it has no whole block that varies."""
    channel, powers = _block_powers(mix)
    if not powers.any():
        return None
    count = min(2 + mix.length // (_SECONDS_PER_EXTRA_WINDOW * mix.rate_hz), MAX_WINDOWS - 1)
    # Short windows would hold the same few samples many times over.
    room = int(np.count_nonzero(powers)) // _LEAST_BLOCKS_PER_EXTRA_WINDOW
    count = min(max(count, min(least_windows, room)), MAX_WINDOWS)
    spans = _sounding_spans(powers, count)
    excerpts = [_read_mono(mix, channel, start, start + length) for start, length in spans]
    cuts = _whitening_cuts(excerpts, mix.rate_hz)
    windows = []
    for index, ((start, length), excerpt) in enumerate(zip(spans, excerpts, strict=True)):
        whitened = read_whitened(Landmarks(channel, cuts, ()), mix, start, start + length)
        level = round(_LEVEL_STEPS_PER_DB * _level_db(excerpt, mix.rate_hz))
        signs = whitened[places_in(index, length)] > 0
        windows.append(Window(start, length, min(max(level, -(2**15)), 2**15 - 1), signs))
    return Landmarks(channel, cuts, tuple(windows))


def compare_levels(marks: Landmarks, copy: Track, parts_held: Floats) -> tuple[float, Bools]:
    """The gain that brings an aligned copy to the mix's level, and the windows that defy it.

    `parts_held` is how much of each window the copy has. Only those that it lacks least count.
    """
    counted = np.flatnonzero(parts_held > parts_held.max() - _SLIVER)
    windows = [marks.windows[index] for index in counted]
    excerpts = (_read_mono(copy, marks.channel, w.start, w.start + w.length) for w in windows)
    measured = 10 ** (np.array([_level_db(excerpt, copy.rate_hz) for excerpt in excerpts]) / 10)
    original = np.array([window.power for window in windows])
    gain_db = 10 * math.log10(original.sum() / measured.sum())

    is_whole, is_uneven = parts_held.max() > 1 - _SLIVER, np.zeros(len(parts_held), bool)
    loud = original > _FAINT_WINDOW * original.max()
    gains_db = 10 * np.log10(original[loud] / measured[loud])
    if is_whole and np.ptp(gains_db) > _UNEVEN_DB:
        is_uneven[counted[loud]] = np.abs(gains_db - gains_db[0]) > _UNEVEN_DB / 2
    is_unity = abs(gain_db) < (_UNITY_DB if is_whole else _UNITY_OF_A_PART_DB)
    return 1.0 if is_unity else float(10 ** (gain_db / 20)), is_uneven


@lru_cache(maxsize=16)
def places_in(index: int, length: int) -> Ints:
    """One place in each of SIGNS equal parts of window `index`, from the window's start."""
    state, part = index, length // SIGNS
    places = []
    for count in range(SIGNS):
        state = (1664525 * state + 1013904223) % 2**32
        places.append(count * length // SIGNS + (state * part >> 32))
    return np.array(places)


def _read_mono(track: Track, channel: int, start: int, stop: int) -> Floats:
    samples = track.read(start, stop)
    if channel:
        return samples[:, (channel - 1) % track.channels]
    return samples @ np.full(track.channels, 1 / track.channels, np.float32)


def read_whitened(marks: Landmarks, track: Track, start: int, stop: int) -> Floats:
    margin = round(_FILTER_SECONDS * track.rate_hz)
    # Every encode comes here, and SciPy's FFT takes longer to import than this takes to run.
    least = int(stop - start) + 2 * margin
    size = least + -least % (1 << max(least.bit_length() - 3, 0))  # 4 to 8 times a power of two
    spectrum = np.fft.rfft(_read_mono(track, marks.channel, start - margin, stop + margin), size)

    centres = _band_centres_hz(track.rate_hz)
    nodes = [centres[0] / 2, *centres, centres[-1] * 1.5]
    gains = [0, *(10 ** (-_CUT_STEP_DB * cut / 20) for cut in marks.cuts), 0]
    frequencies = np.arange(len(spectrum)) * (track.rate_hz / size)
    spectrum *= np.interp(frequencies, nodes, gains).astype(np.float32)
    whitened: Floats = np.fft.irfft(spectrum, size)[margin : margin + stop - start]
    return whitened


def _band_centres_hz(rate_hz: int) -> Floats:
    # Lossy copies keep the waveform only up to about 12 kHz.
    return min(8000, rate_hz / 4) / 2.0 ** np.arange(BANDS)[::-1]


def _power_spectrum(excerpt: Floats, rate_hz: int) -> tuple[Floats, Floats]:
    """Frequencies, and the power at each under a Hann window."""
    count = len(excerpt)
    spectrum = np.fft.rfft(excerpt * np.sin(np.pi / count * np.arange(count)) ** 2) / count
    return np.arange(len(spectrum)) * (rate_hz / count), spectrum.real**2 + spectrum.imag**2


def _level_db(excerpt: Floats, rate_hz: int) -> float:
    """The level, mostly of the middle band, which lossy coders and resamplers leave alone."""
    frequencies, power = _power_spectrum(excerpt, rate_hz)
    weights = np.interp(frequencies, [50, 200, 2000, 4000], [0, 1, 1, 0.001])
    return 10 * math.log10(power @ weights + 1e-25)


def _whitening_cuts(excerpts: list[Floats], rate_hz: int) -> tuple[int, ...]:
    """Halfway between white, which pins the lag, and pink, which survives lossy coding."""
    centres = _band_centres_hz(rate_hz)
    bands = np.full(BANDS, 1e-30)
    for excerpt in excerpts:
        frequencies, power = _power_spectrum(excerpt, rate_hz)
        edges = np.searchsorted(frequencies, np.append(centres * 0.75, centres[-1] * 1.5))
        running = np.append(0, np.cumsum(power[edges[0] :]))
        bands += np.diff(running[edges - edges[0]]) / (running[-1] + 1e-30)
    levels_db = 10 * np.log10(bands / np.sqrt(centres))
    # Bands far below the loudest hold little that a copy keeps, and are raised no further.
    floor_db = max(levels_db.min(), levels_db.max() - 12 * _CUT_STEP_DB)
    return tuple(max(round((level - floor_db) / _CUT_STEP_DB), 0) for level in levels_db)


def _block_powers(mix: Track) -> tuple[int, Floats]:
    """The channel to use, and its variance in each whole block.

    That is the mean of the channels, which a mono copy also has, unless they cancel in it.
    """
    blocks = mix.length // BLOCK_SAMPLES
    channels = min(mix.channels, _MAX_CHANNEL)
    weights = np.vstack([np.full(mix.channels, 1 / mix.channels), np.eye(channels, mix.channels)])
    powers = np.zeros((1 + channels, blocks), np.float32)
    for first in range(0, blocks, _SCAN_BLOCKS):
        last = min(first + _SCAN_BLOCKS, blocks)
        signals = (
            weights.astype(np.float32) @ mix.read(first * BLOCK_SAMPLES, last * BLOCK_SAMPLES).T
        )
        signals = signals.reshape(len(weights), last - first, BLOCK_SAMPLES)
        # From the first sample, so that a constant has no variance at all.
        signals -= signals[..., :1].copy()
        means = signals @ np.full(BLOCK_SAMPLES, 1 / BLOCK_SAMPLES, np.float32)
        powers[:, first:last] = np.vecdot(signals, signals) / BLOCK_SAMPLES - means**2
    totals = powers.sum(axis=1)
    channel = 0 if totals[0] >= 0.01 * totals.max() else int(totals.argmax())
    return channel, powers[channel]


def _sounding_spans(powers: Floats, count: int) -> list[tuple[int, int]]:
    """Starts and lengths of windows that are mostly sound.

    The first and last lie at the ends of the sound, where a loop differs from its next round.
    """
    sounding = powers > 1e-3 * np.quantile(powers[powers > 0], 0.9)
    before = np.append(0, np.cumsum(sounding))
    blocks = np.flatnonzero(sounding)
    spans = []
    for index in range(count):
        share = blocks[index * len(blocks) // count : -(-(index + 1) * len(blocks) // count)]
        wanted = share[index * (len(share) - 1) // (count - 1)]
        for width in range(min(MAX_BLOCKS, len(share)), 0, -1):
            starts = share[share + width <= share[-1] + 1]
            starts = starts[before[starts + width] - before[starts] >= 0.8 * width]
            if len(starts):
                start = int(starts[np.abs(starts - wanted).argmin()])
                spans.append((start * BLOCK_SAMPLES, width * BLOCK_SAMPLES))
                break
    return spans
