"""The model's free parameters as one flat vector, a *position*, and their prior.

Each item has a block: its intercepts, then each feature's effects on it, in the coordinates of its
kind's basis. Items of one kind lie together. The features' regressions on each other come last.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.special import expit

from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.inference.correlated.density import SPIKE_SCALE, Expansion, Shrinkage
from comorbid.model.items import Kind, Nominal
from comorbid.model.layout import Layout
from comorbid.model.prior import FeaturePrior, free_coefficients

# On the scale of weights. A yes-or-no item's log odds ratio is √2 times its effect here.
EFFECT_VARIANCE = 4.5
# Turning a feature over changes the intercepts, so their priors are too wide to care.
INTERCEPT_VARIANCE = 200.0
# Of the log odds ratios between features, and of those regressions' intercepts.
DEPENDENCE_VARIANCE, PREVALENCE_VARIANCE = 4.0, 50.0


class Point(NamedTuple):
    contrasts: Floats  # (1 + features, contrasts)
    prior: FeaturePrior  # with the features in their own order


class _Batch(NamedTuple):
    """The items of one kind."""

    items: Ints
    categories: Ints  # (items, levels)
    places: Ints  # (items, width) in the position
    feature: Ints  # (width,) 0 for the intercept
    basis: Floats  # (levels, width)
    turning: Floats  # ((1 + features) × (levels − 1), width) to differences from the first level


class Parameters:
    def __init__(
        self, layout: Layout, kinds: Sequence[Kind], n_features: int, variance: float | None
    ) -> None:
        self.layout, self.n_features, self._batches = layout, n_features, []
        offsets, size = level_offsets(layout.n_levels), 0
        labels = [(type(kind).__name__, kind.n_levels) for kind in kinds]
        for label in sorted(set(labels)):
            items = np.flatnonzero([other == label for other in labels])
            kind = kinds[items[0]]
            bases = [Nominal(kind.n_levels).basis, *[kind.basis] * n_features]
            feature = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])
            places = size + np.arange(len(items) * len(feature)).reshape(len(items), -1)
            categories = offsets[items, None] + np.arange(kind.n_levels)
            turning = block_diag(*(basis[1:] - basis[0] for basis in bases))
            self._batches.append(
                _Batch(items, categories, places, feature, np.hstack(bases), turning)
            )
            size += places.size
        self.n_item_parameters = size
        self._free = np.nonzero(free_coefficients(n_features).T)[::-1]
        self.size = size + len(self._free[0])

        # (features, items): where each group of effects starts, and its length
        self.effect_start, self.effect_size = np.zeros((2, n_features, len(kinds)), np.int64)
        for batch in self._batches:
            firsts = np.searchsorted(batch.feature, np.arange(1, n_features + 2))
            self.effect_start[:, batch.items] = batch.places[:, firsts[:-1]].T
            self.effect_size[:, batch.items] = np.diff(firsts)[:, None]
        precision = np.full(self.size, 1 / (variance or INTERCEPT_VARIANCE))
        for batch in self._batches:
            precision[batch.places[:, batch.feature > 0]] = 1 / (variance or EFFECT_VARIANCE)
        precision[size:] = 1 / np.where(self._free[0], DEPENDENCE_VARIANCE, PREVALENCE_VARIANCE)
        self.shrinkage = Shrinkage(precision, self.effect_start.ravel(), self.effect_size.ravel())

    @cached_property
    def _to_weights(self) -> sparse.csr_array:
        n_categories, parts = len(self.layout.category), []
        for batch in self._batches:
            level, column = np.nonzero(batch.basis)
            target = batch.feature[column] * n_categories + batch.categories[:, level]
            factor = np.broadcast_to(batch.basis[level, column], target.shape)
            parts.append([a.ravel() for a in (factor, target, batch.places[:, column])])
        factor, target, source = map(np.concatenate, zip(*parts, strict=True))
        shape = (1 + self.n_features) * n_categories, self.size
        return sparse.csr_array((factor, (target, source)), shape=shape)

    @cached_property
    def _effect_places(self) -> Ints:
        sizes = self.effect_size.ravel()
        within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        return np.repeat(self.effect_start.ravel(), sizes) + within

    @cached_property
    def expansion(self) -> Expansion:
        layout, rows = self.layout, len(self.layout.category) * np.arange(1 + self.n_features)
        own = (rows[:, None] + layout.category[layout.n_items :]).ravel()
        reference = (rows[:, None] + layout.category[layout.contrast_item]).ravel()
        contrasts = (self._to_weights[own] - self._to_weights[reference]).tocoo()
        coefficients = len(own) + self._free[0] * self.n_features + self._free[1]
        return Expansion(
            np.append(contrasts.col, np.arange(self.n_item_parameters, self.size)).astype(np.int64),
            np.append(contrasts.row, coefficients).astype(np.int64),
            np.append(contrasts.data, np.ones(len(coefficients))),
            self.n_features,
        )

    def weights(self, positions: Floats) -> Floats:
        """(..., 1 + features, categories), summing to zero within each item."""
        flat = (self._to_weights @ positions.reshape(-1, self.size).T).T
        return flat.reshape(*positions.shape[:-1], 1 + self.n_features, len(self.layout.category))

    def gradient(self, by_weight: Floats) -> Floats:
        """A gradient in `weights` as one in the position."""
        return by_weight.ravel() @ self._to_weights

    def coefficients(self, positions: Floats) -> Floats:
        """(..., 1 + features, features), as in `FeaturePrior`."""
        coefficients = np.zeros((*positions.shape[:-1], 1 + self.n_features, self.n_features))
        coefficients[..., self._free[0], self._free[1]] = positions[..., self.n_item_parameters :]
        return coefficients

    def point(self, position: Floats) -> Point:
        contrasts = self.layout.contrasts(self.weights(position))
        return Point(contrasts, FeaturePrior(self.coefficients(position)))

    def position(self, point: Point) -> Floats:
        """The nearest one, where an item's kind can't take these contrasts."""
        weights, position = self.layout.weights(point.contrasts), np.empty(self.size)
        for batch in self._batches:
            own = weights[batch.feature[:, None], batch.categories[:, None]]
            position[batch.places] = (own * batch.basis.T).sum(2) / (batch.basis**2).sum(0)
        position[self.n_item_parameters :] = point.prior.coefficients[self._free]
        return position

    def by_effect(self, values: Floats) -> Floats:
        """(..., features, items): the sum of `values` over each group of effects."""
        totals, before = values.cumsum(axis=-1), self.effect_start - 1  # Intercepts come first.
        return totals[..., before + self.effect_size] - totals[..., before]

    def prior_precision(self, positions: Floats) -> Floats:
        """The precision of the normal that pulls each parameter as hard as the prior does here."""
        sizes = self.effect_size
        pull = (1 + sizes) / (sizes * SPIKE_SCALE**2 + self.by_effect(positions**2))
        pull = pull.reshape(-1, sizes.size).mean(axis=0) if sizes.size else pull.ravel()
        precision = self.shrinkage.precision.copy()
        precision[self._effect_places] += pull.repeat(sizes.ravel())
        return precision

    def information(
        self, position: Floats, has: Bools | Floats, people: Floats, answered: Floats
    ) -> Iterator[tuple[Ints, Floats]]:
        """The likelihood's curvature were everyone's features known, which is block-diagonal.

        `people` have each pattern of `has`, and `answered` is each item's share of answers given.
        Yields places (blocks, width) and matrices (blocks, width, width), in order.
        """
        design = np.column_stack([np.ones(len(has)), has]).astype(np.float64)
        products = (design[:, :, None] * design[:, None]).reshape(len(has), -1) * people[:, None]
        weights, n_rows = self.weights(position), design.shape[1]
        for batch in self._batches:
            n_items, n_levels = batch.categories.shape
            logits = weights[:, batch.categories.T].reshape(n_rows, -1).T @ design.T
            logits = logits.reshape(n_levels, n_items, len(has))
            rates = np.exp(logits - logits.max(axis=0))
            # Only differences from the first level matter, which spares that level's terms.
            rates, n_free = rates[1:] / rates.sum(axis=0), n_levels - 1
            # Level by level, so that an item with very many levels needs little memory.
            moments = np.empty((n_free, n_free, n_items, n_rows, n_rows))
            for level in range(n_free):
                covariance = -rates * rates[level]
                covariance[level] += rates[level]
                flat = covariance.reshape(-1, len(has)) @ products
                moments[level] = flat.reshape(moments.shape[1:])
            turning = batch.turning
            matrices = moments.transpose(2, 3, 0, 4, 1).reshape(n_items, len(turning), len(turning))
            yield batch.places, turning.T @ matrices @ turning * answered[batch.items, None, None]
        if self.n_features:
            rates = expit(design @ self.coefficients(position))
            moments = ((rates * (1 - rates)).T @ products).reshape(-1, n_rows, n_rows)
            row, feature = self._free
            matrix = moments[feature[:, None], row[:, None], row] * (feature[:, None] == feature)
            yield np.arange(self.n_item_parameters, self.size)[None], matrix[None]
