"""The points at which traits are summed out.

They are the corners and centres of boxes, within a ball. With five traits that is as exact as a
plain grid of many times the size. The boxes are narrowest where the answers say the most.
"""

from functools import cache

import numpy as np
from scipy.special import chdtri, gammaln

from comorbid.arrays import Floats
from comorbid.data.answers import level_offsets
from comorbid.model.rates import unlinked_rates
from comorbid.model.structure import Structure, Values
from comorbid.model.traits import SPREAD, correlation_root, trait_values

# A box's side, in standard deviations of a person's posterior. For a normal posterior the sum's
# relative error is then about exp(−(2π / side)²), or 1 in 8,000.
_SIDE = 2.1
_LEAST_REACH, _LEFT_OUT = 4.4, 1e-3  # The ball has this radius, or leaves out this share.
_N_PROBES, _NUDGE = 48, 1e-3


def sharpness(structure: Structure, values: Values) -> Floats:
    """(traits, traits): the precision of the normal scores for people whose answers say much."""
    if not (n_traits := structure.n_traits):
        return np.zeros((0, 0))
    nudged = _probes(n_traits) + _NUDGE * np.eye(1 + n_traits, n_traits, -1)[:, None]
    roots, points = correlation_root(values.mixing), nudged.reshape(-1, n_traits)
    traits = SPREAD * trait_values(roots, values.shapes, structure.is_shaped, points)
    for (_, trait), spread in zip(structure.mixtures, values.spreads, strict=True):
        traits[trait] *= np.exp(abs(spread) / 2)  # as in the wider group
    weights = values.weights[0]
    halfway = weights[0] + weights[1:-n_traits].sum(axis=0) / 2
    rates = unlinked_rates(structure, halfway + traits.T @ weights[-n_traits:])
    rates = rates.reshape(1 + n_traits, _N_PROBES, -1)
    slopes = (np.log(rates[1:] / rates[0]) / _NUDGE).swapaxes(0, 1)
    pulls = slopes * rates[0][:, None]
    means = np.add.reduceat(pulls, level_offsets(np.array(structure.n_levels))[:-1], axis=2)
    information = pulls @ slopes.swapaxes(1, 2) - means @ means.swapaxes(1, 2)
    return np.eye(n_traits) + np.average(information, 0, np.einsum("pii->p", information) + 1e-9)


def n_points(precision: Floats, fineness: float = 1.0) -> float:
    """About how many the lattice needs."""
    n_traits = len(precision)
    if not n_traits:
        return 1.0
    log_ball = n_traits * np.log(_reach(n_traits) * np.sqrt(np.pi)) - gammaln(n_traits / 2 + 1)
    log_box = n_traits * np.log(_SIDE / fineness) - np.linalg.slogdet(precision)[1] / 2
    return float(2 * np.exp(log_ball - log_box))


def lattice(precision: Floats, most_points: int, fineness: float = 1.0) -> tuple[Floats, Floats]:
    """Values (points, traits) of independent normal scores, and their log probabilities."""
    n_traits = len(precision)
    if not n_traits:
        return np.zeros((1, 0)), np.zeros(1)
    reach, (values, axes) = _reach(n_traits), np.linalg.eigh(precision)
    excess = max(n_points(precision, fineness) / most_points, 1)
    sides = _SIDE / fineness / np.sqrt(values) * excess ** (1 / n_traits)
    parts = []
    for shift in (0.0, 0.5):
        points = np.zeros((1, 0))
        for side in sides:
            axis = side * (np.arange(-np.ceil(reach / side), np.ceil(reach / side) + 1) + shift)
            points = np.column_stack([points.repeat(len(axis), axis=0), np.tile(axis, len(points))])
            points = points[(points**2).sum(axis=1) <= reach**2]
        parts.append(points)
    points = np.vstack(parts) @ axes.T
    log_mass = -(points**2).sum(axis=1) / 2
    return points, log_mass - np.log(np.exp(log_mass).sum())


def _reach(n_traits: int) -> float:
    return max(_LEAST_REACH, float(np.sqrt(chdtri(n_traits, _LEFT_OUT))))


@cache
def _probes(n_traits: int) -> Floats:
    """Scores spread more widely than people's, so that they reach the rare answers."""
    half = 1.3 * np.random.default_rng(0).normal(size=(_N_PROBES // 2, n_traits))
    return np.vstack([half, -half])
