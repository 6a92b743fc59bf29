"""Answers' rates with and without a feature, in a model that has more than features."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from comorbid.arrays import Floats
from comorbid.model.features import FeatureModel
from comorbid.model.prior import thin
from comorbid.model.traits import SPREAD

_STATES, _STATES_A_DRAW = 1024, 48


def profiles_of(model: FeatureModel) -> Floats:
    """(3, features, categories): of those who have each, of those who lack it, and of the first
    were it taken from them. Covariates are at their means."""
    profiles = np.empty((3, model.structure.n_features, sum(model.structure.n_levels)))
    for k in range(model.structure.n_features):
        for side, has in enumerate((1, 0, 1)):
            design, chance = _people(model, k, has, _STATES)
            design[:, 1 + k] = side == 0
            profiles[side, k] = chance @ model.rates(design)
    return profiles


def drawn_profiles(
    model: FeatureModel, draws: dict[str, Floats], feature: int, most: int
) -> Floats:
    """(draws, categories): the rates of a feature's holders, whose other latents are held fixed."""
    design, chance = _people(model, feature, 1, _STATES_A_DRAW)
    first, rates = 1 + model.structure.n_features, []
    n_chains, n_draws = draws["weights"].shape[:2]
    for flat in np.linspace(0, n_chains * n_draws - 1, min(most, n_chains * n_draws)).astype(int):
        at, weights = divmod(flat, n_draws), model.values.weights.copy()
        weights[0, :first] = draws["weights"][at]
        weights[0, first:] = draws["slopes"][at] / SPREAD if "slopes" in draws else 0
        links = draws["links"][at] if "links" in draws else model.values.links
        drawn = replace(model, values=model.values._replace(weights=weights, links=links))
        rates.append(chance @ drawn.rates(design))
    # So few states have an error of their own, which is the same in every draw and is taken off.
    every, shares = _people(model, feature, 1, _STATES)
    drawn_odds, rough, exact = (
        logit(np.clip(own, 1e-12, 1 - 1e-12))
        for own in (rates, chance @ model.rates(design), shares @ model.rates(every))
    )
    return expit(drawn_odds - rough + exact)


def _people(model: FeatureModel, feature: int, has: int, most: int) -> tuple[Floats, Floats]:
    states = model.population
    design, chance = states.design(model.values).T, states.chances(model.values)[0] + 1e-300
    own = np.flatnonzero(design[:, 1 + feature] == has)
    kept, chance = thin(chance[own] / chance[own].sum(), most)
    return design[own[kept]], chance / chance.sum()
