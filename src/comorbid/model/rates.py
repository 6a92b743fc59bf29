"""The probabilities of answers once the latents are known, where items may be linked."""

from math import prod

import numpy as np
from scipy import special

from comorbid.arrays import Codes, Floats
from comorbid.data.answers import level_offsets
from comorbid.model.logits import softmax
from comorbid.model.structure import Structure, Values


def answer_logits(values: Values, design: Floats, covariates: Floats | None = None) -> Floats:
    """(people, categories), for `design` (people, 1 + latents). Absent covariates are at zero."""
    logits = design @ values.weights[0]
    for column, weights in zip(
        () if covariates is None else covariates.T, values.weights[1:], strict=False
    ):
        logits += column[:, None] * (design @ weights)
    return logits


def cell_rates(
    structure: Structure, logits: Floats, links: Floats, block: tuple[int, ...]
) -> Floats:
    """(people, levels of the block's first item, levels of its second, …)"""
    offsets = level_offsets(np.array(structure.n_levels))

    def spread(part: Floats, *items: int) -> Floats:
        shape = [structure.n_levels[d] if d in items else 1 for d in block]
        return part.reshape(part.size // prod(shape), *shape)

    cells = np.zeros(1)
    for item in block:
        cells = cells + spread(logits[:, offsets[item] : offsets[item + 1]], item)
    for (a, b), table in zip(structure.links, structure.link_tables(links), strict=True):
        if a in block:
            cells = cells + spread(table if a < b else table.T, a, b)
    return special.softmax(cells, axis=tuple(range(1, cells.ndim)))


def item_rates(structure: Structure, logits: Floats, links: Floats) -> Floats:
    """(people, categories): each answer's probability, whatever the other answers."""
    n_levels = np.array(structure.n_levels)
    rates, offsets = softmax(logits, n_levels), level_offsets(n_levels)
    for block in structure.linked_blocks:
        cells = cell_rates(structure, logits, links, block)
        for axis, item in enumerate(block, 1):
            others = tuple(set(range(1, cells.ndim)) - {axis})
            rates[:, offsets[item] : offsets[item + 1]] = cells.sum(axis=others)
    return rates


def draw_codes(
    structure: Structure, logits: Floats, links: Floats, rng: np.random.Generator
) -> Codes:
    codes = np.empty((len(logits), structure.n_items), np.int8)
    for block in structure.blocks:
        cells = cell_rates(structure, logits, links, block)
        below = cells.reshape(len(cells), -1).cumsum(axis=1)[:, :-1] < rng.random((len(cells), 1))
        codes[:, list(block)] = np.transpose(np.unravel_index(below.sum(axis=1), cells.shape[1:]))
    return codes
