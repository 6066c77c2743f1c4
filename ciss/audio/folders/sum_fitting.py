"""Whether a track is a sum: of at least two unlike sources, so that no doubled part is one."""

from collections.abc import Collection, Sequence

import numpy as np

from ciss.audio.folders.band_products import BandProducts, Fit
from ciss.audio.track import Track

CLEAR_DB = 12.0
MIN_LEVEL = 0.2  # a gain below this means bleed, or absence

_MIN_MATCH_DB = 1.5  # unrelated stems reach about 0.1
# How much better than its best single source a sum must match, if they are alike or are not.
_GAIN_OVER_ALIKE_DB, _GAIN_OVER_UNLIKE_DB = 6.0, 0.5
_UNLIKE_DB = 3.0
_MAX_TWINS = 4
# Of the energy that a fit leaves: what a source explains by chance, and what would be missed.
_CHANCE_SHARE, _NOTICEABLE_SHARE = 0.02, 0.1


def best_fit(target: Track, sources: Sequence[Track], products: BandProducts) -> Fit | None:
    """None if the sources hardly explain the target."""
    energy = products.energies(target).sum()
    energies = {source: products.energies(source).sum() for source in sources}
    sounding = [source for source in sources if energies[source]]
    if not sounding or not energy:
        return None
    fit = products.fit(target, sounding)
    # With its sign turned, a sum and its sources add up to nothing, and only size tells which.
    if fit.match_db < CLEAR_DB and max(energies.values()) < energy:
        fit = max(fit, products.fit(target, sounding, inverted=True), key=_match_db)
    return fit if fit.match_db >= _MIN_MATCH_DB else None


def fit_as_sum(
    target: Track, sources: Sequence[Track], products: BandProducts, may_repeat: Collection[Track]
) -> Fit | None:
    """A fit to several sources, or else a clear one to a single source among `may_repeat`."""
    left, repeated = list(sources), None
    # Another bounce explains a bounce best, so look again without such twins.
    for _ in range(_MAX_TWINS):
        if (fit := best_fit(target, left, products)) is None:
            break
        single = max((products.fit(target, [each]) for each in held_sources(fit)), key=_match_db)
        if _is_of_several(fit, single, products):
            return fit
        if single.match_db >= CLEAR_DB and single.sources[0] in may_repeat:
            repeated = repeated or single
        left.remove(single.sources[0])
    return repeated


def held_sources(fit: Fit) -> list[Track]:
    least = min(_CHANCE_SHARE * _left_share(fit), fit.shares.max())
    return [fit.sources[index] for index in np.flatnonzero(fit.shares >= least)]


def absent_sources(fit: Fit) -> list[Track]:
    """Those that are missing, and loud enough for that to show."""
    level = level_of(fit)
    would_show = level**2 * fit.energies > _NOTICEABLE_SHARE * _left_share(fit)
    return [fit.sources[n] for n in np.flatnonzero(would_show & (fit.levels < MIN_LEVEL * level))]


def level_of(fit: Fit) -> float:
    """The gain of the sources that give most."""
    return float(np.average(fit.levels, weights=fit.shares))


def _is_of_several(fit: Fit, best_single: Fit, products: BandProducts) -> bool:
    (best,) = best_single.sources
    others = [source for source in held_sources(fit) if source is not best]
    if not others or fit.match_db - best_single.match_db >= _GAIN_OVER_ALIKE_DB:
        return bool(others)
    unlike = [each for each in others if products.fit(each, [best]).match_db < _UNLIKE_DB]
    with_unlike = products.fit(fit.target, [best, *unlike])
    return with_unlike.match_db - best_single.match_db >= _GAIN_OVER_UNLIKE_DB


def _left_share(fit: Fit) -> float:
    return float(10 ** (-fit.match_db / 10))


def _match_db(fit: Fit) -> float:
    return fit.match_db
