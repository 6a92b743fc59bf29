"""How the latents at a wave follow from those at the wave before: a first-order Markov chain.

The *regressors* of a move are [1, covariates, earlier features, earlier traits' normal scores].
A feature has one logistic regression on them for its onset and one for its persistence, and also
follows the earlier-numbered features of its own wave. The traits' scores are jointly normal, and
linear in the regressors and in that wave's features. The first wave has no earlier latents, so a
chain of one wave is a plain distribution, such as a group's.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from comorbid.arrays import Floats
from comorbid.model.shrinkage import DEPENDENCE_VARIANCE, PREVALENCE_VARIANCE

# Of the traits' roots, and of their slopes on each other. It is worth a few people, and keeps a
# small group's traits from merging.
_TRAIT_VARIANCE = 0.25


class Move(NamedTuple):
    """The coefficients of the move into one wave, with R regressors, K features and T traits."""

    features: Floats  # (2, R, K): onset, then persistence
    together: Floats  # (K, K) above the diagonal
    traits: Floats  # (R, T)
    gaps: Floats  # (K, T): what having a feature adds to the scores
    root: Floats  # (T, T): the lower Cholesky factor of the covariance of what is left

    def log_odds(self, regressors: Floats, had: Floats) -> Floats:
        """Of each feature, before those of the same wave are added."""
        return np.where(had > 0, regressors @ self.features[1], regressors @ self.features[0])


class Marginal(NamedTuple):
    """One wave by itself: a move with no regressors."""

    log_odds: Floats
    together: Floats
    means: Floats  # of the scores of people with no features
    gaps: Floats
    root: Floats


class Wave(NamedTuple):
    """Simulated people."""

    covariates: Floats
    has: Floats
    scores: Floats  # the traits' normal scores
    slopes: Floats  # of the log probability of their move, in its coefficients


class Transitions:
    """A position has the waves' free coefficients end to end, with logs on the roots' diagonals."""

    def __init__(self, n_features: int, n_traits: int, n_waves: int, n_columns: int = 0) -> None:
        self.n_features, self.n_traits, self.n_waves = n_features, n_traits, n_waves
        first_earlier, identity = 1 + n_columns, np.eye(n_features)
        by_regressor = np.full((first_earlier + n_features + n_traits, 1), DEPENDENCE_VARIANCE)
        by_regressor[0] = PREVALENCE_VARIANCE
        variances = Move(
            by_regressor * np.ones((2, 1, n_features)),
            DEPENDENCE_VARIANCE * np.tri(n_features, k=-1).T,
            by_regressor * np.ones(n_traits),
            np.full((n_features, n_traits), DEPENDENCE_VARIANCE),
            _TRAIT_VARIANCE * np.tri(n_traits),
        )
        variances.features[:, first_earlier:][:, :n_features] *= 1 - identity
        variances.traits[first_earlier + n_features :] = _TRAIT_VARIANCE
        later = np.concatenate(variances, axis=None)
        variances.features[1] = variances.features[0, first_earlier:] = 0
        variances.traits[first_earlier:] = 0
        by_wave = np.array([np.concatenate(variances, axis=None), *[later] * (n_waves - 1)])
        self._shapes, self._is_free = [part.shape for part in variances], by_wave > 0
        self.precision = 1 / by_wave[self._is_free]  # of a normal prior around `start`
        ends = np.cumsum([0, *self._is_free.sum(axis=1)]).tolist()
        self.places, self.size = list(map(slice, ends, ends[1:])), ends[-1]

    def move(self, position: Floats, wave: int) -> Move:
        flat = np.zeros(self._is_free.shape[1])
        flat[self._is_free[wave]] = position[self.places[wave]]
        parts = np.split(flat, np.cumsum([np.prod(shape) for shape in self._shapes[:-1]]))
        move = Move(*map(np.reshape, parts, self._shapes))
        np.fill_diagonal(move.root, np.exp(move.root.diagonal()))
        return move

    def start(self, marginals: Sequence[Marginal]) -> Floats:
        """A position with about these distributions at the waves, and some stability."""
        parts, n_earlier = [], self.n_features + self.n_traits
        for wave, (now, is_free) in enumerate(zip(marginals, self._is_free, strict=True)):
            move, before = Move(*map(np.zeros, self._shapes)), marginals[wave - 1]
            kept = 0.5 * (wave > 0)
            move.features[:, 0] = now.log_odds + [[-kept], [2 * kept]]
            move.together[:], move.gaps[:] = now.together, now.gaps
            move.traits[0] = now.means - kept * before.means
            move.traits[-n_earlier:] = kept * np.vstack([-before.gaps, np.eye(self.n_traits)])
            move.root[:] = now.root * np.sqrt(1 - kept**2)
            np.fill_diagonal(move.root, np.log(move.root.diagonal()))
            parts.append(np.concatenate(move, axis=None)[is_free])
        return np.concatenate(parts)

    def first_wave(self, position: Floats) -> Marginal:
        """For people whose covariates are at their means."""
        move = self.move(position, 0)
        return Marginal(move.features[0, 0], move.together, move.traits[0], move.gaps, move.root)

    def slopes(self, wave: int, move: Move, by_move: Move) -> Floats:
        """People's gradients in a move, as (people, the wave's places)."""
        by_root = by_move.root * np.where(np.eye(self.n_traits), move.root, 1)
        parts = [part.reshape(len(part), -1) for part in by_move._replace(root=by_root)]
        return np.hstack(parts)[:, self._is_free[wave]]

    def simulate(
        self, position: Floats, covariates: Floats, rng: np.random.Generator
    ) -> Iterator[Wave]:
        """For (people, waves, columns). The draws are balanced, so their moments hardly vary."""
        n_people = len(covariates)
        had, scores = np.zeros((n_people, self.n_features)), np.zeros((n_people, self.n_traits))
        for wave in range(self.n_waves):
            move = self.move(position, wave)
            regressors = np.column_stack([np.ones(n_people), covariates[:, wave], had, scores])
            log_odds, has = move.log_odds(regressors, had), np.zeros(had.shape)
            surprises = np.zeros(had.shape)
            for k in range(self.n_features):
                chances = expit(log_odds[:, k] + has @ move.together[:, k])
                has[:, k] = _systematic(chances, rng)
                surprises[:, k] = has[:, k] - chances
            noise = _white_noise(np.hstack([regressors, has]), self.n_traits, rng)
            scores = regressors @ move.traits + has @ move.gaps + noise @ move.root.T
            inverse = np.linalg.inv(move.root)
            pulls, sides = noise @ inverse, np.stack([1 - had, had], axis=1) * surprises[:, None]
            by_move = Move(
                regressors[:, None, :, None] * sides[:, :, None],
                has[:, :, None] * surprises[:, None],
                regressors[:, :, None] * pulls[:, None],
                has[:, :, None] * pulls[:, None],
                pulls[:, :, None] * noise[:, None] - inverse.T,
            )
            yield Wave(covariates[:, wave], has, scores, self.slopes(wave, move, by_move))
            had = has


def _systematic(chances: Floats, rng: np.random.Generator) -> Floats:
    """Ones and zeros. Of people with like chances, just the expected number get a one."""
    order, drawn = np.lexsort((rng.random(len(chances)), chances)), np.empty(len(chances))
    drawn[order] = np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0)
    return drawn


def _white_noise(given: Floats, width: int, rng: np.random.Generator) -> Floats:
    """Normal columns of unit variance, exactly uncorrelated with each other and with `given`."""
    noise = rng.normal(size=(len(given), width))
    noise -= given @ (np.linalg.pinv(given.T @ given, hermitian=True) @ (given.T @ noise))
    return noise @ np.linalg.inv(np.linalg.cholesky(noise.T @ noise / len(noise))).T
