"""Hamiltonian Monte Carlo on the main features, with their holders summed out.

Alternating between Z and the weights crawls when many people's features are in doubt. This move
doesn't. It sums over a fixed list of patterns for each row. People whose pattern is off the list
keep it for the move, so the posterior is untouched however poor the lists are.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Ints
from comorbid.ibp.exact.marginal import MarginalDensity, linked, pack, unpack
from comorbid.ibp.exact.membership import draw_cells
from comorbid.ibp.exact.state import Cells, State, count_holders
from comorbid.inference.leapfrog import Paths, Trace
from comorbid.inference.linked import transitions
from comorbid.inference.metric import Metric
from comorbid.model.layout import SparseRows
from comorbid.model.listed import Groups
from comorbid.numerics.bits import index_patterns, lowest_bit
from comorbid.numerics.jit import jit


class HmcKernel(NamedTuple):
    """What the move holds fixed from sweep to sweep."""

    slots: Ints  # the features that it moves
    lists: Groups  # a group for each row; bit i is the feature in `slots[i]`
    inverse_mass: Metric


def hmc_step(
    table: SparseRows,
    state: State,
    hmc: HmcKernel,
    step: float,
    n_steps: int,
    rng: np.random.Generator,
) -> float | None:
    """Update `state`. Returns the chance of acceptance, or None if one of its features is gone."""
    slots, alive = hmc.slots, count_holders(state.cells) > 0
    if not alive[slots].all():
        return None
    alive[slots] = False
    others = np.flatnonzero(alive)
    order, moving = np.concatenate([slots, others]), np.concatenate([[0], 1 + slots])
    groups = _regroup(hmc.lists, state.cells, order)
    target = MarginalDensity(
        table, groups, len(slots), state.contrasts[1 + others], state.variances
    )
    start = pack(state.log_odds[slots], state.contrasts[moving])
    path = Paths(
        rng.normal(size=(1, len(start))), np.array([step]), np.array([n_steps]), rng.random(1)
    )
    density, trace = linked(target), Trace.blank(1, len(start))
    position, end = transitions(
        density.packed, start, density(start), hmc.inverse_mass, path, trace
    )
    named = groups._replace(masks=_move_bits(groups.masks, order))
    cells = draw_cells(named, end.people, rng)
    if count_holders(cells)[slots].all():  # A feature can end only by the death move.
        state.cells = cells
        state.log_odds[slots], state.contrasts[moving] = unpack(position, len(slots))
    return float(trace.chances[0])


@jit
def _move_bits(masks: Ints, places: Ints) -> Ints:
    """Masks with bit i moved to `places[i]`."""
    moved = np.zeros(masks.size, np.int64)
    for p in range(masks.size):
        rest = masks[p]
        while rest:
            moved[p] |= 1 << places[lowest_bit(rest)]
            rest &= rest - 1
    return moved


@jit
def _regroup(lists: Groups, cells: Cells, order: Ints) -> Groups:
    """Each row's people who are on its list, then a group of one pattern for each other cell."""
    places = np.zeros(64, np.int64)
    for i in range(order.size):
        places[order[i]] = i
    # The lists' masks come first, so they keep their indexes.
    masks, index = index_patterns(np.concatenate((lists.masks, _move_bits(cells.mask, places))))
    listed_for = np.full(masks.size, -1, np.int64)
    n_rows, most = lists.row.size, lists.row.size + cells.row.size
    rows, counts = np.empty(most, np.int64), np.zeros(most, np.int64)
    begin, end = np.empty(most, np.int64), np.empty(most, np.int64)
    unlisted, n_unlisted, row = np.empty(cells.row.size, np.int64), 0, -1
    for c in range(cells.row.size):
        if cells.row[c] != row:
            row = cells.row[c]
            rows[row], begin[row], end[row] = row, lists.begin[row], lists.end[row]
            for e in range(begin[row], end[row]):
                listed_for[lists.pattern[e]] = row
        p = index[lists.masks.size + c]
        if listed_for[p] == row:
            counts[row] += cells.people[c]
        else:
            g, e = n_rows + n_unlisted, lists.pattern.size + n_unlisted
            rows[g], counts[g], begin[g], end[g] = row, cells.people[c], e, e + 1
            unlisted[n_unlisted] = p
            n_unlisted += 1
    size, pattern = n_rows + n_unlisted, np.concatenate((lists.pattern, unlisted[:n_unlisted]))
    return Groups(rows[:size], counts[:size], begin[:size], end[:size], pattern, masks)
