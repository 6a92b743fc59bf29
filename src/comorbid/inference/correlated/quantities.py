"""What is reported with an interval, for each draw, and whether there are draws enough."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from comorbid.arrays import Bools, Floats, Ints
from comorbid.inference.correlated.parameters import Parameters
from comorbid.inference.diagnostics import (
    LEAST_ESS,
    LEAST_PREVALENCE_ESS,
    MOST_R_HAT,
    Diagnostics,
    checked_categories,
    diagnose,
)
from comorbid.model.prior import MOST_PATTERNS, joint_shares, log_odds_ratios, renumbered

_QUANTITIES_A_TASK = 64
_ROUGH_PATTERNS = 1024


@dataclass(frozen=True)
class Quantities:
    """The arrays are (chains, draws, ...)."""

    weights: Floats
    coefficients: Floats
    joint: Floats  # see `joint_shares`
    n_levels: Ints

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        draws: Floats,
        map_: Callable[..., Any] = map,
        most_patterns: int = MOST_PATTERNS,
    ) -> "Quantities":
        coefficients, n_levels = parameters.coefficients(draws), parameters.layout.n_levels
        joint = joint_shares(coefficients, map_, most_patterns)
        return cls(parameters.weights(draws), coefficients, joint, n_levels)

    def renumbered(self, order: Ints) -> "Quantities":
        weights, joint = self.weights[:, :, np.append(0, 1 + order)], self.joint[..., order, :]
        return Quantities(
            weights, renumbered(self.coefficients, order), joint[..., order], self.n_levels
        )

    @property
    def prevalence(self) -> Floats:
        return np.einsum("...kk->...k", self.joint)

    @cached_property
    def log_odds_ratios(self) -> Floats:
        """Of the pairs of features, in the order of `np.triu_indices`."""
        return log_odds_ratios(self.joint)

    @cached_property
    def is_checked(self) -> Bools:
        """(1 + features, categories). An effect on the middle of a scale is zero by definition."""
        is_free = np.isin(np.arange(self.weights.shape[-1]), checked_categories(self.n_levels))
        return is_free & (self.weights[0, 0] != 0)

    def diagnostics(self, map_: Callable[..., Any] = map) -> Diagnostics:
        """Of the prevalences, then the pairs, then the weights that `is_checked`."""
        parts = self.prevalence, self.log_odds_ratios, self.weights[:, :, self.is_checked]
        values = np.concatenate(parts, axis=2)
        firsts = range(0, max(values.shape[2], 1), _QUANTITIES_A_TASK)
        found = map_(lambda i: diagnose(values[..., i : i + _QUANTITIES_A_TASK]), firsts)
        return Diagnostics(*np.hstack(list(found)))

    def shortfall(self, map_: Callable[..., Any] = map) -> float:
        """About how many times as many draws the limits ask for. At most 1 when all are met."""
        r_hat, bulk, tail = np.nan_to_num(self.diagnostics(map_), nan=0.1)
        needed = np.full(len(bulk), LEAST_ESS)
        needed[: self.joint.shape[-1]] = LEAST_PREVALENCE_ESS
        ratios = np.append(needed / np.minimum(bulk, tail), (r_hat - 1) / (MOST_R_HAT - 1))
        return float(ratios.max(initial=0))


def rough_shortfall(parameters: Parameters, draws: Floats, map_: Callable[..., Any]) -> float:
    """With many features, rough prevalences can tell much sooner that draws are lacking.

    Zero if they can't.
    """
    if 1 << parameters.n_features <= MOST_PATTERNS:
        return 0.0
    rough = Quantities.of(parameters, draws, map_, _ROUGH_PATTERNS)
    least = np.nan_to_num(diagnose(rough.prevalence)[1:], nan=0.1).min()
    shortfall = float(LEAST_PREVALENCE_ESS / least)
    return shortfall if shortfall > 1.1 else 0.0
