"""People counted by pattern, which is all that the likelihood needs of them."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.inference.laplace.items import Lists, Problem
from comorbid.model.features import MAX_FEATURES
from comorbid.model.patterns import find_slot, lowest_bit
from comorbid.numerics.jit import jit, jit_inline


class Tally(NamedTuple):
    """Row 0 of `chosen` and `holders` is the bias, which everybody has."""

    size: Ints  # (1,) patterns in use, some of which may have lost all their people
    slots: Ints  # hash table of indexes into `patterns`
    patterns: Ints  # (capacity,)
    people: Ints  # (capacity,)
    gaps: Floats  # (capacity, padded items) how many of those people left each item out
    chosen: Floats  # (1 + MAX_FEATURES, columns) how many holders gave each answer
    holders: Ints  # (1 + MAX_FEATURES,)


def tally_people(problem: Problem, row_of: Ints, masks: Ints, spare: int = 0) -> Tally:
    """With room for everybody to differ, and for `spare` patterns more."""
    capacity = len(masks) + spare + 1
    tally = Tally(
        np.zeros(1, np.int64),
        np.full(2 << capacity.bit_length(), -1, np.int64),
        np.empty(capacity, np.int64),
        np.empty(capacity, np.int64),
        np.empty((capacity, problem.items.n_levels.size)),
        problem.zero_contrasts(),
        np.zeros(1 + MAX_FEATURES, np.int64),
    )
    count_people(tally, problem.lists, row_of, masks, 1)
    return tally


@jit_inline
def pattern_index(tally: Tally, mask: int) -> int:
    """Where the pattern is counted. A new one is given a place."""
    slot = find_slot(tally.slots, tally.patterns, mask)
    if tally.slots[slot] < 0:
        index = tally.size[0]
        tally.size[0] += 1
        tally.slots[slot] = index
        tally.patterns[index] = mask
        tally.people[index] = 0
        for d in range(tally.gaps.shape[1]):
            tally.gaps[index, d] = 0.0
    return tally.slots[slot]


@jit
def count_people(tally: Tally, lists: Lists, row_of: Ints, masks: Ints, change: int) -> None:
    """Add these people (`change` is 1) or take them away (-1)."""
    for n in range(masks.size):
        row, index = row_of[n], pattern_index(tally, masks[n])
        tally.people[index] += change
        for i in range(lists.missing_start[row], lists.missing_start[row + 1]):
            tally.gaps[index, lists.missing[i]] += change
        rest = 2 * masks[n] + 1
        while rest:
            k = lowest_bit(rest)
            rest &= rest - 1
            tally.holders[k] += change
            for i in range(lists.answer_start[row], lists.answer_start[row + 1]):
                tally.chosen[k, lists.answers[i]] += change


@jit
def toggle(tally: Tally, lists: Lists, row_of: Ints, masks: Ints, who: Ints, feature: int) -> None:
    """Give the feature to those of `who` who lack it, and take it from the others."""
    for n in who:
        row, old = row_of[n], pattern_index(tally, masks[n])
        masks[n] ^= 1 << feature
        new, change = pattern_index(tally, masks[n]), 2 * (masks[n] >> feature & 1) - 1
        tally.people[old] -= 1
        tally.people[new] += 1
        tally.holders[1 + feature] += change
        for i in range(lists.missing_start[row], lists.missing_start[row + 1]):
            tally.gaps[old, lists.missing[i]] -= 1.0
            tally.gaps[new, lists.missing[i]] += 1.0
        for i in range(lists.answer_start[row], lists.answer_start[row + 1]):
            tally.chosen[1 + feature, lists.answers[i]] += change


@jit
def drop_empty_patterns(tally: Tally) -> None:
    # Last in, first out, so that no chain of collisions is cut before it has been followed.
    for index in range(tally.size[0] - 1, -1, -1):
        tally.slots[find_slot(tally.slots, tally.patterns, tally.patterns[index])] = -1
    kept = 0
    for index in range(tally.size[0]):
        if tally.people[index]:
            tally.slots[find_slot(tally.slots, tally.patterns, tally.patterns[index])] = kept
            tally.patterns[kept] = tally.patterns[index]
            tally.people[kept] = tally.people[index]
            for d in range(tally.gaps.shape[1]):
                tally.gaps[kept, d] = tally.gaps[index, d]
            kept += 1
    tally.size[0] = kept
