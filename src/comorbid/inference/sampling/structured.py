"""A structured model's log posterior as a kernel that the sampler can call."""

from typing import Any, NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.linked import Evaluation
from comorbid.inference.structured.posterior import Posterior
from comorbid.model.grid_kernel import Outcome
from comorbid.model.shrinkage import Shrinkage, shrink
from comorbid.numerics.jit import jit
from comorbid.numerics.linking import Linked, Packed, caller, unpacked
from comorbid.numerics.products import Entries, add_entries

_likelihood = caller(Outcome(0.0, np.empty(0), np.empty(0), *[np.empty((0, 0))] * 4))


class _Whole(NamedTuple):
    grid: Packed
    to_values: Entries
    n_values: int
    shrinkage: Shrinkage


def exact(posterior: Posterior) -> Linked:
    assert posterior.grid is not None
    parameters, grid = posterior.parameters, posterior.grid.kernel.packed
    matrix = parameters.to_values
    return Linked(_exact, _Whole(grid, Entries.of(matrix), matrix.shape[0], parameters.shrinkage))


@jit
def _exact(packed: Packed, kind: Any, position: Floats) -> Evaluation:
    grid, (value, source, factor), n_values, shrinkage = unpacked(packed, kind)
    values = np.zeros(n_values)
    add_entries(values, value, position, source, factor)
    found = _likelihood(grid, values)
    log_prior, gradient = shrink(shrinkage, position)
    add_entries(gradient, source, found.gradient, value, factor)
    return Evaluation(found.total + log_prior, gradient, found.total, np.zeros(0))
