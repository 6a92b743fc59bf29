"""One transition of Hamiltonian Monte Carlo, for any density that a kernel evaluates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.numerics.jit import jit_template

_DIVERGED = 1000.0


@jit_template
def leapfrog(
    evaluate: Callable[..., Any],
    target: Any,
    start: Floats,
    at_start: Any,
    metric: Metric,
    momentum: Floats,
    steps: tuple[float, float],
    n_steps: int,
    uniform: float,
) -> tuple[Floats, Any, float]:
    """The next position, what `evaluate` gave there, and the proposal's chance of acceptance.

    evaluate(target, position) gives the log density and its gradient, then anything else.
    `momentum` is standard normal, and is spoilt. `steps` are the momentum's and the position's.
    """
    kick, drift = steps
    position, here, energy = start.copy(), at_start, -at_start[0]
    for i in range(start.size):
        energy += 0.5 * momentum[i] ** 2
    for n in range(n_steps + 1):
        velocity = kick_and_drift(metric, momentum, here[1], kick if 0 < n < n_steps else kick / 2)
        if n == n_steps or not -here[0] < energy + _DIVERGED:
            break
        for i in range(start.size):
            position[i] += drift * velocity[i]
        here = evaluate(target, position)
    error = -here[0] - energy
    for i in range(start.size):
        error += 0.5 * momentum[i] ** 2
    chance = np.exp(-max(error, 0.0)) if abs(error) < np.inf else 0.0
    if not uniform < chance:
        position, here = start, at_start
    return position, here, chance
