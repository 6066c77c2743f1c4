"""Cutting a file of many channels, such as a recorder's, into stems."""

from collections.abc import Sequence
from itertools import accumulate
from numbers import Integral

from ciss.audio.arranging import arranged, channels_of
from ciss.audio.folders.candidates import Candidate
from ciss.audio.names import printable
from ciss.audio.speakers import NO_SPEAKERS
from ciss.errors import CissError
from ciss_bitstream.header import MAX_CHANNELS

# The channels of every stem, or of each in turn.
Widths = int | Sequence[int]

_HINT = (
    "--split-channels 1 makes a stem of each, 2 of each pair, and a list such as 2,2,1 of each run"
)


def split_by_widths(
    candidates: Sequence[Candidate], widths: Widths | None, notes: list[str]
) -> list[Candidate]:
    """Split those of more than two channels, or the only one. With no `widths`, say that it can."""
    if widths is None:
        _point_to_the_flag(candidates, notes)
        return list(candidates)
    runs = _checked(widths)
    result: list[Candidate] = []
    for candidate in candidates:
        channels = candidate.track.channels
        if channels <= 2 and len(candidates) > 1:
            result.append(candidate)
            continue
        own = runs * (channels // runs[0]) if len(runs) == 1 else runs
        if sum(own) != channels:
            raise CissError(
                f"{candidate.track.label}: its {channels} channels cannot be split as "
                f"{','.join(map(str, runs))}; list the channels of each stem, as in 2,2,1"
            )
        result += _split(candidate, own)
        notes.append(f"{candidate.label} is split into {len(own)} tracks")
    if result == list(candidates):
        notes.append("no file has more than two channels, so none is split")
    return result


def _checked(widths: Widths) -> list[int]:
    runs = list(widths) if isinstance(widths, Sequence) else [widths]
    if not runs or not all(isinstance(n, Integral) and 1 <= int(n) <= MAX_CHANNELS for n in runs):
        raise CissError(
            f"split_channels must be a number from 1 to {MAX_CHANNELS}, or a list of such, "
            f"not {widths!r}"
        )
    return runs


def _point_to_the_flag(candidates: Sequence[Candidate], notes: list[str]) -> None:
    for candidate in candidates:
        track = candidate.track
        if track.channels > MAX_CHANNELS:
            raise CissError(
                f"{track.label}: has {track.channels} channels, and a stem may have "
                f"{MAX_CHANNELS}; {_HINT}"
            )
        if track.channels > 2 and (len(candidates) == 1 or track.speaker_mask == NO_SPEAKERS):
            notes.append(f"{candidate.label} is one stem of {track.channels} channels; {_HINT}")


def _split(candidate: Candidate, runs: Sequence[int]) -> list[Candidate]:
    track, stems = candidate.track, []
    for number, (stop, width) in enumerate(zip(accumulate(runs), runs, strict=True), 1):
        name = _shared_name(track.channel_names[stop - width : stop])
        name = name or f"{candidate.name}-{number:0{len(str(len(runs)))}}"
        view = arranged(channels_of(track, range(stop - width, stop)), name)
        stems.append(candidate.derived(view, name=name, label=printable(name), unplaced=None))
    return stems


def _shared_name(names: Sequence[str]) -> str:
    """One name for a recorder's "Piano L" and "Piano R", or for its "Boom" and "Lav"."""
    but_for_sides = {name[:-1].rstrip(" ._-") for name in names}
    if len(names) > 1 and len(but_for_sides) == 1 and all(but_for_sides):
        return names[0] if len(set(names)) == 1 else but_for_sides.pop()
    return "+".join(filter(None, names))
