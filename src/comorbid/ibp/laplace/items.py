"""The items and answers as the Laplace kernels see them.

Weights are contrasts with each item's commonest answer, as in `model.layout`. That is exact: what
an item's weights share is Gaussian and leaves the likelihood alone. With two categories it gives
logistic regression with twice the prior variance. Items go in *bundles* of eight, a vector each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows, level_offsets
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import Layout, tabulate
from comorbid.numerics.simd import LANES


class Items(NamedTuple):
    """Contrast r of item d is column starts[r] + d. Each level is padded to whole bundles."""

    starts: Ints
    depths: Ints  # (bundles,) the most contrasts that an item of the bundle has
    present: Floats  # (1, columns) 0 in the padding
    n_levels: Floats  # (1, padded items) 1 in the padding
    variance: float


class Lists(NamedTuple):
    """Each distinct row as the columns that it chose and the items that it left out."""

    answer_start: Ints
    answers: Ints
    missing_start: Ints
    missing: Ints


@dataclass(frozen=True)
class Problem:
    items: Items
    lists: Lists
    layout: Layout
    columns: Ints  # (contrasts,) where each of the layout's contrasts is among the padded columns

    @classmethod
    def of(cls, rows: Rows, variance: float) -> "Problem":
        layout, table = tabulate(rows)
        widths = np.diff(layout.blocks[1:])
        starts = level_offsets(-(-widths // LANES) * LANES)
        columns = np.repeat(starts[:-1], widths) + layout.contrast_item
        present = np.zeros((1, starts[-1]))
        present[0, columns] = 1
        n_levels = np.pad(np.bincount(layout.item), (0, -layout.n_items % LANES), constant_values=1)
        depths = n_levels[::LANES] - 1
        items = Items(starts, depths, present, n_levels[None].astype(np.float64), float(variance))
        lists = Lists(
            table.answer_start,
            columns[table.answers],
            table.missing_start,
            table.missing.astype(np.int64),
        )
        return cls(items, lists, layout, columns)

    def zero_contrasts(self) -> Floats:
        """With room for the bias and every feature that a mask can hold."""
        return np.zeros((1 + MAX_FEATURES, self.items.present.size))

    def weights(self, contrasts: Floats) -> Floats:
        """On the category axis, summing to zero within each item."""
        return self.layout.weights(contrasts[:, self.columns])
