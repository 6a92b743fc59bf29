"""First guesses at ν (features, padded rows) and φ (1 + features, categories)."""

import numpy as np

from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import Rows
from comorbid.errors import InputError
from comorbid.ibp.variational.ascent import Model
from comorbid.model.logits import centred

# A random ν is uniform below this: in a cold start, and for the features that a warm one lacks.
_COLD = 0.2
_FAINT = 0.02


def warm_start(
    model: Model, row_of: Ints, has: Bools, weights: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """People who gave the same answers share one ν: the mean of their rows of `has`."""
    counts, n_given = model.data.counts[0], has.shape[1]
    if len(has) != len(row_of) or weights.shape != (1 + n_given, model.data.offsets[-1]):
        raise InputError(
            f"The start has features of shape {has.shape} and weights of shape {weights.shape}. "
            "Give a row of features for each person, and of weights for the bias and each feature."
        )
    membership = _FAINT * rng.random((max(model.truncation, n_given), len(counts)))
    for k, column in enumerate(has.T):
        membership[k] = np.bincount(row_of, column, len(counts)) / np.maximum(counts, 1)
    return membership, np.pad(weights, ((0, len(membership) - n_given), (0, 0)))


def cold_start(model: Model, rows: Rows, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Every feature weak and at random, and the bias at the answers' frequencies."""
    membership = _COLD * rng.random((model.truncation, model.data.counts.size))
    means = np.zeros((1 + model.truncation, model.data.offsets[-1]))
    means[0] = centred(np.log(rows.answer_counts + 0.5), rows.n_levels)
    return membership, means
