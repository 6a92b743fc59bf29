"""Kernels for people whose features are known, or are being drawn.

Given the features, every item and every regression between features is a logit model of its own,
a *unit*. The kernels take all units alike.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.model.layout import SparseRows
from comorbid.numerics import simd
from comorbid.numerics.bits import find_slot, lowest_bit
from comorbid.numerics.jit import jit, jit_callee, jit_inline
from comorbid.numerics.simd import LANES, padded

_SAFE_PRODUCT = 24  # factors multiplied before a log is taken; many more could overflow
_MOST_REMEMBERED = 1 << 16  # patterns
_LARGEST, _SMALLEST = 1e300, 1e-300  # keep odds and products finite and positive
_BYTE = (1 << LANES) - 1
_BITS = 1.0 * (np.arange(_BYTE + 1)[:, None] >> np.arange(LANES) & 1)  # of each byte


class Units(NamedTuple):
    """The items, then the features, in groups of eight with a lane each.

    A group has one vector of columns for each contrast of its item with the most levels.
    """

    start: Ints  # (groups + 1,) columns
    exists: Floats  # (1, columns) 1 where a unit has that contrast
    column: Ints  # of each contrast, then of each feature
    n_deep: int  # The groups from here on have one contrast a unit, and take quicker loops.


class PatternCounts(NamedTuple):
    """People with one pattern and no gaps, or one person with gaps. Sorted masks are quickest."""

    masks: Ints
    weights: Floats
    rows: Ints  # whose gaps they have


@jit_callee
def _ratios(units: Units, logits: Floats) -> Floats:
    """The intercepts' odds, then each feature's odds ratios. Zero where no contrast is."""
    ratios = np.empty(logits.shape)
    for k in range(len(logits)):
        for c in range(0, logits.shape[1], LANES):
            value = simd.exp(simd.load(logits, k, c)) * simd.load(units.exists, 0, c)
            simd.store(ratios, k, c, value)
    return ratios


@jit_inline
def _multiply(odds: Floats, before: int, after: int, ratios: Floats, row: int) -> None:
    for c in range(0, odds.shape[1], LANES):
        product = simd.load(odds, before, c) * simd.load(ratios, row, c)
        simd.store(odds, after, c, simd.minimum(product, _LARGEST))


@jit_inline
def _rates(units: Units, odds: Floats, row: int, rates: Floats, totals: Floats) -> None:
    """One pattern's probability of each contrast, and each unit's total of the odds."""
    start, n_deep = units.start, units.n_deep
    for v in range(n_deep):
        first, last, total = start[np.uint64(v)], start[np.uint64(v + 1)], simd.spread(1.0)
        for c in range(first, last, LANES):
            total = total + simd.load(odds, row, c)
        simd.store(totals, 0, v * LANES, total)
        inverse = 1.0 / total
        for c in range(first, last, LANES):
            simd.store(rates, 0, c, simd.load(odds, row, c) * inverse)
    shift = n_deep * LANES - start[n_deep]
    for c in range(start[n_deep], odds.shape[1], LANES):
        own = simd.load(odds, row, c)
        simd.store(totals, 0, c + shift, 1.0 + own)
        simd.store(rates, 0, c, own / (1.0 + own))


@jit_inline
def _leave_out(table: SparseRows, start: Ints, row: int, rates: Floats, totals: Floats) -> None:
    for i in range(table.missing_start[row], table.missing_start[row + 1]):
        d = np.int64(table.missing[i])
        totals[0, d] = 1.0
        for c in range(start[d // LANES] + d % LANES, start[d // LANES + 1], LANES):
            rates[0, c] = 0.0


@jit
def predict(
    table: SparseRows, units: Units, counted: PatternCounts, logits: Floats, with_values: bool
) -> tuple[Floats, Floats]:
    """Each unit's sum of log normalisers, and the expected counts that go with `count`.

    A stack holds the last pattern's features, the highest first, each with the odds so far and the
    counts that are still to be added to it. Patterns that begin alike share that work.
    """
    ratios, n_features, width = _ratios(units, logits), len(logits) - 1, logits.shape[1]
    odds, pending = ratios.copy(), np.zeros(logits.shape)
    stack, depth, last = np.full(1 + n_features, n_features), 0, 0
    rates, predicted = np.zeros((1, width)), np.zeros(logits.shape)
    totals = np.ones((1, (units.start.size - 1) * LANES))
    normalisers = np.zeros(totals.shape)
    for e in range(counted.masks.size + 1):
        mask = counted.masks[e] if e < counted.masks.size else 0
        while depth and (mask ^ last) >> stack[depth]:
            for c in range(0, width, LANES):
                own = simd.load(pending, depth, c)
                simd.accumulate(predicted, 1 + stack[depth], c, own)
                simd.accumulate(pending, depth - 1, c, own)
                simd.store(pending, depth, c, simd.spread(0.0))
            depth -= 1
        if e == counted.masks.size:
            break
        for k in range(stack[depth] - 1, -1, -1):
            if (mask >> k) & 1:
                _multiply(odds, depth, depth + 1, ratios, 1 + k)
                depth += 1
                stack[depth] = k
        weight, last = counted.weights[e], mask
        _rates(units, odds, depth, rates, totals)
        _leave_out(table, units.start, counted.rows[e], rates, totals)
        simd.add_row(pending, depth, rates, 0, weight)
        for d in range(0, totals.size if with_values else 0, LANES):
            simd.accumulate(normalisers, 0, d, simd.log(simd.load(totals, 0, d)) * weight)
    simd.add_row(predicted, 0, pending, 0, 1.0)
    return normalisers[0], predicted


@jit
def count(
    table: SparseRows, rows: Ints, masks: Ints, weights: Floats, n_contrasts: int, n_features: int
) -> Floats:
    """(contrasts, padded 1 + features): the answers of all, then of each feature's holders."""
    chosen = np.zeros((n_contrasts, padded(1 + n_features)))
    for person in range(masks.size):
        row, held = rows[person], 2 * masks[person] + 1
        for i in range(table.answer_start[row], table.answer_start[row + 1]):
            answer = table.answers[np.uint64(i)]
            for k in range(0, chosen.shape[1], LANES):
                bits = simd.load(_BITS, np.uint64((held >> k) & _BYTE), 0)
                simd.accumulate(chosen, answer, k, bits * weights[person])
    return chosen


@jit_inline
def _log_of(product: simd.Vector) -> float:
    return simd.total(simd.log(simd.minimum(simd.maximum(product, _SMALLEST), _LARGEST)))


@jit_inline
def _flip_cost(units: Units, rates: Floats, changes: Floats, change: int) -> float:
    start, cost, product, width = units.start, 0.0, simd.spread(1.0), rates.shape[1]
    for v in range(units.n_deep):
        factor = simd.spread(1.0)
        for c in range(start[np.uint64(v)], start[np.uint64(v + 1)], LANES):
            factor = factor + simd.load(rates, 0, c) * simd.load(changes, change, c)
        product = product * factor
        if v % _SAFE_PRODUCT == _SAFE_PRODUCT - 1:
            cost, product = cost + _log_of(product), simd.spread(1.0)
    other, c = simd.spread(1.0), start[units.n_deep]  # Two products don't wait for each other.
    while c < width:
        end = min(c + _SAFE_PRODUCT * LANES, width)
        while c < end:
            term = simd.load(rates, 0, c) * simd.load(changes, change, c)
            product, other, c = other, product * (1.0 + term), c + LANES
        if c < width:
            cost += _log_of(product * other)
            product = other = simd.spread(1.0)
    return cost + _log_of(product * other)


@jit
def redraw(
    table: SparseRows, units: Units, rows: Ints, masks: Ints, logits: Floats, uniforms: Floats
) -> Ints:
    """Offer to flip each feature of each person in turn, by Metropolis's rule.

    `uniforms` is (people, groups of eight features). Each decision takes a share of one's range
    and leaves the rest to the next, since drawing a number for each would take most of the time.
    """
    n_features, width = len(logits) - 1, logits.shape[1]
    n_contrasts, ratios = units.column.size - n_features, _ratios(units, logits)
    # A flip multiplies a unit's total odds by 1 + Σ rates × changes. Rows: gains, then losses.
    changes = np.empty((2 * n_features, width))
    # The linear terms of each feature's log odds: from the answers, and from the other features.
    effects = np.zeros((n_contrasts, padded(n_features)))
    between = np.zeros((n_features, 1 + n_features))
    for k in range(n_features):
        for c in range(0, width, LANES):
            inverse = simd.exp(0.0 - simd.load(logits, 1 + k, c))
            simd.store(changes, k, c, simd.load(ratios, 1 + k, c) - 1.0)
            simd.store(changes, n_features + k, c, inverse - 1.0)
        for f in range(n_contrasts):
            effects[f, k] = logits[1 + k, units.column[f]]
        for other in range(1 + n_features):
            between[k, other] += logits[other, units.column[n_contrasts + k]]
            if other:
                between[other - 1, 1 + k] += logits[other, units.column[n_contrasts + k]]

    drawn, chances = np.empty(masks.size, np.int64), np.zeros((1, LANES))
    odds, rates = np.zeros((1, width)), np.zeros((1, width))
    totals = np.zeros((1, (units.start.size - 1) * LANES))
    # People with one pattern and no gaps share what a flip costs, apart from their answers. It is
    # worked out when first needed. The last row serves those who have gaps, or find no room.
    room = min(1 << n_features, _MOST_REMEMBERED)
    slots, known = np.full(2 * room, -1, np.int64), np.empty(room, np.int64)
    costs, is_filled = np.empty((room + 1, effects.shape[1])), np.empty(room + 1, np.int64)
    n_known = place = 0
    for person in range(masks.size):
        row, mask, is_new, is_stale = rows[person], masks[person], True, True
        has_gaps = table.missing_start[row] < table.missing_start[row + 1]
        for first in range(0, n_features, LANES):
            evidence, k, end = simd.spread(0.0), first, min(first + LANES, n_features)
            for i in range(table.answer_start[row], table.answer_start[row + 1]):
                evidence = evidence + simd.load(effects, table.answers[np.uint64(i)], first)
            evidence = evidence * (1.0 - 2.0 * simd.load(_BITS, (mask >> first) & _BYTE, 0))
            uniform, left = uniforms[person, first // LANES], 1.0
            while k < end:
                if is_new:
                    slot, is_new = find_slot(slots, known, mask), False
                    place = slots[slot]
                    if has_gaps or place < 0:
                        place = room if has_gaps else n_known
                        is_filled[place] = 0
                        for j in range(0, costs.shape[1], LANES):
                            simd.store(costs, place, j, simd.spread(0.0))
                        if place < room:
                            slots[slot], known[place], n_known = place, mask, n_known + 1
                needed = ((1 << end) - (1 << k)) & ~is_filled[place]
                if needed and is_stale:
                    for c in range(0, width, LANES):
                        simd.store(odds, 0, c, simd.load(ratios, 0, c))
                    rest, is_stale = mask, False
                    while rest:
                        _multiply(odds, 0, 0, ratios, 1 + lowest_bit(rest))
                        rest &= rest - 1
                    _rates(units, odds, 0, rates, totals)
                    _leave_out(table, units.start, row, rates, totals)
                while needed:
                    j, linear, rest = lowest_bit(needed), 0.0, 2 * mask + 1
                    while rest:
                        linear, rest = linear + between[j, lowest_bit(rest)], rest & (rest - 1)
                    held = (mask >> j) & 1
                    cost = _flip_cost(units, rates, changes, j + held * n_features)
                    costs[place, j] = cost - (1 - 2 * held) * linear
                    is_filled[place] |= 1 << j
                    needed &= needed - 1
                log_chances = simd.minimum(evidence - simd.load(costs, place, first), 0.0)
                simd.store(chances, 0, 0, simd.exp(log_chances))
                while k < end:
                    share, k = left * chances[0, np.uint64(k - first)], k + 1
                    if uniform < share:
                        mask, left, is_new, is_stale = mask ^ (1 << (k - 1)), share, True, True
                        break
                    uniform, left = uniform - share, left - share
        drawn[person] = mask
    return drawn
