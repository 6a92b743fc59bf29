"""How the latents of a structure with traits or covariates go together, for each draw."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import Rows
from comorbid.model.prior import thin
from comorbid.model.states import States, sampled_states
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import correlation_root

_ROUGH_STATES, _FINE_STATES, _FINE_A_FEATURE = 512, 4096, 8192
_ROUGH_PROFILES, _FINE_PROFILES = 16, 1000
_NUMBERS_AT_ONCE = 1 << 20


def latent_moments(structure: Structure, draws: Values, rows: Rows) -> Floats:
    """(draws, 1 + latents, 1 + latents): the means of products of [1, features, traits' scores].

    Each draw is summed roughly, and corrected by what the rough sum misses at the draws' mean.
    """
    first, identity = 1 + structure.n_features, np.eye(1 + structure.n_latents)
    moments = turning = np.tile(identity, (len(draws.mixing), 1, 1))
    if structure.n_features or structure.n_covariates:
        middle, (profiles, weights) = Values(*(part.mean(axis=0) for part in draws)), rows.profiles
        n_fine = max(_FINE_STATES, _FINE_A_FEATURE * min(structure.n_features - 1, 8))
        rough, fine = (
            _Sum(sampled_states(structure, middle, n_states), profiles, weights, most)
            for n_states, most in ((_ROUGH_STATES, _ROUGH_PROFILES), (n_fine, _FINE_PROFILES))
        )
        moments = np.array([rough(Values(*draw)) for draw in zip(*draws, strict=True)])
        moments += fine(middle) - rough(middle)
    turning = turning.copy()
    turning[:, first:, first:] = correlation_root(draws.mixing)
    return turning @ moments @ turning.swapaxes(1, 2)


class _Sum:
    def __init__(self, states: States, profiles: Floats, weights: Floats, most: int) -> None:
        kept, weights = thin(weights, most)
        parts = np.array_split(
            np.arange(len(kept)), 1 + len(kept) * states.size // _NUMBERS_AT_ONCE
        )
        self._parts = [(profiles[kept[part]], weights[part] / weights.sum()) for part in parts]
        self._states = states

    def __call__(self, values: Values) -> Floats:
        states = self._states
        chance = sum(w @ states.chances(values, x) for x, w in self._parts)
        return (states.regressors.T * chance) @ states.regressors
