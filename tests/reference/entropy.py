"""The range decoder, the kinds of value, and the tables."""

from bisect import bisect_right
from collections import deque
from itertools import accumulate
from math import floor, sqrt

from reference.container import require, to_signed

LENGTH_FREQUENCIES = [2 ** (23 - length) for length in range(23)] + [2]
TABLE_RANGES = [(-48, 48), (-32, 32), (-24, 40), (0, 5)]


def quarter(n):
    return sqrt(sqrt(2 ** (n % 4))) * 2.0 ** (n // 4)


def frequencies(zero, skew, width, shape):
    """Those of the symbols from -31 to 31."""
    spread = quarter(width + 4 * shape)
    weights = []
    for m in range(1, 32):
        ratio = (spread + 0.25) / (spread + (m - 0.5) * (m - 0.5))
        for _ in range(shape):
            ratio = ratio * ratio
        weights.append(floor(ratio * 2**24))
    nonzero = (2**24 - 63) / (1 + quarter(zero))
    negative = nonzero / (1 + quarter(skew))
    below = [1 + floor(negative) * weight // sum(weights) for weight in reversed(weights)]
    above = [1 + floor(nonzero - negative) * weight // sum(weights) for weight in weights]
    return [*below, 2**24 - sum(below) - sum(above), *above]


class Stream:
    """Reads a range-coded stream."""

    def __init__(self, data):
        self.data = data
        self.place = 0
        self.range = 2**64 - 1
        self.offset = self.word() * 2**32 + self.word()

    def word(self):
        self.place += 4
        return int.from_bytes(self.data[self.place - 4 : self.place].ljust(4, b"\0"), "big")

    def symbol(self, edges):
        """`edges[i]` is the sum of the frequencies before symbol `i`."""
        scale = self.range // 2**24
        q = self.offset // scale
        require(q < 2**24, "beyond the range")
        symbol = bisect_right(edges, q) - 1
        self.offset -= scale * edges[symbol]
        self.range = scale * (edges[symbol + 1] - edges[symbol])
        if self.range < 2**32:
            self.range *= 2**32
            self.offset = self.offset * 2**32 + self.word()
        return symbol

    def symbols(self, frequencies, count):
        edges = [0, *accumulate(frequencies)]
        return [self.symbol(edges) for _ in range(count)]

    def part(self, bits):
        return self.symbol(range(0, 2**24 + 1, 2 ** (24 - bits))) if bits else 0

    def fields(self, *widths):
        lows = [self.part(min(width, 16)) for width in widths]
        highs = [self.part(max(width - 16, 0)) for width in widths]
        return [low + 2**16 * high for low, high in zip(lows, highs, strict=True)]

    def unsigned(self, lengths):
        rests = self.fields(*(max(length - 1, 0) for length in lengths))
        pairs = zip(lengths, rests, strict=True)
        return [2 ** (length - 1) + rest if length else 0 for length, rest in pairs]

    def numbers(self, count):
        values = [to_signed(v) for v in self.unsigned(self.symbols(LENGTH_FREQUENCIES, count))]
        require(all(abs(value) < 2**22 for value in values), "number too large")
        return values

    def counts(self, count):
        lengths = list(accumulate(self.numbers(count)))
        require(all(0 <= length <= 30 for length in lengths), "length of a count")
        return self.unsigned(lengths)

    def groups(self, defaults, most):
        sizes = self.counts(len(defaults))
        require(sum(sizes) <= most, "too many symbols")
        used = [context for context, size in enumerate(sizes) if size]
        flags = self.fields(*[1] * len(used))
        changes = iter(self.numbers(4 * sum(flags)))

        queues = [[] for _ in defaults]
        for context, flag in zip(used, flags, strict=True):
            table = [part + (next(changes) if flag else 0) for part in defaults[context]]
            for part, (least, greatest) in zip(table, TABLE_RANGES, strict=True):
                require(least <= part <= greatest, "table out of range")
            queues[context] = [s - 31 for s in self.symbols(frequencies(*table), sizes[context])]

        escapes = [(queue, i) for queue in queues for i, s in enumerate(queue) if abs(s) == 31]
        for (queue, i), excess in zip(escapes, self.numbers(len(escapes)), strict=True):
            require(excess >= 0, "negative escape")
            queue[i] += excess if queue[i] > 0 else -excess
        return queues


class Queues:
    """Hands out the symbols of `groups`, each once."""

    def __init__(self, queues):
        self.queues = [deque(queue) for queue in queues]

    def next(self, context):
        require(self.queues[context], "queue runs out")
        return self.queues[context].popleft()

    def finish(self):
        require(not any(self.queues), "queue not used up")
