"""Step two's model of features given covariates, with the items' model held fixed.

Each feature is a logistic regression on the covariates and on the features before it. A model of
one feature alone would miss that covariates act on the others, which tell of it too. An *entry* is
one pattern of features that one person may have.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from comorbid.analysis.study import newton
from comorbid.analysis.study.linearisation import Measurement
from comorbid.analysis.study.predictors import Predictors
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.parameters import DEPENDENCE_VARIANCE
from comorbid.model.prior import free_coefficients, thin
from comorbid.numerics.bits import to_bits

# Of a log odds ratio for one standard deviation or one level. It only keeps estimates finite.
RIDGE_VARIANCE = 100.0
_NUMBERS_AT_ONCE = 1 << 20
_ROWS_AT_ONCE, _PEOPLE_AT_ONCE = 1024, 8192
_MOST_SUMMED = 5  # features; past that, a person's unlikely patterns are sampled
_SAMPLED_NUMBERS, _MOST_SHARE = 4e7, 1 / 32
_MOST_PRODUCTS, _LEAST_ENTRIES = 2e10, 100_000  # for the curvatures


class Entries:
    """Everyone's likely patterns, and log p(answers | pattern) but for each person's constant."""

    def __init__(self, sample: Sample, model: Measurement) -> None:
        self.n_features = n_features = model.parameters.n_features
        least = min(len(sample.row) * n_features / _SAMPLED_NUMBERS, _MOST_SHARE)
        rng, lengths, masks, evidence = np.random.default_rng(0), [], [], []
        for part, everyone in sample.by_rows(_ROWS_AT_ONCE):
            found = model.candidates(sample.codes[part])
            log_prior = model.point.prior.log_probability(to_bits(found.masks, n_features))
            for people in np.array_split(everyone, -(-len(everyone) // _PEOPLE_AT_ONCE)):
                entry, start = _ranges(found.start, sample.row[people] - part.start)
                shares, kept = found.posterior[entry], np.ones(len(entry), bool)
                if n_features > _MOST_SUMMED:
                    lottery = np.cumsum(np.minimum(shares / least, 1)) + rng.random()
                    kept = np.diff(np.floor(lottery), prepend=0) > 0
                    shares = np.maximum(shares, least)
                pattern = found.pattern[entry[kept]]
                lengths.append(np.add.reduceat(kept, start[:-1], dtype=np.int64))
                masks.append(found.masks[pattern])
                evidence.append((np.log(shares[kept]) - log_prior[pattern]).astype(np.float32))
        self.start = np.append(0, np.cumsum(np.concatenate(lengths)))
        self.masks, self.evidence = np.concatenate(masks), np.concatenate(evidence)


class Batch:
    """Some people's posteriors under the coefficients of a `Conditioning`."""

    def __init__(
        self, entries: Entries, people: Ints, weights: Floats, x: Floats, coefficients: Floats
    ) -> None:
        self.people, self.weights, self.x = people, weights, x
        entry, self._start = _ranges(entries.start, people)
        self.person = np.arange(len(people)).repeat(np.diff(self._start))
        self.masks = entries.masks[entry]
        self.has = to_bits(self.masks, entries.n_features).astype(np.float64)
        n_columns = x.shape[1]
        log_odds = (x @ coefficients[:n_columns])[self.person] + self.has @ coefficients[n_columns:]
        odds = np.exp(log_odds.clip(-200, 200))
        self.residuals = self.has - odds / (1 + odds)
        log_prior = (self.has * log_odds - np.log1p(odds)) @ np.ones(entries.n_features)
        self.shares, self.log_likelihood = self.normalised(entries.evidence[entry] + log_prior)

    def normalised(self, log_joint: Floats) -> tuple[Floats, Floats]:
        """Shares that sum to 1 for each person, and the log of each person's total."""
        top = np.maximum.reduceat(log_joint, self._start[:-1])
        joint = np.exp(log_joint - top[self.person])
        totals = np.add.reduceat(joint, self._start[:-1])
        return joint / totals[self.person], top + np.log(totals)

    def mean(self, values: Floats, shares: Floats | None = None) -> Floats:
        """Each person's posterior mean of (entries, columns)."""
        shares = self.shares if shares is None else shares
        return sparse.csr_array((shares, np.arange(len(shares)), self._start)) @ values

    @cached_property
    def membership(self) -> Floats:
        return self.mean(self.has)

    @cached_property
    def design(self) -> Floats:
        """(entries, covariates' columns + features)"""
        return np.hstack([self.x[self.person], self.has])

    @property
    def mass(self) -> Floats:
        """Each entry's part of its person's weight."""
        return self.weights[self.person] * self.shares


class Conditioning:
    """It is fitted to the people with a positive weight."""

    def __init__(
        self,
        entries: Entries,
        model: Measurement,
        predictors: Predictors,
        weights: Floats,
        map_: Callable[..., Any],
    ) -> None:
        self._entries, self.predictors, self._map = entries, predictors, map_
        self.n_features, n_columns = entries.n_features, predictors.n_columns
        self.people = np.flatnonzero(weights)
        self._everyone = self.people, weights[self.people]
        slopes = free_coefficients(self.n_features)[1:]
        self._free = np.nonzero(np.vstack([np.ones((n_columns, self.n_features), bool), slopes]))
        self._ridge = 1 / np.where(self._free[0] < n_columns, RIDGE_VARIANCE, DEPENDENCE_VARIANCE)
        self._coefficients = np.insert(
            model.point.prior.coefficients, [1] * (n_columns - 1), 0, axis=0
        )
        self._width = (
            len(self._ridge) + self.n_features * n_columns + model.point.contrasts.shape[1]
        )
        n_products = len(self._ridge) ** 2 + self.n_features * n_columns * model.parameters.size / 4
        self._some = self._subsample(max(_MOST_PRODUCTS / n_products, _LEAST_ENTRIES))

        position, self.converged = newton.maximise(
            lambda at: self._evaluate(at, some=True),
            self._covariance,
            self._coefficients[self._free],
        )
        if self._some is not self._everyone:
            position, self.converged = newton.maximise(
                self._evaluate, self._covariance, position, is_rough=True
            )
        self.covariance = self._covariance(position)

    def each(self, work: Callable[[Batch], Any], some: bool = False) -> Iterator[Any]:
        """`work` on every batch of the people, or of `some` who are weighted to stand for all."""
        people, weights = self._some if some else self._everyone
        ends = np.cumsum(np.diff(self._entries.start)[people]) * self._width // _NUMBERS_AT_ONCE
        parts = np.split(np.arange(len(people)), np.flatnonzero(np.diff(ends // 4)) + 1)

        def on_part(number: int) -> Any:
            own = people[parts[number]]
            x = self.predictors.matrix(own)
            return work(Batch(self._entries, own, weights[parts[number]], x, self._coefficients))

        for first in range(0, len(parts), 8):  # a few at a time, as results can be large
            yield from self._map(on_part, range(first, min(first + 8, len(parts))))

    def total(self, work: Callable[[Batch], tuple[Any, ...]], some: bool = False) -> list[Any]:
        """The sums over batches of each thing that `work` returns."""
        results = self.each(work, some)
        sums = list(next(results))
        for parts in results:
            sums = [total + part for total, part in zip(sums, parts, strict=True)]
        return sums

    def scores(self, batch: Batch) -> Floats:
        """(entries, free coefficients): the gradient of log p(pattern | covariates)."""
        return batch.design[:, self._free[0]] * batch.residuals[:, self._free[1]]

    def _evaluate(self, position: Floats, some: bool = False) -> tuple[float, Floats]:
        self._coefficients[self._free] = position
        value, gradient = self.total(
            lambda b: (b.weights @ b.log_likelihood, b.design.T @ (b.residuals * b.mass[:, None])),
            some,
        )
        pull = self._ridge * position
        return value - pull @ position / 2, gradient[self._free] - pull

    def _covariance(self, position: Floats) -> Floats:
        """The inverse of the observed information, by Louis's identity."""
        self._coefficients[self._free] = position
        row, feature = self._free

        def information(batch: Batch) -> tuple[Floats, Floats]:
            rates, scores = batch.has - batch.residuals, self.scores(batch)
            spread = rates * (1 - rates) * batch.mass[:, None]
            complete = np.array([(batch.design.T * own) @ batch.design for own in spread.T])
            scores -= batch.mean(scores)[batch.person]
            scores *= np.sqrt(batch.mass)[:, None]
            return complete, scores.T @ scores

        complete, missing = self.total(information, some=True)
        complete = complete[feature[:, None], row[:, None], row] * (feature[:, None] == feature)
        return newton.inverse(complete + np.diag(self._ridge), missing)

    def _subsample(self, most_entries: float) -> tuple[Ints, Floats]:
        """People who stand for all. Those with rare features or covariates are likelier to."""
        people, weights = self._everyone
        share = most_entries / np.diff(self._entries.start)[people].sum()
        if share >= 1:
            return self._everyone
        holders = self.total(lambda batch: (batch.weights @ batch.membership,))[0]
        rarity = np.concatenate(list(self.each(lambda b: b.membership @ (1 / (holders + 1)))))
        leverage = self.predictors.leverage(people)
        mass = weights * (rarity / rarity.sum() + leverage / leverage.sum())
        shuffled = np.random.default_rng(0).permutation(len(people))
        kept, standing = thin(mass[shuffled], max(share * len(people), 1))
        kept, standing = shuffled[kept], standing[np.argsort(shuffled[kept])]
        kept.sort()
        return people[kept], weights[kept] * standing / mass[kept]


def _ranges(start: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The entries of the chosen lists, one list after another, and where each starts among them."""
    lengths = start[chosen + 1] - start[chosen]
    own = np.append(0, np.cumsum(lengths))
    return np.arange(own[-1]) + (start[chosen] - own[:-1]).repeat(lengths), own
