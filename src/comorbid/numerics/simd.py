"""A number type for kernels: eight floats that every operation treats at once.

A kernel written with vectors reads like scalar code and compiles to vector instructions, however
short or tangled its loops. Vectors take `+ - * /`, with each other and with floats. With the JIT
off they are NumPy arrays, so `+=` must not be used on one that has a second name.

This file is part of every cache key in `comorbid.numerics.jit`.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model
from numpy.typing import NDArray

from comorbid.arrays import Floats
from comorbid.numerics.lanes import LANES
from comorbid.numerics.vectormath import EXP_LIMIT

Vector = Floats


def load(matrix: NDArray[Any], row: int, column: int) -> Vector:
    """Eight neighbours in a row of a C-ordered matrix of floats or signed integers."""
    return matrix[row, column : column + LANES].astype(np.float64)


def store(matrix: Floats, row: int, column: int, value: Vector) -> None:
    matrix[row, column : column + LANES] = value


def accumulate(matrix: Floats, row: int, column: int, value: Vector) -> None:
    matrix[row, column : column + LANES] += value


def spread(value: float) -> Vector:
    return np.full(LANES, value, dtype=np.float64)


def total(value: Vector) -> float:
    return float(value.sum())


def maximum(left: Vector, right: Vector | float) -> Vector:
    return np.maximum(left, right)


def is_less(left: Vector, right: Vector | float) -> Vector:
    """1 where it is so and 0 elsewhere."""
    return (left < right).astype(np.float64)


def is_equal(left: Vector, right: Vector | float) -> Vector:
    return (left == right).astype(np.float64)


def sqrt(value: Vector) -> Vector:
    return np.sqrt(value)


def exp(value: Vector) -> Vector:
    """With the argument clamped to ±EXP_LIMIT."""
    return np.exp(np.clip(value, -EXP_LIMIT, EXP_LIMIT))


def log(value: Vector) -> Vector:
    """Of positive, normal, finite numbers."""
    return np.log(value)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


_VECTOR = _VectorType()
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_FUSE = ("contract",)
# ln 2 in two parts, the first so short that a multiple of it is exact.
_LN2 = (0.693359375, -2.121944400546905827679e-4)

register_model(_VectorType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _FLOATS))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value, float):
        return _FLOATS([value] * LANES)
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(
        _spread(builder, left), _spread(builder, right), flags=_FUSE
    )


_add, _subtract, _multiply, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def _call(builder: Any, name: str, *args: Any, flags: Sequence[str] = _FUSE) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args, fastmath=flags)


def _pick(builder: Any, comparison: str, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)


def _indicator(comparison: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.uitofp(
        builder.fcmp_ordered(comparison, left, right), _FLOATS
    )


def _polynomial(builder: Any, x: Any, coefficients: Sequence[float]) -> Any:
    """Even and odd powers are summed apart, which halves the chain of dependent steps."""
    square = _multiply(builder, x, x)
    halves = []
    for half in (coefficients[0::2], coefficients[1::2]):
        value = half[-1]
        for coefficient in half[-2::-1]:
            value = _add(builder, _multiply(builder, value, square), coefficient)
        halves.append(value)
    return _add(builder, _multiply(builder, halves[1], x), halves[0])


def _exp(builder: Any, x: Any) -> Any:
    x = _pick(builder, ">", x, _spread(builder, -EXP_LIMIT))
    x = _pick(builder, "<", x, _spread(builder, EXP_LIMIT))
    power = _call(builder, "rint", _multiply(builder, x, 1 / math.log(2)))
    for part in _LN2:
        x = _subtract(builder, x, _multiply(builder, power, part))
    # Adding 2**52 leaves a whole number in the low bits, to be shifted into the exponent.
    exponent = builder.bitcast(_add(builder, power, 2.0**52 + 1023), _BITS)
    scale = builder.bitcast(builder.shl(exponent, _BITS([52] * LANES)), _FLOATS)
    series = _polynomial(builder, x, [1 / math.factorial(n) for n in range(14)])
    return _multiply(builder, series, scale)


def _log(builder: Any, x: Any) -> Any:
    bits, shift = builder.bitcast(x, _BITS), _BITS([52] * LANES)
    root_half = _BITS([int(np.sqrt(0.5).view(np.int64))] * LANES)
    power = builder.ashr(builder.sub(bits, root_half), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), _FLOATS)
    s = _divide(builder, _subtract(builder, mantissa, 1.0), _add(builder, mantissa, 1.0))
    series = _polynomial(builder, _multiply(builder, s, s), [2 / n for n in range(1, 21, 2)])
    whole = builder.sitofp(builder.trunc(power, ir.VectorType(ir.IntType(32), LANES)), _FLOATS)
    return _add(builder, _multiply(builder, s, series), _multiply(builder, whole, math.log(2)))


def _compile_as(function: Any, emit: Callable[..., Any], *signatures: Any) -> None:
    """In kernels, `function` becomes what emit(builder, *vectors) writes."""
    template = type("Template", (ConcreteTemplate,), {"cases": list(signatures)})
    infer_global(function)(template)
    for signature in signatures:
        lower_builtin(function, *signature.args)(
            lambda _, builder, __, args: emit(builder, *(_spread(builder, arg) for arg in args))
        )


_PAIRS = (_VECTOR(_VECTOR, _VECTOR), _VECTOR(_VECTOR, types.float64))
for _name, _emit in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _compile_as(getattr(operator, _name), _emit, *_PAIRS, _VECTOR(types.float64, _VECTOR))
    _compile_as(getattr(operator, f"i{_name}"), _emit, *_PAIRS)
_compile_as(operator.neg, lambda builder, x: builder.fneg(x), _VECTOR(_VECTOR))
_compile_as(spread, lambda _, x: x, _VECTOR(types.float64))
_compile_as(maximum, lambda builder, left, right: _pick(builder, ">", left, right), *_PAIRS)
_compile_as(is_less, _indicator("<"), *_PAIRS)
_compile_as(is_equal, _indicator("=="), *_PAIRS)
_compile_as(sqrt, lambda builder, x: _call(builder, "sqrt", x), _VECTOR(_VECTOR))
_compile_as(exp, _exp, _VECTOR(_VECTOR))
_compile_as(log, _log, _VECTOR(_VECTOR))
_compile_as(
    total,
    lambda builder, x: _call(
        builder, "vector.reduce.fadd", ir.DoubleType()(-0.0), x, flags=("reassoc",)
    ),
    types.float64(_VECTOR),
)


def _compile_access(function: Any, emit: Callable[..., Any], *values: Any) -> None:
    """In kernels, function(matrix, row, column, *values) is emit(builder, pointer, *values)."""

    def generic(_: Any, args: Any, __: Any) -> Any:
        matrix = args[0]
        if isinstance(matrix, types.Array) and (matrix.ndim, matrix.layout) == (2, "C"):
            return (types.none if values else _VECTOR)(matrix, types.intp, types.intp, *values)
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        matrix = context.make_array(signature.args[0])(context, builder, args[0])
        (height, width), (row, column) = cgutils.unpack_tuple(builder, matrix.shape), args[1:3]
        if context.enable_boundscheck:
            last = builder.add(column, column.type(LANES - 1))
            for index, size in ((row, height), (column, width), (last, width)):
                cgutils.do_boundscheck(context, builder, index, size)
        first = builder.gep(matrix.data, [builder.add(builder.mul(row, width), column)])
        kind = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES)
        result = emit(builder, builder.bitcast(first, kind.as_pointer()), kind, *args[3:])
        return context.get_dummy_value() if values else result

    infer_global(function)(type("Template", (AbstractTemplate,), {"generic": generic}))
    lower_builtin(function, types.Array, types.intp, types.intp, *values)(lower)


def _load(builder: Any, pointer: Any, kind: Any) -> Any:
    value = builder.load(pointer, align=1)
    return value if kind == _FLOATS else builder.sitofp(value, _FLOATS)


def _store(builder: Any, pointer: Any, _: Any, value: Any) -> None:
    builder.store(value, pointer, align=1)


def _accumulate(builder: Any, pointer: Any, kind: Any, value: Any) -> None:
    _store(builder, pointer, kind, _add(builder, _load(builder, pointer, kind), value))


_compile_access(load, _load)
_compile_access(store, _store, _VECTOR)
_compile_access(accumulate, _accumulate, _VECTOR)
