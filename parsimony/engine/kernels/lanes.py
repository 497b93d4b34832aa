"""SIMD vectors for kernels, which numba lacks: `Lanes` is one value for each of a few rows.

Left to the compiler, a loop over a few hundred rows spends most of its time on checks and
remainders, and keeps nothing in registers from one loop to the next. Lanes take + - * / with each
other and with numbers. Each function's Python body is its definition, and runs when compiling is
switched off; the instructions that stand for it follow.
"""

import contextlib
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import lower_builtin, models, register_model, type_callable

from parsimony.contract import Array

Lanes: TypeAlias = Any


def _floats_in_a_register() -> int:
    with contextlib.suppress(RuntimeError):
        return 8 if binding.get_host_cpu_features().get("avx512f") else 4
    return 4


# Two registers at a time hide the latency of arithmetic. A loop with many sums has room for one.
NARROW = _floats_in_a_register()
WIDE, WIDEST = 2 * NARROW, 16


def load(array: Array, row: int, column: int) -> Lanes:
    """`WIDE` values from a C-ordered matrix. No bounds are checked."""
    return array[row, column : column + WIDE].copy()


def load_narrow(array: Array, row: int, column: int) -> Lanes:
    """As `load`, for `NARROW` values."""
    return array[row, column : column + NARROW].copy()


def store(array: Array, row: int, column: int, values: Lanes) -> None:
    """The inverse of `load`."""
    array[row, column : column + WIDE] = values


def repeat(value: float) -> Lanes:
    """`value` in `WIDE` lanes."""
    return np.full(WIDE, value)


def narrow_zeros() -> Lanes:
    """0 in `NARROW` lanes."""
    return np.zeros(NARROW)


def total(values: Lanes) -> float:
    """The sum of the lanes."""
    return float(values.sum())


def if_above(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """By lane; NaN is above nothing, and nothing is above it."""
    return np.where(left > right, then, otherwise)


def floor(values: Lanes) -> Lanes:
    """By lane."""
    return np.floor(values)


def sqrt(values: Lanes) -> Lanes:
    """By lane."""
    return np.sqrt(values)


def two_to(powers: Lanes) -> Lanes:
    """For whole powers from -1022 to 1023."""
    return 2.0**powers


def exponent_of(values: Lanes) -> Lanes:
    """floor(log2(values)), for positive normal numbers."""
    return np.frexp(values)[1] - 1.0


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        super().__init__(f"Lanes({count})")
        self.count = count


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: DataModelManager, kind: _LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.count))


_WIDE, _NARROW = _LanesType(WIDE), _LanesType(NARROW)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


def _shuffle(builder: ir.IRBuilder, vector: ir.Value, places: list[int]) -> ir.Value:
    mask = ir.Constant(ir.VectorType(_INT32, len(places)), places)
    return builder.shuffle_vector(vector, vector, mask)


def _as_lanes(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, count: int
) -> ir.Value:
    if isinstance(kind, _LanesType):
        return value
    number = context.cast(builder, value, kind, types.float64)
    single = builder.insert_element(ir.VectorType(number.type, 1)(None), number, _INT32(0))
    return _shuffle(builder, single, [0] * count)


def _by_lane(
    function: object,
    typer: Callable[..., types.Type],
    emit: Callable[..., ir.Value],
    *patterns: Sequence[object],
) -> None:
    """Compile `function` as `emit(builder, *vectors)`, with each number repeated in every lane."""
    type_callable(function)(lambda _: typer)

    def lower(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        count, given = signature.return_type.count, zip(signature.args, values, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *each, count) for each in given))

    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


def _first_lanes(*kinds: types.Type) -> types.Type | None:
    return next((kind for kind in kinds if isinstance(kind, _LanesType)), None)


def _llvm_function(name: str) -> Callable[..., ir.Value]:
    def emit(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
        kind, full = ir.FunctionType(vector.type, [vector.type]), f"{name}.v{vector.type.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), [vector])

    return emit


def _if_above(
    builder: ir.IRBuilder, left: ir.Value, right: ir.Value, then: ir.Value, otherwise: ir.Value
) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


def _two_to(builder: ir.IRBuilder, powers: ir.Value) -> ir.Value:
    short, long = (ir.VectorType(kind, powers.type.count) for kind in (_INT32, _INT64))
    biased = builder.zext(builder.add(builder.fptosi(powers, short), short(1023)), long)
    return builder.bitcast(builder.shl(biased, long(52)), powers.type)


def _exponent_of(builder: ir.IRBuilder, values: ir.Value) -> ir.Value:
    short, long = (ir.VectorType(kind, values.type.count) for kind in (_INT32, _INT64))
    biased = builder.trunc(builder.lshr(builder.bitcast(values, long), long(52)), short)
    return builder.sitofp(builder.sub(biased, short(1023)), values.type)


def _pointer(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: Sequence[ir.Value],
    count: int,
) -> ir.Value:
    kind, places = signature.args[0], zip(values[1:3], signature.args[1:3], strict=True)
    array = context.make_array(kind)(context, builder, values[0])
    indices = [context.cast(builder, *place, types.intp) for place in places]
    first = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(first, ir.VectorType(ir.DoubleType(), count).as_pointer())


def _if_matrix(array: types.Type, result: types.Type) -> types.Type | None:
    return result if (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C") else None


@lower_builtin(load, types.Array, types.Integer, types.Integer)  # type: ignore[untyped-decorator]
@lower_builtin(load_narrow, types.Array, types.Integer, types.Integer)  # type: ignore[untyped-decorator]
def _load(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    count = signature.return_type.count
    return builder.load(_pointer(context, builder, signature, values, count), align=8)


@lower_builtin(store, types.Array, types.Integer, types.Integer, _WIDE)  # type: ignore[untyped-decorator]
def _store(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    builder.store(values[3], _pointer(context, builder, signature, values, WIDE), align=8)
    return context.get_dummy_value()


@lower_builtin(total, _LanesType)  # type: ignore[untyped-decorator]
def _total(
    _: BaseContext, builder: ir.IRBuilder, __: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    vector = values[0]
    while half := vector.type.count // 2:
        halves = (_shuffle(builder, vector, list(range(at, at + half))) for at in (0, half))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INT32(0))


def _register() -> None:
    type_callable(load)(lambda _: lambda array, row, column: _if_matrix(array, _WIDE))
    type_callable(load_narrow)(lambda _: lambda array, row, column: _if_matrix(array, _NARROW))
    type_callable(store)(lambda _: lambda array, row, column, values: _if_matrix(array, types.none))
    type_callable(total)(lambda _: lambda values: types.float64)
    _by_lane(repeat, lambda value: _WIDE, lambda _, vector: vector, [types.Number])
    _by_lane(narrow_zeros, lambda: _NARROW, lambda _: ir.VectorType(ir.DoubleType(), NARROW)(0), [])
    _by_lane(if_above, lambda a, b, c, d: _first_lanes(a, b), _if_above, [types.Any] * 4)
    for function, emit in (
        (floor, _llvm_function("llvm.floor")),
        (sqrt, _llvm_function("llvm.sqrt")),
        (two_to, _two_to),
        (exponent_of, _exponent_of),
    ):
        _by_lane(function, lambda values: values, emit, [_LanesType])
    pairs = (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)
    for symbol, instruction in (
        (operator.add, ir.IRBuilder.fadd),
        (operator.sub, ir.IRBuilder.fsub),
        (operator.mul, ir.IRBuilder.fmul),
        (operator.truediv, ir.IRBuilder.fdiv),
    ):
        _by_lane(symbol, lambda left, right: _first_lanes(left, right), instruction, *pairs)


_register()
