"""A model as states that stand for the people, and blocks of items that are independent in each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows, level_offsets
from comorbid.model import careless
from comorbid.model.lattice import sharpness
from comorbid.model.parameters import link_basis
from comorbid.model.prior import thin
from comorbid.model.rates import unlinked_rates
from comorbid.model.states import GridStates, fits_a_grid, sampled_states
from comorbid.model.structure import Structure, Values

_NUDGE = 1e-6
_MOST_PROFILES = 24  # of covariates


class Block:
    """One item, or several that are linked. A *cell* is a combination of their answers."""

    def __init__(self, structure: Structure, items: tuple[int, ...]) -> None:
        offsets = level_offsets(np.array(structure.n_levels))
        n_levels = tuple(structure.n_levels[item] for item in items)
        self.items = items
        self.categories = np.concatenate([np.arange(*offsets[d : d + 2]) for d in items])
        self.cells: Ints = np.indices(n_levels).reshape(len(items), -1).T  # (cells, items)
        self.firsts = level_offsets(np.array(n_levels))[:-1]  # among `categories`
        self._link_places = structure.link_places(items, self.cells)
        graded = tuple(at for at, item in enumerate(items) if item in structure.graded)
        self._alone = Structure(n_levels, graded)
        links = [pair for pair in structure.links if pair[0] in items]
        self._link_bases = [  # (cells, parameters)
            np.kron(*(link_basis(structure.kinds[item]) for item in pair))[places - places.min()]
            for pair, places in zip(links, self._link_places, strict=True)
        ]

    def chances(self, logits: Floats, links: Floats) -> Floats:
        """(states, cells), from the logits of its own `categories`."""
        rates = unlinked_rates(self._alone, logits)
        if not self._link_places:
            return rates
        odds = softmax(sum(links[places] for places in self._link_places))
        for levels in (self.firsts + self.cells).T:
            odds = odds * rates[:, levels]
        return odds / odds.sum(axis=1, keepdims=True).clip(1e-300)

    def slopes(self, logits: Floats, links: Floats, values: Floats) -> tuple[Floats, Floats]:
        """Of the means of (cells, scores) `values`, as (categories, states, scores) in the logits,
        and likewise in the links' parameters. Each is a covariance with a term of the log odds."""
        n_levels, chances = logits.shape[1], self.chances(logits, links)
        has_level = (self.firsts + self.cells)[..., None] == np.arange(n_levels)
        terms = np.hstack([has_level.any(axis=1), *self._link_bases])
        products = chances @ (terms[:, :, None] * values[:, None]).reshape(len(terms), -1)
        covariances = products.reshape(len(chances), terms.shape[1], -1)
        covariances -= (chances @ terms)[:, :, None] * (chances @ values)[:, None]
        by_level = covariances[:, :n_levels]
        if self._alone.graded:
            nudged = logits[:, None] + _NUDGE * np.eye(1 + n_levels, n_levels, -1)
            logs = np.log(unlinked_rates(self._alone, nudged))
            by_level = (logs[:, 1:] - logs[:, :1]) / _NUDGE @ by_level
        return by_level.swapaxes(0, 1), covariances[:, n_levels:].swapaxes(0, 1)


class People(NamedTuple):
    regressors: Floats  # (states, rows of the weights): what those multiply, for careful people
    shares: Floats  # of those states, and then of the careless kinds


class Population:
    """On a grid where one will do, and otherwise about `size` states."""

    def __init__(self, structure: Structure, values: Values, rows: Rows, size: int) -> None:
        self.structure, self.values = structure, values
        self._profiles, self._mass = np.zeros((1, 0)), np.ones(1)
        if structure.n_covariates:
            profiles, weights = rows.profiles
            kept, mass = thin(weights, _MOST_PROFILES)
            self._mass = mass / mass.sum()
            shift = np.average(profiles, 0, weights) - self._mass @ profiles[kept]
            self._profiles = profiles[kept] + shift
        precision = sharpness(structure, values)
        self._states = (
            GridStates(structure, precision)
            if fits_a_grid(structure, precision)
            else sampled_states(structure, values, size)
        )
        self.people = self.at(values)
        self.weights = values.weights.reshape(self.people.regressors.shape[1], -1)

    @classmethod
    def independent(cls, like: Structure, logits: Floats, rows: Rows) -> "Population":
        """With nothing behind the items. The links stay, at zero, and so do the blocks."""
        base = Structure(like.n_levels, like.ordered, measured=like.measured)
        structure = replace(base, links=like.links, adjacent=like.adjacent)
        values = structure.zeros()
        values.weights[0, 0] = logits
        return cls(structure, values, rows, 1)

    def at(self, values: Values) -> People:
        """The same states, under values nearby."""
        ones = np.ones((len(self._profiles), 1))
        regressors: np.ndarray = np.kron(
            np.hstack([ones, self._profiles]), self._states.design(values).T
        )
        shares = self._mass[:, None] * self._states.chances(values, self._profiles)
        others = careless.shares(values.careless)
        return People(regressors, np.append(shares * (1 - others.sum()), others))

    def logits(self, block: Block) -> Floats:
        return self.people.regressors @ self.weights[:, block.categories]

    def chances(self, block: Block) -> Floats:
        """(states and careless kinds, cells)"""
        careful = block.chances(self.logits(block), self.values.links)
        if not self.structure.careless:
            return careful
        kinds = np.array(self.structure.careless)[:, None, None]
        in_grid = np.isin(block.items, careless.grid_items(self.structure))
        possible = ((kinds == careless.AT_RANDOM) | ~in_grid | (block.cells == kinds)).all(axis=2)
        return np.vstack([careful, possible / possible.sum(axis=1, keepdims=True)])
