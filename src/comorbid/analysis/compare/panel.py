"""The likelihood of the same people at several waves, by the forward-backward recursions.

The grid gives each wave's answers under a flat prior, and `Transitions` joins the waves.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from comorbid.analysis.compare.parts import Parts, Scores
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats, Ints
from comorbid.inference.structured.curvature import row_scores
from comorbid.model.integrator import Integrator, RowStates
from comorbid.model.joint import joint_of
from comorbid.model.structure import Structure, Values
from comorbid.model.transitions import Step, Transitions

_NUMBERS_AT_ONCE = 1 << 20
_NEGLIGIBLE = 1e-4  # of a person's posterior, for their score
_NOBODY = 1e-12  # people


class _Pass(NamedTuple):
    """Some histories, each with all its waves taken into account."""

    histories: slice
    log_likelihood: Floats  # beyond that of the rows under the flat prior
    steps: list[Step]
    # For each wave, a move's posterior probability is before[i] × chances[i, j] × after[j].
    before: list[Floats]
    after: list[Floats]
    shares: list[Floats]  # (histories, patterns)

    def moves(self, wave: int) -> Floats:
        chances = self.steps[wave].chances
        return self.before[wave][:, :, None] * chances * self.after[wave][:, None]


class Panel(Parts):
    """The parts are waves. People with the same rows and covariates have one *history*.

    `wave` and `person` have an entry for each row of the sample. `covariates` is (persons, waves,
    columns): those that act on the move into each wave.
    """

    def __init__(
        self,
        sample: Sample,
        structure: Structure,
        values: Values,
        wave: Ints,
        person: Ints,
        variance: float | None = None,
        covariates: Floats | None = None,
    ) -> None:
        super().__init__(sample, structure, values, wave, variance)
        n_persons, n_waves = int(person.max()) + 1, self.n_parts
        covariates = np.zeros((n_persons, n_waves, 0)) if covariates is None else covariates
        rows, entry = np.full((n_persons, n_waves), -1), np.full(n_persons, -1)
        for at, people in enumerate(self.people):
            rows[person[people], at], entry[person[people]] = self.row[at], people
        seen = np.flatnonzero(entry >= 0)
        keys = np.hstack([rows, covariates.reshape(n_persons, -1)])[seen]
        _, first, history = np.unique(keys, True, True, axis=0)
        order = np.argsort(history, kind="stable")
        # One of each person's rows in the sample stands for them in its design.
        self._entry, self._history = entry[seen][order], history[order]
        self._rows, self.covariates = rows[seen][first], covariates[seen][first]
        self.weights = np.bincount(self._history, sample.weights[self._entry]).astype(np.float64)

        self.transitions = Transitions(structure.n_features, n_waves, covariates.shape[2])
        prevalence = (self.states.chances(values)[0] @ self.states.has).clip(0.01, 0.99)
        self.joining = self.transitions.start(logit(prevalence))
        self.joining_precision = self.transitions.precision
        self.position[super().own_places] = 0
        self._is_personal = covariates.shape[2] > 0
        by_move = (30 if self._is_personal else 1) * self.states.size**2 + 100 * self.states.size
        self.cost += self._rows.size * by_move

    @property
    def own_places(self) -> Ints:
        return np.empty(0, np.int64)

    def evaluate(self, stack: Floats) -> tuple[float, Floats]:
        waves = self.paired(stack)
        total, evidence = self._evidence(waves)
        joining, shares = np.zeros(self.transitions.size), []
        for run in self._passes(stack, evidence, self._is_personal):
            weights = self.weights[run.histories]
            total += float(weights @ run.log_likelihood)
            shares.append(np.array(run.shares) * weights[:, None])
            for wave, step in enumerate(run.steps):
                if self._is_personal:
                    joining += weights @ self.transitions.scores(step, run.moves(wave))
                else:
                    moves = (run.before[wave].T * weights) @ run.after[wave] * step.chances
                    joining += self.transitions.scores(step, moves)[0]
        gradients, joint = [], joint_of(self.structure)
        for (grid, values), rows, people in zip(
            waves, self._rows.T, np.hstack(shares), strict=True
        ):
            by_row = np.column_stack([np.bincount(rows + 1, column)[1:] for column in people.T])
            states = RowStates.of_patterns(by_row.astype(np.float64), _NOBODY)
            gradients.append(joint.gradient(values, grid.rows, states))
        return total, np.append(self.parameters.gradient(np.array(gradients)), joining)

    def scores(self, stack: Floats) -> Iterator[Scores]:
        waves = self.paired(stack)
        for run in self._passes(stack, self._evidence(waves)[1], True):
            scores = np.zeros((len(run.log_likelihood), len(stack)))
            for wave, rows in enumerate(self._rows[run.histories].T):
                came, shares = rows >= 0, run.shares[wave]
                if came.any():
                    (grid, values), likely = (
                        waves[wave],
                        RowStates.of_patterns(shares[came], _NEGLIGIBLE),
                    )
                    runs = row_scores(self.parameters, values, grid.rows.take(rows[came]), likely)
                    scores[came, self.places(wave)] = np.vstack([found for _, found in runs])
                moves = self.transitions.scores(run.steps[wave], run.moves(wave))
                scores[:, self.n_positions :] += moves
            first = run.histories.start
            own = slice(*self._history.searchsorted([first, run.histories.stop]))
            yield Scores(self._entry[own], self._history[own] - first, slice(None), scores)

    def flows(self, stack: Floats, covariates: Floats | None = None) -> list[Floats]:
        """For each wave, (rows of covariates, patterns before, patterns): joint probabilities."""
        covariates = self.covariates[:1] if covariates is None else covariates
        flows, before = [], np.ones((len(covariates), 1))
        for step in self._steps(stack, covariates):
            flows.append(before[:, :, None] * step.chances)
            before = flows[-1].sum(axis=1)
        return flows

    def distributions(self, stack: Floats) -> Floats:
        return np.array([flow[0].sum(axis=0) for flow in self.flows(stack)])

    def posterior_means(self, stack: Floats) -> Iterator[tuple[Ints, Floats]]:
        runs = self._passes(stack, self._evidence(self.paired(stack))[1], self._is_personal)
        for means in np.hstack([np.array(run.shares) @ self.states.has for run in runs]):
            yield self._entry, means[self._history]

    def _evidence(self, waves: list[tuple[Integrator, Values]]) -> tuple[float, list[Floats]]:
        """The rows' total log-likelihood under the flat prior, and p(row | pattern) over that.

        Each wave has a last row of ones, for the people who missed it.
        """
        total, evidence = 0.0, []
        for grid, values in waves:
            ratios = np.ones((len(grid.rows.counts) + 1, self.states.size))
            for run in grid.posteriors(values):
                total += float(grid.rows.weights[run.rows] @ run.log_likelihood)
                ratios[run.rows] = run.posterior.toarray() * self.states.size
            evidence.append(ratios)
        return total, evidence

    def _steps(self, stack: Floats, covariates: Floats) -> list[Step]:
        joining = stack[self.n_positions :]
        return [self.transitions.step(joining, w, covariates[:, w]) for w in range(self.n_parts)]

    def _passes(self, stack: Floats, evidence: list[Floats], with_moves: bool) -> Iterator[_Pass]:
        width = self.states.size ** (1 + with_moves) + with_moves * len(stack)
        size = max(_NUMBERS_AT_ONCE // width, 32)
        for first in range(0, len(self.weights), size):
            own = slice(first, first + size)
            steps = self._steps(stack, self.covariates[own if self._is_personal else slice(1)])
            after = [ratios[rows] for ratios, rows in zip(evidence, self._rows[own].T, strict=True)]
            before, log_likelihood = [np.ones((len(after[0]), 1))], np.zeros(len(after[0]))
            for step, ratios in zip(steps, after, strict=True):
                joint = _times(before[-1], step.chances) * ratios
                totals = (joint @ np.ones((joint.shape[1], 1))).clip(1e-300)
                ratios /= totals
                before.append(joint / totals)
                log_likelihood += np.log(totals[:, 0])
            shares = before[1:]
            for wave in range(self.n_parts - 1, 0, -1):
                later = _times(after[wave], steps[wave].chances.swapaxes(1, 2))
                after[wave - 1] *= later
                shares[wave - 1] = shares[wave - 1] * later
            yield _Pass(own, log_likelihood, steps, before[:-1], after, shares)


def _times(vectors: Floats, matrices: Floats) -> Floats:
    """Each row times its own matrix, or times the only one."""
    if len(matrices) == 1:
        return vectors @ matrices[0]
    return np.einsum("ni,nij->nj", vectors, matrices)
