"""Samples to residuals and back, by a predictor that learns as it goes. Bit-exact.

Least squares over a few dozen taps does most of the work. A long NLMS filter then predicts what is
left, as in the cascades of OptimFROG, Sac and MPEG-4 ALS's RLS-LMS mode.
"""

import math
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats, Ints
from ciss.jit import exact, never_allocates
from ciss.jit.vectors import LANES, bit_length, load, repeat, scratch, store, total
from ciss.modes.lossless.least_squares import (
    Regression,
    learn_block,
    new_regression,
    solve,
)
from ciss.modes.lossless.pass_syntax import FRAME_SAMPLES, MAX_STEPS, Predictor
from ciss_bitstream.errors import FormatError

# Blocks start short, and double after every eight, so that a short sound is learnt quickly.
_FIRST_BLOCK_SAMPLES = 8
_BLOCK_GROWTH_BITS = 4
# In squared steps: what is added to the diagonal, and the least error that a block is weighted by.
_RIDGE = 1 / 16
_ERROR_FLOOR = 1 / 8

_NLMS_RATE = 2.0**-14  # for each tap
_NLMS_GRID = 16  # its input is rounded to this fraction of a step, which keeps denormals out
_LEVEL_RATE = 1 / 32
_TRUST_RATE = 1 / 512
_MAX_TRUST = 1.5
_LEVEL, _ENERGY, _AGREEMENT, _POWER = range(4)


class _LongFilter(NamedTuple):
    """The NLMS stage. Each array has a row for each channel."""

    weights: Floats
    inputs: Floats  # one for each weight from before this block, then the block's
    averages: Floats  # (channels, 4)


def apply_predictor(
    predictor: Predictor,
    planes: Floats,
    first_plane: int,
    steps: Floats,
    residuals: Ints,
    *,
    encoding: bool,
) -> None:
    """Fill `residuals`, (channels, samples), from the pass's planes, or the planes from them.

    `steps` is (channels, frames), and 0 where a frame is not predicted. Residuals are folded: 0 is
    the likeliest value, 1 the next, and so on.
    """
    channels, own_taps = len(steps), predictor.own_taps
    own = [(first_plane + channel, -1, own_taps) for channel in range(channels)]
    runs = np.array([*own, *predictor.references], np.int64)
    taps = runs[:, 2]
    window_starts = np.cumsum([0, *(taps + predictor.block_samples)])
    firsts = np.cumsum([0, *taps])
    tap_places = np.arange(firsts[-1]) + np.repeat(window_starts[:-1] - firsts[:-1], taps)
    places = np.concatenate([tap_places, window_starts[:channels] + own_taps])
    heads = np.concatenate([firsts[:-1], firsts[-1] + np.arange(channels)])
    regression = new_regression(places, heads, channels)
    for channel in range(channels):  # at first, a sample is expected to equal the one before
        regression.weights[channel, (channel + 1) * own_taps - 1] = 1
    long_filter = _LongFilter(
        scratch((channels, predictor.long_taps), np.float32),
        scratch((channels, predictor.long_taps + predictor.block_samples), np.float32),
        np.tile([1.0, 1.0, 1.0, 2.0], (channels, 1)),
    )
    windows = np.zeros(window_starts[-1])
    settings = predictor.block_samples, predictor.retention, encoding
    if not _run(planes, runs, windows, regression, long_filter, steps, residuals, *settings):
        raise FormatError("it decodes to values out of range")


@exact
@never_allocates
def _run(
    planes: Floats,
    runs: Ints,
    windows: Floats,
    regression: Regression,
    long_filter: _LongFilter,
    steps: Floats,
    residuals: Ints,
    block_samples: int,
    retention: float,
    encoding: bool,
) -> bool:
    """Whether every sample is within range."""
    channels, length = residuals.shape
    targets = regression.places[len(regression.places) - channels :]
    own_taps, start, samples_done = runs[0, 2], 0, 0
    while start < length:
        frame = start // FRAME_SAMPLES
        step = max(steps[0, frame], steps[channels - 1, frame])
        if step == 0:
            start += FRAME_SAMPLES
            continue
        grown = max(1 << bit_length(samples_done) >> _BLOCK_GROWTH_BITS, _FIRST_BLOCK_SAMPLES)
        size = min(grown, block_samples, length - start)
        _fill_windows(planes, runs, start, block_samples, windows)
        error = _code_block(
            windows, regression, long_filter, steps, residuals, start, size, encoding
        )
        if error < 0:
            return False
        for channel in range(channels):
            for time in range(size):
                planes[runs[channel, 0], start + time] = windows[targets[channel] + time]
        # The jump from the zeros before the segment is no part of the sound, and would linger.
        if start >= own_taps and start + size < length:
            weight = 1 / math.sqrt(error / (size * channels) + _ERROR_FLOOR * step * step)
            learn_block(regression, windows, size, retention, weight, _RIDGE * step * step)
            solve(regression)
        start, samples_done = start + size, samples_done + size
    return True


@exact
@never_allocates
def _fill_windows(planes: Floats, runs: Ints, start: int, size: int, windows: Floats) -> None:
    """Copy out what each run's taps will pass over, with zeros outside the segment."""
    place = 0
    for run in range(len(runs)):
        plane, lead, taps = runs[run, 0], runs[run, 1], runs[run, 2]
        for time in range(start + lead + 1 - taps, start + lead + 1 + size):
            windows[place] = planes[plane, time] if 0 <= time < planes.shape[1] else 0.0
            place += 1


@exact
@never_allocates
def _code_block(
    windows: Floats,
    regression: Regression,
    long_filter: _LongFilter,
    steps: Floats,
    residuals: Ints,
    start: int,
    size: int,
    encoding: bool,
) -> float:
    """The squared error of the first stage, or -1 if a sample is out of range."""
    places, weights, channels = regression.places, regression.weights, len(residuals)
    long_weights, inputs, averages = long_filter
    taps, long_taps = len(places) - channels, long_weights.shape[1]
    frame, squared_error = start // FRAME_SAMPLES, 0.0
    for time in range(size):
        for channel in range(channels):
            step = steps[channel, frame]
            if step == 0:
                inputs[channel, time + long_taps] = 0
                continue
            sums, per_step = repeat(0.0), 1 / step
            for tap in range(0, taps, LANES):
                sums += load(weights, (channel, tap)) * load(windows, places[tap] + time)
            first = total(sums)
            if channel:
                first += weights[channel, taps] * windows[places[taps] + time]
            first = _within(first * per_step, MAX_STEPS)

            low = high = repeat(np.float32(0))
            for tap in range(0, long_taps, 2 * LANES):
                later = tap + LANES
                low += load(long_weights, (channel, tap)) * load(inputs, (channel, time + tap))
                high += load(long_weights, (channel, later)) * load(inputs, (channel, time + later))
            second = _within(np.float64(total(low + high)), MAX_STEPS)
            trust = averages[channel, _AGREEMENT] / averages[channel, _POWER]

            expected = first + min(max(trust, 0.0), _MAX_TRUST) * second
            place = places[taps + channel] + time
            if encoding:
                value = windows[place] * per_step
                residuals[channel, start + time] = _folded(value, expected)
            else:
                value = _unfolded(residuals[channel, start + time], expected)
                if abs(value) > MAX_STEPS:
                    return -1.0
                windows[place] = value * step

            error = value - first
            squared_error += (error * step) * (error * step)
            if long_taps:
                error = np.floor(error * _NLMS_GRID + 0.5) / _NLMS_GRID
                gain = np.float32(_adapt(averages, channel, error, second, long_taps))
                for tap in range(0, long_taps, LANES):
                    change = gain * load(inputs, (channel, time + tap))
                    store(long_weights, (channel, tap), load(long_weights, (channel, tap)) + change)
                inputs[channel, time + long_taps] = error
    for channel in range(channels):
        for tap in range(0, long_taps, LANES):
            store(inputs, (channel, tap), load(inputs, (channel, tap + size)))
    return squared_error


@exact
def _folded(value: float, expected: float) -> int:
    """The rank of an integer among all of them, by its distance from what was expected."""
    nearest = np.floor(expected + 0.5)
    away = np.int64(nearest - value if expected < nearest else value - nearest)
    return int(2 * abs(away) - (away > 0))


@exact
def _unfolded(rank: int, expected: float) -> float:
    nearest, away = np.floor(expected + 0.5), (rank + 1 >> 1) * (2 * (rank & 1) - 1)
    return float(nearest - away if expected < nearest else nearest + away)


@exact
@never_allocates
def _adapt(averages: Floats, channel: int, error: float, second: float, taps: int) -> float:
    """Update a channel's running averages, and give the gain of its NLMS update."""
    miss = error - second
    level = averages[channel, _LEVEL]
    level += (abs(miss) + 1 / _NLMS_GRID - level) * _LEVEL_RATE
    variance, energy = level * level, averages[channel, _ENERGY]
    averages[channel, _LEVEL] = level
    averages[channel, _ENERGY] = energy + (error * error + 1 - energy) * (1 / taps)
    # Least squares for one gain, which mutes the filter where it only adds noise.
    scaled = second / variance
    agreement, power = averages[channel, _AGREEMENT], averages[channel, _POWER]
    averages[channel, _AGREEMENT] += (scaled * error + 2.0**-11 - agreement) * _TRUST_RATE
    averages[channel, _POWER] += (scaled * second + 2.0**-10 - power) * _TRUST_RATE
    return float(_NLMS_RATE * _within(miss, 2 * level) / (energy + 1.5 * variance))


@exact
def _within(value: float, limit: float) -> float:
    """NaN, which forged weights can give, becomes the lower limit."""
    value = value if value > -limit else -limit
    return value if value < limit else limit
