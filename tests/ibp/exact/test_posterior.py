"""The exact sampler against distributions that are known, and broken samplers against the same."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from scipy.special import log_expit

from comorbid.data.answers import MISSING, distinct_rows
from comorbid.ibp.exact import hamiltonian, sampler
from comorbid.ibp.exact.prior import VARIANCE_SCALE, VARIANCE_SHAPE, Prior
from comorbid.ibp.exact.state import State, count_holders, sorted_cells
from comorbid.inference.chain import Monitor
from comorbid.inference.driver import chain_of, drive
from comorbid.inference.metric import Metric
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import Layout
from comorbid.model.listed import Groups
from comorbid.model.logits import draw_answers
from comorbid.numerics.bits import to_bits, to_masks
from comorbid.settings import Settings

MOST_Z = 4.0  # standard errors, from batch means
N_BATCHES = 30


def step(layout, table, state, prior, rng):
    """A whole sweep. The Hamiltonian move gets lists so poor that many people are off them."""
    sampler.sweep(layout, table, state, prior, np.zeros(0, int), rng)
    slots = rng.permutation(np.flatnonzero(count_holders(state.cells)))[:2]
    if len(slots):
        n_rows, n_patterns = len(table.counts), 1 << len(slots)
        width = max(2, n_patterns - 1)
        listed = np.argsort(rng.random((n_rows, n_patterns)), axis=1)[:, :width].flatten()
        rows = np.arange(n_rows)
        lists = Groups(
            rows, table.counts, rows * width, (rows + 1) * width, listed, np.arange(n_patterns)
        )
        length = rng.uniform(0.4, 1.8)
        size = len(slots) + (1 + len(slots)) * state.contrasts.shape[1]
        # Steps long enough that the Metropolis test has real errors to correct.
        axes = (np.eye(size) + 0.2 * np.eye(size, k=-1)) * np.sqrt(state.variances.mean())
        axes = Metric.of_blocks([np.linalg.inv(axes.T @ axes)[None]])
        hamiltonian.hmc_step(
            table, state, hamiltonian.HmcKernel(slots, lists, axes), length, 2, rng
        )


def batch_means(values):
    batches = np.array([part.mean(axis=0) for part in np.array_split(values, N_BATCHES)])
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(N_BATCHES)


# The joint distribution (Geweke 2004)

N_LEVELS, N_PEOPLE, ALPHA = np.array([2, 3, 4]), 4, 1.2
LAYOUT = Layout.of(N_LEVELS, np.arange(9.0))


def draw_from_prior(rng):
    """Features by the buffet's own story, which shares no code with the sampler."""
    has = np.zeros((N_PEOPLE, 0), bool)
    for n in range(N_PEOPLE):
        has[n] = rng.random(has.shape[1]) < has[:n].sum(axis=0) / (n + 1)
        new = np.zeros((N_PEOPLE, rng.poisson(ALPHA / (n + 1))), bool)
        new[n] = True
        has = np.hstack([has, new])
    holders = has.sum(axis=0)
    prevalence = rng.beta(holders, N_PEOPLE - holders + 1)
    variances = VARIANCE_SCALE / rng.gamma(VARIANCE_SHAPE, size=2)
    scales = np.sqrt(variances[np.minimum(np.arange(1 + len(holders)), 1), None])
    contrasts = LAYOUT.contrasts(scales * rng.normal(size=(len(scales), 9)))
    return has, contrasts, np.log(prevalence / (1 - prevalence)), variances


def draw_data(has, contrasts, rng):
    codes = draw_answers(LAYOUT.weights(contrasts), has, N_LEVELS, rng)
    codes[rng.random(codes.shape) < 0.2] = MISSING
    return codes


def statistics(has, contrasts, log_odds, variances, codes):
    bounded = np.tanh(contrasts / 3)
    logits = LAYOUT.weights(contrasts[:1] + has @ contrasts[1:])
    agreement = np.tanh(logits[np.arange(N_PEOPLE), 2 + codes[:, 1]]) * (codes[:, 1] != MISSING)
    return [
        has.shape[1],
        has.sum(),
        (has.sum(axis=0) == 1).sum(),
        np.tanh(log_odds / 2).sum(),
        (bounded[0] ** 2).mean(),
        (bounded[1:] ** 2).sum() / max(1, bounded[1:].size),
        bounded.sum(),
        agreement.sum(),
        *np.log(variances),
    ]


@pytest.fixture(scope="module")
def forward():
    rng, values = np.random.default_rng(1), []
    for _ in range(9000):
        has, contrasts, *rest = draw_from_prior(rng)
        values.append(statistics(has, contrasts, *rest, draw_data(has, contrasts, rng)))
    return batch_means(np.array(values))


def geweke_z(forward, n_sweeps=8000):
    """Alternating a sweep with fresh data keeps the prior only if the sweep keeps the posterior."""
    rng, values = np.random.default_rng(2), []
    has, contrasts, log_odds, variances = draw_from_prior(rng)
    for _ in range(n_sweeps):
        codes = draw_data(has, contrasts, rng)
        rows, row_of = distinct_rows(codes, N_LEVELS)
        spare = MAX_FEATURES - len(log_odds)
        cells = sorted_cells(row_of, np.ones(N_PEOPLE, np.int64), to_masks(has))
        padded = np.pad(contrasts, ((0, spare), (0, 0))), np.pad(log_odds, (0, spare))
        state = State(cells, *padded, variances)
        step(LAYOUT, LAYOUT.table(rows), state, Prior(ALPHA, None), rng)
        alive, cells = np.flatnonzero(count_holders(state.cells)), state.cells
        has = to_bits(np.repeat(cells.mask, cells.people), MAX_FEATURES)[:, alive]
        contrasts, log_odds = state.contrasts[np.append(0, 1 + alive)], state.log_odds[alive]
        variances, codes = state.variances, rows.codes[np.repeat(cells.row, cells.people)]
        values.append(statistics(has, contrasts, log_odds, variances, codes))
    mean, error = batch_means(np.array(values))
    return np.abs(mean - forward[0]) / np.hypot(error, forward[1])


def test_the_sampler_keeps_the_joint_distribution(forward):
    assert geweke_z(forward).max() < MOST_Z


# The enumerated posterior of three people, two of them alike

TINY = np.array([[1, 1, 1, 0, 0, 1], [1, 1, 1, 0, 0, 1], [0, 0, MISSING, 1, 1, 1]], np.int8)
TINY_PRIOR = Prior(alpha=0.6, fixed_variance=1.5)


def tiny_statistics(columns):
    """Indicators of the number of features and of who shares them. Columns are tuples of 0/1."""
    sizes = [sum(column) for column in columns]
    shared = [(1, 1, 0) in columns, (0, 0, 1) in columns, 3 in sizes]
    return [len(columns) == k for k in range(5)] + shared


@pytest.fixture(scope="module")
def enumerated():
    """Each kind of column comes a Poisson number of times; quadrature integrates the weights."""
    kinds = [kind for kind in itertools.product((0, 1), repeat=3) if any(kind)]
    nodes, masses = np.polynomial.hermite_e.hermegauss(20)
    grid = np.array(list(itertools.product(nodes, repeat=3)))
    masses = np.prod(list(itertools.product(masses, repeat=3)), axis=1)
    signs, answered = 2.0 * TINY - 1, TINY != MISSING
    total, sums = 0.0, 0.0
    for size in range(7):
        for columns in itertools.combinations_with_replacement(kinds, size):
            mass = math.prod(TINY_PRIOR.alpha / (3 * math.comb(2, sum(c) - 1)) for c in columns)
            mass /= math.prod(math.factorial(columns.count(kind)) for kind in kinds)
            design = np.array([(1, 1, 1), *columns], float)
            spread, axes = np.linalg.eigh(2 * TINY_PRIOR.fixed_variance * design.T @ design)
            logits = grid @ (axes * np.sqrt(spread.clip(0))).T
            by_item = (log_expit(logits[:, :, None] * signs) * answered).sum(axis=1)
            joint = masses[:, None] * np.exp(by_item) / masses.sum()
            mass *= joint.sum(axis=0).prod()
            size_of_logits = (np.tanh(logits[:, 0] / 3) ** 2 @ joint / joint.sum(axis=0)).mean()
            total += mass
            sums = sums + mass * np.array([*tiny_statistics(columns), size_of_logits])
    return sums / total


def enumeration_z(enumerated, n_sweeps=12_000):
    rng, values = np.random.default_rng(3), []
    rows, _ = distinct_rows(TINY, np.full(6, 2))
    layout = Layout.of(rows.n_levels, rows.answer_counts)
    table, variances = layout.table(rows), np.full(2, TINY_PRIOR.fixed_variance)
    cells = sorted_cells(np.arange(2), rows.counts, np.zeros(2, np.int64))
    state = State(cells, np.zeros((1 + MAX_FEATURES, 6)), np.zeros(MAX_FEATURES), variances)
    for _ in range(n_sweeps):
        step(layout, table, state, TINY_PRIOR, rng)
        # The rows are sorted, which puts the odd person first.
        has = to_bits(np.repeat(state.cells.mask, state.cells.people), MAX_FEATURES)[::-1]
        columns = [tuple(c) for c in has.T[has.any(axis=0)].tolist()]
        logits = state.contrasts[0] + has[:2] @ state.contrasts[1:]
        values.append([*tiny_statistics(columns), (np.tanh(logits / 3) ** 2).mean()])
    mean, error = batch_means(np.array(values[100:], float))
    return np.abs(mean - enumerated) / np.maximum(error, 1e-3)


def test_frequencies_match_the_enumerated_posterior(enumerated):
    assert enumeration_z(enumerated).max() < MOST_Z


def test_a_whole_chain_has_the_enumerated_number_of_features(enumerated):
    settings = Settings("exact", alpha=TINY_PRIOR.alpha, weight_variance=1.5, n_iter=12_000)
    rows, _ = distinct_rows(TINY, np.full(6, 2))
    rng = np.random.default_rng(4)
    chain = drive(chain_of(rows, settings, rng), rng, Monitor())
    mean, error = batch_means(1.0 * (chain.trace["n_features"][100:, None] == np.arange(5)))
    assert (np.abs(mean - enumerated[:5]) / error).max() < MOST_Z


# The same checks, with one move's Metropolis test made wrong


def births_at_twice_the_rate(move, table, cells, contrasts, newborn, alpha, rng):
    return move(table, cells, contrasts, newborn, 2 * alpha, rng)


def weights_under_too_wide_a_prior(move, counts, contrasts, variances, *rest):
    return move(counts, contrasts, 1.5 * variances, *rest)


def every_path_accepted(move, density, start, here, metric, path, trace):
    return move(density, start, here, metric, path._replace(uniforms=np.zeros(1)), trace)


@pytest.mark.parametrize(
    ("caller", "name", "broken"),
    [
        (sampler, "birth_and_death", births_at_twice_the_rate),
        (sampler, "redraw_weights", weights_under_too_wide_a_prior),
        (hamiltonian, "transitions", every_path_accepted),
    ],
)
def test_both_checks_fail_on_a_wrong_move(caller, name, broken, forward, enumerated, monkeypatch):
    monkeypatch.setattr(caller, name, partial(broken, getattr(caller, name)))
    # What half the sweeps can see, the whole checks can too.
    assert geweke_z(forward, 4000).max() > MOST_Z
    assert enumeration_z(enumerated, 6000).max() > MOST_Z
