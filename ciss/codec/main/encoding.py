"""A segment's model and coefficients to its payload."""

import numpy as np

from ciss.arrays import Floats
from ciss.codec.main.allocation import last_place
from ciss.codec.main.analysis import Aim, Analysis
from ciss.codec.main.effort import T, Effort
from ciss.codec.main.payload import MAX_OCTAVES, Quantiser, write_model, write_quantiser
from ciss.codec.main.shaping import STEPS_PER_OCTAVE
from ciss.codec.main.spectra import to_sound, turn_stems
from ciss.codec.main.stretches import stretches
from ciss.codec.main.symbols import ResidualEncoder
from ciss.codec.main.tiling import edges_of
from ciss.codec.segments import CodedSegment, Job
from ciss_bitstream.entropy import SymbolWriter

_NEGLIGIBLE = 0.002  # of a stem's error


def encode_segment(job: Job, index: int, analysis: Analysis, aim: Aim, effort: Effort) -> CodedSegment:
    steps = np.rint(np.clip(aim.steps, -MAX_OCTAVES, MAX_OCTAVES - 1) * STEPS_PER_OCTAVE).astype(np.int64)
    quantiser = Quantiser(effort.state_bits, T.get("sweeps", 3), aim.tuning.noise, aim.shape, steps)
    writer = SymbolWriter()
    write_model(writer, analysis.model)
    write_quantiser(writer, quantiser)
    model_bytes = writer.size_bytes

    start, _ = job.layout.span(index)
    encoder = ResidualEncoder(len(analysis.stems), quantiser.state_bits)
    error = np.empty_like(analysis.stems)
    for stretch in stretches(analysis.model, quantiser, job.layout.rate_hz):
        stems, mix = analysis.stems[:, stretch.span], analysis.mix[:, stretch.span].copy()
        mean = stretch.mean(mix)
        residuals = stretch.residuals(stems, mean)
        decoded = encoder.quantise(residuals, stretch.klt.variance, stretch.frame_tiles, stretch.edges)
        error[:, stretch.span] = stretch.sources(decoded, mean, mix, quantiser.noise, start) - stems
    encoder.write(writer)

    payload = writer.finish()
    rows = edges_of(np.array(job.layout.stem_channels))[1:-1]
    signal_energy = np.array([_energy(stem) for stem in np.split(analysis.stems, rows)])
    error_energy = [_written_error(part, stem, job, index, analysis) for stem, part in enumerate(np.split(error, rows))]
    return CodedSegment(index, payload, min(model_bytes, len(payload)), signal_energy, np.array(error_energy))


def _written_error(error: Floats, stem: int, job: Job, index: int, analysis: Analysis) -> float:
    """The energy of a stem's error once it is rounded to the original's depth."""
    energy, place = _energy(error), last_place(job.stems[stem].subtype)
    if error.size * place**2 / 12 <= _NEGLIGIBLE * energy:
        return energy
    model = analysis.model
    turn_stems(error, model.sources[stem : stem + 1], model.tiling, to_axes=False)
    sound = to_sound(error, model.tiling, job.layout, index)
    return _energy(np.rint(sound / place)) * place**2


def _energy(rows: Floats) -> float:
    """Summed in short runs, as float32 would lose digits over a whole row."""
    runs = rows.reshape(-1, 1024)
    return float(np.vecdot(runs, runs).sum(dtype=np.float64))
