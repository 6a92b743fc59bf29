"""Arithmetic on short matrix rows, eight numbers to an instruction.

Rows here hold 8 to 100 numbers. The compiler's own vector loops only start paying at about
that length, so these two operations are written out in LLVM.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

from comorbid.arrays import Floats
from comorbid.numerics.jit import jit_inline

LANES = 8
Index = int | np.uint64  # An unsigned index spares compiled code the test for a negative one.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract", "reassoc")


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


def _row(context: Any, builder: Any, kind: Any, matrix: Any, index: Any) -> tuple[Any, Any]:
    array = context.make_array(kind)(context, builder, matrix)
    width = builder.extract_value(array.shape, 1)
    return builder.gep(array.data, [builder.mul(index, width)]), width


def _over_row(builder: Any, width: Any, body: Any) -> None:
    """Call body(pointer_to, is_vector) for each whole vector, then for each leftover number."""
    whole = builder.and_(width, width.type(-LANES))
    for start, stop, step in ((width.type(0), whole, LANES), (whole, width, 1)):
        kind = _VECTOR if step == LANES else ir.DoubleType()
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
        spread = ir.Constant(_VECTOR, None)
        for lane in range(LANES):
            spread = builder.insert_element(spread, args[4], ir.IntType(32)(lane))

        def body(pointer_to: Any, is_vector: bool) -> None:
            term = builder.load(pointer_to(start), align=8)
            term = builder.fmul(term, spread if is_vector else args[4], flags=_FLAGS)
            total = builder.fadd(builder.load(pointer_to(to), align=8), term, flags=_FLAGS)
            builder.store(total, pointer_to(to), align=8)

        _over_row(builder, width, body)

    return types.void(target, types.intp, source, types.intp, types.float64), generate


@intrinsic
def _dot_rows(_: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, width = _row(context, builder, left, args[0], args[1])
        second, _ = _row(context, builder, right, args[2], args[3])
        lanes = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, None))
        rest = cgutils.alloca_once_value(builder, ir.DoubleType()(0.0))

        def body(pointer_to: Any, is_vector: bool) -> None:
            factors = [builder.load(pointer_to(row), align=8) for row in (first, second)]
            total = lanes if is_vector else rest
            term = builder.fmul(*factors, flags=_FLAGS)
            builder.store(builder.fadd(builder.load(total), term, flags=_FLAGS), total)

        _over_row(builder, width, body)
        reduce = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR]),
            f"llvm.vector.reduce.fadd.v{LANES}f64",
        )
        return builder.call(reduce, [builder.load(rest), builder.load(lanes)], fastmath=_FLAGS)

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
