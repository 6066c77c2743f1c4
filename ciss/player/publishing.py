"""A song and its mixer page, as files that any static web host can serve.

index.html, *.js, *.css   the page of `ciss play`
published/                its second source of sound
libciss/                  the decoder, as an ES module
song.json                 what the page is told, and the names of the next three
song.opus                 the mix, in whatever format it has
song.ciss                 the side data, unless the mix carries it
waveforms.json
"""

import json
import os
import shutil
from pathlib import Path

import numpy as np

from ciss.audio.files.opening import Source
from ciss.audio.files.staged_outputs import PathLike, StagedOutputs
from ciss.audio.track import Track
from ciss.decoder.decoding import Decoder, Progress
from ciss.errors import CissError
from ciss.mixing.parts import Parts, decoded_parts
from ciss.modes.timeline import mix_stretch
from ciss.player.browser_formats import browser_suffix
from ciss.player.page_contents import (
    describe,
    noting_warnings,
    page_files,
    remix_header,
    song_title,
    warn_of_unmutable_stems,
    waveforms,
)

_PAGE_FOLDERS = ("", "published/", "libciss/")
_SONG, _SIDE_DATA, _WAVEFORMS = "song.json", "song.ciss", "waveforms.json"
_WAVEFORM_DECIMALS = 5
_COPY_SAMPLES = 1 << 18
# Over all channels. The page decodes Opus piece by piece, but holds the remix that it saves, in
# 4 GB. Any other mix it holds whole, in 512 MiB.
_MAX_OPUS_SAMPLES = 1_000_000_000
_MAX_WHOLE_SAMPLES = 1 << 27


def publish(
    source: PathLike,
    mix: Source | None = None,
    *,
    output: PathLike,
    rate_hz: int | None = None,
    title: str | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write a song and its mixer page into the folder `output`, and return the page's path.

    `source` is a song with its stems inside, or a .ciss file; `mix` and `rate_hz` are as in
    `decode`. `title` heads the page, by default from the song's tags or else its file's name. The
    song is decoded once, to check all of it and to draw its waveforms.
    """
    if not isinstance(source, str | os.PathLike):
        raise CissError(f"the source must be a path, not {type(source).__name__}")
    folder, notices = Path(output), list[str]()
    with noting_warnings(notices):
        decoder = Decoder(source, mix, rate_hz=rate_hz, threads=threads)
    copy, suffix = decoder.mix.copy, browser_suffix(decoder.mix.copy)
    _check_playable(decoder, suffix)
    decoder.check_segments(0, decoder.header.length)
    title = song_title(Path(source), copy) if title is None else title

    with StagedOutputs(force=force, inputs=[source, copy.path]) as outputs:
        for page_folder in _PAGE_FOLDERS:
            for name, data in page_files(page_folder).items():
                outputs.write_bytes(folder / name, data)
        mix_name = _write_mix(outputs, folder, copy, suffix)
        is_carried = decoder.mix.own and suffix is not None
        if not is_carried:
            outputs.open(folder / _SIDE_DATA).writelines(decoder.file.side_data.blocks())
        song_file, waveform_file = (outputs.open(folder / name) for name in (_SONG, _WAVEFORMS))

        with noting_warnings(notices):
            parts = decoded_parts(decoder)
            warn_of_unmutable_stems(parts)
            waveform_file.write(_json(_all_waveforms(parts, progress)))
        # A message names a file by its path, which is no business of the listener's.
        song = describe(parts, title, [each.replace(copy.label, mix_name, 1) for each in notices])
        song["sixteen_bits"] = copy.subtype == "PCM_16"
        song["remix_header"] = list(remix_header(copy))
        song["segments"] = _segments(decoder)
        song["files"] = {
            "mix": mix_name,
            "side_data": mix_name if is_carried else _SIDE_DATA,
            "waveforms": _WAVEFORMS,
        }
        song_file.write(_json(song))
    return folder / "index.html"


def _check_playable(decoder: Decoder, suffix: str | None) -> None:
    """Refuse what the listener's browser would."""
    copy = decoder.mix.copy
    if decoder.header.mode == "cs":
        raise CissError(f"{decoder.file.label}: is of mode cs, which only ciss play can play")
    if not decoder.mix.is_plain:
        raise CissError(
            f"{copy.label}: is out of step with the encoder's mix{decoder.mix.findings()} in a way "
            "that a published page cannot undo; publish with the mix that the encoder had"
        )
    most = _MAX_OPUS_SAMPLES if suffix == ".opus" else _MAX_WHOLE_SAMPLES
    if copy.length * copy.channels > most:
        minutes = most // (60 * copy.channels * copy.rate_hz)
        raise CissError(
            f"{copy.label}: is too long for a browser: the most is {minutes} minutes of such sound"
            + ("" if suffix == ".opus" else ", or more as Opus")
        )


def _write_mix(outputs: StagedOutputs, folder: Path, mix: Track, suffix: str | None) -> str:
    """Copy the mix's file if it has a `suffix`, or else write its samples. Return the name."""
    if suffix and mix.path:
        path = folder / f"song{suffix}"
        with mix.path.open("rb") as stream:
            shutil.copyfileobj(stream, outputs.open(path))
        return path.name
    path = folder / ("song.wav" if mix.subtype == "FLOAT" else "song.flac")
    writer = outputs.open_audio(
        path, rate_hz=mix.rate_hz, channels=mix.channels, length=mix.length, subtype=mix.subtype
    )
    for start in range(0, mix.length, _COPY_SAMPLES):
        writer.write(mix.read(start, min(start + _COPY_SAMPLES, mix.length)))
    return path.name


def _segments(decoder: Decoder) -> list[dict[str, object]]:
    """Where each segment lies in the published mix, and the others that it needs."""
    header, mix = decoder.header, decoder.mix

    def in_copy(place: int) -> int:
        return round((place + mix.match.delay_samples) * mix.copy.rate_hz / header.mix.rate_hz)

    segments: list[dict[str, object]] = []
    for index in range(header.segment_count):
        start, stop = map(in_copy, mix_stretch(header, index))
        needs = decoder.file.container.references.needed(index)
        segments.append({"start": start, "stop": stop, "needs": needs})
    return segments


def _all_waveforms(parts: Parts, progress: Progress | None) -> dict[str, list[list[float]]]:
    blocks = []
    for index in range(parts.block_count):
        blocks.append(waveforms(parts, index))
        if progress:
            progress((index + 1) / parts.block_count)
    return {
        kind: np.hstack([block[kind] for block in blocks]).round(_WAVEFORM_DECIMALS).tolist()
        for kind in blocks[0]
    }


def _json(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()
