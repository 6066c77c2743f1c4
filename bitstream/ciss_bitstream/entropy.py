"""Range coding of integers.

The coder is fast only on long runs under one table. So symbols travel sorted into groups, one
for each context, and a decoder that learns each context as it goes takes the next symbol from
that context's group. Contexts can then depend on earlier symbols, for the price of a count each.
"""

from collections.abc import Sequence
from functools import lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ciss.jit import exact
from ciss_bitstream.errors import FormatError
from ciss_bitstream.tables import (
    HIGHEST,
    LIMIT,
    LOWEST,
    TOTAL,
    Table,
    best_table,
    code_lengths,
    frequencies,
)

if TYPE_CHECKING or find_spec("constriction"):
    from ciss_bitstream import constriction_coder as coder
else:
    from ciss_bitstream import range_coder as coder

Integers = NDArray[np.integer[Any]]

MAX_NUMBER = (1 << 22) - 1  # the largest magnitude of a number or a symbol
_MAX_COUNT_BITS = 30
_MAX_GROUPS = 256
_FIELD_BITS = 16
_FEWEST_FOR_A_TABLE = 50  # symbols: fewer never pay for a table of their own


@lru_cache(maxsize=1024)
def _table_model(table: Table) -> Any:
    return coder.distribution(frequencies(table))


_LENGTH_MODEL = coder.distribution([TOTAL >> length for length in (*range(1, 24), 23)])


class Groups(NamedTuple):
    """Group `g` holds `symbols[edges[g] : edges[g + 1]]`, in the order of writing."""

    symbols: NDArray[np.int32]
    edges: NDArray[np.int64]


class SymbolWriter:
    """Each method is undone by the method of `SymbolReader` that has its name."""

    def __init__(self) -> None:
        self._encoder = coder.RangeEncoder()

    def fields(self, values: ArrayLike, widths: ArrayLike) -> None:
        """Unsigned integers of known widths in bits, up to 32, with all values equally likely."""
        unsigned, bits = np.broadcast_arrays(np.ravel(values).astype(np.int64), widths)
        for shift in (0, _FIELD_BITS):
            sizes = 1 << np.clip(bits - shift, 0, _FIELD_BITS).astype(np.int32)
            parts = ((unsigned >> shift) & (sizes - 1)).astype(np.int32)
            self._encoder.encode_uniform(parts[sizes > 1], sizes[sizes > 1])

    def numbers(self, values: ArrayLike) -> None:
        """Signed integers, the smaller the cheaper."""
        unsigned = _zigzag(np.ravel(values))
        lengths = _bit_lengths(unsigned)
        self._encoder.encode(lengths.astype(np.int32), _LENGTH_MODEL)
        self.fields(unsigned, np.maximum(lengths - 1, 0))

    def bits(self, bits: NDArray[np.uint8]) -> None:
        """A run of zeros and ones, with its length."""
        packed = np.packbits(bits)
        self.counts(np.array([len(packed)]))
        self.fields(packed, 8)

    def groups(self, symbols: Integers, contexts: Integers, defaults: Sequence[Table]) -> None:
        """Signed integers, each under its context's table: the default, or one that is sent."""
        symbols, histograms = _sort_by_context(symbols, contexts, len(defaults))
        counts = histograms.sum(axis=1)
        used = np.flatnonzero(counts).tolist()
        runs = np.split(np.clip(symbols, -LIMIT, LIMIT) + LIMIT, np.cumsum(counts[used]))[:-1]
        tables = [_choose_table(histograms[g], defaults[g]) for g in used]
        changes = np.array(tables, int).reshape(-1, 4) - np.array(defaults)[used]
        self.counts(counts)
        self.fields(changes.any(axis=1), 1)
        self.numbers(changes[changes.any(axis=1)])
        for run, table in zip(runs, tables, strict=True):
            self._encoder.encode(run, _table_model(table))
        magnitudes = np.abs(symbols)
        self.numbers(magnitudes[magnitudes >= LIMIT] - LIMIT)

    @property
    def size_bytes(self) -> int:
        return 4 * len(self._encoder.words())

    def finish(self) -> bytes:
        """Big-endian words, less the zeros at the end, which a reader supplies."""
        return bytes(self._encoder.words().astype(">u4").tobytes().rstrip(b"\0"))

    def counts(self, counts: Integers) -> None:
        """Unsigned integers, each cheap if it is about as large as the one before."""
        lengths = _bit_lengths(counts)
        self.numbers(np.diff(lengths, prepend=0))
        self.fields(counts, np.maximum(lengths - 1, 0))


class SymbolReader:
    """Reads any bytes into integers within the bounds asked for, or raises FormatError."""

    def __init__(self, data: bytes) -> None:
        words = np.frombuffer(bytes(data) + bytes(8 + -len(data) % 4), ">u4")
        self._decoder = coder.RangeDecoder(words.astype(np.uint32))
        self._size_bytes = len(data)

    def fields(self, widths: ArrayLike) -> NDArray[np.int64]:
        bits = np.ravel(widths)
        values = np.zeros(len(bits), np.int64)
        for shift in range(0, bits.max(initial=0), _FIELD_BITS):
            present = bits > shift
            sizes = 1 << np.minimum(bits[present] - shift, _FIELD_BITS).astype(np.int32)
            values[present] |= _valid(self._decoder.decode_uniform(sizes)).astype(np.int64) << shift
        return values

    def numbers(
        self, count: int, lowest: int = -MAX_NUMBER, highest: int = MAX_NUMBER
    ) -> NDArray[np.int64]:
        unsigned = self._with_leading_one(_valid(self._decoder.decode(_LENGTH_MODEL, int(count))))
        return require_within((unsigned >> 1) ^ -(unsigned & 1), lowest, highest)

    def bits(self) -> NDArray[np.uint8]:
        """The run, padded with zeros to a multiple of 8."""
        (count,) = self.counts(1, most=self._size_bytes + 8)
        return np.unpackbits(self.fields(np.full(count, 8, np.int8)).astype(np.uint8))

    def groups(self, defaults: Sequence[Table], *, most: int) -> Groups:
        """`most` bounds the number of symbols, and so the time and memory spent."""
        counts = self.counts(len(defaults), most=most)
        edges = np.concatenate([[0], np.cumsum(counts)])
        used = np.flatnonzero(counts)
        tables = np.array(defaults)[used]
        changed = self.fields(np.ones(len(used), int)) == 1
        tables[changed] += self.numbers(4 * changed.sum()).reshape(-1, 4)
        symbols = np.empty(edges[-1], np.int32)
        for g, table in zip(used, require_within(tables, LOWEST, HIGHEST).tolist(), strict=True):
            run = _valid(self._decoder.decode(_table_model(Table(*table)), int(counts[g])))
            np.subtract(run, LIMIT, out=symbols[edges[g] : edges[g + 1]])
        if len(symbols) and LIMIT in (-symbols.min(), symbols.max()):
            escapes = np.flatnonzero(np.abs(symbols) == LIMIT)
            symbols[escapes] += np.sign(symbols[escapes]) * self.numbers(len(escapes), 0)
        return Groups(symbols, edges)

    def counts(self, groups: int, *, most: int) -> NDArray[np.int64]:
        lengths = require_within(np.cumsum(self.numbers(groups)), 0, _MAX_COUNT_BITS)
        counts = self._with_leading_one(lengths)
        require_within(counts.sum(), 0, most)
        return counts

    def _with_leading_one(self, lengths: Integers) -> NDArray[np.int64]:
        return self.fields(np.maximum(lengths - 1, 0)) | (1 << lengths.astype(np.int64)) >> 1


def _valid(symbols: NDArray[np.int32] | None) -> NDArray[np.int32]:
    if symbols is None:
        raise FormatError("its range-coded data is invalid")
    return symbols


def require_within(values: Any, lowest: ArrayLike, highest: ArrayLike) -> NDArray[np.int64]:
    """Pass on values read from a file, if they lie in a closed range."""
    array = np.asarray(values)
    if ((array < lowest) | (array > highest)).any():
        raise FormatError("it holds a value out of range")
    return array


def _sort_by_context(
    symbols: Integers, contexts: Integers, groups: int
) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    """The symbols group after group, and each group's counts of -LIMIT to LIMIT."""
    if len(symbols) != len(contexts) or (
        len(contexts) and not 0 <= contexts.min() <= contexts.max() < min(groups, _MAX_GROUPS)
    ):
        raise ValueError("each symbol needs a context that has a table")
    ordered = np.empty(len(symbols), np.int32)
    histograms = np.zeros((groups, 2 * LIMIT + 1), np.int64)
    pair = np.ascontiguousarray(symbols, np.int32), np.ascontiguousarray(contexts, np.uint8)
    _counting_sort(*pair, np.zeros(groups, np.int64), histograms, ordered)
    return ordered, histograms


@exact
def _counting_sort(
    symbols: Integers, contexts: Integers, places: Integers, histograms: Integers, ordered: Integers
) -> None:
    for i in range(len(symbols)):
        symbol = symbols[i] if symbols[i] < LIMIT else LIMIT
        histograms[contexts[i], np.uint64(symbol + LIMIT if symbol > -LIMIT else 0)] += 1
    for group in range(1, len(places)):
        places[group] = places[group - 1]
        for count in histograms[group - 1]:
            places[group] += count
    for i in range(len(symbols)):
        ordered[np.uint64(places[contexts[i]])] = symbols[i]
        places[contexts[i]] += 1


def _choose_table(histogram: NDArray[np.int64], default: Table) -> Table:
    """Take each part of the best table only where it saves more than it costs to send."""
    if histogram.sum() < _FEWEST_FOR_A_TABLE:
        return default
    best = best_table(histogram)
    chosen = default
    for parts in (("zero",), ("skew",), ("width", "shape")):
        changed = {part: getattr(best, part) for part in parts}
        trial = default._replace(**changed)
        if trial != default:
            price = sum(
                2 * (2 * abs(new - old)).bit_length()
                for new, old in zip(trial, default, strict=True)
            )
            if histogram @ (code_lengths(default) - code_lengths(trial)) > price + 2:
                chosen = chosen._replace(**changed)
    return chosen


def _zigzag(values: ArrayLike) -> NDArray[np.int64]:
    signed = np.asarray(values).astype(np.int64)
    return (signed << 1) ^ (signed >> 63)


def _bit_lengths(unsigned: Integers) -> NDArray[np.int64]:
    return np.asarray(np.frexp(unsigned)[1], np.int64)
