"""Two ways to solve with H, minus the Hessian of a bundle's log posterior, and to get |H|.

With `depth` contrasts an item, unknown k * depth + r is contrast r of feature k (0 is the bias).
Every row of every array here is a vector, with a lane for each item.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.numerics.bits import lowest_bit
from comorbid.numerics.jit import jit, jit_inline
from comorbid.numerics.simd import LANES, accumulate, load, log, spread, sqrt, store


class Bundle(NamedTuple):
    """The counts of eight items."""

    designs: Ints  # (patterns,) masks whose bit 0 is the bias
    answered: Floats  # (patterns, LANES)
    chosen: Floats  # (unknowns, LANES)
    present: Floats  # (depth, LANES)
    n_levels: Floats  # (1, LANES)
    variance: float


@jit_inline
def _packed(i: int, j: int) -> int:
    """The place of entry (i, j), j <= i, in a lower triangle stored row by row."""
    return (i * (i + 1) >> 1) + j


@jit
def _factor(matrix: Floats, size: int, log_det: Floats) -> None:
    """Cholesky in place, with the diagonal inverted. Adds the log determinant to `log_det`."""
    for j in range(size):
        top = _packed(j, 0)
        pivot = load(matrix, top + j, 0)
        for m in range(j):
            pivot -= load(matrix, top + m, 0) * load(matrix, top + m, 0)
        accumulate(log_det, 0, 0, log(pivot))
        inverse = 1.0 / sqrt(pivot)
        store(matrix, top + j, 0, inverse)
        # Three rows at a time keep the multipliers busy. At the end the last row is repeated.
        for i in range(j + 1, size, 3):
            a, b = _packed(i, 0), _packed(min(i + 1, size - 1), 0)
            c = _packed(min(i + 2, size - 1), 0)
            x, y, z = load(matrix, a + j, 0), load(matrix, b + j, 0), load(matrix, c + j, 0)
            for m in range(j):
                shared = load(matrix, top + m, 0)
                x -= shared * load(matrix, a + m, 0)
                y -= shared * load(matrix, b + m, 0)
                z -= shared * load(matrix, c + m, 0)
            store(matrix, a + j, 0, x * inverse)
            store(matrix, b + j, 0, y * inverse)
            store(matrix, c + j, 0, z * inverse)


@jit_inline
def _forward(factor: Floats, values: Floats, first: int, size: int) -> None:
    """Multiply `size` rows of `values`, from `first`, by the factor's inverse."""
    for i in range(size):
        value = load(values, first + i, 0)
        for j in range(i):
            value -= load(factor, _packed(i, j), 0) * load(values, first + j, 0)
        store(values, first + i, 0, value * load(factor, _packed(i, i), 0))


@jit_inline
def _backward(factor: Floats, values: Floats, first: int, size: int) -> None:
    """The same with the factor transposed."""
    for i in range(size - 1, -1, -1):
        value = load(values, first + i, 0) * load(factor, _packed(i, i), 0)
        store(values, first + i, 0, value)
        for j in range(i):
            accumulate(values, first + j, 0, -value * load(factor, _packed(i, j), 0))


@jit
def solve_dense(bundle: Bundle, probabilities: Floats, values: Floats, log_det: Floats) -> None:
    """Replace `values` by H⁻¹ values, and add log |H| to `log_det`.

    `probabilities` is (patterns * depth, LANES).
    """
    depth, size = len(bundle.present), len(values)
    width, n_pairs = size // depth, _packed(depth, 0)
    # H is symmetric in the pair of features and in the pair of contrasts, so a quarter will do.
    sums = np.zeros((_packed(width, 0) * n_pairs, LANES))
    for p in range(bundle.designs.size):
        for r in range(depth):
            expected = load(bundle.answered, p, 0) * load(probabilities, p * depth + r, 0)
            for s in range(r + 1):
                term = expected * ((r == s) * 1.0 - load(probabilities, p * depth + s, 0))
                upper, part = bundle.designs[p], _packed(r, s) * _packed(width, 0)
                while upper:
                    lower, j = upper, lowest_bit(upper)
                    upper &= upper - 1
                    while lower:
                        accumulate(sums, part + _packed(lowest_bit(lower), j), 0, term)
                        lower &= lower - 1

    matrix = np.empty((_packed(size, 0), LANES))
    share = 1.0 / load(bundle.n_levels, 0, 0)
    for i in range(width):
        for r in range(depth):
            for j in range(i + 1):
                for s in range(depth if j < i else r + 1):
                    part = _packed(max(r, s), min(r, s)) * _packed(width, 0)
                    entry = load(sums, part + _packed(i, j), 0)
                    if i == j:
                        both = load(bundle.present, r, 0) * load(bundle.present, s, 0)
                        entry += ((r == s) * 1.0 - both * share) * (1.0 / bundle.variance)
                    store(matrix, _packed(i * depth + r, j * depth + s), 0, entry)
    _factor(matrix, size, log_det)
    _forward(matrix, values, 0, size)
    _backward(matrix, values, 0, size)


@jit
def solve_woodbury(bundle: Bundle, probabilities: Floats, values: Floats, log_det: Floats) -> None:
    """The same through H = D - V Vᵀ, where D has a small block for each contrast.

    V has a column for each pattern, and one for each feature from the prior of the contrasts.
    With D = L Lᵀ and U = L⁻¹ V, Woodbury's identity gives H⁻¹ = L⁻ᵀ (I + U C⁻¹ Uᵀ) L⁻¹ and the
    determinant lemma |H| = |D| |C|, where C = I - Uᵀ U.
    """
    depth, size, n_patterns = len(bundle.present), len(values), bundle.designs.size
    width = size // depth
    rank, block_size = n_patterns + width, _packed(width, 0)
    blocks = np.zeros((depth * block_size, LANES))
    # The columns of U, then the right-hand side. In each, unknowns go contrast by contrast.
    columns = np.zeros(((rank + 1) * size, LANES))
    prior_scale = 1.0 / sqrt(load(bundle.n_levels, 0, 0) * bundle.variance)
    for r in range(depth):
        block = blocks[r * block_size : (r + 1) * block_size]
        for k in range(width):
            store(block, _packed(k, k), 0, spread(1.0 / bundle.variance))
            entry = prior_scale * load(bundle.present, r, 0)
            store(columns, (n_patterns + k) * size + r * width + k, 0, entry)
            store(columns, rank * size + r * width + k, 0, load(values, k * depth + r, 0))
        for p in range(n_patterns):
            answered, chance = load(bundle.answered, p, 0), load(probabilities, p * depth + r, 0)
            for i in range(width):
                if bundle.designs[p] >> i & 1:
                    store(columns, p * size + r * width + i, 0, sqrt(answered) * chance)
                    for j in range(i + 1):
                        if bundle.designs[p] >> j & 1:
                            accumulate(block, _packed(i, j), 0, answered * chance)
        _factor(block, width, log_det)
        for a in range(rank + 1):
            _forward(block, columns, a * size + r * width, width)

    # The triangle of C, and in one more row Uᵀ L⁻¹ values, negated.
    core = np.empty((_packed(rank + 1, 0), LANES))
    for a in range(rank + 1):
        for b in range(a + 1):
            entry = spread((a == b) * 1.0)
            for i in range(size):
                entry -= load(columns, a * size + i, 0) * load(columns, b * size + i, 0)
            store(core, _packed(a, b), 0, entry)
    _factor(core, rank, log_det)
    _forward(core, core, _packed(rank, 0), rank)
    _backward(core, core, _packed(rank, 0), rank)
    for a in range(rank):
        amount = -load(core, _packed(rank, a), 0)
        for i in range(size):
            accumulate(columns, rank * size + i, 0, amount * load(columns, a * size + i, 0))
    for r in range(depth):
        _backward(blocks[r * block_size :], columns, rank * size + r * width, width)
        for k in range(width):
            store(values, k * depth + r, 0, load(columns, rank * size + r * width + k, 0))


@jit_inline
def woodbury_is_faster(n_patterns: int, width: int, depth: int) -> bool:
    """By a count of multiplications, weighted as the two were timed."""
    size, rank = float(width * depth), float(n_patterns + width)
    dense = size * size * (size / 6 + 2) + n_patterns * depth * depth * (width + 2.0)
    return rank * (size * (rank + width) + rank * rank / 6) < dense
