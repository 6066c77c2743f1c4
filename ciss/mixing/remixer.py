"""A remix: the mix, plus the changes asked for."""

import math
import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ciss.arguments import require_choice
from ciss.arrays import Floats
from ciss.audio.files.opening import Source
from ciss.audio.files.sample_writers import AudioFormat, WavWriter
from ciss.audio.files.staged_outputs import PathLike, StagedOutputs
from ciss.audio.names import as_stored, printable
from ciss.audio.track import Subtype, channel_map
from ciss.decoder.ciss_file import FileSource
from ciss.decoder.decoding import Decoder, Progress
from ciss.errors import CissError, CissWarning
from ciss.mixing.parts import Parts, decoded_parts
from ciss.mixing.remix_files import block_peak, check_output, excess, pour, write_remix
from ciss_bitstream.header import SUBTYPES

_MAX_GAIN_DB = 60


def remix(
    source: FileSource,
    mix: Source | None = None,
    *,
    rate_hz: int | None = None,
    output: PathLike | BinaryIO | None = None,
    mute: Collection[str] = (),
    solo: Collection[str] = (),
    gain_db: Mapping[str, float] | None = None,
    pan: Mapping[str, float] | None = None,
    volume_db: float = 0.0,
    subtype: Subtype | None = None,
    bitrate: float | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Floats | None:
    """Change the balance of a song's mix. With no changes, the result is the mix exactly.

    `source`, `mix` and `rate_hz` are as in `decode`; the remix has the mix's rate and length.
    `solo` silences all else, even sound that is in no stem. `pan` runs from -1 (left) to 1 (right),
    and `volume_db` applies to the whole remix.

    The remix is streamed to `output`: a binary stream, which gets WAV, or a path, which gets the
    mix's tags and cover. It ends in .wav or .flac; or .mp3, .opus, .m4a or .ogg, at `bitrate`.
    With no `output` it is returned, as float32 (samples, channels). Nothing is ever clipped: above
    full scale, samples stay float with a `CissWarning`, or `CissError` says why they cannot.
    """
    if subtype is not None:
        require_choice("subtype", subtype, SUBTYPES)
    path = Path(output) if isinstance(output, str | os.PathLike) else None
    check_output(path, subtype, bitrate)
    decoder = Decoder(source, mix, rate_hz=rate_hz, threads=threads)
    parts = decoded_parts(decoder)
    matrices = _mixing_matrices(parts, mute, solo, gain_db or {}, pan or {})
    blocks = remixed_blocks(parts, _factor(volume_db, "the volume") * matrices, progress)
    decoder.check_segments(0, decoder.header.length)
    changed = [
        name
        for name, matrix in zip(parts.names, matrices, strict=False)
        if (matrix != matrices[-1]).any()
    ]
    # Otherwise the remix decodes the whole song itself, before anything of it is given out.
    if not changed or not (output is None or isinstance(output, str | os.PathLike)):
        decoder.check_mix()
    if caveat := parts.mute_caveat(changed):
        warnings.warn(caveat, CissWarning, stacklevel=2)
    form = AudioFormat(
        rate_hz=parts.mix.rate_hz,
        channels=matrices.shape[1],
        length=parts.mix.length,
        subtype=subtype or "FLOAT",
        speaker_mask=None if pan else parts.mix.speaker_mask,
    )

    samples = None
    if output is None:
        samples = np.concatenate(list(blocks))
        peak = block_peak(samples)
    elif isinstance(output, str | os.PathLike):
        with StagedOutputs(force=force, inputs=[decoder.file.path, parts.mix.path]) as outputs:
            peak = write_remix(outputs, Path(output), blocks, form, parts.mix, subtype, bitrate)
    else:
        writer = WavWriter(output, form)
        peak = pour(blocks, writer.write)
        writer.finish()
    if peak > 1:
        message = f"{excess(peak)}, or players may clip it (the file itself is not clipped)"
        warnings.warn(message, CissWarning, stacklevel=2)
    return samples


def remixed_blocks(
    parts: Parts, matrices: Floats, progress: Progress | None = None
) -> Iterator[Floats]:
    """Consecutive (samples, channels), given `matrices` (parts, remix channels, mix channels)."""
    # Starting from the mix itself leaves what was not changed exact, and may need no decoding.
    base = matrices[-1].astype(np.float32)
    changes = matrices[:-1].astype(np.float32) - base
    changed = np.flatnonzero(changes.any(axis=(1, 2)))
    for index in range(parts.block_count):
        samples = base @ parts.read_mix(index).T
        if len(changed):
            images = parts.block(index)
            samples += sum(changes[stem] @ images[stem] for stem in changed)
        yield samples.T
        if progress:
            progress((index + 1) / parts.block_count)


def _mixing_matrices(
    parts: Parts,
    mute: Collection[str],
    solo: Collection[str],
    gain_db: Mapping[str, float],
    pan: Mapping[str, float],
) -> Floats:
    names, channels = parts.names, parts.mix.channels
    mute, solo = ([given] if isinstance(given, str) else given for given in (mute, solo))
    mute, solo = ([as_stored(name, names) for name in given] for given in (mute, solo))
    gain_db, pan = ({as_stored(k, names): v for k, v in given.items()} for given in (gain_db, pan))
    for name in (*mute, *solo, *gain_db, *pan):
        if name not in names:
            raise CissError(
                printable(f"there is no stem named {name!r}; the stems are: {', '.join(names)}")
            )
    if pan and channels > 2:
        raise CissError(f"only a mono or stereo mix can be panned, not one of {channels} channels")

    plain = channel_map(channels, 2 if pan else channels)
    matrices = []
    for name in names:
        gain = _factor(gain_db.get(name, 0), f"the gain of {printable(name)}")
        matrix = _panning(pan[name], printable(name)) @ plain if name in pan else plain
        heard = name not in mute and (name in solo or not solo)
        matrices.append(heard * gain * matrix)
    return np.stack([*matrices, (not solo) * plain])


def _factor(decibels: float, what: str) -> float:
    if not decibels <= _MAX_GAIN_DB:
        raise CissError(f"{what} must be at most {_MAX_GAIN_DB} dB, not {decibels:g}")
    return 10 ** (decibels / 20)


def _panning(position: float, name: str) -> Floats:
    """Pour one channel into the other, so that nothing is lost and the centre keeps its power."""
    if not -1 <= position <= 1:
        raise CissError(f"the pan of {name} must be from -1 (left) to 1 (right), not {position:g}")
    left, right = max(-position, 0), max(position, 0)
    return np.asarray(np.divide([[1 - right, left], [right, 1 - left]], math.hypot(1, position)))
