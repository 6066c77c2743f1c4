"""Teaching numba `ciss.jit.vectors`, as LLVM's vectors. LLVM splits them to suit any processor."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from ciss.jit import vectors
from ciss.jit.vectors import LANES

_Generator = Callable[[Any, Any, Any, Any], Any]  # of LLVM's code for a call

_BOOLEAN, _INT = ir.IntType(1), ir.IntType(32)
_PREFETCH_BYTES, _READ_KEEP_DATA = 192, (0, 3, 1)
# The instructions for floats, signed integers, and unsigned ones or booleans.
_ARITHMETIC = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "truediv": ("fdiv", None, None),
    "and": (None, "and_", "and_"),
    "or": (None, "or_", "or_"),
    "xor": (None, "xor", "xor"),
    "rshift": (None, "ashr", "lshr"),
}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        self.family = 0 if isinstance(element, types.Float) else 1 if _is_signed(element) else 2
        super().__init__(f"Lanes({element})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        lane = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, LANES))


def _defines(
    function: Any, result: Callable[..., Any], *patterns: tuple[Any, ...]
) -> Callable[[_Generator], _Generator]:
    """Decorates the code generator of `function`, for arguments whose types fit a pattern.

    `result` takes those types, and gives that of the result.
    """

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: tuple[Any, ...], _: object) -> Any:
            for pattern in patterns:
                if len(kinds) == len(pattern) and all(map(isinstance, kinds, pattern)):
                    return result(*kinds)(*kinds)
            return None

    def register(generate: _Generator) -> _Generator:
        infer_global(function)(Template)
        for pattern in patterns:
            lower_builtin(function, *pattern)(generate)
        return generate

    return register


def _is_signed(element: Any) -> bool:
    return bool(getattr(element, "signed", False))


def _first_vector(*kinds: Any) -> _Vector:
    return next(kind for kind in kinds if isinstance(kind, _Vector))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, wanted: _Vector) -> Any:
    """A vector or a number, as a vector of the wanted type."""
    target = context.get_value_type(wanted)
    if not isinstance(kind, _Vector):
        number = context.cast(builder, value, kind, wanted.element)
        first = builder.insert_element(ir.Constant(target, None), number, _INT(0))
        zeros = ir.Constant(ir.VectorType(_INT, LANES), None)
        return builder.shuffle_vector(first, first, zeros)
    if value.type == target:
        return value
    widens = kind.element == types.boolean or kind.element.bitwidth < wanted.element.bitwidth
    if not wanted.family:
        instruction = ("fpext" if widens else "fptrunc", "sitofp", "uitofp")[kind.family]
    else:
        instruction = ("fptosi", *(("sext", "zext") if widens else ("trunc",) * 2))[kind.family]
    return getattr(builder, instruction)(value, target)


def _call(builder: Any, name: str, arguments: Any, result: Any = None) -> Any:
    """One of LLVM's own functions. By default its result has the type of its first argument."""
    shape = ir.FunctionType(result or arguments[0].type, [each.type for each in arguments])
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}")
    return builder.call(function, arguments)


def _address(
    context: Any, builder: Any, signature: Any, arguments: Any, is_accessed: bool = True
) -> Any:
    """Of the vector that the first two arguments, an array and an index, name."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, arguments[0])
    if isinstance(index_kind, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_kind, strict=True)
    else:
        parts = zip([arguments[1]], [index_kind], strict=True)
    *rows, first = (context.cast(builder, part, each, types.intp) for part, each in parts)
    if len(rows) != kind.ndim - 1:
        raise TypeError("a vector needs an index for each axis")
    if context.enable_boundscheck and is_accessed:
        for place in (first, builder.add(first, first.type(LANES - 1))):
            cgutils.get_item_pointer(
                context, builder, kind, array, [*rows, place], boundscheck=True
            )
    row = cgutils.get_item_pointer(context, builder, kind, array, [*rows, first.type(0)])
    address = builder.gep(row, [first])
    # Loops walk along more rows at once than a processor follows by itself. Scratch needs no help.
    with builder.if_then(builder.not_(_call(builder, "is.constant.i64", [first], _BOOLEAN))):
        ahead = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [_INT(_PREFETCH_BYTES)])
        _call(builder, "prefetch.p0", [ahead, *map(_INT, _READ_KEEP_DATA)], ir.VoidType())
    stored = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(address, stored.as_pointer())


@_defines(vectors.load, lambda array, _: _Vector(array.dtype), (types.Array, types.Type))
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    stored = builder.load(_address(context, builder, signature, arguments), align=1)
    is_boolean = signature.args[0].dtype == types.boolean
    return builder.trunc(stored, ir.VectorType(_BOOLEAN, LANES)) if is_boolean else stored


@_defines(vectors.store, lambda *_: types.void, (types.Array, types.Type, _Vector))
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    dtype = signature.args[0].dtype
    stored = _Vector(types.uint8 if dtype == types.boolean else dtype)
    vector = _as_vector(context, builder, arguments[2], signature.args[2], stored)
    builder.store(vector, _address(context, builder, signature, arguments), align=1)
    return context.get_dummy_value()


@_defines(vectors.prefetch, lambda *_: types.void, (types.Array, types.Type))
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    _address(context, builder, signature, arguments, is_accessed=False)
    return context.get_dummy_value()


@_defines(vectors.repeat, lambda number: _Vector(types.unliteral(number)), (types.Number,))
@_defines(vectors.convert, lambda _, dtype: _Vector(dtype.dtype), (_Vector, types.NumberClass))
def _convert(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _as_vector(context, builder, arguments[0], signature.args[0], signature.return_type)


@_defines(vectors.where, lambda _, chosen, __: chosen, (_Vector, _Vector, types.Type))
def _where(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    otherwise = _as_vector(context, builder, arguments[2], signature.args[2], signature.args[1])
    return builder.select(arguments[0], arguments[1], otherwise)


@_defines(vectors.take, lambda vector, _: vector, (_Vector, _Vector))
def _take(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    result = vector = arguments[0]
    *_, features = context.codegen().magic_tuple()
    elements = [kind.element for kind in signature.args]
    if "+avx2" in features.split(",") and elements == [types.float32, types.int32]:
        return _call(builder, "x86.avx2.permps", arguments)
    for lane in map(_INT, range(LANES)):
        number = builder.extract_element(vector, builder.extract_element(arguments[1], lane))
        result = builder.insert_element(result, number, lane)
    return result


@_defines(vectors.total, lambda vector: vector.element, (_Vector,))
def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = arguments[0]
    while half := vector.type.count // 2:
        halves = (ir.VectorType(_INT, half)(list(range(n, n + half))) for n in (0, half))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, each) for each in halves))
    return builder.extract_element(vector, _INT(0))


@_defines(vectors.bit_length, lambda _: types.int64, (types.Integer,))
def _bit_length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    word = context.cast(builder, arguments[0], signature.args[0], types.int64)
    return builder.sub(word.type(64), builder.ctlz(word, _BOOLEAN(0)))


def _define_intrinsic(function: Any, name: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = signature.return_type.element.bitwidth
        return _call(builder, f"{name}.v{LANES}f{bits}", arguments)

    _defines(function, lambda vector: vector, (_Vector,))(generate)


def _define_operator(name: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = _first_vector(*signature.args)
        pairs = zip(arguments, signature.args, strict=True)
        operands = [_as_vector(context, builder, *pair, kind) for pair in pairs]
        if name in _COMPARISONS:
            compare = (builder.fcmp_ordered, builder.icmp_signed, builder.icmp_unsigned)
            return compare[kind.family](_COMPARISONS[name], *operands)
        return getattr(builder, str(_ARITHMETIC[name][kind.family]))(*operands)

    patterns = (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)
    if name in _COMPARISONS:
        _defines(getattr(operator, name), lambda *_: _Vector(types.boolean), *patterns)(generate)
    else:
        for spelling in (f"__{name}__", f"__i{name}__"):
            _defines(getattr(operator, spelling), _first_vector, *patterns)(generate)


_define_intrinsic(vectors.sqrt, "sqrt")
_define_intrinsic(abs, "fabs")
for _name in (*_ARITHMETIC, *_COMPARISONS):
    _define_operator(_name)
