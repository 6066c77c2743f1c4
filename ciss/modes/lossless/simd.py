"""Vectors of 64 bytes for compiled code: 8 doubles or 16 singles.

A compiler may not reorder a bit-exact sum, so it cannot vectorise one. The format therefore states
its sums lane by lane, and these operations follow it. LLVM splits them to suit any processor.
Arrays are flat and contiguous, and no index is checked.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

DOUBLE_LANES = 8
SINGLE_LANES = 16
VECTOR_BYTES = 64

_INDEX = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element, self.lanes = element, 8 * VECTOR_BYTES // element.bitwidth
        super().__init__(f"Vector({element})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


def _operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """`definition` takes the arguments' types, and gives a signature and a code generator."""
    return cast(Callable[..., Any], intrinsic(definition))


@_operation
def zeros(_: Any, array: Any) -> Any:
    """A vector of zeros, of the array's precision."""
    vector = _Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(vector), None)

    return vector(array), emit


@_operation
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=1)

    return _Vector(array.dtype)(array, types.intp), emit


@_operation
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.intp, vector), emit


@_operation
def plus_product(_: Any, start: Any, factor: Any, vector: Any) -> Any:
    """`start + factor * vector`, rounded twice. `factor` is a vector or a number."""
    is_vector = isinstance(factor, _Vector)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments[1:]
        if not is_vector:
            left = builder.insert_element(right, left, _INDEX(0))
            left = _pick(builder, left, [0] * vector.lanes)
        return builder.fadd(arguments[0], builder.fmul(left, right))

    return vector(start, factor if is_vector else vector.element, vector), emit


@_operation
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes: the upper half is added to the lower until one is left."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [value] = arguments
        while half := value.type.count // 2:
            lanes = list(range(2 * half))
            lower, upper = (_pick(builder, value, part) for part in (lanes[:half], lanes[half:]))
            value = builder.fadd(lower, upper)
        return builder.extract_element(value, _INDEX(0))

    return vector.element(vector), emit


@_operation
def bit_length(_: Any, value: Any) -> Any:
    """`int.bit_length` of an integer that is not negative, in one instruction."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [word] = arguments
        return builder.sub(word.type(64), builder.ctlz(word, ir.IntType(1)(0)))

    return types.int64(types.int64), emit


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(element, context.get_value_type(_Vector(kind.dtype)).as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    choice = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, choice)
