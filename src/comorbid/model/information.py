"""The likelihood's curvature in the items' parameters, were everyone's latents known."""

from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from comorbid.arrays import Floats, Ints
from comorbid.model.parameters import Parameters


def item_information(
    parameters: Parameters, weights: Floats, design: Floats, people: Floats, answered: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """It is block-diagonal. Yields places (blocks, width) and matrices (blocks, width, width).

    `people` have each row of `design` (states, 1 + latents), and `answered` is each item's share
    of answers given. Links are ignored, and a covariate with a direct effect is taken to be 1.
    """
    n_states, width = design.shape
    products = design[:, :, None] * (design * people[:, None])[:, None]
    logits = weights.T @ design.T
    for batch in parameters.batches:
        n_items, n_levels = batch.categories.shape
        rows, turning, n_free = batch.rows % width, batch.turning, n_levels - 1
        covariances = (_graded if batch.is_graded else _multinomial)(logits[batch.categories.T])
        own = products[:, rows[:, None], rows].reshape(n_states, -1)
        # Level by level, so that an item with very many levels needs little memory.
        moments = np.empty((n_free, n_free, n_items, len(rows), len(rows)))
        for level, covariance in enumerate(covariances):
            moments[level] = (covariance.reshape(-1, n_states) @ own).reshape(moments.shape[1:])
        matrices = moments.transpose(2, 3, 0, 4, 1).reshape(n_items, len(turning), len(turning))
        yield batch.places, turning.T @ matrices @ turning * answered[batch.items, None, None]


def _multinomial(logits: Floats) -> Iterator[Floats]:
    """Rows of the information in the differences from the first level, for (levels, …) logits."""
    rates = np.exp(logits - logits.max(axis=0))
    rates = rates[1:] / rates.sum(axis=0)
    for level in range(len(rates)):
        covariance = -rates * rates[level]
        covariance[level] += rates[level]
        yield covariance


def _graded(logits: Floats) -> Iterator[Floats]:
    """Likewise in the thresholds, each of which meets only its neighbours."""
    above = expit(np.diff(logits, axis=0))
    rates, slopes = -np.diff(above, axis=0, prepend=1, append=0), above * (1 - above)
    rates = rates.clip(1e-12)
    for level in range(len(above)):
        covariance = np.zeros(above.shape)
        covariance[level] = slopes[level] / rates[level] + slopes[level] / rates[level + 1]
        if level:
            covariance[level - 1] = -slopes[level - 1] / rates[level]
        if level + 1 < len(above):
            covariance[level + 1] = -slopes[level + 1] / rates[level + 1]
        yield covariance * slopes[level]
