"""A number type for kernels: eight floats that every operation treats at once.

A kernel written with vectors reads like scalar code and compiles to vector instructions, however
short or tangled its loops. Vectors take `+ - * /`, with each other and with floats. With the JIT
off they are NumPy arrays, so `+=` must not be used on one that has a second name.

`exp` and `log` take single floats too. They have no branches or library calls, so loops over them
vectorise.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, overload, register_model
from numpy.typing import NDArray

from comorbid.arrays import Floats
from comorbid.numerics.jit import jit, jit_inline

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


def transpose(
    source: Floats, first: int, stride: int, target: Floats, to: int, to_stride: int
) -> None:
    """Turn eight vectors over, into another matrix. Places and strides count through flat data."""
    lanes = np.arange(LANES)
    square = source.reshape(-1)[first + stride * lanes[:, None] + lanes]
    target.reshape(-1)[to + to_stride * lanes[:, None] + lanes] = square.T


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
    """With the argument clamped to ±EXP_LIMIT."""
    return np.exp(np.clip(value, -EXP_LIMIT, EXP_LIMIT))


def log(value: Number) -> Number:
    """Of positive, normal, finite numbers."""
    return np.log(value)


def add_row(target: Floats, i: Index, source: Floats, j: Index, scale: float) -> None:
    """target[i] += scale * source[j], for C-ordered matrices of one width."""
    for column in range(target.shape[1]):
        target[i, column] += scale * source[j, column]


def dot_rows(left: Floats, i: Index, right: Floats, j: Index) -> float:
    """left[i] @ right[j], for C-ordered matrices of one width."""
    total = 0.0
    for column in range(left.shape[1]):
        total += left[i, column] * right[j, column]
    return total


@jit_inline
def padded(width: int) -> int:
    """The next width at which a row is whole vectors."""
    return (width + LANES - 1) // LANES * LANES


@jit
def row_sums(matrix: Floats) -> Floats:
    ones = np.ones((1, matrix.shape[1]))
    sums = np.empty(len(matrix))
    for i in range(len(matrix)):
        sums[i] = dot_rows(matrix, i, ones, 0)
    return sums


@jit
def exp_in_place(values: Floats) -> None:
    for i in range(values.size):
        values[i] = exp(values[i])


@jit
def log_in_place(values: Floats) -> None:
    for i in range(values.size):
        values[i] = log(values[i])


# What follows tells numba how to compile the functions above.


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


_VECTOR = _VectorType()
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)
_REORDER = ("contract", "reassoc")
# ln 2 in two parts, the first so short that a multiple of it is exact.
_LN2 = (0.693359375, -2.121944400546905827679e-4)

register_model(_VectorType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _FLOATS))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _constant(like: Any, value: float) -> Any:
    return like.type([value] * LANES if isinstance(like.type, ir.VectorType) else value)


def _integers(like: Any, bits: int) -> Any:
    return ir.VectorType(ir.IntType(bits), LANES) if like.type == _FLOATS else ir.IntType(bits)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(
        left, _constant(left, right) if isinstance(right, float) else right, flags=_FUSE
    )


_add, _subtract, _multiply, _divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))


def _call(builder: Any, name: str, *args: Any, flags: Sequence[str] = _FUSE) -> Any:
    kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
    suffix = f"v{LANES}f64" if args[-1].type == _FLOATS else "f64"
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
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
        value = _constant(x, half[-1])
        for coefficient in half[-2::-1]:
            value = _add(builder, _multiply(builder, value, square), coefficient)
        halves.append(value)
    return _add(builder, _multiply(builder, halves[1], x), halves[0])


def _exp(builder: Any, x: Any) -> Any:
    x = _pick(builder, ">", x, _constant(x, -EXP_LIMIT))
    x = _pick(builder, "<", x, _constant(x, EXP_LIMIT))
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
    return _add(builder, _multiply(builder, s, series), _multiply(builder, whole, math.log(2)))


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
_compile_as(
    total,
    lambda builder, x: _call(
        builder, "vector.reduce.fadd", ir.DoubleType()(-0.0), x, flags=("reassoc",)
    ),
    types.float64(_VECTOR),
)


def _shuffled(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), LANES)(list(lanes)))


def _exchanged(builder: Any, left: Any, right: Any, span: int) -> list[Any]:
    """The odd runs of `span` lanes in `left` change places with the even ones in `right`."""
    even = [i + LANES - span if i & span else i for i in range(LANES)]
    return [_shuffled(builder, left, right, [i + shift for i in even]) for shift in (0, span)]


def _largest(builder: Any, x: Any) -> Any:
    for span in (4, 2, 1):
        x = _pick(builder, ">", *_exchanged(builder, x, x, span))
    return builder.extract_element(x, ir.IntType(32)(0))


def _totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    first, second = (_add(builder, *_exchanged(builder, x, y, 1)) for x, y in ((a, b), (c, d)))
    both = _add(builder, *_exchanged(builder, first, second, 2))
    both = _add(builder, *_exchanged(builder, both, both, 4))
    sums = [builder.extract_element(both, ir.IntType(32)(lane)) for lane in range(4)]
    return cgutils.pack_array(builder, sums)


_compile_as(largest, _largest, types.float64(_VECTOR))
_compile_as(totals, _totals, numba.typeof((0.0,) * 4)(*[_VECTOR] * 4))


def _transpose(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def pointers(matrix: Any, first: Any, stride: Any) -> Iterator[Any]:
        array = context.make_array(_MATRIX)(context, builder, matrix)
        for row in range(LANES):
            place = builder.add(first, builder.mul(stride, stride.type(row)))
            for lane in (0, LANES - 1) if context.enable_boundscheck else ():
                index = builder.add(place, place.type(lane))
                cgutils.do_boundscheck(context, builder, index, array.nitems)
            yield builder.bitcast(builder.gep(array.data, [place]), _FLOATS.as_pointer())

    rows = [builder.load(pointer, align=1) for pointer in pointers(*args[:3])]
    for span in (1, 2, 4):
        for i in (i for i in range(LANES) if not i & span):
            rows[i], rows[i + span] = _exchanged(builder, rows[i], rows[i + span], span)
    for row, pointer in zip(rows, pointers(*args[3:]), strict=True):
        builder.store(row, pointer, align=1)
    return context.get_dummy_value()


_MATRIX = types.float64[:, ::1]
_TURN = types.none(*[_MATRIX, types.intp, types.intp] * 2)
infer_global(transpose)(type("Template", (ConcreteTemplate,), {"cases": [_TURN]}))
lower_builtin(transpose, *_TURN.args)(_transpose)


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
    if kind.element == ir.FloatType():
        return builder.fpext(value, _FLOATS)
    return value if kind == _FLOATS else builder.sitofp(value, _FLOATS)


def _store(builder: Any, pointer: Any, _: Any, value: Any) -> None:
    builder.store(value, pointer, align=1)


def _accumulate(builder: Any, pointer: Any, kind: Any, value: Any) -> None:
    _store(builder, pointer, kind, _add(builder, _load(builder, pointer, kind), value))


_compile_access(load, _load)
_compile_access(store, _store, _VECTOR)
_compile_access(accumulate, _accumulate, _VECTOR)


# Matrix rows here hold 8 to 100 numbers, too few for the compiler's own vector loops to pay.


def _row(context: Any, builder: Any, kind: Any, matrix: Any, index: Any) -> tuple[Any, Any]:
    array = context.make_array(kind)(context, builder, matrix)
    width = builder.extract_value(array.shape, 1)
    return builder.gep(array.data, [builder.mul(index, width)]), width


def _over_row(builder: Any, width: Any, body: Any) -> None:
    """Call body(pointer_to, is_vector) for each whole vector, then for each leftover number."""
    whole = builder.and_(width, width.type(-LANES))
    for start, stop, step in ((width.type(0), whole, LANES), (whole, width, 1)):
        kind = _FLOATS if step == LANES else ir.DoubleType()
        latch = len(builder.function.blocks) + 1
        with cgutils.for_range_slice(builder, start, stop, width.type(step)) as (index, _):

            def pointer_to(row: Any, index: Any = index, kind: Any = kind) -> Any:
                return builder.bitcast(builder.gep(row, [index]), kind.as_pointer())

            body(pointer_to, step == LANES)
        _keep_rolled(builder.module, builder.function.blocks[latch].terminator)


def _keep_rolled(module: Any, branch: Any) -> None:
    # Unrolling these loops of one or two turns only adds branches.
    hints = [
        module.add_metadata([name])
        for name in ("llvm.loop.unroll.disable", "llvm.loop.disable_nonforced")
    ]
    loop = module.add_metadata([f"loop {len(module.metadata)}"])
    loop.operands = (loop, *hints)
    branch.set_metadata("llvm.loop", loop)


@intrinsic
def _add_row(_: Any, target: Any, i: Any, source: Any, j: Any, scale: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to, width = _row(context, builder, target, args[0], args[1])
        start, _ = _row(context, builder, source, args[2], args[3])
        scales = _spread(builder, args[4])

        def body(pointer_to: Any, is_vector: bool) -> None:
            term = builder.load(pointer_to(start), align=8)
            term = builder.fmul(term, scales if is_vector else args[4], flags=_REORDER)
            total = builder.fadd(builder.load(pointer_to(to), align=8), term, flags=_REORDER)
            builder.store(total, pointer_to(to), align=8)

        _over_row(builder, width, body)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


@intrinsic
def _dot_rows(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, width = _row(context, builder, left, args[0], args[1])
        second, _ = _row(context, builder, right, args[2], args[3])
        lanes = cgutils.alloca_once_value(builder, ir.Constant(_FLOATS, None))
        rest = cgutils.alloca_once_value(builder, ir.DoubleType()(0.0))

        def body(pointer_to: Any, is_vector: bool) -> None:
            factors = [builder.load(pointer_to(row), align=8) for row in (first, second)]
            total = lanes if is_vector else rest
            term = builder.fmul(*factors, flags=_REORDER)
            builder.store(builder.fadd(builder.load(total), term, flags=_REORDER), total)

        _over_row(builder, width, body)
        parts = builder.load(rest), builder.load(lanes)
        return _call(builder, "vector.reduce.fadd", *parts, flags=_REORDER)

    return types.float64(left, types.intp, right, types.intp), generate


def _takes_lanes(*matrices: Any) -> bool:
    # Bounds checks can't see into LLVM code, so with them on the plain loops are compiled.
    plain = all(m.ndim == 2 and m.layout == "C" and m.dtype == types.float64 for m in matrices)
    return plain and not numba.config.BOUNDSCHECK


@overload(add_row, jit_options={"forceinline": True}, strict=False)
def _compile_add_row(target: Any, i: Any, source: Any, j: Any, scale: Any) -> Any:
    if not _takes_lanes(target, source):
        return add_row
    return lambda target, i, source, j, scale: _add_row(target, i, source, j, scale)


@overload(dot_rows, jit_options={"forceinline": True}, strict=False)
def _compile_dot_rows(left: Any, i: Any, right: Any, j: Any) -> Any:
    if not _takes_lanes(left, right):
        return dot_rows
    return lambda left, i, right, j: _dot_rows(left, i, right, j)
