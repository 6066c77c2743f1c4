"""Folding a song's stems into the four that a DJ's stem file holds."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from ciss.audio.names import printable
from ciss.errors import CissError

GROUP_COUNT = 4

Groups = Mapping[str, str | Iterable[str]]

# For a suggestion only. The first that fits a name counts, so a "bass drum" is among the drums.
_KINDS = {
    "drums": r"drum|kick|snare|hats?\b|clap|perc|cymbal|crash|toms?\b|beat|break|shaker",
    "bass": r"bass(?!oon)|\bsub\b|808",
    "vocals": r"voc|vox|voice|sing|choir|rap\b",
    "other": r"",
}
_USUAL_ORDER = ("drums", "bass", "other", "vocals")


def group_stems(names: Sequence[str], groups: Groups, label: str) -> dict[str, list[str]]:
    """At most four groups, each with its stems: those asked for, then each other stem alone.

    A member is a stem's name, several with commas between, or a pattern such as "vox*". A stem
    that is named goes where it is named, and any other to the first pattern that fits it.
    """
    members = {
        group: [part for each in _listed(given) for part in _split(each, names)]
        for group, given in groups.items()
    }
    homes: dict[str, str] = {}
    for group, parts in members.items():
        for name in (part for part in parts if part in names):
            if homes.setdefault(name, group) != group:
                raise _refusal(label, f"{name} is in two groups, {homes[name]} and {group}")
    for group, parts in members.items():
        for pattern in (part for part in parts if part not in names):
            fitting = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
            if not fitting:
                stems = ", ".join(names)
                raise _refusal(label, f"there is no stem named {pattern!r}; the stems are: {stems}")
            homes = dict.fromkeys(fitting, group) | homes

    folded: dict[str, list[str]] = {group: [] for group in members}
    for name in names:
        folded.setdefault(homes.get(name, name), []).append(name)
    if len(folded) > GROUP_COUNT:
        count = f"{len(folded)} {'groups' if groups else 'stems'}"
        advice = f"fold them, as with {_suggestion(names)}"
        raise _refusal(label, f"has {count}, and a stem file holds {GROUP_COUNT}; {advice}")
    return folded


def _listed(given: str | Iterable[str]) -> Iterable[str]:
    return [given] if isinstance(given, str) else given


def _split(member: str, names: Sequence[str]) -> list[str]:
    return [member] if member in names else member.split(",")


def _suggestion(names: Sequence[str]) -> str:
    """Options that can be pasted into a shell."""
    kinds: dict[str, list[str]] = {kind: [] for kind in _USUAL_ORDER}
    for name in names:
        words = re.sub(r"[\W_]+", " ", name.casefold())
        kinds[next(kind for kind, sign in _KINDS.items() if re.search(sign, words))].append(name)
    settings = []
    for kind, members in kinds.items():
        # A name with a comma in it must stand alone.
        lists = members if any("," in name for name in members) else [",".join(members)]
        settings += [f"--group {shlex.quote(f'{kind}={each}')}" for each in lists if each]
    return " ".join(settings)


def _refusal(label: str, cause: str) -> CissError:
    return CissError(f"{label}: {printable(cause)}")
