"""The exact method's kernels against obvious code."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

from benchmarks.designs import Design
from comorbid.data.answers import MISSING, level_offsets
from comorbid.ibp.exact import sampler
from comorbid.ibp.exact.hamiltonian import hmc_step
from comorbid.ibp.exact.marginal import MarginalDensity, evaluate, pack
from comorbid.ibp.exact.membership import binomial
from comorbid.ibp.exact.objective import IbpEvidence
from comorbid.ibp.exact.prior import Prior
from comorbid.ibp.exact.state import log_likelihood
from comorbid.ibp.exact.tuning import tune
from comorbid.model.candidates import Reach, find_candidates
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import tabulate
from comorbid.model.listed import groups_of
from comorbid.model.logits import softmax
from comorbid.model.scoring import score
from comorbid.numerics.bits import to_bits

pytestmark = pytest.mark.kernel
ANSWERS, TRUTH = Design(40, 5, 2, (0.3, 0.4), levels=(2, 4), missing=0.2).plant(0)
ROWS, PRIOR = ANSWERS.rows, Prior(1.0, None)


@pytest.mark.parametrize(("n", "p"), [(3, 0.3), (10, 0.9), (500, 0.004), (200, 0.4), (10**6, 0.8)])
def test_binomial_draws(n, p):
    rng = np.random.default_rng(0)
    draws = np.array([binomial(n, p, rng) for _ in range(4000)])
    law = stats.binom(n, p)
    uniform = law.cdf(draws) - rng.random(len(draws)) * law.pmf(draws)
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


def test_the_marginal_density_and_its_gradient():
    layout, table = tabulate(ROWS)
    contrasts, log_odds = layout.contrasts(TRUTH.weights), logit(TRUTH.prevalence)
    groups = groups_of(table, find_candidates(table, contrasts, TRUTH.prior, Reach(99.0, 4, 0)))
    target = MarginalDensity(table, groups, 2, contrasts[:0], np.array([5.0, 2.0]))
    position = pack(log_odds, contrasts)
    here = evaluate(target, position)
    expected = score(TRUTH, ANSWERS.codes).log_likelihood.sum() + np.log1p(-TRUTH.prevalence).sum()
    expected -= (TRUTH.weights[0] ** 2).sum() / 10 + (TRUTH.weights[1:] ** 2).sum() / 4
    assert here[0] == pytest.approx(expected)
    slopes = [
        evaluate(target, position + nudge)[0] - evaluate(target, position - nudge)[0]
        for nudge in 1e-5 * np.eye(len(position))
    ]
    np.testing.assert_allclose(here[1], np.array(slopes) / 2e-5, atol=1e-6)


def test_optimisation_ends_above_its_start():
    objective = IbpEvidence(ROWS, PRIOR)
    start = objective.point_of(TRUTH.weights, TRUTH.prevalence)
    assert objective.optimise(start, to_beat=np.inf).evidence > objective.evaluate(start).evidence


def test_sweeps_keep_everyone_and_count_their_answers():
    rng, objective = np.random.default_rng(0), IbpEvidence(ROWS, PRIOR)
    layout, table = objective.layout, objective.table
    start = objective.point_of(TRUTH.weights, TRUTH.prevalence)
    state, slots = sampler.initial_state(table, start, rng), np.arange(2)
    hmc = tune(layout, table, slots, start)
    for _ in range(8):
        assert 0 <= hmc_step(table, state, hmc, 0.3, 2, rng) <= 1
        counts = sampler.sweep(layout, table, state, Prior(5.0, None), slots[:0], rng)
    cells = state.cells
    assert (np.bincount(cells.row, cells.people) == ROWS.counts).all()

    has = to_bits(np.repeat(cells.mask, cells.people), MAX_FEATURES)
    has, codes = has[:, has.any(axis=0)], ROWS.codes[np.repeat(cells.row, cells.people)]
    given = np.zeros((len(codes), ROWS.n_levels.sum()))
    people, items = np.nonzero(codes != MISSING)
    given[people, level_offsets(ROWS.n_levels)[items] + codes[people, items]] = 1
    draw = sampler.as_draw(layout, state, counts)
    np.testing.assert_allclose(draw.answer_counts, has.T @ given)
    rates = softmax(draw.weights[0] + has @ draw.weights[1:], ROWS.n_levels)
    expected = (given * np.log(rates)).sum()
    assert log_likelihood(counts, state.contrasts, table.blocks) == pytest.approx(expected)
