"""The posterior of prevalences and weights with each person's features summed out.

The sum runs over a fixed list of patterns for each group of people. A *position* is the flat
vector that the search optimises and the Hamiltonian move updates: the features' log odds of
prevalence, then the contrasts of the bias and of those features.
"""

from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.linked import Evaluation
from comorbid.model.layout import SparseRows
from comorbid.model.listed import Expectations, Groups, expect
from comorbid.model.patterns import centre
from comorbid.numerics.jit import jit
from comorbid.numerics.linking import Linked, Packed, unpacked
from comorbid.numerics.simd import dot_rows


class MarginalDensity(NamedTuple):
    """A density over positions."""

    table: SparseRows
    groups: Groups
    n_features: int
    held: Floats  # (further features, contrasts): in the patterns, but not in the position
    variances: Floats  # of the bias and of the features' weights


def pack(log_odds: Floats, contrasts: Floats) -> Floats:
    return np.concatenate([log_odds, contrasts.ravel()])


def unpack(position: Floats, n_features: int) -> tuple[Floats, Floats]:
    return position[:n_features], position[n_features:].reshape(1 + n_features, -1)


@jit
def evaluate(target: MarginalDensity, position: Floats) -> tuple[float, Floats, Expectations]:
    """log p(X | π, B) + log p(B) + Σ log(1 − π), with its gradient.

    The last term is the beta process's density, α π⁻¹ dπ, on the scale of log odds.
    """
    table, n_features, n_contrasts = target.table, target.n_features, target.held.shape[1]
    log_odds, masks = position[:n_features], target.groups.masks
    moving = position[n_features:].reshape(1 + n_features, n_contrasts)
    log_prior = np.zeros(masks.size)  # less its normaliser, which comes off below
    for k in range(n_features):
        for p in range(masks.size):
            log_prior[p] += ((masks[p] >> k) & 1) * log_odds[k]
    contrasts = np.concatenate((moving, target.held))
    log_density, slopes, expected = expect(table, target.groups, contrasts, n_features, log_prior)
    holders = expected.holders

    gradient = np.empty(position.size)
    centred = centre(moving, table.blocks)
    for k in range(n_features):
        softplus = max(log_odds[k], 0.0) + np.log1p(np.exp(-abs(log_odds[k])))
        log_density -= (holders[0] + 1) * softplus
        gradient[k] = holders[1 + k] - (holders[0] + 1) * np.exp(log_odds[k] - softplus)
    for k in range(1 + n_features):
        precision = 1 / target.variances[min(k, 1)]
        log_density -= 0.5 * precision * dot_rows(moving, k, centred, k)
        for f in range(n_contrasts):
            gradient[n_features + k * n_contrasts + f] = slopes[k, f] - precision * centred[k, f]
    return log_density, gradient, expected


def linked(target: MarginalDensity) -> Linked:
    """For the optimiser and the sampler. Its `people` are beside the groups' listed patterns."""
    return Linked(_evaluation, target)


@jit
def _evaluation(packed: Packed, kind: Any, position: Floats) -> Evaluation:
    log_density, gradient, expected = evaluate(unpacked(packed, kind), position)
    return Evaluation(log_density, gradient, np.nan, expected.posterior)  # No trace is kept.
