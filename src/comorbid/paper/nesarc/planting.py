"""Draw the features of planted.yaml, and items that follow them at given rates."""

from dataclasses import dataclass
from importlib.resources import files
from itertools import product
from typing import Any

import numpy as np
import yaml
from scipy.optimize import brentq
from scipy.special import expit

from comorbid.arrays import Bools, Floats
from comorbid.paper.nesarc.items import group

_FITTING_ROUNDS = 100


@dataclass(frozen=True)
class PlantedFeatures:
    names: tuple[str, ...]
    items: tuple[str, ...]
    weights: Floats  # (1 + features, categories), intercept first, on each item's levels 0 and 1
    has: Bools  # (people, features)

    def log_odds(self, item: str) -> Floats:
        """Each person's log odds of the item."""
        effects = 2 * self.weights[:, 2 * self.items.index(item) + 1]
        return effects[0] + (self.has * effects[1:]).sum(axis=1)


def plant(
    kind: str, rates: dict[str, float], n_people: int, rng: np.random.Generator
) -> PlantedFeatures:
    """Features of one `kind` of planted.yaml, with intercepts that give each item its rate."""
    design = yaml.safe_load((files(__package__) / "planted.yaml").read_text("utf-8"))[kind]
    patterns, shares = _pattern_shares(design)
    effects = np.array(
        [
            [_effect(feature["effects"], item) for item in rates]
            for feature in design["features"].values()
        ]
    )
    intercept = [
        shift_for_rate(shifts, rate, shares)
        for shifts, rate in zip((patterns @ effects).T, rates.values(), strict=True)
    ]
    weights = np.kron(np.vstack([intercept, effects]), [-0.5, 0.5])
    has = rng.choice(patterns, n_people, p=shares)
    return PlantedFeatures(tuple(design["features"]), tuple(rates), weights, has)


def shift_for_rate(log_odds: Floats, rate: float, shares: Floats | None = None) -> float:
    """What to add to all the log odds for their mean probability to be `rate`."""
    return brentq(lambda shift: np.average(expit(log_odds + shift), weights=shares) - rate, -40, 40)


def _effect(effects: dict[str, float], item: str) -> float:
    return effects.get(item, effects.get(group(item), effects["others"]))


def _pattern_shares(design: dict[str, Any]) -> tuple[Bools, Floats]:
    """The least structured distribution with these prevalences and pairs, by iterative scaling."""
    features = design["features"]
    patterns = np.array(list(product([False, True], repeat=len(features))))
    holds = dict(zip(features, patterns.T, strict=True))
    targets = [(holds[name], feature["prevalence"]) for name, feature in features.items()]
    targets += [
        (holds[first] & holds[second], percent)
        for first, partners in design["pairs"].items()
        for second, percent in partners.items()
    ]
    shares = np.full(len(patterns), 1 / len(patterns))
    for _ in range(_FITTING_ROUNDS):
        for chosen, percent in targets:
            shares[chosen] *= percent / 100 / shares[chosen].sum()
            shares[~chosen] *= (1 - percent / 100) / shares[~chosen].sum()
    return patterns, shares
