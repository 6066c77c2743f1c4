"""Bridging long holes in sustained sounds, by high-resolution NMF (Badeau and Plumbley 2013).

Each hole gets its own model, learnt from all channels of the sound on either side.
"""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
import scipy.fft
import scipy.linalg

from ciss.arrays import Bools, Floats, Ints
from ciss.audio.track import Track
from ciss.errors import CissError
from ciss.model import high_resolution
from ciss.parallel import ordered_map, thread_count
from ciss.restore.blocks import Progress
from ciss.restore.spans import covered
from ciss.transform.stft import istft, split_frames, stft

ITERATIONS = 20

_LONGEST_HOLE_SECONDS = 4.0
_LEAST_CONTEXT_SECONDS = 0.25
# Models on different grids err differently, so their mean beats each of them.
_WINDOWS_SECONDS = (0.012, 0.02, 0.032, 0.05)
_ORDER = 3
_FAINTEST_BIN = 1e-5  # of the loudest bin's power; fainter ones stay silent
_JOINT_SAMPLES = 256
_SKIRT_HZ = 20.0
_BLOCK_SAMPLES = 1 << 18


def bridged_blocks(
    track: Track,
    spans: Ints,
    band_hz: tuple[float, float] | None,
    iterations: int | None,
    threads: int | None,
    progress: Progress | None,
) -> Iterator[Floats]:
    """The whole track in blocks of (samples, channels), with `band_hz` of each span replaced."""
    holes = _merged(spans)
    iterations = ITERATIONS if iterations is None else iterations
    _check(track, holes, band_hz, iterations)

    def repair(hole: Ints) -> Floats:
        start, stop = _surroundings(hole, track)
        sound = track.read(start, stop).T.astype(float)
        damaged = sound if band_hz is None else _band_pass(sound, band_hz, track.rate_hz)
        inside = slice(hole[0] - start, hole[1] - start)
        fill = bridge(damaged, covered(holes, start, stop), inside, track.rate_hz, iterations)
        return np.asarray(((sound - damaged)[:, inside] + fill).T, np.float32)

    def intact(start: int, stop: int) -> Iterator[Floats]:
        for first in range(start, stop, _BLOCK_SAMPLES):
            yield track.read(first, min(first + _BLOCK_SAMPLES, stop))

    def blocks() -> Iterator[Floats]:
        position = 0
        with closing(ordered_map(repair, holes, thread_count(threads))) as patches:
            for done, ((start, stop), patch) in enumerate(zip(holes, patches, strict=True), 1):
                yield from intact(position, start)
                yield patch
                position = stop
                if progress:
                    progress(done / len(holes))
        yield from intact(position, track.length)

    return blocks()


def bridge(sound: Floats, missing: Bools, hole: slice, rate_hz: int, iterations: int) -> Floats:
    """What belongs in `hole`, one of the `missing` runs of `sound` (channels, samples)."""
    sound = np.where(missing, 0, sound)
    if not sound.any():
        return sound[:, hole]
    grids = _usable_grids(missing, rate_hz)
    estimate = np.mean([_estimate(sound, known, hop, iterations) for hop, known in grids], axis=0)
    return np.asarray(estimate[:, hole] + _joint(sound, sound - estimate, missing, hole, rate_hz))


def _usable_grids(missing: Bools, rate_hz: int) -> list[tuple[int, Bools]]:
    """Each hop that leaves more intact frames than the model has taps, and which those are."""
    grids = []
    for seconds in _WINDOWS_SECONDS:
        hop = scipy.fft.next_fast_len(max(round(seconds * rate_hz / 2), 1), real=True)
        known = split_frames((~missing).astype(np.float32), 2 * hop, hop).min(axis=1) > 0
        if high_resolution.predictable(known, _ORDER).sum() > _ORDER:
            grids.append((hop, known))
    return grids


def _estimate(sound: Floats, known: Bools, hop: int, iterations: int) -> Floats:
    """`sound`, with the model's prediction in place of the frames that are not `known`."""
    spectra = stft(sound, 2 * hop, hop).swapaxes(1, 2) * known
    power = np.mean(np.abs(spectra[..., known]) ** 2, axis=(0, 2))
    loud = power > _FAINTEST_BIN * power.max()
    if loud.any():
        level = np.sqrt(power[loud, None])
        heard = np.ascontiguousarray(spectra[:, loud] / level)
        model = high_resolution.start_model(heard, known, _ORDER)
        latent = high_resolution.infer(model, heard, known)
        for _ in range(iterations):
            model = high_resolution.maximise(model, latent, heard, known)
            latent = high_resolution.infer(model, heard, known)
        spectra[:, loud] = np.where(known, heard, high_resolution.predict(model, latent)) * level
    return istft(spectra.swapaxes(1, 2), hop, sound.shape[1])


def _joint(sound: Floats, error: Floats, missing: Bools, hole: slice, rate_hz: int) -> Floats:
    """Carry the `error` at the intact samples beside `hole` into it, so that no edge clicks.

    The error is taken as a stationary Gaussian process with the spectrum of `sound`.
    """
    hop = scipy.fft.next_fast_len(round(_WINDOWS_SECONDS[-1] * rate_hz) + 1, real=True)
    power = np.mean(np.abs(stft(sound, 2 * hop, hop)) ** 2, axis=(0, 1))
    lagged = scipy.fft.irfft(power)[: hop + 1] * np.linspace(1, 0, hop + 1)
    near = np.arange(
        max(hole.start - _JOINT_SAMPLES, 0), min(hole.stop + _JOINT_SAMPLES, len(missing))
    )
    near = near[~missing[near]]
    covariance = lagged[np.minimum(np.abs(near - near[:, None]), hop)]
    covariance += 1e-6 * lagged[0] * np.eye(len(near))
    pulses = np.zeros_like(sound)
    pulses[:, near] = scipy.linalg.solve(covariance, error[:, near].T, assume_a="pos").T
    size = scipy.fft.next_fast_len(len(missing) + 2 * hop, real=True)
    response = 2 * scipy.fft.rfft(lagged, size).real - lagged[0]
    return np.asarray(scipy.fft.irfft(scipy.fft.rfft(pulses, size) * response, size)[:, hole])


def _band_pass(sound: Floats, band_hz: tuple[float, float], rate_hz: int) -> Floats:
    """All of the band, fading to nothing over a narrow skirt on either side."""
    size = scipy.fft.next_fast_len(2 * sound.shape[1], real=True)
    frequencies_hz = scipy.fft.rfftfreq(size, 1 / rate_hz)
    outside_hz = np.abs(frequencies_hz - np.clip(frequencies_hz, *band_hz))
    gains = np.cos(np.pi / 2 * np.minimum(outside_hz / _SKIRT_HZ, 1)) ** 2
    passed = scipy.fft.irfft(scipy.fft.rfft(sound, size) * gains, size)
    return np.asarray(passed[:, : sound.shape[1]])


def _merged(spans: Ints) -> Ints:
    """The spans in order, with those that touch made one."""
    holes: list[list[int]] = []
    for start, stop in sorted(spans.tolist()):
        if holes and start <= holes[-1][1]:
            holes[-1][1] = max(holes[-1][1], stop)
        else:
            holes.append([start, stop])
    return np.array(holes)


def _surroundings(hole: Ints, track: Track) -> tuple[int, int]:
    start, stop = hole.tolist()
    context = max(stop - start, round(_LEAST_CONTEXT_SECONDS * track.rate_hz))
    return max(start - context, 0), min(stop + context, track.length)


def _check(track: Track, holes: Ints, band_hz: tuple[float, float] | None, iterations: int) -> None:
    if iterations < 1:
        raise CissError(f"iterations must be at least 1, not {iterations}")
    if band_hz is not None and not 0 <= band_hz[0] < min(band_hz[1], track.rate_hz / 2):
        raise CissError(
            f"{track.label}: {band_hz[0]:g} to {band_hz[1]:g} Hz is not a band within its "
            f"{track.rate_hz / 2:g} Hz"
        )
    for hole in holes:
        start_s, stop_s = hole / track.rate_hz
        place = f"{track.label}: the gap from {start_s:g} to {stop_s:g} s"
        if hole[1] - hole[0] > _LONGEST_HOLE_SECONDS * track.rate_hz + 1:
            raise CissError(
                f"{place} is too long; hr-nmf bridges {_LONGEST_HOLE_SECONDS:g} s at most"
            )
        if not _usable_grids(covered(holes, *_surroundings(hole, track)), track.rate_hz):
            raise CissError(f"{place} has too little intact sound around it for hr-nmf")
