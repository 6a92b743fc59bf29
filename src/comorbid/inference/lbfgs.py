"""Limited-memory BFGS, compiled so that searches can run side by side on threads."""

from collections.abc import Callable
from typing import Any

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.numerics.jit import jit_callee, jit_template
from comorbid.numerics.simd import add_row, dot_rows

_MEMORY = 20  # pairs of steps and changes of the gradient
_LONGEST_STEP = 2.0  # in any log odds; a longer one can land where the likelihood is flat
_FIRST_SCALE = 0.5  # The metric is only a guess, so the first step is half of Newton's.
_SMALL_STEPS = 3  # in a row end the search; a single one is often followed by a large one
# The search gives up if it would fall short by a margin, after so many more stretches at its pace.
_STRETCH, _STRETCHES_AHEAD, _MARGIN = 8, 3, 1.0
# Armijo's line search: the share of the promised gain that a step must make, and the cut if not.
_SUFFICIENT, _BACKTRACK = 1e-4, 0.3
_FUTILE = 1e-3  # of the tolerance: a step that promises less is not tried
_LEAST_CURVATURE = 1e-12  # The memory divides by it.


@jit_template
def lbfgs(
    evaluate: Callable[..., Any],
    target: Any,
    start: Floats,
    metric: Metric,
    most_evaluations: int,
    tolerance: float,
    to_beat: float,
) -> tuple[Floats, Any, int]:
    """Go uphill from `start`. Also returns what `evaluate` gave there, and how often it was called.

    evaluate(target, position) gives the log density and its gradient, then anything else. It stops
    once a few steps running have gained less than `tolerance` each, or when at its present pace
    it has no hope of reaching `to_beat`.
    """
    size = start.size
    position, trial = start.copy(), start.copy()
    here = evaluate(target, position)
    steps, changes = np.zeros((_MEMORY, size)), np.zeros((_MEMORY, size))
    products, values = np.ones(_MEMORY), np.full(_STRETCH, -np.inf)
    n_stored, n_evaluations, n_small, n_steps, scale = 0, 1, 0, 0, _FIRST_SCALE
    while n_evaluations < most_evaluations and n_small < _SMALL_STEPS:
        pace = here[0] - values[n_steps % _STRETCH]
        if here[0] + _STRETCHES_AHEAD * pace + _MARGIN < to_beat:
            break
        values[n_steps % _STRETCH], n_steps = here[0], n_steps + 1
        direction, slope = _direction(here[1], steps, changes, products, n_stored, metric, scale)
        length = 1.0
        while length * slope >= _FUTILE * tolerance and n_evaluations <= 2 * most_evaluations:
            for i in range(size):
                trial[i] = position[i] + length * direction[i]
            there = evaluate(target, trial)
            n_evaluations += 1
            if there[0] >= here[0] + _SUFFICIENT * length * slope:
                m, product = n_stored % _MEMORY, 0.0
                for i in range(size):
                    steps[m, i], changes[m, i] = length * direction[i], here[1][i] - there[1][i]
                    product += steps[m, i] * changes[m, i]
                if product > _LEAST_CURVATURE:
                    products[m], n_stored = product, n_stored + 1
                    scale = product / _squared_length(metric, changes[m])
                else:  # The surface curves upwards, so the memory misleads and long steps are safe.
                    n_stored, scale = 0, 2 * scale
                n_small = n_small + 1 if there[0] - here[0] < tolerance else 0
                position, trial, here = trial, position, there
                break
            length *= _BACKTRACK
        else:
            break
    return position, here, n_evaluations


@jit_callee
def _squared_length(metric: Metric, gradient: Floats) -> float:
    whitened, total = np.zeros(gradient.size), 0.0
    kick_and_drift(metric, whitened, gradient, 1.0)
    for i in range(whitened.size):
        total += whitened[i] ** 2
    return total


@jit_callee
def _direction(
    gradient: Floats,
    steps: Floats,
    changes: Floats,
    products: Floats,
    n_stored: int,
    metric: Metric,
    scale: float,
) -> tuple[Floats, float]:
    """The two-loop recursion's step, cut to a safe length, and the slope along it."""
    size, oldest = gradient.size, max(0, n_stored - _MEMORY)
    direction, loadings = np.zeros((1, size)), np.zeros(_MEMORY)
    for i in range(size):
        direction[0, i] = gradient[i]
    for age in range(n_stored - 1, oldest - 1, -1):
        m = age % _MEMORY
        loadings[m] = dot_rows(steps, m, direction, 0) / products[m]
        add_row(direction, 0, changes, m, -loadings[m])
    scaled = kick_and_drift(metric, np.zeros(size), direction[0], scale)
    for i in range(size):
        direction[0, i] = scaled[i]
    for age in range(oldest, n_stored):
        m = age % _MEMORY
        correction = loadings[m] - dot_rows(changes, m, direction, 0) / products[m]
        add_row(direction, 0, steps, m, correction)
    longest, slope = _LONGEST_STEP, 0.0
    for i in range(size):
        longest = max(longest, abs(direction[0, i]))
    for i in range(size):
        direction[0, i] *= _LONGEST_STEP / longest
        slope += direction[0, i] * gradient[i]
    return direction[0], slope
