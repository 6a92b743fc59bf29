"""Newton's method for likelihoods that need not be concave."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from comorbid.arrays import Floats

_MOST_STEPS, _MOST_HALVINGS = 300, 10
_LONGEST_STEP = 2.0
# Twice the gain that one more step promises: the squared distance left, in standard errors.
_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 1e-2
_PACE = 4  # steps over which the pace of the ascent is measured


class Covariance:
    """A guess at the inverse information, dense or sparse, with BFGS's updates since."""

    def __init__(self, first: Any = None) -> None:
        self.renew(first)

    def renew(self, first: Any) -> None:
        self.first, self._updates = first, np.empty((2, 0, 0 if first is None else first.shape[0]))

    def __matmul__(self, vector: Floats) -> Floats:
        steps, changes = self._updates
        return self.first @ vector + (changes @ vector) @ steps + (steps @ vector) @ changes

    def learn(self, step: Floats, fall: Floats) -> None:
        """From a step, and the fall in the gradient along it."""
        if (bend := step @ fall) > 0:
            moved = self @ fall
            change = (step * (1 + fall @ moved / bend) / 2 - moved) / bend
            self._updates = np.concatenate([self._updates, [[step], [change]]], axis=1)


def inverse(complete: Floats, missing: Floats | float = 0.0) -> Floats:
    """Of the observed information. Far from a maximum, a step nearer to EM's has to do."""
    for share in (1.0, 0.95, 0.8, 0.5):
        try:
            return cho_solve(cho_factor(complete - share * missing), np.eye(len(complete)))
        except np.linalg.LinAlgError:
            continue
    return np.linalg.pinv(complete, hermitian=True).astype(np.float64)


def maximise(
    evaluate: Callable[[Floats], tuple[float, Floats]],
    covariance_at: Callable[[Floats], Any],
    position: Floats,
    renewal: int = 1,
    tolerance: float | None = None,
    *,
    covariance: Covariance | None = None,
    to_beat: float = -np.inf,
    most_steps: int = _MOST_STEPS,
) -> tuple[Floats, bool]:
    """The maximum, and whether it was reached. `evaluate` gives a value and its gradient.

    `covariance_at` gives the inverse information, every `renewal` steps or with 0 only once.
    Between those, BFGS improves it, in a `covariance` that may serve several ascents. It ends early
    if it has no hope of `to_beat`.
    """
    tolerance = tolerance or (_TOLERANCE if renewal == 1 else _ROUGH_TOLERANCE)
    (value, gradient), covariance = evaluate(position), covariance or Covariance()
    if covariance.first is None:
        covariance.renew(covariance_at(position))
    values = [-np.inf] * _PACE
    for n_steps in range(1, most_steps + 1):
        step = covariance @ gradient
        if step @ gradient < tolerance:
            return position, True
        if value + 3 * (value - values[-_PACE] + step @ gradient) < to_beat:
            break
        values.append(value)
        longest = _LONGEST_STEP
        for _ in range(_MOST_HALVINGS):
            step /= max(1, np.abs(step).max() / longest)
            new_value, new_gradient = evaluate(position + step)
            if np.isfinite(new_value):  # A step that overshoots shows where the guess is too wide.
                covariance.learn(step, gradient - new_gradient)
            if new_value >= value:
                break
            longest, step = np.abs(step).max() / 2, covariance @ gradient
        else:
            break
        position, value, gradient = position + step, new_value, new_gradient
        if renewal and n_steps % renewal == 0:
            covariance.renew(covariance_at(position))
    return position, bool(gradient @ (covariance @ gradient) < _ROUGH_TOLERANCE)
