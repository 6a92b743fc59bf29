"""The sampler's moves on one block of people.

The target is p(Z) p(X | Z): the Indian buffet prior times the Laplace marginal. The weights' mode
for everybody *outside* the block gives cheap conditionals for those inside, and no move here can
change that mode. A Metropolis-Hastings test with the Laplace marginal makes each move exact.
"""

import math
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.ibp.laplace.items import Items, Lists
from comorbid.ibp.laplace.newton import find_mode
from comorbid.ibp.laplace.predictive import NEW_FEATURE, log_ratios
from comorbid.ibp.laplace.statistics import (
    RunningStatistics,
    count_people,
    drop_empty_patterns,
    toggle,
)
from comorbid.model.features import MAX_FEATURES
from comorbid.numerics.bits import lowest_bit
from comorbid.numerics.jit import jit, jit_inline, jit_template
from comorbid.numerics.simd import LANES, exp, load, store

# Proposals stay this far from certainty, so that every change can be proposed and undone.
_SUREST_LOGIT = 25.0


class Block(NamedTuple):
    row_of: Ints
    masks: Ints  # changed in place


class LaplaceState(NamedTuple):
    """What follows from everybody's masks. Moves keep it up to date."""

    stats: RunningStatistics
    mode: Floats  # contrasts, with zeros for the features that nobody has
    log_marginal: Floats  # (1,)


@jit_inline
def _width(holders: Ints) -> int:
    """The rows of contrasts that are in use, some perhaps by features that have just died."""
    width = holders.size
    while width > 1 and holders[width - 1] == 0:
        width -= 1
    return width


@jit_inline
def _copy_rows(target: Floats, source: Floats, n_rows: int) -> None:
    for k in range(n_rows):
        for column in range(0, source.shape[1], LANES):
            store(target, k, column, load(source, k, column))


@jit_inline
def _log_prior(holders: int, n_people: int) -> float:
    """Of one column of Z, but for a constant."""
    return math.lgamma(holders) + math.lgamma(n_people - holders + 1)


@jit_template
def _attempt(
    items: Items,
    lists: Lists,
    state: LaplaceState,
    block: Block,
    who: Ints,
    feature: int,
    need: float,
) -> None:
    """Toggle a feature for some people, if that raises log p(X | Z) by more than `need`."""
    width = max(_width(state.stats.holders), feature + 2)
    mode = state.mode[:width].copy()
    toggle(state.stats, lists, block.row_of, block.masks, who, feature)
    log_marginal = find_mode(items, state.stats, mode, width)
    if log_marginal - state.log_marginal[0] > need:
        state.log_marginal[0] = log_marginal
        _copy_rows(state.mode, mode, width)
    else:
        toggle(state.stats, lists, block.row_of, block.masks, who, feature)
    drop_empty_patterns(state.stats)


@jit_template
def _mode_without(items: Items, lists: Lists, state: LaplaceState, block: Block) -> Floats:
    """The mode for the people outside the block."""
    contrasts, width = state.mode.copy(), _width(state.stats.holders)
    for change in (-1, 1):  # as a variable: each constant would be compiled for separately
        count_people(state.stats, lists, block.row_of, block.masks, change)
        if change < 0:
            find_mode(items, state.stats, contrasts, width)
    return contrasts


@jit_template
def _resample_feature(
    items: Items,
    lists: Lists,
    state: LaplaceState,
    block: Block,
    outside: Floats,
    feature: int,
    rng: np.random.Generator,
) -> None:
    """Draw anew who in the block has a feature. Somebody keeps it: deaths are another move."""
    masks, n_people = block.masks, state.stats.holders[0]
    holders = elsewhere = state.stats.holders[1 + feature]
    for n in range(masks.size):
        elsewhere -= masks[n] >> feature & 1
    expected = max(elsewhere, 0.5)
    prior_logit = np.log(expected / (n_people - masks.size + 1 - expected))
    logits = log_ratios(items, lists, state.stats, outside, block.row_of, masks, feature)
    chances = np.empty(masks.size)
    for n in range(masks.size):
        logits[n] = min(max(logits[n] + prior_logit, -_SUREST_LOGIT), _SUREST_LOGIT)
        chances[n] = 1 / (1 + exp(-logits[n]))

    who, n_changes, proposed, log_proposal = np.empty(masks.size, np.int64), 0, holders, 0.0
    for n in range(masks.size):
        change = (rng.random() < chances[n]) - (masks[n] >> feature & 1)
        who[n_changes] = n
        n_changes += change != 0
        proposed += change
        log_proposal += change * logits[n]
    if n_changes and proposed:
        log_prior = _log_prior(proposed, n_people) - _log_prior(holders, n_people)
        need = np.log(rng.random()) + log_proposal - log_prior
        _attempt(items, lists, state, block, who[:n_changes], feature, need)


@jit_template
def _births_and_deaths(
    items: Items,
    lists: Lists,
    state: LaplaceState,
    block: Block,
    outside: Floats,
    alpha: float,
    rng: np.random.Generator,
) -> bool:
    """Offer each person a new feature, or else the loss of one that only they have.

    The prior number of a person's own features is Poisson(alpha / N). Returns whether a birth
    was refused for want of room.
    """
    holders, masks = state.stats.holders, block.masks
    rate, new = alpha / holders[0], int(NEW_FEATURE)  # a literal would be compiled for anew
    chances = log_ratios(items, lists, state.stats, outside, block.row_of, masks, new)
    for n in range(masks.size):
        chances[n] = min(rate * (0.5 + exp(chances[n])), 0.5)
    # A move here gives or takes a feature of one person alone, so the others' stay as they are.
    lone, crowded, who = 0, False, np.empty(1, np.int64)
    for k in range(MAX_FEATURES):
        lone |= (holders[1 + k] == 1) << k
    for n in range(masks.size):
        own, is_birth = masks[n] & lone, rng.random() < chances[n]
        if not (own or is_birth):
            continue
        n_own, rest = 0, own
        while rest:
            n_own, rest = n_own + 1, rest & (rest - 1)
        log_birth = np.log(rate / (n_own + is_birth) * (1 - chances[n]) / chances[n])
        if is_birth:
            feature = 0
            while feature < MAX_FEATURES and holders[1 + feature]:
                feature += 1
            if feature == MAX_FEATURES:
                crowded = True
                continue
        else:
            for _ in range(int(rng.random() * n_own)):
                own &= own - 1
            feature = lowest_bit(own)
        who[0] = n
        need = np.log(rng.random()) + (-log_birth if is_birth else log_birth)
        _attempt(items, lists, state, block, who, feature, need)
    return crowded


@jit
def sweep(
    items: Items,
    lists: Lists,
    state: LaplaceState,
    people: Block,
    block_size: int,
    alpha: float,
    rng: np.random.Generator,
) -> bool:
    """Every move once on every block of `people`. Returns whether the features ran out of room."""
    crowded, order = False, np.empty(MAX_FEATURES, np.int64)
    for first in range(0, people.masks.size, block_size):
        last = first + block_size
        block = Block(people.row_of[first:last], people.masks[first:last])
        outside = _mode_without(items, lists, state, block)
        # In a random order, as a feature's place tells its age and must not affect its fate.
        n_features = 0
        for feature in range(MAX_FEATURES):
            if state.stats.holders[1 + feature]:
                place = int(rng.random() * (n_features + 1))
                order[n_features] = order[place]
                order[place] = feature
                n_features += 1
        for i in range(n_features):
            _resample_feature(items, lists, state, block, outside, order[i], rng)
        crowded |= _births_and_deaths(items, lists, state, block, outside, alpha, rng)
    return crowded
