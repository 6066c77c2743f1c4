"""One lane's channels from their samples and their sum: the solver, set up for this mode."""

from collections.abc import Mapping, Sequence

import numpy as np

from ciss.arrays import Complexes, Floats
from ciss.model.incomplete.gem import FLOOR, fit_incomplete
from ciss.model.incomplete.samples import SampledSources, Samples
from ciss.model.ntf import Ntf, fit_ntf, random_ntf
from ciss.modes.compressive.places import sample_times
from ciss.modes.compressive.sample_payload import Channel, block_power
from ciss.modes.compressive.thinning import thinned
from ciss.transform.stft import istft, stft

_FRAME_SECONDS = 0.08
_SHORTEST_FRAME = 64
_MOST_SAMPLES_PER_FRAME = 400  # a frame costs the cube of this
_MOST_LAGS = 1 << 22  # in a frame's tables, over all pairs of sources
_COMPONENTS_PER_SOURCE, _MOST_COMPONENTS = 32, 128
_START_ITERATIONS = 5  # more would make the start too sure of itself
_START_LEAK = 0.2  # lets a component move to another source
_QUIET = 1e-4  # the least power that a source starts with, relative to the lane's
# A source below this share of the lane's power gets a lower floor, down to that factor.
_FAINT, _FAINTEST = 1e-2, 1e-8
_ZEROS_NOISE = 0.01  # in a block of zeros, in squared steps
_LOUDEST = 1e4  # keeps a mix that has nothing to do with the samples within float32
# Whole steps overshoot unless the mix holds the sources in check.
_REACH_WITH_MIX, _REACH_WITHOUT = 1.0, 0.5


def recover_lane(
    channels: Mapping[int, Channel],
    total: Floats | None,
    rest: float,
    *,
    segment: int,
    length: int,
    rate_hz: int,
    iterations: int,
    payload_bytes: int,
) -> Floats:
    """(channels, samples). `total`, if known, is their sum and a rest of that relative level."""
    if total is not None and len(channels) == 1 and not rest:
        return total[None]
    powers = [_mean_power(channel) for channel in channels.values()]
    level = np.sqrt(sum(powers) * (1 + rest**2))
    if total is not None:
        level = max(level, np.abs(total).max() / _LOUDEST)
    sources = [
        _dequantise(channel, length, segment, number, level) for number, channel in channels.items()
    ]
    sources, density = thinned(sources, length, payload_bytes)
    if rest:
        sources.append(Samples(np.empty(0, np.int64), np.empty(0), np.empty(0)))
        powers.append(sum(powers) * rest**2)

    size = _frame_size(len(sources), density, rate_hz)
    hop = size // 2
    guess = _interpolated(sources, length) if total is None else total / level
    spectra = stft(guess, size, hop)
    observed = SampledSources(sources, None if total is None else spectra, len(spectra), size, hop)
    relative = np.array(powers) / level**2
    floor = FLOOR * np.clip(relative / _FAINT, _FAINTEST, 1, dtype=np.float32)[:, None, None]
    start = _first_model(spectra, _envelopes(sources, relative, len(spectra), hop), floor)
    reach = _REACH_WITH_MIX if total is not None and rest < 1 else _REACH_WITHOUT
    model = fit_incomplete(observed.observe, start, iterations=iterations, reach=reach, floor=floor)
    posterior = observed.observe(model.variance() + floor, mean_only=True)
    recovered = istft(posterior.mean(), hop, length)
    if total is not None:
        recovered += (guess - recovered.sum(axis=0)) / len(recovered)  # float32's rounding
    return np.asarray(recovered[: len(channels)] * level)


def _mean_power(channel: Channel) -> float:
    if not len(channel.indices):
        return channel.step**2
    return channel.step**2 * (float(np.square(channel.indices, dtype=float).mean()) + _ZEROS_NOISE)


def _dequantise(channel: Channel, length: int, segment: int, number: int, level: float) -> Samples:
    """Rounding is noise of a twelfth of the squared step, or less where the sound is weaker."""
    step = channel.step / level
    noise = np.minimum(block_power(channel.indices) + _ZEROS_NOISE, 1 / 12, dtype=float) * step**2
    times = sample_times(length, len(channel.indices), segment, number)
    return Samples(times, channel.indices * step, noise)


def _frame_size(sources: int, density: float, rate_hz: int) -> int:
    size = max(1 << round(np.log2(_FRAME_SECONDS * rate_hz)), _SHORTEST_FRAME)
    while size > _SHORTEST_FRAME and (
        size * density > _MOST_SAMPLES_PER_FRAME or size * sources**2 > _MOST_LAGS
    ):
        size //= 2
    return size


def _interpolated(sources: Sequence[Samples], length: int) -> Floats:
    total = np.zeros(length)
    for source in sources:
        if len(source.times):
            total += np.interp(np.arange(length), source.times, source.values)
    return total


def _envelopes(sources: Sequence[Samples], powers: Floats, frames: int, hop: int) -> Floats:
    """(sources, frames): the mean square of each frame's samples, drawn towards the source's."""
    envelopes = np.empty((len(sources), frames))
    for envelope, source, power in zip(envelopes, sources, powers, strict=True):
        energy, count = (
            np.convolve(np.bincount(source.times // hop, weights, frames - 1), [1, 1])
            for weights in (source.values**2, None)
        )
        envelope[:] = (energy + 0.1 * power) / (count + 0.1) + _QUIET * power
    return envelopes


def _first_model(spectra: Complexes, envelopes: Floats, floor: Floats) -> Ntf:
    """Each source starts with the mix's spectra, in proportion to its samples' power."""
    shares = (envelopes / envelopes.sum(axis=0)).astype(np.float32)
    power = shares[:, :, None] * np.abs(spectra.astype(np.complex64)) ** 2 + floor
    sources = len(power)
    components = min(_COMPONENTS_PER_SOURCE * sources, _MOST_COMPONENTS)
    start = random_ntf(power, components, np.random.default_rng(0))
    owned = np.arange(components) % sources == np.arange(sources)[:, None]
    levels = power.mean(axis=(1, 2))[:, None] / power.mean()
    start = Ntf((levels * (owned + _START_LEAK)).astype(np.float32), start.w, start.h)
    return fit_ntf(power, start, iterations=_START_ITERATIONS, floor=floor, free="wh")
