"""Sums over the items under many patterns, for rows with no gaps.

A pattern's odds are a product of its features' odds ratios. So it takes no exp and one log, and
nothing of the size of patterns × items is kept.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.numerics import simd
from comorbid.numerics.bits import lowest_bit
from comorbid.numerics.jit import jit_callee, jit_inline
from comorbid.numerics.simd import LANES, padded

_LARGEST = 1e300
_NOBODY = 1e-12  # people


class Ratios(NamedTuple):
    """The contrasts level by level, as in `Layout`, with each level padded to whole vectors."""

    values: Floats  # (1 + features, columns) the intercept's odds, 0 in the padding; then ratios
    start: Ints  # (levels,) where each level after the reference starts, and the last ends
    odds: Floats  # (1, columns) of the pattern at hand
    totals: Floats  # (1, padded items) of its odds


@jit_callee
def ratios_of(contrasts: Floats, blocks: Ints) -> Ratios:
    start = np.zeros(blocks.size - 1, np.int64)
    for level in range(1, blocks.size - 1):
        start[level] = start[level - 1] + padded(blocks[level + 1] - blocks[level])
    values = np.zeros((len(contrasts), start[-1]))
    for k in range(len(contrasts)):
        for level in range(1, blocks.size - 1):
            own = contrasts[k, blocks[level] - blocks[1] : blocks[level + 1] - blocks[1]]
            out = values[k, start[level - 1] :]
            for d in range(own.size):
                out[d] = simd.exp(own[d])
    return Ratios(values, start, np.empty((1, start[-1])), np.ones((1, padded(blocks[1]))))


@jit_inline
def _set_odds(ratios: Ratios, mask: int) -> None:
    values, start, odds, totals = ratios
    for level in range(start.size - 1):
        first = start[level]
        for c in range(first, start[level + 1], LANES):
            own, rest = simd.load(values, 0, c), mask
            while rest:
                own = own * simd.load(values, 1 + lowest_bit(rest), c)
                rest &= rest - 1
            simd.store(odds, 0, c, own)
            before = simd.load(totals, 0, c - first) if level else simd.spread(1.0)
            simd.store(totals, 0, c - first, before + own)


@jit_inline
def total_normaliser(ratios: Ratios, mask: int) -> float:
    """The sum of the items' log normalisers."""
    _set_odds(ratios, mask)
    totals, product = ratios.totals, simd.spread(1.0)
    for d in range(0, totals.shape[1], LANES):
        product = product * simd.load(totals, 0, d)
    if simd.largest(product) < _LARGEST:
        return simd.total(simd.log(product))
    logs = simd.spread(0.0)
    for d in range(0, totals.shape[1], LANES):
        logs = logs + simd.log(simd.load(totals, 0, d))
    return simd.total(logs)


@jit_callee
def expected_answers(ratios: Ratios, masks: Ints, people: Floats, blocks: Ints) -> Floats:
    """(1 + features, contrasts): how many of everyone, and of each feature's holders, give each."""
    values, start, odds, totals = ratios
    sums = np.zeros(values.shape)
    for p in range(masks.size):
        if people[p] < _NOBODY:
            continue
        _set_odds(ratios, masks[p])
        for level in range(start.size - 1):
            first = start[level]
            for c in range(first, start[level + 1], LANES):
                given = simd.load(odds, 0, c) * people[p] / simd.load(totals, 0, c - first)
                rest = 2 * masks[p] + 1
                while rest:
                    simd.accumulate(sums, lowest_bit(rest), c, given)
                    rest &= rest - 1
    expected = np.empty((len(values), blocks[-1] - blocks[1]))
    for k in range(len(values)):
        for level in range(1, blocks.size - 1):
            for d in range(blocks[level + 1] - blocks[level]):
                expected[k, blocks[level] - blocks[1] + d] = sums[k, start[level - 1] + d]
    return expected
