"""Choosing the landmarks of a mix, and finding them again in a copy.

bitstream/FORMAT.md defines the places, the filter and the level. None of this steers the entropy
decoder, so the last bits of the arithmetic are free.
"""

import math
from dataclasses import dataclass

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.audio.matching.delay import MAX_DELAY_SECONDS
from ciss.audio.track import Track

BLOCK_SAMPLES = 2048
MAX_BLOCKS = 64
SIGNS = 192  # in each window
BANDS = 8

_MAX_CHANNEL = 31
_MAX_WINDOWS = 6
_SECONDS_PER_EXTRA_WINDOW = 45
_CUT_STEP_DB = 4
_LEVEL_STEPS_PER_DB = 128
_FILTER_SECONDS = 0.1  # the whitening filter has rung out by then
_SCAN_BLOCKS = 64

# In standard deviations of chance agreement. Independent signs reach it at one of the lags about
# once in 100,000 songs.
_MIN_SCORE = 6.5
_MAX_TIES = 8
_UNITY_DB = 0.02  # a gain this near to 1 is more likely 1 than what we measure


@dataclass(frozen=True)
class Window:
    start: int
    length: int
    level: int  # in steps of 1/128 dB
    signs: Bools  # (SIGNS,), true where the whitened mix is positive


@dataclass(frozen=True)
class Landmarks:
    channel: int  # counted from 1; 0 stands for the mean of all channels
    cuts: tuple[int, ...]  # the whitening filter's attenuation in each octave, lowest first
    windows: tuple[Window, ...]


def choose(mix: Track) -> Landmarks | None:
    """Landmarks spread over the mix; None if it has no whole block that varies."""
    channel, powers = _block_powers(mix)
    if not powers.any():
        return None
    count = min(2 + mix.length // (_SECONDS_PER_EXTRA_WINDOW * mix.rate_hz), _MAX_WINDOWS)
    spans = _sounding_spans(powers, count)
    excerpts = [_read_mono(mix, channel, start, start + length) for start, length in spans]
    cuts = _whitening_cuts(excerpts, mix.rate_hz)
    windows = []
    for index, ((start, length), excerpt) in enumerate(zip(spans, excerpts, strict=True)):
        whitened = _read_whitened(mix, channel, cuts, start, start + length)
        level = round(_LEVEL_STEPS_PER_DB * _level_db(excerpt, mix.rate_hz))
        signs = whitened[_places(index, length)] > 0
        windows.append(Window(start, length, min(max(level, -(2**15)), 2**15 - 1), signs))
    return Landmarks(channel, cuts, tuple(windows))


def locate(marks: Landmarks, copy: Track) -> tuple[list[int], float]:
    """The delays that fit the copy best, nearest first, if any fits; and its polarity."""
    reach = round(MAX_DELAY_SECONDS * copy.rate_hz)
    votes = agreement_by_lag(marks, copy, reach)
    best = np.abs(votes).max()
    if best < _MIN_SCORE * math.sqrt(SIGNS * len(marks.windows)):
        return [], 1.0
    ties = sorted((np.flatnonzero(np.abs(votes) == best) - reach).tolist(), key=abs)
    return ties[:_MAX_TIES], float(np.sign(votes[ties[0] + reach]))


def agreement_by_lag(marks: Landmarks, copy: Track, reach: int) -> Ints:
    """Signs that agree less signs that differ, at lags from -reach to reach."""
    votes = np.zeros(2 * reach + 1, np.int16)
    for index, window in enumerate(marks.windows):
        first, last = window.start - reach, window.start + window.length + reach
        whitened = _read_whitened(copy, marks.channel, marks.cuts, first, last)
        signs = np.sign(whitened).astype(np.int16)
        signs[: max(-first, 0)] = signs[max(copy.length - first, 0) :] = 0
        for place, positive in zip(_places(index, window.length), window.signs, strict=True):
            (np.add if positive else np.subtract)(votes, signs[place:][: len(votes)], out=votes)
    return votes


def gain(marks: Landmarks, copy: Track, delay: int) -> float:
    """What brings the copy to the mix's level, judged by the windows of which it lacks least."""
    held = np.array([_part_held(window, copy, delay) for window in marks.windows])
    original = measured = 0.0
    for window, part in zip(marks.windows, held, strict=True):
        if part > held.max() - 0.02:
            start = window.start + delay
            excerpt = _read_mono(copy, marks.channel, start, start + window.length)
            original += 10 ** (window.level / _LEVEL_STEPS_PER_DB / 10)
            measured += 10 ** (_level_db(excerpt, copy.rate_hz) / 10)
    gain_db = 10 * math.log10(original / measured)
    return 1.0 if abs(gain_db) < _UNITY_DB else float(10 ** (gain_db / 20))


def _part_held(window: Window, copy: Track, delay: int) -> float:
    start = window.start + delay
    return (min(start + window.length, copy.length) - max(start, 0)) / window.length


def _places(index: int, length: int) -> list[int]:
    """One place in each of SIGNS equal parts of window `index`, from the window's start."""
    state, part = index, length // SIGNS
    places = []
    for count in range(SIGNS):
        state = (1664525 * state + 1013904223) % 2**32
        places.append(count * length // SIGNS + (state * part >> 32))
    return places


def _read_mono(track: Track, channel: int, start: int, stop: int) -> Floats:
    samples = track.read(start, stop)
    if channel:
        return samples[:, (channel - 1) % track.channels]
    return samples @ np.full(track.channels, 1 / track.channels, np.float32)


def _read_whitened(
    track: Track, channel: int, cuts: tuple[int, ...], start: int, stop: int
) -> Floats:
    from scipy.fft import irfft, next_fast_len, rfft

    margin = round(_FILTER_SECONDS * track.rate_hz)
    size = next_fast_len(stop - start + 2 * margin, real=True)
    spectrum = rfft(_read_mono(track, channel, start - margin, stop + margin), size)

    centres = _band_centres_hz(track.rate_hz)
    nodes = [centres[0] / 2, *centres, centres[-1] * 1.5]
    gains = [0, *(10 ** (-_CUT_STEP_DB * cut / 20) for cut in cuts), 0]
    frequencies = np.arange(len(spectrum)) * (track.rate_hz / size)
    spectrum *= np.interp(frequencies, nodes, gains).astype(np.float32)
    whitened: Floats = irfft(spectrum, size)[margin : margin + stop - start]
    return whitened


def _band_centres_hz(rate_hz: int) -> Floats:
    # Lossy copies keep the waveform only up to about 12 kHz.
    return min(8000, rate_hz / 4) / 2.0 ** np.arange(BANDS)[::-1]


def _power_spectrum(excerpt: Floats, rate_hz: int) -> tuple[Floats, Floats]:
    """Frequencies, and the power at each under a Hann window."""
    from scipy.fft import rfft

    count = len(excerpt)
    spectrum = rfft(excerpt * np.sin(np.pi / count * np.arange(count)) ** 2) / count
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
