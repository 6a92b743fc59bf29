"""How a pattern of features follows from the one at the wave before: a Markov chain.

A feature has one logistic regression for its onset and one for its persistence. Each is on the
other features at the wave before, on the earlier-numbered ones at this wave, and on covariates.
The first wave is an onset from no features at all.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.model.parameters import DEPENDENCE_VARIANCE, PREVALENCE_VARIANCE
from comorbid.numerics.bits import to_bits

_LARGEST = 200.0  # of a log odds


class Step(NamedTuple):
    """The move into one wave, for each row of covariates."""

    wave: int
    covariates: Floats  # (rows, columns)
    chances: Floats  # (rows, patterns before, patterns)
    rates: list[Floats]  # of feature k: (rows, patterns before, patterns of the k before it)


class Transitions:
    def __init__(self, n_features: int, n_waves: int, n_columns: int = 0) -> None:
        self.n_features, self.n_waves = n_features, n_waves
        self.has = to_bits(np.arange(1 << n_features), n_features).astype(np.float64)
        # (waves, onset or persistence, [1, before, now, covariates], features)
        free = np.ones((n_waves, 2, 1 + 2 * n_features + n_columns, n_features), bool)
        self._now, self._covariates = 1 + n_features, 1 + 2 * n_features
        free[:, :, 1 : self._now] = ~np.eye(n_features, dtype=bool)
        free[:, :, self._now : self._covariates] = np.tri(n_features, k=-1, dtype=bool).T
        free[0, 1] = free[0, 0, 1 : self._now] = False
        free[2:, :, self._covariates :] = False
        self.size = int(free.sum())
        # Each coefficient's place in a position. One past the end stands for a fixed zero.
        self._places = np.full(free.shape, self.size)
        self._places[free] = np.arange(self.size)
        # A covariate has the same effects at every move.
        self._places[2:, :, self._covariates :] = self._places[1, :, self._covariates :]
        variances = np.full(free.shape, DEPENDENCE_VARIANCE)
        variances[:, :, 0] = PREVALENCE_VARIANCE
        self.precision = 1 / variances[free]

    def start(self, log_odds: Floats) -> Floats:
        """A position at which features with about these log odds tend to stay as they are."""
        position = np.zeros(self.size + 1)
        position[self._places[:, :, 0]] = log_odds
        position[self._places[1:, :, 0]] += [[-1.0], [1.0]]
        return position[:-1]

    def step(self, position: Floats, wave: int, covariates: Floats) -> Step:
        coefficients, before = np.append(position, 0)[self._places[wave]], self._before(wave)
        chances, rates = np.ones((len(covariates), len(before), 1)), []
        for k in range(self.n_features):
            own = coefficients[before[:, 1 + k].astype(int), :, k]
            fixed = (own[:, : self._now] * before).sum(axis=1, keepdims=True)
            fixed = fixed + own[:, self._now : self._covariates] @ self.has[: 1 << k].T
            moved = covariates @ own[:, self._covariates :].T
            odds = _exp(moved)[:, :, None] * _exp(fixed)
            without = 1 / (1 + odds)
            rates.append(odds * without)
            chances = np.concatenate([chances * without, chances * rates[-1]], axis=2)
        return Step(wave, covariates, chances, rates)

    def scores(self, step: Step, moves: Floats) -> Floats:
        """(rows, size): the gradient of Σ moves × log chances, for each row of `moves`."""
        scores, before = np.zeros((len(moves), self.size + 1)), self._before(step.wave)
        for k in reversed(range(self.n_features)):
            having = moves[:, :, 1 << k :]
            moves = moves[:, :, : 1 << k] + having
            residuals = having - moves * step.rates[k]
            for side, places in enumerate(self._places[step.wave, :, :, k]):
                is_own = before[:, 1 + k] == side
                own = residuals[:, is_own]
                by_before = own.sum(axis=2) @ before[is_own]
                by_now = own.sum(axis=1) @ self.has[: 1 << k]
                by_covariate = by_before[:, :1] * step.covariates
                scores[:, places] = np.hstack([by_before, by_now, by_covariate])
        return scores[:, :-1]

    def _before(self, wave: int) -> Floats:
        """(patterns before, 1 + features)"""
        return np.insert(self.has if wave else self.has[:1], 0, 1, axis=1)


def _exp(log_odds: Floats) -> Floats:
    return np.exp(log_odds.clip(-_LARGEST, _LARGEST))
