"""The log posterior of a position and its gradient, with people's features summed out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.blocks import Blocks
from comorbid.inference.correlated.enumerated import sum_over_patterns
from comorbid.inference.linked import Evaluation
from comorbid.model.layout import SparseRows
from comorbid.model.listed import Groups, sum_over_lists
from comorbid.model.prior import prior_gradient, prior_terms
from comorbid.model.shrinkage import Shrinkage, shrink
from comorbid.numerics.jit import jit, jit_template
from comorbid.numerics.linking import Linked, Packed, unpacked
from comorbid.numerics.products import Entries, add_entries


class Target(NamedTuple):
    table: SparseRows
    blocks: Blocks
    membership: Floats  # see `sum_over_patterns`
    given: Floats  # (contrasts,) the weighted count of each answer
    masks: Ints  # every pattern in order, or those of `lists`
    lists: Groups | None  # None sums over every pattern
    n_features: int
    expansion: Entries  # from a position to the contrasts and the prior's coefficients, both flat
    shrinkage: Shrinkage


def linked(target: Target) -> Linked:
    return Linked(_with_every_pattern if target.lists is None else _with_lists, target)


@jit
def _with_every_pattern(packed: Packed, kind: Any, position: Floats) -> Evaluation:
    return _evaluate(_every_pattern, unpacked(packed, kind), position)


@jit
def _with_lists(packed: Packed, kind: Any, position: Floats) -> Evaluation:
    return _evaluate(_listed, unpacked(packed, kind), position)


@jit_template
def _every_pattern(
    target: Target, contrasts: Floats, log_prior: Floats
) -> tuple[float, Floats, Floats]:
    log_likelihood, slopes, people = sum_over_patterns(
        target.blocks, contrasts, log_prior, target.membership
    )
    for f in range(target.given.size):
        log_likelihood += target.given[f] * contrasts[0, f]
        slopes[0, f] += target.given[f]
    return log_likelihood, slopes, people


@jit_template
def _listed(target: Any, contrasts: Floats, log_prior: Floats) -> tuple[float, Floats, Floats]:
    return sum_over_lists(target.table, target.lists, contrasts, log_prior)


@jit_template
def _evaluate(likelihood: Callable[..., Any], target: Target, position: Floats) -> Evaluation:
    (value, source, factor), n_features = target.expansion, target.n_features
    n_contrasts = target.given.size
    cut = (1 + n_features) * n_contrasts
    flat = np.zeros(cut + (1 + n_features) * n_features)
    add_entries(flat, value, position, source, factor)
    contrasts = flat[:cut].reshape(1 + n_features, n_contrasts)
    log_prior, residuals = prior_terms(flat[cut:].reshape(1 + n_features, n_features), target.masks)
    log_likelihood, slopes, people = likelihood(target, contrasts, log_prior)

    prior_slopes = prior_gradient(residuals, target.masks, people, n_features)
    for k in range(1 + n_features):
        for f in range(n_contrasts):
            flat[k * n_contrasts + f] = slopes[k, f]
        for later in range(n_features):
            flat[cut + k * n_features + later] = prior_slopes[k, later]
    log_density, gradient = shrink(target.shrinkage, position)
    add_entries(gradient, source, flat, value, factor)
    return Evaluation(log_density + log_likelihood, gradient, log_likelihood, people)
