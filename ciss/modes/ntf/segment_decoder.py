"""A segment's payload and the mix, to the stems."""

from collections.abc import Sequence

import numpy as np

from ciss.arrays import Floats
from ciss.audio.track import Track
from ciss.modes.contract import MARGIN, Layout, require_in_range
from ciss.modes.copy_check import CopyCheck
from ciss.modes.ntf.copy_evidence import CopyJudge
from ciss.modes.ntf.payload_syntax import read_model, read_quantiser
from ciss.modes.ntf.repeats.prediction import predict, take_from_mix
from ciss.modes.ntf.repeats.prediction_syntax import read_prediction
from ciss.modes.ntf.residuals import ResidualDecoder
from ciss.modes.ntf.spectra import (
    read_segment,
    split_stems,
    to_sound,
    to_spectra,
    turn_to_channels,
    undo_envelope,
)
from ciss.modes.ntf.stretches import stretches
from ciss_bitstream.entropy import SymbolReader


def decode_segment(
    layout: Layout,
    index: int,
    payload: bytes,
    mix: Track,
    *,
    check: CopyCheck | None = None,
    references: Sequence[Floats] = (),
) -> Floats:
    start, stop = layout.span(index)
    axes = sum(layout.stem_channels)
    reader = SymbolReader(payload)
    model = read_model(reader, layout, index)
    quantiser = read_quantiser(reader, len(layout.stem_channels))
    prediction = read_prediction(reader, model, len(references)) if references else None
    residuals = ResidualDecoder(reader, axes, stop - start, quantiser.state_bits)

    mixture = to_spectra(read_segment([mix], layout, index), model.tiling, layout, index)
    padded = np.empty((axes, stop - start + 2 * MARGIN), np.float32)
    padded[:, :MARGIN] = padded[:, -MARGIN:] = 0
    stems = padded[:, MARGIN:-MARGIN]
    with np.errstate(all="ignore"):  # a forged model can overflow, which is refused below
        undo_envelope(mixture, model.mixing.envelope, model.tiling)
        judge = check and CopyJudge(check, model, quantiser, layout.rate_hz, start)
        whole = mixture.copy() if judge and prediction else None
        if prediction:
            predicted = predict(prediction, references, model.tiling, layout, index)
            take_from_mix(mixture, predicted, model.mixing, model.tiling, layout)
        if judge:
            judge.take_mix(mixture, None if whole is None else whole - mixture)
        maskers = prediction.maskers if prediction else ()
        for stretch in stretches(model, quantiser, layout.rate_hz, maskers):
            values = residuals.dequantise(stretch.klt.variance, stretch.frame_tiles, stretch.edges)
            stretch.write_stems(values, mixture, start, stems)
        residuals.finish()
        if judge:
            judge.take_stems(split_stems(stems, layout))
        for stem, source in zip(split_stems(stems, layout), model.stems, strict=True):
            turn_to_channels(stem, source, model.tiling)
        if prediction:
            stems += predicted
        return require_in_range(to_sound(padded, model.tiling, layout, index))
