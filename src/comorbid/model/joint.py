"""p(row, state) at given states: the map between `Values` and the kernel that computes it."""

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import log_expit

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows, level_offsets
from comorbid.model.careless import log_chances, odds_scores
from comorbid.model.integrator import RowStates
from comorbid.model.joint_kernel import (
    CURVE_REACH,
    CURVE_STEPS,
    WIDEST,
    Items,
    Numbers,
    sum_over_entries,
)
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import NUDGE, SPREAD, by_mixing, correlation_root, shaped
from comorbid.numerics.bits import to_bits
from comorbid.numerics.products import ROWS
from comorbid.numerics.simd import padded

_NO_WEIGHTS = np.empty(0)


class Joint:
    """The kernel's gradient is in *terms*, which are linear in the values but for the traits'."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.items = structure, _items(structure)
        items, n_traits = self.items, structure.n_traits
        self._width = 1 + structure.n_latents + structure.n_covariates
        heights = map(
            _filled, (items.first_predictor[-1], structure.n_features, n_traits, n_traits)
        )
        shapes: list[tuple[int, ...]] = [(height, padded(self._width)) for height in heights]
        shapes += [(items.first_level[-1] + 1,), (len(items.cells),), (n_traits, 2)]
        shapes += [(len(structure.mixtures),), (len(structure.careless),)]
        self._terms = _numbered(shapes)
        self.size = sum(part.size for part in self._terms)
        self.to_terms = self._map()  # from `Values.flat`
        self.cost = (  # roughly the nanoseconds for one state, with its gradient
            (1.5 + 0.07 * self._width) * items.first_predictor[-1]
            + (2 + 0.15 * self._width) * self._width
            + 0.8 * len(items.cells)
            + 6 * items.is_shaped.sum()
        )

    def numbers(self, values: Values, centre: Floats | None = None) -> Numbers:
        """It raises OverflowError if thresholds have crossed."""
        items, terms, structure = self.items, self.to_terms @ values.flat(), self.structure
        effects, regressions, _, _, thresholds, cells, *_ = (terms[at] for at in self._terms)
        against, higher = np.exp(-thresholds.clip(-200, 200)), np.exp(thresholds.clip(-200, 200))
        against[items.first_level] = higher[items.first_level] = 0
        higher = np.append(higher[1:], 0)
        is_used = np.append(items.is_cumulative.repeat(structure.n_levels), False)
        room = np.where(is_used, 1 - against * higher, 1)
        if not (room > 0).all():
            raise OverflowError("thresholds have crossed")
        traits = slice(1 + structure.n_features, 1 + structure.n_latents)
        inverse = np.linalg.inv(correlation_root(values.mixing))
        means = np.vstack(
            [np.zeros(structure.n_traits) if centre is None else centre, values.shifts]
        )
        return Numbers(
            effects[:, : self._width].copy(),
            with_whole_rows(effects[:, traits].T),
            against,
            higher,
            room,
            1 / room - 1,
            np.exp(cells.clip(-WIDEST, WIDEST)),
            regressions[:, : self._width].copy(),
            with_whole_rows(regressions[:, traits].T),
            with_whole_rows(inverse),
            with_whole_rows(inverse.T),
            means,
            _curves(structure, values.shapes),
            np.array(values.spreads),
        )

    def sums(
        self,
        numbers: Numbers,
        rows: Rows,
        states: RowStates,
        weights: Floats,
        n_gradients: int,
        rivals: Floats = _NO_WEIGHTS,
    ) -> tuple[Floats, ...]:
        """What `sum_over_entries` gives, and then its gradients."""
        gradients = np.zeros((n_gradients, self.size))
        entries: Any = tuple(map(np.ascontiguousarray, states))
        found = sum_over_entries(
            self.items, numbers, *self.kernel_rows(rows), entries, weights, rivals, gradients
        )
        return *found, gradients

    def gradients(
        self, values: Values, rows: Rows, states: RowStates, by_row: bool = True
    ) -> Floats:
        """(rows or 1, terms), of Σ shares × log p(row, state).

        With its posterior for the shares, that is a row's score.
        """
        numbers, n_gradients = self.numbers(values), len(rows.counts) if by_row else 1
        gradients = self.sums(numbers, rows, states, _NO_WEIGHTS, n_gradients)[-1]
        if by_row and self.structure.careless:
            care = np.bincount(states.row, states.shares, len(rows.counts)).astype(np.float64)
            chances = log_chances(self.structure, rows.codes)
            gradients[:, self._terms[-1]] = odds_scores(care, chances, values)
        return self.chained(values, gradients)

    def gradient(self, values: Values, rows: Rows, states: RowStates) -> Floats:
        """The total of `gradients`, in `Values.flat`."""
        return self.gradients(values, rows, states, by_row=False)[0] @ self.to_terms

    def chained(self, values: Values, gradients: Floats) -> Floats:
        """The kernel's gradients, with that in the correlations' root made one in the mixing."""
        root, places = correlation_root(values.mixing), self._root_places
        gradients[:, places] = by_mixing(root, -gradients[:, places])
        return gradients

    def kernel_rows(self, rows: Rows) -> tuple[np.ndarray, Floats]:
        x = rows.covariates if self.structure.n_covariates else np.zeros((len(rows.counts), 0))
        return np.ascontiguousarray(rows.codes), np.ascontiguousarray(x, np.float64)

    def log_prior(self, values: Values, rows: Rows, states: RowStates) -> Floats:
        """Of each entry, but for a constant."""
        x, has = (
            self.kernel_rows(rows)[1][states.row],
            to_bits(states.masks, self.structure.n_features),
        )
        points = np.linalg.solve(correlation_root(values.mixing), states.scores.T).T
        log_odds = np.column_stack([np.ones(len(has)), has, points, x]) @ values.regressions
        by_traits = ((points - x @ values.shifts) ** 2).sum(axis=1) / 2
        return log_expit(np.where(has, log_odds, -log_odds)).sum(axis=1) - by_traits

    def design(self, values: Values, states: RowStates) -> Floats:
        """(entries, 1 + latents): what the weights multiply."""
        traits, is_shaped = states.scores.copy(), self.items.is_shaped
        traits[:, is_shaped] = shaped(traits.T[is_shaped], values.shapes[is_shaped]).T
        has = to_bits(states.masks, self.structure.n_features)
        design = np.column_stack([np.ones(len(has)), has, SPREAD * traits])
        return self.structure.spread_out(design.T, values).T

    @property
    def _root_places(self) -> Ints:
        structure = self.structure
        return self._terms[2][
            : structure.n_traits, 1 + structure.n_features : 1 + structure.n_latents
        ]

    def _map(self) -> sparse.csr_array:
        structure, items = self.structure, self.items
        values = Values(*_numbered([part.shape for part in structure.zeros()]))
        effects, regressions, _, errors, thresholds, cells, shapes, spreads, careless = self._terms
        sources = np.vstack([values.weights[0], values.weights[1:, 0]])  # (width, categories)
        item = np.arange(structure.n_items).repeat(np.diff(items.first_predictor))
        first = items.first_level[item]
        level = first + 1 + np.arange(len(item)) - items.first_predictor[item]
        is_used = ~(items.is_cumulative[item, None] & (np.arange(self._width) == 0))
        inner = np.flatnonzero(items.is_cumulative.repeat(structure.n_levels))
        inner = inner[~np.isin(inner, items.first_level)]
        effects = effects[: len(item), : self._width][is_used]
        parts: list[tuple[Any, Any, float]] = [
            (effects, sources.T[level][is_used], 1.0),
            (effects, sources.T[first][is_used], -1.0),
            (thresholds[inner], sources[0, inner], 1.0),
            (thresholds[inner], sources[0, inner - 1], -1.0),
            (regressions[: structure.n_features, : self._width], values.regressions.T, 1.0),
            (self._root_places, values.mixing, 1.0),
            (
                errors[: structure.n_traits, 1 + structure.n_latents : self._width],
                values.shifts.T,
                1.0,
            ),
            (shapes, values.shapes, 1.0),
            (spreads, values.spreads, 1.0),
            (careless, values.careless, 1.0),
        ]
        for members, first, last in zip(
            items.members, items.first_cell, items.first_cell[1:], strict=False
        ):
            block = members[members >= 0]
            levels = items.cells[first:last, : len(block)] - items.first_level[block]
            for places in structure.link_places(tuple(block.tolist()), levels):
                parts.append((cells[first:last], values.links[places], 1.0))
        term, source, sign = (
            np.concatenate(column, axis=None)
            for column in zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        )
        return sparse.csr_array((sign, (term, source)), (self.size, values.flat().size))


joint_of = lru_cache(32)(Joint)


def with_whole_rows(matrix: np.ndarray) -> Floats:
    """With rows of zeros, up to the number that `product` needs."""
    whole = np.zeros((_filled(len(matrix)), matrix.shape[1]))
    whole[: len(matrix)] = matrix
    return whole


def _filled(n_rows: int) -> int:
    return int(n_rows + -n_rows % ROWS)


def _numbered(shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    """Arrays of these shapes, which hold their places in one flat vector."""
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
    return [np.arange(*ends[i : i + 2]).reshape(shape) for i, shape in enumerate(shapes)]


def _items(structure: Structure) -> Items:
    n_levels = np.array(structure.n_levels)
    first_level = level_offsets(n_levels)
    is_cumulative = (n_levels == 2) | structure.is_graded[first_level[:-1]]
    alone = [block[0] for block in structure.blocks if not block[1:]]
    blocks = structure.linked_blocks
    most = max(map(len, blocks), default=1)
    cells = [
        [*cell, *[-1] * (most - len(block))]
        for block in blocks
        for cell in product(*(range(first_level[d], first_level[d + 1]) for d in block))
    ]
    return Items(
        first_level,
        level_offsets(np.where(is_cumulative, 1, n_levels - 1)),
        is_cumulative,
        np.array([d for d in alone if is_cumulative[d]], np.int64),
        np.array([d for d in alone if not is_cumulative[d]], np.int64),
        np.array([[*b, *[-1] * (most - len(b))] for b in blocks], np.int64).reshape(-1, most),
        level_offsets(np.array([n_levels[list(block)].prod() for block in blocks], np.int64)),
        np.array(cells, np.int64).reshape(-1, most),
        structure.is_shaped,
        np.array(structure.mixtures, np.int64).reshape(-1, 2),
        structure.n_features,
        structure.n_covariates,
    )


def _curves(structure: Structure, shapes: Floats) -> Floats:
    scores = np.linspace(-CURVE_REACH, CURVE_REACH, 2 * CURVE_REACH * CURVE_STEPS + 1)
    curves, is_shaped = np.zeros((structure.n_traits, 4, len(scores))), structure.is_shaped
    if is_shaped.any():
        tiled = np.tile(scores, (is_shaped.sum(), 1))
        traits, *nudged = (
            SPREAD * shaped(tiled, shapes[is_shaped] + nudge) for nudge in NUDGE * np.eye(3, 2, -1)
        )
        slopes = [np.gradient(traits, scores, axis=1), *((nudged - traits) / NUDGE)]
        curves[is_shaped] = np.stack([traits, *slopes], axis=1)
    return curves
