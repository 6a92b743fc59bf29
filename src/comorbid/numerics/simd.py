"""A number type for kernels: eight floats that every operation treats at once.

A kernel written with vectors reads like scalar code and compiles to vector instructions, however
short or tangled its loops. Vectors take `+ - * /`, with each other and with floats. With the JIT
off they are NumPy arrays, so `+=` must not be used on one that has a second name.

`exp` and `log` take single floats too. They have no branches or library calls, so loops over them
vectorise.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model
from numpy.typing import NDArray

from comorbid.arrays import Floats
from comorbid.numerics.jit import jit_callee, jit_inline

LANES = 8
EXP_LIMIT = 700.0
Vector = Floats
Number = TypeVar("Number", float, Vector)
Index = int | np.integer  # An unsigned index spares compiled code the test for a negative one.


def load(matrix: NDArray[Any], row: Index, column: int) -> Vector:
    """Eight neighbours in a row of a C-ordered matrix of floats or signed integers."""
    return matrix[row, column : column + LANES].astype(np.float64)


def store(matrix: Floats, row: Index, column: int, value: Vector) -> None:
    matrix[row, column : column + LANES] = value


def accumulate(matrix: Floats, row: Index, column: int, value: Vector) -> None:
    matrix[row, column : column + LANES] += value


def spread(value: float) -> Vector:
    return np.full(LANES, value, dtype=np.float64)


def total(value: Vector) -> float:
    return float(value.sum())


def largest(value: Vector) -> float:
    return float(value.max())


def totals(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[float, float, float, float]:
    """Four sums, for little more than the price of one."""
    return total(a), total(b), total(c), total(d)


def square(matrix: Floats, row: int, column: int) -> tuple[Vector, ...]:
    """The vectors of eight rows."""
    return tuple(load(matrix, row + i, column) for i in range(LANES))


def transpose(source: Floats, row: int, column: int, target: Floats) -> None:
    """Copy the 8 × 8 square that starts at source[row, column] to its place in the transpose."""
    rows, columns = slice(row, row + LANES), slice(column, column + LANES)
    target[columns, rows] = source[rows, columns].T


def maximum(left: Vector, right: Vector | float) -> Vector:
    return np.maximum(left, right)


def minimum(left: Vector, right: Vector | float) -> Vector:
    return np.minimum(left, right)


def is_less(left: Vector, right: Vector | float) -> Vector:
    """1 where it is so and 0 elsewhere."""
    return (left < right).astype(np.float64)


def is_equal(left: Vector, right: Vector | float) -> Vector:
    return (left == right).astype(np.float64)


def sqrt(value: Vector) -> Vector:
    return np.sqrt(value)


def exp(value: Number) -> Number:
    """With the argument clamped to ±EXP_LIMIT. NaN gives NaN."""
    return np.exp(np.clip(value, -EXP_LIMIT, EXP_LIMIT))


def log(value: Number) -> Number:
    """Of positive numbers that are not subnormal. NaN and infinity pass through."""
    return np.log(value)


@jit_inline
def add_row(target: Floats, i: Index, source: Floats, j: Index, scale: float) -> None:
    """target[i] += scale * source[j]. The compiler's own vector loops need longer rows to pay."""
    whole = target.shape[1] & -LANES
    for column in range(0, whole, LANES):
        accumulate(target, i, column, load(source, j, column) * scale)
    for rest in range(target.shape[1] & (LANES - 1)):
        last = np.uint64(whole + rest)
        target[i, last] += scale * source[j, last]


@jit_inline
def dot_rows(left: Floats, i: Index, right: Floats, j: Index) -> float:
    """left[i] @ right[j]"""
    whole, lanes = left.shape[1] & -LANES, spread(0.0)
    for column in range(0, whole, LANES):
        lanes = lanes + load(left, i, column) * load(right, j, column)
    result = total(lanes)
    for rest in range(left.shape[1] & (LANES - 1)):
        last = np.uint64(whole + rest)
        result += left[i, last] * right[j, last]
    return result


@jit_inline
def padded(width: int) -> int:
    """The next width at which a row is whole vectors."""
    return (width + LANES - 1) // LANES * LANES


@jit_callee
def row_sums(matrix: Floats) -> Floats:
    ones = np.ones((1, matrix.shape[1]))
    sums = np.empty(len(matrix))
    for i in range(len(matrix)):
        sums[i] = dot_rows(matrix, i, ones, 0)
    return sums


@jit_callee
def exp_in_place(values: Floats) -> None:
    for i in range(values.size):
        values[i] = exp(values[i])


@jit_callee
def log_in_place(values: Floats) -> None:
    for i in range(values.size):
        values[i] = log(values[i])


# What follows tells numba how to compile the functions above.


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


_VECTOR = _VectorType()
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), LANES)
_FUSE = ("contract",)
# ln 2 in two parts, the first so short that a multiple of it is exact.
_LN2 = (0.693359375, -2.121944400546905827679e-4)

register_model(_VectorType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _FLOATS))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _LANE_NUMBERS(None))


def _constant(like: Any, value: float) -> Any:
    return like.type([value] * LANES if isinstance(like.type, ir.VectorType) else value)


def _integers(like: Any, bits: int) -> Any:
    return ir.VectorType(ir.IntType(bits), LANES) if like.type == _FLOATS else ir.IntType(bits)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(
        left, _constant(left, right) if isinstance(right, float) else right, flags=_FUSE
    )


_add, _subtract, _multiply, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def _call(builder: Any, name: str, x: Any) -> Any:
    name = f"llvm.{name}.v{LANES}f64" if x.type == _FLOATS else f"llvm.{name}.f64"
    kind = ir.FunctionType(x.type, [x.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _reduce(builder: Any, operation: str, *args: Any) -> Any:
    name = f"llvm.vector.reduce.{operation}.v{LANES}f64"
    kind = ir.FunctionType(ir.DoubleType(), [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, args, fastmath=("reassoc",))


def _pick(builder: Any, comparison: str, left: Any, right: Any) -> Any:
    """`left` where the comparison holds, and `right` elsewhere, as where either is NaN."""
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
        value = _constant(x, half[-1])
        for coefficient in half[-2::-1]:
            value = _add(builder, _multiply(builder, value, square), coefficient)
        halves.append(value)
    return _add(builder, _multiply(builder, halves[1], x), halves[0])


def _exp(builder: Any, x: Any) -> Any:
    # The limits stand on the left, so that NaN passes through.
    x = _pick(builder, ">", _constant(x, -EXP_LIMIT), x)
    x = _pick(builder, "<", _constant(x, EXP_LIMIT), x)
    power = _call(builder, "rint", _multiply(builder, x, 1 / math.log(2)))
    for part in _LN2:
        x = _subtract(builder, x, _multiply(builder, power, part))
    # Adding 2**52 leaves a whole number in the low bits, to be shifted into the exponent.
    exponent = builder.bitcast(_add(builder, power, 2.0**52 + 1023), _integers(x, 64))
    scale = builder.bitcast(builder.shl(exponent, _constant(exponent, 52)), x.type)
    series = _polynomial(builder, x, [1 / math.factorial(n) for n in range(14)])
    return _multiply(builder, series, scale)


def _log(builder: Any, x: Any) -> Any:
    bits = builder.bitcast(x, _integers(x, 64))
    shift, root_half = _constant(bits, 52), _constant(bits, int(np.sqrt(0.5).view(np.int64)))
    power = builder.ashr(builder.sub(bits, root_half), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), x.type)
    s = _divide(builder, _subtract(builder, mantissa, 1.0), _add(builder, mantissa, 1.0))
    series = _polynomial(builder, _multiply(builder, s, s), [2 / n for n in range(1, 21, 2)])
    whole = builder.sitofp(builder.trunc(power, _integers(x, 32)), x.type)
    value = _add(builder, _multiply(builder, s, series), _multiply(builder, whole, math.log(2)))
    return builder.select(builder.fcmp_ordered("<", x, _constant(x, math.inf)), value, x)


def _compile_as(function: Any, emit: Callable[..., Any], *signatures: Any) -> None:
    """In kernels, `function` becomes what emit(builder, *arguments) writes."""

    def lower(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        if signature.return_type == _VECTOR:
            args = [_spread(builder, arg) for arg in args]
        return emit(builder, *args)

    infer_global(function)(type("Template", (ConcreteTemplate,), {"cases": list(signatures)}))
    for signature in signatures:
        lower_builtin(function, *signature.args)(lower)


_PAIRS = (_VECTOR(_VECTOR, _VECTOR), _VECTOR(_VECTOR, types.float64))
for _name, _emit in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _compile_as(getattr(operator, _name), _emit, *_PAIRS, _VECTOR(types.float64, _VECTOR))
    _compile_as(getattr(operator, f"i{_name}"), _emit, *_PAIRS)
_compile_as(operator.neg, lambda builder, x: builder.fneg(x), _VECTOR(_VECTOR))
_compile_as(spread, lambda _, x: x, _VECTOR(types.float64))
_compile_as(maximum, lambda builder, left, right: _pick(builder, ">", left, right), *_PAIRS)
_compile_as(minimum, lambda builder, left, right: _pick(builder, "<", left, right), *_PAIRS)
_compile_as(is_less, _indicator("<"), *_PAIRS)
_compile_as(is_equal, _indicator("=="), *_PAIRS)
_compile_as(sqrt, lambda builder, x: _call(builder, "sqrt", x), _VECTOR(_VECTOR))
_compile_as(exp, _exp, _VECTOR(_VECTOR), types.float64(types.float64))
_compile_as(log, _log, _VECTOR(_VECTOR), types.float64(types.float64))
_compile_as(largest, lambda builder, x: _reduce(builder, "fmax", x), types.float64(_VECTOR))
_compile_as(
    total,
    lambda builder, x: _reduce(builder, "fadd", ir.DoubleType()(-0.0), x),
    types.float64(_VECTOR),
)


def _pointer(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any) -> Any:
    """To the vector that starts at matrix[row, column]."""
    array = context.make_array(kind)(context, builder, matrix)
    height, width = cgutils.unpack_tuple(builder, array.shape)
    if context.enable_boundscheck:
        last = builder.add(column, column.type(LANES - 1))
        for index, size in ((row, height), (column, width), (last, width)):
            cgutils.do_boundscheck(context, builder, index, size)
    first = builder.gep(array.data, [builder.add(builder.mul(row, width), column)])
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(first, vector.as_pointer())


def _compile_access(function: Any, emit: Callable[..., Any], *values: Any) -> None:
    """In kernels, function(matrix, row, column, *values) is emit(builder, pointer, *values)."""

    def generic(_: Any, args: Any, __: Any) -> Any:
        matrix = args[0]
        if isinstance(matrix, types.Array) and (matrix.ndim, matrix.layout) == (2, "C"):
            return (types.none if values else _VECTOR)(matrix, types.intp, types.intp, *values)
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = emit(builder, _pointer(context, builder, signature.args[0], *args[:3]), *args[3:])
        return context.get_dummy_value() if values else result

    infer_global(function)(type("Template", (AbstractTemplate,), {"generic": generic}))
    lower_builtin(function, types.Array, types.intp, types.intp, *values)(lower)


def _load(builder: Any, pointer: Any) -> Any:
    value = builder.load(pointer, align=1)
    if value.type.element == ir.FloatType():
        return builder.fpext(value, _FLOATS)
    return value if value.type == _FLOATS else builder.sitofp(value, _FLOATS)


def _store(builder: Any, pointer: Any, value: Any) -> None:
    builder.store(value, pointer, align=1)


def _accumulate(builder: Any, pointer: Any, value: Any) -> None:
    _store(builder, pointer, _add(builder, _load(builder, pointer), value))


_compile_access(load, _load)
_compile_access(store, _store, _VECTOR)
_compile_access(accumulate, _accumulate, _VECTOR)


def _exchanged(builder: Any, left: Any, right: Any, span: int) -> list[Any]:
    """The odd runs of `span` lanes in `left` change places with the even ones in `right`."""
    even = [i + LANES - span if i & span else i for i in range(LANES)]
    orders = (_LANE_NUMBERS([i + shift for i in even]) for shift in (0, span))
    return [builder.shuffle_vector(left, right, order) for order in orders]


def _totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    first, second = (_add(builder, *_exchanged(builder, x, y, 1)) for x, y in ((a, b), (c, d)))
    both = _add(builder, *_exchanged(builder, first, second, 2))
    both = _add(builder, *_exchanged(builder, both, both, 4))
    sums = [builder.extract_element(both, ir.IntType(32)(lane)) for lane in range(4)]
    return cgutils.pack_array(builder, sums)


_compile_as(totals, _totals, numba.typeof((0.0,) * 4)(*[_VECTOR] * 4))


def _row(context: Any, builder: Any, matrix: Any, top: Any, left: Any, i: int) -> Any:
    return _pointer(context, builder, _MATRIX, matrix, builder.add(top, top.type(i)), left)


def _square(context: Any, builder: Any, _: Any, args: Any) -> Any:
    matrix, top, left = args
    rows = [_load(builder, _row(context, builder, matrix, top, left, i)) for i in range(LANES)]
    return cgutils.pack_array(builder, rows)


def _transpose(context: Any, builder: Any, _: Any, args: Any) -> Any:
    source, row, column, target = args
    rows = cgutils.unpack_tuple(builder, _square(context, builder, _, (source, row, column)))
    for span in (1, 2, 4):
        for i in (i for i in range(LANES) if not i & span):
            rows[i], rows[i + span] = _exchanged(builder, rows[i], rows[i + span], span)
    for i in range(LANES):
        _store(builder, _row(context, builder, target, column, row, i), rows[i])
    return context.get_dummy_value()


_MATRIX = types.float64[:, ::1]
for _function, _lower, _signature in (
    (square, _square, types.containers.UniTuple(_VECTOR, LANES)(_MATRIX, types.intp, types.intp)),
    (transpose, _transpose, types.none(_MATRIX, types.intp, types.intp, _MATRIX)),
):
    infer_global(_function)(type("Template", (ConcreteTemplate,), {"cases": [_signature]}))
    lower_builtin(_function, *_signature.args)(_lower)
