"""Vectors of `LANES` numbers, for compiled loops that are too short or too tangled to vectorise.

Arithmetic, comparisons, bit operations and `abs` work lane by lane, and give the bits that single
numbers would. A number that meets a vector takes its type. The functions here say in numpy what
`vector_lowering` makes of them.
"""

import math
from typing import Any

import numpy as np

LANES = 8
LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
_CACHE_LINE_BYTES = 64

Vector = Any
Index = int | tuple[int, ...]


def scratch(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """For callers of compiled code: zeros, placed so that no vector lies across two cache lines."""
    size_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size_bytes + _CACHE_LINE_BYTES, np.uint8)
    offset = -room.ctypes.data % _CACHE_LINE_BYTES
    return room[offset : offset + size_bytes].view(dtype).reshape(shape)


def load(array: Any, index: Index) -> Vector:
    """The entries from `index` on, along the last axis, which must be contiguous."""
    return array[_span(index)].copy()


def store(array: Any, index: Index, vector: Vector) -> None:
    """The reverse of `load`. The lanes are converted to the array's type."""
    array[_span(index)] = vector


def prefetch(array: Any, index: Index) -> None:
    """Ask the cache for what lies a little beyond `index`, as `load` and `store` also do."""


def repeat(number: Any) -> Vector:
    return np.full(LANES, number)


def convert(vector: Vector, dtype: Any) -> Vector:
    return vector.astype(dtype)


def where(condition: Vector, chosen: Any, otherwise: Any) -> Vector:
    """`chosen` is a vector, whose type the result has."""
    return np.where(condition, chosen, otherwise).astype(chosen.dtype)


def take(vector: Vector, lanes: Vector) -> Vector:
    """Lane `i` of the result is lane `lanes[i]` of `vector`."""
    return vector[lanes]


def sqrt(vector: Vector) -> Vector:
    return np.sqrt(vector)


def total(vector: Vector) -> Any:
    """The sum of floats. The upper half of the lanes is added to the lower, until one is left."""
    while half := len(vector) // 2:
        vector = vector[:half] + vector[half:]
    return vector[0]


def bit_length(number: int) -> int:
    """Of a single integer that is not negative. numba lacks it, and it is one instruction."""
    return int(number).bit_length()


def _span(index: Index) -> tuple[int | slice, ...]:
    *rows, first = index if isinstance(index, tuple) else (index,)
    return *rows, slice(first, first + LANES)
