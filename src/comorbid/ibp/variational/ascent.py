"""One iteration of coordinate ascent on the bound, and the momentum that speeds a run of them."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.ibp.variational.sticks import (
    log_chances,
    starting_sticks,
    sticks_bound,
    update_sticks,
)
from comorbid.ibp.variational.updates import (
    LARGEST_VARIANCE,
    Data,
    Weights,
    moments,
    update_membership,
    update_weights,
    weights_bound,
)
from comorbid.model.logits import centred

# A feature with fewer expected holders gets ν = 0 and q(B) = p(B), and costs no more time.
_DEAD = 1e-8
_STICK_ROUNDS = 3  # The sticks are cheap to update, and depend on each other.
_LONGEST_EXTRAPOLATION = 2.0  # on a log scale, so that momentum can't overflow the moments


class Model(NamedTuple):
    data: Data
    alpha: float
    variance: float
    truncation: int

    @property
    def n_people(self) -> float:
        return float(self.data.counts.sum())

    def holders(self, membership: Floats) -> Floats:
        """The sum of ν over people, with zeros for the dead features."""
        return np.pad(membership @ self.data.counts[0], (0, self.truncation - len(membership)))


class Approximation(NamedTuple):
    """The variational parameters. Live features come first, and only `sticks` lists the rest."""

    membership: Floats  # ν (features, rows)
    means: Floats  # φ (1 + features, categories)
    variances: Floats  # σ²
    sticks: Floats  # τ (2, truncation)
    bound: float

    def of_features(self, kept: np.ndarray) -> "Approximation":
        rows = np.append(0, 1 + kept)
        return self._replace(
            membership=self.membership[kept], means=self.means[rows], variances=self.variances[rows]
        )


def starting_approximation(model: Model, membership: Floats, means: Floats) -> Approximation:
    """The commonest features first, with the other parameters to suit. Its bound is unknown."""
    holders = membership @ model.data.counts[0]
    variances = 1 / (1 / model.variance + np.append(model.n_people, holders))
    variances = np.repeat(np.minimum(variances, 1.0)[:, None], means.shape[1], axis=1)
    order = np.argsort(-holders, kind="stable")[: model.truncation]
    q = Approximation(membership, means, variances, np.empty(0), -np.inf).of_features(order)
    sticks = starting_sticks(model.holders(q.membership), model.n_people, model.alpha)
    weights = Weights(q.means, q.variances)
    update_weights(model.data, weights, moments(weights), q.membership, model.variance)
    return q._replace(sticks=sticks)


def iterate(model: Model, q: Approximation) -> Approximation:
    """Every update once. `q` is left as it was."""
    weights = Weights(q.means.copy(), q.variances.copy())
    e, membership = moments(weights), np.empty_like(q.membership)
    prior_logits = np.subtract(*log_chances(q.sticks))
    bound = update_membership(model.data, weights.means, e, prior_logits, q.membership, membership)
    bound += update_weights(model.data, weights, e, membership, model.variance)
    # ξ absorbs whatever an item's biases share, so the prior alone decides it.
    weights.means[0] = centred(weights.means[0], np.diff(model.data.offsets))
    bound += weights_bound(weights, model.variance)

    holders, sticks = model.holders(membership), q.sticks
    for _ in range(_STICK_ROUNDS):
        sticks = update_sticks(sticks, holders, model.n_people, model.alpha)
    bound += sticks_bound(sticks, holders, model.n_people, model.alpha)
    return Approximation(membership, *weights, sticks, bound)


def tidy(model: Model, q: Approximation) -> Approximation:
    """Drop dead features, and put the commonest first if that raises the bound.

    The sticks can only give falling prevalences, so features out of order distort each other's.
    """
    holders = model.holders(q.membership)
    order = np.argsort(-holders, kind="stable")
    kept = order[holders[order] > _DEAD]
    if np.array_equal(kept, np.arange(len(q.membership))):
        return q
    sizes = model.n_people, model.alpha
    sticks = starting_sticks(holders[order], *sizes)
    for _ in range(_STICK_ROUNDS):
        sticks = update_sticks(sticks, holders[order], *sizes)
    best, sticks = max(
        ((sticks_bound(s, holders[order], *sizes), s) for s in (q.sticks, sticks)),
        key=lambda option: option[0],
    )
    gain = best - sticks_bound(q.sticks, holders, *sizes)
    if gain < 0:
        return q
    return q.of_features(kept)._replace(sticks=sticks, bound=q.bound + gain)


def _extrapolate(
    model: Model, q: Approximation, before: Approximation, momentum: float
) -> Approximation:
    """Carry φ, σ² and τ on in the direction from `before` to `q`."""

    def onward(now: Floats, then: Floats) -> Floats:
        return now + np.clip(
            momentum * (now - then), -_LONGEST_EXTRAPOLATION, _LONGEST_EXTRAPOLATION
        )

    variances = np.exp(onward(np.log(q.variances), np.log(before.variances)))
    return q._replace(
        means=onward(q.means, before.means),
        variances=np.minimum(variances, min(LARGEST_VARIANCE, model.variance)),
        sticks=np.exp(onward(np.log(q.sticks), np.log(before.sticks))),
    )


class Ascent(NamedTuple):
    """Iterations with Nesterov's momentum, which is dropped whenever it would lower the bound."""

    q: Approximation
    before: Approximation  # its membership is left out
    streak: int  # iterations since the momentum was last dropped

    @classmethod
    def at(cls, q: Approximation) -> "Ascent":
        return cls(q, _without_membership(q), 0)

    def step(self, model: Model) -> "Ascent":
        start = self.q
        if self.streak:
            start = _extrapolate(model, start, self.before, self.streak / (self.streak + 3))
        with np.errstate(all="ignore"):
            reached = iterate(model, start)
        if not self.q.bound <= reached.bound < np.inf:
            return Ascent.at(self.q)
        if (tidied := tidy(model, reached)) is not reached:
            return Ascent.at(tidied)
        return Ascent(reached, _without_membership(self.q), self.streak + 1)


def _without_membership(q: Approximation) -> Approximation:
    return q._replace(membership=np.empty((0, 0)))
