"""A plain structure's parameters in the form that the kernels take."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from comorbid.arrays import Bools, Floats, Ints
from comorbid.inference.correlated.density import Expansion
from comorbid.model.layout import Layout
from comorbid.model.parameters import Parameters
from comorbid.model.prior import FeaturePrior, free_coefficients
from comorbid.model.structure import Structure


class Contrasts(NamedTuple):
    """A model's numbers, with each answer's weights taken against its item's commonest answer."""

    contrasts: Floats  # (1 + features, contrasts)
    prior: FeaturePrior  # with the features in their own order


class KernelParameters(Parameters):
    def __init__(self, structure: Structure, layout: Layout, variance: float | None) -> None:
        super().__init__(structure, variance)
        self.layout = layout
        # For each batch, from its places to each row's differences from the first level.
        self._turnings = [
            block_diag(*(basis[1:] - basis[0] for basis in batch.bases)) for batch in self.batches
        ]

    @cached_property
    def expansion(self) -> Expansion:
        layout, rows = self.layout, len(self.layout.category) * np.arange(1 + self.n_features)
        own = (rows[:, None] + layout.category[layout.n_items :]).ravel()
        reference = (rows[:, None] + layout.category[layout.contrast_item]).ravel()
        contrasts = (self.to_values[own] - self.to_values[reference]).tocoo()
        prior = self.to_values[len(rows) * len(layout.category) :].tocoo()
        return Expansion(
            np.append(contrasts.col, prior.col).astype(np.int64),
            np.append(contrasts.row, len(own) + prior.row).astype(np.int64),
            np.append(contrasts.data, prior.data),
            self.n_features,
        )

    def coefficients(self, positions: Floats) -> Floats:
        """(..., 1 + features, features), as in `FeaturePrior`."""
        return np.ascontiguousarray(self.values(positions).regressions)

    def point(self, position: Floats) -> Contrasts:
        values = self.values(position)
        return Contrasts(self.layout.contrasts(values.weights[0]), FeaturePrior(values.regressions))

    def position(self, point: Contrasts) -> Floats:
        weights = self.layout.weights(point.contrasts)[None]
        zeros = self.structure.zeros()
        return self.nearest(zeros._replace(weights=weights, regressions=point.prior.coefficients))

    def information(
        self, position: Floats, has: Bools | Floats, people: Floats, answered: Floats
    ) -> Iterator[tuple[Ints, Floats]]:
        """The likelihood's curvature were everyone's features known, which is block-diagonal.

        `people` have each pattern of `has`, and `answered` is each item's share of answers given.
        Yields places (blocks, width) and matrices (blocks, width, width), in order.
        """
        design = np.column_stack([np.ones(len(has)), has]).astype(np.float64)
        products = design[:, :, None] * design[:, None] * people[:, None, None]
        values = self.values(position)
        for batch, turning in zip(self.batches, self._turnings, strict=True):
            (n_items, n_levels), rows = batch.categories.shape, np.unique(batch.row)
            logits = values.weights[0][:, batch.categories.T].reshape(design.shape[1], -1)
            logits = (logits.T @ design.T).reshape(n_levels, n_items, len(has))
            rates = np.exp(logits - logits.max(axis=0))
            # Only differences from the first level matter, which spares that level's terms.
            rates, n_free = rates[1:] / rates.sum(axis=0), n_levels - 1
            own = products[:, rows[:, None], rows].reshape(len(has), -1)
            # Level by level, so that an item with very many levels needs little memory.
            moments = np.empty((n_free, n_free, n_items, len(rows), len(rows)))
            for level in range(n_free):
                covariance = -rates * rates[level]
                covariance[level] += rates[level]
                moments[level] = (covariance.reshape(-1, len(has)) @ own).reshape(moments.shape[1:])
            matrices = moments.transpose(2, 3, 0, 4, 1).reshape(n_items, len(turning), len(turning))
            yield batch.places, turning.T @ matrices @ turning * answered[batch.items, None, None]
        if self.n_features:
            rates = expit(design @ values.regressions)
            moments = np.tensordot((rates * (1 - rates)).T, products, 1)
            feature, row = np.nonzero(free_coefficients(self.n_features).T)
            matrix = moments[feature[:, None], row[:, None], row] * (feature[:, None] == feature)
            yield np.arange(self.n_item_parameters, self.size)[None], matrix[None]
