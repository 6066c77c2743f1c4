"""The decoder's mix: finding it, and refusing another song."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ciss.audio.files.opening import Source, open_track
from ciss.audio.matching.signature import Match, is_identical, match_signature
from ciss.audio.names import printable
from ciss.audio.spool import SpooledTrack
from ciss.audio.track import Track
from ciss.decoder.ciss_file import CissFile
from ciss.decoder.matched_mix import MatchedMix, at_rate_and_width
from ciss.errors import CissError
from ciss_bitstream.header import MAX_RATE_RATIO, MAX_SECONDS_BEYOND_MIX, TrackRecord

# In order of preference. The first kind opens at no cost; the second is decoded as it opens.
_LOSSLESS_SUFFIXES = (".flac", ".wav", ".aif", ".aiff", ".w64", ".caf")
_SUFFIXES = (*_LOSSLESS_SUFFIXES, ".m4a", ".mp4", ".opus", ".ogg", ".oga", ".aac", ".mp3")
_MAX_RENAMED_CANDIDATES = 200


class MixNotFoundError(CissError):
    """No mix was given, and none lies beside the file."""


def open_mix(
    file: CissFile, mix: Source | None, rate_hz: int | None = None, *, own: bool = False
) -> MatchedMix:
    """Match the given mix, or else look beside the file. An array has `rate_hz`, or the mix's.

    `own` says that the mix came in one file with the side data, so that the small differences
    between decoders of its format need no warning.
    """
    if mix is None:
        return _find_mix(file)
    name = None if isinstance(mix, str | os.PathLike) else "the given mix"
    rate_hz = file.header.mix.rate_hz if rate_hz is None else rate_hz
    return _match(file, open_track(mix, rate_hz=rate_hz, name=name), own=own)


def _match(file: CissFile, copy: Track, *, own: bool = False) -> MatchedMix:
    record, match = file.header.mix, None
    if isinstance(copy, SpooledTrack):
        copy.restore_padding(record.length)
    rates = copy.rate_hz, record.rate_hz
    long_enough = copy.length / copy.rate_hz + MAX_SECONDS_BEYOND_MIX >= file.header.seconds
    if long_enough and max(rates) <= MAX_RATE_RATIO * min(rates):
        match = _match_signature(file, copy)
    if match is None:
        raise CissError(
            f"{copy.label}: is not the mix of {file.label}, which expects {_described(record)}"
        )
    matched = MatchedMix(file.header, copy, match, own)
    if match.identical or matched.is_trusted or (copy.channels, record.channels) != (2, 2):
        return matched
    # The signature is of the channels' mean, which a swap leaves as it is.
    from ciss.decoder.model_probes import looks_swapped

    is_swapped = looks_swapped(file, matched)
    return replace(matched, match=replace(match, swapped=True)) if is_swapped else matched


def _match_signature(file: CissFile, copy: Track) -> Match | None:
    if not file.head.signature:
        return Match(0, 1.0, identical=True)  # until a segment's checksum says otherwise
    with file.naming_faults():
        track = at_rate_and_width(copy, file.header)
        return match_signature(file.head.signature, track, copy.rate_hz, file.head.timing)


def _find_mix(file: CissFile) -> MatchedMix:
    refusal = None
    if file.path is not None:
        for path in _named_candidates(file.path, file.header.mix.name):
            try:
                return _match(file, open_track(path))
            except CissError as error:
                refusal = refusal or error
        for track in _lossless_tracks(file.path.parent):
            with file.naming_faults():
                if file.head.signature and is_identical(file.head.signature, track):
                    return _match(file, track)
    where = "needs its mix" if file.path is None else "its mix is not beside it"
    raise refusal or MixNotFoundError(
        f"{file.label}: {where}; give {_described(file.header.mix)} with --mix"
    )


def _named_candidates(path: Path, stored_name: str) -> list[Path]:
    """The stored name is untrusted, so it is only compared with the names that a folder lists."""
    stored_stem = stored_name.rpartition(".")[0] or stored_name
    stems = [name.casefold() for name in (stored_stem, f"{path.stem}.mix", path.stem)]

    def rank(candidate: Path) -> tuple[bool, int, int]:
        suffix = candidate.suffix.lower()
        return (
            candidate.name != stored_name,
            stems.index(candidate.stem.casefold()) if candidate.name != stored_name else 0,
            _SUFFIXES.index(suffix) if suffix in _SUFFIXES else 0,
        )

    candidates = [
        candidate
        for candidate in _files_in(path.parent)
        if candidate.name == stored_name
        or (candidate.stem.casefold() in stems and candidate.suffix.lower() in _SUFFIXES)
    ]
    # `ciss encode song/` leaves song.ciss beside the folder that holds the mix.
    inside = [inner for inner in _files_in(path.parent / path.stem) if inner.name == stored_name]
    exact_first = sorted([*inside, *candidates], key=rank)
    return [candidate for candidate in exact_first if os.path.isfile(candidate)]  # noqa: PTH113


def _lossless_tracks(folder: Path) -> Iterator[Track]:
    paths = (path for path in _files_in(folder) if path.suffix.lower() in _LOSSLESS_SUFFIXES)
    for path in islice(paths, _MAX_RENAMED_CANDIDATES):
        try:
            yield open_track(path)
        except CissError:
            continue


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _described(mix: TrackRecord) -> str:
    name = printable(mix.name) or "the mix"
    channels = {1: "mono", 2: "stereo"}.get(mix.channels, f"{mix.channels} channels")
    return f"{name} ({mix.seconds:.1f} s, {channels}, {mix.rate_hz} Hz)"
