"""What intervals come from. `density_of` is the one place that chooses how it is computed."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import ssyrk

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Rows, thinned
from comorbid.inference.correlated.objective import Mode, Objective
from comorbid.inference.optimum import Optimum
from comorbid.inference.sampling import structured
from comorbid.inference.structured.posterior import Solution
from comorbid.inference.threads import Map
from comorbid.model.features import simulate
from comorbid.model.shrinkage import shrink
from comorbid.numerics.linking import Linked

_MOST_DENSE, _MOST_FOR_PRODUCTS = 1600, 11_000  # parameters, for a Hessian and for outer products
NUDGE = 1e-4
_MOST_ROWS = 50_000  # for the curvature
_NUDGES_A_TASK = 16
# The costliest evaluation that is sampled, and the most that a Hessian may cost.
_MOST_SAMPLED, _MOST_FOR_HESSIAN = 5e5, 2e9
_ROWS_A_PARAMETER = 3  # at least, behind the outer products


class Density:
    is_sampled = True  # Otherwise the estimate is taken as normal around the mode.
    is_summed = True  # over people's features, which otherwise are drawn
    inflation = 1.0  # by which `information` was multiplied, so that its inverse is unbiased
    optimum: Any
    cost: float  # roughly the nanoseconds of an evaluation
    evaluate: Linked  # from a position to its `Evaluation`, if it is summed
    _information: Floats | None = None

    def information(self, map_: Map) -> Floats | None:
        """Minus the log-likelihood's Hessian, or None where that is too dear."""
        return self._information


def density_of(optimum: Optimum) -> Density:
    """The kernels for features alone if they will do, and else the optimum's own integrator."""
    if isinstance(optimum, Solution) and not optimum.structure.is_plain:
        return Integrated(optimum.untied())
    if isinstance(optimum, Solution):
        variance, moves = optimum.posterior.fitter.variance, optimum.structure.moves
        optimum = Objective(optimum.rows, variance, moves=moves).mode_at(
            optimum.n_features, optimum.position
        )
    assert isinstance(optimum, Mode)
    return Plain(optimum)


class Plain(Density):
    def __init__(self, mode: Mode) -> None:
        self.optimum, self.cost = mode, mode.objective.cost(mode.n_features)
        self.is_summed = mode.is_summed
        if self.is_summed:
            self.evaluate = mode.objective.density(mode.n_features)

    def information(self, map_: Map) -> Floats | None:
        mode, objective = self.optimum, self.optimum.objective
        if self._information is None and self.is_summed and 0 < len(mode.position) <= _MOST_DENSE:
            sample = thinned(objective.rows, _MOST_ROWS, np.random.default_rng(0))
            if sample is not objective.rows:  # Positions don't depend on the reference answers.
                objective = Objective(sample, objective.variance, moves=objective.moves)
            found = _differences(objective.density(mode.n_features), mode, map_)
            self._information = found * mode.rows.n_people / sample.n_people
        return self._information


class Integrated(Density):
    """Traits can be rotated almost freely, which would leave no sampler converged in good time."""

    def __init__(self, solution: Solution) -> None:
        posterior, self.optimum = solution.posterior, solution
        self.cost = posterior.integrator.cost
        self.is_sampled = (
            bool(posterior.grid and not solution.structure.traits) and self.cost <= _MOST_SAMPLED
        )
        if posterior.grid:
            self.evaluate = structured.exact(posterior)

    def information(self, map_: Map) -> Floats | None:
        posterior, size = self.optimum.posterior, len(self.optimum.position)
        if size > _MOST_FOR_PRODUCTS:
            return None
        if not (self.is_sampled or (posterior.grid and size * self.cost < _MOST_FOR_HESSIAN)):
            return self._products(map_)  # It is read once, and too large to keep.
        if self._information is None:
            self._information = self._hessian(map_)
        return self._information

    def _hessian(self, map_: Map) -> Floats:
        # Traits can be rotated at no cost, so at the mode the likelihood needn't curve down.
        values, axes = eigh(_differences(self.evaluate, self.optimum, map_))
        return (axes * np.abs(values)) @ axes.T

    def _products(self, map_: Map) -> Floats:
        """Of the people's scores, and of simulated people's where those are too few."""
        solution, position = self.optimum, self.optimum.position
        rows = thinned(solution.rows, _MOST_ROWS, np.random.default_rng(0))
        samples, n_lacking = [rows], _ROWS_A_PARAMETER * len(position) - rows.n_people
        samples += [_simulated(solution, n_lacking)] if n_lacking > 0 else []
        products = np.zeros((len(position),) * 2, np.float32, order="F")
        for some in samples:
            for run in solution.posterior.scores(position, some):
                ssyrk(1.0, run.T, 1.0, products, overwrite_c=True)  # adds to the upper triangle
        products += np.triu(products, 1).T
        n_people = sum(some.n_people for some in samples)
        information = np.multiply(products, solution.rows.n_people / n_people, dtype=np.float64)
        # The inverse of a mean of few outer products is too large, by a known factor.
        prior = solution.parameters.prior_precision(position)
        self.inflation = 1 / (1 - np.sum(1 - prior / (prior + information.diagonal())) / n_people)
        information *= self.inflation
        return information


def _simulated(solution: Solution, n_people: int) -> Rows:
    """With the gaps and the covariates of real people."""
    rng, rows = np.random.default_rng(0), solution.rows
    like = rows.take(rng.choice(len(rows.counts), n_people, p=rows.weights / rows.weights.sum()))
    codes = simulate(solution.structure, solution.values, n_people, rng, None, like.covariates)[0]
    codes[like.codes == MISSING] = MISSING
    counts = np.ones(n_people, np.int64)
    return replace(like, codes=codes, counts=counts, survey_weights=None, squared_weights=None)


def _differences(evaluate: Linked, optimum: Optimum, map_: Map) -> Floats:
    """Minus the log-likelihood's Hessian, from the log density's gradient."""
    position = optimum.position

    def gradient(coordinate: int) -> Floats:
        nudged = position + NUDGE * (np.arange(len(position)) == coordinate)
        return evaluate(nudged).gradient - shrink(optimum.parameters.shrinkage, nudged)[1]

    def block(first: int) -> list[Floats]:
        return [gradient(i) for i in range(first, min(first + _NUDGES_A_TASK, len(position)))]

    changes = gradient(-1) - np.vstack(list(map_(block, range(0, len(position), _NUDGES_A_TASK))))
    return (changes + changes.T) / (2 * NUDGE)
