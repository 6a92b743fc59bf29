"""The likelihood's curvature in the items' parameters, were everyone's latents known."""

from collections.abc import Iterator

import numpy as np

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
        rates = logits[batch.categories.T]
        rates = np.exp(rates - rates.max(axis=0))
        # Only differences from the first level matter, which spares that level's terms.
        rates = rates[1:] / rates.sum(axis=0)
        own = products[:, rows[:, None], rows].reshape(n_states, -1)
        # Level by level, so that an item with very many levels needs little memory.
        moments = np.empty((n_free, n_free, n_items, len(rows), len(rows)))
        for level in range(n_free):
            covariance = -rates * rates[level]
            covariance[level] += rates[level]
            moments[level] = (covariance.reshape(-1, n_states) @ own).reshape(moments.shape[1:])
        matrices = moments.transpose(2, 3, 0, 4, 1).reshape(n_items, len(turning), len(turning))
        yield batch.places, turning.T @ matrices @ turning * answered[batch.items, None, None]
