"""One sweep of the exact sampler. Each move leaves the IBP model's posterior unchanged."""

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.ibp.exact.membership import birth_and_death, draw_cells, redraw_columns
from comorbid.ibp.exact.objective import IbpParameters
from comorbid.ibp.exact.prior import VARIANCE_SCALE, VARIANCE_SHAPE, Prior
from comorbid.ibp.exact.state import (
    State,
    SufficientStatistics,
    count_holders,
    sufficient_statistics,
)
from comorbid.ibp.exact.weights import redraw_weights
from comorbid.inference.chain import Draw
from comorbid.model.candidates import Reach, find_candidates
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import Layout, SparseRows
from comorbid.model.listed import groups_of
from comorbid.model.patterns import centre
from comorbid.numerics.bits import to_bits

_BIRTH_TRIES = 8  # a sweep; each costs only one person's likelihood
_REACH = Reach(depth=5.0, n_seeds=64, max_patterns=64)  # rough, as it only gives the first state
# A column costs a pass over everyone. Features that expect fewer holders than `_TINY`, and those
# that the Hamiltonian move has just redrawn, get one this often.
_SELDOM = 0.25
_TINY = 10


def initial_state(table: SparseRows, start: IbpParameters, rng: np.random.Generator) -> State:
    n_features = len(start.log_odds)
    found = find_candidates(table, start.contrasts, start.prior, _REACH)
    contrasts = np.zeros((1 + MAX_FEATURES, start.contrasts.shape[1]))
    log_odds = np.zeros(MAX_FEATURES)
    contrasts[: 1 + n_features], log_odds[:n_features] = start.contrasts, start.log_odds
    cells = draw_cells(groups_of(table, found), found.posterior, rng)
    return State(cells, contrasts, log_odds, start.variances.copy())


def sweep(
    layout: Layout,
    table: SparseRows,
    state: State,
    prior: Prior,
    moved: Ints,
    rng: np.random.Generator,
) -> SufficientStatistics:
    """Every move but the Hamiltonian one, which has dealt with the slots in `moved`."""
    n_people = int(table.counts.sum())
    # The choice may look at prevalences, which this step doesn't change, but not at Z.
    chance = np.where(state.log_odds < np.log(_TINY / n_people), _SELDOM, 1.0)
    chance[moved] = _SELDOM
    slots = np.flatnonzero((rng.random(MAX_FEATURES) < chance) & (count_holders(state.cells) > 0))
    state.cells = redraw_columns(
        table, state.cells, state.contrasts, state.log_odds, rng.permutation(slots), rng
    )

    columns = rng.normal(size=(_BIRTH_TRIES, len(layout.item))) * np.sqrt(state.variances[1])
    newborn = np.ascontiguousarray(columns[:, layout.n_items :] - columns[:, layout.contrast_item])
    state.cells = birth_and_death(table, state.cells, state.contrasts, newborn, prior.alpha, rng)

    counts = sufficient_statistics(table, state.cells)
    alive = np.flatnonzero(counts.holders)
    holders = counts.holders[alive]
    # A prevalence is Beta(m, N − m + 1), so its odds are a ratio of gamma variables.
    odds = rng.standard_gamma(holders) / rng.standard_gamma(n_people - holders + 1)
    state.log_odds[alive] = np.log(odds)
    redraw_weights(counts, state.contrasts, state.variances, table.blocks, rng)
    if prior.fixed_variance is None:
        state.variances = _draw_variances(state.contrasts, alive, table.blocks, rng)
    return counts


def _draw_variances(
    contrasts: Floats, alive: Ints, blocks: Ints, rng: np.random.Generator
) -> Floats:
    squares = (contrasts * centre(contrasts, blocks)).sum(axis=1)
    shapes = VARIANCE_SHAPE + contrasts.shape[1] * np.array([1, len(alive)]) / 2
    scales = VARIANCE_SCALE + np.array([squares[0], squares[1 + alive].sum()]) / 2
    return scales / rng.standard_gamma(shapes)


def as_draw(layout: Layout, state: State, counts: SufficientStatistics) -> Draw:
    alive = np.flatnonzero(counts.holders)
    answered = to_bits(counts.masks, MAX_FEATURES)[:, alive].T @ counts.answered
    return Draw(
        layout.weights(state.contrasts[np.append(0, 1 + alive)]),
        1 / (1 + np.exp(-state.log_odds[alive])),
        counts.holders[alive].astype(np.float64),
        layout.answer_counts(answered, counts.chosen[1 + alive]),
    )
