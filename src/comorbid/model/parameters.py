"""A structure's free parameters as one flat vector, a *position*.

Each item has a run of places: its intercepts, then each free effect on it, in the coordinates of
its kind's basis. Like items lie together. The links and the latents' distribution come last.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.model.items import Adjacent, Graded, Kind, Nominal
from comorbid.model.shrinkage import (
    DEPENDENCE_VARIANCE,
    EFFECT_VARIANCE,
    INTERCEPT_VARIANCE,
    LINK_VARIANCE,
    PREVALENCE_VARIANCE,
    SHAPE_VARIANCE,
    SLOPE_VARIANCE,
    SPIKE_SCALE,
    SPREAD_VARIANCE,
    Shrinkage,
    allowance,
    least_count,
    shrink,
    trait_sparsity,
)
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import by_mixing, correlation_root

_LEAST_GAP = 0.005  # between thresholds, at a start


@dataclass(frozen=True)
class Batch:
    """The items of one kind that have the same free effects."""

    items: Ints
    categories: Ints  # (items, levels)
    places: Ints  # (items, width) in the position
    row: Ints  # (width,) of `Values.weights`, with its first two axes as one
    bases: list[Floats]  # (levels, effects) for each free row
    is_graded: bool

    @cached_property
    def rows(self) -> Ints:
        """Those that are free."""
        return np.unique(self.row)

    @cached_property
    def turning(self) -> Floats:
        """From an item's places to each free row's differences from the first level, or for a
        graded item from the level below."""
        n_free = self.categories.shape[1] - 1
        basis = np.hstack(self.bases)
        differences = basis[1:] - (basis[:-1] if self.is_graded else basis[0])
        own = differences * (self.rows[:, None] == self.row)[:, None]
        return own.reshape(len(self.rows) * n_free, len(self.row))


class Parameters:
    """`variance`, if given, replaces the prior variances of intercepts and effects."""

    def __init__(self, structure: Structure, variance: float | None = None) -> None:
        self.structure, self.n_features = structure, structure.n_features
        self.batches = _batches(structure)
        self.n_item_parameters = sum(batch.places.size for batch in self.batches)
        zeros = structure.zeros()
        self._ends = np.cumsum([part.size for part in zeros]).tolist()
        self._parts = [
            (slice(end - part.size, end), part.shape)
            for end, part in zip(self._ends, zeros, strict=True)
        ]
        kinds = structure.kinds
        self._link_bases = [
            np.kron(link_basis(kinds[a]), link_basis(kinds[b])) for a, b in structure.links
        ]
        self.link_places = self.n_item_parameters + level_offsets(
            np.array([basis.shape[1] for basis in self._link_bases], np.int64)
        )
        self._latent_entries, latent_variances = self._latent_parameters()
        self.size: int = int(self.link_places[-1]) + len(latent_variances)

        n_latents, n_features = structure.n_latents, structure.n_features
        by_row = np.full(zeros.weights.shape[:2], variance or EFFECT_VARIANCE)
        by_row[0, 0] = variance or INTERCEPT_VARIANCE
        by_row[0, 1 + n_features :] = variance or SLOPE_VARIANCE
        variances = np.append(np.full(self.link_places[-1], LINK_VARIANCE), latent_variances)
        # (latents, items): where each group of effects starts, and its length
        self.effect_start, self.effect_size = np.zeros((2, n_latents, len(kinds)), np.int64)
        for batch in self.batches:
            variances[batch.places] = by_row.ravel()[batch.row]
            firsts = np.searchsorted(batch.row, np.arange(1, n_latents + 2))
            self.effect_start[:, batch.items] = batch.places[:, :1].sum(axis=1) + firsts[:-1, None]
            self.effect_size[:, batch.items] = np.diff(firsts)[:, None]
        self._sparse_size = self.effect_size * (structure.moves is None)
        self._spikes = self._sparse_size.clip(1) * SPIKE_SCALE**2
        self._thresholds = [
            (batch.categories, batch.places[:, batch.row == 0])
            for batch in self.batches
            if batch.is_graded
        ]
        self.shrinkage = Shrinkage(
            1 / variances,
            self.effect_start[:n_features].ravel(),
            self._sparse_size[:n_features].ravel(),
            np.concatenate(
                [np.empty(0, np.int64), *(at[:, :-1] for _, at in self._thresholds)], axis=None
            ),
        )

    @cached_property
    def to_values(self) -> sparse.csr_array:
        """From a position to `Values.flat`. Its columns are orthogonal, but for thresholds."""
        n_categories, parts = sum(self.structure.n_levels), []
        for batch in self.batches:
            basis: np.ndarray = np.hstack(batch.bases)
            level, column = np.nonzero(basis)
            target = batch.row[column] * n_categories + batch.categories[:, level]
            factor = np.broadcast_to(basis[level, column], target.shape)
            parts.append([a.ravel() for a in (factor, target, batch.places[:, column])])
        starts = self._ends[0] + self.structure.link_starts
        for basis, start, first in zip(self._link_bases, starts, self.link_places, strict=False):
            cell, column = np.nonzero(basis)
            parts.append([basis[cell, column], start + cell, first + column])
        places = np.arange(self.link_places[-1], self.size)
        parts.append([np.ones(len(places)), self._latent_entries, places])
        factor, target, source = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((factor, (target, source)), shape=(self._ends[-1], self.size))

    def values(self, positions: Floats) -> Values:
        """For a stack of positions, each array is a stack too."""
        stack = positions.shape[:-1]
        flat = (
            self.to_values @ (positions.reshape(prod(stack), self.size).T if stack else positions)
        ).T
        values = Values(*[flat[..., part].reshape(stack + shape) for part, shape in self._parts])
        if tied := [1 + feature for feature in self.structure.tied]:
            weights = values.weights[..., 0, :, :]
            weights[..., tied, :] = values.gaps @ weights[..., 1 + self.n_features :, :]
        return values

    def weights(self, positions: Floats) -> Floats:
        """(..., 1 + latents, categories), summing to zero within each item."""
        return self.values(positions).weights[..., 0, :, :]

    def nearest(self, values: Values) -> Floats:
        """The position, where the structure allows these values, and else the nearest one."""
        positions = self.gradient(values.flat()) / self.lengths
        for categories, places in self._thresholds:
            positions[..., places] = np.diff(values.weights[..., 0, 0, categories]) / np.sqrt(2)
        return positions

    def allowed(self, position: Floats) -> Floats:
        """With any thresholds that have crossed moved apart again."""
        position = position.copy()
        for _, places in self._thresholds:
            gaps = _LEAST_GAP * np.arange(places.shape[1])
            position[places] = np.minimum.accumulate(position[places] + gaps, axis=1) - gaps
        return position

    def gradient(self, by_value: Floats, at: Values | None = None) -> Floats:
        """A gradient in `Values.flat`, or rows of them, as one in the position.

        Tied features' weights count only if it is told where it is taken.
        """
        if self.structure.tied and at is not None:
            by_value = by_value + by_value @ self._ties(at)
        return (self._from_values @ by_value.T).T

    def _ties(self, values: Values) -> sparse.coo_array:
        """The slopes of the tied features' weights in the traits' weights, and in the gaps."""
        slopes = np.broadcast_arrays(
            values.gaps[..., None], values.weights[0, 1 + self.n_features :]
        )
        return sparse.coo_array((np.ravel(slopes), self._tie_places), (self._ends[-1],) * 2)

    @cached_property
    def _tie_places(self) -> tuple[Ints, Ints]:
        places = self._numbered
        tied = places.weights[0, 1 + np.array(self.structure.tied), None]
        tied, traits, gaps = np.broadcast_arrays(
            tied, places.weights[0, 1 + self.n_features :], places.gaps[..., None]
        )
        return np.ravel([tied, tied]), np.ravel([traits, gaps])

    @cached_property
    def _numbered(self) -> Values:
        """Each value's place in `Values.flat`."""
        return Values(*(np.arange(at.start, at.stop).reshape(shape) for at, shape in self._parts))

    @cached_property
    def _mixing_places(self) -> tuple[Bools, Ints]:
        """Which entries of the mixing are free, and their places in the position."""
        mixing = self._numbered.mixing
        places = self.link_places[-1] + np.flatnonzero(np.isin(self._latent_entries, mixing))
        return np.isin(mixing, self._latent_entries), places

    def _root(self, position: Floats) -> Floats:
        is_free, places = self._mixing_places
        mixing = np.zeros(is_free.shape)
        mixing[is_free] = position[places]
        return correlation_root(mixing)

    def by_effect(self, values: Floats) -> Floats:
        """(..., latents, items): the sum of `values` over each group of effects."""
        totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        values.cumsum(axis=-1, out=totals[..., 1:])
        return totals[..., self.effect_start + self.effect_size] - totals[..., self.effect_start]

    def log_prior(self, position: Floats) -> tuple[float, Floats]:
        """Up to a constant, and its gradient. `shrink` has all but the traits' sparse part."""
        total, gradient = shrink(self.shrinkage, position)
        if not self.structure.traits or self.structure.moves is not None:
            return total, gradient
        traits, (is_free, in_mixing) = slice(self.n_features, None), self._mixing_places
        root, squares = self._root(position), self.by_effect(position**2)
        precision, pulls = np.linalg.inv(root @ root.T), np.zeros(squares.shape)
        sparse_part, pulls[traits], by_precision = trait_sparsity(
            squares[traits], self._sparse_size[traits], precision.diagonal().astype(np.float64)
        )
        by_root = -2 * (precision * by_precision) @ precision @ root
        gradient[in_mixing] += by_mixing(root, by_root)[is_free]
        places = self._sparse_places
        gradient[places] -= position[places] * pulls.ravel().repeat(self._sparse_size.ravel())
        return total + sparse_part, gradient

    def prior_precision(self, positions: Floats) -> Floats:
        """The precision of the normal that pulls each parameter as hard as the prior does here."""
        sizes, squares = self._sparse_size, self.by_effect(positions**2)
        pull = (1 + sizes) / (self._spikes + squares)
        if self.structure.traits:
            precision = self._trait_precision(positions.reshape(-1, self.size).mean(axis=0))
            traits = np.s_[..., self.n_features :, :]
            pull[traits] = trait_sparsity(squares[traits], sizes[traits], precision)[1]
        if positions.ndim > 1:
            pull = pull.mean(axis=tuple(range(positions.ndim - 1)))
        precision = self.shrinkage.precision.copy()
        precision[self._sparse_places] += pull.ravel().repeat(sizes.ravel())
        return precision

    def effective_size(self, position: Floats) -> float:
        """The sparse prior holds small effects near zero, so they are only partly free."""
        sizes, squares = self._sparse_size, self.by_effect(position**2)
        spikes = self._spikes.copy()
        spikes[self.n_features :] *= allowance(self._trait_precision(position))[0][:, None]
        if self.structure.tied:  # A slight slope is far from zero where a large gap multiplies it.
            squares[self.n_features :] *= (self.values(position).gaps ** 2).max(0).clip(1)[:, None]
        held = (sizes > 0) * spikes / (spikes + squares)
        return round(float(self.size - (1 - least_count(sizes.shape[1])) * (sizes * held).sum()), 1)

    def _trait_precision(self, position: Floats) -> np.ndarray:
        if not self.structure.traits:
            return np.empty(0)
        return (np.linalg.inv(self._root(position)) ** 2).sum(axis=0)

    @cached_property
    def item_places(self) -> dict[int, Ints]:
        return {
            item: places
            for batch in self.batches
            for item, places in zip(batch.items.tolist(), batch.places, strict=True)
        }

    @cached_property
    def _from_values(self) -> sparse.csr_array:
        return self.to_values.T.tocsr()

    @cached_property
    def lengths(self) -> Floats:
        """The squared length of each column of `to_values`."""
        return np.bincount(self.to_values.indices, self.to_values.data**2, self.size).astype(
            np.float64
        )

    @cached_property
    def _sparse_places(self) -> Ints:
        sizes = self._sparse_size.ravel()
        within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return np.repeat(self.effect_start.ravel(), sizes) + within

    def _latent_parameters(self) -> tuple[Ints, Floats]:
        """The free entries of `Values.flat` after the links, and their prior variances."""
        structure, n_features = self.structure, self.n_features
        variances = structure.zeros()
        is_shaped, is_general = np.array(structure.traits, bool).reshape(-1, 2).T
        mixed = [feature for feature, _ in structure.mixtures]
        # Each feature is regressed on the features before it.
        variances.regressions[:] = DEPENDENCE_VARIANCE
        variances.regressions[0] = PREVALENCE_VARIANCE
        variances.regressions[1 : 1 + n_features] *= np.tri(n_features, k=-1).T
        variances.regressions[1 + n_features + np.flatnonzero(is_general)] = 0
        variances.regressions[1 + n_features : 1 + structure.n_latents, mixed] = 0
        variances.shifts[:] = DEPENDENCE_VARIANCE
        variances.mixing[:] = DEPENDENCE_VARIANCE * np.tril(np.outer(~is_general, ~is_general), -1)
        variances.mixing[:] *= not structure.bifactor
        variances.shapes[is_shaped] = SHAPE_VARIANCE
        variances.spreads[:] = SPREAD_VARIANCE
        variances.gaps[:] = DEPENDENCE_VARIANCE
        variances.careless[:] = PREVALENCE_VARIANCE
        flat = variances.flat()
        # Feature by feature, so that each regression's parameters lie together.
        entries = np.arange(self._ends[1], self._ends[-1])
        by_feature = entries[: variances.regressions.size].reshape(variances.regressions.shape).T
        entries = np.append(by_feature, entries[by_feature.size :])
        entries = entries[flat[entries] > 0]
        return entries, flat[entries]


def link_basis(kind: Kind) -> Floats:
    """A link adds to the logits of its items' answers themselves, so a scale's is in even steps."""
    return (Adjacent(kind.n_levels) if isinstance(kind, Graded) else kind).basis


def _batches(structure: Structure) -> list[Batch]:
    offsets, kinds = level_offsets(np.array(structure.n_levels)), structure.kinds
    free = structure.free_weights.reshape(-1, structure.n_items).T
    alike: dict[tuple[str, Kind, bytes], list[int]] = {}
    for item, kind in enumerate(kinds):
        alike.setdefault((type(kind).__name__, kind, free[item].tobytes()), []).append(item)
    batches, size = [], 0
    for label in sorted(alike):
        items = np.array(alike[label])
        kind = kinds[items[0]]
        rows = np.flatnonzero(free[items[0]])
        first = kind.thresholds if isinstance(kind, Graded) else Nominal(kind.n_levels).basis
        is_trait = rows % (1 + structure.n_latents) > structure.n_features
        bases = [structure.trait_bases[items[0]] if trait else kind.basis for trait in is_trait]
        bases[0] = first
        row = np.repeat(rows, [basis.shape[1] for basis in bases])
        places = size + np.arange(len(items) * len(row)).reshape(len(items), -1)
        categories = offsets[items, None] + np.arange(kind.n_levels)
        batches.append(Batch(items, categories, places, row, bases, isinstance(kind, Graded)))
        size += places.size
    return batches
