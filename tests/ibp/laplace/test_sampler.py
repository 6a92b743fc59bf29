"""The sampler against an enumerated posterior and the plain sampler, and the paper's protocols."""

from collections import Counter
from functools import cache
from itertools import combinations_with_replacement
from math import lgamma

import numpy as np
import pytest
from scipy.special import softmax

from benchmarks import plain_gibbs
from benchmarks.designs import Design
from comorbid.data.answers import distinct_rows
from comorbid.errors import InputError
from comorbid.ibp.laplace import gibbs, map_weights, sample_new_people
from comorbid.ibp.laplace.items import Problem
from comorbid.ibp.laplace.moves import Block, LaplaceState, sweep
from comorbid.ibp.laplace.sampler import GibbsSampler
from comorbid.model.features import MAX_FEATURES, FeatureModel
from comorbid.numerics.bits import to_bits, to_masks

CODES = np.array([[1, 1, 2, 1, 0], [1, 1, 2, -1, 0], [0, 0, 1, 0, 1]], dtype=np.int8)
LEVELS = np.array([2, 2, 3, 2, 2])
ALPHA, VARIANCE = 0.5, 3.0
MOST = 7  # features enumerated: the posterior beyond is about 1e-4
LIMIT = 4.0  # standard errors, for the worst of some 40 frequencies


@cache
def posterior(columns, alpha=ALPHA):
    """Every multiset of `columns` (sets of the three people, as masks), and its probability."""
    states = [s for k in range(MOST + 1) for s in combinations_with_replacement(columns, k)]
    logs = []
    for state in states:
        has = to_bits(np.array(state, dtype=np.int64), 3).T
        plain = plain_gibbs.start(CODES, LEVELS, has, VARIANCE)
        prior = sum(np.log(alpha) + lgamma(m) + lgamma(4 - m) - lgamma(4) for m in has.sum(axis=0))
        prior -= sum(lgamma(1 + repeats) for repeats in Counter(state).values())
        logs.append(prior + plain_gibbs.log_marginal(plain, plain.mode))
    return states, softmax(logs)


def worst_error(history, columns=tuple(range(1, 8))):
    """In standard errors, over each number of features and each state of 0.5% or more."""
    states, chances = posterior(columns)
    index = {state: i for i, state in enumerate(states)}
    drawn = np.array([to_bits(masks, 16).T for masks in history]) @ [1, 2, 4]
    visited = np.array([index.get(tuple(sorted(row[row > 0])), -1) for row in drawn])
    sizes = np.array([len(state) for state in states])
    events = [sizes == k for k in range(MOST)] + [np.arange(len(states)) == i for i in range(200)]
    errors = []
    for event in events:
        if chances @ event >= 0.005:
            batches = np.append(event, False)[visited].reshape(100, -1).mean(axis=1)
            errors.append(abs(batches.mean() - chances @ event) / (batches.std(ddof=1) / 10))
    assert len(errors) >= 10
    return max(errors)


def fast_history(block_size, free=(0, 1, 2), alpha=ALPHA, variance=VARIANCE, n_sweeps=20_000):
    rows, row_of = distinct_rows(CODES, LEVELS)
    problem, rng = Problem.of(rows, variance), np.random.default_rng(0)
    sampler = GibbsSampler(
        problem, row_of, np.zeros(3, np.int64), np.array(free), alpha, block_size
    )
    history = np.empty((n_sweeps, 3), np.int64)
    for masks in history:
        sampler.step(rng)
        masks[:] = sampler.masks
    return history


@pytest.mark.parametrize("block_size", [1, 2, 3])
def test_frequencies_are_the_enumerated_posteriors(block_size):
    assert worst_error(fast_history(block_size)) < LIMIT


def test_pinning_conditions_on_an_empty_row():
    assert worst_error(fast_history(2, free=(0, 2)), columns=(1, 4, 5)) < LIMIT


@pytest.mark.parametrize("wrong", [{"alpha": 1.15 * ALPHA}, {"variance": 1.0}])
def test_the_frequency_test_sees_a_slightly_wrong_target(wrong):
    assert worst_error(fast_history(2, **wrong)) > LIMIT


def test_the_plain_sampler_has_the_same_target():
    plain = plain_gibbs.start(CODES, LEVELS, np.zeros((3, 0), dtype=bool), VARIANCE)
    rng, history = np.random.default_rng(0), np.empty((20_000, 3), np.int64)
    for masks in history:
        plain_gibbs.sweep(plain, np.arange(3), ALPHA, rng)
        masks[:] = plain.masks
    assert worst_error(history) < LIMIT


@pytest.mark.kernel
def test_a_sweep_keeps_its_counts_and_marginal_true():
    answers, _ = Design(24, 9, 2, levels=(2, 3), missing=0.2).plant(0)
    rng, (rows, row_of) = np.random.default_rng(0), distinct_rows(answers.codes, answers.n_levels)
    problem, first = Problem.of(rows, 1.0), to_masks(rng.random((24, 2)) < 0.5)
    sampler = GibbsSampler(problem, row_of, first.copy(), np.arange(24), 3.0, 8)
    state = LaplaceState(sampler.stats, sampler.mode, np.array([sampler.log_marginal]))
    sweep(problem.items, problem.lists, state, Block(row_of, sampler.masks), 8, 3.0, rng)
    assert (sampler.masks != first).any()
    has = to_bits(sampler.masks, MAX_FEATURES)
    assert (state.stats.holders[1:] == has.sum(axis=0)).all()
    plain = plain_gibbs.start(answers.codes, answers.n_levels, has, 1.0)
    assert state.log_marginal[0] == pytest.approx(plain_gibbs.log_marginal(plain, plain.mode))


@pytest.fixture(scope="module")
def planted():
    answers, truth = Design(1500, 18, 2, prevalence=(0.2, 0.3), levels=(2, 3)).plant(0)
    return answers.n_levels, truth, *truth.sample(1500, np.random.default_rng(1))


def test_a_cold_run_finds_planted_features_and_reports_its_last_state(planted):
    n_levels, _, codes, has = planted
    rng = np.random.default_rng(0)
    start, pinned = rng.random((1500, 1)) < 0.5, np.arange(1500) < 20
    options = {"alpha": 1, "weight_variance": 1, "pinned": pinned, "snapshots": (0, 150)}
    run = gibbs(codes, n_levels, start, n_iter=150, rng=rng, **options)
    # This sampler may hold a feature inverted or split in two, so ask only that it spans them.
    unexplained = np.linalg.lstsq(np.column_stack([np.ones(1500), run.has]), has)[1]
    assert (unexplained / 1500 < 0.3 * has.var(axis=0)).all()
    assert not run.has[pinned].any()
    np.testing.assert_allclose(run.weights, map_weights(codes, n_levels, run.has, 1), atol=1e-8)
    assert (run.snapshots[0][0] == start & ~pinned[:, None]).all()
    assert (run.snapshots[150][0] == run.has).all()
    assert run.chain.trace["n_features"][-1] == run.has.shape[1]
    given = np.hstack(
        [column[:, None] == range(n) for column, n in zip(codes.T, n_levels, strict=True)]
    )
    assert (run.chain.draws[-1].answer_counts == run.has.T.astype(int) @ given).all()


def test_new_people_follow_their_conditional_distribution(planted):
    n_levels, truth, codes, has = planted
    person = np.where(np.arange(18) % 5 == 0, codes[has.all(axis=1)][0], -1).astype(np.int8)
    n_new, rng = 8000, np.random.default_rng(0)
    pinned = np.arange(n_new + 5) >= n_new
    new = np.tile(person, (n_new + 5, 1))
    drawn = sample_new_people(
        codes, has, new, n_levels, weight_variance=1, n_iter=10, rng=rng, pinned=pinned
    )
    assert not drawn[pinned].any()
    patterns, prevalence = to_bits(np.arange(4), 2), has.sum(axis=0) / 1501
    model = FeatureModel.of_features(
        truth.items, truth.levels, map_weights(codes, n_levels, has, 1), prevalence
    )
    given = (np.cumsum(n_levels) - n_levels + person)[person >= 0]
    expected = model.probabilities(patterns)[:, given].prod(axis=1)
    expected *= np.where(patterns, prevalence, 1 - prevalence).prod(axis=1)
    expected /= expected.sum()
    found = np.bincount(to_masks(drawn[~pinned]), minlength=4) / n_new
    assert (np.abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / n_new)).all()


@pytest.mark.parametrize(("shape", "remedy"), [((3, 63), "commonest"), ((2, 1), "each of the 3")])
def test_features_that_do_not_fit_are_refused(shape, remedy):
    with pytest.raises(InputError, match=remedy):
        map_weights(CODES, LEVELS, np.ones(shape, dtype=bool), 1.0)
