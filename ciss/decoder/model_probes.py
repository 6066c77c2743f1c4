"""What a few segments' models tell of a song and its mix, with no decoding of the stems."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ciss.arrays import Floats
from ciss.decoder.ciss_file import CissFile
from ciss.decoder.matched_mix import MatchedMix
from ciss.modes.ntf.copy_evidence import CopyJudge
from ciss.modes.ntf.payload_syntax import Quantiser, read_model, read_quantiser
from ciss.modes.ntf.segment_model import GAIN_UNIT, SegmentModel, SourceModel, dequantise, sends
from ciss.modes.ntf.spectra import read_segment, to_spectra, undo_envelope
from ciss.modes.ntf.tiling import REGIONS
from ciss.modes.timeline import layout_of, on_timeline
from ciss_bitstream.entropy import SymbolReader
from ciss_bitstream.errors import FormatError

_SWAP_PROBES = 4
_SURE_BALANCE = 3.0  # standard deviations
_MUTE_PROBES = 8
_LEAST_SHARE = 0.03  # of a stem's power: a mix with less than this does not contain it


def looks_swapped(file: CissFile, mix: MatchedMix) -> bool:
    """Whether the copy leans left where the model leans right."""
    layout, balance = layout_of(file.header), 0.0
    track = on_timeline(mix.original, file.header)
    for count, (index, model, quantiser) in enumerate(_models(file, _SWAP_PROBES), 1):
        check = mix.new_check()
        spectra = to_spectra(read_segment([track], layout, index), model.tiling, layout, index)
        with np.errstate(all="ignore"):  # a forged model can overflow
            undo_envelope(spectra, model.mixing.envelope, model.tiling)
            judge = CopyJudge(check, model, quantiser, layout.rate_hz, layout.span(index)[0])
            balance += judge.balance(spectra)
        if abs(balance) > _SURE_BALANCE * np.sqrt(count):
            return balance < 0
    return False


def _models(file: CissFile, count: int) -> Iterator[tuple[int, SegmentModel, Quantiser]]:
    """Of intact segments spread over the song, the middle ones first. None in another mode."""
    if file.header.mode != "main":
        return
    layout = layout_of(file.header)
    spread = {(2 * part + 1) * layout.segment_count // (2 * count) for part in range(count)}
    for index in sorted(spread, key=lambda index: (abs(2 * index - layout.segment_count), index)):
        with suppress(FormatError):
            reader = SymbolReader(file.container.segment(index).payload)
            model = read_model(reader, layout, index)
            yield index, model, read_quantiser(reader, len(layout.stem_channels))


def stems_not_in_mix(file: CissFile) -> tuple[str, ...]:
    """The names of those to which the encoder found the mix to give next to no gain."""
    stem_of_send = np.repeat(np.arange(len(file.stems)), [stem.channels for stem in file.stems])
    stem_of_send = stem_of_send[[source for source, _ in sends(layout_of(file.header))]]
    shares: dict[int, float] = {}
    for _, model, _ in _models(file, _MUTE_PROBES):
        squared_gains = np.square(model.mixing.gains / GAIN_UNIT)
        for stem, source in enumerate(model.stems):
            if len(source.spectra):
                powers = _region_powers(source, model)
                share = (squared_gains[stem_of_send == stem] @ powers).max() / powers.sum()
                shares[stem] = max(shares.get(stem, 0), share)
        if sum(share >= _LEAST_SHARE for share in shares.values()) == len(file.stems):
            break
    return tuple(file.stems[stem].name for stem in sorted(shares) if shares[stem] < _LEAST_SHARE)


def _region_powers(source: SourceModel, model: SegmentModel) -> Floats:
    tiling, factors = model.tiling, dequantise(source, model.resolution, model.tiling)
    widths = np.diff(tiling.band_edges[tiling.column_bands], axis=0)[0]
    powers = factors.activations.sum(axis=1) @ factors.spectra.sum(axis=1) * widths
    return np.asarray(np.bincount(tiling.column_region, powers, REGIONS), float)
