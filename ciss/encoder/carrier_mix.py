"""The ordinary sound file that side data goes into: the mix as it is, or coded anew."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ciss.audio.files.opening import open_track
from ciss.audio.files.probing import container_of
from ciss.audio.files.track_writing import blocks_of, decibels_over, peak_of, write_lossless
from ciss.audio.lossy.lossy_formats import LOSSY_FORMATS
from ciss.audio.lossy.lossy_writing import write_lossy
from ciss.audio.lossy.mp4_writing import copy_first_stream
from ciss.audio.lossy.noise_substitution import substitutes_noise
from ciss.audio.names import printable
from ciss.audio.tags.tag_files import read_tags, write_tags
from ciss.audio.track import BEYOND_FLOAT32, Subtype, Track
from ciss.audio.views import shifted
from ciss.errors import CissError, CissWarning
from ciss_bitstream.carriage import id3_frame, mp4_box, wav_chunks
from ciss_bitstream.carriage.byte_ranges import Bytes
from ciss_bitstream.carriage.carriers import carriage_of

_PCM_BITS: dict[Subtype, int] = {"PCM_16": 16, "PCM_24": 24}
# A lossy codec raises peaks. Each attempt leaves this much more room than the last one lacked.
_HEADROOM = 10 ** (-0.3 / 20)
_FIRST_HEADROOM = 10 ** (-1 / 20)
_MAX_ATTEMPTS = 6


@dataclass(frozen=True)
class CarrierMix:
    file: Path
    decoded: Track  # what every listener will hear, and the stems are coded against
    copied: bool = False  # whether it is the given file's own audio
    gain: float = 1.0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class MixOrder:
    """What is asked for."""

    mix: Track
    source: Path | None  # the file that holds `mix`, if one does
    output: Path  # its suffix names the format, and messages name it
    kbps: float | None = None
    exact: bool = False  # the samples may change by nothing but a power of two


def make_carrier_mix(order: MixOrder, folder: Path) -> CarrierMix:
    """Any new file is made in `folder`, with the tags and cover of the source."""
    file = folder / f"mix{order.output.suffix.lower()}"
    source = order.source
    if source and is_in_format(source, file.suffix):
        return _carried_over(order, source, file)
    if file.suffix not in LOSSY_FORMATS:
        gain, notes = _write_lossless(order, file)
        decoded = None
    elif order.exact:
        raise _lossy_refusal(order)
    else:
        (decoded, gain), notes = _write_unclipped(order, file), ()
    if gain < 1:
        message = (
            f"{printable(order.output)}: the mix is turned down by {decibels_over(1 / gain)} dB, "
            "or it would pass full scale and clip; the stems keep their level"
        )
        warnings.warn(message, CissWarning, stacklevel=2)
    tags = read_tags(source)
    write_tags(tags if gain == 1 else tags.without_replay_gain(), file, order.output)
    return CarrierMix(file, decoded or open_track(file), gain=gain, notes=notes)


def is_in_format(source: Path, suffix: str) -> bool:
    """Whether a carrier of this suffix can take the file's audio over as it is."""
    with source.open("rb") as stream:
        whole = Bytes.in_stream(stream)
        carriage = carriage_of(whole)
        if carriage is None or f".{carriage.name}" != suffix.lower():
            return False
        if carriage.name == "mp3":  # an ID3 tag may stand before other formats too
            return container_of(source) in ("mp3", None)
        return carriage.name != "wav" or wav_chunks.is_well_formed(whole)


def _carried_over(order: MixOrder, source: Path, file: Path) -> CarrierMix:
    if order.exact and order.mix.stored_as == "LOSSY":
        raise _lossy_refusal(order)
    decoded = order.mix
    with source.open("rb") as stream:
        whole = Bytes.in_stream(stream)
        if file.suffix == ".mp3" and not id3_frame.has_plain_tag(whole):
            with file.open("wb") as copy:
                copy.writelines(whole.blocks(id3_frame.tag_bytes(whole)))
        elif file.suffix == ".m4a" and mp4_box.count_tracks(whole) > 1:  # as in a stem file
            copy_first_stream(source, file, order.output)
            decoded = open_track(file)
        else:
            file = source
    if file != source:
        write_tags(read_tags(source), file, order.output)
    return CarrierMix(file, decoded, copied=True, notes=tuple(_copy_notes(order, file, decoded)))


def _copy_notes(order: MixOrder, file: Path, decoded: Track) -> Iterator[str]:
    if order.kbps is not None:
        yield f"the mix is already {order.output.suffix}, so it keeps its own bit rate"
    if decoded.subtype == "FLOAT" and (peak := peak_of(decoded)) > 1:
        yield _unclipped_note(peak)
    is_aac = order.output.suffix.lower() == ".m4a" and decoded.stored_as == "LOSSY"
    if is_aac and substitutes_noise(file):
        yield (
            "the mix has AAC's noise substitution, so decoders other than FFmpeg's give stems "
            "that are a little worse; a lossless mix avoids that"
        )


def _write_unclipped(order: MixOrder, file: Path) -> tuple[Track, float]:
    """Decoders that give integers clip, and the stems would take up what was cut off."""
    form = LOSSY_FORMATS[file.suffix]
    kbps = form.checked_kbps(order.kbps, order.mix.channels, order.output)
    peak = peak_of(order.mix)
    gain = 1.0 if peak <= 1 else _FIRST_HEADROOM / peak
    for attempt in range(1, _MAX_ATTEMPTS + 1):
        decoded = write_lossy(shifted(order.mix, 0, gain), file, form, kbps, order.output)
        if (peak := peak_of(decoded)) <= 1:
            decoded.speaker_mask = order.mix.speaker_mask
            return decoded, gain
        gain *= _HEADROOM**attempt / peak
    raise CissError(f"{printable(order.output)}: {form.codec} cannot hold this mix unclipped")


def _write_lossless(order: MixOrder, file: Path) -> tuple[float, tuple[str, ...]]:
    mix, gain, subtype = order.mix, 1.0, order.mix.subtype
    is_rounded, peak = mix.stored_as in BEYOND_FLOAT32, peak_of(mix) if subtype == "FLOAT" else 0
    notes = (_unclipped_note(peak),) if peak > 1 else ()
    if subtype == "FLOAT" and file.suffix == ".flac":
        if order.exact and peak >= 1:
            gain = 2.0 ** -math.floor(math.log2(peak) + 1)
        elif peak > 1:
            gain = 1 / peak
        # A sum of 16-bit stems that is turned down needs more bits only if it must stay exact.
        fitting = _fitting_subtype(shifted(mix, 0, gain) if order.exact else mix)
        subtype, notes = fitting or "PCM_24", ()
        if fitting is None:
            is_rounded, notes = True, ("the mix is rounded to 24 bits",)
    if is_rounded and order.exact and order.source:
        raise CissError(
            f"{printable(order.output)}: cannot hold the exact samples of {mix.label}; "
            "give the mix as WAV, and write WAV"
        )
    write_lossless(shifted(mix, 0, gain), file, subtype, order.output)
    return gain, notes


def _fitting_subtype(track: Track) -> Subtype | None:
    """The smallest integers on whose steps every sample lies."""
    for subtype, bits in _PCM_BITS.items():
        if not any(np.modf(block * 2 ** (bits - 1))[0].any() for block in blocks_of(track)):
            return subtype
    return None


def _unclipped_note(peak: float) -> str:
    return (
        f"the mix peaks {decibels_over(peak)} dB above full scale; "
        "a decoder that clips it there gives worse stems"
    )


def _lossy_refusal(order: MixOrder) -> CissError:
    return CissError(
        f"{printable(order.output)}: would hold a lossy mix, and lossless stems need its exact "
        "samples; write .flac, .wav or .ciss"
    )
