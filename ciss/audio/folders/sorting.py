"""Deciding which sounds are stems, which is the mix, and which are left out; and saying so."""

from collections.abc import Sequence

from ciss.audio.folders.candidates import Candidate, warn
from ciss.audio.folders.listing import listed
from ciss.audio.folders.own_sound import own_sound_seconds
from ciss.audio.folders.song_folders import shared_folder
from ciss.audio.folders.sum_finding import Sum, find_sums
from ciss.audio.folders.vocabulary import families_in, is_named_as_mix
from ciss.errors import CissError

_EXACT_DB = 50.0


def named_mixes(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Those called "mix" or the like. In a subfolder such as drums/, that may be a submix."""
    top = shared_folder([each.folder for each in candidates])

    def is_for_the_song(candidate: Candidate) -> bool:
        is_alone = all(is_named_as_mix(e.name) for e in candidates if e.folder == candidate.folder)
        return candidate.folder == top or (is_alone and not families_in(candidate.folder[-1]))

    return [each for each in candidates if is_named_as_mix(each.name) and is_for_the_song(each)]


def choose_named_mix(
    mixes: Sequence[Candidate], has_mix: bool, notes: list[str]
) -> Candidate | None:
    labels = listed([each.label for each in mixes])
    if mixes and has_mix:
        notes.append(f"left out, as another mix: {labels}")
    elif len(mixes) > 1:
        raise CissError(f"{labels}: each could be the mix; choose one with --mix")
    elif mixes:
        notes.append(f"{labels} is taken as the mix")
        return mixes[0]
    return None


def sort_by_content(
    candidates: Sequence[Candidate], has_mix: bool, notes: list[str]
) -> tuple[list[Candidate], Candidate | None]:
    """The stems, and the bounce among them if a mix is wanted. Named files are always stems."""
    sums, equals = find_sums(candidates)
    removable = [each for each in sums if each.is_certain and not each.candidate.is_named]
    bounce = None if has_mix else _best_bounce(removable)
    stems = list(candidates)
    for found in sums:
        label, what = found.candidate.label, _described(found)
        if found is bounce:
            notes.append(f"{label} is taken as the mix: it is {what}")
        elif found.candidate.is_named:
            warn(f"{label} is {'' if found.is_certain else 'partly '}{what}, so doubles that sound")
        elif found not in removable:
            warn(
                f"{label} is partly {what}, but is taken as a stem, which may double that sound; "
                "if it is the mix, give it with --mix"
            )
        elif (seconds := own_sound_seconds(found.fit)) is not None:
            warn(
                f"{label} is {what}, but has sound of its own at {seconds:.1f} s, so is taken as "
                "a stem; the rest is doubled"
            )
            continue
        else:
            notes.append(f"{label} is left out: it is {what}")
        if found in removable:
            stems.remove(found.candidate)
    for one, other in equals:
        notes.append(f"{one.label} and {other.label} hold the same sound, and both are stems")
    return stems, (bounce.candidate.unplaced or bounce.candidate) if bounce else None


def _best_bounce(sums: Sequence[Sum]) -> Sum | None:
    def rank(found: Sum) -> tuple[bool, bool, float]:
        return found.holds_all, found.candidate.track.stored_as != "LOSSY", found.fit.match_db

    whole = [each for each in sums if not each.is_excerpt and len(each.sources) > 1]
    bounces = [each for each in whole if each.holds_all or each.is_named_as_bounce]
    return max(bounces, key=rank, default=None)


def _described(found: Sum) -> str:
    names = listed([each.label for each in found.sources])
    what = f"the sum of {'the stems' if found.holds_all else names}"
    if len(found.sources) == 1:
        what = f"the sound of {names}"
    if found.is_excerpt:
        what = f"an excerpt, from {max(found.placing.start_seconds, 0):.1f} s, of {what}"
    return what + (f" (to {found.fit.match_db:.0f} dB)" if found.fit.match_db < _EXACT_DB else "")
