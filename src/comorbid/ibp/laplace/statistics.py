"""People counted by pattern, which is all that the likelihood needs of them."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.ibp.laplace.items import Lists, Problem
from comorbid.model.features import MAX_FEATURES
from comorbid.numerics.bits import find_slot, lowest_bit
from comorbid.numerics.jit import jit, jit_inline


class RunningStatistics(NamedTuple):
    """Row 0 of `chosen` and `holders` is the bias, which everybody has."""

    size: Ints  # (1,) patterns in use, some of which may have lost all their people
    slots: Ints  # hash table of indexes into `patterns`
    patterns: Ints  # (capacity,)
    people: Ints  # (capacity,)
    gaps: Floats  # (capacity, padded items) how many of those people left each item out
    chosen: Floats  # (1 + MAX_FEATURES, columns) how many holders gave each answer
    holders: Ints  # (1 + MAX_FEATURES,)


def statistics_of(problem: Problem, row_of: Ints, masks: Ints, spare: int = 0) -> RunningStatistics:
    """With room for everybody to differ, and for `spare` patterns more."""
    capacity = len(masks) + spare + 1
    stats = RunningStatistics(
        np.zeros(1, np.int64),
        np.full(2 << capacity.bit_length(), -1, np.int64),
        np.empty(capacity, np.int64),
        np.empty(capacity, np.int64),
        np.empty((capacity, problem.items.n_levels.size)),
        problem.zero_contrasts(),
        np.zeros(1 + MAX_FEATURES, np.int64),
    )
    count_people(stats, problem.lists, row_of, masks, 1)
    return stats


@jit_inline
def pattern_index(stats: RunningStatistics, mask: int) -> int:
    """Where the pattern is counted. A new one is given a place."""
    slot = find_slot(stats.slots, stats.patterns, mask)
    if stats.slots[slot] < 0:
        index = stats.size[0]
        stats.size[0] += 1
        stats.slots[slot] = index
        stats.patterns[index] = mask
        stats.people[index] = 0
        for d in range(stats.gaps.shape[1]):
            stats.gaps[index, d] = 0.0
    return stats.slots[slot]


@jit
def count_people(
    stats: RunningStatistics, lists: Lists, row_of: Ints, masks: Ints, change: int
) -> None:
    """Add these people (`change` is 1) or take them away (-1)."""
    for n in range(masks.size):
        row, index = row_of[n], pattern_index(stats, masks[n])
        stats.people[index] += change
        for i in range(lists.missing_start[row], lists.missing_start[row + 1]):
            stats.gaps[index, lists.missing[i]] += change
        rest = 2 * masks[n] + 1
        while rest:
            k = lowest_bit(rest)
            rest &= rest - 1
            stats.holders[k] += change
            for i in range(lists.answer_start[row], lists.answer_start[row + 1]):
                stats.chosen[k, lists.answers[i]] += change


@jit
def toggle(
    stats: RunningStatistics, lists: Lists, row_of: Ints, masks: Ints, who: Ints, feature: int
) -> None:
    """Give the feature to those of `who` who lack it, and take it from the others."""
    for n in who:
        row, old = row_of[n], pattern_index(stats, masks[n])
        masks[n] ^= 1 << feature
        new, change = pattern_index(stats, masks[n]), 2 * (masks[n] >> feature & 1) - 1
        stats.people[old] -= 1
        stats.people[new] += 1
        stats.holders[1 + feature] += change
        for i in range(lists.missing_start[row], lists.missing_start[row + 1]):
            stats.gaps[old, lists.missing[i]] -= 1.0
            stats.gaps[new, lists.missing[i]] += 1.0
        for i in range(lists.answer_start[row], lists.answer_start[row + 1]):
            stats.chosen[1 + feature, lists.answers[i]] += change


@jit
def drop_empty_patterns(stats: RunningStatistics) -> None:
    # Last in, first out, so that no chain of collisions is cut before it has been followed.
    for index in range(stats.size[0] - 1, -1, -1):
        stats.slots[find_slot(stats.slots, stats.patterns, stats.patterns[index])] = -1
    kept = 0
    for index in range(stats.size[0]):
        if stats.people[index]:
            stats.slots[find_slot(stats.slots, stats.patterns, stats.patterns[index])] = kept
            stats.patterns[kept] = stats.patterns[index]
            stats.people[kept] = stats.people[index]
            for d in range(stats.gaps.shape[1]):
                stats.gaps[kept, d] = stats.gaps[index, d]
            kept += 1
    stats.size[0] = kept
