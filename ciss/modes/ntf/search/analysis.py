"""A segment's sound to its quantised model."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import MARGIN, Job
from ciss.modes.ntf.repeats.prediction import take_from_mix
from ciss.modes.ntf.search.axes_fit import fit_angles
from ciss.modes.ntf.search.block_switching import choose_blocks
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.mixing_fit import fit_mixing
from ciss.modes.ntf.search.moments import Evidence
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.search.ntf_fit import fit_source
from ciss.modes.ntf.search.repeats.prediction_fit import Predicted, Predictor, Repeats
from ciss.modes.ntf.search.tuning import Tuning
from ciss.modes.ntf.segment_model import (
    LEVELS_PER_OCTAVE,
    Resolution,
    SegmentModel,
    SourceModel,
    silent_source,
)
from ciss.modes.ntf.spectra import read_segment, split_stems, to_spectra, undo_envelope
from ciss.modes.ntf.tiling import Tiling, make_tiling

_MASKER_IMPORTANCE = 0.05  # of a coefficient: a masker only shapes the noise, so it can be rough
_FLOOR_LEVELS = (-1000, 1000)
_MOST_LEFT_OUT = 1024  # over the faintest stem in a tile
_FLOAT32_POWER_RANGE = 2.0**-48


@dataclass(frozen=True)
class Analysis:
    model: SegmentModel
    stems: Floats  # (axes, coefficients)
    mix: Floats  # (channels, coefficients), with the gain envelope undone
    depth_bits: float  # roughly what a coefficient would take without the mix
    predicted: Predicted | None = None  # already taken from `stems` and `mix`


def analyse(
    job: Job, index: int, target: NoiseTarget, effort: Effort, repeats: Repeats | None = None
) -> Analysis:
    layout = job.layout
    sound = read_segment(job.stems, layout, index)
    mix_sound = read_segment([job.mix], layout, index)
    inner = slice(MARGIN, -MARGIN)
    blocks = choose_blocks(
        split_stems(sound[:, inner], layout), mix_sound[:, inner], target, effort
    )
    tiling = make_tiling(blocks, effort.bands_per_octave, effort.bins_per_tile)
    predictor = Predictor(sound, repeats, layout, index) if repeats else None
    stems = to_spectra(sound, tiling, layout, index)
    mix = to_spectra(mix_sound, tiling, layout, index)

    by_stem = split_stems(stems, layout)
    power = _tile_powers(by_stem, tiling)
    errors = target.errors(power, tiling)
    # The remainder matters only where it stands out from the errors of all stems together.
    mix_error = np.minimum(power, errors).sum(axis=0) / 6 + errors.min(axis=0) / 16
    mixing, remainder = fit_mixing(stems, mix, mix_error, tiling, layout)
    undo_envelope(mix, mixing.envelope, tiling)
    predicted = predictor.fit(stems, errors, tiling) if predictor else None
    if predicted:
        stems -= predicted.spectra
        take_from_mix(mix, predicted.spectra, mixing, tiling, layout)
        power = _tile_powers(by_stem, tiling)

    resolution = Resolution(
        effort.bands_per_octave,
        effort.bins_per_tile,
        target.tuning.spectrum_step,
        target.tuning.activation_step,
    )
    fit = partial(
        _model_source, tiling=tiling, resolution=resolution, tuning=target.tuning, effort=effort
    )
    details = _details(power, errors)
    sources = (*map(fit, by_stem, details, target.silence), fit(remainder, mix_error, np.inf))
    depth_bits = np.log2(1 + power / errors).mean(axis=0) @ tiling.tile_bins / (2 * mix.shape[1])
    if predicted and target.tuning.following:
        # A masker has one axis, with the power of all the channels that are predicted.
        norms = (
            np.linalg.norm(stem, axis=0)[None] for stem in split_stems(predicted.spectra, layout)
        )
        maskers = map(partial(fit, importance=_MASKER_IMPORTANCE), norms, errors, target.silence)
        predicted = replace(
            predicted, prediction=replace(predicted.prediction, maskers=tuple(maskers))
        )
    model = SegmentModel(resolution, tiling, mixing, sources)
    return Analysis(model, stems, mix, depth_bits, predicted)


def _tile_powers(stems: list[Floats], tiling: Tiling) -> Floats:
    """(stems, tiles), summed over channels."""
    return np.array([tiling.tile_products(stem, stem).sum(axis=0) for stem in stems])


def _details(power: Floats, errors: Floats) -> Floats:
    """How finely each stem's model must go: to its error, or further beside a far fainter stem.

    What a model leaves out is still in the mix, and would be taken for part of that stem.
    """
    faintest = np.maximum(power, errors)[power.any(axis=1)].min(axis=0, initial=errors.max())
    finest = _FLOAT32_POWER_RANGE * power.max(axis=1, keepdims=True)
    return np.asarray(np.minimum(errors, np.maximum(_MOST_LEFT_OUT * faintest, finest)))


def _model_source(
    spectra: Floats,
    error: Floats,
    silence: float,
    *,
    tiling: Tiling,
    resolution: Resolution,
    tuning: Tuning,
    effort: Effort,
    importance: float = 1.0,
) -> SourceModel:
    """Turns `spectra` to the source's axes, in place. `error` (tiles,) is the coding error."""
    source = silent_source(len(spectra), tiling)
    if not spectra.any():
        return source
    faintest = error * np.float32(tuning.faintest_variance)
    floor = np.log2(min(faintest.min() / 16, silence)) * LEVELS_PER_OCTAVE
    level = int(np.clip(floor, *_FLOOR_LEVELS))
    source = replace(source, floor_level=level, angles=fit_angles(spectra, error, tiling))

    power = tiling.tile_products(spectra, spectra)
    uncoded = error / (error + power.sum(axis=0))
    weight = tiling.tile_bins.astype(np.float32) * (1 - (1 - tuning.uncoded_weight) * uncoded)
    unit = np.float32(2.0 ** (level / LEVELS_PER_OCTAVE))
    evidence = Evidence((power + faintest) / unit, faintest / unit + 1, weight * importance)
    return fit_source(source, evidence, tiling, resolution, effort)
