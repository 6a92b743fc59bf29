"""The weights' posterior mode given the features, and the Laplace marginal likelihood there."""

import numpy as np
from numba.extending import register_jitable

from comorbid.arrays import Floats
from comorbid.ibp.laplace.curvature import (
    Bundle,
    solve_dense,
    solve_woodbury,
    woodbury_is_faster,
)
from comorbid.ibp.laplace.items import Items
from comorbid.ibp.laplace.statistics import RunningStatistics
from comorbid.numerics.bits import lowest_bit
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import (
    LANES,
    accumulate,
    exp,
    is_less,
    load,
    log,
    maximum,
    spread,
    store,
    total,
)

# Newton stops within a millionth of a posterior standard deviation of the mode.
DECREMENT = 1e-12
_MAX_STEPS = 500  # a guard only; a handful is usual
_LONGEST_STEP = 4.0  # in log odds; Newton overshoots where a rate is near 0 or 1
_ROUNDING = 1e-9  # A fall of the log posterior this small is no overshoot.


@jit
def gather(items: Items, stats: RunningStatistics, index: int, width: int) -> Bundle:
    """Bundle number `index`, with the bias and the first `width` - 1 features."""
    depth, first = items.depths[index], index * LANES
    designs, answered = np.empty(stats.size[0], np.int64), np.empty((stats.size[0], LANES))
    size = 0
    for p in range(stats.size[0]):
        if stats.people[p]:
            designs[size] = 2 * stats.patterns[p] + 1
            store(answered, size, 0, float(stats.people[p]) - load(stats.gaps, p, first))
            size += 1
    chosen, present = np.empty((width * depth, LANES)), np.empty((depth, LANES))
    for r in range(depth):
        store(present, r, 0, load(items.present, 0, items.starts[r] + first))
        for k in range(width):
            store(chosen, k * depth + r, 0, load(stats.chosen, k, items.starts[r] + first))
    n_levels = np.empty((1, LANES))
    store(n_levels, 0, 0, load(items.n_levels, 0, first))
    return Bundle(designs[:size], answered, chosen, present, n_levels, items.variance)


@jit
def evaluate(
    bundle: Bundle, x: Floats, probabilities: Floats, gradient: Floats, value: Floats
) -> None:
    """At the contrasts `x`: the log posterior but for a constant, and what its derivatives need."""
    depth = len(bundle.present)
    height = spread(0.0)
    for first in range(0, len(x), depth):
        mean = spread(0.0)
        for i in range(first, first + depth):
            mean += load(x, i, 0)
        mean /= load(bundle.n_levels, 0, 0)
        for i in range(first, first + depth):
            pull = (load(x, i, 0) - mean) * load(bundle.present, i - first, 0) / bundle.variance
            height += load(x, i, 0) * (load(bundle.chosen, i, 0) - 0.5 * pull)
            store(gradient, i, 0, load(bundle.chosen, i, 0) - pull)

    for p in range(bundle.designs.size):
        top = spread(0.0)
        for r in range(depth):
            logit, rest = spread(0.0), bundle.designs[p]
            while rest:
                logit += load(x, lowest_bit(rest) * depth + r, 0)
                rest &= rest - 1
            store(probabilities, p * depth + r, 0, logit)
            top = maximum(top, logit)
        normaliser = exp(-top)
        for r in range(depth):
            odds = exp(load(probabilities, p * depth + r, 0) - top) * load(bundle.present, r, 0)
            store(probabilities, p * depth + r, 0, odds)
            normaliser += odds
        answered, inverse = load(bundle.answered, p, 0), 1.0 / normaliser
        height -= answered * (top + log(normaliser))
        for r in range(depth):
            chance, rest = load(probabilities, p * depth + r, 0) * inverse, bundle.designs[p]
            store(probabilities, p * depth + r, 0, chance)
            while rest:
                accumulate(gradient, lowest_bit(rest) * depth + r, 0, -answered * chance)
                rest &= rest - 1
    store(value, 0, 0, height)


@register_jitable(inline="always")
def solve(bundle: Bundle, probabilities: Floats, values: Floats, log_det: Floats) -> None:
    """Replace `values` by H⁻¹ values and set `log_det` to log |H|, the faster way."""
    depth = len(bundle.present)
    store(log_det, 0, 0, spread(0.0))
    if woodbury_is_faster(bundle.designs.size, len(values) // depth, depth):
        solve_woodbury(bundle, probabilities, values, log_det)
    else:
        solve_dense(bundle, probabilities, values, log_det)


@jit
def find_mode(items: Items, stats: RunningStatistics, contrasts: Floats, width: int) -> float:
    """Move the first `width` rows of `contrasts` to the mode, and return log p(X | Z).

    A feature that nobody has changes nothing, and its contrasts go to zero.
    """
    value, log_det = np.empty((1, LANES)), np.empty((1, LANES))
    result = 0.0
    for index in range(items.depths.size):
        depth, first = items.depths[index], index * LANES
        if depth == 0:
            continue
        bundle, size = gather(items, stats, index, width), width * depth
        x, gradient, step = (
            np.empty((size, LANES)),
            np.empty((size, LANES)),
            np.zeros((size, LANES)),
        )
        probabilities = np.empty((bundle.designs.size * depth, LANES))
        for k in range(width):
            for r in range(depth):
                store(x, k * depth + r, 0, load(contrasts, k, items.starts[r] + first))

        floor = spread(-np.inf)
        for _ in range(_MAX_STEPS):
            evaluate(bundle, x, probabilities, gradient, value)
            overshot = is_less(load(value, 0, 0), floor)
            if total(overshot) > 0:
                for i in range(size):
                    back = -0.5 * overshot * load(step, i, 0)
                    accumulate(x, i, 0, back)
                    accumulate(step, i, 0, back)
                continue
            floor = load(value, 0, 0) * (1 + _ROUNDING) - _ROUNDING
            for i in range(size):
                store(step, i, 0, load(gradient, i, 0))
            solve(bundle, probabilities, step, log_det)
            decrement, longest = spread(0.0), spread(_LONGEST_STEP)
            for i in range(size):
                decrement += load(step, i, 0) * load(gradient, i, 0)
                longest = maximum(longest, maximum(load(step, i, 0), -load(step, i, 0)))
            damping = _LONGEST_STEP / longest
            for i in range(size):
                store(step, i, 0, damping * load(step, i, 0))
                accumulate(x, i, 0, load(step, i, 0))
            if total(is_less(decrement, DECREMENT)) == LANES:
                break

        for k in range(width):
            for r in range(depth):
                store(contrasts, k, items.starts[r] + first, load(x, k * depth + r, 0))
        # The log determinant of the contrasts' prior covariance.
        prior = float(width) * log(load(bundle.n_levels, 0, 0)) + size * np.log(items.variance)
        result += total(load(value, 0, 0) - 0.5 * (load(log_det, 0, 0) + prior))
    return result
