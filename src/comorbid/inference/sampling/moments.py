"""How the latents of a structure with traits or covariates go together, for each draw."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import Rows
from comorbid.model.prior import thin
from comorbid.model.states import States
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import correlation_root

_FINE_PRECISION = 5.0  # Features' regressions on the traits are no steeper than such a posterior.
_ROUGH_PROFILES, _FINE_PROFILES = 16, 4000
_NUMBERS_AT_ONCE = 1 << 20


def latent_moments(structure: Structure, draws: Values, rows: Rows) -> Floats:
    """(draws, 1 + latents, 1 + latents): the means of products of [1, features, traits' scores].

    Each draw is summed roughly, and corrected by what the rough sum misses at the draws' mean.
    """
    profiles, weights = np.zeros((1, 0)), np.ones(1)
    if rows.covariates is not None:
        profiles, profile = np.unique(rows.covariates, axis=0, return_inverse=True)
        weights = np.bincount(profile, rows.weights).astype(np.float64)
    identity = np.eye(structure.n_traits)
    rough = _Sum(States(structure, identity), profiles, weights, _ROUGH_PROFILES)
    fine = _Sum(States(structure, _FINE_PRECISION * identity), profiles, weights, _FINE_PROFILES)
    middle = Values(*(part.mean(axis=0) for part in draws))
    if structure.n_features or structure.n_covariates:
        moments = np.array([rough(Values(*own)) for own in zip(*draws, strict=True)])
        moments += fine(middle) - rough(middle)
    else:
        moments = np.tile(np.eye(1 + structure.n_traits), (len(draws.mixing), 1, 1))
    turning, first = (
        np.tile(np.eye(moments.shape[1]), (len(moments), 1, 1)),
        1 + structure.n_features,
    )
    turning[:, first:, first:] = correlation_root(draws.mixing)
    return turning @ moments @ turning.swapaxes(1, 2)


class _Sum:
    def __init__(self, states: States, profiles: Floats, weights: Floats, most: int) -> None:
        kept, weights = thin(weights, most)
        parts = np.array_split(
            np.arange(len(kept)), 1 + len(kept) * states.size // _NUMBERS_AT_ONCE
        )
        self._parts = [(profiles[kept[own]], weights[own] / weights.sum()) for own in parts]
        self._states = states

    def __call__(self, values: Values) -> Floats:
        states = self._states
        chance = sum(w @ np.exp(states.prior(values, x).log_probability) for x, w in self._parts)
        return (states.regressors.T * chance) @ states.regressors
