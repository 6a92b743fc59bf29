"""Logits along the category axis, which lists every level of every item."""

import numpy as np

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import level_offsets


def sum_by_item(values: Floats, n_levels: Ints) -> Floats:
    """Replace each entry on the category axis (the last) by the sum over its item."""
    sums = np.add.reduceat(values, level_offsets(n_levels)[:-1], axis=-1)
    return np.repeat(sums, n_levels, axis=-1)


def centred(weights: Floats, n_levels: Ints) -> Floats:
    """The equivalent weights that sum to zero within each item."""
    return weights - sum_by_item(weights, n_levels) / np.repeat(n_levels, n_levels)


def softmax(logits: Floats, n_levels: Ints) -> Floats:
    """Each item's answer probabilities, along the category axis."""
    top = np.maximum.reduceat(logits, level_offsets(n_levels)[:-1], axis=-1)
    odds = np.exp(logits - np.repeat(top, n_levels, axis=-1))
    return odds / sum_by_item(odds, n_levels)


def draw_answers(weights: Floats, has: Bools, n_levels: Ints, rng: np.random.Generator) -> Codes:
    """Answers of people whose features are `has` (people, features)."""
    offsets = level_offsets(n_levels)
    codes = np.empty((len(has), len(n_levels)), dtype=np.int8)
    design = has.astype(np.float64)
    for item in range(len(n_levels)):
        block = weights[:, offsets[item] : offsets[item + 1]]
        logits = block[0] + design @ block[1:]
        codes[:, item] = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    return codes
