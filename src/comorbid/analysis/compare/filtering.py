"""The likelihood of people's sites at their waves, by a filter, and its exact gradient.

For features alone these are the forward-backward recursions, and for traits alone Kalman's. With
both, each pattern keeps one normal for its traits, and the next features follow that normal's mean.
Arrays run over n people, the patterns m of the wave before, and the patterns j of this one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from comorbid.analysis.compare.evidence import RowMoments, Sites, patterns_of
from comorbid.arrays import Bools, Floats
from comorbid.model.transitions import Move, Transitions

_LARGEST = 25.0  # log odds, so that a product over twelve features can't overflow


class Smoothed(NamedTuple):
    log_likelihood: Floats  # (n,) but for a constant
    scores: Floats  # (n, the chain's position)
    posteriors: list[RowMoments]  # at each wave, given all waves


class _Belief(NamedTuple):
    """About one wave, given the answers up to it."""

    has: Floats  # (n, patterns, features)
    shares: Floats  # (n, patterns)
    means: Floats  # (n, patterns, traits)
    covariance: Floats  # (n, traits, traits)


class _Slopes(NamedTuple):
    """Of the later waves' log-likelihood in a belief. Those in its log shares are the smoothed."""

    shares: Floats
    means: Floats
    covariance: Floats


def smoothed(
    chain: Transitions, position: Floats, sites: Sequence[Sites], covariates: Floats, is_open: Bools
) -> Smoothed:
    """`covariates` is (n, waves, columns). Someone `is_open` (n, waves) to their last answers."""
    n, n_traits, steps = len(covariates), chain.n_traits, []
    belief = _Belief(
        np.zeros((n, 1, chain.n_features)),
        np.ones((n, 1)),
        np.zeros((n, 1, n_traits)),
        np.zeros((n, n_traits, n_traits)),
    )
    for wave, seen in enumerate(sites):
        steps.append(_Step(chain.move(position, wave), belief, seen, covariates[:, wave]))
        belief = steps[-1].after
    log_likelihood = (np.transpose([step.log_likelihood for step in steps]) * is_open).sum(axis=1)
    slopes = _Slopes(belief.shares, np.zeros(belief.means.shape), np.zeros(belief.covariance.shape))
    scores, posteriors = np.empty((n, chain.size)), []
    for wave, step in reversed(list(enumerate(steps))):
        by_move, posterior, slopes = step.back(slopes)
        counts = is_open[:, wave, None]
        scores[:, chain.places[wave]] = chain.slopes(wave, step.move, by_move) * counts
        slopes = _Slopes(
            np.where(counts, slopes.shares, step.before.shares),
            slopes.means * counts[..., None],
            slopes.covariance * counts[..., None],
        )
        posteriors.append(posterior)
    return Smoothed(log_likelihood, scores, posteriors[::-1])


class _Step:
    """The move into one wave, and that wave's sites.

    The scores' prior mean is a sum of a part for m and a part for j, and so is their posterior's.
    """

    def __init__(self, move: Move, before: _Belief, sites: Sites, covariates: Floats) -> None:
        self.move, self.before, n_features = move, before, len(move.together)
        has = patterns_of(sites.masks, n_features)
        given = np.insert(covariates, 0, 1, axis=1)[:, None].repeat(before.shares.shape[1], axis=1)
        self._regressors = np.concatenate([given, before.has, before.means], axis=2)
        self._first_trait = given.shape[2] + n_features
        by_m = move.log_odds(self._regressors, before.has).clip(-_LARGEST, _LARGEST)
        by_j = (has @ move.together).clip(-_LARGEST, _LARGEST)
        self._odds = (
            np.exp(by_m.transpose(2, 0, 1)[..., None], order="C"),
            np.exp(by_j.transpose(2, 0, 1)[:, :, None], order="C"),
        )

        lags = move.traits[self._first_trait :]
        predicted = move.root @ move.root.T + lags.T @ before.covariance @ lags
        self._precision = precision = np.linalg.inv(predicted)
        covariance = np.linalg.inv(precision + sites.precision)
        prior_m, prior_j = self._regressors @ move.traits, has @ move.gaps
        pull_m, pull_j = prior_m @ precision, prior_j @ precision
        self._mean_m, self._mean_j = pull_m @ covariance, (pull_j + sites.pulls) @ covariance
        self._shift_m, self._shift_j = self._mean_m - prior_m, self._mean_j - prior_j

        log_m = np.log(before.shares.clip(1e-100)) + _dot(self._shift_m, pull_m) / 2
        log_j = sites.logs + _dot(by_j, has)
        log_j += (_dot(self._shift_j, pull_j) + _dot(self._mean_j, sites.pulls)) / 2
        pairs = np.dstack([by_m, pull_m, log_m]) @ _turned(
            np.dstack([has, self._shift_j, np.ones(log_j.shape)])
        )
        top = pairs.max(axis=1)
        pairs = np.exp((pairs - top[:, None]).clip(-200))
        for odds_m, odds_j in zip(*self._odds, strict=True):
            pairs /= 1 + odds_m * odds_j
        totals = pairs.sum(axis=1).clip(1e-300)
        self._came_from = pairs / totals[:, None]  # p(m | j)
        log_j += top + np.log(totals)
        shares = np.exp((log_j - log_j.max(axis=1, keepdims=True)).clip(-200))
        self.log_likelihood = log_j.max(axis=1) + np.log(shares.sum(axis=1))
        self.log_likelihood += np.linalg.slogdet(covariance @ precision)[1] / 2
        self._carried = _turned(self._came_from) @ self._mean_m
        shares /= shares.sum(axis=1, keepdims=True)
        self.after = _Belief(has, shares, self._carried + self._mean_j, covariance)

    def back(self, later: _Slopes) -> tuple[Move, RowMoments, _Slopes]:
        """The slopes in this move, this wave's posterior, and the slopes in the belief before."""
        move, before, (has, _, means, covariance) = self.move, self.before, self.after
        centred = later.shares - _dot(later.means, self._carried)
        pairs = self._came_from * (centred[:, None] + self._mean_m @ _turned(later.means))
        shares_m, shares_j = pairs.sum(axis=2), later.shares

        by_odds_m, by_odds_j = pairs @ has, shares_j[..., None] * has
        for k, (odds_m, odds_j) in enumerate(zip(*self._odds, strict=True)):
            expected = pairs - pairs / (1 + odds_m * odds_j)
            by_odds_m[..., k] -= expected.sum(axis=2)
            by_odds_j[..., k] -= expected.sum(axis=1)

        def totals(part_m: Floats, part_j: Floats) -> tuple[Floats, Floats, Floats]:
            """Of pairs × (part_m + part_j): for each m, for each j, and with its own transpose."""
            for_m = shares_m[..., None] * part_m + pairs @ part_j
            for_j = shares_j[..., None] * part_j + _turned(pairs) @ part_m
            return for_m, for_j, _turned(for_m) @ part_m + _turned(for_j) @ part_j

        precision, gain = self._precision, covariance @ self._precision
        error_m, error_j = self._shift_m @ precision, self._shift_j @ precision
        by_mean_m, by_mean_j, squared_errors = totals(error_m, error_j)
        passed = later.means @ gain
        by_mean_m, by_mean_j = by_mean_m + self._came_from @ passed, by_mean_j + passed
        crossed = _turned(passed) @ (_turned(self._came_from) @ error_m + error_j)
        by_predicted = (
            squared_errors + crossed + _turned(crossed) + precision @ gain - precision
        ) / 2
        by_predicted += _turned(gain) @ later.covariance @ gain

        _, sums, squares = totals(self._mean_m, self._mean_j)
        moved = later.means @ covariance
        crossed = _turned(moved) @ means
        squares += crossed + _turned(crossed) + covariance
        squares += 2 * covariance @ later.covariance @ covariance

        lags, regressors = move.traits[self._first_trait :], _turned(self._regressors)
        sides = [by_odds_m * (1 - before.has), by_odds_m * before.has]
        by_traits = regressors @ by_mean_m
        by_traits[:, self._first_trait :] += 2 * before.covariance @ lags @ by_predicted
        by_move = Move(
            np.stack([regressors @ side for side in sides], axis=1),
            _turned(has) @ by_odds_j,
            by_traits,
            _turned(has) @ by_mean_j,
            2 * by_predicted @ move.root,
        )
        by_means = by_mean_m @ lags.T
        for side, coefficients in zip(sides, move.features, strict=True):
            by_means += side @ coefficients[self._first_trait :].T
        earlier = _Slopes(shares_m, by_means, lags @ by_predicted @ lags.T)
        return by_move, RowMoments(shares_j, sums + moved, squares), earlier


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("npt,npt->np", a, b)


def _turned(matrices: Floats) -> Floats:
    return matrices.swapaxes(1, 2)
