"""Which files to look for elsewhere in the song. A search reads it all, so few are worth one."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cache

import numpy as np

from ciss.audio.folders.band_products import BandProducts
from ciss.audio.folders.candidates import Candidate
from ciss.audio.folders.excerpt_search import ExcerptSearch

_MAX_SEARCHES = 4
_MIN_EXCERPT_SECONDS = 1.0
_WHOLE_SONG_SHARE = 0.8
_BRIEF_SECONDS = 12.0  # finds a plug-in's latency, or a codec's delay
_PROFILE_WINDOWS = 24
_PROFILE_FLOOR = 1e-4
_LIKE_THE_SONG_DB = 5.0  # how far a bounce's spectrum may stray from that of the stems


def is_excerpt(candidate: Candidate, song_seconds: float) -> bool:
    return candidate.seconds < _WHOLE_SONG_SHARE * song_seconds


def searches_worth_making(
    candidates: Sequence[Candidate], hinted: Collection[Candidate], products: BandProducts
) -> Iterator[tuple[Candidate, ExcerptSearch]]:
    """For files whose name is `hinted`, whose format is odd, or which sound like a whole song."""
    sounds = [each for each in candidates if each.seconds >= _MIN_EXCERPT_SECONDS]
    if len(sounds) < 2:
        return
    kinds = Counter(map(_kind_of, sounds))
    odd = {each for each in sounds if kinds[_kind_of(each)] == 1 < max(kinds.values())}
    distances = {
        each: _distance_db(each, sounds, products) / (1 + (each in odd)) for each in sounds
    }
    suspects = [each for each in sounds if each in hinted or distances[each] < _LIKE_THE_SONG_DB]
    suspects.sort(key=lambda each: (each not in hinted, distances[each]))

    tracks = [each.track for each in candidates]
    search_in = cache(lambda *span: ExcerptSearch(tracks, *span))
    for each in suspects[:_MAX_SEARCHES]:
        longest = max(other.seconds for other in sounds if other is not each)
        if each in hinted or each in odd or is_excerpt(each, longest):
            yield each, search_in()
        else:  # a count-in makes a file longer
            reach = _BRIEF_SECONDS / 2 + max(each.seconds - longest, 0)
            yield each, search_in(max(longest / 2 - reach, 0), longest / 2 + reach)


def _kind_of(candidate: Candidate) -> tuple[object, ...]:
    track = candidate.track
    return track.stored_as, track.rate_hz, round(candidate.seconds, 2)


def _distance_db(
    candidate: Candidate, sounds: Sequence[Candidate], products: BandProducts
) -> float:
    """How far the shape of its spectrum is from that of the others together."""
    others = [each for each in sounds if each is not candidate]
    song = np.sum([products.energies(each.track) for each in others], axis=0)
    if is_excerpt(candidate, max(each.seconds for each in others)):
        products = BandProducts([candidate.track], 0, candidate.seconds, _PROFILE_WINDOWS)
    own = products.energies(candidate.track)
    if not own.any() or not song.any():
        return np.inf
    ours, theirs = (bands / bands.sum() + _PROFILE_FLOOR for bands in (own, song))
    return float(np.std(10 * np.log10(ours / theirs)))
