"""Metropolis on the weights, given who has which feature."""

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.ibp.exact.state import SufficientStatistics
from comorbid.model.patterns import pattern_terms
from comorbid.numerics.jit import jit, jit_inline
from comorbid.numerics.simd import exp, log

_LONGEST_DRIFT = 2.5  # Newton overshoots where the likelihood is flat on one side.
_LONGEST_STEP = 20.0  # Longer proposals are refused, so that no odds overflow.
_NOISE = 0.6  # gives the logistic proposal about the variance of the normal that it imitates


@jit
def redraw_weights(
    counts: SufficientStatistics,
    contrasts: Floats,
    variances: Floats,
    blocks: Ints,
    rng: np.random.Generator,
) -> None:
    """Update the bias and every living feature, in place."""
    masks, answered = np.empty_like(counts.masks), np.empty_like(counts.answered)
    for k in range(len(contrasts)):
        if k and not counts.holders[k - 1]:
            continue
        size = 0
        for p in range(masks.size):
            if k == 0 or (counts.masks[p] >> (k - 1)) & 1:
                masks[size] = counts.masks[p]
                for d in range(answered.shape[1]):
                    answered[size, d] = counts.answered[p, d]
                size += 1
        odds = pattern_terms(contrasts, masks[:size], blocks)[0]
        variance = variances[min(k, 1)]
        _tilt(contrasts[k], counts.chosen[k], answered[:size], odds, variance, blocks, rng)


@jit
def _tilt(
    contrasts: Floats,
    chosen: Floats,
    answered: Floats,
    odds: Floats,
    variance: float,
    blocks: Ints,
    rng: np.random.Generator,
) -> None:
    """One feature's weights, a level at a time and all items at once.

    Adding δ to a level's weight multiplies its `odds` (patterns, columns) by e^δ. The proposal
    is a Newton step plus logistic noise, whose tails let a chain in from far away.
    """
    n_patterns, n_items = answered.shape
    weights, given = np.zeros(blocks[-1]), np.zeros(blocks[-1])
    sums, n_levels = np.zeros(n_items), np.ones(n_items)
    for p in range(n_patterns):
        for d in range(n_items):
            given[d] += answered[p, d]
    # The other levels' odds are kept as sums, never differences, which would cancel.
    earlier, later = np.zeros((n_patterns, n_items)), np.empty(odds.shape)
    for level in range(blocks.size - 2, -1, -1):
        first, width = blocks[level], blocks[level + 1] - blocks[level]
        for p in range(n_patterns):
            above, own, out = earlier[p], odds[p, first:], later[p, first:]
            for d in range(width):
                out[d] = above[d]
                above[d] += own[d]
        for d in range(width if level else 0):
            weights[first + d] = contrasts[first - n_items + d]
            given[first + d] = chosen[first - n_items + d]
            given[d] -= given[first + d]
            sums[d] += weights[first + d]
            n_levels[d] += 1
    earlier[:] = 0.0

    step, factor = np.zeros(n_items), np.ones(n_items)
    mean, spread = np.empty(n_items), np.empty(n_items)
    cost, forward = np.empty(n_items), np.empty(n_items)
    for level in range(blocks.size - 1):
        first, width = blocks[level], blocks[level + 1] - blocks[level]
        # Between two levels, tilting one is tilting the other.
        n_moving = width if level else (blocks[3] - blocks[2] if blocks.size > 3 else 0)
        factor[:] = 1.0
        for moved in range(2):
            mean[:], spread[:] = 0.0, 0.0
            if not moved:
                cost[:] = 0.0
            for p in range(n_patterns):
                people, own, before, after = (
                    answered[p],
                    odds[p, first:],
                    earlier[p],
                    later[p, first:],
                )
                for d in range(n_moving):
                    total = own[d] * factor[d] + before[d] + after[d]
                    rate = own[d] * factor[d] / total
                    mean[d] += people[d] * rate
                    spread[d] += people[d] * rate * (1 - rate)
                    cost[d] += (2 * moved - 1) * people[d] * log(total)
            for d in range(n_moving):
                stiffness = (1 - 1 / n_levels[d]) / variance
                pull = given[first + d] - (weights[first + d] - sums[d] / n_levels[d]) / variance
                slope = pull - mean[d] - moved * step[d] * stiffness
                curvature = spread[d] + stiffness
                drift = min(max(slope / curvature, -_LONGEST_DRIFT), _LONGEST_DRIFT)
                scale = _NOISE / np.sqrt(curvature)
                if not moved:
                    u = rng.random()
                    step[d] = drift + scale * np.log(u / (1 - u))
                    forward[d] = _log_logistic(step[d] - drift, scale)
                    factor[d] = exp(min(max(step[d], -_LONGEST_STEP), _LONGEST_STEP))
                    continue
                gain = step[d] * (pull - 0.5 * stiffness * step[d]) - cost[d]
                log_ratio = gain + _log_logistic(-step[d] - drift, scale) - forward[d]
                if abs(step[d]) < _LONGEST_STEP and rng.random() < exp(log_ratio):
                    weights[first + d] += step[d]
                    sums[d] += step[d]
                else:
                    factor[d] = 1.0
        for p in range(n_patterns):
            own, before = odds[p, first:], earlier[p]
            for d in range(width):
                before[d] += own[d] * factor[d]

    for level in range(1, blocks.size - 1):
        for d in range(blocks[level + 1] - blocks[level]):
            contrasts[blocks[level] - n_items + d] = weights[blocks[level] + d] - weights[d]


@jit_inline
def _log_logistic(x: float, scale: float) -> float:
    z = abs(x) / scale
    return -z - log(scale * (1 + exp(-z)) ** 2)
