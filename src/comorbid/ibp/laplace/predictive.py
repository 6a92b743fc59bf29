"""Cheap likelihood ratios at fixed weights, from which the sampler makes its proposals."""

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.ibp.laplace.items import Items, Lists
from comorbid.ibp.laplace.statistics import RunningStatistics
from comorbid.numerics.bits import find_slot, lowest_bit
from comorbid.numerics.jit import jit, jit_inline
from comorbid.numerics.simd import LANES, Vector, exp, load, log, maximum, spread, store, total

NEW_FEATURE = -1


@jit_inline
def _log_normaliser(items: Items, logits: Floats, side: int, index: int) -> Vector:
    top = spread(0.0)
    for r in range(items.depths[index]):
        top = maximum(top, load(logits, side, items.starts[r] + index * LANES))
    normaliser = exp(-top)
    for r in range(items.depths[index]):
        column = items.starts[r] + index * LANES
        normaliser += exp(load(logits, side, column) - top) * load(items.present, 0, column)
    return top + log(normaliser)


@jit
def log_ratios(
    items: Items,
    lists: Lists,
    stats: RunningStatistics,
    contrasts: Floats,
    row_of: Ints,
    masks: Ints,
    feature: int,
) -> Floats:
    """For each person, log p(answers | with the feature) - log p(answers | without it).

    For `NEW_FEATURE` the weights are unknown. Averaging over them roughly shrinks the logits.
    """
    shrink = 1 / np.sqrt(1 + np.pi * items.variance / 4)
    n_columns, room = contrasts.shape[1], min(stats.size[0], masks.size)
    # Worked out once for each pattern: what an answer gains, and what answering an item costs.
    place = np.full(stats.size[0], -1)
    gains, costs = np.empty((room, n_columns)), np.empty((room, items.n_levels.size))
    whole_costs, logits = np.zeros(room), np.empty((2, n_columns))
    ratios = np.empty(masks.size)
    n_seen = 0
    for n in range(masks.size):
        pattern = stats.slots[find_slot(stats.slots, stats.patterns, masks[n])]
        if place[pattern] < 0:
            place[pattern] = n_seen
            others = masks[n] if feature == NEW_FEATURE else masks[n] & ~(1 << feature)
            for column in range(0, n_columns, LANES):
                without, rest = load(contrasts, 0, column), others
                while rest:
                    without += load(contrasts, 1 + lowest_bit(rest), column)
                    rest &= rest - 1
                gain = load(contrasts, 1 + feature, column)
                if feature == NEW_FEATURE:
                    gain = (shrink - 1) * without
                store(gains, n_seen, column, gain)
                store(logits, 0, column, without)
                store(logits, 1, column, without + gain)
            for index in range(items.depths.size):
                cost = _log_normaliser(items, logits, 1, index)
                cost -= _log_normaliser(items, logits, 0, index)
                store(costs, n_seen, index * LANES, cost)
                whole_costs[n_seen] += total(cost)
            n_seen += 1
        seen, row = place[pattern], row_of[n]
        ratio = -whole_costs[seen]
        for i in range(lists.answer_start[row], lists.answer_start[row + 1]):
            ratio += gains[seen, lists.answers[i]]
        for i in range(lists.missing_start[row], lists.missing_start[row + 1]):
            ratio += costs[seen, lists.missing[i]]
        ratios[n] = ratio
    return ratios
