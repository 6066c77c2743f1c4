"""A segment's sound to its quantised model."""

from dataclasses import dataclass, replace

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.blend import fit_blend
from ciss.codec.main.blocks import choose_blocks
from ciss.codec.main.effort import T, Effort
from ciss.codec.main.fitting import Evidence, fit_sources
from ciss.codec.main.model import LEVELS_PER_OCTAVE, Resolution, SegmentModel, mixing_matrix, silent_source
from ciss.codec.main.shaping import Shape, step_shapes
from ciss.codec.main.spatial import fit_angles
from ciss.codec.main.spectra import read_segment, to_spectra
from ciss.codec.main.survey import ERROR_PER_SQUARED_STEP
from ciss.codec.main.tiling import Tiling, edges_of, make_tiling
from ciss.codec.main.tuning import Tuning
from ciss.codec.segments import MARGIN, Job


@dataclass(frozen=True)
class Aim:
    """How finely a segment is to be coded."""

    tuning: Tuning
    shape: Shape
    steps: Floats  # (stems,): log2 of the squared step
    mean_power: Floats  # (stems,): over the whole song

    def errors(self, power: Floats, tiling: Tiling, rate_hz: int) -> Floats:
        """The coding error's power in tiles where the stems have `power` (stems, tiles)."""
        audible = power + self.silence[:, None]
        shapes = step_shapes(self.shape, audible, tiling, rate_hz, 0, len(tiling.frames.columns))
        return np.asarray((shapes**2 * (ERROR_PER_SQUARED_STEP * 2**self.steps)[:, None]).clip(1e-30, 1e30), np.float32)

    @property
    def silence(self) -> Floats:
        return np.asarray(self.mean_power * 2.0**-self.tuning.range_octaves)


@dataclass(frozen=True)
class Analysis:
    model: SegmentModel
    stems: Floats  # (axes, coefficients)
    mix: Floats  # (channels, coefficients), with the ride undone


def analyse(job: Job, index: int, aim: Aim, effort: Effort) -> Analysis:
    layout = job.layout
    rows = edges_of(np.array(layout.stem_channels))
    sound = read_segment(job.stems, layout, index)
    resolution = Resolution(T.get("bands", 64), T.get("bpt", 32), T.get("ws", 14), T.get("hs", 11))
    tiling = make_tiling(_blocks(sound, job, index, aim, effort), *resolution[:2])
    stems = to_spectra(sound, tiling, layout, index)
    mix = to_spectra(read_segment([job.mix], layout, index), tiling, layout, index)

    power = np.add.reduceat(tiling.tile_products(stems, stems), rows[:-1])
    errors = aim.errors(power, tiling, layout.rate_hz)
    # The remainder matters only where it stands above the errors of all stems together.
    mix_error = np.minimum(power / np.diff(rows)[:, None], errors).sum(axis=0, dtype=np.float32) * np.float32(T.get("mixerr", 0.25)) + errors.min(axis=0) / 16
    blend, remainder = fit_blend(stems, mix, mix_error, tiling, layout)
    blend.undo_ride(mix, tiling)

    bins = np.diff(tiling.tile_edges).astype(np.float32)
    sources, evidence = [], []
    for spectra, error, silence in zip([*np.split(stems, rows[1:-1]), remainder], [*errors, mix_error], [*aim.silence, np.inf], strict=True):
        source = silent_source(len(spectra), tiling)
        floor = error * np.float32(aim.tuning.envelope)
        level = int(np.clip(np.log2(min(floor.min() / 16, silence)) * LEVELS_PER_OCTAVE, -1000, 1000))
        if spectra.any():
            source = replace(source, floor=level, angles=fit_angles(spectra, error, tiling))
        power = tiling.tile_products(spectra, spectra)
        weight = np.broadcast_to(bins, power.shape).copy()
        if aim.tuning.envelope_weight < 1:
            weight *= 1 - np.float32(1 - aim.tuning.envelope_weight) * error / (error + power.sum(axis=0))
        unit = np.float32(2.0 ** (level / LEVELS_PER_OCTAVE))
        floor = np.broadcast_to(floor, power.shape)
        sources.append(source)
        evidence.append(Evidence((power + floor) / unit, floor / unit + 1, weight))
    model = SegmentModel(resolution, tiling, blend, tuple(sources))
    return Analysis(fit_sources(model, evidence, mix, effort), stems, mix)


def _blocks(sound: Floats, job: Job, index: int, aim: Aim, effort: Effort) -> Floats:
    layout = job.layout
    rows = edges_of(np.array(layout.stem_channels))
    parts = np.split(sound, rows[1:-1])
    mono = np.array([part.sum(axis=0) / np.float32(np.sqrt(len(part))) for part in parts])
    frames = (sound.shape[1] - 2 * MARGIN) // 1024
    tiling = make_tiling(np.full(frames, 1024), 4, 1)
    spectra = to_spectra(mono.copy(), tiling, layout, index)
    errors = aim.errors(tiling.tile_products(spectra, spectra), tiling, layout.rate_hz) * np.float32(T.get("blockerr", 0.3))
    return choose_blocks(mono[:, MARGIN:-MARGIN], errors.reshape(len(mono), frames, -1), effort)
