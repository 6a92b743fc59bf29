"""What each of the 2**K patterns adds to the likelihood, whatever the row, and its gradient.

Pattern p has feature k if bit k of p is set. The first three features thus lie across a vector.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Bools, Floats, Ints
from comorbid.numerics import simd
from comorbid.numerics.jit import jit_callee, jit_inline
from comorbid.numerics.memory import aligned, unset
from comorbid.numerics.simd import LANES, padded

LEAST_FEATURES = 4  # Patterns are read two vectors at a time, so idle features make up this many.
ACROSS = 3  # features, whose patterns fill one vector
LANE_BITS = 1.0 * ((np.arange(LANES) >> np.arange(ACROSS)[:, None]) & 1)  # lanes with each of them
_LARGEST_PRODUCT = 1e300
_STEEPEST = 8.0  # of a gap's slopes, so that twelve of them can't make its factors overflow


class Terms(NamedTuple):
    """The part of log p(x, z) that doesn't depend on the answers given.

    Row 0 is the log prior less all items' log normalisers. Row 1 + d is item d's log normaliser,
    which a gap in that item gives back. Each row is split as offset + slopes · z + log factors,
    with no factor above 1. With the slopes out, only interactions are left, which seldom underflow.
    """

    n_features: int
    effects: Floats  # (contrasts + 1, padded features), the last row zero
    ratios: Floats  # the odds ratios of `effects`
    first_odds: Floats  # (contrasts, LANES) against the reference, in the first eight patterns
    totals: Floats  # (items, patterns) of the odds
    logs: Floats  # (1, patterns) row 0's log factors
    offsets: Floats  # (1 + items,)
    slopes: Floats  # (1 + items, padded features)
    # (1 + items, patterns and a spare vector), unset for an item with no gaps. The spare keeps
    # the rows from falling on the same lines of the processor's cache.
    factors: Floats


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
        sums[place, np.uint64(k)] = simd.total(having)
    lanes = simd.load(values, row, 0)
    sums[place, 0], sums[place, 1], sums[place, 2], whole = simd.totals(
        lanes * simd.load(LANE_BITS, 0, 0),
        lanes * simd.load(LANE_BITS, 1, 0),
        lanes * simd.load(LANE_BITS, 2, 0),
        lanes,
    )
    return whole


@jit_inline
def _across(slopes: Floats, row: int) -> simd.Vector:
    """slopes[row] · z for the first eight patterns."""
    linear = simd.spread(0.0)
    for k in range(ACROSS):
        linear = linear + simd.load(LANE_BITS, k, 0) * slopes[np.uint64(row), k]
    return linear


@jit_inline
def _multiply_out(first: simd.Vector, ratios: Floats, row: int, products: Floats) -> None:
    """From the first eight patterns' products to all, with ratios[row] for each later feature."""
    simd.store(products, 0, 0, first)
    k, span = np.uint64(ACROSS), LANES
    while span < products.shape[1]:
        ratio = ratios[np.uint64(row), k]
        for p in range(0, span, LANES):
            simd.store(products, 0, span + p, simd.load(products, 0, p) * ratio)
        k, span = k + np.uint64(1), 2 * span


@jit_inline
def _n_levels(levels: Ints, item: int) -> int:
    level = 1
    while level + 1 < levels.size and levels[level] + item < levels[level + 1]:
        level += 1
    return level


@jit_callee
def terms_of(levels: Ints, has_gaps: Bools, contrasts: Floats, log_prior: Floats) -> Terms:
    n_real, n_contrasts, n_items = len(contrasts) - 1, contrasts.shape[1], levels[1]
    n_features = max(n_real, LEAST_FEATURES)
    n_patterns, width = 1 << n_features, padded(n_features)
    effects, ratios = aligned(n_contrasts + 1, width), unset(n_contrasts, width)
    first_odds, totals = unset(n_contrasts, LANES), unset(n_items, n_patterns)
    for k in range(n_real):
        for f in range(n_contrasts):
            effects[f, k] = contrasts[1 + k, f]
    for f in range(n_contrasts):
        simd.store(first_odds, f, 0, simd.exp(_across(effects, f) + contrasts[0, f]))
        for k in range(0, width, LANES):
            simd.store(ratios, f, k, simd.exp(simd.load(effects, f, k)))

    logs, product, scratch = unset(1, n_patterns), unset(1, n_patterns), unset(1, n_patterns)
    for p in range(n_patterns):
        logs[0, p] = log_prior[p & (log_prior.size - 1)] - (n_features - n_real) * np.log(2.0)
        product[0, p] = 1.0
    bound = 1.0  # on `product`, of the normalisers whose logs are not yet taken
    for d in range(n_items + 1):
        top = simd.spread(1.0)
        for p in range(0, n_patterns if d < n_items else 0, LANES):
            simd.store(totals, d, p, top)
        for level in range(1, _n_levels(levels, d)):
            f = levels[level] - levels[1] + d
            _multiply_out(simd.load(first_odds, f, 0), ratios, f, scratch)
            for p in range(0, n_patterns, LANES):
                total = simd.load(totals, d, p) + simd.load(scratch, 0, p)
                simd.store(totals, d, p, total)
                top = simd.maximum(top, total)
        largest = simd.largest(top)
        if d == n_items or bound * largest > _LARGEST_PRODUCT:
            for p in range(0, n_patterns, LANES):
                simd.accumulate(logs, 0, p, -simd.log(simd.load(product, 0, p)))
                simd.store(product, 0, p, simd.spread(1.0))
            bound = 1.0
        for p in range(0, n_patterns if d < n_items else 0, LANES):
            simd.store(product, 0, p, simd.load(product, 0, p) * simd.load(totals, d, p))
        bound *= largest

    offsets, slopes = np.zeros(1 + n_items), aligned(1 + n_items, width)
    factors = unset(1 + n_items, n_patterns + LANES)
    terms = Terms(n_features, effects, ratios, first_odds, totals, logs, offsets, slopes, factors)
    _split_logs(terms, scratch)
    inverses = unset(1, width)
    for d in range(n_items):
        if has_gaps[d]:
            _split_normaliser(terms, d, inverses, scratch)
    return terms


@jit_inline
def _split_logs(terms: Terms, scratch: Floats) -> None:
    """Row 0, with its least-squares slopes."""
    logs, slopes, n_patterns = terms.logs, terms.slopes, scratch.shape[1]
    for p in range(0, n_patterns, LANES):
        simd.store(scratch, 0, p, simd.load(logs, 0, p))
    whole = fold(scratch, 0, slopes, 0, terms.n_features)
    for k in range(terms.n_features):
        slopes[0, k] = (4 * slopes[0, k] - 2 * whole) / n_patterns
    simd.store(scratch, 0, 0, _across(slopes, 0))
    for k in range(ACROSS, terms.n_features):
        for p in range(0, 1 << k, LANES):
            simd.store(scratch, 0, (1 << k) + p, simd.load(scratch, 0, p) + slopes[0, k])
    top = simd.spread(-np.inf)
    for p in range(0, n_patterns, LANES):
        simd.accumulate(logs, 0, p, -simd.load(scratch, 0, p))
        top = simd.maximum(top, simd.load(logs, 0, p))
    offset = terms.offsets[0] = simd.largest(top)
    for p in range(0, n_patterns, LANES):
        simd.accumulate(logs, 0, p, simd.spread(-offset))
        simd.store(terms.factors, 0, p, simd.exp(simd.load(logs, 0, p)))


@jit_inline
def _split_normaliser(terms: Terms, d: int, inverses: Floats, scratch: Floats) -> None:
    """Row 1 + d. A slope is the mean of those among none of the other features and among all."""
    totals, slopes, last = terms.totals, terms.slopes, scratch.shape[1] - 1
    simd.store(inverses, 0, inverses.shape[1] - LANES, simd.spread(1.0))
    for k in range(terms.n_features):
        rises = totals[d, 1 << k] / totals[d, 0], totals[d, last] / totals[d, last - (1 << k)]
        inverses[0, k] = min(
            max(rises[0] * rises[1], np.exp(-2 * _STEEPEST)), np.exp(2 * _STEEPEST)
        )
    for k in range(0, inverses.shape[1], LANES):
        square = simd.load(inverses, 0, k)
        simd.store(slopes, 1 + d, k, 0.5 * simd.log(square))
        simd.store(inverses, 0, k, 1.0 / simd.sqrt(square))
    _multiply_out(simd.exp(-_across(slopes, 1 + d)), inverses, 0, scratch)
    top = simd.spread(0.0)
    for p in range(0, last, LANES):
        rest = simd.load(scratch, 0, p) * simd.load(totals, d, p)
        simd.store(scratch, 0, p, rest)
        top = simd.maximum(top, rest)
    largest = simd.largest(top)
    terms.offsets[1 + d] = simd.log(largest)
    for p in range(0, last, LANES):
        simd.store(terms.factors, 1 + d, p, simd.load(scratch, 0, p) * (1 / largest))


@jit_callee
def take_predictions(
    terms: Terms, levels: Ints, has_gaps: Bools, counted: Floats, gradient: Floats
) -> None:
    """Take each answer's predicted count, in all and among each feature's holders, off `gradient`.

    `counted` has the expected people by pattern, and in row 1 + d those who left out item d.
    """
    n_patterns = terms.totals.shape[1]
    scale, scratch = unset(1, n_patterns), unset(1, n_patterns)
    predicted = unset(1, terms.effects.shape[1])
    for d in range(levels[1]):
        for p in range(0, n_patterns, LANES):
            answered = simd.load(counted, 0, p)
            if has_gaps[d]:
                answered = answered - simd.load(counted, 1 + d, p)
            simd.store(scale, 0, p, answered / simd.load(terms.totals, d, p))
        for level in range(1, _n_levels(levels, d)):
            f = levels[level] - levels[1] + d
            _multiply_out(simd.load(terms.first_odds, f, 0), terms.ratios, f, scratch)
            for p in range(0, n_patterns, LANES):
                simd.store(scratch, 0, p, simd.load(scratch, 0, p) * simd.load(scale, 0, p))
            gradient[0, f] -= fold(scratch, 0, predicted, 0, terms.n_features)
            for k in range(len(gradient) - 1):
                gradient[1 + k, f] -= predicted[0, k]
