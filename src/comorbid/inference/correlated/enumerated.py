"""The likelihood summed over all 2**K patterns, with no exp for each pattern of each row.

p(x, z) is a product of one factor for each feature, which depends on the row, and one for the
pattern, which doesn't. So a row costs a few multiplications a pattern, eight patterns at a time.
Pattern p has feature k if bit k of p is set. The first three features thus lie across a vector.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.model.layout import SparseRows
from comorbid.numerics import simd
from comorbid.numerics.jit import jit, jit_inline
from comorbid.numerics.simd import LANES, padded

MOST_FEATURES = 12
_ACROSS = 3
_HALVES_FROM = 7
_ROWS_AT_ONCE = 64
_LARGEST_LOG_ODDS = 600.0
_SMALLEST_TOTAL = 1e-250
# Rows 0 to 2: which lanes have each of the first three features. Rows 3 to 5: which lack it.
_HAS = 1.0 * ((np.arange(LANES) >> np.arange(_ACROSS)[:, None]) & 1)
_LANE_BITS = np.vstack([_HAS, 1 - _HAS])


@jit
def _zeros(n_rows: int, width: int) -> Floats:
    """A matrix whose vectors don't straddle cache lines, which would halve their speed."""
    flat = np.zeros(n_rows * width + LANES)
    first = -(np.int64(flat.ctypes.data) // 8) % LANES
    return flat[first : first + n_rows * width].reshape(n_rows, width)


@jit_inline
def _expand(
    out: Floats, row: int, having: Floats, lacking: Floats, r: int, first: int, last: int
) -> None:
    """out[row] = the product of row r's factors, for each pattern of features first to last."""
    product = simd.spread(1.0)
    for k in range(_ACROSS):
        product = product * (
            simd.load(_LANE_BITS, k, 0) * having[r, first + k]
            + simd.load(_LANE_BITS, _ACROSS + k, 0) * lacking[r, first + k]
        )
    simd.store(out, row, 0, product)
    for k in range(_ACROSS, last - first):
        with_it, without = having[r, first + k], lacking[r, first + k]
        for p in range(0, 1 << k, LANES):
            product = simd.load(out, row, p)
            simd.store(out, row, (1 << k) + p, product * with_it)
            simd.store(out, row, p, product * without)


@jit_inline
def _fold(values: Floats, row: int, sums: Floats, r: int, first: int, last: int) -> float:
    """Sum values[row], which is spoilt, over the patterns with each feature into sums[r].

    Returns the sum over all patterns of the features first to last.
    """
    for k in range(last - first - 1, _ACROSS - 1, -1):
        having = simd.spread(0.0)
        for p in range(0, 1 << k, LANES):
            upper = simd.load(values, row, (1 << k) + p)
            simd.accumulate(values, row, p, upper)
            having = having + upper
        sums[r, first + k] = simd.total(having)
    lanes = simd.load(values, row, 0)
    for k in range(_ACROSS):
        sums[r, first + k] = simd.total(lanes * simd.load(_LANE_BITS, k, 0))
    return simd.total(lanes)


@jit_inline
def _multiply(values: Floats, row: int, factors: Floats, other: simd.Index) -> None:
    for p in range(0, values.shape[1], LANES):
        simd.store(values, row, p, simd.load(values, row, p) * simd.load(factors, other, p))


@jit
def _factors(logs: Floats, n_features: int) -> tuple[Floats, Floats, Floats]:
    """Each row of `logs` as offset + slopes · z + log factors, with no factor above 1.

    Taking out the least-squares slopes leaves only interactions, which seldom underflow.
    """
    n_rows, n_patterns = logs.shape
    offsets, slopes = np.empty(n_rows), _zeros(n_rows, padded(n_features))
    factors, work = _zeros(n_rows, n_patterns), _zeros(1, n_patterns)
    for row in range(n_rows):
        for p in range(0, n_patterns, LANES):
            simd.store(work, 0, p, simd.load(logs, row, p))
        total = _fold(work, 0, slopes, row, 0, n_features)
        linear = simd.spread(0.0)
        for k in range(n_features):
            slopes[row, k] = (4 * slopes[row, k] - 2 * total) / n_patterns
            if k < _ACROSS:
                linear = linear + simd.load(_LANE_BITS, k, 0) * slopes[row, k]
                simd.store(work, 0, 0, linear)
            else:
                for p in range(0, 1 << k, LANES):
                    simd.store(work, 0, (1 << k) + p, simd.load(work, 0, p) + slopes[row, k])
        largest = simd.spread(-np.inf)
        for p in range(0, n_patterns, LANES):
            rest = simd.load(logs, row, p) - simd.load(work, 0, p)
            simd.store(factors, row, p, rest)
            largest = simd.maximum(largest, rest)
        simd.store(work, 0, 0, largest)
        top = -np.inf
        for lane in range(LANES):
            top = max(top, work[0, lane])
        offsets[row] = top
        for p in range(0, n_patterns, LANES):
            simd.store(factors, row, p, simd.exp(simd.load(factors, row, p) - top))
    return offsets, slopes, factors


class _Terms(NamedTuple):
    """All that doesn't depend on the row. Row 0 of the last four is what a pattern adds to
    log p(x, z), and row 1 + d what a gap in item d undoes."""

    n_features: int
    effects: Floats  # (contrasts, padded features)
    odds: Floats  # (contrasts, patterns) against the reference
    totals: Floats  # (items, patterns) of the odds
    logs: Floats
    offsets: Floats
    slopes: Floats
    factors: Floats


@jit
def sum_over_patterns(
    table: SparseRows, weights: Floats, contrasts: Floats, log_prior: Floats
) -> tuple[float, Floats, Floats]:
    """Σ weights × log p(x), its gradient in `contrasts`, and each pattern's expected people.

    The intercept's linear term, which needs no sum over patterns, is left to the caller.
    """
    gradient, people = np.zeros(contrasts.shape), np.zeros(log_prior.size)
    for f in range(contrasts.shape[1]):
        reach = 0.0
        for k in range(len(contrasts)):
            reach += abs(contrasts[k, f])
        if not reach < _LARGEST_LOG_ODDS:
            return -np.inf, gradient, people
    terms = _terms(table, contrasts, log_prior)
    log_likelihood, counted, chosen = _sum_rows(table, weights, terms)

    n_patterns, n_items, totals = counted.shape[1], table.blocks[1], terms.totals
    for d in range(n_items):
        for p in range(0, n_patterns, LANES):
            answered = simd.load(counted, 0, p)
            if len(counted) > 1:
                answered = answered - simd.load(counted, 1 + d, p)
            simd.store(totals, d, p, answered / simd.load(totals, d, p))
    predicted = _zeros(1, chosen.shape[1])
    for level in range(1, table.blocks.size - 1):
        for d in range(table.blocks[level + 1] - table.blocks[level]):
            f = table.blocks[level] - n_items + d
            _multiply(terms.odds, f, totals, d)
            gradient[0, f] = -_fold(terms.odds, f, predicted, 0, 0, terms.n_features)
            for k in range(1, len(contrasts)):
                gradient[k, f] = chosen[f, k - 1] - predicted[0, k - 1]
    for p in range(n_patterns):
        people[p & (people.size - 1)] += counted[0, p]
    return log_likelihood, gradient, people


@jit
def _terms(table: SparseRows, contrasts: Floats, log_prior: Floats) -> _Terms:
    n_real, n_contrasts, n_items = len(contrasts) - 1, contrasts.shape[1], table.blocks[1]
    # Fewer than three features are made up to three by ones that do nothing.
    n_features = max(n_real, _ACROSS)
    n_patterns, width = 1 << n_features, padded(n_features)
    effects, ratios = _zeros(n_contrasts, width), _zeros(1, width)
    odds, totals = _zeros(n_contrasts, n_patterns), _zeros(n_items, n_patterns)
    for level in range(1, table.blocks.size - 1):
        for d in range(table.blocks[level + 1] - table.blocks[level]):
            f = table.blocks[level] - n_items + d
            for k in range(n_real):
                effects[f, k] = contrasts[1 + k, f]
            first = simd.spread(contrasts[0, f])
            for k in range(_ACROSS):
                first = first + simd.load(_LANE_BITS, k, 0) * effects[f, k]
            simd.store(odds, f, 0, simd.exp(first))
            for k in range(0, width, LANES):
                simd.store(ratios, 0, k, simd.exp(simd.load(effects, f, k)))
            for k in range(_ACROSS, n_features):
                for p in range(0, 1 << k, LANES):
                    simd.store(odds, f, (1 << k) + p, simd.load(odds, f, p) * ratios[0, k])
            for p in range(0, n_patterns, LANES):
                simd.accumulate(totals, d, p, simd.load(odds, f, p))

    has_gaps = table.missing.size > 0
    logs = _zeros(1 + n_items * has_gaps, n_patterns)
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
    offsets, slopes, factors = _factors(logs, n_features)
    return _Terms(n_features, effects, odds, totals, logs, offsets, slopes, factors)


@jit
def _sum_rows(table: SparseRows, weights: Floats, terms: _Terms) -> tuple[float, Floats, Floats]:
    """The log-likelihood, people by pattern in the rows of `terms.logs`, and holders' answers."""
    n_features, effects, _, _, logs, offsets, slopes, factors = terms
    n_patterns, width = logs.shape[1], effects.shape[1]
    counted, chosen = _zeros(len(logs), n_patterns), _zeros(len(effects), width)
    having, lacking = _zeros(_ROWS_AT_ONCE, width), _zeros(_ROWS_AT_ONCE, width)
    evidence, membership = _zeros(_ROWS_AT_ONCE, width), _zeros(_ROWS_AT_ONCE, width)
    joint, sums = _zeros(1, n_patterns), _zeros(2, _ROWS_AT_ONCE)  # rows' totals, and weights
    # With many features, patterns form a grid of the later half by the earlier half. For rows
    # without gaps, the sums over that grid are then matrix products.
    in_halves, half = n_features >= _HALVES_FROM, n_features // 2
    grid, height = factors[0].reshape(n_patterns >> half, 1 << half), _ROWS_AT_ONCE * in_halves
    grid_people, grid_turned = _zeros(len(grid), 1 << half), _zeros(1 << half, len(grid))
    for p in range(n_patterns):
        grid_turned[p & (1 << half) - 1, p >> half] = factors[0, p]
    early, by_early = _zeros(height, 1 << half), _zeros(height, 1 << half)
    late, by_late = _zeros(height, len(grid)), _zeros(height, len(grid))
    answers, starts = table.answers, table.answer_start
    missing, gaps = table.missing, table.missing_start
    log_likelihood, by_lane = 0.0, simd.spread(0.0)
    for begin in range(0, weights.size, _ROWS_AT_ONCE):
        size = min(_ROWS_AT_ONCE, weights.size - begin)
        for r in range(size):
            row, following = np.uint64(begin + r), np.uint64(begin + r + 1)
            for k in range(0, width, LANES):
                value = simd.load(slopes, 0, k)
                for i in range(np.uint64(starts[row]), np.uint64(starts[following])):
                    value = value + simd.load(effects, np.int64(answers[i]), k)
                for j in range(gaps[row], gaps[following]):
                    value = value + simd.load(slopes, 1 + np.int64(missing[j]), k)
                simd.store(evidence, r, k, value)
                # The larger of a feature's two factors is scaled to 1.
                excess, against = simd.maximum(value, 0.0), simd.is_less(value, 0.0)
                smaller = simd.exp(value - 2.0 * excess)
                simd.store(having, r, k, against * smaller + (1.0 - against))
                simd.store(lacking, r, k, (1.0 - against) * smaller + against)
                by_lane = by_lane + excess * weights[row]

        if in_halves:
            for r in range(size):
                _expand(early, r, having, lacking, r, 0, half)
                _expand(late, r, having, lacking, r, half, n_features)
            np.dot(late, grid, by_early)
            np.dot(early, grid_turned, by_late)
        for r in range(size):
            row, following = np.uint64(begin + r), np.uint64(begin + r + 1)
            offset, own_gaps, is_done = offsets[0], range(gaps[row], gaps[following]), False
            if in_halves:
                _multiply(by_early, r, early, r)
                total = _fold(by_early, r, membership, r, 0, half)
                is_done = len(own_gaps) == 0 and total >= _SMALLEST_TOTAL
                scale = weights[row] / total if is_done else 0.0
                for p in range(0, early.shape[1], LANES):
                    simd.store(early, r, p, simd.load(early, r, p) * scale)
                _multiply(by_late, r, late, r)
                _fold(by_late, r, membership, r, half, n_features)
            if not is_done:
                _expand(joint, 0, having, lacking, r, 0, n_features)
                for j in own_gaps:
                    offset += offsets[1 + np.int64(missing[j])]
                    _multiply(joint, 0, factors, 1 + np.int64(missing[j]))
                lanes = simd.spread(0.0)
                for p in range(0, n_patterns, LANES):
                    value = simd.load(joint, 0, p) * simd.load(factors, 0, p)
                    simd.store(joint, 0, p, value)
                    lanes = lanes + value
                total = simd.total(lanes)
                if total < _SMALLEST_TOTAL:
                    own = missing[gaps[row] : gaps[following]]
                    offset, total = _in_logs(joint[0], evidence[r], own, logs, slopes, n_features)
                scale = weights[row] / total
                for p in range(0, n_patterns, LANES):
                    simd.accumulate(counted, 0, p, simd.load(joint, 0, p) * scale)
                for j in own_gaps:
                    gap = 1 + np.int64(missing[j])
                    for p in range(0, n_patterns, LANES):
                        simd.accumulate(counted, gap, p, simd.load(joint, 0, p) * scale)
                _fold(joint, 0, membership, r, 0, n_features)
            log_likelihood += weights[row] * offset
            sums[0, r], sums[1, r] = total, weights[row]
        if in_halves:
            np.dot(late[:size].T, early[:size], grid_people)
            for p in range(n_patterns):
                counted[0, p] += grid_people[p >> half, p & (1 << half) - 1] * factors[0, p]

        for r in range(size):
            row, following = np.uint64(begin + r), np.uint64(begin + r + 1)
            for k in range(0, width, LANES):
                value = simd.load(membership, r, k) * (sums[1, r] / sums[0, r])
                for i in range(np.uint64(starts[row]), np.uint64(starts[following])):
                    simd.accumulate(chosen, np.int64(answers[i]), k, value)
        for r in range(size, _ROWS_AT_ONCE):
            sums[0, r], sums[1, r] = 1.0, 0.0
        for r in range(0, size, LANES):
            by_lane = by_lane + simd.load(sums, 1, r) * simd.log(simd.load(sums, 0, r))
    return log_likelihood + simd.total(by_lane), counted, chosen


@jit
def _in_logs(
    joint: Floats, evidence: Floats, gaps: np.ndarray, logs: Floats, slopes: Floats, n_features: int
) -> tuple[float, float]:
    """One row again, where its products underflowed. Returns the scale of `joint`, and its sum."""
    offset, total = -np.inf, 0.0
    for p in range(joint.size):
        joint[p] = 0.0
        for j in range(-1, gaps.size):
            term = 0 if j < 0 else 1 + np.int64(gaps[j])
            joint[p] += logs[term, p]
            for k in range(n_features):
                joint[p] -= ((p >> k) & 1) * slopes[term, k]
        for k in range(n_features):
            joint[p] += ((p >> k) & 1) * evidence[k] - max(evidence[k], 0.0)
        offset = max(offset, joint[p])
    for p in range(joint.size):
        joint[p] = np.exp(joint[p] - offset)
        total += joint[p]
    return offset, total
