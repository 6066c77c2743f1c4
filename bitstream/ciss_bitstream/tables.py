"""The family of probability tables under which groups of integers are coded."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LIMIT = 31  # a magnitude of LIMIT stands for "this or more"
TOTAL = 1 << 24  # constriction's precision


class Table(NamedTuple):
    """A bell with Student's tails, whose peak and balance are set apart."""

    zero: int  # odds of a zero, in quarter octaves
    skew: int  # odds of a positive sign, in quarter octaves
    width: int  # squared width of the bell, in quarter octaves
    shape: int  # from 0 (Cauchy) to 5 (nearly Gauss)


LOWEST = Table(zero=-48, skew=-32, width=-24, shape=0)
HIGHEST = Table(zero=48, skew=32, width=40, shape=5)


@lru_cache(maxsize=4096)
def frequencies(table: Table) -> tuple[int, ...]:
    """Of the symbols -LIMIT to LIMIT. Each is at least 1, they sum to TOTAL, and all are exact."""
    tail = _tail(table.width, table.shape)
    nonzero = (TOTAL - 2 * LIMIT - 1) / (1 + _quarter_octaves(table.zero))
    total = sum(tail)
    negative = nonzero / (1 + _quarter_octaves(table.skew))
    below, above = (
        [1 + int(share) * weight // total for weight in tail]
        for share in (negative, nonzero - negative)
    )
    return (*reversed(below), TOTAL - sum(below) - sum(above), *above)


@lru_cache(maxsize=4096)
def code_lengths(table: Table) -> NDArray[np.float64]:
    """In bits, of the symbols -LIMIT to LIMIT."""
    return np.log2(TOTAL / np.array(frequencies(table), np.float64))


def best_table(histogram: NDArray[np.int64]) -> Table:
    """The table that suits these counts of the symbols -LIMIT to LIMIT."""
    below, zeros, above = histogram[LIMIT - 1 :: -1], histogram[LIMIT], histogram[LIMIT + 1 :]
    negatives, positives = below.sum() + 0.25, above.sum() + 0.25
    zero = round(4 * math.log2((zeros + 0.5) / (negatives + positives)))
    skew = round(4 * math.log2(positives / negatives))
    tails, lengths = _tail_lengths()
    return Table(
        max(LOWEST.zero, min(zero, HIGHEST.zero)),
        max(LOWEST.skew, min(skew, HIGHEST.skew)),
        *tails[int(np.argmin(lengths @ (below + above)))],
    )


def _quarter_octaves(count: int) -> float:
    """2 ** (count / 4) from square roots, which round alike on every machine."""
    return math.ldexp(math.sqrt(math.sqrt(1 << count % 4)), count // 4)


@cache
def _tail(width: int, shape: int) -> tuple[int, ...]:
    """Relative weights of the magnitudes 1 to LIMIT."""
    spread = _quarter_octaves(width + 4 * shape)
    weights = []
    for magnitude in range(1, LIMIT + 1):
        ratio = (spread + 0.25) / (spread + (magnitude - 0.5) * (magnitude - 0.5))
        for _ in range(shape):
            ratio *= ratio
        weights.append(int(ratio * TOTAL))
    return tuple(weights)


@cache
def _tail_lengths() -> tuple[list[tuple[int, int]], NDArray[np.float64]]:
    tails = [
        (width, shape)
        for width in range(LOWEST.width, HIGHEST.width + 1)
        for shape in range(HIGHEST.shape + 1)
    ]
    weights = np.array([_tail(*tail) for tail in tails], np.float64) + 1
    return tails, np.log2(weights.sum(axis=1, keepdims=True) / weights)
