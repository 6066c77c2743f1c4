"""Finding the files that are sums of others: bounces, instrumentals, buses and previews.

A sum has at least two unlike sources, so that equal stems and doubled parts are none. A name
such as "instrumental" only lowers the match that is needed.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ciss.audio.folders.band_products import MIN_SECONDS, BandProducts, Fit
from ciss.audio.folders.candidates import Candidate
from ciss.audio.folders.search_plan import is_excerpt, searches_worth_making
from ciss.audio.folders.vocabulary import suggests_cue, suggests_sum, suggests_whole_mix, words_in
from ciss.audio.track import Track

# The match that makes a file a sum. `python -m eval.inputs.sums` measures what real ones reach.
_CLEAR_DB = 12.0
_LIKELY_DB = 4.0  # enough if its name suggests a sum, or it holds every stem
_NAMED_BOUNCE_DB = 2.0  # enough if both
_FULL_PLAIN_DB = 6.0  # with the loud bands counting most, as good as a name
_DOUBTFUL_DB = 1.5  # worth a warning: unrelated stems reach about 0.1

# How much better than its best single source a sum must match, if they are alike or are not.
_GAIN_OVER_ALIKE_DB, _GAIN_OVER_UNLIKE_DB = 6.0, 0.5
_UNLIKE_DB = 3.0
_EQUAL_DB = 40.0
_GLANCE_WINDOWS = 18  # enough to dismiss a place that only the beat suggested
_MAX_TWINS = 4
_CHANCE_SHARE = 0.02  # of what a fit leaves
_MIN_RELATIVE_LEVEL = 0.2  # below it, a stem is absent or mere bleed
_MIN_STEMS_OF_A_BOUNCE = 3  # for "it holds every stem" to mean much


@dataclass(frozen=True)
class Sum:
    candidate: Candidate
    start_seconds: float
    fit: Fit
    sources: tuple[Candidate, ...]  # those that it clearly holds
    holds_all: bool
    is_excerpt: bool
    is_certain: bool


class SumFinder:
    """`sums` lists what was found, and `equals` the pairs of stems that hold the same sound."""

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self._seconds = max(each.seconds for each in candidates)
        self._products = BandProducts([each.track for each in candidates], 0, self._seconds)
        self._words = _telling_words(candidates)
        self._stems = list(candidates)
        self.sums: list[Sum] = []
        self.equals: list[tuple[Candidate, Candidate]] = []
        if self._seconds >= MIN_SECONDS:
            self._take_sums_in_step()
            self._take_sums_out_of_step()

    def is_named_as_bounce(self, candidate: Candidate) -> bool:
        return suggests_whole_mix(self._words[candidate])

    def _take_sums_in_step(self) -> None:
        """The clearest first, since a loud stem also resembles the sums that it is in."""
        suspects, taken = list(self._stems), []
        while True:
            fits = {each: self._fit_to_stems(each, each.track, self._products) for each in suspects}
            suspects = [each for each, fit in fits.items() if fit]
            found = [each for each in map(self._in_step, suspects) if each]
            certain = [each for each in found if each.is_certain]
            if not certain:
                break
            best = max(certain, key=lambda each: each.fit.match_db)
            taken.append(best)
            self._stems.remove(best.candidate)
            suspects.remove(best.candidate)
        # A sum may have been put down to another sum, and is to be described by the stems.
        self.sums = [self._in_step(each.candidate) or each for each in taken] + found
        self.equals = [
            (one, other)
            for one, other in combinations([each for each in suspects if each in self._stems], 2)
            if self._products.fit(one.track, [other.track]).match_db >= _EQUAL_DB
        ]

    def _in_step(self, candidate: Candidate) -> Sum | None:
        return self._as_sum(candidate, candidate.track, 0.0, self._products)

    def _take_sums_out_of_step(self) -> None:
        hinted = {each for each in self._stems if suggests_sum(self._words[each])}
        for candidate, search in searches_worth_making(list(self._stems), hinted, self._products):
            found = []
            for placed, start in search.placings(candidate.track):
                stop = min(start + candidate.seconds, self._seconds)
                others = [each.track for each in self._stems if each is not candidate]
                span = max(start, 0), stop
                if stop - span[0] < max(MIN_SECONDS, candidate.seconds / 2):
                    continue
                glance = BandProducts([placed, *others], *span, _GLANCE_WINDOWS)
                if self._fit_to_stems(candidate, placed, glance):
                    products = BandProducts([placed, *others], *span)
                    found.append(self._as_sum(candidate, placed, start, products))
                if found and found[-1] and found[-1].fit.match_db >= _CLEAR_DB:
                    break
            if best := max(filter(None, found), key=lambda each: each.fit.match_db, default=None):
                self.sums = [*(each for each in self.sums if each.candidate is not candidate), best]
                if best.is_certain:
                    self._stems.remove(candidate)

    def _sounding(self, products: BandProducts, without: Candidate) -> dict[Track, Candidate]:
        stems = (each for each in self._stems if each is not without)
        return {each.track: each for each in stems if products.energies(each.track).any()}

    def _fit_to_stems(
        self,
        candidate: Candidate,
        placed: Track,
        products: BandProducts,
        without: Sequence[Track] = (),
    ) -> Fit | None:
        """None if they hardly explain it."""
        sources = [track for track in self._sounding(products, candidate) if track not in without]
        energy = products.energies(placed).sum()
        if not sources or not energy:
            return None
        fit = products.fit(placed, sources)
        # With its sign turned, a sum and its sources add up to nothing, and only size tells which.
        if fit.match_db < _CLEAR_DB and all(products.energies(s).sum() < energy for s in sources):
            fit = max(fit, products.fit(placed, sources, inverted=True), key=lambda f: f.match_db)
        return fit if fit.match_db >= _DOUBTFUL_DB else None

    def _as_sum(
        self, candidate: Candidate, placed: Track, start_seconds: float, products: BandProducts
    ) -> Sum | None:
        is_hinted, twins = suggests_sum(self._words[candidate]), list[Track]()
        owners, of_one_stem = self._sounding(products, candidate), None
        # Another bounce explains a bounce best, so look again without such twins.
        while len(twins) < _MAX_TWINS and (
            fit := self._fit_to_stems(candidate, placed, products, twins)
        ):
            single = max((products.fit(placed, [s]) for s in _held(fit)), key=lambda f: f.match_db)
            if _is_of_several(fit, single, products):
                return self._judged(candidate, start_seconds, fit, owners)
            twins += single.sources
            if (
                is_hinted
                and single.match_db >= _CLEAR_DB
                and not suggests_sum(self._words[owners[twins[-1]]])
            ):
                of_one_stem = of_one_stem or single
        return of_one_stem and self._judged(candidate, start_seconds, of_one_stem, owners)

    def _judged(
        self,
        candidate: Candidate,
        start_seconds: float,
        fit: Fit,
        owners: dict[Track, Candidate],
    ) -> Sum:
        held, absent = _held(fit), _absent(fit)
        is_hinted = suggests_sum(self._words[candidate])
        holds_all = len(held) > 1 and all(suggests_cue(self._words[owners[s]]) for s in absent)
        is_full = (
            holds_all and len(held) >= _MIN_STEMS_OF_A_BOUNCE and _level(fit) > _MIN_RELATIVE_LEVEL
        )
        needed_db = (_CLEAR_DB, _LIKELY_DB, _NAMED_BOUNCE_DB)[is_hinted + is_full]
        if is_full and fit.plain_db >= _FULL_PLAIN_DB:  # a producer's mix, with effects of its own
            needed_db = _NAMED_BOUNCE_DB
        song_seconds = max(owners[source].seconds for source in fit.sources)
        return Sum(
            candidate=candidate,
            start_seconds=start_seconds,
            fit=fit,
            sources=tuple(owners[source] for source in held),
            holds_all=holds_all,
            is_excerpt=is_excerpt(candidate, song_seconds),
            is_certain=fit.match_db >= needed_db,
        )


def _telling_words(candidates: Sequence[Candidate]) -> dict[Candidate, set[str]]:
    """The words of each name and its folders, but for those of most, such as the song's title."""
    words = {each: words_in(" ".join([*each.folder, each.name])) for each in candidates}
    counts = Counter(word for own in words.values() for word in own)
    common = {word for word, count in counts.items() if count > max(len(candidates) / 2, 1)}
    return {each: own - common for each, own in words.items()}


def _least_share(fit: Fit) -> float:
    return min(_CHANCE_SHARE * 10 ** (-fit.match_db / 10), float(fit.shares.max()))


def _held(fit: Fit) -> list[Track]:
    return [
        s for s, share in zip(fit.sources, fit.shares, strict=True) if share >= _least_share(fit)
    ]


def _level(fit: Fit) -> float:
    """The gain of the sources that give most."""
    return float(np.average(fit.levels, weights=fit.shares))


def _absent(fit: Fit) -> list[Track]:
    """The sources that are missing, and loud enough for that to show."""
    level = _level(fit)
    return [
        source
        for source, own, energy in zip(fit.sources, fit.levels, fit.energies, strict=True)
        if own < _MIN_RELATIVE_LEVEL * level and level**2 * energy > 5 * _least_share(fit)
    ]


def _is_of_several(fit: Fit, best_single: Fit, products: BandProducts) -> bool:
    gain_db, (best,) = fit.match_db - best_single.match_db, best_single.sources
    others = [source for source in _held(fit) if source is not best]
    if not others or gain_db >= _GAIN_OVER_ALIKE_DB:
        return bool(others)
    unlike = [s for s in others if products.fit(s, [best]).match_db < _UNLIKE_DB]
    with_unlike = products.fit(fit.target, [best, *unlike])
    return with_unlike.match_db - best_single.match_db >= _GAIN_OVER_UNLIKE_DB
