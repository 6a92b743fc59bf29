"""The mass matrix of HMC: the curvature at the mode, then corrected by the warm-up's draws.

It is dense where that is affordable. Otherwise it is the block-diagonal curvature that known
features would give, which is exact for a sampler that draws them.
"""

import numpy as np
from scipy.linalg import cholesky, eigh, qr, solve_triangular

from comorbid.arrays import Arrays, Floats
from comorbid.inference.metric import Metric
from comorbid.inference.sampling.densities import Density
from comorbid.inference.threads import Map

_MOST_DRAWS, _MOST_ANCHORS = 600, 32
_FLOOR = 0.05  # A parameter whose likelihood is flat here has a wall nearby.


def initial(density: Density, map_: Map = map) -> Arrays:
    mode, information = density.optimum, density.information(map_)
    if information is None:
        return {"anchors": mode.position[None]}
    precision = information + np.diag(mode.parameters.prior_precision(mode.position))
    for ridge in _FLOOR * 10.0 ** np.arange(9):  # A rough mode needn't curve downwards everywhere.
        try:
            cholesky(precision + ridge * np.eye(len(precision)), check_finite=False)
            break
        except np.linalg.LinAlgError:
            continue
    return {"mass": precision + ridge * np.eye(len(precision))}


def adapted(current: Arrays, draws: Floats, gradients: Floats) -> Arrays:
    """The geometric mean of the draws' precision and their gradients' covariance.

    For a normal posterior the two are equal and their errors cancel, so few draws do no harm.
    """
    stride = -(-draws.shape[0] * draws.shape[1] // _MOST_DRAWS)
    draws, gradients = (x[:, ::stride].reshape(-1, x.shape[2]) for x in (draws, gradients))
    if "mass" not in current:
        return {"anchors": draws[:: -(-len(draws) // _MOST_ANCHORS)]}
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


def as_metric(density: Density, current: Arrays) -> Metric:
    if "mass" in current:
        return Metric.of_blocks([current["mass"][None]])
    mode = density.optimum
    return mode.objective.metric(mode.n_features, current["anchors"])


def cost(current: Arrays) -> float:
    return 0.3 * current["mass"].size if "mass" in current else 30.0 * current["anchors"].shape[1]
