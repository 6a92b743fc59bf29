"""The states that a model sums over, and their prior probabilities."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from comorbid.arrays import Floats, Ints
from comorbid.model.lattice import lattice, sharpness
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import NUDGE, SPREAD, correlation_root, trait_values
from comorbid.numerics.bits import to_bits
from comorbid.settings import MOST_TRAITS

MOST_ENUMERATED = 12  # features
_MOST_STATES = 6000  # Past this the lattice gets coarser, but never below this many points:
_LEAST_POINTS = 15
_LEAST_POINTS_A_TRAIT = 4.2  # on average; with fewer, a trait would be a few classes


def can_sum(structure: Structure) -> bool:
    """Whether its states are few enough to be summed over with no coarse approximation."""
    return (
        structure.n_features <= MOST_ENUMERATED - 2 * bool(structure.traits)
        and structure.n_traits <= MOST_TRAITS
        and _most_points(structure) >= _LEAST_POINTS_A_TRAIT**structure.n_traits
    )


def _most_points(structure: Structure) -> int:
    return max(_MOST_STATES >> structure.n_features, _LEAST_POINTS)


class Prior(NamedTuple):
    """For each profile, which is a distinct row of covariates."""

    log_probability: Floats  # (profiles, states)
    residuals: Floats  # (profiles, states, features): z less its regression's prediction
    means: Floats  # (profiles, traits) of the normal scores


class States:
    """Every pattern of features, or those of `masks`, with every point of the traits' lattice.

    `precision` is as `lattice.sharpness` gives it, and `fineness` divides the points' spacing.
    `centre` holds the means of the normal scores, if those are not zero.
    """

    def __init__(
        self,
        structure: Structure,
        precision: Floats,
        fineness: float = 1.0,
        masks: Ints | None = None,
        centre: Floats | None = None,
    ) -> None:
        self.structure, self.precision, n_features = structure, precision, structure.n_features
        most = round(_most_points(structure) * max(fineness, 1) ** structure.n_traits)
        self.points, self.log_mass = lattice(precision, most, fineness)
        if centre is not None:
            self.log_mass = self.log_mass + self.points @ centre
        masks = np.arange(1 << n_features) if masks is None else masks
        self.n_patterns, self.size = len(masks), len(masks) * len(self.points)
        self.has = to_bits(masks, n_features).repeat(len(self.points), axis=0).astype(np.float64)
        self.scores = np.tile(self.points, (len(masks), 1))  # (states, traits)
        self.regressors = np.column_stack([np.ones(self.size), self.has, self.scores])
        self.is_shaped = np.array([trait.shaped for trait in structure.traits], bool)

    @classmethod
    def of(cls, structure: Structure, values: Values, fineness: float = 1.0) -> "States":
        return cls(structure, sharpness(structure, values), fineness)

    def design(self, values: Values) -> Floats:
        """(1 + latents, states): what the weights multiply."""
        design = self.regressors.T.copy()
        if self.structure.traits:
            roots = correlation_root(values.mixing)
            own = trait_values(roots, values.shapes, self.is_shaped, self.points)
            design[1 + self.structure.n_features :] = np.tile(SPREAD * own, self.n_patterns)
        return design

    def slopes(self, values: Values, design: Floats) -> Floats:
        """(entries, points): how each of `movers` moves its trait."""
        _, trait, nudges = self.movers
        roots = values.mixing[trait] + np.eye(len(values.mixing))[trait] + nudges[:, :-2]
        roots /= np.sqrt((roots**2).sum(axis=1, keepdims=True))
        shapes = values.shapes[trait] + nudges[:, -2:]
        moved = trait_values(roots, shapes, self.is_shaped[trait], self.points)
        before = design[1 + self.structure.n_features + trait, : len(self.points)]
        return (SPREAD * moved - before) / NUDGE

    @cached_property
    def movers(self) -> tuple[Ints, Ints, Floats]:
        """The entries of `mixing` and `shapes`, end to end, that count; their traits; nudges."""
        n_traits = self.structure.n_traits
        counts = np.column_stack([np.tri(n_traits, k=-1), self.is_shaped, self.is_shaped])
        trait, column = np.nonzero(counts)
        in_shapes = n_traits**2 + 2 * trait + column - n_traits
        entries = np.where(column < n_traits, n_traits * trait + column, in_shapes)
        return entries, trait, NUDGE * np.eye(n_traits + 2)[column]

    def prior(self, values: Values, profiles: Floats) -> Prior:
        width = self.regressors.shape[1]
        log_odds = self.regressors @ values.regressions[:width]
        log_odds = log_odds + (profiles @ values.regressions[width:])[:, None]
        rates = expit(log_odds)
        softplus = np.maximum(log_odds, 0) - np.log(np.maximum(rates, 1 - rates))
        log_probability = (self.has * log_odds - softplus) @ np.ones(self.has.shape[1])
        tilted = self.log_mass + profiles @ values.shifts @ self.points.T
        tilted -= tilted.max(axis=1, keepdims=True)
        tilted -= np.log(np.exp(tilted).sum(axis=1, keepdims=True))
        log_probability += np.tile(tilted, self.n_patterns)
        return Prior(log_probability, self.has - rates, np.exp(tilted) @ self.points)
