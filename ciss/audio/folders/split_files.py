"""Joining NAME.L and NAME.R, and surround files likewise, into the track that they were."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ciss.audio.arranging import arranged
from ciss.audio.folders.candidates import Candidate, warn
from ciss.audio.folders.listing import listed
from ciss.audio.names import folded, printable
from ciss.audio.speakers import mask_of, stated_mask, wav_order
from ciss_bitstream.header import MAX_CHANNELS, ChannelFile

# As Pro Tools, Logic, Nuendo and FFmpeg label channels.
_LABELS = {
    "FL": "l left fl",
    "FR": "r right fr",
    "FC": "c centre center fc",
    "LFE": "lfe lf",
    "BL": "ls lsr lrs lr lb bl",
    "BR": "rs rsr rrs rr rb br",
    "FLC": "lc",
    "FRC": "rc",
    "BC": "s cs bc",
    "SL": "lss sl",
    "SR": "rss sr",
}
_SPEAKER_OF = {label: speaker for speaker, labels in _LABELS.items() for label in labels.split()}
_REAR_LABELS = {"lsr", "lrs", "lr", "lb"}  # beside these, Ls and Rs are at the sides
_SPLIT_NAME = re.compile(
    r"(?P<name>.*?[^ ._-])(?P<ending>[ ._-]{1,3}(?P<plain>[A-Za-z]{1,6})"
    r"|[ ._-]?[(\[](?P<bracketed>[A-Za-z]{1,6})[)\]]|(?<=[a-z0-9])(?P<attached>[LR]))",
    re.DOTALL,
)

_Side = tuple[Candidate, re.Match[str]]


def join_split_files(candidates: Sequence[Candidate], notes: list[str]) -> list[Candidate]:
    """The candidates, with each set of mono files made one, in the place of its first."""
    sets: dict[tuple[object, ...], list[_Side]] = defaultdict(list)
    for candidate in candidates:
        match = _SPLIT_NAME.fullmatch(candidate.name)
        if match and candidate.track.channels == 1 and _label(match) in _SPEAKER_OF:
            folder = candidate.entry.path.parent if candidate.entry else None
            sets[folder, folded(match["name"]), candidate.track.rate_hz].append((candidate, match))

    result, joined = list(candidates), []
    for sides in sets.values():
        speakers = _speakers([_label(match) for _, match in sides])
        if {"FL", "FR"} <= set(speakers) and len(set(speakers)) == len(sides) <= MAX_CHANNELS:
            whole = _joined([sides[place] for place in wav_order(speakers)], mask_of(speakers))
            result[result.index(sides[0][0])] = whole
            result = [each for each in result if all(each is not side for side, _ in sides)]
            joined.append(whole.label)
        elif lone := [side.label for side, match in sides if match["ending"] in (".L", ".R")]:
            warn(f"{listed(lone)}: has no other side of the same rate, so is taken as mono")
    if joined:
        notes.append(f"joined, each file on its own speaker: {listed(joined)}")
    return result


def _label(match: re.Match[str]) -> str:
    return (match["plain"] or match["bracketed"] or match["attached"]).lower()


def _speakers(labels: Sequence[str]) -> list[str]:
    at_the_sides = {"ls": "SL", "rs": "SR"} if _REAR_LABELS & set(labels) else {}
    return [at_the_sides.get(label, _SPEAKER_OF[label]) for label in labels]


def _joined(sides: Sequence[_Side], mask: int) -> Candidate:
    first, name = sides[0][0], sides[0][1]["name"]
    channels = [(side.track, 0) for side, _ in sides]
    files = tuple(ChannelFile(match["ending"], side.track.length) for side, match in sides)
    label = printable(f"{name} ({'+'.join(file.ending.strip(' ._-()[]') for file in files)})")
    track = arranged(channels, name, stated_mask(len(sides), mask))
    return first.derived(track, name=name, label=label, channel_files=files, unplaced=None)
