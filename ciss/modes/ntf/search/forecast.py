"""A first, rough pass over the song, from which the bits and errors at any steps are forecast."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ciss.arrays import Floats, Ints
from ciss.audio.track import channel_map
from ciss.modes.contract import MARGIN, Job
from ciss.modes.ntf.noise_shaping import NoiseShape, step_shapes
from ciss.modes.ntf.search.tuning import Tuning
from ciss.modes.ntf.tiling import REGIONS, Tiling, make_tiling
from ciss.parallel import ordered_map
from ciss.transform.mdct import switched_mdct

ERROR_PER_SQUARED_STEP = 0.27  # of trellis-coded quantisation at high rates
_BLOCK = 2 * MARGIN
_TILES_PER_OCTAVE = 4
_FRAMES_SEEN = 47  # of a segment; a prime, lest they all fall on the same part of a beat
_FRAMES_KEPT = 2048  # of the whole song
_FEWEST_FRAMES_KEPT = 8  # of a segment
_TOLD_BY_MIX = 0.6  # of the bits of a stem that is all of the mix
_LEAST_GAIN = 1e-3  # of the stems in the mix: with less, it tells nothing
_MID_AND_SIDE = np.array([[1, 1], [1, -1]], np.float32) * 0.5**0.5
_FLOAT32_RANGE = (1e-30, 1e30)
_TINY = 2.0**-110


@dataclass(frozen=True)
class Survey:
    """A sample of one segment's tiles, in each *lane*: mid, side, then any further channels."""

    energy: Floats  # (stems,), exact
    shape: NoiseShape
    power: Floats  # (lanes, stems, tiles)
    remainder: Floats  # (lanes, tiles)
    squared_shapes: Floats  # (stems, tiles)
    bins: Floats  # (tiles,): how many each stands for
    places: Ints  # (tiles,): the middle of each one's frame, in samples from the segment's start

    def bits(self, steps: Floats, unpredicted: Floats | float = 1.0) -> float:
        """Of the residuals, if only the `unpredicted` (stems, tiles) share of the power is coded.

        Coding is taken as seeing each stem through Gaussian noise, besides seeing the mix.
        """
        power = self.power * unpredicted
        gain = 1 + power / self._noise(steps)
        before, after = (part.sum(axis=1) + self.remainder for part in (power, power / gain))
        octaves = np.log2(gain).sum(axis=1) - np.log2(before / after)
        return max(float(octaves.sum(axis=0) @ self.bins) / 2, 0)

    def errors(self, steps: Floats) -> tuple[Floats, Floats]:
        """The energy of each stem's error, and of that error over the squared step shapes."""
        left = self.power / (1 + self.power / self._noise(steps))
        total = left.sum(axis=1, keepdims=True) + self.remainder[:, None]
        error = (left * np.maximum(1 - left / total, 1e-6)).sum(axis=0, dtype=float)
        return error @ self.bins, (error / self.squared_shapes) @ self.bins

    def savings(self, steps: Floats, unpredicted: Floats) -> Floats:
        """The bits saved, (stems, shares), if only each of these shares is left to code."""
        ratio = self.power / self._noise(steps)
        # The mix tells the loudest stem, though not once the others are predicted too.
        total = self.power.sum(axis=1, keepdims=True) + self.remainder[:, None]
        untold = 1 - _TOLD_BY_MIX * self.power / total
        octaves = (np.log2((1 + ratio) / (1 + ratio * float(share))) for share in unpredicted)
        return np.transpose([(each * untold).sum(axis=0) @ self.bins / 2 for each in octaves])

    def _noise(self, steps: Floats) -> Floats:
        noise = self.squared_shapes * (ERROR_PER_SQUARED_STEP * 2**steps)[:, None]
        return np.asarray(noise.clip(*_FLOAT32_RANGE), np.float32)


def survey_song(job: Job, tuning: Tuning) -> list[Survey]:
    segments = range(job.layout.segment_count)
    return list(ordered_map(partial(_survey, job, tuning), segments, job.threads))


def _survey(job: Job, tuning: Tuning, index: int) -> Survey:
    layout = job.layout
    start, stop = layout.span(index)
    frames = (stop - start) // _BLOCK
    count = min(_FRAMES_SEEN, frames)
    kept = max(_FRAMES_KEPT // layout.segment_count, _FEWEST_FRAMES_KEPT)
    seen = ((np.arange(count) + 0.5) * frames / count).astype(int)
    # One more frame holds each stem's loudest, lest a single hit be missed.
    tiling = make_tiling(np.full(count + 1, _BLOCK), _TILES_PER_OCTAVE, 1)
    energy, by_lane, remainder = _measure(job, start, stop, seen, tiling)

    power, is_loudest = by_lane.sum(axis=0, dtype=float), tiling.tile_frame == count
    bins = tiling.tile_bins * np.where(is_loudest, 1, frames / count)
    mean = (power @ bins / bins.sum())[:, None] + _TINY
    in_region = (tiling.tile_region[:, None] == np.arange(REGIONS)) * bins[:, None]
    shape = tuning.shape(power @ in_region / in_region.sum(axis=0) / mean, layout.rate_hz)
    audible = power + mean * 2.0**-tuning.range_octaves
    squares = step_shapes(shape, audible, tiling, layout.rate_hz, 0, tiling.frame_count) ** 2

    # Of a long song only some frames are kept, so that its surveys stay small.
    stride = -(-count // kept)
    thin = (tiling.tile_frame % stride == 0) | is_loudest
    bins[~is_loudest] *= count / -(-count // stride)
    places = np.append(seen, frames // 2)[tiling.tile_frame[thin]] * _BLOCK + _BLOCK // 2
    by_lane, remainder, squares = (p.compress(thin, axis=-1) for p in (by_lane, remainder, squares))
    return Survey(energy, shape, by_lane, remainder, squares, np.asarray(bins[thin]), places)


def _measure(
    job: Job, start: int, stop: int, seen: Ints, tiling: Tiling
) -> tuple[Floats, Floats, Floats]:
    """Each stem's energy, then the stems' and the remainder's power in the tiles of `tiling`."""
    lanes = max(job.layout.stem_channels)
    energy = np.zeros(len(job.stems))
    power = np.zeros((lanes, len(job.stems), len(tiling.tile_bins)), np.float32)
    total = np.zeros((job.mix.channels, len(seen) * _BLOCK), np.float32)
    for stem, track in enumerate(job.stems):
        sound = track.read(start - MARGIN, stop + MARGIN)
        runs = sound[MARGIN:-MARGIN].reshape(-1, _BLOCK * track.channels)
        energies = np.vecdot(runs, runs)
        energy[stem] = energies.sum(dtype=float)
        spectra = _spectra(sound, np.append(seen, np.argmax(energies)))
        total += channel_map(track.channels, len(total)) @ spectra[:, :-_BLOCK]
        power[: track.channels, stem] = _lane_powers(spectra, tiling)
    mix = _spectra(job.mix.read(start - MARGIN, stop + MARGIN), seen)
    gain = float(np.vdot(mix, total)) / (float(np.vdot(total, total)) + _TINY)
    left = mix / gain - total if abs(gain) > _LEAST_GAIN else total / _LEAST_GAIN
    remainder = np.full_like(power[:, 0], _FLOAT32_RANGE[1])  # for lanes that the mix lacks
    remainder[: len(left)] = _lane_powers(np.hstack([left, left[:, :_BLOCK]]), tiling)[:lanes]
    return energy, power, remainder.clip(*_FLOAT32_RANGE)


def _lane_powers(spectra: Floats, tiling: Tiling) -> Floats:
    """Overwrites `spectra` (channels, coefficients)."""
    if len(spectra) > 1:
        spectra[:2] = _MID_AND_SIDE @ spectra[:2]
    return tiling.tile_products(spectra, spectra)


def _spectra(sound: Floats, frames: Ints) -> Floats:
    """(channels, coefficients) of some frames of `sound` (samples, channels), which has margins."""
    windows = sliding_window_view(sound, 2 * _BLOCK, axis=0)[frames * _BLOCK]
    rows = np.ascontiguousarray(windows.swapaxes(0, 1)).reshape(-1, 2 * _BLOCK)
    middle = np.array([MARGIN, MARGIN + _BLOCK])
    spectra = switched_mdct(rows, middle, np.full(2, MARGIN))[:, MARGIN:-MARGIN]
    return np.ascontiguousarray(spectra).reshape(sound.shape[1], -1)
