"""What the sampler moves on. `density_of` is the one place that chooses how it is computed."""

from typing import Any

import numpy as np
from scipy.linalg import eigh

from comorbid.arrays import Floats
from comorbid.data.answers import thinned
from comorbid.inference.correlated.objective import Mode, Objective
from comorbid.inference.sampling import structured
from comorbid.inference.structured.posterior import Fitter, Posterior, Solution
from comorbid.inference.threads import Map
from comorbid.model.parameters import shrink
from comorbid.numerics.linking import Linked

Optimum = Mode | Solution
_MOST_DENSE = 1600  # parameters, for the kernels' curvature
NUDGE = 1e-4
_MOST_ROWS = 50_000  # for the curvature
_NUDGES_A_TASK = 16
# The costliest evaluation of the engine that is sampled as it is: without traits, and with them.
_MOST_EXACT, _MOST_EXACT_WITH_TRAITS = 4e6, 3.5e5


class Density:
    is_approximate = False
    is_summed = True  # over people's features, which otherwise are drawn
    optimum: Any
    cost: float  # roughly the nanoseconds of an evaluation
    evaluate: Linked  # from a position to its `Evaluation`, if it is summed
    _information: Floats | None = None

    def information(self, map_: Map) -> Floats | None:
        """Minus the log-likelihood's Hessian, or None where that is too dear."""
        return self._information


def density_of(optimum: Optimum, map_: Map) -> Density:
    """The default's likelihood if it will do, else the engine, or its expansion if that is slow."""
    if isinstance(optimum, Mode):
        return Plain(optimum)
    structure = optimum.structure
    if structure.is_plain:
        objective = Objective(
            optimum.rows, optimum.posterior.fitter.variance, moves=structure.moves
        )
        return Plain(objective.mode_at(structure.n_features, optimum.position))
    exact = Exact(optimum)
    most = _MOST_EXACT_WITH_TRAITS if structure.traits else _MOST_EXACT
    return exact if exact.cost <= most else Quadratic(optimum, exact.information(map_))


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


class Exact(Density):
    def __init__(self, solution: Solution) -> None:
        self.optimum, self.cost = solution, solution.posterior.engine.cost
        self.evaluate = structured.exact(solution.posterior)

    def information(self, map_: Map) -> Floats:
        solution, posterior = self.optimum, self.optimum.posterior
        if self._information is None:
            sample = thinned(solution.rows, _MOST_ROWS, np.random.default_rng(0))
            if sample is not solution.rows:
                fitter = Fitter(sample, posterior.fitter.variance)
                posterior = Posterior(fitter, solution.parameters, posterior.engine.states)
            found = _differences(structured.exact(posterior), solution, map_)
            # Traits can be rotated at no cost, so at the mode the likelihood needn't curve down.
            values, axes = eigh(found * solution.rows.n_people / sample.n_people)
            self._information = (axes * np.abs(values)) @ axes.T
        return self._information


class Quadratic(Density):
    """The log-likelihood to second order around the mode, with the prior as it is."""

    is_approximate = True

    def __init__(self, solution: Solution, information: Floats) -> None:
        self.optimum, self._information = solution, information
        self.cost = 3e4 + 0.3 * information.size
        self.evaluate = structured.quadratic(solution, information)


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
