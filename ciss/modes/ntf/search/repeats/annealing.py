"""Which segments need which: the plan that saves most bits, while seeking stays cheap.

A plan is a matrix `needs` (segments, segments) that is transitive and has no circle. Whatever a
segment needs anyway, it may also refer to. Choosing in order of time fails, because early segments
then use up the allowance of later ones; so the whole plan is improved at once, by annealing.
"""

import numpy as np

from ciss.arrays import Bools, Floats, Ints
from ciss.jit import fast

_MOVES_PER_SEGMENT = 1500
_TEMPERATURES = (0.12, 0.004)  # first and last, over what a segment can save on average
_SECOND_BEST = 0.25  # what a slice's second reference adds, over what it would save alone
_DROP_ODDS = 0.1  # of a move that only takes away


def plan_needs(savings: Floats, price_bits: float, most_needed: int, most_held: int) -> Bools:
    """`savings` is (segment, reference, slices of all stems), in bits.

    Each segment needs at most `most_needed` others, at `price_bits` each. A decoder that goes
    through the song in order never holds more than `most_held` for later use.
    """
    count, pair_bits = len(savings), savings.sum(axis=2)
    worthwhile = pair_bits > price_bits
    if count <= min(most_needed, most_held) + 1:
        return np.asarray(np.tril(worthwhile, -1))
    needs = np.zeros((count, count), bool)
    if worthwhile.any():
        rng, moves = np.random.default_rng(0), _MOVES_PER_SEGMENT * count
        odds = np.sqrt(pair_bits / np.maximum(pair_bits.max(axis=1, keepdims=True), 1)) * pair_bits
        odds = (odds * worthwhile).ravel()
        pairs = np.array(np.divmod(rng.choice(len(odds), moves, p=odds / odds.sum()), count))
        pairs[1, rng.random(moves) < _DROP_ODDS] = -1
        temperatures = np.geomspace(*_TEMPERATURES, moves) * pair_bits.max(axis=1).mean()
        tolerances = temperatures * rng.exponential(size=moves)
        limits = np.array([most_needed, most_held])
        _anneal(savings.astype(np.float32), price_bits, limits, pairs, tolerances, needs)
    return needs


@fast
def _anneal(
    savings: Floats, price: float, limits: Ints, pairs: Ints, tolerances: Floats, needs: Bools
) -> None:
    """Each move lets a segment, and all that need it, need a reference; or none, if that is −1."""
    count = len(needs)
    trial, touched = needs.copy(), np.zeros(count, np.bool_)
    values, trial_values = np.zeros(count), np.zeros(count)
    scratch = np.zeros((2, savings.shape[2]), np.float32)
    for move in range(len(tolerances)):
        segment, reference = pairs[0, move], pairs[1, move]
        if reference >= 0 and needs[segment, reference]:
            continue
        for k in range(count):
            touched[k] = k == segment or (reference >= 0 and needs[k, segment])
        if reference < 0:
            trial[segment] = False
        else:
            if needs[reference, segment]:  # turn the two about
                trial[reference] = False
            for k in range(count):
                for other in range(count if touched[k] and k != reference else 0):
                    trial[k, other] |= trial[reference, other] or other == reference
        gain = 0.0
        for k in range(count):
            if touched[k]:
                trial_values[k] = _trim(savings[k], price, limits[0], trial, k, scratch)
                gain += trial_values[k] - values[k]
        accepted = gain > -tolerances[move] and _most_held(trial) <= limits[1]
        for k in range(count):
            if touched[k]:
                values[k] = trial_values[k] if accepted else values[k]
                for other in range(count):
                    needs[k, other] = trial[k, other] if accepted else needs[k, other]
                    trial[k, other] = needs[k, other]


@fast
def _trim(savings: Floats, price: float, most: int, needs: Bools, k: int, scratch: Floats) -> float:
    """Drop what segment `k` misses least until it is within its allowance. Gives its value."""
    while True:
        size = 0
        for other in range(len(needs)):
            size += needs[k, other]
        if size <= most:
            return _saved(savings, needs[k], scratch) - price * size
        best, least_missed = -1.0, 0
        for other in range(len(needs)):
            free = needs[k, other]
            for user in range(len(needs) if free else 0):
                free &= not (needs[k, user] and needs[user, other])
            if free:
                needs[k, other] = False
                saved = _saved(savings, needs[k], scratch)
                needs[k, other] = True
                if saved > best:
                    best, least_missed = saved, other
        needs[k, least_missed] = False


@fast
def _saved(savings: Floats, chosen: Bools, scratch: Floats) -> float:
    scratch[:] = 0
    for reference in range(len(chosen)):
        for i in range(savings.shape[1] if chosen[reference] else 0):
            scratch[1, i] = max(scratch[1, i], min(scratch[0, i], savings[reference, i]))
            scratch[0, i] = max(scratch[0, i], savings[reference, i])
    total = np.float32(0)
    for i in range(savings.shape[1]):
        total += scratch[0, i] + np.float32(_SECOND_BEST) * scratch[1, i]
    return float(total)


@fast
def _most_held(needs: Bools) -> int:
    """A segment is held from the first time that it is needed or heard, to the last."""
    changes = np.zeros(len(needs) + 1, np.int64)
    for reference in range(len(needs)):
        first = last = reference
        for user in range(len(needs)):
            if needs[user, reference]:
                first, last = min(first, user), max(last, user)
        changes[first] += 1
        changes[last] -= 1
    held = most = 0
    for change in changes:
        held += int(change)
        most = max(most, held)
    return most
