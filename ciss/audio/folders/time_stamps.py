"""Placing clips where their Broadcast WAV time stamps say."""

from collections.abc import Sequence
from itertools import pairwise

from ciss.audio.arranging import after_silence
from ciss.audio.folders.candidates import Candidate, warn
from ciss.audio.folders.listing import listed
from ciss.audio.folders.sorting import named_mixes

_DAY_SECONDS = 24 * 3600
_MAX_SILENCE_SECONDS = 600  # clips further apart than this are not of one song


def place_by_time_stamps(candidates: Sequence[Candidate], notes: list[str]) -> list[Candidate]:
    """The candidates, with silence before those that are stamped later than the earliest."""
    # The encoder lines up the mix by its sound, and mastering seldom keeps the stamp.
    mixes = named_mixes(candidates)
    clips = [each for each in candidates if each not in mixes]
    starts = _starts_seconds(clips)
    origin = min(starts.values(), default=0.0)
    leads = {each: round((start - origin) * each.track.rate_hz) for each, start in starts.items()}
    late = [each for each, lead in leads.items() if lead]
    if not late:
        return list(candidates)
    if reason := _why_not_a_layout(starts):
        warn(f"the time stamps are ignored, and all files start together: {reason}")
        return list(candidates)

    places = [f"{each.label} at {starts[each] - origin:.3f} s" for each in late]
    notes.append(f"placed by time stamp, after silence: {', '.join(places)}")
    if unstamped := [each.label for each in clips if each not in starts]:
        warn(f"{listed(unstamped)}: has no time stamp, so starts with the earliest file")
    return [
        each.derived(after_silence(each.track, leads[each]), unplaced=each)
        if each in late
        else each
        for each in candidates
    ]


def _starts_seconds(candidates: Sequence[Candidate]) -> dict[Candidate, float]:
    starts = {
        each: each.track.time_stamp / each.track.rate_hz
        for each in candidates
        if each.track.time_stamp is not None
    }
    # Programs that know no time write zero, which is far from a session that starts at 01:00:00.
    is_real_zero = min(filter(None, starts.values()), default=0) < _MAX_SILENCE_SECONDS
    starts = {each: start for each, start in starts.items() if start or is_real_zero}
    # A session may start just before midnight, for a count-in.
    if starts and max(starts.values()) > _DAY_SECONDS - _MAX_SILENCE_SECONDS:
        early = min(starts.values()) < _DAY_SECONDS / 2
        wrapped = {each: s + _DAY_SECONDS * (s < _DAY_SECONDS / 2) for each, s in starts.items()}
        return wrapped if early else starts
    return starts


def _why_not_a_layout(starts: dict[Candidate, float]) -> str | None:
    """Some programs stamp a file with the time of day at which they wrote it."""
    spans = sorted({(start, start + each.seconds) for each, start in starts.items()})
    reach = spans[0][1]
    for start, stop in spans[1:]:
        if start - reach > _MAX_SILENCE_SECONDS:
            return f"they leave {(start - reach) / 60:.0f} minutes with no sound"
        reach = max(reach, stop)
    equally_long = len({round(each.seconds, 3) for each in starts}) == 1
    if equally_long and all(one[1] < other[0] for one, other in pairwise(spans)):
        return "the files are equally long, and no two would play together"
    return None
