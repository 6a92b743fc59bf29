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
from comorbid.data.measure import Tilts

_TILT_SCALE = 1.5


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


class Measured(NamedTuple):
    """The levels are ranges of a number. A feature tilts their odds by a mix of some functions."""

    n_levels: int
    tilts: Tilts

    @property
    def basis(self) -> Floats:
        """Scaled so that a shift by one standard deviation is an effect of about 1."""
        tilts = np.transpose(self.tilts)
        return (
            np.linalg.qr(tilts - tilts.mean(axis=0))[0] * _TILT_SCALE * np.sqrt(self.n_levels - 1)
        )


Kind = Nominal | Ordered | Measured


def kinds_of(
    n_levels: Ints, ordered: Collection[int], measured: Collection[tuple[int, Tilts]] = ()
) -> list[Kind]:
    """Each item's kind. The items that are scales or numbers are given by their positions."""
    kinds: list[Kind] = [
        (Ordered if d in ordered else Nominal)(int(n)) for d, n in enumerate(n_levels)
    ]
    for item, tilts in measured:
        kinds[item] = Measured(int(n_levels[item]), tilts)
    return kinds


@cache
def _helmert(n_levels: int) -> Floats:
    return -helmert(n_levels).T
