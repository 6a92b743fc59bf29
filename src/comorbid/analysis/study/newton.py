"""Newton's method for the study's regressions, whose likelihoods need not be concave."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from comorbid.arrays import Floats

_MOST_STEPS, _MOST_HALVINGS = 80, 10
_LONGEST_STEP = 2.0
# Twice the gain that one more step promises: the squared distance left, in standard errors.
_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 1e-2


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
    covariance_at: Callable[[Floats], Floats],
    position: Floats,
    is_rough: bool = False,
) -> tuple[Floats, bool]:
    """The maximum, and whether it was reached. `evaluate` gives a value and its gradient.

    If `covariance_at`, the inverse information, is rough, it is taken once and improved by BFGS.
    """
    (value, gradient), covariance = evaluate(position), covariance_at(position)
    for _ in range(_MOST_STEPS):
        step = covariance @ gradient
        if step @ gradient < (_ROUGH_TOLERANCE if is_rough else _TOLERANCE):
            return position, True
        step /= max(1, np.abs(step).max() / _LONGEST_STEP)
        for _ in range(_MOST_HALVINGS):
            new_value, new_gradient = evaluate(position + step)
            if new_value >= value:
                break
            step /= 2
        else:
            break
        fall = gradient - new_gradient
        position, value, gradient = position + step, new_value, new_gradient
        if not is_rough:
            covariance = covariance_at(position)
        elif (bend := step @ fall) > 0:
            moved = covariance @ fall
            change = np.outer(step, step * (1 + fall @ moved / bend) / 2 - moved) / bend
            covariance = covariance + change + change.T
    return position, bool(gradient @ covariance @ gradient < _ROUGH_TOLERANCE)
