"""The likelihood of a sample in parts, each with its own numbers for one structure.

A *stack* is the parts' positions end to end, and then any parameters that join the parts.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats, Ints
from comorbid.inference.structured.curvature import row_scores
from comorbid.inference.structured.posterior import Fitter
from comorbid.model.grid import Grid
from comorbid.model.integrator import Integrator
from comorbid.model.parameters import Parameters
from comorbid.model.prior import thin
from comorbid.model.states import sampled_states
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import SPREAD
from comorbid.numerics.bits import to_bits

_MOST_PROFILES, _STATES = 200, 8192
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
        self.position = self.parameters.nearest(values)

        self.n_parts = int(part.max()) + 1
        self.people = [
            np.flatnonzero((part == own) & (sample.weights > 0)) for own in range(self.n_parts)
        ]
        self.integrators, self.row = [], []
        for people in self.people:
            used, row, counts = np.unique(sample.row[people], False, True, True)
            weights = np.bincount(row, sample.weights[people]).astype(np.float64)
            rows = replace(distinct.take(used), counts=counts, survey_weights=weights)
            self.integrators.append(Fitter(rows).integrator(structure, values))
            self.row.append(row)
        self.sizes = np.array([integrator.rows.weights.sum() for integrator in self.integrators])
        self.cost = sum(integrator.cost for integrator in self.integrators)
        # These stand for every part's people, each with shares of its own.
        first = self.integrators[0]
        self.states = (
            first.states if isinstance(first, Grid) else sampled_states(structure, values, _STATES)
        )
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
        found = [integrator.likelihood(values) for integrator, values in self.paired(stack)]
        gradients = self.parameters.gradient(np.array([part.gradient for part in found]))
        return sum(part.total for part in found), gradients.ravel()

    def flattery(self, stack: Floats) -> float:
        """By how much sampled states overstate a log-likelihood that was maximised on them.

        Their noise lifts their own maximum as far as it lowers the value that new states give.
        """
        gaps = [
            kept.likelihood(values).total
            - Fitter(kept.rows).integrator(self.structure, values).likelihood(values).total
            for kept, values in self.paired(stack)
            if not isinstance(kept, Grid)
        ]
        return sum(gaps) / 2

    def paired(self, stack: Floats) -> list[tuple[Integrator, Values]]:
        return list(zip(self.integrators, self.values(stack), strict=True))

    def scores(self, stack: Floats) -> Iterator[Scores]:
        least = _LEAST_SHARE_WITH_TRAITS if self.structure.traits else _LEAST_SHARE
        for part, (integrator, values) in enumerate(self.paired(stack)):
            rows, row = integrator.rows, self.row[part]
            states = integrator.likely_states(values, least / rows.counts)
            for run, scores in row_scores(self.parameters, values, rows, states):
                people = slice(*row.searchsorted([run.start, run.stop]))
                yield Scores(
                    self.people[part][people], row[people] - run.start, self.places(part), scores
                )

    def distributions(self, stack: Floats) -> Floats:
        """(parts, states): the share of each part in each state."""
        shares = []
        for integrator, values in self.paired(stack):
            profiles, people = integrator.rows.profiles
            kept, mass = thin(people, _MOST_PROFILES)
            shares.append(mass @ self.states.chances(values, profiles[kept]) / mass.sum())
        return np.array(shares)

    def latents(self, stack: Floats) -> Floats:
        """(states, latents): who has each feature, and each trait in standard deviations."""
        latents = self.states.design(self.values(stack)[0])[1:].T
        latents[:, self.structure.n_features :] /= SPREAD
        return latents

    def posterior_means(self, stack: Floats) -> Iterator[tuple[Ints, Floats]]:
        """For each part, people of the sample and their expected `latents` in it."""
        for part, (integrator, values) in enumerate(self.paired(stack)):
            means = [
                np.hstack(
                    [run.posterior @ to_bits(run.masks, self.structure.n_features), run.traits]
                )
                for run in integrator.posteriors(values)
            ]
            yield self.people[part], np.vstack(means)[self.row[part]]
