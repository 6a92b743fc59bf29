"""Step two's model of the latents given covariates, with the items' model held fixed.

Each feature is a logistic regression on the covariates and on the features before it, and on the
traits, which are linear regressions likewise. A model of one feature alone would miss that
covariates act on the others, which tell of it too.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from comorbid.analysis.study.entries import Batch, Entries
from comorbid.analysis.study.measurement import Measurement
from comorbid.analysis.study.predictors import Predictors
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.study import Variable
from comorbid.inference import newton
from comorbid.model.prior import thin
from comorbid.model.shrinkage import DEPENDENCE_VARIANCE
from comorbid.model.traits import correlation_root

# Of a log odds ratio for one standard deviation or one level. It only keeps estimates finite.
RIDGE_VARIANCE = 100.0
_NUMBERS_AT_ONCE, _ENTRIES_AT_ONCE, _BATCHES_AT_ONCE = 1 << 22, 1 << 14, 8
# For the curvatures, which take far more work an entry than the likelihood does.
_MOST_PRODUCTS, _LEAST_ENTRIES, _MOST_ENTRIES = 2e10, 100_000, 250_000


class Conditioning:
    """It is fitted to the people with a positive weight.

    People who are alike in their answers, covariates and `outcomes` have one *profile*. In a batch
    the first of them stands for all, with their total weight.
    """

    def __init__(
        self,
        entries: Entries,
        row: Ints,
        predictors: Predictors,
        outcomes: Sequence[Variable],
        weights: Floats,
        map_: Callable[..., Any],
    ) -> None:
        self._entries, self._row, self.predictors, self._map = entries, row, predictors, map_
        model = entries.model
        structure, n_columns = model.structure, predictors.n_columns
        self.n_features, self.n_latents = structure.n_features, structure.n_latents
        self.people = np.flatnonzero(weights)
        self.weights = weights[self.people]
        measured = {id(c.variable): c.variable.values for c in predictors.columns}
        keys = [row, *measured.values(), *(outcome.values for outcome in outcomes)]
        self.profile, first = _profiles([key[self.people] for key in keys])
        self.profiles = self.people[first], np.bincount(self.profile, self.weights).astype(float)

        self.coefficients, free = _start(model, n_columns)
        self._free = np.nonzero(free)
        self._ridge = 1 / np.where(self._free[0] < n_columns, RIDGE_VARIANCE, DEPENDENCE_VARIANCE)
        n_contrasts = sum(
            len(outcome.levels or ()) - 1 if outcome.levels else 1 for outcome in outcomes
        )
        n_estimates = self.n_latents * (n_columns + n_contrasts)
        width = len(self._ridge) + n_estimates + len(model.category)
        self._batch_size = min(_NUMBERS_AT_ONCE // width, _ENTRIES_AT_ONCE)
        n_products = len(self._ridge) ** 2 + n_estimates * model.parameters.size / 4
        self._some = self._subsample(
            min(max(_MOST_PRODUCTS / n_products, _LEAST_ENTRIES), _MOST_ENTRIES)
        )
        position, self.converged = self.maximise(
            self._evaluate, self._covariance, self.coefficients[self._free]
        )
        self.covariance = self._covariance(position, some=True)

    def maximise(
        self, evaluate: Callable[..., Any], covariance_at: Callable[..., Floats], start: Floats
    ) -> tuple[Floats, bool]:
        """`newton.maximise`, first on some of the people if they are many."""
        covariance_at = partial(covariance_at, some=True)
        is_many = self._some is not self.profiles
        if is_many:
            start = newton.maximise(partial(evaluate, some=True), covariance_at, start, 0)[0]
        return newton.maximise(
            partial(evaluate, some=False), covariance_at, start, int(not is_many)
        )

    def each(self, work: Callable[[Batch], Any], some: bool = False) -> Iterator[Any]:
        """`work` on every batch of the profiles, or of `some`, weighted to stand for all."""
        people, weights = self._some if some else self.profiles
        rows = self._row[people]
        batch = np.cumsum(self._entries.lengths[rows]) // self._batch_size
        ends = np.concatenate([[0], np.flatnonzero(np.diff(batch)) + 1, [len(people)]])

        def on_batch(number: int) -> Any:
            own = slice(ends[number], ends[number + 1])
            about = people[own], rows[own], weights[own], self.predictors.matrix(people[own])
            return work(Batch(self._entries, *about, self.coefficients))

        for first in range(0, len(ends) - 1, _BATCHES_AT_ONCE):
            yield from self._map(
                on_batch, range(first, min(first + _BATCHES_AT_ONCE, len(ends) - 1))
            )

    def total(self, work: Callable[[Batch], tuple[Any, ...]], some: bool = False) -> list[Any]:
        """The sums over batches of each thing that `work` returns."""
        results = self.each(work, some)
        sums = list(next(results))
        for parts in results:
            sums = [total + part for total, part in zip(sums, parts, strict=True)]
        return sums

    def scores(self, batch: Batch) -> Floats:
        """(free coefficients, entries): the gradient of log p(state | covariates)."""
        design, residuals = map(np.ascontiguousarray, (batch.regressors.T, batch.residuals.T))
        return design[self._free[0]] * residuals[self._free[1]]

    def mean_scores(self, batch: Batch) -> Floats:
        """(people, free coefficients)"""
        return batch.mean_scores()[:, self._free[0], self._free[1]]

    def _evaluate(self, position: Floats, some: bool) -> tuple[float, Floats]:
        self.coefficients[self._free] = position
        value, gradient = self.total(
            lambda b: (b.weights @ b.log_likelihood, np.tensordot(b.weights, b.mean_scores(), 1)),
            some,
        )
        pull = self._ridge * position
        return value - pull @ position / 2, gradient[self._free] - pull

    def _covariance(self, position: Floats, some: bool) -> Floats:
        """The inverse of the observed information, by Louis's identity."""
        self.coefficients[self._free] = position
        row, feature = self._free

        def information(batch: Batch) -> tuple[Floats, Floats]:
            root = np.sqrt(batch.mass)
            design = np.ascontiguousarray(batch.regressors.T)
            spread = np.sqrt(batch.curvatures.T) * root
            complete = np.array([(own := design * factor) @ own.T for factor in spread])
            scores = self.scores(batch) * root
            means = self.mean_scores(batch).T * np.sqrt(batch.weights)
            return complete, scores @ scores.T - means @ means.T

        complete, missing = self.total(information, some)
        complete = complete[feature[:, None], row[:, None], row] * (feature[:, None] == feature)
        return newton.inverse(complete + np.diag(self._ridge), missing)

    def _subsample(self, most_entries: float) -> tuple[Ints, Floats]:
        """Profiles that stand for all. Those with rare features or covariates are likelier to."""
        people, weights = self.profiles
        share = most_entries / self._entries.lengths[self._row[people]].sum()
        if share >= 1:
            return self.profiles
        parts = self.each(lambda batch: batch.membership[:, : self.n_features].astype(np.float32))
        has = np.concatenate(list(parts))
        rarity = has @ (1 / (weights.astype(np.float32) @ has + 1)) + 1 / weights.sum()
        leverage = self.predictors.leverage(people)
        mass = weights * (rarity / (weights @ rarity) + leverage / (weights @ leverage))
        shuffled = np.random.default_rng(0).permutation(len(people))
        kept, standing = thin(mass[shuffled], max(share * len(people), 1))
        kept = shuffled[kept]
        return people[kept], weights[kept] * standing / mass[kept]


def _start(model: Measurement, n_columns: int) -> tuple[Floats, Bools]:
    """`Batch`'s coefficients as step one has them, and which are free."""
    structure, values = model.structure, model.values
    n_features, n_latents, n_traits = structure.n_features, structure.n_latents, structure.n_traits
    root = correlation_root(values.mixing)
    inverse = np.linalg.inv(root)
    start = np.zeros((1 + n_latents, n_latents + n_traits))
    start[:, :n_features] = values.regressions[: 1 + n_latents]
    start[1 + n_features :, :n_features] = inverse.T @ start[1 + n_features :, :n_features]
    start[1 + n_features :, n_features:n_latents] = np.triu(-inverse.T * root.diagonal(), 1)
    start[0, n_latents:] = np.log(root.diagonal())

    rank = np.append(n_traits + np.arange(n_features), np.arange(n_traits))  # Traits come first.
    is_specific = np.array([True] * n_features + [not own.general for own in structure.traits])
    free = np.zeros((n_columns + n_latents, n_latents + n_traits), bool)
    free[0], free[:n_columns, :n_latents] = True, True
    free[n_columns:, :n_latents] = (rank[:, None] < rank) & is_specific & is_specific[:, None]
    return np.insert(start, [1] * (n_columns - 1), 0, axis=0), free


def _profiles(keys: list[np.ndarray]) -> tuple[Ints, Ints]:
    """Each person's profile, and each profile's first person."""
    profile = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        code = np.unique(key, return_inverse=True)[1]
        _, first, profile = np.unique(
            profile * len(key) + code, return_index=True, return_inverse=True
        )
    return profile, first
