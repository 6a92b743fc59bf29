"""Kinds of item: the ways in which a feature may move an item's levels.

Every kind is a multinomial logit, so the kernels and `weights.csv` need know no other. A kind only
restricts a feature's weights on the levels to the span of its `basis`.
"""

from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from comorbid.arrays import Floats, Ints


class Nominal(NamedTuple):
    """A feature may move each level freely."""

    n_levels: int

    @property
    def basis(self) -> Floats:
        """(levels, effects). Columns are orthogonal, and sum to zero."""
        return _helmert(self.n_levels)


class Ordered(NamedTuple):
    """A feature adds one log odds ratio to every step up the scale (adjacent-category logit)."""

    n_levels: int

    @property
    def basis(self) -> Floats:
        """Scaled so that a prior on effects gives the weights the spread of a nominal item's."""
        ranks = np.arange(self.n_levels) - (self.n_levels - 1) / 2
        return ranks[:, None] * np.sqrt((self.n_levels - 1) / (ranks @ ranks))


Kind = Nominal | Ordered


def kinds_of(n_levels: Ints, ordered: Collection[int]) -> list[Kind]:
    """Each item's kind. `ordered` holds the positions of the items that are scales."""
    return [(Ordered if d in ordered else Nominal)(int(n)) for d, n in enumerate(n_levels)]


@cache
def _helmert(n_levels: int) -> Floats:
    return -helmert(n_levels).T
