"""Numba types that are LLVM vectors, with their operators.

Numba's loop vectoriser gives up silently at a call, a branch or a cast. These types cannot fall back to
scalar code: LLVM splits them into whatever vector registers the CPU has.

    Floats   LANES float32 values. Python numbers mix with them and are rounded to float32.
    Bits     LANES uint32 values, wrapping on overflow.
    Mask     LANES truth values, from comparing Floats.
    Rows     a pointer into a float32 array; `rows[i]` reads or writes the i-th run of LANES values.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from bader_stream.sampler.vector import LANES

# For annotations: the values exist only inside compiled code.
Floats: TypeAlias = Any
Bits: TypeAlias = Any
Mask: TypeAlias = Any
Rows: TypeAlias = Any

_INT = ir.IntType(32)
_FLOAT_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT_VECTOR = ir.VectorType(_INT, LANES)
_IR_TYPES = {
    "Floats": _FLOAT_VECTOR,
    "Bits": _INT_VECTOR,
    "Mask": ir.VectorType(ir.IntType(1), LANES),
    "Rows": _FLOAT_VECTOR.as_pointer(),
}


class _LaneType(types.Type):
    pass


@register_model(_LaneType)
class _LaneModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lane_type: _LaneType) -> None:
        super().__init__(manager, lane_type, _IR_TYPES[lane_type.name])


_FLOATS, _BITS, _MASK, _ROWS = (_LaneType(name) for name in _IR_TYPES)


def _widen(context: Any, builder: Any, value: Any, given: Any, wanted: _LaneType) -> Any:
    """Copy a scalar into every lane; pass a vector through."""
    if given == wanted:
        return value
    scalar = context.cast(builder, value, given, types.float32 if wanted == _FLOATS else types.uint32)
    blank = ir.Constant(_IR_TYPES[wanted.name], ir.Undefined)
    first = builder.insert_element(blank, scalar, _INT(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_INT_VECTOR, None))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _define_binary(operation: Callable[..., Any], emitters: dict[_LaneType, Any], result: Any = None) -> None:
    """Give `operation` a meaning for two vectors of one type, or for a vector and a number."""

    def lane_type(left: Any, right: Any) -> Any:
        vectors = {side for side in (left, right) if not isinstance(side, types.Number)}
        return vectors.pop() if len(vectors) == 1 and vectors <= emitters.keys() else None

    @type_callable(operation)
    def _type(_: Any) -> Any:
        return lambda left, right: lane_type(left, right) and (result or lane_type(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = lane_type(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emitters[wanted](builder, *(_widen(context, builder, *pair, wanted) for pair in pairs))

    for sides in ((_LaneType, _LaneType), (_LaneType, types.Number), (types.Number, _LaneType)):
        lower_builtin(operation, *sides)(lower)


def _instruction(name: str, **options: Any) -> Any:
    return lambda builder, left, right: getattr(builder, name)(left, right, **options)


def _comparison(symbol: str) -> Any:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _define_operators() -> None:
    # Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
    fused = {"flags": ("contract",)}
    arithmetic = {
        "add": {_FLOATS: _instruction("fadd", **fused), _BITS: _instruction("add")},
        "sub": {_FLOATS: _instruction("fsub", **fused), _BITS: _instruction("sub")},
        "mul": {_FLOATS: _instruction("fmul", **fused)},
        "truediv": {_FLOATS: _instruction("fdiv")},
        "and": {_BITS: _instruction("and_"), _MASK: _instruction("and_")},
        "or": {_BITS: _instruction("or_"), _MASK: _instruction("or_")},
        "xor": {_BITS: _instruction("xor"), _MASK: _instruction("xor")},
        "lshift": {_BITS: _instruction("shl")},
        "rshift": {_BITS: _instruction("lshr")},
    }
    for name, emitters in arithmetic.items():
        _define_binary(getattr(operator, f"__{name}__"), emitters)
        _define_binary(getattr(operator, f"__i{name}__"), emitters)
    for name, symbol in {"lt": "<", "gt": ">", "eq": "==", "ne": "!="}.items():
        _define_binary(getattr(operator, name), {_FLOATS: _comparison(symbol)}, _MASK)


_define_operators()


@type_callable(operator.neg)
def _type_negative(_: Any) -> Any:
    return lambda value: _FLOATS if value == _FLOATS else None


@lower_builtin(operator.neg, _LaneType)
def _negative(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fneg(values[0], flags=("contract",))


@type_callable(operator.invert)
def _type_not(_: Any) -> Any:
    return lambda mask: _MASK if mask == _MASK else None


@lower_builtin(operator.invert, _LaneType)
def _not(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.not_(values[0])


@type_callable(operator.getitem)
def _type_load(_: Any) -> Any:
    return lambda rows, index: _FLOATS if rows == _ROWS and isinstance(index, types.Integer) else None


@lower_builtin(operator.getitem, _LaneType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(builder.gep(values[0], [values[1]]), align=4)


@type_callable(operator.setitem)
def _type_store(_: Any) -> Any:
    return lambda rows, index, value: types.none if rows == _ROWS else None


@lower_builtin(operator.setitem, _LaneType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _widen(context, builder, values[2], signature.args[2], _FLOATS)
    builder.store(value, builder.gep(values[0], [values[1]]), align=4)
    return context.get_dummy_value()


@intrinsic
def _rows_of(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, _IR_TYPES["Rows"])

    return (_ROWS(array), emit) if array.dtype == types.float32 and array.layout == "C" else None


def stack_rows(count: int) -> Callable[[], Rows]:
    """A function for kernels, which gives so many unset rows. They last until its caller returns."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(_FLOAT_VECTOR, size=count)

    def new_rows(_: Any) -> Any:
        return _ROWS(), emit

    return intrinsic(new_rows)


@intrinsic
def _skip(_: Any, rows: Any, count: Any) -> Any:
    return _ROWS(_ROWS, types.intp), lambda context, builder, _, values: builder.gep(values[0], [values[1]])


@intrinsic
def _where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _widen(context, builder, values[1], yes, _FLOATS)
        return builder.select(values[0], first, _widen(context, builder, values[2], no, _FLOATS))

    return _FLOATS(_MASK, yes, no), emit


@intrinsic
def _splat(_: Any, number: Any) -> Any:
    return _FLOATS(number), lambda context, builder, _, values: _widen(context, builder, values[0], number, _FLOATS)


def _unary(given: _LaneType, result: Any, emit: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    def define(_: Any, value: Any) -> Any:
        return result(given), lambda context, builder, _, values: emit(builder, values[0])

    return intrinsic(define)


def _sqrt(builder: Any, value: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOAT_VECTOR, value)


def _total(builder: Any, value: Any) -> Any:
    doubles = builder.fpext(value, ir.VectorType(ir.DoubleType(), LANES))
    return _call(builder, f"llvm.vector.reduce.fadd.v{LANES}f64", ir.DoubleType(), ir.DoubleType()(0), doubles)


def _any(builder: Any, mask: Any) -> Any:
    return _call(builder, f"llvm.vector.reduce.or.v{LANES}i1", ir.IntType(1), mask)


def _prefetch(builder: Any, rows: Any) -> Any:
    start = builder.bitcast(rows, cgutils.voidptr_t)
    for line in range(0, 4 * LANES, 64):
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), builder.gep(start, [_INT(line)]), _INT(0), _INT(2), _INT(1))
    return cgutils.get_null_value(cgutils.voidptr_t)


prefetch = _unary(_ROWS, types.none, _prefetch)
"""Ask for one row to be brought into cache. Any address is safe."""
rows_of: Callable[[Any], Rows] = _rows_of
"""Point at a C-contiguous float32 array that Python passed in. Nothing checks bounds.

Never use it on an array made inside a kernel: numba frees that after its last use by name.
"""
skip: Callable[[Rows, int], Rows] = _skip
"""Point so many rows further on."""
where: Callable[[Mask, Floats, Floats], Floats] = _where
splat: Callable[[float], Floats] = _splat
sqrt = _unary(_FLOATS, _FLOATS, _sqrt)
total = _unary(_FLOATS, types.float64, _total)
"""The sum over the lanes, in float64 and in lane order."""
any_of = _unary(_MASK, types.boolean, _any)
as_bits = _unary(_FLOATS, _BITS, lambda builder, value: builder.bitcast(value, _INT_VECTOR))
as_floats = _unary(_BITS, _FLOATS, lambda builder, value: builder.bitcast(value, _FLOAT_VECTOR))
signed_value = _unary(_BITS, _FLOATS, lambda builder, value: builder.sitofp(value, _FLOAT_VECTOR))
"""The number that the bits stand for as an int32."""
first_lane = _unary(_FLOATS, types.float32, lambda builder, value: builder.extract_element(value, _INT(0)))
