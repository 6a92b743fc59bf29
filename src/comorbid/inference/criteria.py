"""Measures by which solutions of any structure are compared."""

import numpy as np
from scipy.special import entr

from comorbid.arrays import Floats
from comorbid.data.answers import Rows

CLEAR_P = 0.001  # of a Wald test, for an effect to be clear


def bic(log_likelihood: float, n_parameters: float, rows: Rows) -> float:
    n_effective = rows.n_people / rows.design_effect
    return n_parameters * np.log(n_effective) - 2 * log_likelihood / rows.design_effect


def entropy(membership: Floats, weights: Floats) -> Floats:
    """The share of the doubt about who has each feature that the answers remove."""
    weights, sides = weights / weights.sum(), np.stack([membership, 1 - membership])
    share = (weights @ membership).clip(1e-12, 1 - 1e-12)
    left = -(weights @ (sides * np.log(np.maximum(sides, 1e-300)))).sum(axis=0)
    return 1 - left / (entr(share) + entr(1 - share))
