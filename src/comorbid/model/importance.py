"""The integrator for many latents: importance sampling, with states that are each row's own.

The states are drawn once, at one set of values. The likelihood is then a smooth function with an
exact gradient, and is right for values nearby. Its cost grows with the square of the latents.
"""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows
from comorbid.model import careless
from comorbid.model.integrator import Likelihood, Posteriors, RowStates
from comorbid.model.joint import joint_of, with_whole_rows
from comorbid.model.joint_kernel import Numbers
from comorbid.model.prior import FeaturePrior
from comorbid.model.proposal import draw_states
from comorbid.model.rates import information
from comorbid.model.structure import Structure, Values
from comorbid.model.summing import sample_states
from comorbid.model.traits import SPREAD, correlation_root

_STATES_A_RUN, _RUNS_AT_ONCE = (1 << 12, 1 << 14), 16  # A small table has short runs, for threads.
_MOST_KEPT = 1 << 27  # numbers. Past this, states are drawn again whenever they are needed.


class Importance:
    """Each row gets `n_states`. `precision` is as `lattice.sharpness` gives it, and `centre` holds
    the means of the independent normal scores, if those are not zero."""

    def __init__(
        self,
        structure: Structure,
        rows: Rows,
        values: Values,
        precision: Floats,
        n_states: Ints,
        centre: Floats | None = None,
        map_: Callable[..., Iterable[Any]] = map,
        keeps: bool = True,
    ) -> None:
        self.structure, self.rows, self._centre, self._map = structure, rows, centre, map_
        self._joint, self._n_pairs = joint_of(structure), (n_states + 1) // 2
        self._drawn_at = self._joint.numbers(values, centre)
        turning = correlation_root(values.mixing)
        self._root = with_whole_rows(
            np.linalg.cholesky(turning @ np.linalg.solve(precision, turning.T))
        )
        self._offsets = _offsets(structure, values)
        prior = FeaturePrior(values.regressions[: 1 + structure.n_features])
        self._usual = int(prior.likeliest(1)[0])
        length = np.clip(n_states.sum() // _RUNS_AT_ONCE, *_STATES_A_RUN)
        ends = np.flatnonzero(np.diff(np.cumsum(n_states) // length)) + 1
        self._runs = list(map(slice, [0, *ends], [*ends, len(n_states)]))
        self._keeps = keeps and n_states.sum() * (2 + structure.n_traits) <= _MOST_KEPT
        self._chances = careless.log_chances(structure, rows.codes)
        self._kept: dict[int, RowStates] = {}
        self.cost = 2e5 + float(n_states.sum() * self._joint.cost)

    def among(self, rows: Rows, places: Ints) -> "Importance":
        """For `rows`, which are its own at these rising `places`, with any states that it has."""
        part, ends = copy(self), places.searchsorted([run.stop for run in self._runs])
        part.rows, part._n_pairs, part._chances = rows, self._n_pairs[places], self._chances[places]
        runs = {old: slice(*pair) for old, pair in enumerate(pairwise([0, *ends])) if np.ptp(pair)}
        part._runs = list(runs.values())
        part._kept = {
            new: self._kept[old].take(places[run] - self._runs[old].start)
            for new, (old, run) in enumerate(runs.items())
            if old in self._kept
        }
        part.cost = self.cost * len(places) / len(self._n_pairs)
        return part

    def likelihood(self, values: Values, with_gradient: bool = True) -> Likelihood:
        numbers, n_features = self._joint.numbers(values, self._centre), self.structure.n_features
        weights, chances = np.array(self.rows.weights, np.float64), self._chances
        rivals = careless.rivals(chances, np.array(values.careless))

        def of_run(run: int) -> tuple[Floats, ...]:
            found = self._sums(numbers, run, int(with_gradient), rivals[self._runs[run]])
            by_row, _, moments, gradient = found[1]
            return by_row, moments[:, 0, :n_features], gradient

        by_row, membership, gradients = map(np.concatenate, zip(*self._each(of_run), strict=True))
        if not np.isfinite(by_row).all():
            raise OverflowError("a row is impossible")
        gradient = self._joint.chained(values, gradients.sum(axis=0, keepdims=True))[0]
        by_row = np.logaddexp(by_row, rivals)
        by_odds = careless.normalise(by_row, weights, chances, np.array(values.careless))
        gradient[len(gradient) - len(by_odds) :] = by_odds
        membership = careless.careful_membership(membership, by_row, weights, chances, values)
        total = float(weights @ by_row)
        return Likelihood(total, gradient @ self._joint.to_terms, by_row, membership)

    def posteriors(self, values: Values) -> Iterator[Posteriors]:
        numbers, n_features = self._joint.numbers(values, self._centre), self.structure.n_features

        def of_run(run: int) -> Posteriors:
            states, (by_row, shares, moments, _) = self._sums(numbers, run, 0)
            masks, pattern = np.unique(states.masks, return_inverse=True)
            posterior = sparse.csr_array(
                (shares, pattern, states.start.copy()), (len(by_row), len(masks))
            )
            posterior.sum_duplicates()
            means, squares = moments[:, :, n_features:].swapaxes(0, 1)
            errors = np.sqrt((squares - means**2).clip(0))
            rows = self._runs[run].start + np.arange(len(by_row))
            by_row, care = careless.mixed_in(by_row, self._chances[rows], values)
            return Posteriors(rows, by_row, masks, posterior, means / SPREAD, errors / SPREAD, care)

        return self._each(of_run)

    def likely_states(
        self, values: Values, least: Floats | float, rng: np.random.Generator | None = None
    ) -> RowStates:
        numbers = self._joint.numbers(values, self._centre)
        floors = np.array(np.broadcast_to(least, self.rows.counts.shape), float)
        offsets = (rng or np.random.default_rng(0)).random(len(floors))

        def of_run(run: int) -> RowStates:
            (states, found), rows = self._sums(numbers, run, 0), self._runs[run]
            lots = floors[rows], offsets[rows]
            shares, kept, start = sample_states(np.log(found[1]), states.start, *lots)
            care = careless.mixed_in(found[0], self._chances[rows], values)[1]
            return RowStates(start, states.masks[kept], states.scores[kept], shares).scaled(care)

        return RowStates.joined(list(self._each(of_run)))

    def _each(self, work: Callable[[int], Any]) -> Iterator[Any]:
        runs = range(len(self._runs))
        for first in runs[::_RUNS_AT_ONCE]:
            yield from self._map(work, runs[first : first + _RUNS_AT_ONCE])

    def _sums(
        self, numbers: Numbers, run: int, n_gradients: int, *rivals: Floats
    ) -> tuple[RowStates, tuple[Floats, ...]]:
        rows, states = self.rows.take(self._runs[run]), self._kept.get(run)
        if states is None:
            (codes, x), n_pairs = self._joint.kernel_rows(rows), self._n_pairs[self._runs[run]]
            model, guesses = (self._joint.items, self._drawn_at), (self._root, self._offsets)
            states = RowStates(*draw_states(*model, codes, x, *guesses, self._usual, n_pairs))
            if self._keeps:
                self._kept[run] = states
        return states, self._joint.sums(numbers, rows, states, rows.weights, n_gradients, *rivals)


def _offsets(structure: Structure, values: Values) -> Floats:
    """(features or 0, traits): how far the scores must move to make up for a mixture's feature."""
    weights, first = values.weights[0], structure.n_features
    offsets = np.zeros((first * bool(structure.mixtures), structure.n_traits))
    if mixed := [feature for feature, _ in structure.mixtures]:
        halfway, root = (
            weights[0] + weights[1 : 1 + first].sum(0) / 2,
            correlation_root(values.mixing),
        )
        directions = np.vstack([weights[1 : 1 + first], SPREAD * weights[1 + first :]])
        known = information(structure, halfway, directions)
        precision = known[first:, first:] + np.linalg.inv(root @ root.T)
        offsets[mixed] = -np.linalg.solve(precision, known[first:, mixed]).T
    return offsets
