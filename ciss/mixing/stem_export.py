"""A song as a Native Instruments stem file: five stereo streams in MP4, the mix first."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from ciss.arguments import require_choice
from ciss.arrays import Floats
from ciss.audio.files.opening import Source
from ciss.audio.files.staged_outputs import PathLike, StagedOutputs
from ciss.audio.files.track_writing import blocks_of, decibels_over
from ciss.audio.lossy.lossy_formats import AAC, require_pyav
from ciss.audio.lossy.mp4_writing import write_mp4
from ciss.audio.names import distinct_names, printable
from ciss.audio.speakers import speakers_in, stereo_fold
from ciss.audio.spool import SpooledTrack
from ciss.audio.tags.tag_files import read_tags, write_tags
from ciss.audio.track import Track
from ciss.audio.views import conformed, resampled, shifted
from ciss.decoder.ciss_file import FileSource
from ciss.decoder.decoding import Decoder, Progress
from ciss.errors import CissError, CissWarning
from ciss.mixing.stem_box import add_stem_box
from ciss.mixing.stem_groups import GROUP_COUNT, Groups, group_stems

CODECS = ("aac", "alac")

_SUFFIXES = (".stem.mp4", ".stem.m4a")
_AAC_KBPS = 256  # for each stream, as in Traktor's own files
_COLORS = ("#009E73", "#D55E00", "#CC79A7", "#56B4E9")  # Okabe and Ito's, as NI's files have them
_BLOCK_SAMPLES = 1 << 18
_NOTABLE_SECONDS = 0.01
_DECODING_SHARE = 0.2  # of the time


def export(
    source: FileSource,
    mix: Source | None = None,
    *,
    output: PathLike,
    rate_hz: int | None = None,
    group: Groups | None = None,
    color: Mapping[str, str] | None = None,
    codec: str = "aac",
    bitrate: float | None = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, list[str]]:
    """Write a song as NAME.stem.mp4, for Mixxx and Traktor, with the mix's tags and cover.

    `source`, `mix` and `rate_hz` are as in `decode`. The file holds four stems: `group` maps a new
    stem's name to the names or patterns of those that are summed in it, and silence makes up for
    too few. `color` maps a name to "#RRGGBB". `codec` is "aac", at `bitrate` kbit/s for each
    stream (default 256), or "alac". Returns the four names, each with the stems that it holds.
    """
    path = Path(output)
    kbps = _checked_kbps(path, codec, bitrate)
    report = progress or (lambda _: None)
    decoder = Decoder(source, mix, rate_hz=rate_hz, threads=threads)
    names = [stem.name for stem in decoder.stems]
    groups = _filled(group_stems(names, group or {}, decoder.file.label))
    colors = _colors(list(groups), color or {})
    decoder.check_segments(0, decoder.header.length)

    with StagedOutputs(force=force, inputs=[decoder.file.path, decoder.mix.copy.path]) as outputs:
        file = outputs.reserve(path)
        stems, peak = _decode_groups(decoder, groups, lambda done: report(_DECODING_SHARE * done))
        master, master_peak = _master(decoder)
        if kbps is None:
            [master] = _unclipped([master], master_peak, f"{path}: the mix is")
            stems = _unclipped(stems, peak, f"{path}: the stems are")
        tracks = _on_one_clock(master, stems, decoder.header.mix_delay)
        if kbps is not None:
            tracks = [resampled(track, AAC.rate_for(track.rate_hz)) for track in tracks]
        write_mp4(
            tracks,
            file,
            label=path,
            kbps=kbps,
            alac_bits=16 if all(stem.subtype == "PCM_16" for stem in decoder.stems) else 24,
            threads=decoder.threads,
            progress=lambda done: report(_DECODING_SHARE + (1 - _DECODING_SHARE) * done),
        )
        write_tags(replace(read_tags(decoder.mix.copy.path), is_stem_file=True), file, path)
        try:
            add_stem_box(file, list(groups), colors)
        except OSError as error:
            raise CissError(f"{printable(path)}: cannot be written: {error.strerror}") from error
    return groups


def _checked_kbps(path: Path, codec: str, bitrate: float | None) -> float | None:
    """None for ALAC."""
    if not path.name.lower().endswith(_SUFFIXES):
        raise CissError(f"{printable(path)}: the name must end in {' or '.join(_SUFFIXES)}")
    require_choice("codec", codec, CODECS)
    require_pyav(path)
    if codec == "aac":
        return AAC.checked_kbps(_AAC_KBPS if bitrate is None else bitrate, 2, path)
    if bitrate is not None:
        raise CissError("bitrate is for AAC; ALAC is lossless")
    return None


def _filled(groups: dict[str, list[str]]) -> dict[str, list[str]]:
    names = distinct_names([*groups, *["silence"] * (GROUP_COUNT - len(groups))])
    return groups | {name: [] for name in names[len(groups) :]}


def _colors(names: list[str], given: Mapping[str, str]) -> list[str]:
    for name, color in given.items():
        if name not in names:
            problem = (
                f"there is no stem named {name!r} to colour; the stems are: {', '.join(names)}"
            )
            raise CissError(printable(problem))
        if not (isinstance(color, str) and re.fullmatch("#[0-9a-fA-F]{6}", color)):
            raise CissError(printable(f"the colour of {name} must be like #FF8000, not {color!r}"))
    return [given.get(name, color) for name, color in zip(names, _COLORS, strict=True)]


def _decode_groups(
    decoder: Decoder, groups: dict[str, list[str]], progress: Progress
) -> tuple[list[Track], float]:
    """The stereo sum of each group on the timeline, and the highest peak of any."""
    header, stems = decoder.header, {stem.name: stem for stem in decoder.stems}
    ends = dict(zip(stems, accumulate(stem.channels for stem in decoder.stems), strict=True))
    spools = [SpooledTrack(name, None, header.rate_hz, 2, "FLOAT") for name in groups]
    peak = 0.0
    for start in range(0, header.length, _BLOCK_SAMPLES):
        channels = decoder.channels.view(start, min(start + _BLOCK_SAMPLES, header.length))
        for spool, members in zip(spools, groups.values(), strict=True):
            total = np.zeros((channels.shape[1], 2), np.float32)
            for stem in map(stems.__getitem__, members):
                length = -(-stem.length * header.rate_hz // stem.rate_hz)
                rows = slice(ends[stem.name] - stem.channels, ends[stem.name])
                samples = channels[rows, : max(length - start, 0)].T
                if not stem.above_full_scale:  # so what passes it is coding error
                    samples = samples.clip(-1, 1)
                total[: len(samples)] += _in_stereo(samples)
            spool.append(total)
            peak = max(peak, float(np.abs(total).max()))
        progress(min(start + _BLOCK_SAMPLES, header.length) / header.length)
    return list(spools), peak


def _master(decoder: Decoder) -> tuple[Track, float]:
    """The mix in stereo at the timeline's rate, and its peak."""
    mix = resampled(decoder.mix.original, decoder.header.rate_hz)
    spool, peak = SpooledTrack("mix", None, mix.rate_hz, 2, "FLOAT"), 0.0
    for samples in blocks_of(mix):
        spool.append(stereo := _in_stereo(samples, decoder.mix.copy.speaker_mask))
        peak = max(peak, float(np.abs(stereo).max()))
    return spool, peak


def _in_stereo(samples: Floats, speaker_mask: int | None = None) -> Floats:
    channels = samples.shape[1]
    return (
        samples if channels == 2 else samples @ stereo_fold(speakers_in(channels, speaker_mask)).T
    )


def _unclipped(tracks: Sequence[Track], peak: float, subject: str) -> list[Track]:
    if peak <= 1:
        return list(tracks)
    message = f"{subject} turned down by {decibels_over(peak)} dB, or ALAC would clip"
    warnings.warn(printable(message), CissWarning, stacklevel=3)
    return [shifted(track, 0, 1 / peak) for track in tracks]


def _on_one_clock(master: Track, stems: Sequence[Track], mix_delay: int) -> list[Track]:
    """Tracks of one length, from the earlier start to the later end."""
    stems_delay, master_delay = max(mix_delay, 0), max(-mix_delay, 0)
    length = stems[0].length + stems_delay
    # Resampling leaves a mix a sample longer than its stems.
    if master.length + master_delay > length + _NOTABLE_SECONDS * master.rate_hz:
        length = master.length + master_delay
    moved = [shifted(master, master_delay), *(shifted(stem, stems_delay) for stem in stems)]
    return [conformed(track, 2, length) for track in moved]
