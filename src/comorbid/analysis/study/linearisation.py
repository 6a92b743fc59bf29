"""How the fitted parameters would vary between samples, to first order (Taylor linearisation).

With Σ the posterior's covariance, V the design's covariance of the total score and Λ the prior's
precision, that is Σ (V + Λ) Σ. For a simple random sample and a true model, it is Σ again.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri
from scipy.special import expit, logit, ndtri, stdtrit

from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Codes, Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets
from comorbid.inference.correlated import enumerated, mass
from comorbid.inference.correlated.objective import Mode
from comorbid.inference.correlated.parameters import Parameters
from comorbid.model.candidates import Reach, find_candidates
from comorbid.model.enumeration import Candidates, enumerate_patterns
from comorbid.model.features import softmax
from comorbid.model.prior import joint_shares, log_odds_ratios, renumbered
from comorbid.numerics.bits import to_bits

_MOST_DENSE = 3200  # parameters; past that, each item's are taken apart from the others'
_MOST_PRODUCTS = 1e11  # for the outer products of the scores
_NUMBERS_AT_ONCE = 1 << 20
_DIRECTIONS_AT_ONCE = 256
_NUDGE = 1e-4
_FOR_SCORES = Reach(6.0, 32, 16)  # Only variances rest on these.


class Measurement:
    """The model at one position, for any rows of answers."""

    def __init__(self, parameters: Parameters, position: Floats) -> None:
        self.parameters, self.point = parameters, parameters.point(position)
        self._weights, layout = parameters.weights(position), parameters.layout
        self.category = layout.category[layout.n_items :]  # of each contrast
        self._item = np.arange(layout.n_items).repeat(layout.n_levels)[self.category]
        self._level = self.category - level_offsets(layout.n_levels)[self._item]
        source, target, factor, n_features = parameters.expansion
        width = (1 + n_features) * (len(self.category) + n_features)
        self._to_position = sparse.csr_array((factor, (target, source)), (width, parameters.size))

    def candidates(self, codes: Codes, reach: Reach) -> Candidates:
        """Each row's likely patterns, with shares that sum to 1. `reach` is for many features."""
        layout, n_features = self.parameters.layout, self.parameters.n_features
        table = layout.table(Rows(codes, np.ones(len(codes), np.int64), layout.n_levels))
        if n_features <= enumerated.MOST_FEATURES:
            found = enumerate_patterns(table, *self.point, 12.0 if n_features <= 6 else 9.0)
        else:
            found = find_candidates(table, *self.point, reach)
        totals = np.add.reduceat(found.posterior, found.start[:-1])
        return found._replace(posterior=found.posterior / totals.repeat(np.diff(found.start)))

    def answers(self, codes: Codes) -> tuple[Floats, Floats]:
        """(rows, contrasts): whether each answer was given, and whether its item was answered."""
        own = codes[:, self._item]
        return 1.0 * (own == self._level), 1.0 * (own != MISSING)

    def head_counts(self, codes: Codes, people: Ints) -> Floats:
        """(2, contrasts): the totals of `answers`, with `people` to each row."""
        step = max(_NUMBERS_AT_ONCE // max(len(self.category), 1), 1)
        parts = (slice(first, first + step) for first in range(0, len(codes), step))
        return np.sum([people[part] @ np.array(self.answers(codes[part])) for part in parts], 0)

    def rates(self, masks: Ints) -> Floats:
        """(masks, contrasts)"""
        masks, index = np.unique(masks, return_inverse=True)
        has = to_bits(masks, self.parameters.n_features)
        logits = self._weights[0] + has @ self._weights[1:]
        return softmax(logits, self.parameters.layout.n_levels)[:, self.category][index]

    def in_position(self, by_contrast: Floats) -> Floats:
        """Gradients in the flat contrasts, and the prior's coefficients if those follow."""
        return by_contrast @ self._to_position[: by_contrast.shape[1]]

    def scores(self, codes: Codes) -> Floats:
        """(rows, parameters): the gradient of each row's log-likelihood."""
        found, n_features = self.candidates(codes, _FOR_SCORES), self.parameters.n_features
        has = to_bits(found.masks, n_features).astype(np.float64)
        coefficients = self.point.prior.coefficients
        rates, residuals = (
            self.rates(found.masks),
            has - expit(coefficients[0] + has @ coefficients[1:]),
        )
        given, answered = self.answers(codes)
        shape = len(codes), len(has)  # The last patterns may be likely for nobody.
        shares = sparse.csr_array((found.posterior, found.pattern, found.start), shape).tocsc()
        items, prior = [], []
        for column in (np.ones(len(has)), *has.T):
            holding = shares[:, column > 0]
            expected = holding @ rates[column > 0]
            items.append(given * holding.sum(axis=1)[:, None] - answered * expected)
            prior.append(holding @ residuals[column > 0])
        return self.in_position(np.hstack(items + prior))


class _Blocks(NamedTuple):
    places: Ints  # (blocks, width) in the position
    root: Floats  # (blocks, width, width): R, with RᵀR = Σ


class Linearisation:
    def __init__(self, sample: Sample, mode: Mode, draws: Floats, map_: Callable[..., Any]) -> None:
        self._mode, size = mode, mode.parameters.size
        self.groups = sample.design.groups(size)
        self._precision = mode.parameters.prior_precision(draws[:, :: -(-draws.shape[1] // 50)])
        places = [np.arange(size)[None]]
        if size > _MOST_DENSE:
            places = [p for p, _ in mode.objective.information(mode.n_features, mode.position)]

        # The Hessian stays right where the model is wrong. Where it is too dear, or the mode too
        # rough for it, the scores' outer products stand in.
        self._blocks = []
        if mode.n_features <= enumerated.MOST_FEATURES and size <= mass.MOST_DENSE:
            with suppress(np.linalg.LinAlgError):
                information = mass.observed_information(mode, map_)
                self._blocks = [self._inverted(places[0], information[None])]
        totals, products = self._totals(sample, [] if self._blocks else places)
        self._blocks += map(self._inverted, places, products)
        # DᵀD = Σ V Σ
        self.deviations = self.solve(self.groups.deviations(totals))
        self.critical = float(stdtrit(max(sample.degrees_of_freedom, 1), 0.975))

    def solve(self, gradients: Floats) -> Floats:
        """Each row times Σ."""
        solved = np.empty(gradients.shape)
        for places, root in self._blocks:
            own = np.ascontiguousarray(gradients[:, places].swapaxes(0, 1))
            solved[:, places] = (own @ root.swapaxes(1, 2) @ root).swapaxes(0, 1)
        return solved

    def prior_variance(self, gradients: Floats) -> Floats:
        """The part of each quantity's variance that is the prior's, whatever the design."""
        return self.solve(gradients) ** 2 @ self._precision

    def widened(self, draws: dict[str, Floats], order: Ints) -> dict[str, Floats]:
        """`Fit.draws`, each quantity's stretched about its centre to the design's variance.

        A share is stretched as log odds. Feature k of `draws` is the mode's order[k].
        """
        linked = draws | {"prevalence": logit(draws["prevalence"].clip(1e-12, 1 - 1e-12))}
        for name, factor in self._stretches(order):
            centre = linked[name].mean(axis=(0, 1))
            linked[name] = centre + (linked[name] - centre) * factor
        return linked | {"prevalence": expit(linked["prevalence"])}

    def _stretches(self, order: Ints) -> Iterator[tuple[str, Floats]]:
        parameters, position = self._mode.parameters, self._mode.position
        first = parameters.n_item_parameters
        nudges = np.eye(1 + parameters.size - first, parameters.size, first - 1) * _NUDGE
        joint = joint_shares(renumbered(parameters.coefficients(position + nudges), order))
        shares = np.einsum("mkk->mk", joint)
        prevalence, pairs = ((x[1:] - x[0]) / _NUDGE for x in (shares, log_odds_ratios(joint)))

        # No quantity depends on two blocks, so one direction can serve them all.
        roots = np.zeros((2, max(b.places.shape[1] for b in self._blocks), parameters.size))
        for places, root in self._blocks:
            prior = (root.swapaxes(1, 2) @ root) * np.sqrt(self._precision[places])[..., None]
            roots[0, : places.shape[1]][:, places] = root.swapaxes(0, 1)
            roots[1, : places.shape[1]][:, places] = prior.swapaxes(0, 1)

        changes: dict[str, Callable[[Floats], Floats]] = {
            "weights": lambda moves: parameters.weights(moves)[:, np.append(0, 1 + order)],
            "dependence": lambda moves: renumbered(parameters.coefficients(moves), order),
            "prevalence": lambda moves: moves[:, first:] @ prevalence,
            "log_odds_ratio": lambda moves: moves[:, first:] @ pairs,
        }
        for name, change in changes.items():
            posterior, prior, design = (_variance(change, d) for d in (*roots, self.deviations))
            effect = (design + prior) / posterior.clip(1e-300)
            yield name, np.sqrt(effect) * self.critical / ndtri(0.975)

    def _inverted(self, places: Ints, information: Floats) -> _Blocks:
        np.einsum("bii->bi", information)[:] += self._precision[places]
        return _Blocks(
            places, np.array([dtrtri(own, True)[0] for own in np.linalg.cholesky(information)])
        )

    def _totals(self, sample: Sample, places: list[Ints]) -> tuple[Floats, list[Floats]]:
        """The scores' totals by group, and the sums of their outer products within `places`."""
        model, size = Measurement(self._mode.parameters, self._mode.position), len(self._precision)
        totals = self.groups.zeros(size)
        products = [np.zeros((*p.shape, p.shape[1])) for p in places]
        share = _MOST_PRODUCTS / max(sum(p.size for p in products), 1) / sample.weights.sum()
        rng = np.random.default_rng(0)
        for part, people in sample.by_rows(max(_NUMBERS_AT_ONCE // max(size, 512), 256)):
            scores, row = model.scores(sample.codes[part]), sample.row[people] - part.start
            self.groups.add(totals, people, sample.weights[people], scores, row)
            weights = np.bincount(row, sample.weights[people])
            kept = rng.random(len(weights)) < weights * share
            scores = scores[kept] * np.sqrt(np.maximum(weights[kept], 1 / share))[:, None]
            for total, where in zip(products, places, strict=True):
                own = np.ascontiguousarray(scores[:, where].swapaxes(0, 1))
                total += own.swapaxes(1, 2) @ own
        return totals, products


def _variance(change: Callable[[Floats], Floats], directions: Floats) -> Floats:
    parts = np.array_split(directions, -(-len(directions) // _DIRECTIONS_AT_ONCE))
    return np.sum([(change(part) ** 2).sum(axis=0) for part in parts], axis=0)
