"""Redrawing people's features, by an offer to flip each one in turn."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.units import (
    BITS,
    BYTE,
    LARGEST,
    Units,
    fill_rates,
    leave_out,
    multiply_odds,
    odds_ratios,
)
from comorbid.model.layout import SparseRows
from comorbid.numerics import simd
from comorbid.numerics.bits import find_slot, lowest_bit
from comorbid.numerics.jit import jit, jit_callee, jit_inline
from comorbid.numerics.simd import LANES, Index, padded

_SAFE_PRODUCT = 24  # factors multiplied before a log is taken; many more could overflow
_SMALLEST = 1e-300
_MOST_SHARED = 1 << 16  # patterns
_BLOCK = 128  # people, who take each feature together so that no decision is a branch


class _Model(NamedTuple):
    ratios: Floats  # as `odds_ratios` gives them
    # A flip multiplies a unit's total odds by 1 + Σ rates × changes. Rows: gains, then losses.
    changes: Floats
    # The linear terms of each feature's log odds: from the answers, and from the other features.
    effects: Floats  # (contrasts, padded features)
    between: Floats  # (features, 1 + features)


class _Costs(NamedTuple):
    """What each flip costs a pattern, apart from the answers. It is worked out when first needed.

    People with one pattern and no gaps share a place. The last places are for single people of a
    block, who have gaps or found no room.
    """

    values: Floats  # (features, places), NaN until known
    slots: Ints  # a hash table of the shared places
    masks: Ints  # (shared places,)
    n_taken: Ints  # (1,)
    odds: Floats  # These three are scratch.
    rates: Floats
    totals: Floats


@jit
def redraw(
    table: SparseRows, units: Units, rows: Ints, masks: Ints, logits: Floats, uniforms: Floats
) -> Ints:
    """By Metropolis's rule.

    `uniforms` is (people, groups of eight features). Each decision takes a share of one's range
    and leaves the rest to the next, since drawing a number for each would take most of the time.
    """
    model, n_features, width = _model(units, logits), len(logits) - 1, logits.shape[1]
    room, drawn = min(1 << n_features, _MOST_SHARED), masks.copy()
    costs = _Costs(
        np.empty((n_features, room + _BLOCK)),
        np.full(4 * room, -1, np.int64),
        np.empty(room, np.int64),
        np.zeros(1, np.int64),
        np.zeros((1, width)),
        np.zeros((1, width)),
        np.zeros((1, (units.start.size - 1) * LANES)),
    )
    by_person, evidence = np.zeros((_BLOCK, LANES)), np.zeros((LANES, _BLOCK))
    lots, prices = np.zeros((2, _BLOCK)), np.zeros((1, _BLOCK))  # Lots: a number, and its range.
    place, flipped = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK + 1, np.uint64)
    for begin in range(0, masks.size, _BLOCK):
        row, mask = rows[begin : begin + _BLOCK], drawn[begin : begin + _BLOCK]
        people = range(np.uint64(row.size))
        for i in people:
            place[i] = _place(costs, table, row[i], mask[i], i)
        for k in range(n_features):
            if k % LANES == 0:
                _add_evidence(table, model.effects, row, mask, k, by_person, evidence)
                for i in people:
                    lots[0, i], lots[1, i] = uniforms[np.uint64(begin) + i, k // LANES], 1.0
            known, total = costs.values[k], 0.0
            for i in people:
                prices[0, i] = known[place[i]]
                total += prices[0, i]
            if np.isnan(total):
                for i in people:
                    if np.isnan(known[place[i]]):
                        _fill(costs, model, table, units, row[i], mask[i], int(place[i]), k)
                    prices[0, i] = known[place[i]]
            _decide(evidence, k % LANES, prices, lots, row.size)
            n_flipped = np.uint64(0)
            for i in people:
                flipped[n_flipped] = i
                n_flipped += np.uint64(prices[0, i] > 0)
            for n in range(n_flipped):
                i = flipped[n]
                mask[i] ^= 1 << k
                place[i] = _place(costs, table, row[i], mask[i], i)
    return drawn


@jit_callee
def _model(units: Units, logits: Floats) -> _Model:
    n_features, width = len(logits) - 1, logits.shape[1]
    n_contrasts, ratios = units.column.size - n_features, odds_ratios(units, logits)
    changes, effects = (
        np.empty((2 * n_features, width)),
        np.zeros((n_contrasts, padded(n_features))),
    )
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
    return _Model(ratios, changes, effects, between)


@jit_inline
def _add_evidence(
    table: SparseRows,
    effects: Floats,
    rows: Ints,
    masks: Ints,
    first: int,
    by_person: Floats,
    evidence: Floats,
) -> None:
    """Into `evidence` (8, people): what the answers say for flipping `first` and the next seven."""
    start = table.answer_start
    for i in range(np.uint64(rows.size)):
        total, row = simd.spread(0.0), np.uint64(rows[i])
        for j in range(np.uint64(start[row]), np.uint64(start[row + np.uint64(1)])):
            total = total + simd.load(effects, table.answers[j], first)
        held = simd.load(BITS, (masks[i] >> first) & BYTE, 0)
        simd.store(by_person, i, 0, total * (1.0 - 2.0 * held))
    for corner in range(0, rows.size, LANES):
        simd.transpose(by_person, corner, 0, evidence)


@jit_inline
def _decide(evidence: Floats, lane: int, prices: Floats, lots: Floats, size: int) -> None:
    """Each of `prices` becomes 1 where the flip is made, and 0 elsewhere."""
    for i in range(0, size, LANES):
        number, left = simd.load(lots, 0, i), simd.load(lots, 1, i)
        gain = simd.load(evidence, lane, i) - simd.load(prices, 0, i)
        share = left * simd.exp(simd.minimum(gain, 0.0))
        flips = simd.is_less(number, share)
        stays = 1.0 - flips
        simd.store(lots, 0, i, number - stays * share)
        simd.store(lots, 1, i, flips * share + stays * (left - share))
        simd.store(prices, 0, i, flips)


@jit_inline
def _place(costs: _Costs, table: SparseRows, row: int, mask: int, person: Index) -> int:
    place = costs.masks.size + int(person)
    if table.missing_start[row] == table.missing_start[row + 1]:
        slot = find_slot(costs.slots, costs.masks, mask)
        if costs.slots[slot] >= 0:
            return costs.slots[slot]
        if costs.n_taken[0] < costs.masks.size:
            place = costs.slots[slot] = costs.n_taken[0]
            costs.masks[place], costs.n_taken[0] = mask, place + 1
    for k in range(len(costs.values)):
        costs.values[k, place] = np.nan
    return place


@jit_inline
def _fill(
    costs: _Costs,
    model: _Model,
    table: SparseRows,
    units: Units,
    row: int,
    mask: int,
    place: int,
    first: int,
) -> None:
    """The unknown costs of flipping feature `first`, and the next few."""
    odds, n_features, rest = costs.odds, len(costs.values), mask
    for c in range(0, odds.shape[1], LANES):
        simd.store(odds, 0, c, simd.load(model.ratios, 0, c))
    while rest:
        multiply_odds(odds, 0, 0, model.ratios, 1 + lowest_bit(rest))
        rest &= rest - 1
    fill_rates(units, odds, 0, costs.rates, costs.totals)
    leave_out(table, units.start, row, costs.rates, costs.totals)
    for k in range(first, min(first + LANES, n_features)):
        if np.isnan(costs.values[k, place]):
            linear, rest, held = 0.0, 2 * mask + 1, (mask >> k) & 1
            while rest:
                linear, rest = linear + model.between[k, lowest_bit(rest)], rest & (rest - 1)
            cost = _flip_cost(units, costs.rates, model.changes, k + held * n_features)
            costs.values[k, place] = cost - (1 - 2 * held) * linear


@jit_inline
def _log_of(product: simd.Vector) -> float:
    return simd.total(simd.log(simd.minimum(simd.maximum(product, _SMALLEST), LARGEST)))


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
