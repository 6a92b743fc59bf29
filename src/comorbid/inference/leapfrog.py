"""One transition of Hamiltonian Monte Carlo, for any density that a kernel evaluates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Bools, Floats, Ints
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.numerics.jit import jit_callee, jit_template

_DIVERGED = 1000.0  # an error in energy that no posterior of the right scale would give


class Paths(NamedTuple):
    """What chance decides of some transitions, with an entry for each."""

    momenta: Floats
    steps: Floats
    n_steps: Ints
    uniforms: Floats


class Trace(NamedTuple):
    """Where some transitions ended, with an entry for each."""

    positions: Floats
    gradients: Floats
    fits: Floats  # log-likelihoods
    chances: Floats  # of acceptance
    diverged: Bools

    @classmethod
    def blank(cls, length: int, size: int) -> "Trace":
        positions, gradients = np.zeros((2, length, size))
        return cls(positions, gradients, np.zeros(length), np.zeros(length), np.zeros(length, bool))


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
) -> tuple[Floats, Any, float, bool]:
    """The next position, what `evaluate` gave there, the chance of acceptance, and any divergence.

    evaluate(target, position) gives the log density and its gradient, then anything else.
    `momentum` is standard normal, and is spoilt. `steps` are the momentum's and the position's.
    """
    kick, drift = steps
    position, here = start.copy(), at_start
    energy = _kinetic(momentum) - at_start[0]
    for n in range(n_steps + 1):
        velocity = kick_and_drift(metric, momentum, here[1], kick if 0 < n < n_steps else kick / 2)
        if n == n_steps or not -here[0] < energy + _DIVERGED:
            break
        _move(position, velocity, drift)
        here = evaluate(target, position)
    error = _kinetic(momentum) - here[0] - energy
    chance = np.exp(-max(error, 0.0)) if abs(error) < np.inf else 0.0
    if not uniform < chance:
        position, here = start, at_start
    return position, here, chance, not error < _DIVERGED


@jit_callee
def _kinetic(momentum: Floats) -> float:
    total = 0.0
    for value in momentum:
        total += value * value
    return total / 2


@jit_callee
def _move(position: Floats, velocity: Floats, time: float) -> None:
    for i in range(position.size):
        position[i] += time * velocity[i]
