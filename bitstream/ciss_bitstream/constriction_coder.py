"""The range coder of FORMAT.md, which is constriction's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from constriction import stream
from numpy.typing import NDArray

Symbols = NDArray[np.int32]
Words = NDArray[np.uint32]


def distribution(frequencies: Sequence[int]) -> Any:
    """Of the symbols from 0 up. The frequencies are at least 1, and sum to 2^24."""
    # constriction scales by (2^24 - symbols) / sum and adds 1, which gives `frequencies` back.
    return stream.model.Categorical(np.array(frequencies, np.float64) - 1, perfect=False)


class RangeEncoder:
    def __init__(self) -> None:
        self._encoder = stream.queue.RangeEncoder()

    def encode(self, symbols: Symbols, under: Any) -> None:
        self._encoder.encode(symbols, under)

    def encode_uniform(self, symbols: Symbols, sizes: Symbols) -> None:
        """Each symbol as one of so many equally frequent ones: a power of two, from 2 up."""
        self._encoder.encode(symbols, stream.model.Uniform(), sizes)

    def words(self) -> Words:
        """The stream so far."""
        return np.asarray(self._encoder.get_compressed())


class RangeDecoder:
    """Its methods give None if the stream is invalid."""

    def __init__(self, words: Words) -> None:
        self._decoder = stream.queue.RangeDecoder(words)

    def decode(self, under: Any, count: int) -> Symbols | None:
        return self._decode(under, count)

    def decode_uniform(self, sizes: Symbols) -> Symbols | None:
        return self._decode(stream.model.Uniform(), sizes)

    def _decode(self, model: Any, count_or_sizes: int | Symbols) -> Symbols | None:
        try:
            return np.asarray(self._decoder.decode(model, count_or_sizes))
        except AssertionError:
            return None
