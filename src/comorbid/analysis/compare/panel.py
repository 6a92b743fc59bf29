"""The latents' distribution among some people, at one wave or over several, with the items held."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logit, softmax

from comorbid.analysis.compare.evidence import (
    NARROWEST,
    Evidence,
    Items,
    RowMoments,
    Sites,
    Summary,
    likely_patterns,
    patterns_of,
)
from comorbid.analysis.compare.filtering import Smoothed, smoothed
from comorbid.arrays import Floats, Ints
from comorbid.data.answers import MISSING, Rows
from comorbid.inference import newton
from comorbid.model.integrator import RowStates
from comorbid.model.joint import joint_of
from comorbid.model.traits import SPREAD
from comorbid.model.transitions import Transitions, Wave
from comorbid.numerics.bits import to_bits

_NUMBERS_AT_ONCE = 1 << 17  # so that they stay in the cache
_TOLERANCE, _RENEWAL = 1e-3, 30  # twice the gain that is left; steps between curvatures
_NUDGE = 1e-5
# Roughly nanoseconds. Past this the scores' outer products stand in for the Hessian, if there are
# so many people for each parameter.
_MOST_FOR_HESSIAN, _PEOPLE_A_PARAMETER = 2e9, 2.5


class Panel:
    """People who are alike in their rows and covariates at every wave have one *history*."""

    people: Ints  # in the sample: one of each person's rows, which stands for them in its design
    history: Ints  # each person's
    weights: Floats  # of each history
    rows: Ints  # (histories, waves) in the waves' evidence, or -1
    covariates: Floats  # (histories, waves, columns)
    summaries: Sequence[Summary | None]
    sites: list[Sites]  # by history
    items: Items
    chain: Transitions
    position: Floats
    converged: bool = True

    def begin(self, items: Items) -> None:
        model = items.model
        self.items = items
        self.chain = Transitions(model.n_features, model.n_traits, *self.covariates.shape[1:])
        self.position = self._centre = self.chain.start([items.marginal] * self.chain.n_waves)

    def smoothed(self, position: Floats) -> Smoothed:
        is_open = np.cumsum(self.rows[:, ::-1] >= 0, axis=1)[:, ::-1] > 0
        step, runs = max(_NUMBERS_AT_ONCE // self._width, 16), []
        for first in range(0, len(self.rows), step):
            run = slice(first, first + step)
            sites = [wave.take(run) for wave in self.sites]
            runs.append(smoothed(self.chain, position, sites, self.covariates[run], is_open[run]))
        log_likelihood, scores, posteriors = zip(*runs, strict=True)
        by_wave = zip(*posteriors, strict=True)
        joined = [RowMoments(*map(np.concatenate, zip(*wave, strict=True))) for wave in by_wave]
        return Smoothed(np.concatenate(log_likelihood), np.concatenate(scores), joined)

    def maximise(self) -> None:
        precision = self.chain.precision

        def evaluate(position: Floats) -> tuple[float, Floats]:
            distance, root = position - self._centre, self.chain.first_wave(position).root
            spreads = np.linalg.svd(np.linalg.solve(self.items.marginal.root, root))[1]
            if (spreads < NARROWEST).any():
                return -np.inf, np.zeros(len(position))
            try:
                with np.errstate(over="raise", invalid="raise", divide="raise"):
                    found = self.smoothed(position)
            except (FloatingPointError, np.linalg.LinAlgError):
                return -np.inf, np.zeros(len(position))
            value = self.weights @ found.log_likelihood - precision @ distance**2 / 2
            return float(value), self.weights @ found.scores - precision * distance

        def covariance(position: Floats) -> Floats:
            scores = self.smoothed(position).scores
            products = (scores.T * self.weights) @ scores
            # With few people for each parameter the products are singular, so they are shrunk.
            share = len(position) / (len(position) + len(self.people))
            diagonal = np.diag(precision + share * products.diagonal())
            return newton.inverse((1 - share) * products + diagonal)

        self.position, self.converged = newton.maximise(
            evaluate, covariance, self.position, _RENEWAL, _TOLERANCE
        )

    @cached_property
    def fitted(self) -> Smoothed:
        return self.smoothed(self.position)

    def item_scores(self) -> Floats:
        """(histories, the items' position)"""
        scores = np.zeros((len(self.rows), self.items.parameters.size))
        for summary, came, posterior, row in self._answered(self.fitted):
            for run, part in summary.scores(posterior, row):
                scores[came[run]] += part
        return scores

    def information(self) -> tuple[Floats, Floats]:
        """The log-likelihood's curvature in the position, and across it and the items'."""
        fitted, size = self.fitted, self.chain.size
        seen = [part.evidence for part in self.summaries if part]
        cost = sum(len(part.row) * (100 + part.joint.cost) for part in seen)
        cost += self.rows.size * 30 * self._width
        if size * cost > _MOST_FOR_HESSIAN and len(self.people) > _PEOPLE_A_PARAMETER * size:
            weighted = fitted.scores.T * self.weights
            return weighted @ fitted.scores, weighted @ self.item_scores()
        # The Hessian stays right where the model is wrong, and the outer products don't.
        # The position itself comes last, so that a cell is left with its own sites.
        nudged = self.position + _NUDGE * np.eye(1 + size, size, -1)
        *others, here = map(self._gradient, nudged[::-1])
        curvature = (here - np.array(others[::-1])) / _NUDGE
        values, axes = np.linalg.eigh(curvature[:, :size] + curvature[:, :size].T)
        return axes * values.clip(0) / 2 @ axes.T, curvature[:, size:]

    def simulate(self, n_people: int, rng: np.random.Generator) -> list[Wave]:
        """People like these, with no wave missed."""
        covariates = self.covariates[self.drawn(n_people, rng)]
        return list(self.chain.simulate(self.position, covariates, rng))

    def drawn(self, n_people: int, rng: np.random.Generator) -> Ints:
        """Histories, each as often as its weight says."""
        ends = np.cumsum(self.weights) / self.weights.sum()
        return rng.permutation(ends.searchsorted((np.arange(n_people) + 0.5) / n_people))

    def expected_latents(self) -> Floats:
        """(histories, waves, latents), given all of a person's answers."""
        nodes, mass = np.polynomial.hermite_e.hermegauss(7)
        expected = []
        for sites, (shares, sums, squares) in zip(self.sites, self.fitted.posteriors, strict=True):
            shares = shares.clip(1e-12)
            means = (sums / shares[..., None]).clip(-8, 8)
            variances = np.einsum("ntt->nt", squares) - (means * sums).sum(axis=1)
            spreads, total = np.sqrt(variances.clip(0))[:, None], 0.0
            for node, share in zip(nodes, mass / mass.sum(), strict=True):
                scores = (means + node * spreads).reshape(shares.size, -1)
                latents = latent_values(self.items, sites.masks.ravel(), scores)
                total += share * (shares[:, None] @ latents.reshape(*shares.shape, -1))[:, 0]
            expected.append(total / shares.sum(axis=1, keepdims=True))
        return np.stack(expected, axis=1)

    @property
    def _width(self) -> int:
        """Roughly the numbers of one step for one history."""
        n_patterns, chain = self.sites[0].masks.shape[1], self.chain
        pairs = n_patterns ** min(chain.n_waves, 2)
        return pairs + n_patterns * (chain.n_features + chain.n_traits) + 4 * chain.n_traits**2

    def _gradient(self, position: Floats) -> Floats:
        found = self.smoothed(position)
        by_items = np.zeros(self.items.parameters.size)
        for summary, came, posterior, row in self._answered(found):
            by_items += summary.gradient(posterior, row, self.weights[came])
        return np.append(self.weights @ found.scores, by_items)

    def _answered(self, found: Smoothed) -> Iterator[tuple[Summary, Ints, RowMoments, Ints]]:
        for summary, rows, posterior in zip(
            self.summaries, self.rows.T, found.posteriors, strict=True
        ):
            if summary and len(came := np.flatnonzero(rows >= 0)):
                yield summary, came, RowMoments(*(part[came] for part in posterior)), rows[came]


class Cell(Panel):
    """Those who answered in one group at one wave. people[i] gave row[i] of `rows`."""

    def __init__(
        self, items: Items, rows: Rows, people: Ints, row: Ints, most_patterns: int
    ) -> None:
        self.people, self.history, self.weights = people, row, rows.weights
        self.rows = np.arange(len(rows.counts))[:, None]
        given = np.zeros((len(rows.counts), 0)) if rows.covariates is None else rows.covariates
        self.covariates, self.evidence = given[:, None], Evidence(items, rows, most_patterns)
        self.begin(items)

    def fit(self, start: Floats | None = None) -> "Cell":
        self.position = self.position if start is None else start
        self.maximise()
        return self

    def smoothed(self, position: Floats) -> Smoothed:
        """Sites are exact for the prior that they were made with, so they are made each time."""
        summary = self.summary(position, is_final=False)
        self.summaries, self.sites = [summary], [summary.sites]
        return super().smoothed(position)._replace(log_likelihood=summary.log_likelihood)

    def summary(self, position: Floats, is_final: bool) -> Summary:
        move = self.chain.move(position, 0)
        has = patterns_of(self.evidence.masks, self.chain.n_features)
        given = np.insert(self.covariates, 0, 1, axis=2)
        log_odds = given @ move.features[0, : given.shape[2]] + has @ move.together
        log_prior = (has * log_odds - np.logaddexp(0, log_odds)).sum(axis=2)
        means = given @ move.traits[: given.shape[2]] + has @ move.gaps
        return self.evidence.summed_up(log_prior, means, move.root, is_final)

    @cached_property
    def for_waves(self) -> Summary:
        return self.summary(self.position, is_final=True)

    def again(self, items: Items, left_out: Sequence[int] = ()) -> "Cell":
        """Fitted with other items, or without the answers to some."""
        codes, width = self.evidence.rows.codes.copy(), self.evidence.masks.shape[1]
        codes[:, list(left_out)] = MISSING
        cell = Cell(
            items, replace(self.evidence.rows, codes=codes), self.people, self.history, width
        )
        return cell.fit(self.position)


class Followed(Panel):
    """One group over its waves. `cells` has one for each wave, or None where nobody answered.

    `person` and `weights` have an entry for each row of the sample, and `covariates` is (persons,
    waves, columns).
    """

    def __init__(
        self, cells: Sequence[Cell | None], person: Ints, weights: Floats, covariates: Floats
    ) -> None:
        rows, entry = np.full(covariates.shape[:2], -1), np.full(len(covariates), -1)
        for wave, cell in enumerate(cells):
            if cell:
                rows[person[cell.people], wave] = cell.history
                entry[person[cell.people]] = cell.people
        seen = np.flatnonzero((entry >= 0) & ~np.isnan(covariates).any(axis=(1, 2)))
        keys = np.hstack([rows, covariates.reshape(len(rows), -1)])[seen]
        _, first, self.history = np.unique(keys, True, True, axis=0)
        self.people, self.rows, self.covariates = (
            entry[seen],
            rows[seen][first],
            covariates[seen][first],
        )
        self.weights = np.bincount(self.history, weights[self.people]).astype(np.float64)
        self.summaries = [cell.for_waves if cell else None for cell in cells]
        self.begin(next(filter(None, cells)).items)
        self.sites = list(self._sites(cells))
        self.position = self.chain.start(
            [
                cell.chain.first_wave(cell.position) if cell else self.items.marginal
                for cell in cells
            ]
        )
        self.maximise()

    def _sites(self, cells: Sequence[Cell | None]) -> Iterator[Sites]:
        """Someone who missed a wave gets sites that say nothing, for patterns like their others."""
        model, (n_histories, n_waves) = self.items.model, self.rows.shape
        membership = np.zeros((n_histories, n_waves, model.n_features))
        for wave, cell in enumerate(cells):
            if cell:
                has = patterns_of(cell.evidence.masks, model.n_features)
                membership[:, wave] = (cell.for_waves.shares[:, None] @ has)[self.rows[:, wave], 0]
        every = to_bits(np.arange(1 << model.n_features), model.n_features).T
        width, n_traits = next(filter(None, cells)).evidence.masks.shape[1], model.n_traits
        for wave, cell in enumerate(cells):
            came = self.rows[:, wave] >= 0
            sites = Sites(
                np.zeros((n_histories, width), np.int64),
                np.zeros((n_histories, width)),
                np.zeros((n_histories, width, n_traits)),
                np.zeros((n_histories, n_traits, n_traits)),
            )
            near = (self.rows[~came] >= 0) * 0.5 ** np.abs(np.arange(n_waves) - wave)
            guess = (near[:, None] @ membership[~came])[:, 0] / near.sum(axis=1, keepdims=True)
            shares = softmax(logit((guess + model.prevalence).clip(1e-4, 2 - 1e-4) / 2) @ every, 1)
            sites.masks[~came], sites.logs[~came] = likely_patterns(shares, width)
            for part, given in zip(sites, cell.for_waves.sites if cell else (), strict=False):
                part[came] = given[self.rows[came, wave]]
            yield sites


def design_of(items: Items, masks: Ints, scores: Floats) -> Floats:
    """(states, 1 + latents): what the items' weights multiply."""
    states = RowStates(np.array([0, len(masks)]), masks, scores, np.ones(len(masks)))
    return joint_of(items.model.structure).design(items.model.values, states)


def latent_values(items: Items, masks: Ints, scores: Floats) -> Floats:
    """(states, latents): who has each feature, and each trait in the unit of people's scores."""
    latents = design_of(items, masks, scores)[:, 1:]
    latents[:, items.model.n_features :] /= SPREAD
    return latents
