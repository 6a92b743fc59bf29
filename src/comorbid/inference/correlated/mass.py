"""The mass matrix of HMC: the curvature at the mode, then corrected by the warm-up's draws.

It is dense where that is affordable. Otherwise it is the block-diagonal curvature that known
features would give, which is exact for a sampler that draws them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import cholesky, eigh, qr, solve_triangular

from comorbid.arrays import Arrays, Floats
from comorbid.data.answers import thinned
from comorbid.inference.correlated import enumerated
from comorbid.inference.correlated.density import evaluate, shrink
from comorbid.inference.correlated.objective import Mode, Objective
from comorbid.inference.metric import Metric

MOST_DENSE = 1600
_NUDGE = 1e-5
_MOST_ROWS = 50_000
_MOST_DRAWS = 600
_FLOOR = 0.05  # A parameter whose likelihood is flat here has a wall nearby.


def initial(mode: Mode, map_: Callable[..., Any] = map) -> Arrays:
    if mode.n_features > enumerated.MOST_FEATURES or not 0 < len(mode.position) <= MOST_DENSE:
        return {"anchors": mode.position[None]}
    precision = observed_information(mode, map_)
    precision[np.diag_indices_from(precision)] += mode.parameters.prior_precision(mode.position)
    for ridge in _FLOOR * 10.0 ** np.arange(9):  # A rough mode needn't curve downwards everywhere.
        try:
            cholesky(precision + ridge * np.eye(len(precision)), check_finite=False)
            break
        except np.linalg.LinAlgError:
            continue
    return {"mass": precision + ridge * np.eye(len(precision))}


def observed_information(mode: Mode, map_: Callable[..., Any] = map) -> Floats:
    """Minus the log-likelihood's Hessian, by differences of its gradient."""
    objective, position = mode.objective, mode.position
    sample = thinned(objective.rows, _MOST_ROWS, np.random.default_rng(0))
    if sample is not objective.rows:
        objective = Objective(sample, objective.variance)  # Positions don't depend on references.
    target = objective.target(mode.n_features)

    def gradient(coordinate: int) -> Floats:
        nudged = position + _NUDGE * (np.arange(len(position)) == coordinate)
        return evaluate(target, nudged).gradient - shrink(target.shrinkage, nudged)[1]

    def block(first: int) -> list[Floats]:
        return [gradient(i) for i in range(first, min(first + 32, len(position)))]

    changes = gradient(-1) - np.vstack(list(map_(block, range(0, len(position), 32))))
    return (changes + changes.T) * mode.objective.rows.n_people / (2 * _NUDGE * sample.n_people)


def adapted(mode: Mode, current: Arrays, draws: Floats, gradients: Floats) -> Arrays:
    """The geometric mean of the draws' precision and their gradients' covariance.

    For a normal posterior the two are equal and their errors cancel, so few draws do no harm.
    """
    stride = -(-draws.shape[0] * draws.shape[1] // _MOST_DRAWS)
    draws, gradients = (x[:, ::stride].reshape(-1, x.shape[2]) for x in (draws, gradients))
    if "mass" not in current:
        return {"anchors": draws[:: -(-len(draws) // 32)]}
    lower = cholesky(current["mass"], lower=True)
    moves = (draws - draws.mean(axis=0)) @ lower
    forces = solve_triangular(lower, (gradients - gradients.mean(axis=0)).T, lower=True).T
    if 2 * len(draws) < len(lower):  # Only the directions that the draws span can change.
        span = qr(np.vstack([moves, forces]).T, mode="economic")[0]
        moves, forces, lower = moves @ span, forces @ span, lower @ span
    identity = np.eye(moves.shape[1])
    ridge = (0.1 + len(lower) / len(draws)) * identity
    spread = cholesky(moves.T @ moves / len(draws) + ridge, lower=True)
    values, vectors = eigh(
        spread.T @ (forces.T @ forces / len(draws) + ridge) @ spread, driver="evd"
    )
    root = solve_triangular(spread, vectors * values**0.25, lower=True, trans="T")
    change = lower @ (root @ root.T - identity) @ lower.T
    return {"mass": current["mass"] + (change + change.T) / 2}


def as_metric(mode: Mode, current: Arrays) -> Metric:
    if "mass" in current:
        return Metric.of_blocks([current["mass"][None]])
    return mode.objective.metric(mode.n_features, current["anchors"])


def cost(current: Arrays) -> float:
    return 0.3 * current["mass"].size if "mass" in current else 30.0 * current["anchors"].shape[1]
