"""The likelihood of any structure: its value and gradient, and each row's posterior and score."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows
from comorbid.model import compiled
from comorbid.model.cells import Cells
from comorbid.model.states import Prior, States
from comorbid.model.structure import Structure, Values
from comorbid.model.summing import ABREAST, sample_states
from comorbid.numerics.linking import Linked

_IMPOSSIBLE = -1e30  # the log probability of the states that only fill up the last vectors
_NUMBERS_AT_ONCE = 1 << 17  # so that they stay in the cache


class Terms(NamedTuple):
    """log p(row, state) = evidence[row] · design[:, state] + uses[row] · table[:, state]"""

    values: Values
    design: Floats  # (1 + latents, states)
    effects: Floats  # (cells, 1 + latents)
    odds: Floats  # (cells, states)
    totals: Floats  # (sets, states) of the odds
    prior: Prior
    evidence: Floats  # (rows, 1 + latents)
    table: Floats  # (sets + profiles, states)


class Sums(NamedTuple):
    means: Floats  # (rows, 1 + latents) of the design, under each row's posterior
    counts: Floats  # beside the table: Σ_rows weight × uses × posterior
    pulls: Floats  # (traits, states): Σ_rows weight × evidence × posterior


class Likelihood(NamedTuple):
    total: float
    gradient: Floats  # in `Values.flat`
    by_row: Floats
    means: Floats  # (rows, 1 + latents): each row's posterior mean of the design
    people: Floats  # (states,) expected


class Engine:
    def __init__(self, states: States, rows: Rows, cells: Cells | None = None) -> None:
        self.structure: Structure = states.structure
        self.states, self.rows, self.weights = states, rows, rows.weights
        self.cells = cells = cells or Cells(self.structure, rows)
        n_rows = len(self.weights)
        own = np.ones(n_rows), cells.profile, np.arange(n_rows + 1)
        by_profile = sparse.csr_array(own, shape=(n_rows, len(cells.profiles)))
        self._uses = sparse.hstack([cells.terms, by_profile], format="csr")

    @cached_property
    def cost(self) -> float:
        """Roughly the nanoseconds of `likelihood`, from sizes alone, so that it never varies."""
        cells, width = self.cells, 1 + self.structure.n_latents
        tables = 12 * sum(cells.sets.shape) + cells.sets.nnz + 40 * len(cells.profiles) * width
        by_state = tables + 0.2 * width * len(self.weights) + 0.3 * self._uses.nnz
        return 5e4 + 60 * len(self.weights) + width * cells.given.nnz + self.states.size * by_state

    def terms(self, values: Values) -> Terms:
        cells, design = self.cells, self.states.design(values)
        weights = values.weights.swapaxes(1, 2).reshape(-1, len(design))
        links = np.outer(values.links, np.arange(len(design)) == 0)
        effects = cells.to_logits @ np.vstack([weights, links])
        logits = effects @ design
        if not max(logits.max(initial=0), -logits.min(initial=0)) < compiled.LARGEST_LOGIT:
            raise OverflowError("a logit is too large")
        odds = np.exp(logits, out=logits)
        totals = cells.sets @ odds + cells.references
        logs, prior = np.log(totals), self.states.prior(values, cells.profiles)
        table = np.vstack([logs, prior.log_probability + cells.common @ logs])
        return Terms(values, design, effects, odds, totals, prior, cells.given @ effects, table)

    @cached_property
    def kernel(self) -> Linked:
        """From `Values.flat` to a `compiled.Outcome`."""
        cells, states, zeros = self.cells, self.states, self.structure.zeros()
        padding = -states.size % ABREAST
        regressors = np.vstack([states.regressors, np.zeros((padding, states.regressors.shape[1]))])
        log_mass = np.append(np.tile(states.log_mass, states.n_patterns), [_IMPOSSIBLE] * padding)
        width, first_regression = zeros.weights.shape[1], zeros.weights.size + zeros.links.size
        weights = np.arange(zeros.weights.size).reshape(zeros.weights.shape).swapaxes(1, 2)
        links = np.full((zeros.links.size, width), -1)
        links[:, 0] = np.arange(zeros.weights.size, first_regression)
        uses = self._uses
        fixed = compiled.Fixed(
            np.array(self.weights, np.float64),
            *cells.entries,
            (uses.indptr.astype(np.int64), uses.indices.astype(np.int64), uses.data),
            cells.common,
            cells.references.ravel(),
            np.array(cells.profiles, np.float64, order="C"),
            regressors.T.copy(),
            log_mass[None],
            states.points.T.copy(),
            states.is_shaped,
            np.concatenate([weights.reshape(-1, width), links]).copy(),
            first_regression,
            cells.sets.shape[1],
            states.n_patterns,
        )
        return Linked(compiled.likelihood, fixed)

    def likelihood(self, values: Floats) -> Likelihood:
        """For `Values.flat`."""
        total, gradient, by_row, means, people = self.kernel(values)
        if total == -np.inf:
            raise OverflowError("a logit is too large")
        return Likelihood(total, gradient, by_row, means, people[0, : self.states.size])

    def plain_likelihood(self, values: Values) -> Likelihood:
        """What `likelihood` must give."""
        terms = self.terms(values)
        by_row, means = np.empty(len(self.weights)), np.empty(terms.evidence.shape)
        counts, pulls = np.zeros(terms.table.shape), np.zeros(terms.design.shape)
        for part, by_row[part], shares in self.posteriors(terms):
            means[part], people = shares @ terms.design.T, shares * self.weights[part, None]
            counts += self._uses[part].T @ people
            pulls += terms.evidence[part].T @ people
        sums = Sums(means, counts, pulls[1 + self.structure.n_features :])
        gradient, people = self._gradient(terms, sums).flat(), counts[len(terms.totals) :].sum(0)
        return Likelihood(float(self.weights @ by_row), gradient, by_row, means, people)

    def posteriors(self, terms: Terms) -> Iterator[tuple[slice, Floats, Floats]]:
        """Runs of rows, each with its log-likelihoods and its posteriors (rows, states)."""
        for part, joint in self._joints(terms):
            top = joint.max(axis=1, keepdims=True)
            joint = np.exp(np.maximum(joint - top, -100))  # Subnormal numbers would be slow.
            totals = joint.sum(axis=1, keepdims=True)
            yield part, (top + np.log(totals))[:, 0], joint / totals

    def likely_states(
        self, terms: Terms, least: Floats | float, rng: np.random.Generator | None = None
    ) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Runs of rows with their posteriors. States below a row's `least` share are sampled."""
        rng, floors = rng or np.random.default_rng(0), np.broadcast_to(least, self.weights.shape)
        for part, joint in self._joints(terms):
            entries = sample_states(joint, np.array(floors[part], float), rng.random(len(joint)))
            yield part, sparse.csr_array(entries, shape=joint.shape)

    def posterior_sample(
        self, terms: Terms, least: Floats | float, rng: np.random.Generator | None = None
    ) -> sparse.csr_array:
        return sparse.vstack(
            [own for _, own in self.likely_states(terms, least, rng)], format="csr"
        )

    def scores(self, terms: Terms, rows: Ints, shares: sparse.csr_array) -> Values:
        """For each of `rows`, Σ_states shares × the gradient of log p(row, state).

        With their posteriors for `shares`, that is each row's score.
        """
        cells, states, values, design = self.cells, self.states, terms.values, terms.design
        # An entry is one state of one row.
        row, state = rows.repeat(np.diff(shares.indptr)), shares.indices

        def summed(by_entry: Floats, columns: Ints, width: int) -> sparse.csr_array:
            return sparse.csr_array(
                (shares.data * by_entry, columns, shares.indptr), (len(rows), width)
            )

        # The slopes of log p in the cells' logits, through all rows' sets and through a row's own.
        common = (cells.in_sets @ (cells.common[:, None] / terms.totals)) * terms.odds
        own = cells.terms[row]
        own.data /= terms.totals[own.indices, state.repeat(np.diff(own.indptr))]
        own = own @ cells.sets
        own.data *= terms.odds[own.indices, state.repeat(np.diff(own.indptr))]

        by_state = np.ascontiguousarray((cells.from_logits @ common).T)
        given, entries = (cells.given[rows] @ cells.to_logits).toarray(), np.arange(len(row))
        by_source = np.empty((len(rows), len(design), given.shape[1]))
        for column, factor in enumerate(design[:, state]):
            by_entry = summed(factor, entries, len(row))
            by_source[:, column] = summed(factor, state, states.size) @ by_state
            by_source[:, column] += given * by_entry.sum(axis=1)[:, None]
            if own.nnz:
                by_source[:, column] += (by_entry @ own @ cells.to_logits).toarray()
        n_copies, width, n_categories = values.weights.shape
        weights = by_source[..., : n_copies * n_categories].reshape(
            -1, width, n_copies, n_categories
        )

        total = summed(np.ones(len(row)), entries, len(row))
        moving = np.zeros((len(rows), values.mixing.size + values.shapes.size))
        if len(movers := states.movers[0]):
            pulls = terms.evidence[row] + (common.T @ terms.effects)[state] + own @ terms.effects
            slopes = states.slopes(values, design).T[state % len(states.points)]
            moving[:, movers] = total @ (
                pulls[:, 1 + self.structure.n_features + states.movers[1]] * slopes
            )
        profile, x = cells.profile[row], cells.profiles[cells.profile[rows]]
        residuals = terms.prior.residuals[profile, state]
        regressions = np.stack(
            [summed(z, entries, len(row)) @ residuals for z in states.regressors[state].T], axis=1
        )
        surprise = total @ (states.scores[state] - terms.prior.means[profile])
        return Values(
            weights.swapaxes(1, 2),
            by_source[:, 0, n_copies * n_categories :],
            np.concatenate([regressions, x[:, :, None] * regressions[:, :1]], axis=1),
            x[:, :, None] * surprise[:, None],
            moving[:, : values.mixing.size].reshape(len(rows), *values.mixing.shape),
            moving[:, values.mixing.size :].reshape(len(rows), *values.shapes.shape),
        )

    def gradient_of(self, terms: Terms, people: sparse.csr_array) -> Values:
        """Of Σ people × log p(row, state), for any `people` (rows, states)."""
        means = people @ terms.design.T / self.weights[:, None]
        pulls = terms.evidence[:, 1 + self.structure.n_features :].T @ people
        return self._gradient(terms, Sums(means, (self._uses.T @ people).toarray(), pulls))

    def _joints(self, terms: Terms) -> Iterator[tuple[slice, Floats]]:
        """Runs of rows with log p(row, state)."""
        step = max(_NUMBERS_AT_ONCE // self.states.size, 16)
        for first in range(0, len(self.weights), step):
            part = slice(first, first + step)
            joint = self._uses[part] @ terms.table
            joint += terms.evidence[part] @ terms.design
            yield part, joint

    def _gradient(self, terms: Terms, sums: Sums) -> Values:
        cells, states, values = self.cells, self.states, terms.values
        by_set, people = sums.counts[: len(terms.totals)], sums.counts[len(terms.totals) :]
        by_set = (by_set + np.outer(cells.common, people.sum(axis=0))) / terms.totals
        by_logit = (cells.in_sets @ by_set) * terms.odds
        by_effect = cells.by_cell @ (sums.means * self.weights[:, None]) + by_logit @ terms.design.T
        by_source = cells.from_logits @ by_effect
        n_weights = values.weights.size // len(terms.design)
        weights = by_source[:n_weights].reshape(len(values.weights), -1, len(terms.design))

        residuals = people[:, :, None] * terms.prior.residuals
        regressions = np.vstack(
            [states.regressors.T @ residuals.sum(axis=0), cells.profiles.T @ residuals.sum(axis=1)]
        )
        surprise = people @ states.scores - people.sum(axis=1)[:, None] * terms.prior.means
        moving, (entries, traits, _) = (
            np.zeros(values.mixing.size + values.shapes.size),
            states.movers,
        )
        if len(entries):
            pulls = sums.pulls + terms.effects[:, 1 + self.structure.n_features :].T @ by_logit
            pulls = pulls.reshape(len(pulls), states.n_patterns, -1).sum(axis=1)
            moving[entries] = (states.slopes(values, terms.design) * pulls[traits]).sum(axis=1)
        return Values(
            weights.swapaxes(1, 2),
            by_source[n_weights:, 0],
            regressions,
            cells.profiles.T @ surprise,
            moving[: values.mixing.size].reshape(values.mixing.shape),
            moving[values.mixing.size :].reshape(values.shapes.shape),
        )
