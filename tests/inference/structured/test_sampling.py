"""The sampler on the engine and on its expansion, against importance sampling."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.mixed_designs import Mixed
from comorbid.inference.diagnostics import diagnose
from comorbid.inference.linked import transition
from comorbid.inference.metric import Metric
from comorbid.inference.sampling import densities
from comorbid.inference.sampling.sampler import Sampler
from comorbid.inference.structured.posterior import FINE, Fitter
from comorbid.model.structure import Structure, Trait
from comorbid.settings import Settings


def solution_for(n_people):
    rows = Mixed(n_people, ("normal",), n_items=5).plant(0).answers.rows
    structure = Structure((2,) * 5, traits=(Trait(),), links=((0, 1),))
    start = structure.zeros()
    start.weights[0, 1, 1::2] = 3
    return Fitter(rows).fit(structure, start, FINE)


@pytest.mark.parametrize(("n_people", "most_exact", "bias"), [(400, np.inf, 0), (20_000, 0, 0.15)])
def test_a_whole_run_against_importance_sampling(n_people, most_exact, bias, monkeypatch):
    """`bias` is what the expansion may add, in standard deviations."""
    monkeypatch.setattr(densities, "_MOST_EXACT_WITH_TRAITS", most_exact)
    solution, rng = solution_for(n_people), np.random.default_rng(0)
    run = Sampler([solution], Settings(n_iter=450))
    while not run.finished:
        run.advance(rng)
    assert run.density.is_approximate == (not most_exact)
    draws = run.chain().extra["draws"]

    proposal = stats.multivariate_t(solution.position, 1.3 * solution.covariance, df=6, seed=1)
    tried = proposal.rvs(4000)
    logs = np.array([solution.posterior.evaluate(own)[0] for own in tried]) - proposal.logpdf(tried)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = weights @ tried
    spread = np.sqrt(weights @ (tried - mean) ** 2)
    error = np.sqrt(1 / diagnose(draws).ess_bulk + weights @ weights)
    assert (np.abs(draws.mean(axis=(0, 1)) - mean) / spread < 4 * error + bias).all()
    assert (np.abs(np.log(draws.std(axis=(0, 1)) / spread)) < 4 * error).all()


def test_steps_that_are_far_too_long_diverge_and_are_counted():
    solution = solution_for(20_000)
    density, size = densities.Exact(solution), len(solution.position)
    here, momentum = density.evaluate(solution.position), np.ones(size)
    for precision, expected in ((1e6, False), (1.0, True)):
        metric = Metric.of_diagonal(np.full(size, precision))
        position, _, _, diverged = transition(
            density.evaluate.packed, solution.position, here, metric, momentum.copy(), 0.5, 5, 0.0
        )
        assert diverged == expected and np.array_equal(position, solution.position) >= expected

    run, rng = Sampler([solution], Settings(n_iter=30, n_chains=2)), np.random.default_rng(0)
    while run.done < 10:  # the warm-up
        run.advance(rng)
    run._metric = Metric.of_diagonal(np.ones(size))
    run.advance(rng)
    assert run.finished and run.chain().extra["divergences"].sum() > 30
