"""A structured model's log posterior as kernels that the sampler can call."""

from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.linked import Evaluation
from comorbid.inference.structured.posterior import Posterior, Solution
from comorbid.model.compiled import Outcome
from comorbid.model.parameters import Shrinkage, shrink
from comorbid.numerics import simd
from comorbid.numerics.jit import jit
from comorbid.numerics.linking import Linked, Packed, caller, unpacked
from comorbid.numerics.products import Entries, add_entries

_likelihood = caller(Outcome(0.0, np.empty(0), np.empty(0), np.empty((0, 0)), np.empty((0, 0))))


class _Whole(NamedTuple):
    engine: Packed
    to_values: Entries
    n_values: int
    shrinkage: Shrinkage


class _Expansion(NamedTuple):
    mode: Floats
    log_likelihood: Floats  # (1,) there
    slope: Floats
    information: Floats
    shrinkage: Shrinkage


def exact(posterior: Posterior) -> Linked:
    parameters, engine = posterior.parameters, posterior.engine.kernel.packed
    matrix = parameters.to_values
    return Linked(_exact, _Whole(engine, Entries.of(matrix), matrix.shape[0], parameters.shrinkage))


def quadratic(solution: Solution, information: Floats) -> Linked:
    mode, shrinkage = solution.position, solution.parameters.shrinkage
    terms = np.array([solution.log_likelihood]), solution.gradient - shrink(shrinkage, mode)[1]
    return Linked(_quadratic, _Expansion(mode, *terms, information, shrinkage))


@jit
def _exact(packed: Packed, kind: Any, position: Floats) -> Evaluation:
    engine, (value, source, factor), n_values, shrinkage = unpacked(packed, kind)
    values = np.zeros(n_values)
    add_entries(values, value, position, source, factor)
    found = _likelihood(engine, values)
    log_prior, gradient = shrink(shrinkage, position)
    add_entries(gradient, source, found.gradient, value, factor)
    return Evaluation(found.total + log_prior, gradient, found.total, np.zeros(0))


@jit
def _quadratic(packed: Packed, kind: Any, position: Floats) -> Evaluation:
    own, step = unpacked(packed, kind), np.zeros((1, position.size))
    for i in range(position.size):
        step[0, i] = position[i] - own.mode[i]
    fit, (log_prior, gradient) = own.log_likelihood[0], shrink(own.shrinkage, position)
    for i in range(position.size):
        bend = simd.dot_rows(own.information, i, step, 0)
        gradient[i] += own.slope[i] - bend
        fit += step[0, i] * (own.slope[i] - bend / 2)
    return Evaluation(fit + log_prior, gradient, fit, np.zeros(0))
