"""The range coder of FORMAT.md, for machines that constriction is not built for.

It gives constriction's bytes, and has the interface of `constriction_coder`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ciss.jit import Scalar, exact

Symbols = NDArray[np.int32]
Words = NDArray[np.uint32]
State = NDArray[np.uint64]
Distribution = NDArray[np.uint64]  # the sum of the frequencies before each symbol, then the total

_POSITION, _RANGE, _WORDS = range(3)  # in a state: the interval's start, or the offset within it
_WHOLE_RANGE = 2**64 - 1
_PRECISION, _WORD_BITS, _ONE = np.array([24, 32, 1], np.uint64)
_TOTAL, _LEAST_RANGE = _ONE << _PRECISION, _ONE << _WORD_BITS
_NO_SIZES, _UNIFORM = np.zeros(0, np.int32), np.zeros(0, np.uint64)


def distribution(frequencies: Sequence[int]) -> Distribution:
    return np.cumsum([0, *frequencies], dtype=np.uint64)


class RangeEncoder:
    def __init__(self) -> None:
        self._state = np.array([0, _WHOLE_RANGE, 0], np.uint64)
        self._words = np.zeros(0, np.uint32)

    def encode(self, symbols: Symbols, under: Distribution) -> None:
        self._append(symbols, under, _NO_SIZES)

    def encode_uniform(self, symbols: Symbols, sizes: Symbols) -> None:
        self._append(symbols, _UNIFORM, sizes)

    def words(self) -> Words:
        """The stream so far, ended by the first whole word within the interval."""
        start, size, count = self._state.tolist()
        if size == _WHOLE_RANGE:
            return np.zeros(0, np.uint32)
        last = -(-start >> 32)
        # A zero follows if other words after the last could lead out of the interval.
        ending = [last % 2**32, 0] if (start + size) >> 32 == last else [last % 2**32]
        words = np.concatenate([self._words[:count], np.array(ending, np.uint32)])
        if last >> 32:
            _carry(words, count)
        return words

    def _append(self, symbols: Symbols, edges: Distribution, sizes: Symbols) -> None:
        most_words = int(self._state[_WORDS]) + len(symbols)
        if most_words > len(self._words):
            self._words = np.resize(self._words, 2 * most_words)
        _encode(self._state, self._words, np.ascontiguousarray(symbols), edges, sizes)


class RangeDecoder:
    """Its methods give None if the stream is invalid."""

    def __init__(self, words: Words) -> None:
        self._words = words
        self._state = np.array([int(words[0]) << 32 | int(words[1]), _WHOLE_RANGE, 2], np.uint64)

    def decode(self, under: Distribution, count: int) -> Symbols | None:
        symbols = np.empty(count, np.int32)
        return symbols if _decode(self._state, self._words, symbols, under, _NO_SIZES) else None

    def decode_uniform(self, sizes: Symbols) -> Symbols | None:
        symbols = np.empty(len(sizes), np.int32)
        return symbols if _decode(self._state, self._words, symbols, _UNIFORM, sizes) else None


@exact
def _encode(
    state: State, words: Words, symbols: Symbols, edges: Distribution, sizes: Symbols
) -> None:
    """Each symbol under `edges`, or if there are none, as one of `sizes` equally frequent ones."""
    start, size, count = state[_POSITION], state[_RANGE], np.int64(state[_WORDS])
    for i in range(len(symbols)):
        symbol = np.uint64(symbols[i])
        if len(edges):
            below, frequency = edges[symbol], edges[symbol + _ONE] - edges[symbol]
        else:
            frequency = _TOTAL // np.uint64(sizes[i])
            below = symbol * frequency
        scale = size >> _PRECISION
        size = scale * frequency
        start += scale * below
        if start < scale * below:
            _carry(words, count)
        if size < _LEAST_RANGE:
            words[count] = start >> _WORD_BITS
            start, size, count = start << _WORD_BITS, size << _WORD_BITS, count + 1
    state[_POSITION], state[_RANGE], state[_WORDS] = start, size, count


@exact
def _carry(words: Words, count: Scalar) -> None:
    """Add one to the number that the first `count` words spell."""
    for i in range(count - 1, -1, -1):
        words[i] = (np.int64(words[i]) + 1) & 0xFFFFFFFF
        if words[i]:
            break


@exact
def _decode(
    state: State, words: Words, symbols: Symbols, edges: Distribution, sizes: Symbols
) -> bool:
    offset, size, count = state[_POSITION], state[_RANGE], np.int64(state[_WORDS])
    likeliest = np.uint64(0)
    for each in range(len(edges) - 1):
        if edges[each + 1] - edges[each] > edges[likeliest + _ONE] - edges[likeliest]:
            likeliest = np.uint64(each)
    for i in range(len(symbols)):
        scale = size >> _PRECISION
        if offset >= scale << _PRECISION:
            return False
        if len(edges):
            # Outwards from the peak, by products: most symbols take a step or none.
            symbol = likeliest
            while offset < scale * edges[symbol]:
                symbol -= _ONE
            while offset >= scale * edges[symbol + _ONE]:
                symbol += _ONE
            below, frequency = edges[symbol], edges[symbol + _ONE] - edges[symbol]
        else:
            frequency = _TOTAL // np.uint64(sizes[i])
            symbol = offset // (scale * frequency)
            below = symbol * frequency
        symbols[i] = symbol
        offset, size = offset - scale * below, scale * frequency
        if size < _LEAST_RANGE:
            word = np.uint64(words[count] if count < len(words) else 0)
            offset, size, count = offset << _WORD_BITS | word, size << _WORD_BITS, count + 1
    state[_POSITION], state[_RANGE], state[_WORDS] = offset, size, count
    return True
