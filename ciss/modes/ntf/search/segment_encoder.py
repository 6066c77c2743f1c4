"""A segment's model and coefficients to its payload."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ciss.arrays import Floats
from ciss.modes.contract import MARGIN, CodedSegment, Job
from ciss.modes.ntf.noise_shaping import STEPS_PER_OCTAVE
from ciss.modes.ntf.payload_syntax import MAX_OCTAVES, Quantiser, write_model, write_quantiser
from ciss.modes.ntf.repeats.prediction_syntax import write_prediction
from ciss.modes.ntf.search.allocation import last_place
from ciss.modes.ntf.search.analysis import Analysis
from ciss.modes.ntf.search.effort import Effort
from ciss.modes.ntf.search.noise_target import NoiseTarget
from ciss.modes.ntf.search.residual_encoder import ResidualEncoder
from ciss.modes.ntf.spectra import energy, split_stems, to_sound, turn_to_channels
from ciss.modes.ntf.stretches import stretches
from ciss_bitstream.entropy import MAX_NUMBER, SymbolWriter

_COARSEST = (MAX_OCTAVES - 1) * STEPS_PER_OCTAVE
_NEGLIGIBLE = 0.002  # of a stem's error
_SWEEP_DEPTHS_BITS = (1.5, 3.0, 6.0)  # the finer the steps, the more exact the KLT has to be


class Trial(NamedTuple):
    segment: CodedSegment
    sound: Floats | None  # if asked for: what `decode_segment` will give


def encode_segment(
    job: Job, index: int, analysis: Analysis, target: NoiseTarget, effort: Effort, with_sound: bool
) -> Trial:
    steps = np.rint(np.clip(target.steps, -MAX_OCTAVES, MAX_OCTAVES - 1) * STEPS_PER_OCTAVE).astype(
        np.int64
    )
    sweeps = 2 + int(np.searchsorted(_SWEEP_DEPTHS_BITS, analysis.depth_bits))
    quantiser = Quantiser(effort.state_bits, sweeps, target.tuning.noise, target.shape, steps)
    writer = SymbolWriter()
    write_model(writer, analysis.model)
    write_quantiser(writer, quantiser)
    predicted = analysis.predicted
    if predicted:
        write_prediction(writer, predicted.prediction)
    model_bytes = writer.size_bytes

    start, _ = job.layout.span(index)
    encoder = ResidualEncoder(len(analysis.stems), quantiser.state_bits)
    error = np.empty_like(analysis.stems)
    maskers = predicted.prediction.maskers if predicted else ()
    for stretch in stretches(analysis.model, quantiser, job.layout.rate_hz, maskers):
        residuals = stretch.residuals(analysis.stems, analysis.mix)
        if (excess := _excess_octaves(residuals, job)).any() and steps.max() < _COARSEST:
            # Clipping a residual would cost far more than coarser steps do.
            coarser = replace(target, steps=target.steps + excess)
            return encode_segment(job, index, analysis, coarser, effort, with_sound)
        decoded = encoder.quantise(
            residuals, stretch.klt.variance, stretch.frame_tiles, stretch.edges
        )
        stretch.write_stems(decoded, analysis.mix, start, error)
        error[:, stretch.span] -= analysis.stems[:, stretch.span]
    encoder.write(writer)

    payload = writer.finish()
    sound = _decoded_sound(error, job, index, analysis) if with_sound else None
    coded_energy = np.array([energy(stem) for stem in split_stems(analysis.stems, job.layout)])
    errors = enumerate(split_stems(error, job.layout))
    segment = CodedSegment(
        index,
        payload,
        min(model_bytes, len(payload)),
        predicted.signal_energy if predicted else coded_energy,
        np.array([_written_error(part, stem, job, index, analysis) for stem, part in errors]),
        predicted.references if predicted else (),
        predicted.signal_energy - coded_energy if predicted else 0.0,
    )
    return Trial(segment, sound)


def _decoded_sound(error: Floats, job: Job, index: int, analysis: Analysis) -> Floats:
    model = analysis.model
    padded = np.zeros((len(error), error.shape[1] + 2 * MARGIN), np.float32)
    stems = np.add(analysis.stems, error, out=padded[:, MARGIN:-MARGIN])
    for stem, source in zip(split_stems(stems, job.layout), model.stems, strict=True):
        turn_to_channels(stem, source, model.tiling)
    if analysis.predicted:
        stems += analysis.predicted.spectra
    return to_sound(padded, model.tiling, job.layout, index)


def _excess_octaves(residuals: Floats, job: Job) -> Floats:
    """How far each stem's squared step must rise for its residuals to be codable."""
    peaks = np.array([np.abs(stem).max() for stem in split_stems(residuals, job.layout)])
    return np.asarray(2 * np.ceil(np.log2(np.fmax(peaks / (2 * MAX_NUMBER), 1))), float)


def _written_error(error: Floats, stem: int, job: Job, index: int, analysis: Analysis) -> float:
    """The energy of a stem's error once it is cut to the original's length, and rounded."""
    unrounded, place = energy(error), last_place(job.stems[stem].subtype)
    (start, stop), length = job.layout.span(index), job.stems[stem].length
    rounds = error.size * place**2 / 12 > _NEGLIGIBLE * unrounded
    if not unrounded or (not rounds and stop <= length):
        return unrounded
    model = analysis.model
    turn_to_channels(error, model.sources[stem], model.tiling)
    sound = to_sound(np.pad(error, [(0, 0), (MARGIN, MARGIN)]), model.tiling, job.layout, index)
    sound[:, max(length - start + MARGIN, 0) :] = 0
    return energy(np.rint(sound / place)) * place**2 if rounds else energy(sound)
