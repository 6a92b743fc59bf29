"""Matrix products for kernels. A dense matrix's rows are whole vectors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.numerics import simd
from comorbid.numerics.jit import jit_borrower, jit_inline
from comorbid.numerics.simd import LANES

ROWS = 4


class Entries(NamedTuple):
    """A sparse matrix, row by row. With `row` and `column` exchanged, it is the transpose."""

    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Entries":
        row = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        return cls(row, matrix.indices.astype(np.int64), np.asarray(matrix.data, np.float64))


@jit_inline
def add_entries(target: Floats, row: Ints, source: Floats, column: Ints, value: Floats) -> None:
    """target += sparse @ source, for a vector `source`."""
    for i in range(value.size):
        target[np.uint64(row[i])] += value[i] * source[np.uint64(column[i])]


@jit_borrower
def add_sparse(target: Floats, row: Ints, source: Floats, column: Ints, value: Floats) -> None:
    """Likewise for a matrix."""
    for i in range(value.size):
        to, of, factor = row[i], column[i], value[i]
        for s in range(0, source.shape[1], LANES):
            simd.accumulate(target, to, s, simd.load(source, of, s) * factor)


@jit_borrower
def product(
    target: Floats, left: Floats, right: Floats, n_inner: int, width: int, adds: bool
) -> None:
    """Set `width` columns of `target` to left[:, :n_inner] @ right[:n_inner], or add that to them.

    The number of rows is a multiple of `ROWS`, which share each load.
    """
    for i in range(0, len(target), ROWS):
        top = np.uint64(i)
        for s in range(0, width, LANES):
            a = b = c = d = simd.spread(0.0)
            if adds:
                a, b = simd.load(target, i, s), simd.load(target, i + 1, s)
                c, d = simd.load(target, i + 2, s), simd.load(target, i + 3, s)
            for k in range(np.uint64(n_inner)):
                column = simd.load(right, k, s)
                a = a + column * left[top, k]
                b = b + column * left[top + np.uint64(1), k]
                c = c + column * left[top + np.uint64(2), k]
                d = d + column * left[top + np.uint64(3), k]
            simd.store(target, i, s, a)
            simd.store(target, i + 1, s, b)
            simd.store(target, i + 2, s, c)
            simd.store(target, i + 3, s, d)


@jit_borrower
def add_dots(target: Floats, left: Floats, right: Floats) -> None:
    """target += left @ right.T"""
    for i in range(len(left)):
        for j in range(len(right)):
            a = simd.spread(0.0)
            for s in range(0, left.shape[1], LANES):
                a = a + simd.load(left, i, s) * simd.load(right, j, s)
            target[i, j] += simd.total(a)
