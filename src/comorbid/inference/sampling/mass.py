"""The mass matrix of HMC: the curvature at the mode, then corrected by the warm-up's draws.

It is dense where that is affordable. Otherwise it is the block-diagonal curvature that known
features would give, which is exact for a sampler that draws them. For one that sums them out, it is
widened along the directions in which the doubt about them flattens the posterior most.
"""

import numpy as np
from scipy.linalg import cholesky, eigh, qr, solve_triangular

from comorbid.arrays import Arrays, Floats
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.inference.sampling.densities import NUDGE, Density
from comorbid.inference.threads import Map
from comorbid.model.shrinkage import shrink

_MOST_DRAWS, _MOST_ANCHORS = 600, 32
_FLOOR = 0.05  # A parameter whose likelihood is flat here has a wall nearby.
_KRYLOV_BLOCKS, _KRYLOV_WIDTH = 24, 16
_FLAT, _FLATTEST = 0.5, 0.02  # shares of the curvature that known features would give


def initial(density: Density, map_: Map = map) -> Arrays:
    mode, information = density.optimum, density.information(map_)
    if information is None:
        current = {"anchors": mode.position[None], "flat": np.empty((0, len(mode.position)))}
        if density.is_summed and len(mode.position):
            current["flat"] = flat_directions(density, as_metric(density, current), map_)
        return current
    precision = information + np.diag(mode.parameters.prior_precision(mode.position))
    for ridge in _FLOOR * 10.0 ** np.arange(9):  # A rough mode needn't curve downwards everywhere.
        try:
            cholesky(precision + ridge * np.eye(len(precision)), check_finite=False)
            break
        except np.linalg.LinAlgError:
            continue
    return {"mass": precision + ridge * np.eye(len(precision))}


def flat_directions(density: Density, metric: Metric, map_: Map = map) -> Floats:
    """Rows whose outer products the covariance of `metric` lacks, by block Lanczos iteration."""
    position, parameters = density.optimum.position, density.optimum.parameters
    prior, size = parameters.prior_precision(position) + _FLOOR, len(position)

    def slopes(at: Floats) -> Floats:
        return density.evaluate(at).gradient - shrink(parameters.shrinkage, at)[1]

    def curved(direction: Floats) -> Floats:
        move, product = metric.draw(direction), np.zeros(size)
        force = (at_mode - slopes(position + NUDGE * move)) / NUDGE + prior * move
        kick_and_drift(metric, product, force, 1.0)
        return product

    at_mode, block = slopes(position), np.random.default_rng(0).normal(size=(_KRYLOV_WIDTH, size))
    basis = products = block[:0]
    for _ in range(min(_KRYLOV_BLOCKS, size // _KRYLOV_WIDTH)):
        for _ in range(2):  # Once leaves too much rounding error.
            block = qr((block - block @ basis.T @ basis).T, mode="economic")[0].T
        basis = np.vstack([basis, block])
        block = np.array(list(map_(lambda row: curved(basis[row]), range(-_KRYLOV_WIDTH, 0))))  # noqa: B023
        products = np.vstack([products, block])
    values, vectors = np.linalg.eigh(basis @ products.T)
    is_flat = values < _FLAT
    moves = np.reshape([metric.draw(row) for row in vectors[:, is_flat].T @ basis], (-1, size))
    return moves * np.sqrt(1 / values[is_flat].clip(_FLATTEST) - 1)[:, None]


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
    return mode.objective.metric(mode.n_features, current["anchors"]).widened(current["flat"])


def cost(current: Arrays) -> float:
    if "mass" in current:
        return 0.3 * current["mass"].size
    return 30.0 * current["anchors"].shape[1] + 0.6 * current["flat"].size
