"""A plain structure's parameters in the form that the kernels take."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from comorbid.arrays import Bools, Floats, Ints
from comorbid.inference.correlated.density import Expansion
from comorbid.model.information import item_information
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
        design, values = np.ones((len(has), 1 + self.n_features)), self.values(position)
        design[:, 1:] = has
        yield from item_information(self, values.weights[0], design, people, answered)
        if self.n_features:
            rates, (feature, row) = expit(design @ values.regressions), self._free_coefficients
            spreads = rates * (1 - rates) * people[:, None]
            matrix = (design[:, row] * spreads[:, feature]).T @ design[:, row]
            matrix *= feature[:, None] == feature
            yield np.arange(self.n_item_parameters, self.size)[None], matrix[None]

    @cached_property
    def _free_coefficients(self) -> tuple[Ints, ...]:
        return np.nonzero(free_coefficients(self.n_features).T)
