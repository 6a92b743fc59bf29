"""Logistic regressions of each of several yes-or-no variables on the earlier ones."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.numerics import simd
from comorbid.numerics.cholesky import inverse_roots
from comorbid.numerics.jit import jit, jit_callee

_NEWTON_STEPS = 8  # The result only starts a search, so it may be rough.
_LONGEST_STEP = 2.0  # in log odds; Newton's method overshoots where a rate is near 0 or 1
_SETTLED = 0.1  # A step this short leaves an error of about its square.


@jit
def chained_regressions(design: Floats, people: Floats, variance: float) -> Floats:
    """Each row of `design` on those before it, by Newton's method. The first row is all ones."""
    n_rows, n_patterns = design.shape
    coefficients = np.zeros((n_rows, n_rows - 1))
    log_odds, errors, spreads = np.empty(n_patterns), np.empty(n_patterns), np.empty(n_patterns)
    for k in range(n_rows - 1):
        having = lacking = 0.5  # Half a person on each side keeps the log odds finite.
        for p in range(n_patterns):
            having += people[p] * design[1 + k, p]
            lacking += people[p] * (1 - design[1 + k, p])
        coefficients[0, k] = np.log(having / lacking)
        curvature, slope = np.zeros((1, k + 1, k + 1)), np.zeros(k + 1)
        for _ in range(_NEWTON_STEPS):
            for p in range(n_patterns):
                log_odds[p] = 0.0
            for i in range(k + 1):
                for p in range(n_patterns):
                    log_odds[p] += coefficients[i, k] * design[i, p]
            for p in range(n_patterns):
                rate = 1 / (1 + simd.exp(-log_odds[p]))
                errors[p] = people[p] * (design[1 + k, p] - rate)
                spreads[p] = people[p] * rate * (1 - rate)
            for i in range(k + 1):
                total = -coefficients[i, k] / variance
                for p in range(n_patterns):
                    total += errors[p] * design[i, p]
                slope[i] = total
                for j in range(i + 1):
                    total = (i == j) / variance
                    for p in range(n_patterns):
                        total += spreads[p] * design[i, p] * design[j, p]
                    curvature[0, i, j] = total
            longest = _newton_step(inverse_roots(curvature), slope)
            for i in range(k + 1):
                coefficients[i, k] += slope[i] / max(1.0, longest / _LONGEST_STEP)
            if longest < _SETTLED:
                break
    return coefficients


@jit_callee
def _newton_step(root: Floats, slope: Floats) -> float:
    """Replace `slope` by RᵀR slope, and return the size of its largest entry."""
    size, longest = slope.size, 0.0
    for i in range(size - 1, -1, -1):
        total = 0.0
        for j in range(i + 1):
            total += root[0, i, j] * slope[j]
        slope[i] = total
    for j in range(size):
        total = 0.0
        for i in range(j, size):
            total += root[0, i, j] * slope[i]
        slope[j], longest = total, max(longest, abs(total))
    return longest
