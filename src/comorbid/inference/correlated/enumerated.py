"""The likelihood summed over all 2**K patterns, with no exp for each pattern of each row.

p(x, z) is a product of one factor for each feature, which depends on the row, and one for the
pattern, which doesn't. So a row costs a few multiplications a pattern, eight patterns at a time.
Pattern p has feature k if bit k of p is set. The first three features thus lie across a vector.
"""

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


@jit
def sum_over_patterns(
    table: SparseRows, weights: Floats, contrasts: Floats, log_prior: Floats
) -> tuple[float, Floats, Floats]:
    """Σ weights × log p(x), its gradient in `contrasts`, and each pattern's expected people.

    The intercept's linear term, which needs no sum over patterns, is left to the caller.
    """
    n_real, n_contrasts, n_items = len(contrasts) - 1, contrasts.shape[1], table.blocks[1]
    # Fewer than three features are made up to three by ones that do nothing.
    n_features = max(n_real, _ACROSS)
    n_patterns, width = 1 << n_features, padded(n_features)
    gradient, people = np.zeros(contrasts.shape), np.zeros(log_prior.size)

    effects = _zeros(n_contrasts, width)
    odds, totals = _zeros(n_contrasts, n_patterns), _zeros(n_items, n_patterns)
    totals[:] = 1.0
    item_of, ratios = np.empty(n_contrasts, np.int64), _zeros(1, width)
    for level in range(1, table.blocks.size - 1):
        for d in range(table.blocks[level + 1] - table.blocks[level]):
            f = table.blocks[level] - n_items + d
            item_of[f], reach = d, abs(contrasts[0, f])
            for k in range(n_real):
                effects[f, k] = contrasts[1 + k, f]
                reach += abs(effects[f, k])
            if not reach < _LARGEST_LOG_ODDS:
                return -np.inf, gradient, people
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

    # Row 0 is all that a pattern adds to log p(x, z); row 1 + d is what a gap in item d undoes.
    has_gaps = table.missing.size > 0
    logs = _zeros(1 + n_items * has_gaps, n_patterns)
    for p in range(n_patterns):
        logs[0, p] = log_prior[p & (log_prior.size - 1)] - (n_features - n_real) * np.log(2.0)
    for d in range(n_items):
        for p in range(0, n_patterns, LANES):
            normaliser = simd.log(simd.load(totals, d, p))
            simd.accumulate(logs, 0, p, -normaliser)
            if has_gaps:
                simd.store(logs, 1 + d, p, normaliser)
    offsets, slopes, factors = _factors(logs, n_features)

    # Row 0 counts everyone, and row 1 + d those with a gap in item d.
    counted, chosen = _zeros(len(logs), n_patterns), _zeros(n_contrasts, width)
    having, lacking = _zeros(_ROWS_AT_ONCE, width), _zeros(_ROWS_AT_ONCE, width)
    evidence, membership = _zeros(_ROWS_AT_ONCE, width), _zeros(_ROWS_AT_ONCE, width)
    sums, row_weights = np.ones((1, _ROWS_AT_ONCE)), _zeros(1, _ROWS_AT_ONCE)
    joint = _zeros(1, n_patterns)
    # With many features, patterns form a grid of the later half by the earlier half. For rows
    # without gaps, the sums over that grid are then matrix products.
    in_halves, half = n_features >= _HALVES_FROM, n_features // 2
    grid = factors[0].reshape(n_patterns >> half, 1 << half)
    grid_people, grid_turned = _zeros(len(grid), 1 << half), _zeros(1 << half, len(grid))
    for p in range(n_patterns):
        grid_turned[p & (1 << half) - 1, p >> half] = factors[0, p]
    height = _ROWS_AT_ONCE * in_halves
    early, by_early = _zeros(height, 1 << half), _zeros(height, 1 << half)
    late, by_late = _zeros(height, len(grid)), _zeros(height, len(grid))
    answers, starts = table.answers, table.answer_start
    missing, gaps = table.missing, table.missing_start
    log_likelihood, by_lane = 0.0, simd.spread(0.0)
    for begin in range(0, weights.size, _ROWS_AT_ONCE):
        size = min(_ROWS_AT_ONCE, weights.size - begin)
        for r in range(size):
            row = np.uint64(begin + r)
            for k in range(0, width, LANES):
                value = simd.load(slopes, 0, k)
                for i in range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])):
                    value = value + simd.load(effects, np.int64(answers[i]), k)
                for j in range(gaps[row], gaps[row + np.uint64(1)]):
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
            row = np.uint64(begin + r)
            offset, own_gaps = offsets[0], range(gaps[row], gaps[row + np.uint64(1)])
            if in_halves:
                _multiply(by_early, r, early, r)
                total = _fold(by_early, r, membership, r, 0, half)
                is_done = len(own_gaps) == 0 and total >= _SMALLEST_TOTAL
                scale = weights[row] / total if is_done else 0.0
                for p in range(0, early.shape[1], LANES):
                    simd.store(early, r, p, simd.load(early, r, p) * scale)
                if is_done:
                    _multiply(by_late, r, late, r)
                    _fold(by_late, r, membership, r, half, n_features)
                    log_likelihood += weights[row] * offset
                    sums[0, r], row_weights[0, r] = total, weights[row]
                    continue

            _expand(joint, 0, having, lacking, r, 0, n_features)
            for j in own_gaps:
                gap = 1 + np.int64(missing[j])
                offset += offsets[gap]
                _multiply(joint, 0, factors, gap)
            lower = simd.spread(0.0)
            for p in range(0, n_patterns, LANES):
                value = simd.load(joint, 0, p) * simd.load(factors, 0, p)
                simd.store(joint, 0, p, value)
                lower = lower + value
            total = simd.total(lower)

            if total < _SMALLEST_TOTAL:  # Underflow: this row is done again in logs.
                offset, total = -np.inf, 0.0
                for p in range(n_patterns):
                    score = logs[0, p]
                    for k in range(n_features):
                        own = evidence[r, k] - slopes[0, k]
                        for j in own_gaps:
                            own -= slopes[1 + np.int64(missing[j]), k]
                        score += ((p >> k) & 1) * own - max(evidence[r, k], 0.0)
                    for j in own_gaps:
                        score += logs[1 + np.int64(missing[j]), p]
                    joint[0, p], offset = score, max(offset, score)
                for p in range(n_patterns):
                    joint[0, p] = np.exp(joint[0, p] - offset)
                    total += joint[0, p]

            log_likelihood += weights[row] * offset
            sums[0, r], row_weights[0, r], scale = total, weights[row], weights[row] / total
            for p in range(0, n_patterns, LANES):
                simd.accumulate(counted, 0, p, simd.load(joint, 0, p) * scale)
            for j in own_gaps:
                gap = 1 + np.int64(missing[j])
                for p in range(0, n_patterns, LANES):
                    simd.accumulate(counted, gap, p, simd.load(joint, 0, p) * scale)
            _fold(joint, 0, membership, r, 0, n_features)
        if in_halves:
            np.dot(late[:size].T, early[:size], grid_people)
            for p in range(n_patterns):
                counted[0, p] += grid_people[p >> half, p & (1 << half) - 1] * factors[0, p]

        for r in range(size):
            row = np.uint64(begin + r)
            for k in range(0, width, LANES):
                value = simd.load(membership, r, k) * (row_weights[0, r] / sums[0, r])
                for i in range(np.uint64(starts[row]), np.uint64(starts[row + np.uint64(1)])):
                    simd.accumulate(chosen, np.int64(answers[i]), k, value)
        for r in range(size, _ROWS_AT_ONCE):
            row_weights[0, r] = 0.0
        for r in range(0, size, LANES):
            by_lane = by_lane + simd.load(row_weights, 0, r) * simd.log(simd.load(sums, 0, r))

    for d in range(n_items):
        for p in range(0, n_patterns, LANES):
            answered = simd.load(counted, 0, p)
            if has_gaps:
                answered = answered - simd.load(counted, 1 + d, p)
            simd.store(totals, d, p, answered / simd.load(totals, d, p))
    for f in range(n_contrasts):
        for p in range(0, n_patterns, LANES):
            simd.store(joint, 0, p, simd.load(odds, f, p) * simd.load(totals, item_of[f], p))
        gradient[0, f] = -_fold(joint, 0, membership, 0, 0, n_features)
        for k in range(n_real):
            gradient[1 + k, f] = chosen[f, k] - membership[0, k]
    for p in range(n_patterns):
        people[p & (people.size - 1)] += counted[0, p]
    return log_likelihood + simd.total(by_lane), gradient, people
