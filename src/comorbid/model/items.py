"""Kinds of item: the ways in which a latent may move an item's levels.

Every item has a logit for each level, which is linear in the latents. A kind restricts a latent's
weights on the levels to the span of its `basis`. The probabilities are the logits' softmax, except
for a graded item.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from comorbid.arrays import Floats
from comorbid.data.measure import Tilts

_TILT_SCALE = 1.5


class Nominal(NamedTuple):
    """A feature may move each level freely."""

    n_levels: int

    @property
    def basis(self) -> Floats:
        """(levels, effects). Columns are orthogonal, and sum to zero."""
        return _helmert(self.n_levels)


class Graded(NamedTuple):
    """A scale (Samejima 1969). A level's logit, less that of the level below, is the log odds of
    answering that level or a higher one. A latent adds the same to all those log odds."""

    n_levels: int

    @property
    def basis(self) -> Floats:
        """Scaled so that an effect is the same log odds ratio as for a yes-or-no item."""
        return np.sqrt(2) * (np.arange(self.n_levels) - (self.n_levels - 1) / 2)[:, None]

    @property
    def thresholds(self) -> Floats:
        """The intercepts' basis, which is not orthogonal: each column moves one threshold."""
        steps = np.tri(self.n_levels, self.n_levels - 1, -1)
        return np.sqrt(2) * (steps - steps.mean(axis=0))


class Adjacent(NamedTuple):
    """A scale on which a latent adds one log odds ratio to every step up."""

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


Kind = Nominal | Graded | Adjacent | Measured


@cache
def _helmert(n_levels: int) -> Floats:
    return -helmert(n_levels).T
