"""The sampler's state, and the counts through which the likelihood sees it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import SparseRows
from comorbid.model.patterns import pattern_terms
from comorbid.numerics.bits import index_patterns, lowest_bit
from comorbid.numerics.jit import jit


class Cells(NamedTuple):
    """Z. People with the same answers and features are interchangeable, so they are counted."""

    row: Ints  # ascending
    people: Ints
    mask: Ints  # bit k is the feature in slot k


@dataclass
class State:
    """A feature keeps its slot for life. A slot that nobody holds is free."""

    cells: Cells
    contrasts: Floats  # (1 + slots, contrasts)
    log_odds: Floats  # (slots,) of prevalence
    variances: Floats  # of the bias and of the features' weights


class SufficientStatistics(NamedTuple):
    masks: Ints  # the distinct patterns
    answered: Floats  # (patterns, items)
    holders: Ints  # (slots,)
    chosen: Floats  # (1 + slots, contrasts) everyone's answers, then each feature's holders'


@jit
def count_holders(cells: Cells) -> Ints:
    holders = np.zeros(MAX_FEATURES, np.int64)
    for c in range(cells.row.size):
        rest = cells.mask[c]
        while rest:
            holders[lowest_bit(rest)] += cells.people[c]
            rest &= rest - 1
    return holders


@jit
def sufficient_statistics(table: SparseRows, cells: Cells) -> SufficientStatistics:
    n_items = table.blocks[1]
    masks, pattern = index_patterns(cells.mask)
    people, answered = np.zeros(masks.size), np.zeros((masks.size, n_items))
    chosen = np.zeros((1 + MAX_FEATURES, table.blocks[-1] - n_items))
    for c in range(cells.row.size):
        row, count = cells.row[c], cells.people[c]
        people[pattern[c]] += count
        for i in range(table.missing_start[row], table.missing_start[row + 1]):
            answered[pattern[c], table.missing[i]] -= count
        k, rest = 0, cells.mask[c]
        while True:
            for i in range(table.answer_start[row], table.answer_start[row + 1]):
                chosen[k, table.answers[np.uint64(i)]] += count
            if not rest:
                break
            k, rest = 1 + lowest_bit(rest), rest & (rest - 1)
    for p in range(masks.size):
        for d in range(n_items):
            answered[p, d] += people[p]
    return SufficientStatistics(masks, answered, count_holders(cells), chosen)


def log_likelihood(counts: SufficientStatistics, contrasts: Floats, blocks: Ints) -> float:
    """log p(X | Z, B)."""
    normalisers = pattern_terms(contrasts, counts.masks, blocks)[1]
    return float(np.vdot(counts.chosen, contrasts) - np.vdot(counts.answered, normalisers))


@jit
def sorted_cells(row: Ints, count: Ints, mask: Ints) -> Cells:
    """Cells in order of row, without the empty ones."""
    start = np.zeros(row.max() + 2, np.int64)
    for c in range(row.size):
        start[row[c] + 1] += count[c] > 0
    for r in range(1, start.size):
        start[r] += start[r - 1]
    size = start[-1]
    cells = Cells(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64))
    for c in range(row.size):
        if count[c]:
            to = start[row[c]]
            cells.row[to], cells.people[to], cells.mask[to] = row[c], count[c], mask[c]
            start[row[c]] += 1
    return cells
