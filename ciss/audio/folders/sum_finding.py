"""Finding the files that are sums of others: bounces, instrumentals, buses and previews.

A name such as "instrumental" only lowers the match that is needed.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from ciss.audio.folders.band_products import MIN_SECONDS, BandProducts, Fit
from ciss.audio.folders.candidates import Candidate
from ciss.audio.folders.search_plan import is_excerpt, searches_worth_making
from ciss.audio.folders.sum_fitting import (
    CLEAR_DB,
    MIN_LEVEL,
    absent_sources,
    best_fit,
    fit_as_sum,
    held_sources,
    level_of,
)
from ciss.audio.folders.vocabulary import (
    families_in,
    suggests_cue,
    suggests_sum,
    suggests_whole_mix,
    words_in,
)
from ciss.audio.track import Track

# The match that makes a file a sum, with none, one or two more signs: its name, that it holds every
# stem, and that it then matches well in the loud bands. `python -m eval.inputs.sums` tries them.
_NEEDED_DB = (CLEAR_DB, 4.0, 2.0)
_WELL_IN_LOUD_BANDS_DB = 6.0
_MIN_STEMS_OF_A_BOUNCE = 3  # for "it holds every stem" to mean much
_EQUAL_DB = 40.0
_GLANCE_WINDOWS = 18  # enough to dismiss a place that only the beat suggested


@dataclass(frozen=True)
class Placing:
    """A file at some place in the song, and its products with the stems there."""

    candidate: Candidate
    track: Track
    start_seconds: float
    products: BandProducts


@dataclass(frozen=True)
class Sum:
    placing: Placing
    fit: Fit
    sources: tuple[Candidate, ...]  # those that it clearly holds
    holds_all: bool
    is_named_as_bounce: bool
    is_excerpt: bool
    is_certain: bool

    @property
    def candidate(self) -> Candidate:
        return self.placing.candidate


def find_sums(
    candidates: Sequence[Candidate],
) -> tuple[list[Sum], list[tuple[Candidate, Candidate]]]:
    """The sums, certain or not, and the pairs of stems that hold the same sound."""
    if len(candidates) < 2 or max(each.seconds for each in candidates) < MIN_SECONDS:
        return [], []
    finder = _SumFinder(candidates)
    equals = finder.take_sums_in_step()
    finder.take_sums_out_of_step()
    return finder.settled_sums(), equals


class _SumFinder:
    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self._seconds = max(each.seconds for each in candidates)
        self._products = BandProducts([each.track for each in candidates], 0, self._seconds)
        self._words = _telling_words(candidates)
        self._stems = list(candidates)  # all but the certain sums
        self._sums: dict[Candidate, Sum] = {}

    def take_sums_in_step(self) -> list[tuple[Candidate, Candidate]]:
        """The clearest first, since a loud stem also resembles the sums that it is in.

        Returns the pairs of equal stems.
        """
        dependent = self._products.dependent_tracks()
        suspects = [
            Placing(e, e.track, 0.0, self._products) for e in self._stems if e.track in dependent
        ]
        while True:
            suspects = [e for e in suspects if e.candidate in self._stems and self._resembles(e)]
            found = list(filter(None, map(self._as_sum, suspects)))
            best = max(found, key=lambda each: (each.is_certain, each.fit.match_db), default=None)
            if best is None or not best.is_certain:
                break
            self._take(best)
        for doubtful in found:
            self._take(doubtful)
        return [
            (one.candidate, other.candidate)
            for one, other in combinations(suspects, 2)
            if self._products.fit(one.track, [other.track]).match_db >= _EQUAL_DB
        ]

    def take_sums_out_of_step(self) -> None:
        hinted = {each for each in self._stems if suggests_sum(self._words[each])}
        for candidate, search in searches_worth_making(list(self._stems), hinted, self._products):
            for placed, start in search.placings(candidate.track):
                found, earlier = self._try_at(candidate, placed, start), self._sums.get(candidate)
                if found and (earlier is None or found.fit.match_db > earlier.fit.match_db):
                    self._take(found)
                if found and found.fit.match_db >= CLEAR_DB:
                    break

    def settled_sums(self) -> list[Sum]:
        """Judged again by the true stems: each sum looked like a stem that the others lack."""
        plain = [each for each in self._stems if each not in self._sums]
        for found in list(self._sums.values()):
            again = None if found.is_certain else self._as_sum(found.placing, plain)
            if again and again.is_certain:
                self._take(again)
        settled = [(found, self._as_sum(found.placing)) for found in self._sums.values()]
        return [
            again if again and again.is_certain == found.is_certain else found
            for found, again in settled
        ]

    def _take(self, found: Sum) -> None:
        self._sums[found.candidate] = found
        if found.is_certain and found.candidate in self._stems:
            self._stems.remove(found.candidate)

    def _try_at(self, candidate: Candidate, placed: Track, start: float) -> Sum | None:
        first, last = max(start, 0), min(start + candidate.seconds, self._seconds)
        if last - first < max(MIN_SECONDS, candidate.seconds / 2):
            return None
        tracks = [placed, *(each.track for each in self._stems if each is not candidate)]
        glance = BandProducts(tracks, first, last, _GLANCE_WINDOWS)
        if not self._resembles(Placing(candidate, placed, start, glance)):
            return None
        return self._as_sum(Placing(candidate, placed, start, BandProducts(tracks, first, last)))

    def _resembles(self, placing: Placing) -> bool:
        sources = [each.track for each in self._stems if each is not placing.candidate]
        return best_fit(placing.track, sources, placing.products) is not None

    def _as_sum(self, placing: Placing, stems: Sequence[Candidate] | None = None) -> Sum | None:
        candidate, words = placing.candidate, self._words[placing.candidate]
        owners = {
            e.track: e for e in (self._stems if stems is None else stems) if e is not candidate
        }
        # An "acapella" may be one stem over again, where a file of any other name is an equal stem.
        plain = [track for track, each in owners.items() if not suggests_sum(self._words[each])]
        may_repeat = plain if suggests_sum(words) else []
        fit = fit_as_sum(placing.track, list(owners), placing.products, may_repeat)
        if fit is None:
            return None

        held = [owners[source] for source in held_sources(fit)]
        absent = [owners[source] for source in absent_sources(fit)]
        holds_all = len(held) > 1 and all(suggests_cue(self._words[each]) for each in absent)
        is_full = holds_all and len(held) >= _MIN_STEMS_OF_A_BOUNCE and level_of(fit) > MIN_LEVEL
        signs = suggests_sum(words) + is_full + (is_full and fit.plain_db >= _WELL_IN_LOUD_BANDS_DB)
        is_of_one_part = families_in("/".join([*candidate.folder[-1:], *words]))
        return Sum(
            placing=placing,
            fit=fit,
            sources=tuple(held),
            holds_all=holds_all,
            is_named_as_bounce=suggests_whole_mix(words) and not is_of_one_part,
            is_excerpt=is_excerpt(candidate, max(each.seconds for each in owners.values())),
            is_certain=fit.match_db >= _NEEDED_DB[min(signs, 2)],
        )


def _telling_words(candidates: Sequence[Candidate]) -> dict[Candidate, set[str]]:
    """The words of each name and its folders, but for those of most, such as the song's title."""
    words = {each: words_in(" ".join([*each.folder, each.name])) for each in candidates}
    counts = Counter(word for own in words.values() for word in own)
    common = {word for word, count in counts.items() if count > max(len(candidates) / 2, 1)}
    return {each: own - common for each, own in words.items()}
