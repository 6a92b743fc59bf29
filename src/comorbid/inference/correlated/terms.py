"""What each of the 2**K patterns adds to the likelihood, whatever the row.

Pattern p has feature k if bit k of p is set. The first three features thus lie across a vector.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.numerics import simd
from comorbid.numerics.jit import jit_callee, jit_inline
from comorbid.numerics.memory import aligned
from comorbid.numerics.simd import LANES, padded

# Each half of the grid of patterns is read four at a time, so idle features make up this many.
LEAST_FEATURES = 4
ACROSS = 3  # features, whose patterns fill one vector
# Rows 0 to 2: which lanes have each of the first three features. Rows 3 to 5: which lack it.
_HAS = 1.0 * ((np.arange(LANES) >> np.arange(ACROSS)[:, None]) & 1)
LANE_BITS = np.vstack([_HAS, 1 - _HAS])


class Terms(NamedTuple):
    """`logs` is the part of log p(x, z) that doesn't depend on the answers given.

    Its row 0 is the log prior less all items' log normalisers. Row 1 + d is item d's normaliser,
    which a gap in that item gives back. Each row is split as offset + slopes · z + log factors,
    with no factor above 1.
    """

    n_features: int
    effects: Floats  # (contrasts + 1, padded features), the last row zero
    odds: Floats  # (contrasts, patterns) against the reference
    totals: Floats  # (items, patterns) of the odds
    logs: Floats  # (1 + items, patterns), or the first row alone if there are no gaps
    offsets: Floats  # (1 + items,)
    slopes: Floats  # (1 + items, padded features)
    factors: Floats  # (1 + items, patterns)


@jit_inline
def fold(values: Floats, row: int, sums: Floats, place: int, n_features: int) -> float:
    """Sum values[row], which is overwritten, over the patterns with each feature into sums[place].

    Returns the sum over all patterns.
    """
    for k in range(n_features - 1, ACROSS - 1, -1):
        having = simd.spread(0.0)
        for p in range(0, 1 << k, LANES):
            upper = simd.load(values, row, (1 << k) + p)
            simd.accumulate(values, row, p, upper)
            having = having + upper
        sums[place, k] = simd.total(having)
    lanes = simd.load(values, row, 0)
    for k in range(ACROSS):
        sums[place, k] = simd.total(lanes * simd.load(LANE_BITS, k, 0))
    return simd.total(lanes)


@jit_callee
def terms_of(levels: Ints, contrasts: Floats, log_prior: Floats, has_gaps: bool) -> Terms:
    n_real, n_contrasts, n_items = len(contrasts) - 1, contrasts.shape[1], levels[1]
    n_features = max(n_real, LEAST_FEATURES)
    n_patterns, width, n_logs = 1 << n_features, padded(n_features), 1 + n_items * has_gaps
    effects, ratios = aligned(n_contrasts + 1, width), aligned(n_contrasts, width)
    odds, totals = aligned(n_contrasts, n_patterns), aligned(n_items, n_patterns)
    for f in range(n_contrasts):
        for k in range(n_real):
            effects[f, k] = contrasts[1 + k, f]
    for f in range(n_contrasts):
        first = simd.spread(contrasts[0, f])
        for k in range(ACROSS):
            first = first + simd.load(LANE_BITS, k, 0) * effects[f, k]
        simd.store(odds, f, 0, simd.exp(first))
        for k in range(0, width, LANES):
            simd.store(ratios, f, k, simd.exp(simd.load(effects, f, k)))
    for level in range(1, levels.size - 1):
        for d in range(levels[level + 1] - levels[level]):
            f = levels[level] - n_items + d
            simd.accumulate(totals, d, 0, simd.load(odds, f, 0))
            for k in range(ACROSS, n_features):
                ratio = ratios[f, k]
                for p in range(0, 1 << k, LANES):
                    value = simd.load(odds, f, p) * ratio
                    simd.store(odds, f, (1 << k) + p, value)
                    simd.accumulate(totals, d, (1 << k) + p, value)

    logs = aligned(n_logs, n_patterns)
    for p in range(n_patterns):
        logs[0, p] = log_prior[p & (log_prior.size - 1)] - (n_features - n_real) * np.log(2.0)
    for d in range(n_items):
        for p in range(0, n_patterns, LANES):
            total = simd.load(totals, d, p) + 1.0
            normaliser = simd.log(total)
            simd.store(totals, d, p, total)
            simd.accumulate(logs, 0, p, -normaliser)
            if has_gaps:
                simd.store(logs, 1 + d, p, normaliser)

    # Taking out the least-squares slopes leaves only interactions, which seldom underflow.
    offsets, slopes, factors = np.zeros(n_logs), aligned(n_logs, width), aligned(n_logs, n_patterns)
    for row in range(n_logs):
        for p in range(0, n_patterns, LANES):
            simd.store(factors, row, p, simd.load(logs, row, p))
        whole, linear = fold(factors, row, slopes, row, n_features), simd.spread(0.0)
        for k in range(n_features):
            slope = slopes[row, k] = (4 * slopes[row, k] - 2 * whole) / n_patterns
            if k < ACROSS:
                linear = linear + simd.load(LANE_BITS, k, 0) * slope
                simd.store(factors, row, 0, linear)
            else:
                for p in range(0, 1 << k, LANES):
                    simd.store(factors, row, (1 << k) + p, simd.load(factors, row, p) + slope)
        largest = simd.spread(-np.inf)
        for p in range(0, n_patterns, LANES):
            rest = simd.load(logs, row, p) - simd.load(factors, row, p)
            simd.store(factors, row, p, rest)
            largest = simd.maximum(largest, rest)
        top = offsets[row] = simd.largest(largest)
        for p in range(0, n_patterns, LANES):
            simd.store(factors, row, p, simd.exp(simd.load(factors, row, p) - top))
    return Terms(n_features, effects, odds, totals, logs, offsets, slopes, factors)
