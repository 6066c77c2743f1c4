"""Compiled, the vectors do what their definitions in numpy do."""

import numpy as np
from numpy.testing import assert_array_equal

from ciss.jit import exact, never_allocates
from ciss.jit.vectors import LANES, convert, load, repeat, scratch, sqrt, store, take, where


def every_operation(numbers, words, lanes, flags, out):
    x, y = load(numbers, (0, 1)), load(numbers, (1, 0))
    bits, order = load(words, 0), load(lanes, 0)
    store(out, (0, 0), (x + 0.1) * y / (1 - x) - sqrt(abs(y)))
    store(out, (1, 0), where((x < y) & load(flags, 0), x, 2) + convert(x >= y, np.float32))
    store(out, (2, 0), take(x, order) * repeat(np.float32(3)))
    store(out, (3, 0), take(convert(y, np.float64), order) / 3)
    store(out, (4, 0), convert((bits ^ bits >> 15) * 0x85EBCA6B, np.int32) >> 3)
    store(flags, 0, (bits > 2**31) | (x == x))


def test_every_operation_gives_numpys_bits():
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal((2, LANES + 3), np.float32)[:, 1:]
    numbers[0, 2:6] = np.nan
    words = rng.integers(2**32, size=LANES, dtype=np.uint32)
    lanes, flags = rng.integers(LANES, size=LANES, dtype=np.int32), rng.random(LANES) < 0.7
    results = [(flags.copy(), scratch((5, LANES))) for _ in range(2)]
    every_operation(numbers, words, lanes, *results[0])
    exact(never_allocates(every_operation))(numbers, words, lanes, *results[1])
    for expected, compiled in zip(*results, strict=True):
        assert_array_equal(compiled, expected)
    assert results[0][1].ctypes.data % 64 == 0
