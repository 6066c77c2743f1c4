"""A first, rough pass over the song, from which the bits and errors at any steps are forecast."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ciss.arrays import Floats, Ints
from ciss.modes.contract import MARGIN, Job
from ciss.modes.ntf.noise_shaping import NoiseShape, step_shapes
from ciss.modes.ntf.search.tuning import Tuning
from ciss.modes.ntf.tiling import REGIONS, Tiling, make_tiling
from ciss.parallel import ordered_map
from ciss.transform.mdct import switched_mdct

ERROR_PER_SQUARED_STEP = 0.27  # of trellis-coded quantisation at high rates
_BLOCK = 2 * MARGIN
_FRAMES_KEPT = 512  # of the whole song
_FEWEST_FRAMES_KEPT = 8  # of a segment
_FEWEST_FRAMES_SEEN = 48  # of a segment, for its long-term spectrum
_TOLD_BY_MIX = 0.6
_TINY = 2.0**-110


@dataclass(frozen=True)
class Survey:
    """A sample of one segment's tiles. Powers are means over channels."""

    energy: Floats  # (stems,), exact
    shape: NoiseShape
    power: Floats  # (stems, tiles)
    remainder: Floats  # (tiles,)
    squared_shapes: Floats  # (stems, tiles)
    bins: Floats  # (tiles,): how many each stands for
    unpredicted: Floats | float = 1.0  # (stems,): the share of the power that repeats leave

    def forecast(self, steps: Floats) -> tuple[float, Floats, Floats]:
        """For one channel: bits, each stem's error, and that error over the squared step shapes.

        Coding is taken as seeing each stem through Gaussian noise, besides seeing the mix.
        """
        noise = self._noise(steps)
        _, error = self._code(self.power, noise)
        bits, _ = self._code(self.power * np.reshape(self.unpredicted, (-1, 1)), noise)
        return bits, error @ self.bins, (error / self.squared_shapes) @ self.bins

    def savings(self, steps: Floats, unpredicted: Floats) -> Floats:
        """The bits saved in one channel, (stems, shares), if only such shares are left to code."""
        ratio = self.power / self._noise(steps)
        # The mix tells the loudest stem, though not once the others are predicted too.
        untold = 1 - _TOLD_BY_MIX * self.power / (self.power.sum(axis=0) + self.remainder)
        octaves = np.log2((1 + ratio) / (1 + ratio * unpredicted[:, None, None]))
        return np.asarray(((octaves * untold) @ self.bins).T / 2)

    def _noise(self, steps: Floats) -> Floats:
        return np.asarray(self.squared_shapes * (ERROR_PER_SQUARED_STEP * 2**steps)[:, None])

    def _code(self, power: Floats, noise: Floats) -> tuple[float, Floats]:
        """Bits, and the error's power (stems, tiles)."""
        gain = 1 + power / noise
        left = power / gain
        before, after = (part.sum(axis=0) + self.remainder for part in (power, left))
        bits = (np.log2(gain).sum(axis=0) - np.log2(before / after)) @ self.bins / 2
        return max(bits, 0), left * np.maximum(1 - left / after, 1e-6)


def survey_song(job: Job, tuning: Tuning) -> list[Survey]:
    segments = range(job.layout.segment_count)
    return list(ordered_map(partial(_survey, job, tuning), segments, job.threads))


def _survey(job: Job, tuning: Tuning, index: int) -> Survey:
    layout = job.layout
    start, stop = layout.span(index)
    frames = (stop - start) // _BLOCK
    kept = min(max(_FRAMES_KEPT // layout.segment_count, _FEWEST_FRAMES_KEPT), frames)
    stride = max(_FEWEST_FRAMES_SEEN // kept, 1)
    seen = ((np.arange(kept * stride) + 0.5) * frames / (kept * stride)).astype(int)
    # One more frame holds each stem's loudest, lest a single hit be missed.
    tiling = make_tiling(np.full(len(seen) + 1, _BLOCK), 4, 1)
    energy, power, remainder = _measure(job, start, stop, seen, tiling)

    is_loudest = tiling.tile_frame == len(seen)
    bins = tiling.tile_bins * np.where(is_loudest, 1, frames / len(seen))
    mean = (power @ bins / bins.sum())[:, None] + _TINY
    in_region = (tiling.tile_region[:, None] == np.arange(REGIONS)) * bins[:, None]
    shape = tuning.shape(power @ in_region / in_region.sum(axis=0) / mean, layout.rate_hz)
    audible = power + mean * 2.0**-tuning.range_octaves
    squares = step_shapes(shape, audible, tiling, layout.rate_hz, 0, tiling.frame_count) ** 2

    thin = tiling.tile_frame % stride == 0
    bins[~is_loudest] *= stride
    return Survey(energy, shape, power[:, thin], remainder[thin], squares[:, thin], bins[thin])


def _measure(
    job: Job, start: int, stop: int, seen: Ints, tiling: Tiling
) -> tuple[Floats, Floats, Floats]:
    """Each stem's energy, then the stems' and the remainder's power in the tiles of `tiling`."""
    energy, power = [], []
    total = np.zeros((len(seen), _BLOCK))
    for track in job.stems:
        sound = track.read(start - MARGIN, stop + MARGIN)
        runs = sound[MARGIN:-MARGIN].reshape(-1, _BLOCK * track.channels)
        energies = np.vecdot(runs, runs)
        energy.append(energies.sum(dtype=float))
        spectra = _spectra(sound, np.append(seen, np.argmax(energies)))
        rows = spectra.reshape(track.channels, -1)
        power.append(tiling.tile_products(rows, rows).mean(axis=0, dtype=float))
        total += spectra[:, :-1].mean(axis=0)
    mix = _spectra(job.mix.read(start - MARGIN, stop + MARGIN), seen).mean(axis=0)
    gain = np.vdot(mix, total) / (np.vdot(total, total) + _TINY)
    left = mix / gain - total if abs(gain) > 1e-3 else 1e3 * total
    rows = np.append(left, left[0]).astype(np.float32)[None]
    return np.array(energy), np.array(power), tiling.tile_products(rows, rows)[0] + _TINY


def _spectra(sound: Floats, frames: Ints) -> Floats:
    """(channels, frames, bins) of some frames of `sound` (samples, channels), which has margins."""
    windows = sliding_window_view(sound, 2 * _BLOCK, axis=0)[frames * _BLOCK]
    rows = np.ascontiguousarray(windows.swapaxes(0, 1)).reshape(-1, 2 * _BLOCK)
    middle = np.array([MARGIN, MARGIN + _BLOCK])
    spectra = switched_mdct(rows, middle, np.full(2, MARGIN))[:, MARGIN:-MARGIN]
    return spectra.reshape(sound.shape[1], len(frames), _BLOCK).copy()
