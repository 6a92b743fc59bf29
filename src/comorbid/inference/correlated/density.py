"""The log posterior of a position and its gradient, with people's features summed out."""

from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.blocks import Blocks
from comorbid.inference.correlated.enumerated import sum_over_patterns
from comorbid.inference.lbfgs import lbfgs
from comorbid.inference.leapfrog import Paths, Trace, leapfrog
from comorbid.inference.metric import Metric
from comorbid.model.layout import SparseRows
from comorbid.model.listed import Groups, sum_over_lists
from comorbid.model.parameters import Shrinkage, shrink
from comorbid.model.prior import prior_gradient, prior_terms
from comorbid.numerics.jit import jit, jit_template
from comorbid.numerics.linking import address_of, caller


class Expansion(NamedTuple):
    """A sparse matrix from a position to the contrasts and the prior's coefficients, both flat."""

    source: Ints
    target: Ints
    factor: Floats
    n_features: int


class Target(NamedTuple):
    table: SparseRows
    blocks: Blocks
    membership: Floats  # see `sum_over_patterns`
    given: Floats  # (contrasts,) the weighted count of each answer
    masks: Ints  # every pattern in order, or those of `lists`
    lists: Groups | None  # None sums over every pattern
    expansion: Expansion
    shrinkage: Shrinkage
    address: int = 0  # of the density for this kind of target; see `linked`


class Evaluation(NamedTuple):
    log_density: float
    gradient: Floats
    log_likelihood: float
    people: Floats  # (masks,) expected


@jit
def _evaluate(target: Target, lists: Groups | None, position: Floats) -> Evaluation:
    """With `lists` as an argument of its own, only the branch that is taken gets compiled."""
    expansion, n_features = target.expansion, target.expansion.n_features
    n_contrasts = target.given.size
    cut = (1 + n_features) * n_contrasts
    flat = np.zeros(cut + (1 + n_features) * n_features)
    for i in range(expansion.factor.size):
        flat[np.uint64(expansion.target[i])] += (
            expansion.factor[i] * position[np.uint64(expansion.source[i])]
        )
    contrasts = flat[:cut].reshape(1 + n_features, n_contrasts)
    log_prior, residuals = prior_terms(flat[cut:].reshape(1 + n_features, n_features), target.masks)

    log_likelihood, slopes, people = 0.0, contrasts, log_prior
    if lists is None:
        log_likelihood, slopes, people = sum_over_patterns(
            target.blocks, contrasts, log_prior, target.membership
        )
        for f in range(n_contrasts):
            log_likelihood += target.given[f] * contrasts[0, f]
            slopes[0, f] += target.given[f]
    if lists is not None:
        log_likelihood, slopes, people = sum_over_lists(target.table, lists, contrasts, log_prior)

    prior_slopes = prior_gradient(residuals, target.masks, people, n_features)
    for k in range(1 + n_features):
        for f in range(n_contrasts):
            flat[k * n_contrasts + f] = slopes[k, f]
        for later in range(n_features):
            flat[cut + k * n_features + later] = prior_slopes[k, later]
    log_density, gradient = shrink(target.shrinkage, position)
    for i in range(expansion.factor.size):
        gradient[np.uint64(expansion.source[i])] += (
            expansion.factor[i] * flat[np.uint64(expansion.target[i])]
        )
    return Evaluation(log_density + log_likelihood, gradient, log_likelihood, people)


_call = caller(Evaluation(0.0, np.empty(0), 0.0, np.empty(0)))
_addresses: dict[tuple[type, ...], int] = {}


def linked(target: Target) -> Target:
    """`target`, ready for `maximise` and `transitions`."""
    key = (type(target.lists),)
    if key not in _addresses:
        _addresses[key] = address_of(_evaluate, target, target.lists, np.empty(0))
    return target._replace(address=_addresses[key])


@jit_template
def _density(target: Target, position: Floats) -> Evaluation:
    return _call(target.address, (target, target.lists, position))


def evaluate(target: Target, position: Floats) -> Evaluation:
    return _evaluate(target, target.lists, position)


@jit
def maximise(
    target: Target,
    start: Floats,
    metric: Metric,
    most_evaluations: int,
    tolerance: float,
    to_beat: float,
) -> tuple[Floats, Evaluation, int]:
    return lbfgs(_density, target, start, metric, most_evaluations, tolerance, to_beat)


@jit_template
def transition(
    target: Target,
    start: Floats,
    at_start: Evaluation,
    metric: Metric,
    momentum: Floats,
    step: float,
    n_steps: int,
    uniform: float,
) -> tuple[Floats, Any, float, bool]:
    steps = turning_steps(step)
    return leapfrog(_density, target, start, at_start, metric, momentum, steps, n_steps, uniform)


@jit
def transitions(
    target: Target, position: Floats, here: Evaluation, metric: Metric, paths: Paths, trace: Trace
) -> tuple[Floats, Evaluation]:
    """One after another, so that other threads needn't wait for Python between them."""
    for i in range(len(paths.steps)):
        position, here, trace.chances[i], trace.diverged[i] = transition(
            target,
            position,
            here,
            metric,
            paths.momenta[i],
            paths.steps[i],
            paths.n_steps[i],
            paths.uniforms[i],
        )
        trace.fits[i] = here.log_likelihood
        for j in range(position.size):
            trace.positions[i, j], trace.gradients[i, j] = position[j], here.gradient[j]
    return position, here


@jit
def turning_steps(angle: float) -> tuple[float, float]:
    """With these two lengths a leapfrog step is an exact turn by `angle` where the posterior is
    normal with the metric's covariance. A large survey's nearly is, so its steps can be long."""
    return 2 * np.tan(angle / 2), np.sin(angle)
