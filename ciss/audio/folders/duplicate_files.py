"""The same stems twice: in another format, in the zip that they came in, or decoded by us."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from ciss.audio.folders.band_products import MIN_SECONDS, BandProducts
from ciss.audio.folders.candidates import Candidate
from ciss.audio.folders.excerpt_search import ExcerptSearch
from ciss.audio.folders.listing import Entry, listed
from ciss.audio.folders.vocabulary import words_in
from ciss.audio.names import folded
from ciss.audio.track import Track

_SAME_SOUND_DB = 6.0  # a stem decoded from very few bits still reaches this
_ONSET_SECONDS = 2.0
_LONE_COPY_DB = (15.0, 59.0)  # closer than two microphones come, and yet not an equal stem


def leave_out_duplicates(
    candidates: Sequence[Candidate], own_outputs: Sequence[Entry], notes: list[str]
) -> list[Candidate]:
    """A duplicate has the name and the sound of a better file, and is of another format or has a
    whole folder of such around it. Equal stems have other names, or a folder each."""
    encoded_at = min(map(_modified, own_outputs), default=None)
    ranked = sorted(candidates, key=lambda each: _rank(each, encoded_at))
    folders: dict[tuple[str, ...], list[Candidate]] = defaultdict(list)
    likeness: dict[Candidate, tuple[float, Candidate]] = {}
    for place, each in enumerate(ranked):
        folders[each.folder].append(each)
        namesakes = [other for other in ranked[:place] if folded(other.name) == folded(each.name)]
        if namesakes and not each.is_named:
            likeness[each] = _closest(each, namesakes)

    alike = {
        each: other for each, (match_db, other) in likeness.items() if match_db >= _SAME_SOUND_DB
    }
    copies = {each for each, other in alike.items() if _format_of(each) != _format_of(other)}
    for own in folders.values():
        outside = [each for each in ranked if each not in own and each not in alike]
        if not outside or not any(each in alike for each in own):
            continue
        if len(own) == 1:
            is_copy = _LONE_COPY_DB[0] <= likeness[own[0]][0] <= _LONE_COPY_DB[1]
        else:  # decoding makes names distinct, so some may have changed
            is_copy = all(e in alike or _closest(e, outside)[0] >= _SAME_SOUND_DB for e in own)
        copies |= set(own) if is_copy else set()
    if copies:
        labels = [each.label for each in candidates if each in copies]
        notes.append(f"left out, as copies of other files here: {listed(labels)}")
    return [each for each in candidates if each not in copies]


def likeness_db(track: Track, other: Track, *, search: bool) -> float:
    """How well `other` explains `track`, also at another place in time if asked to `search`."""
    seconds = track.length / track.rate_hz
    best = _match_db(track, other, 0, seconds)
    if search and best < _SAME_SOUND_DB and seconds >= MIN_SECONDS:
        for placed, start in ExcerptSearch([other]).placings(track):
            best = max(best, _match_db(placed, other, max(start, 0), start + seconds))
    return best


def _match_db(track: Track, other: Track, start: float, stop: float) -> float:
    products = BandProducts([track, other], start, stop)
    sounding = [products.energies(each).any() for each in (track, other)]
    if all(sounding):
        return products.fit(track, [other]).plain_db
    if any(sounding):
        return 0.0
    # Sparse stems slip between the windows, so go to where this one begins to sound.
    onset = _onset_seconds(track)
    if onset is None:
        return _SAME_SOUND_DB if _onset_seconds(other) is None else 0.0
    return _match_db(track, other, onset, onset + _ONSET_SECONDS) if onset != start else 0.0


def _onset_seconds(track: Track) -> float | None:
    starts = range(0, track.length, track.rate_hz)
    sounding = (start for start in starts if track.read(start, start + track.rate_hz).any())
    return next((start / track.rate_hz for start in sounding), None)


def _closest(candidate: Candidate, others: Sequence[Candidate]) -> tuple[float, Candidate]:
    def match_db(other: Candidate) -> float:
        differs = candidate.seconds != other.seconds and candidate.name == other.name
        return likeness_db(candidate.track, other.track, search=differs)

    return max(((match_db(other), other) for other in others), key=lambda pair: pair[0])


def _rank(candidate: Candidate, encoded_at: float | None) -> tuple[object, ...]:
    """Lower for the file that is more likely the original."""
    assert candidate.entry is not None
    entry, folder = candidate.entry, "".join(candidate.folder[-1:])
    modified = 0.0 if entry.is_zipped else _modified(entry)
    is_newer = encoded_at is not None and modified >= encoded_at
    may_be_decoded = bool(folder) and (is_newer or "decoded" in words_in(folder))
    track = candidate.track
    return (
        not entry.is_named,
        may_be_decoded,
        track.stored_as == "LOSSY",
        entry.is_zipped,
        len(entry.parts),
        folder.endswith("-stems"),  # as `decode` names its folder
        -track.rate_hz,
        track.subtype == "PCM_16",
        modified,
    )


def _format_of(candidate: Candidate) -> tuple[object, ...]:
    assert candidate.entry is not None
    return candidate.entry.path.suffix.lower(), candidate.entry.is_zipped


def _modified(entry: Entry) -> float:
    with suppress(OSError):
        return entry.location.stat().st_mtime
    return 0.0
