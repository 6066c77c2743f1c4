"""A segment's sound to its quantised model."""

from dataclasses import dataclass, replace

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import MARGIN, Job, Layout
from ciss.modes.ntf.repeats.prediction import take_from_mix
from ciss.modes.ntf.search.block_switching import choose_blocks
from ciss.modes.ntf.search.effort import Effort, for_maskers
from ciss.modes.ntf.search.mixing_fit import fit_mixing
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.search.repeats.prediction_fit import Predicted, Predictor, Repeats
from ciss.modes.ntf.search.source_fit import SourceFitter
from ciss.modes.ntf.search.weak_axis_guard import guarded
from ciss.modes.ntf.segment_model import SegmentModel
from ciss.modes.ntf.spectra import read_segment, split_stems, to_spectra, undo_envelope
from ciss.modes.ntf.tiling import Tiling, make_tiling

_MASKER_IMPORTANCE = 0.05  # of a coefficient: a masker only shapes the noise, so it can be rough
_SHARE_OF_ALL_ERRORS = 1 / 6
_SHARE_OF_LEAST_ERROR = 1 / 16
_MOST_LEFT_OUT = 1024  # over the faintest stem in a tile
_FLOAT32_POWER_RANGE = 2.0**-48


@dataclass(frozen=True)
class Analysis:
    """A segment's model, and the coefficients that are to be coded under it."""

    model: SegmentModel
    stems: Floats  # (axes, coefficients)
    mix: Floats  # (channels, coefficients), with the gain envelope undone
    depth_bits: float  # roughly what a coefficient would take without the mix
    predicted: Predicted | None = None  # already taken from `stems` and `mix`


def analyse(
    job: Job, index: int, target: NoiseTarget, effort: Effort, repeats: Repeats | None = None
) -> Analysis:
    """Choose blocks, transform, fit the mixing, take out what repeats, and model what is left."""
    layout = job.layout
    sound, mix_sound = (read_segment(tracks, layout, index) for tracks in (job.stems, [job.mix]))
    tiling = _choose_tiling(sound, mix_sound, layout, target, effort)
    predictor = Predictor(sound, repeats, layout, index) if repeats else None
    stems, mix = (to_spectra(each, tiling, layout, index) for each in (sound, mix_sound))

    by_stem = split_stems(stems, layout)
    power = _tile_powers(by_stem, tiling)
    errors = target.errors(power, tiling)
    mix_error = _mix_error(power, errors)
    mixing, remainder = fit_mixing(stems, mix, mix_error, tiling, layout)
    undo_envelope(mix, mixing.envelope, tiling)

    fitter = SourceFitter(tiling, target.tuning, effort)
    predicted = predictor.fit(stems, errors, tiling) if predictor else None
    whole_mix = mix.copy() if predicted else mix
    if predicted:
        stems -= predicted.spectra
        take_from_mix(mix, predicted.spectra, mixing, tiling, layout)
        power = _tile_powers(by_stem, tiling)
        predicted = _with_maskers(predicted, fitter, errors, target, layout)

    stem_models = map(fitter.fit, by_stem, _details(power, errors), target.silence)
    sources = (*stem_models, fitter.fit(remainder.copy(), mix_error, silence=np.inf))
    model = SegmentModel(fitter.resolution, tiling, mixing, sources)
    model = guarded(model, fitter, whole_mix, remainder, mix_error, layout.rate_hz)
    return Analysis(model, stems, mix, _depth_bits(power, errors, tiling), predicted)


def _choose_tiling(
    sound: Floats, mix: Floats, layout: Layout, target: NoiseTarget, effort: Effort
) -> Tiling:
    """`sound` and `mix` are (channels, samples), with their margins."""
    inner = slice(MARGIN, -MARGIN)
    blocks = choose_blocks(split_stems(sound[:, inner], layout), mix[:, inner], target, effort)
    return make_tiling(blocks, effort.bands_per_octave, effort.bins_per_tile)


def _tile_powers(stems: list[Floats], tiling: Tiling) -> Floats:
    """(stems, tiles), summed over channels."""
    return np.array([tiling.tile_products(stem, stem).sum(axis=0) for stem in stems])


def _mix_error(power: Floats, errors: Floats) -> Floats:
    """(tiles,): the power under which the remainder is lost among the stems' coding errors."""
    made = np.minimum(power, errors).sum(axis=0)
    return np.asarray(_SHARE_OF_ALL_ERRORS * made + _SHARE_OF_LEAST_ERROR * errors.min(axis=0))


def _with_maskers(
    predicted: Predicted, fitter: SourceFitter, errors: Floats, target: NoiseTarget, layout: Layout
) -> Predicted:
    """Model each stem's prediction too, if the error has to follow the whole stem."""
    if not target.tuning.following:
        return predicted
    # A masker has one axis, with the power of all the channels that are predicted.
    norms = (np.linalg.norm(stem, axis=0)[None] for stem in split_stems(predicted.spectra, layout))
    parts = zip(norms, errors, target.silence, strict=True)
    fitter = replace(fitter, effort=for_maskers(fitter.effort))
    maskers = tuple(fitter.fit(*part, importance=_MASKER_IMPORTANCE) for part in parts)
    return replace(predicted, prediction=replace(predicted.prediction, maskers=maskers))


def _details(power: Floats, errors: Floats) -> Floats:
    """How finely each stem's model must go: to its error, or further beside a far fainter stem.

    What a model leaves out is still in the mix, and would be taken for part of that stem.
    All three arrays are powers, (stems, tiles).
    """
    faintest = np.maximum(power, errors)[power.any(axis=1)].min(axis=0, initial=errors.max())
    finest = _FLOAT32_POWER_RANGE * power.max(axis=1, keepdims=True)
    return np.asarray(np.minimum(errors, np.maximum(_MOST_LEFT_OUT * faintest, finest)))


def _depth_bits(power: Floats, errors: Floats, tiling: Tiling) -> float:
    """The mean bits of a coefficient, if each tile's power were known and there were no mix."""
    bits = np.log2(1 + power / errors).mean(axis=0) / 2
    return float(np.average(bits, weights=tiling.tile_bins))
