"""Sums of p(x, z) over the patterns, for the rows of one block.

Patterns form a grid, of the later half of the features by the earlier half. For rows with the same
gaps the sums over that grid are matrix products, eight rows to a vector. Other rows go one at a
time, eight patterns to a vector. Both ways fill `totals` and `holders`, add to `log_scale`, and
add the expected people to `counted`: row 0 for everybody, row 1 + d for those who left out item d.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.blocks import BLOCK, Blocks
from comorbid.inference.correlated.terms import ACROSS, LANE_BITS, Terms, fold
from comorbid.numerics import simd
from comorbid.numerics.jit import jit_callee, jit_inline, jit_template
from comorbid.numerics.memory import aligned
from comorbid.numerics.simd import LANES

_SMALLEST_TOTAL = 1e-250  # Below this, terms that matter may have underflowed.


class Workspace(NamedTuple):
    """Arrays that serve one block after another."""

    by_row: Floats  # (rows, padded features) the evidence, and later the expected holders
    having: Floats  # (padded features, rows) the factor for having a feature
    lacking: Floats  # (features, rows)
    log_scale: Floats  # (1, rows) the log of what was divided out of p(x, z) to keep it in range
    totals: Floats  # (1, rows) p(x, z) summed over all patterns
    holders: Floats  # (padded features, rows) and over those with each feature
    grid: Floats  # (1, patterns) the patterns' own factors
    joint: Floats  # (1, patterns)
    # For each eight rows, a vector for each pattern of the earlier features, then of the later.
    halves: Floats  # the product of those features' factors
    by_half: Floats  # p(x, z) summed over the other features


@jit_callee
def workspace(terms: Terms) -> Workspace:
    n_features, width = terms.n_features, terms.effects.shape[1]
    # The one spare vector keeps rows from falling on the same lines of the processor's cache.
    n_halves = (1 << n_features // 2) + (1 << (n_features + 1) // 2) + 1
    return Workspace(
        by_row=aligned(BLOCK, width),
        having=aligned(width, BLOCK),
        lacking=aligned(n_features, BLOCK),
        log_scale=aligned(1, BLOCK),
        totals=aligned(1, BLOCK),
        holders=aligned(width, BLOCK),
        grid=aligned(1, 1 << n_features),
        joint=aligned(1, 1 << n_features),
        halves=aligned(BLOCK // LANES, n_halves * LANES),
        by_half=aligned(BLOCK // LANES, n_halves * LANES),
    )


@jit_inline
def sum_alike_rows(
    blocks: Blocks, terms: Terms, work: Workspace, begin: int, size: int, counted: Floats
) -> None:
    """Rows with the same gaps. Those that underflow add nothing here."""
    first, last = blocks.gap_start[begin], blocks.gap_start[begin + 1]
    offset = _pattern_factors(terms.factors, terms.offsets, blocks.gaps, first, last, work.grid)
    _multiply_halves(work, terms.n_features, size)
    _sum_grid(work, terms.n_features, size)
    _weigh_rows(blocks.weights, work, terms.n_features, begin, size, offset)
    _count_grid(work, terms.n_features, size)
    _count(work.joint, 1.0, blocks.gaps, first, last, counted)


@jit_inline
def sum_other_rows(
    blocks: Blocks, terms: Terms, work: Workspace, begin: int, size: int, counted: Floats
) -> None:
    """Each row whose total is still zero, or underflowed."""
    for first in range(0, size, LANES):
        if simd.total(simd.is_less(simd.load(work.totals, 0, first), _SMALLEST_TOTAL)):
            for r in range(first, first + LANES):
                if work.totals[0, r] < _SMALLEST_TOTAL:
                    _sum_one_row(blocks, terms, work, begin, r, counted)


@jit_template
def _sum_one_row(
    blocks: Blocks, terms: Terms, work: Workspace, begin: int, r: int, counted: Floats
) -> None:
    first, last = blocks.gap_start[begin + r], blocks.gap_start[begin + r + 1]
    offset = _pattern_factors(terms.factors, terms.offsets, blocks.gaps, first, last, work.grid)
    total = _multiply_row(work.having, work.lacking, r, work.grid, work.joint)
    if total < _SMALLEST_TOTAL:
        offset, total = _in_logs(terms, work.by_row[r], blocks.gaps[first:last], work.joint[0])
    _count(work.joint, blocks.weights[0, begin + r] / total, blocks.gaps, first, last, counted)
    fold(work.joint, 0, work.by_row, r, terms.n_features)
    for k in range(terms.n_features):
        work.holders[k, r] = work.by_row[r, k]
    work.totals[0, r] = total
    work.log_scale[0, r] += offset


@jit_template
def _pattern_factors(
    factors: Floats, offsets: Floats, gaps: Ints, first: int, last: int, grid: Floats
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


@jit_template
def _count(joint: Floats, scale: float, gaps: Ints, first: int, last: int, counted: Floats) -> None:
    for j in range(first - 1, last):
        row = 0 if j < first else gaps[j]
        for p in range(0, joint.shape[1], LANES):
            simd.accumulate(counted, row, p, simd.load(joint, 0, p) * scale)


@jit_template
def _multiply_halves(work: Workspace, n_features: int, size: int) -> None:
    having, lacking, halves, cut = work.having, work.lacking, work.halves, n_features // 2
    for first, last, at in ((0, cut, 0), (cut, n_features, LANES << cut)):
        for v in range(size // LANES):
            simd.store(halves, v, at, simd.spread(1.0))
            for k in range(first, last):
                with_it, without = simd.load(having, k, v * LANES), simd.load(lacking, k, v * LANES)
                span = LANES << (k - first)
                for p in range(at, at + span, LANES):
                    product = simd.load(halves, v, p)
                    simd.store(halves, v, p + span, product * with_it)
                    simd.store(halves, v, p, product * without)


@jit_template
def _sum_grid(work: Workspace, n_features: int, size: int) -> None:
    """For each half: sum out the other half by a matrix product, then its own features in turn."""
    grid, halves, by_half, holders = work.grid, work.halves, work.by_half, work.holders
    cut = n_features // 2
    for first, last, at in ((0, cut, 0), (cut, n_features, LANES << cut)):
        # Strides through the grid, along this half's patterns and along the other's.
        own, other = (1 << cut, 1) if first else (1, 1 << cut)
        other_at, n_others = (LANES << cut) - at, grid.shape[1] >> (last - first)
        for v in range(size // LANES):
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
        for v in range(size // LANES):
            for k in range(last - 1, first - 1, -1):
                span, with_it = LANES << (k - first), simd.spread(0.0)
                for p in range(at, at + span, LANES):
                    upper = simd.load(by_half, v, p + span)
                    simd.accumulate(by_half, v, p, upper)
                    with_it = with_it + upper
                simd.store(holders, k, v * LANES, with_it)
            simd.store(work.totals, 0, v * LANES, simd.load(by_half, v, at))


@jit_template
def _weigh_rows(
    weights: Floats, work: Workspace, n_features: int, begin: int, size: int, offset: float
) -> None:
    """Scale the earlier halves, so that a row's p(x, z) sums to its weight."""
    halves, totals, log_scale = work.halves, work.totals, work.log_scale
    for r in range(0, size, LANES):
        total = simd.load(totals, 0, r)
        is_sound = 1.0 - simd.is_less(total, _SMALLEST_TOTAL)
        scale = is_sound * simd.load(weights, 0, begin + r) / simd.maximum(total, _SMALLEST_TOTAL)
        simd.accumulate(log_scale, 0, r, is_sound * offset)
        for p in range(0, LANES << n_features // 2, LANES):
            simd.store(halves, r // LANES, p, simd.load(halves, r // LANES, p) * scale)


@jit_template
def _count_grid(work: Workspace, n_features: int, size: int) -> None:
    """The block's expected people with each pattern, into `work.joint`."""
    grid, halves, people, n_early = work.grid, work.halves, work.joint, 1 << n_features // 2
    for late in range(grid.shape[1] // n_early):
        for early in range(0, n_early, 4):
            a = b = c = d = simd.spread(0.0)
            for v in range(size // LANES):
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


@jit_template
def _multiply_row(having: Floats, lacking: Floats, r: int, grid: Floats, joint: Floats) -> float:
    """One row's p(x, z) for each pattern, into `joint`. Returns the sum."""
    product, row = simd.spread(1.0), np.uint64(r)
    for k in range(ACROSS):
        product = product * (
            simd.load(LANE_BITS, k, 0) * having[k, row]
            + simd.load(LANE_BITS, ACROSS + k, 0) * lacking[k, row]
        )
    simd.store(joint, 0, 0, product)
    for k in range(ACROSS, len(lacking)):
        with_it, without = having[k, row], lacking[k, row]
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


@jit_callee
def _in_logs(terms: Terms, evidence: Floats, gaps: Ints, joint: Floats) -> tuple[float, float]:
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
