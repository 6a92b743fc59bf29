"""The likelihood summed over all 2**K patterns, with no exp for each pattern of each row.

p(x, z) is a product of one factor for each feature, which depends on the row, and one for the
pattern, which doesn't. Patterns form a grid, of the later half of the features by the earlier half.
For rows with the same gaps the sums over that grid are matrix products, eight rows to a vector.
Other rows go one at a time, eight patterns to a vector.

Matrices with "(vectors, n)" hold, for each eight rows of a block, n vectors side by side.
"""

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.blocks import ABREAST, BLOCK, Blocks
from comorbid.inference.correlated.terms import ACROSS, LANE_BITS, Terms, aligned, fold, terms_of
from comorbid.numerics import simd
from comorbid.numerics.jit import jit, jit_inline, jit_template
from comorbid.numerics.simd import LANES

MOST_FEATURES = 12
_LARGEST_LOG_ODDS = 600.0
_SMALLEST_TOTAL = 1e-250


@jit_template
def sum_over_patterns(
    blocks: Blocks, contrasts: Floats, log_prior: Floats, membership: Floats
) -> tuple[float, Floats, Floats]:
    """Σ weights × log p(x), its gradient in `contrasts`, and each pattern's expected people.

    The intercept's linear term, which needs no sum over patterns, is left to the caller.
    `membership` (places, features), unless it is empty, gets each row's probabilities.
    """
    gradient, people = np.zeros(contrasts.shape), np.zeros(log_prior.size)
    for f in range(contrasts.shape[1]):
        reach = 0.0
        for k in range(len(contrasts)):
            reach += abs(contrasts[k, f])
        if not reach < _LARGEST_LOG_ODDS:
            return -np.inf, gradient, people
    levels = blocks.levels
    terms = terms_of(levels, contrasts, log_prior, blocks.gaps.size > 0)
    log_likelihood, counted, chosen = _sum_rows(blocks, terms, membership)

    n_patterns, n_items, totals, odds = counted.shape[1], levels[1], terms.totals, terms.odds
    for d in range(n_items):
        for p in range(0, n_patterns, LANES):
            answered = simd.load(counted, 0, p)
            if len(counted) > 1:
                answered = answered - simd.load(counted, 1 + d, p)
            simd.store(totals, d, p, answered / simd.load(totals, d, p))
    predicted = terms.effects
    for level in range(1, levels.size - 1):
        for d in range(levels[level + 1] - levels[level]):
            f = levels[level] - n_items + d
            for p in range(0, n_patterns, LANES):
                simd.store(odds, f, p, simd.load(odds, f, p) * simd.load(totals, d, p))
            gradient[0, f] = -fold(odds, f, predicted, f, terms.n_features)
            for k in range(1, len(contrasts)):
                gradient[k, f] = chosen[f, k - 1] - predicted[f, k - 1]
    for p in range(n_patterns):
        people[p & (people.size - 1)] += counted[0, p]
    return log_likelihood, gradient, people


@jit
def _sum_rows(blocks: Blocks, terms: Terms, membership: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, people by pattern in the rows of `terms.logs`, and holders' answers."""
    n_features, effects, _, _, logs, offsets, slopes, factors = terms
    _, weights, start, is_alike, answers, answer_start, gaps, gap_start, _ = blocks
    n_patterns, width, most = logs.shape[1], effects.shape[1], len(weights) * BLOCK
    counted, chosen = aligned(len(logs), n_patterns), aligned(len(effects), width)
    by_row, evidence = aligned(most, width), aligned(most // LANES, width * LANES)
    # (vectors, features): a feature's factors, of which the larger is 1, and its holders' share
    having, lacking = aligned(len(evidence), width * LANES), aligned(len(evidence), width * LANES)
    holders = aligned(len(evidence), width * LANES)
    sums = aligned(len(evidence), 2 * LANES)  # (vectors, 2): a row's total, and the log of its unit
    n_halves = (1 << n_features // 2) + (1 << (n_features + 1) // 2) + 1
    halves, by_half = aligned(len(sums), n_halves * LANES), aligned(len(sums), n_halves * LANES)
    grid, joint = aligned(len(weights), n_patterns), aligned(len(weights), n_patterns)
    log_likelihood, answer_end = simd.spread(0.0), answer_start[1:]
    for block in range(is_alike.size):
        begin, size = start[block], start[block + 1] - start[block]
        n_vectors = size // LANES
        shared = range(gap_start[begin], gap_start[begin + is_alike[block]])
        for k in range(0, width, LANES):
            base = simd.load(slopes, 0, k)
            for j in shared:
                base = base + simd.load(slopes, gaps[j], k)
            for r in range(0, size, ABREAST):
                a = b = c = d = base
                own = np.uint64((begin + r) // ABREAST)
                for i in range(np.uint64(answer_start[own]), np.uint64(answer_end[own])):
                    a = a + simd.load(effects, np.int64(answers[i, 0]), k)
                    b = b + simd.load(effects, np.int64(answers[i, 1]), k)
                    c = c + simd.load(effects, np.int64(answers[i, 2]), k)
                    d = d + simd.load(effects, np.int64(answers[i, 3]), k)
                simd.store(by_row, r, k, a)
                simd.store(by_row, r + 1, k, b)
                simd.store(by_row, r + 2, k, c)
                simd.store(by_row, r + 3, k, d)
            for r in range(0 if is_alike[block] else size):
                for j in range(gap_start[begin + r], gap_start[begin + r + 1]):
                    simd.accumulate(by_row, r, k, simd.load(slopes, gaps[j], k))
            for v in range(n_vectors):
                simd.transpose(
                    by_row, v * LANES * width + k, width, evidence, (v * width + k) * LANES, LANES
                )
        for v in range(n_vectors):
            unit = simd.spread(0.0)
            for k in range(0, n_features * LANES, LANES):
                value = simd.load(evidence, v, k)
                excess, against = simd.maximum(value, 0.0), simd.is_less(value, 0.0)
                smaller = simd.exp(value - 2.0 * excess)
                simd.store(having, v, k, simd.maximum(smaller, 1.0 - against))
                simd.store(lacking, v, k, simd.maximum(smaller, against))
                unit = unit + excess
            simd.store(sums, v, 0, simd.spread(0.0))
            log_likelihood = log_likelihood + unit * simd.load(weights, 0, begin + v * LANES)

        if is_alike[block]:
            offset = _with_gaps(grid, factors, offsets, gaps, shared.start, shared.stop)
            _sum_grid(grid, having, lacking, n_features, n_vectors, halves, by_half, holders, sums)
            for v in range(n_vectors):
                simd.store(sums, v, LANES, simd.spread(offset))
            _count_grid(grid, halves, n_features, n_vectors, sums, weights, begin, joint)
            for j in range(shared.start - 1, shared.stop):
                row = 0 if j < shared.start else gaps[j]
                for p in range(0, n_patterns, LANES):
                    simd.accumulate(counted, row, p, simd.load(joint, 0, p))
        for v in range(n_vectors):
            if simd.largest(-simd.load(sums, v, 0)) <= -_SMALLEST_TOTAL:
                continue
            for lane in range(LANES):
                if sums[v, lane] >= _SMALLEST_TOTAL:
                    continue
                r = v * LANES + lane
                first, last = gap_start[begin + r], gap_start[begin + r + 1]
                offset = _with_gaps(grid, factors, offsets, gaps, first, last)
                total = _one_row(joint, grid, having, lacking, v, lane, n_features)
                if total < _SMALLEST_TOTAL:
                    offset, total = _in_logs(joint[0], by_row[r], gaps[first:last], terms)
                scale = weights[0, begin + r] / total
                for j in range(first - 1, last):
                    row = 0 if j < first else gaps[j]
                    for p in range(0, n_patterns, LANES):
                        simd.accumulate(counted, row, p, simd.load(joint, 0, p) * scale)
                # A literal 0 would compile `fold` a second time.
                fold(joint, block - block, by_row, r, n_features)
                for k in range(n_features):
                    holders[v, k * LANES + lane] = by_row[r, k]
                sums[v, lane], sums[v, LANES + lane] = total, offset

        for v in range(n_vectors):
            totals, weight = simd.load(sums, v, 0), simd.load(weights, 0, begin + v * LANES)
            own_fit = simd.log(totals) + simd.load(sums, v, LANES)
            log_likelihood, scales = log_likelihood + weight * own_fit, weight / totals
            for r in range(LANES if len(membership) else 0):
                for k in range(membership.shape[1]):
                    membership[begin + v * LANES + r, k] = holders[v, k * LANES + r] / sums[v, r]
            for k in range(0, n_features * LANES, LANES):
                simd.store(holders, v, k, simd.load(holders, v, k) * scales)
        for k in range(0, width, LANES):
            for v in range(n_vectors):
                simd.transpose(
                    holders, (v * width + k) * LANES, LANES, by_row, v * LANES * width + k, width
                )
            for r in range(0, size, ABREAST):
                a, b = simd.load(by_row, r, k), simd.load(by_row, r + 1, k)
                c, d = simd.load(by_row, r + 2, k), simd.load(by_row, r + 3, k)
                own = np.uint64((begin + r) // ABREAST)
                for i in range(np.uint64(answer_start[own]), np.uint64(answer_end[own])):
                    given = answers[i, 0], answers[i, 1], answers[i, 2], answers[i, 3]
                    simd.accumulate(chosen, np.int64(given[0]), k, a)
                    simd.accumulate(chosen, np.int64(given[1]), k, b)
                    simd.accumulate(chosen, np.int64(given[2]), k, c)
                    simd.accumulate(chosen, np.int64(given[3]), k, d)
    return simd.total(log_likelihood), counted, chosen


@jit_inline
def _with_gaps(
    grid: Floats, factors: Floats, offsets: Floats, gaps: Ints, first: int, last: int
) -> float:
    """The patterns' factors for a row with gaps[first:last], into `grid`. Returns their offset."""
    for p in range(0, grid.shape[1], LANES):
        product = simd.load(factors, 0, p)
        for j in range(np.uint64(first), np.uint64(last)):
            product = product * simd.load(factors, gaps[j], p)
        simd.store(grid, 0, p, product)
    offset = offsets[0]
    for j in range(np.uint64(first), np.uint64(last)):
        offset += offsets[np.uint64(gaps[j])]
    return offset


@jit_inline
def _sum_grid(
    grid: Floats,
    having: Floats,
    lacking: Floats,
    n_features: int,
    n_vectors: int,
    halves: Floats,
    by_half: Floats,
    holders: Floats,
    sums: Floats,
) -> None:
    """Each row's sum of p(x, z) into `sums`, and that over each feature's patterns into `holders`.

    `halves` (vectors, n) is left with the products of the earlier features' factors for each of
    their patterns, then those of the later ones. `by_half` is for work.
    """
    cut = n_features // 2
    for first, last, at in ((0, cut, 0), (cut, n_features, LANES << cut)):
        for v in range(n_vectors):
            simd.store(halves, v, at, simd.spread(1.0))
            for k in range(first, last):
                with_it, without = simd.load(having, v, k * LANES), simd.load(lacking, v, k * LANES)
                span = LANES << (k - first)
                for p in range(at, at + span, LANES):
                    product = simd.load(halves, v, p)
                    simd.store(halves, v, p + span, product * with_it)
                    simd.store(halves, v, p, product * without)
    for first, last, at in ((0, cut, 0), (cut, n_features, LANES << cut)):
        # Steps through the grid, along this half's patterns and along the other's.
        own, other = (1 << cut, 1) if first else (1, 1 << cut)
        other_at, n_others = (LANES << cut) - at, grid.shape[1] >> (last - first)
        for v in range(n_vectors):
            for i in range(0, 1 << (last - first), 4):
                a = b = c = d = simd.spread(0.0)
                for j in range(n_others):
                    value, p = simd.load(halves, v, other_at + j * LANES), i * own + j * other
                    a = a + value * grid[0, np.uint64(p)]
                    b = b + value * grid[0, np.uint64(p + own)]
                    c = c + value * grid[0, np.uint64(p + 2 * own)]
                    d = d + value * grid[0, np.uint64(p + 3 * own)]
                p = at + i * LANES
                simd.store(by_half, v, p, a * simd.load(halves, v, p))
                simd.store(by_half, v, p + LANES, b * simd.load(halves, v, p + LANES))
                simd.store(by_half, v, p + 2 * LANES, c * simd.load(halves, v, p + 2 * LANES))
                simd.store(by_half, v, p + 3 * LANES, d * simd.load(halves, v, p + 3 * LANES))
        for v in range(n_vectors):
            for k in range(last - 1, first - 1, -1):
                span, with_it = LANES << (k - first), simd.spread(0.0)
                for p in range(at, at + span, LANES):
                    upper = simd.load(by_half, v, p + span)
                    simd.accumulate(by_half, v, p, upper)
                    with_it = with_it + upper
                simd.store(holders, v, k * LANES, with_it)
            simd.store(sums, v, 0, simd.load(by_half, v, at))


@jit_inline
def _count_grid(
    grid: Floats,
    halves: Floats,
    n_features: int,
    n_vectors: int,
    sums: Floats,
    weights: Floats,
    begin: int,
    people: Floats,
) -> None:
    """The block's expected `people` with each pattern. Rows that underflowed are left out."""
    n_early = 1 << n_features // 2
    for v in range(n_vectors):
        totals = simd.load(sums, v, 0)
        counts = simd.load(weights, 0, begin + v * LANES) * (
            1.0 - simd.is_less(totals, _SMALLEST_TOTAL)
        )
        scales = counts / simd.maximum(totals, _SMALLEST_TOTAL)
        for p in range(0, n_early * LANES, LANES):
            simd.store(halves, v, p, simd.load(halves, v, p) * scales)
    for late in range(grid.shape[1] // n_early):
        for early in range(0, n_early, 4):
            a = b = c = d = simd.spread(0.0)
            for v in range(n_vectors):
                value, p = simd.load(halves, v, (n_early + late) * LANES), early * LANES
                a = a + value * simd.load(halves, v, p)
                b = b + value * simd.load(halves, v, p + LANES)
                c = c + value * simd.load(halves, v, p + 2 * LANES)
                d = d + value * simd.load(halves, v, p + 3 * LANES)
            at = np.uint64(late * n_early + early)
            for i, total in enumerate(simd.totals(a, b, c, d)):
                people[0, at + np.uint64(i)] = total
    for p in range(0, grid.shape[1], LANES):
        simd.store(people, 0, p, simd.load(people, 0, p) * simd.load(grid, 0, p))


@jit_inline
def _one_row(
    joint: Floats, grid: Floats, having: Floats, lacking: Floats, v: int, lane: int, n_features: int
) -> float:
    """p(x, z) for each pattern into `joint`. Returns the sum."""
    product = simd.spread(1.0)
    for k in range(ACROSS):
        place = np.uint64(k * LANES + lane)
        product = product * (
            simd.load(LANE_BITS, k, 0) * having[v, place]
            + simd.load(LANE_BITS, ACROSS + k, 0) * lacking[v, place]
        )
    simd.store(joint, 0, 0, product)
    for k in range(ACROSS, n_features):
        place = np.uint64(k * LANES + lane)
        with_it, without = having[v, place], lacking[v, place]
        for p in range(0, 1 << k, LANES):
            product = simd.load(joint, 0, p)
            simd.store(joint, 0, (1 << k) + p, product * with_it)
            simd.store(joint, 0, p, product * without)
    total = simd.spread(0.0)
    for p in range(0, joint.shape[1], LANES):
        product = simd.load(joint, 0, p) * simd.load(grid, 0, p)
        simd.store(joint, 0, p, product)
        total = total + product
    return simd.total(total)


@jit
def _in_logs(joint: Floats, evidence: Floats, gaps: Ints, terms: Terms) -> tuple[float, float]:
    """One row again, where its products underflowed. Returns the scale of `joint`, and its sum."""
    offset, total = -np.inf, 0.0
    for p in range(joint.size):
        value = 0.0
        for j in range(-1, gaps.size):
            term = 0 if j < 0 else gaps[j]
            value += terms.logs[term, p]
            for k in range(terms.n_features):
                value -= ((p >> k) & 1) * terms.slopes[term, k]
        for k in range(terms.n_features):
            value += ((p >> k) & 1) * evidence[k] - max(evidence[k], 0.0)
        joint[p], offset = value, max(offset, value)
    for p in range(joint.size):
        joint[p] = np.exp(joint[p] - offset)
        total += joint[p]
    return offset, total
