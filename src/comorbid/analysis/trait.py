"""The rival of any set of features: one continuous, normal trait of severity behind all items."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows, level_offsets, thinned
from comorbid.inference.correlated.objective import Mode
from comorbid.inference.correlated.parameters import Parameters
from comorbid.inference.correlated.selection import bic
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.inference.threads import Map
from comorbid.model.features import softmax

NODES = np.linspace(-5, 5, 41)
_LOG_MASS = -(NODES**2) / 2 - np.log(np.exp(-(NODES**2) / 2).sum())
_DESIGN = np.column_stack([np.ones(len(NODES)), NODES])
_ROWS_TO_EXPLORE, _ROWS_A_TASK = 3000, 4096
_TOLERANCE = 0.02  # of the log-likelihood, for a step


class Trait(NamedTuple):
    log_likelihood: float
    n_parameters: int
    bic: float


def fit_trait(one_feature: Mode, map_: Map = map) -> Trait:
    """The same items as the features have, with the trait in the place of one feature."""
    parameters, rows = one_feature.parameters, one_feature.objective.rows
    share, point = one_feature.prevalence[0], one_feature.point
    scaling = np.array([[1, share], [0, np.sqrt(share * (1 - share))]])
    position = parameters.position(point._replace(contrasts=scaling @ point.contrasts))
    sample = thinned(rows, _ROWS_TO_EXPLORE, np.random.default_rng(0))
    if sample is not rows:
        position = _maximise(parameters, sample, position, 100, map_)[0]
    position, fit = _maximise(parameters, rows, position, 200 if sample is rows else 12, map_)
    return Trait(fit, parameters.n_item_parameters, bic(fit, parameters.n_item_parameters, rows))


def _maximise(
    parameters: Parameters, rows: Rows, start: Floats, most: int, map_: Map
) -> tuple[Floats, float]:
    row, item = np.nonzero(rows.codes >= 0)
    category = level_offsets(rows.n_levels)[item] + rows.codes[row, item]
    shape = len(rows.counts), rows.n_levels.sum()
    given = sparse.csr_array((np.ones(len(row)), (row, category)), shape=shape)
    cuts = [slice(first, first + _ROWS_A_TASK) for first in range(0, shape[0], _ROWS_A_TASK)]
    parts = [(given[cut], rows.weights[cut]) for cut in cuts]
    precision, answered = parameters.shrinkage.precision, np.ones(len(rows.n_levels))
    people = rows.n_people * np.exp(_LOG_MASS)
    blocks = parameters.information(start, NODES[:, None], people, answered)
    metric = Metric.of_blocks([m + np.eye(m.shape[1]) for _, m in blocks])

    def loss(whitened: Floats) -> tuple[float, Floats]:
        position = start + metric.draw(whitened)
        rates = softmax(_DESIGN @ parameters.weights(position), rows.n_levels)
        terms = map_(lambda i: _log_likelihood(rates, *parts[i], rows.n_levels), range(len(parts)))
        value, gradient = (np.sum(term, axis=0) for term in zip(*terms, strict=True))
        slope, pull = np.zeros(len(start)), precision * position
        kick_and_drift(metric, slope, pull - parameters.gradient(gradient), 1.0)
        return float(pull @ position) / 2 - value, slope

    origin = np.zeros(len(start))
    options = {"maxiter": most, "ftol": _TOLERANCE / (1 + abs(loss(origin)[0]))}
    found = minimize(loss, origin, jac=True, method="L-BFGS-B", options=options)
    position = start + metric.draw(found.x)
    return position, float((precision * position) @ position / 2 - found.fun)


def _log_likelihood(
    rates: Floats, given: sparse.csr_array, people: Floats, n_levels: Ints
) -> tuple[float, Floats]:
    """And its gradient in the intercepts and slopes. `given` is (rows, categories)."""
    joint = given @ np.log(rates.clip(1e-300)).T + _LOG_MASS
    top = joint.max(axis=1)
    joint = np.exp((joint - top[:, None]).clip(-60))
    totals = joint.sum(axis=1)
    counts = (given.T @ (joint * (people / totals)[:, None])).T
    answered = np.add.reduceat(counts, level_offsets(n_levels)[:-1], axis=1)
    residuals = counts - rates * np.repeat(answered, n_levels, axis=1)
    return float(people @ (top + np.log(totals))), _DESIGN.T @ residuals
