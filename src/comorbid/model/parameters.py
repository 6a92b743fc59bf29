"""A structure's free parameters as one flat vector, a *position*, and their prior.

Each item has a run of places: its intercepts, then each free effect on it, in the coordinates of
its kind's basis. Like items lie together. The links and the latents' distribution come last.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.model.items import Kind, Nominal
from comorbid.model.structure import Structure, Values
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import log

# On the scale of weights. A yes-or-no item's log odds ratio is √2 times its effect here.
EFFECT_VARIANCE = 4.5
SPIKE_SCALE = 0.3 / np.sqrt(2)  # An effect of this size is a log odds ratio of 0.3.
# A trait's effect spans two standard deviations, and a well-made item's is far above a feature's.
SLOPE_VARIANCE = 4 * EFFECT_VARIANCE
# Turning a feature over changes the intercepts, so their priors are too wide to care.
INTERCEPT_VARIANCE = 200.0
LINK_VARIANCE = 4.0  # Two yes-or-no items' log odds ratio is twice their link's parameter.
# Of the log odds ratios between latents, and of the features' intercepts.
DEPENDENCE_VARIANCE, PREVALENCE_VARIANCE = 4.0, 50.0
SHAPE_VARIANCE = 2.0  # It spreads a trait's skew and flatness about evenly over their ranges.
# What an effect of zero counts for among the parameters. In a wider table it counts for less, or a
# feature would pay more for the items that it leaves alone than for its own.
LEAST_COUNT, MOST_ITEMS_COUNTED = 0.25, 50


class Shrinkage(NamedTuple):
    """log p = −Σ precision x² / 2 − Σ_groups (1 + m) / 2 × log(1 + |x|² / (m SPIKE_SCALE²)).

    A group is one latent's m effects on one item. One of size 0 is skipped.
    """

    precision: Floats  # (size,)
    group_start: Ints
    group_size: Ints


@dataclass(frozen=True)
class Batch:
    """The items of one kind that have the same free effects."""

    items: Ints
    categories: Ints  # (items, levels)
    places: Ints  # (items, width) in the position
    row: Ints  # (width,) of `Values.weights`, with its first two axes as one
    bases: list[Floats]  # (levels, effects) for each free row

    @cached_property
    def rows(self) -> Ints:
        """Those that are free."""
        return np.unique(self.row)

    @cached_property
    def turning(self) -> Floats:
        """From an item's places to each free row's differences from the first level."""
        n_free = self.categories.shape[1] - 1
        differences = np.hstack([basis[1:] - basis[0] for basis in self.bases])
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
        self._link_bases = [np.kron(kinds[a].basis, kinds[b].basis) for a, b in structure.links]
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
        self.shrinkage = Shrinkage(
            1 / variances, self.effect_start.ravel(), self._sparse_size.ravel()
        )

    @cached_property
    def to_values(self) -> sparse.csr_array:
        """From a position to `Values.flat`. Its columns are orthogonal."""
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
        return Values(*[flat[..., part].reshape(stack + shape) for part, shape in self._parts])

    def weights(self, positions: Floats) -> Floats:
        """(..., 1 + latents, categories), summing to zero within each item."""
        return self.values(positions).weights[..., 0, :, :]

    def nearest(self, values: Values) -> Floats:
        """The position, where the structure allows these values, and else the nearest one."""
        return self.gradient(values.flat()) / self.lengths

    def gradient(self, by_value: Floats) -> Floats:
        """A gradient in `Values.flat`, or rows of them, as one in the position."""
        return (self._from_values @ by_value.T).T

    def by_effect(self, values: Floats) -> Floats:
        """(..., latents, items): the sum of `values` over each group of effects."""
        totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        values.cumsum(axis=-1, out=totals[..., 1:])
        return totals[..., self.effect_start + self.effect_size] - totals[..., self.effect_start]

    def prior_precision(self, positions: Floats) -> Floats:
        """The precision of the normal that pulls each parameter as hard as the prior does here."""
        sizes = self._sparse_size
        pull = (1 + sizes) / (self._spikes + self.by_effect(positions**2))
        if positions.ndim > 1:
            pull = pull.mean(axis=tuple(range(positions.ndim - 1)))
        precision = self.shrinkage.precision.copy()
        precision[self._sparse_places] += pull.ravel().repeat(sizes.ravel())
        return precision

    def effective_size(self, position: Floats) -> float:
        """The sparse prior holds small effects near zero, so they are only partly free."""
        sizes, squares = self._sparse_size, self.by_effect(position**2)
        held = sizes * SPIKE_SCALE**2 / (self._spikes + squares)
        return round(float(self.size - (1 - least_count(sizes.shape[1])) * (sizes * held).sum()), 1)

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
        # Each feature is regressed on the features before it.
        variances.regressions[:] = DEPENDENCE_VARIANCE
        variances.regressions[0] = PREVALENCE_VARIANCE
        variances.regressions[1 : 1 + n_features] *= np.tri(n_features, k=-1).T
        variances.regressions[1 + n_features + np.flatnonzero(is_general)] = 0
        variances.shifts[:] = DEPENDENCE_VARIANCE
        variances.mixing[:] = DEPENDENCE_VARIANCE * np.tril(np.outer(~is_general, ~is_general), -1)
        variances.shapes[is_shaped] = SHAPE_VARIANCE
        flat = variances.flat()
        # Feature by feature, so that each regression's parameters lie together.
        entries = np.arange(self._ends[1], self._ends[-1])
        by_feature = entries[: variances.regressions.size].reshape(variances.regressions.shape).T
        entries = np.append(by_feature, entries[by_feature.size :])
        entries = entries[flat[entries] > 0]
        return entries, flat[entries]


def least_count(n_items: int) -> float:
    return LEAST_COUNT * min(1, MOST_ITEMS_COUNTED / n_items)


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
        bases = [Nominal(kind.n_levels).basis, *[kind.basis] * (len(rows) - 1)]
        row = np.repeat(rows, [basis.shape[1] for basis in bases])
        places = size + np.arange(len(items) * len(row)).reshape(len(items), -1)
        categories = offsets[items, None] + np.arange(kind.n_levels)
        batches.append(Batch(items, categories, places, row, bases))
        size += places.size
    return batches


@jit
def shrink(shrinkage: Shrinkage, position: Floats) -> tuple[float, Floats]:
    """The log prior, up to a constant, and its gradient."""
    log_prior, gradient = 0.0, np.empty(position.size)
    for i in range(position.size):
        gradient[i] = -shrinkage.precision[i] * position[i]
        log_prior += 0.5 * gradient[i] * position[i]
    for g in range(shrinkage.group_start.size):
        first, size = shrinkage.group_start[g], shrinkage.group_size[g]
        if not size:
            continue
        total = spike = size * SPIKE_SCALE**2
        for i in range(first, first + size):
            total += position[i] ** 2
        log_prior -= 0.5 * (1 + size) * log(total / spike)
        for i in range(first, first + size):
            gradient[i] -= (1 + size) * position[i] / total
    return log_prior, gradient
