"""What the sampler moves on. `density_of` is the one place that chooses how it is computed."""

from typing import Any, Protocol

import numpy as np
from scipy.linalg import eigh

from comorbid.arrays import Floats
from comorbid.data.answers import thinned
from comorbid.inference.correlated import density as kernels
from comorbid.inference.correlated.density import Evaluation, turning_steps
from comorbid.inference.correlated.objective import Mode, Objective
from comorbid.inference.leapfrog import Paths, Trace, leapfrog
from comorbid.inference.metric import Metric
from comorbid.inference.structured.posterior import Fitter, Posterior, Solution
from comorbid.inference.threads import Map
from comorbid.model.parameters import shrink

Optimum = Mode | Solution
_MOST_DENSE = 1600  # parameters, for the kernels' curvature
NUDGE = 1e-4
_MOST_ROWS = 50_000  # for the curvature
_NUDGES_A_TASK = 16
# The costliest evaluation of the engine that is sampled as it is: without traits, and with them.
_MOST_EXACT, _MOST_EXACT_WITH_TRAITS = 4e6, 7e5
_NOBODY = np.empty(0)


class Density(Protocol):
    optimum: Any
    is_approximate: bool
    is_summed: bool  # over people's features, which otherwise are drawn

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds of an evaluation."""

    def evaluate(self, position: Floats) -> Evaluation: ...

    def transitions(
        self, position: Floats, here: Evaluation, metric: Metric, paths: Paths, trace: Trace
    ) -> tuple[Floats, Evaluation]:
        """It fills in `trace`."""

    def information(self, map_: Map) -> Floats | None:
        """Minus the log-likelihood's Hessian, or None where that is too dear."""


def density_of(optimum: Optimum, map_: Map) -> Density:
    """Kernels for a plain structure, else the engine, or its expansion where that is too slow."""
    if isinstance(optimum, Mode):
        return Compiled(optimum)
    structure = optimum.structure
    if structure.is_plain:
        objective = Objective(
            optimum.rows, optimum.posterior.fitter.variance, moves=structure.moves
        )
        return Compiled(objective.mode_at(structure.n_features, optimum.position))
    exact = Exact(optimum)
    most = _MOST_EXACT_WITH_TRAITS if structure.traits else _MOST_EXACT
    return exact if exact.cost <= most else Quadratic(optimum, exact.information(map_))


class Compiled:
    is_approximate = False

    def __init__(self, mode: Mode) -> None:
        self.optimum, self.cost = mode, mode.objective.cost(mode.n_features)
        self._information: Floats | None = None
        self.is_summed = mode.is_summed
        self._target = mode.objective.target(mode.n_features) if self.is_summed else None

    def evaluate(self, position: Floats) -> Evaluation:
        assert self._target is not None
        return kernels.evaluate(self._target, position)

    def transitions(self, position: Floats, *rest: Any) -> tuple[Floats, Evaluation]:
        assert self._target is not None
        return kernels.transitions(self._target, position, *rest)

    def information(self, map_: Map) -> Floats | None:
        mode, objective = self.optimum, self.optimum.objective
        if self._information is None and self.is_summed and 0 < len(mode.position) <= _MOST_DENSE:
            sample = thinned(objective.rows, _MOST_ROWS, np.random.default_rng(0))
            if sample is not objective.rows:  # Positions don't depend on the reference answers.
                objective = Objective(sample, objective.variance, moves=objective.moves)
            target = objective.target(mode.n_features)
            found = _differences(lambda at: kernels.evaluate(target, at).gradient, mode, map_)
            self._information = found * mode.rows.n_people / sample.n_people
        return self._information


class _InPython:
    is_summed = True

    def evaluate(self, position: Floats) -> Evaluation:
        raise NotImplementedError

    def transitions(
        self, position: Floats, here: Evaluation, metric: Metric, paths: Paths, trace: Trace
    ) -> tuple[Floats, Evaluation]:
        for i, path in enumerate(zip(*paths, strict=True)):
            position, here, trace.chances[i], trace.diverged[i] = self.transition(
                position, here, metric, *path
            )
            trace.positions[i], trace.gradients[i] = position, here.gradient
            trace.fits[i] = here.log_likelihood
        return position, here

    def transition(self, start: Floats, *rest: Any) -> tuple[Floats, Evaluation, float, bool]:
        here, metric, momentum, angle, n_steps, uniform = rest
        assert isinstance(metric, Metric)
        return getattr(leapfrog, "py_func", leapfrog)(
            type(self).evaluate,
            self,
            start,
            here,
            metric,
            momentum,
            turning_steps(angle),
            n_steps,
            uniform,
        )


class Exact(_InPython):
    is_approximate = False

    def __init__(self, solution: Solution) -> None:
        self.optimum, self.cost = solution, solution.posterior.engine.cost
        self._information: Floats | None = None

    def evaluate(self, position: Floats) -> Evaluation:
        try:
            here = self.optimum.posterior.at(position)
        except OverflowError:
            return Evaluation(-np.inf, np.zeros(len(position)), -np.inf, _NOBODY)
        return Evaluation(here.log_density, here.gradient, here.log_likelihood, _NOBODY)

    def information(self, map_: Map) -> Floats:
        solution, posterior = self.optimum, self.optimum.posterior
        if self._information is None:
            sample = thinned(solution.rows, _MOST_ROWS, np.random.default_rng(0))
            if sample is not solution.rows:
                fitter = Fitter(sample, posterior.fitter.variance)
                posterior = Posterior(fitter, solution.parameters, posterior.engine.states)
            found = _differences(lambda at: posterior.at(at).gradient, solution, map_)
            # Traits can be rotated at no cost, so at the mode the likelihood needn't curve down.
            values, axes = eigh(found * solution.rows.n_people / sample.n_people)
            self._information = (axes * np.abs(values)) @ axes.T
        return self._information


class Quadratic(_InPython):
    """The log-likelihood to second order around the mode, with the prior as it is."""

    is_approximate = True

    def __init__(self, solution: Solution, information: Floats) -> None:
        self.optimum, self._information = solution, information
        self.cost = 3e4 + 0.3 * information.size
        self._slope = (
            solution.gradient - shrink(solution.parameters.shrinkage, solution.position)[1]
        )

    def evaluate(self, position: Floats) -> Evaluation:
        step = position - self.optimum.position
        slope = self._slope - self._information @ step
        fit = self.optimum.log_likelihood + float(step @ (self._slope + slope)) / 2
        log_prior, gradient = shrink(self.optimum.parameters.shrinkage, position)
        return Evaluation(fit + log_prior, gradient + slope, fit, _NOBODY)

    def information(self, map_: Map) -> Floats:
        return self._information


def _differences(gradient_at: Any, optimum: Optimum, map_: Map) -> Floats:
    """Minus the log-likelihood's Hessian, from the log density's gradient."""
    position = optimum.position

    def gradient(coordinate: int) -> Floats:
        nudged = position + NUDGE * (np.arange(len(position)) == coordinate)
        return gradient_at(nudged) - shrink(optimum.parameters.shrinkage, nudged)[1]

    def block(first: int) -> list[Floats]:
        return [gradient(i) for i in range(first, min(first + _NUDGES_A_TASK, len(position)))]

    changes = gradient(-1) - np.vstack(list(map_(block, range(0, len(position), _NUDGES_A_TASK))))
    return (changes + changes.T) / (2 * NUDGE)
