"""A quick guess at a posterior's curvature, from the outer products of the rows' scores."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows
from comorbid.inference.optimum import Optimum
from comorbid.inference.threads import Map, unlocked_property
from comorbid.model.information import item_information
from comorbid.model.integrator import RowStates
from comorbid.model.joint import joint_of
from comorbid.model.parameters import Parameters
from comorbid.model.prior import thin
from comorbid.model.structure import Values

Matrix = Any  # dense or sparse

_MOST_DENSE = 700  # parameters. Past that, each block of items is taken apart from the others.
FLOOR = 0.1  # A parameter whose likelihood is flat here has a wall nearby.
_RIDGE = 1e-9  # of the diagonal, so that rounding leaves no block singular
_DAMPING, _STATES_FOR_DAMPING = 0.1, 96
_NUMBERS_A_RUN, _RUNS_AT_ONCE = 1 << 21, 4


def row_scores(
    parameters: Parameters, values: Values, rows: Rows, states: RowStates, map_: Map = map
) -> Iterator[tuple[slice, Floats]]:
    """Runs of rows, each with the gradients of Σ shares × log p(row, state) in the position."""
    joint = joint_of(parameters.structure)
    to_position = parameters.gradient(joint.to_terms, values).T
    step = max(_NUMBERS_A_RUN // joint.size, 64)

    def of_run(first: int) -> tuple[slice, Floats]:
        run = slice(first, min(first + step, len(rows.counts)))
        return run, (to_position @ joint.gradients(values, rows.take(run), states.run(run)).T).T

    firsts = range(0, len(rows.counts), step)
    for at in range(0, len(firsts), _RUNS_AT_ONCE):
        yield from map_(of_run, firsts[at : at + _RUNS_AT_ONCE])


class Curvature:
    """The prior's precision and the scores' outer products, within groups of parameters."""

    def __init__(self, parameters: Parameters, position: Floats, scores: Iterable[Floats]) -> None:
        self._groups, floor = (
            parameter_groups(parameters),
            parameters.prior_precision(position) + FLOOR,
        )
        self._blocks = [np.diag(floor[places]) for places in self._groups]
        for run in scores:
            for block, places in zip(self._blocks, self._groups, strict=True):
                within = run.T if len(places) == len(position) else run.T[places]
                block += within @ within.T

    def damped(self, optimum: Optimum) -> "Curvature":
        """The scores miss the curvature of answers that are rare, so steps along those would
        overshoot. A share of the information that known latents would give holds them back."""
        (design, shares), rows = optimum.population, optimum.rows
        kept, people = thin(shares * rows.n_people, _STATES_FOR_DAMPING)
        group, within = np.empty((2, len(optimum.position)), np.int64)
        for number, places in enumerate(self._groups):
            group[places], within[places] = number, np.arange(len(places))
        # With few people for each parameter, some directions get hardly any from the scores.
        damping = max(_DAMPING, max(map(len, self._groups)) / rows.n_people)
        known = optimum.parameters, optimum.weights, design.T[kept], people, rows.answered
        for items, matrices in item_information(*known):
            for places, matrix in zip(items, matrices, strict=True):
                at = within[places]
                self._blocks[group[places[0]]][at[:, None], at] += damping * matrix
        return self

    @unlocked_property
    def matrix(self) -> Matrix:
        return self._joined(self._blocks)

    @unlocked_property
    def inverse(self) -> Matrix:
        return self._joined(
            [np.linalg.inv(block + _RIDGE * np.diag(block.diagonal())) for block in self._blocks]
        )

    def _joined(self, blocks: list[np.ndarray]) -> Matrix:
        if len(blocks) == 1:
            return blocks[0]
        rows = np.concatenate([places.repeat(len(places)) for places in self._groups])
        columns = np.concatenate([np.tile(places, len(places)) for places in self._groups])
        return sparse.csr_array((np.concatenate(blocks, axis=None), (rows, columns)))


def parameter_groups(parameters: Parameters) -> list[Ints]:
    """All the places, or each block's items with its links, and then the latents' distribution."""
    if parameters.size <= _MOST_DENSE:
        return [np.arange(parameters.size)]
    structure, ends = parameters.structure, parameters.link_places
    of_item, groups = parameters.item_places, []
    for block in structure.blocks:
        links = (
            np.arange(*ends[i : i + 2]) for i, (a, _) in enumerate(structure.links) if a in block
        )
        groups.append(np.concatenate([*(of_item[d] for d in block), *links]))
    return [*groups, np.arange(ends[-1], parameters.size)]
