"""The likelihood of a sample in parts, each with its own numbers for one structure.

A *stack* is the parts' positions end to end, and then any parameters that join the parts.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats, Ints
from comorbid.model.engine import Engine, Terms
from comorbid.model.parameters import Parameters
from comorbid.model.prior import thin
from comorbid.model.states import States
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import SPREAD

_NUMBERS_AT_ONCE = 1 << 20
_MOST_PROFILES = 200
# Of a row. Less likely states are sampled for its score.
_LEAST_SHARE, _LEAST_SHARE_WITH_TRAITS = 1e-3, 1 / 64


class Scores(NamedTuple):
    """Gradients of some people's log-likelihoods. People who are alike share a row."""

    people: Ints  # in the sample
    row: Ints  # each one's, in `values`
    places: slice  # in the stack
    values: Floats


class Parts:
    """Different people in each part. `part` is each person's, or -1 for none."""

    def __init__(
        self,
        sample: Sample,
        structure: Structure,
        values: Values,
        part: Ints,
        variance: float | None = None,
    ) -> None:
        self.sample, distinct = sample, sample.distinct
        if structure.traits:  # A column of ones lets a part shift the traits' means.
            structure = replace(structure, n_covariates=structure.n_covariates + 1)
            values = values._replace(
                weights=np.pad(values.weights, ((0, 1), (0, 0), (0, 0))),
                regressions=np.pad(values.regressions, ((0, 1), (0, 0))),
                shifts=np.pad(values.shifts, ((0, 1), (0, 0))),
            )
            given = [] if distinct.covariates is None else [distinct.covariates]
            ones = np.ones((len(distinct.counts), 1))
            distinct = replace(distinct, covariates=np.hstack([*given, ones]))
        self.structure, self.parameters = structure, Parameters(structure, variance)
        self.position, self.states = self.parameters.nearest(values), States.of(structure, values)

        self.n_parts = int(part.max()) + 1
        self.people = [
            np.flatnonzero((part == own) & (sample.weights > 0)) for own in range(self.n_parts)
        ]
        self.engines, self.row = [], []
        for people in self.people:
            used, row, counts = np.unique(sample.row[people], False, True, True)
            weights = np.bincount(row, sample.weights[people]).astype(np.float64)
            rows = replace(distinct.take(used), counts=counts, survey_weights=weights)
            self.engines.append(Engine(self.states, rows))
            self.row.append(row)
        self.cost = sum(engine.cost for engine in self.engines)
        self.n_positions = self.n_parts * self.parameters.size
        # Of the parameters that join the parts: where they start, and their normal prior.
        self.joining, self.joining_precision = np.empty(0), np.empty(0)

    @property
    def own_places(self) -> Ints:
        """Those of a position in which parts always differ: the features' regressions."""
        marks = self.structure.zeros()
        marks.regressions[: len(marks.regressions) - bool(self.structure.traits)] = 1
        return np.flatnonzero(self.parameters.nearest(marks))

    def places(self, part: int) -> slice:
        return slice(part * self.parameters.size, (part + 1) * self.parameters.size)

    def values(self, stack: Floats) -> list[Values]:
        stacked = self.parameters.values(stack[: self.n_positions].reshape(self.n_parts, -1))
        return [Values(*own) for own in zip(*stacked, strict=True)]

    def evaluate(self, stack: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient."""
        pairs = zip(self.engines, self.values(stack), strict=True)
        found = [engine.likelihood(values.flat()) for engine, values in pairs]
        gradients = self.parameters.gradient(np.array([own.gradient for own in found]))
        return sum(own.total for own in found), gradients.ravel()

    def scores(self, stack: Floats) -> Iterator[Scores]:
        least = _LEAST_SHARE_WITH_TRAITS if self.structure.traits else _LEAST_SHARE
        for part, (engine, terms) in enumerate(self._terms(stack)):
            shares, row = engine.posterior_sample(terms, least / engine.rows.counts), self.row[part]
            step = self._rows_at_once
            for first in range(0, shares.shape[0], step):
                rows = np.arange(first, min(first + step, shares.shape[0]))
                own = slice(*row.searchsorted([first, first + step]))
                scores = self._scores(engine, terms, rows, shares[rows])
                yield Scores(self.people[part][own], row[own] - first, self.places(part), scores)

    def distributions(self, stack: Floats) -> Floats:
        """(parts, states): the share of each part in each state."""
        shares = []
        for engine, values in zip(self.engines, self.values(stack), strict=True):
            cells = engine.cells
            people = np.bincount(cells.profile, engine.weights).astype(np.float64)
            kept, mass = thin(people, _MOST_PROFILES)
            chances = np.exp(self.states.prior(values, cells.profiles[kept]).log_probability)
            shares.append(mass @ chances / mass.sum())
        return np.array(shares)

    def latents(self, stack: Floats) -> Floats:
        """(states, latents): who has each feature, and each trait in standard deviations."""
        latents = self.states.design(self.values(stack)[0])[1:].T
        latents[:, self.structure.n_features :] /= SPREAD
        return latents

    def posterior_means(self, stack: Floats) -> Iterator[tuple[Ints, Floats]]:
        """For each part, people of the sample and their expected `latents` in it."""
        latents = self.latents(stack)
        for part, (engine, terms) in enumerate(self._terms(stack)):
            means = np.vstack([shares @ latents for _, _, shares in engine.posteriors(terms)])
            yield self.people[part], means[self.row[part]]

    @property
    def _rows_at_once(self) -> int:
        return max(_NUMBERS_AT_ONCE // self.parameters.size, 256)

    def _terms(self, stack: Floats) -> list[tuple[Engine, Terms]]:
        pairs = zip(self.engines, self.values(stack), strict=True)
        return [(engine, engine.terms(values)) for engine, values in pairs]

    def _scores(self, engine: Engine, terms: Terms, rows: Ints, shares: sparse.csr_array) -> Floats:
        return self.parameters.gradient(engine.scores(terms, rows, shares).flat())
