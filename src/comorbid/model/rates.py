"""The probabilities of answers once the latents are known, where items may be linked."""

from math import prod

import numpy as np
from scipy import special

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.model.logits import centred, sum_by_item
from comorbid.model.structure import Structure, Values
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import exp_in_place

_NUDGE = 1e-4
_LEAST_LOGIT, _LEAST_RATE = -300.0, 1e-15
_ONE = np.uint64(1)  # An unsigned index needs no test for a negative one.


def answer_logits(values: Values, design: Floats, covariates: Floats | None = None) -> Floats:
    """(people, categories), for `design` (people, 1 + latents). Absent covariates are at zero."""
    logits = design @ values.weights[0]
    for column, weights in zip(
        () if covariates is None else covariates.T, values.weights[1:], strict=False
    ):
        logits += column[:, None] * (design @ weights)
    return logits


def unlinked_rates(structure: Structure, logits: Floats) -> Floats:
    """Each answer's probability, were there no links. None is quite zero."""
    offsets, flat = (
        level_offsets(np.array(structure.n_levels)),
        logits.reshape(-1, logits.shape[-1]),
    )
    flat = np.require(flat, np.float64, ["C", "W"])
    return _rates(flat, offsets, structure.is_graded[offsets[:-1]]).reshape(logits.shape)


@jit
def _rates(logits: Floats, offsets: Ints, is_graded: Bools) -> Floats:
    rates = np.empty(logits.shape)
    for row in range(len(logits)):
        given, odds = logits[row], rates[row]
        for item in range(is_graded.size):
            first, last = np.uint64(offsets[item]), np.uint64(offsets[item + 1])
            if is_graded[item]:  # against each level or a higher one
                odds[first] = -np.inf
                for at in range(first + _ONE, last):
                    odds[at] = given[at - _ONE] - given[at]
                continue
            top = given[first]
            for at in range(first, last):
                top = max(top, given[at])
            for at in range(first, last):
                odds[at] = max(given[at] - top, _LEAST_LOGIT)
        exp_in_place(odds)
        for item in range(is_graded.size):
            first, last, total = np.uint64(offsets[item]), np.uint64(offsets[item + 1]), 0.0
            if is_graded[item]:
                this_or_higher = 1.0
                for at in range(first, last):
                    higher = 1 / (1 + odds[at + _ONE]) if at + _ONE < last else 0.0
                    odds[at], this_or_higher = max(this_or_higher - higher, _LEAST_RATE), higher
                continue
            for at in range(first, last):
                total += odds[at]
            for at in range(first, last):
                odds[at] /= total
    return rates


def information(structure: Structure, logits: Floats, directions: Floats) -> Floats:
    """Fisher's, at (categories,) `logits` and along rows of `directions`, were there no links."""
    rates = unlinked_rates(structure, np.vstack([logits, logits + _NUDGE * directions]))
    slopes = (rates[1:] - rates[0]) / _NUDGE
    return (slopes / rates[0].clip(1e-12)) @ slopes.T


def logits_of(structure: Structure, rates: Floats) -> Floats:
    """The inverse of `unlinked_rates`, for (categories,) `rates` or counts above zero."""
    n_levels = np.array(structure.n_levels)
    firsts, rates = level_offsets(n_levels)[:-1], rates / sum_by_item(rates, n_levels)
    below = np.cumsum(rates) - rates - np.arange(len(n_levels)).repeat(n_levels)
    thresholds = -special.logit(below.clip(1e-12, 1 - 1e-12))
    thresholds[firsts] = 0
    return centred(np.where(structure.is_graded, np.cumsum(thresholds), np.log(rates)), n_levels)


def graded_effects(structure: Structure, rates: Floats, mass: Floats) -> Floats:
    """(categories,): times an adjacent-category effect, the graded one that moves the mean answer
    as far. It is for people with these `rates` and `mass`, and is 1 for other kinds of item."""
    offsets, factors = level_offsets(np.array(structure.n_levels)), np.ones(rates.shape[1])
    for item in structure.graded:
        levels, ranks = slice(offsets[item], offsets[item + 1]), np.arange(structure.n_levels[item])
        variance = rates[:, levels] @ ranks**2 - (rates[:, levels] @ ranks) ** 2
        below = rates[:, levels].cumsum(axis=1)
        factors[levels] = mass @ variance / (mass @ (below * (1 - below)).sum(axis=1) + 1e-12)
    return factors


def cell_rates(
    structure: Structure, rates: Floats, links: Floats, block: tuple[int, ...]
) -> Floats:
    """(people, levels of the block's first item, of its second, …), from `unlinked_rates`."""
    offsets = level_offsets(np.array(structure.n_levels))

    def spread(part: Floats, *items: int) -> Floats:
        shape = [structure.n_levels[d] if d in items else 1 for d in block]
        return part.reshape(part.size // prod(shape), *shape)

    cells = np.ones(1)
    for item in block:
        cells = cells * spread(rates[:, offsets[item] : offsets[item + 1]], item)
    for (a, b), table in zip(structure.links, structure.link_tables(links), strict=True):
        if a in block:
            odds = np.exp(table - table.max())
            cells = cells * spread(odds if a < b else odds.T, a, b)
    return cells / cells.sum(axis=tuple(range(1, cells.ndim)), keepdims=True).clip(1e-300)


def item_rates(structure: Structure, logits: Floats, links: Floats) -> Floats:
    """(people, categories): each answer's probability, whatever the other answers."""
    rates, offsets = unlinked_rates(structure, logits), level_offsets(np.array(structure.n_levels))
    for block in structure.linked_blocks:
        cells = cell_rates(structure, rates, links, block)
        for axis, item in enumerate(block, 1):
            others = tuple(set(range(1, cells.ndim)) - {axis})
            rates[:, offsets[item] : offsets[item + 1]] = cells.sum(axis=others)
    return rates


def draw_codes(
    structure: Structure, logits: Floats, links: Floats, rng: np.random.Generator
) -> Codes:
    codes = np.empty((len(logits), structure.n_items), np.int8)
    rates = unlinked_rates(structure, logits)
    for block in structure.blocks:
        cells = cell_rates(structure, rates, links, block)
        below = cells.reshape(len(cells), -1).cumsum(axis=1)[:, :-1] < rng.random((len(cells), 1))
        codes[:, list(block)] = np.transpose(np.unravel_index(below.sum(axis=1), cells.shape[1:]))
    return codes
