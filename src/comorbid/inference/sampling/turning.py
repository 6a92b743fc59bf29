"""Turning features over: the same model, with having and lacking swapped."""

import numpy as np

from comorbid.arrays import Bools, Floats
from comorbid.inference.optimum import Optimum
from comorbid.model.parameters import Parameters


def turned(optimum: Optimum, which: Bools) -> Optimum:
    if not which.any():
        return optimum
    return optimum.moved(turned_positions(optimum.parameters, optimum.position, which))


def turned_positions(parameters: Parameters, positions: Floats, which: Bools) -> Floats:
    """For a position or a stack of them."""
    values, rows = (
        parameters.values(positions.reshape(-1, parameters.size)),
        1 + np.flatnonzero(which),
    )
    for part in (values.weights, values.regressions):
        part[..., 0, :] += part[..., rows, :].sum(axis=-2)
        part[..., rows, :] *= -1
    values.regressions[..., which] *= -1
    return parameters.nearest(values).reshape(positions.shape)
