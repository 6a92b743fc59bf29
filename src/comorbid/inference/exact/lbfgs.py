"""Limited-memory BFGS, compiled so that chains can search side by side on threads."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.exact.marginal import Target, evaluate
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import add_row, dot_rows

_MEMORY = 20
_LONGEST_STEP = 2.0


@jit
def maximise(
    target: Target, start: Floats, curvature: Floats, most_evaluations: int, tolerance: float
) -> tuple[Floats, int]:
    """Ascend from `start`, scaled by a diagonal `curvature`. Also returns the evaluations spent.

    Stops once three steps running have gained less than `tolerance` each.
    """
    size = start.size
    position, trial = start.copy(), start.copy()
    here = evaluate(target, position)
    value, gradient = here.log_density, here.gradient.reshape(1, size)
    steps, changes = np.zeros((_MEMORY, size)), np.zeros((_MEMORY, size))
    products, loadings = np.ones(_MEMORY), np.zeros(_MEMORY)
    n_stored, n_evaluations, n_small, scale = 0, 1, 0, 0.5
    while n_evaluations < most_evaluations and n_small < 3:
        direction = gradient.copy()
        oldest = max(0, n_stored - _MEMORY)
        for age in range(n_stored - 1, oldest - 1, -1):
            m = age % _MEMORY
            loadings[m] = dot_rows(steps, m, direction, 0) / products[m]
            add_row(direction, 0, changes, m, -loadings[m])
        for i in range(size):
            direction[0, i] *= scale / curvature[i]
        for age in range(oldest, n_stored):
            m = age % _MEMORY
            correction = loadings[m] - dot_rows(changes, m, direction, 0) / products[m]
            add_row(direction, 0, steps, m, correction)

        slope, length = dot_rows(direction, 0, gradient, 0), 1.0
        for i in range(size):
            length = min(length, _LONGEST_STEP / (abs(direction[0, i]) + 1e-300))
        while True:
            for i in range(size):
                trial[i] = position[i] + length * direction[0, i]
            here = evaluate(target, trial)
            n_evaluations += 1
            if here.log_density >= value + 1e-4 * length * slope:
                break
            length *= 0.3
            if length * slope < 1e-3 * tolerance or n_evaluations > 2 * most_evaluations:
                return position, n_evaluations

        product = scaled_change = 0.0
        for i in range(size):
            change = gradient[0, i] - here.gradient[i]
            product += change * length * direction[0, i]
            scaled_change += change * change / curvature[i]
        if product > 1e-12:
            m = n_stored % _MEMORY
            for i in range(size):
                steps[m, i] = length * direction[0, i]
                changes[m, i] = gradient[0, i] - here.gradient[i]
            products[m], scale = product, product / scaled_change
            n_stored += 1
        else:
            # The surface curves upwards here, so the memory misleads and longer steps are safe.
            n_stored, scale = 0, 2 * scale
        n_small = n_small + 1 if here.log_density - value < tolerance else 0
        position, trial = trial, position
        value, gradient = here.log_density, here.gradient.reshape(1, size)
    return position, n_evaluations
