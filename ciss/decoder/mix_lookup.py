"""The decoder's mix: finding it, refusing another song, and standing a copy in for the original."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ciss.arrays import Floats
from ciss.audio.files.opening import Source, open_track
from ciss.audio.matching.signature import Match, is_identical, match_signature
from ciss.audio.names import printable
from ciss.audio.track import Track
from ciss.audio.views import resampled, shifted
from ciss.decoder.ciss_file import CissFile
from ciss.errors import CissError
from ciss_bitstream.header import MAX_RATE_RATIO, MAX_SECONDS_BEYOND_MIX, TrackRecord

# In order of preference. The first kind opens at no cost; the second is decoded as it opens.
_LOSSLESS_SUFFIXES = (".flac", ".wav", ".aif", ".aiff", ".w64", ".caf")
_SUFFIXES = (*_LOSSLESS_SUFFIXES, ".m4a", ".mp4", ".opus", ".ogg", ".oga", ".aac", ".mp3")
_MAX_RENAMED_CANDIDATES = 200
_NOTABLY_SHORT_SECONDS = 0.1


class MixNotFoundError(CissError):
    """No mix was given, and none lies beside the file."""


@dataclass(frozen=True)
class MatchedMix:
    copy: Track  # as the listener has it
    original: Track  # the copy, with the rate, channels, length, level and timing of the encoder's
    match: Match  # of the copy, once that has the encoder's rate

    def caveat(self) -> str:
        """The warning for a copy whose samples are not the encoder's."""
        held = self.copy.length / self.copy.rate_hz
        missing = (self.original.length + self.match.delay_samples) / self.original.rate_hz - held
        short = f", and ends {missing:.1f} s early" if missing >= _NOTABLY_SHORT_SECONDS else ""
        return (
            f"{self.copy.label}: differs from the mix that the encoder had{short}; "
            "this copy limits the quality of the stems"
        )


def open_mix(file: CissFile, mix: Source | None, rate_hz: int | None = None) -> MatchedMix:
    """Match the given mix, or else look beside the file. An array has `rate_hz`, or the mix's."""
    if mix is None:
        return _find_mix(file)
    name = None if isinstance(mix, str | os.PathLike) else "the given mix"
    rate_hz = file.header.mix.rate_hz if rate_hz is None else rate_hz
    return _match(file, open_track(mix, rate_hz=rate_hz, name=name))


def _match(file: CissFile, copy: Track) -> MatchedMix:
    record, match = file.header.mix, None
    rates = copy.rate_hz, record.rate_hz
    long_enough = copy.length / copy.rate_hz + MAX_SECONDS_BEYOND_MIX >= file.header.seconds
    if long_enough and max(rates) <= MAX_RATE_RATIO * min(rates):
        track = resampled(copy, record.rate_hz)
        track = _Conformed(track, record.channels, track.length)
        match = _match_signature(file, track)
    if match is None:
        raise CissError(
            f"{copy.label}: is not the mix of {file.label}, which expects {_described(record)}"
        )
    track = shifted(track, -match.delay_samples, match.gain)
    return MatchedMix(copy, _Conformed(track, record.channels, record.length), match)


def _match_signature(file: CissFile, track: Track) -> Match | None:
    if not file.head.signature:
        return Match(0, 1.0, identical=True)  # until a segment's checksum says otherwise
    with file.naming_faults():
        return match_signature(file.head.signature, track)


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


class _Conformed(Track):
    """A track cut or padded to `length`, and spread or folded to `channels`."""

    def __init__(self, source: Track, channels: int, length: int) -> None:
        super().__init__(
            name=source.name,
            path=source.path,
            rate_hz=source.rate_hz,
            channels=channels,
            length=length,
            subtype=source.subtype,
        )
        self._source = source

    def read(self, start: int, stop: int) -> Floats:
        if self._source.channels == self.channels and start >= 0 and stop <= self.length:
            return self._source.read(start, stop)  # saves a copy
        return super().read(start, stop)

    def _fill(self, out: Floats, start: int) -> None:
        samples = self._source.read(start, start + len(out))
        if self.channels == 1:
            samples.mean(axis=1, keepdims=True, out=out)
        elif self._source.channels == 1:
            out[:] = samples
        else:
            out[:, : self._source.channels] = samples[:, : self.channels]
