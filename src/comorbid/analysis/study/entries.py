"""People's posteriors once covariates are known. An *entry* is one pattern that one may have."""

from functools import cached_property

import numpy as np
from scipy import sparse

from comorbid.analysis.study.linearisation import Measurement
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats, Ints
from comorbid.model.candidates import Reach
from comorbid.numerics.bits import lowest_bit, to_bits
from comorbid.numerics.jit import jit

_ROWS_AT_ONCE = 1024
_MOST_SUMMED = 5  # features; past that, a row's unlikely patterns are sampled
_SAMPLED_NUMBERS, _MOST_SHARE = 2e7, 1 / 32
# Where patterns are too many to score them all. What is missed makes features look a little rarer.
_REACH = Reach(8.0, 32, 96)


class Entries:
    """Each distinct row's likely patterns, and log p(row | pattern) but for the row's constant."""

    def __init__(self, sample: Sample, model: Measurement) -> None:
        self.n_features = n_features = model.parameters.n_features
        # Chance errors average out over rows, but not over the people of one.
        least = min(len(sample.row) * n_features / _SAMPLED_NUMBERS, _MOST_SHARE)
        floors = least / np.bincount(sample.row)
        rng, lengths, masks, evidence = np.random.default_rng(0), [], [], []
        for part, _ in sample.by_rows(_ROWS_AT_ONCE):
            found = model.candidates(sample.codes[part], _REACH)
            shares, kept = found.posterior, np.ones(len(found.posterior), bool)
            if n_features > _MOST_SUMMED:
                floor = floors[part].repeat(np.diff(found.start))
                lottery = np.cumsum(np.minimum(shares / floor, 1)) + rng.random()
                kept, shares = np.diff(np.floor(lottery), prepend=0) > 0, np.maximum(shares, floor)
            lengths.append(np.add.reduceat(kept, found.start[:-1], dtype=np.int64))
            masks.append(found.masks[found.pattern[kept]])
            log_prior = model.point.prior.log_probability(to_bits(masks[-1], n_features))
            evidence.append((np.log(shares[kept]) - log_prior).astype(np.float32))
        self.lengths = np.concatenate(lengths)
        self.start = np.append(0, np.cumsum(self.lengths))
        self.masks, self.evidence = np.concatenate(masks), np.concatenate(evidence)


class Batch:
    """Some people's posteriors. Each feature's log odds are [x, features] @ `coefficients`."""

    def __init__(
        self,
        entries: Entries,
        people: Ints,
        rows: Ints,
        weights: Floats,
        x: Floats,
        coefficients: Floats,
    ) -> None:
        self.people, self.rows, self.weights, self.x = people, rows, weights, x
        lengths = entries.lengths[rows]
        self._start = np.append(0, np.cumsum(lengths))
        self.person = np.arange(len(rows)).repeat(lengths)
        entry = np.arange(self._start[-1]) + (entries.start[rows] - self._start[:-1])[self.person]
        self.masks = entries.masks[entry]
        odds = np.exp((x @ coefficients[: x.shape[1]]).clip(-200, 200))
        factors = np.exp(coefficients[x.shape[1] :])
        self.has, self.residuals, prior = _prior(self.person, self.masks, odds, factors)
        evidence = np.exp(entries.evidence[entry], dtype=np.float64)
        self.shares, self.log_likelihood = self.normalised(evidence * prior)

    def normalised(self, joint: Floats) -> tuple[Floats, Floats]:
        """Shares that sum to 1 for each person, and the log of each person's total."""
        totals = np.bincount(self.person, joint).clip(1e-300)
        return joint / totals[self.person], np.log(totals)

    def mean(self, values: Floats, shares: Floats | None = None) -> Floats:
        """Each person's posterior mean of (entries, columns)."""
        shares = self.shares if shares is None else shares
        return sparse.csr_array((shares, np.arange(len(shares)), self._start)) @ values

    def design_mean(self, shares: Floats) -> Floats:
        """`mean(design, shares)`, sooner."""
        sums = np.bincount(self.person, shares)
        return np.hstack([self.x * sums[:, None], self.mean(self.has, shares)])

    def mean_scores(self) -> Floats:
        """(people, columns of `design`, features): the gradient of each one's log-likelihood."""
        return _mean_scores(self.person, self.masks, self.shares, self.x, self.residuals)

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


@jit
def _prior(
    person: Ints, masks: Ints, odds: Floats, factors: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each entry: z, z less its regressions' predictions, and p(z).

    Feature k's odds are odds[person, k] × Π_l factors[l, k] ** z_l.
    """
    n_features = odds.shape[1]
    has, residuals = np.zeros((masks.size, n_features)), np.empty((masks.size, n_features))
    prior, own = np.ones(masks.size), np.empty(n_features)
    for e in range(masks.size):
        for k in range(n_features):
            own[k] = odds[person[e], k]
        rest = masks[e]
        while rest:
            earlier = lowest_bit(rest)
            has[e, earlier] = 1.0
            for k in range(n_features):
                own[k] *= factors[earlier, k]
            rest &= rest - 1
        chance = 1.0
        for k in range(n_features):
            without = 1.0 / (1.0 + own[k])
            residuals[e, k] = has[e, k] - own[k] * without
            chance *= (has[e, k] * own[k] + (1.0 - has[e, k])) * without
        prior[e] = chance
    return has, residuals, prior


@jit
def _mean_scores(person: Ints, masks: Ints, shares: Floats, x: Floats, residuals: Floats) -> Floats:
    n_columns, n_features = x.shape[1], residuals.shape[1]
    scores = np.zeros((len(x), n_columns + n_features, n_features))
    for e in range(masks.size):
        i, rest = person[e], masks[e]
        for k in range(n_features):
            scores[i, 0, k] += shares[e] * residuals[e, k]
        while rest:
            column = n_columns + lowest_bit(rest)
            for k in range(n_features):
                scores[i, column, k] += shares[e] * residuals[e, k]
            rest &= rest - 1
    for i in range(len(x)):
        for column in range(1, n_columns):  # The first is the intercept's.
            for k in range(n_features):
                scores[i, column, k] = x[i, column] * scores[i, 0, k]
    return scores
