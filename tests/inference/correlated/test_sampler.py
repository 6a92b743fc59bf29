"""The default method's sampler against posteriors that are known."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.designs import Design
from comorbid.data.answers import MISSING, Rows, distinct_rows
from comorbid.inference.correlated import enumerated
from comorbid.inference.correlated.gibbs import Augmentation
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.diagnostics import diagnose
from comorbid.inference.linked import transition
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.inference.sampling import densities, mass, sampler
from comorbid.model.logits import draw_answers
from comorbid.model.prior import FeaturePrior
from comorbid.model.shrinkage import SPIKE_SCALE
from comorbid.numerics.bits import to_masks
from comorbid.settings import Settings

N_LEVELS, N_FEATURES, N_PEOPLE = np.array([2, 3, 3]), 2, 6


def objective_of(codes):
    rows = distinct_rows(codes, N_LEVELS)[0]
    return Objective(Rows(rows.codes, rows.counts, N_LEVELS, ordered=(2,)), variance=1.5)


PARAMETERS = objective_of(np.zeros((1, 3))).parameters(N_FEATURES)


def prior_draws(n_draws, rng):
    """By rejection: the sparse factor is at most 1."""
    precision, starts, sizes, _ = PARAMETERS.shrinkage
    draws = rng.normal(size=(n_draws, PARAMETERS.size)) / np.sqrt(precision)
    for start, size in zip(starts, sizes, strict=True):
        tried = rng.normal(size=(200 * n_draws, size)) / np.sqrt(precision[start])
        factor = (1 + (tried**2).mean(axis=1) / SPIKE_SCALE**2) ** (-(1 + size) / 2)
        draws[:, start : start + size] = tried[rng.random(len(tried)) < factor][:n_draws]
    return draws


def simulate(position, rng):
    has = PARAMETERS.point(position).prior.draw(N_PEOPLE, rng)
    codes = draw_answers(PARAMETERS.weights(position), has, N_LEVELS, rng)
    codes[0, 1] = MISSING
    return codes, has


def joint_test(augmented, accept_all=False):
    """Geweke's test. Parameters from the prior and data from them are a draw from the posterior.

    Moves that keep the posterior therefore keep the joint distribution of both. The result is the
    largest z over changes in the parameters' sizes and in the fit to the data.
    """
    rng, changes = np.random.default_rng(0), []
    metric = Metric.of_diagonal(PARAMETERS.shrinkage.precision + 0.5)
    for start in prior_draws(500, rng):
        codes, has = simulate(start, rng)
        objective, position = objective_of(codes), start
        target = objective.density(N_FEATURES)
        masks = to_masks(has)[np.argsort(distinct_rows(codes, N_LEVELS)[1], kind="stable")]
        augmentation = Augmentation(objective.mode_at(N_FEATURES, start))
        for _ in range(8):
            if augmented:
                masks, position = augmentation.advance(masks, position, metric, 0.3, 4, rng)[:2]
                continue
            here, noise = target(position), rng.normal(size=len(start))
            uniform = -1.0 if accept_all else rng.random()
            position = transition(target.packed, position, here, metric, noise, 0.3, 4, uniform)[0]
        before, after = (
            np.append(np.log1p(np.abs(x)), target(x).log_likelihood) for x in (start, position)
        )
        changes.append(after - before)
    assert np.mean(np.array(changes)[:, 0] != 0) > 0.9, "the chains must move"
    return np.abs(stats.ttest_1samp(changes, 0).statistic).max()


@pytest.mark.parametrize("augmented", [False, True])
def test_the_moves_keep_the_joint_distribution(augmented):
    assert joint_test(augmented) < 4


def test_the_joint_test_sees_a_missing_metropolis_step():
    assert joint_test(False, accept_all=True) > 4


@pytest.mark.parametrize(("most_summed", "most_dense"), [(12, 1600), (12, 0), (0, 0)])
def test_a_whole_run_against_importance_sampling(most_summed, most_dense, monkeypatch):
    """Warm-up, adaptation, thinning and stopping included, with each kind of mass and of move."""
    rng = np.random.default_rng(1)
    proposals = prior_draws(12_000, rng)
    objective = objective_of(simulate(proposals[0], rng)[0])
    target = objective.density(N_FEATURES)
    shares = np.exp([target(position).log_likelihood for position in proposals])
    shares /= shares.sum()

    def statistics(positions):  # which don't depend on the features' order or sense
        weights = PARAMETERS.weights(positions)
        middle = weights[..., 0, :] + weights[..., 1:, :].sum(axis=-2) / 2
        sizes = np.abs(weights[..., 1:, :6]).sum(axis=-2)
        return np.concatenate([middle, sizes], axis=-1)

    values = statistics(proposals)
    expected = shares @ values
    error = np.sqrt(shares**2 @ (values - expected) ** 2)

    mode = objective.optimise(PARAMETERS.point(proposals[0]))
    monkeypatch.setattr(enumerated, "MOST_FEATURES", most_summed)
    monkeypatch.setattr(densities, "_MOST_DENSE", most_dense)
    run = sampler.Sampler([mode], Settings("correlated", n_iter=1800, weight_variance=1.5))
    while not run.finished:
        run.advance(rng)
    draws = statistics(run.chain().extra["draws"])
    assert draws.shape == (4, 300, 14)
    error = np.hypot(error, draws.std(axis=(0, 1)) / np.sqrt(diagnose(draws).ess_bulk))
    assert (error < 0.15 * draws.std(axis=(0, 1))).all(), "the comparison must have power"
    assert (np.abs(draws.mean(axis=(0, 1)) - expected) < 4.5 * error).all()


def test_flat_directions_bring_the_mass_near_the_curvature(monkeypatch):
    answers, truth = Design(600, 15, 2, (0.3, 0.4), missing=0.6).plant(0)
    objective = Objective(answers.rows)
    prior = FeaturePrior.of_prevalence(truth.prevalence)
    mode = objective.optimise(Contrasts(objective.layout.contrasts(truth.weights), prior))
    curvature = mass.initial(densities.Plain(mode))["mass"]
    monkeypatch.setattr(densities, "_MOST_DENSE", 0)
    density = densities.Plain(mode)

    def flattest(current):  # 1 for a perfect mass
        metric, units = mass.as_metric(density, current), np.eye(len(curvature))
        covariance = [kick_and_drift(metric, np.zeros(len(metric.start)), u, 1.0) for u in units]
        return np.linalg.eigvals(covariance @ curvature).real.min()

    widened = mass.initial(density)
    assert flattest(widened | {"flat": widened["flat"][:0]}) < 0.2 and flattest(widened) > 0.4
