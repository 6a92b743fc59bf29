"""Chains to one answer, on chains whose contents we choose."""

import arviz
import numpy as np
import pytest

from benchmarks.designs import Design, recovered
from comorbid.analysis.checks import check_rates
from comorbid.analysis.export import to_arviz
from comorbid.analysis.fitting import combine_chains
from comorbid.data.answers import Answers
from comorbid.inference.chain import Chain, Draw
from comorbid.inference.diagnostics import diagnose
from comorbid.inference.orient import flip
from comorbid.model.features import FeatureModel
from comorbid.settings import Settings

TRUTH = Design(2000, 15, 3, (0.1, 0.4)).plant(0)[1]
CODES, HAS = TRUTH.sample(2000, np.random.default_rng(0))
ANSWERS = Answers(CODES, TRUTH.items, TRUTH.levels)
GIVEN = np.stack([CODES == 0, CODES == 1], axis=2).reshape(2000, -1).astype(float)


def chain(seed, features=(0, 1, 2), extra=None, drift=0.0):
    """Draws about the truth, shuffled and turned over at random. `extra` is an empty feature."""
    rng, draws = np.random.default_rng(seed), []
    has, weights = HAS[:, features], TRUTH.weights[[0, *(k + 1 for k in features)]]
    if extra is not None:
        has, weights = np.column_stack([has, extra]), np.vstack([weights, 0 * weights[0]])
    for _ in range(150):
        order = rng.permutation(has.shape[1])
        noisy = weights + np.repeat(rng.normal(drift, 0.02, (len(weights), 15)), 2, 1) * (
            [-1, 1] * 15
        )
        prevalence = has.mean(axis=0) + rng.normal(0, 0.001, len(order))
        draw = Draw(
            noisy[[0, *(order + 1)]],
            np.abs(prevalence[order]),
            has.sum(axis=0)[order].astype(float),
            (has.T @ GIVEN)[order],
        )
        draws.append(flip(draw, rng.random(len(order)) < 0.5, ANSWERS.rows))
    return Chain(draws, {"n_features": np.full(150, float(has.shape[1]))})


def combined(*chains):
    return combine_chains(ANSWERS, Settings("exact", n_chains=len(chains)), chains)


def test_features_are_matched_oriented_and_ordered():
    fit = combined(chain(0), chain(1))
    np.testing.assert_allclose(fit.model.weights[1:], TRUTH.weights[1:], atol=0.02)
    np.testing.assert_allclose(fit.model.weights[0], TRUTH.weights[0], atol=0.15)
    low, high = fit.uncertainty.prevalence
    np.testing.assert_allclose(high - low, 2 * 1.96 * 0.001, rtol=0.25)
    assert (fit.uncertainty.stability == 1).all()
    assert fit.warnings == ()
    assert to_arviz(fit).posterior["weights"].shape == (2, 150, 3, 30)


def test_the_better_explanation_wins_even_when_outvoted():
    fit = combined(chain(0, (0, 1)), chain(1), chain(2, (0, 1)))
    assert recovered(TRUTH, fit.model)
    assert (fit.chains_used, fit.n_explanations) == ((1,), 2)
    np.testing.assert_allclose(fit.uncertainty.stability, [1, 1, 1 / 3])
    assert "2 different explanations" in fit.warnings[0]


@pytest.mark.parametrize(("every", "reason"), [(500, "too few people"), (5, "adds too little")])
def test_tiny_and_empty_features_are_set_aside(every, reason):
    fit = combined(chain(0, extra=np.arange(2000) % every == 0))
    assert recovered(TRUTH, fit.model)
    (row,) = fit.set_aside.itertuples()
    assert reason in row.reason
    assert bool(row.leading_items) == (every == 5)


def test_chains_that_differ_draw_a_warning():
    fit = combined(chain(0), chain(1, drift=0.05))
    assert fit.convergence["r_hat"].max() > 1.3
    assert any("not mixed well" in text for text in fit.warnings)


def test_a_lost_feature_shows_in_the_pair_checks():
    assert check_rates(TRUTH, ANSWERS.rows)[1]["z"].abs().max() < 4
    lacking = FeatureModel.of_features(
        TRUTH.items, TRUTH.levels, TRUTH.weights[:3], TRUTH.prevalence[:2]
    )
    items, pairs = check_rates(lacking, ANSWERS.rows)
    lost = set(TRUTH.items[10:])
    assert set(items.loc[items["z"].abs() > 4, "item"]) == lost
    assert set(pairs.loc[pairs["z"].idxmax(), ["item_a", "item_b"]]) <= lost
    assert any("pairs of items" in text for text in combined(chain(0, (0, 1))).warnings)


def test_the_bias_takes_over_the_rates_of_features_left_out():
    assert combined(chain(0, (0, 1))).item_checks["z"].abs().max() < 1


def test_diagnostics_agree_with_arviz():
    rng = np.random.default_rng(0)
    draws = rng.standard_t(3, size=(4, 401, 4))
    for t in range(1, 401):
        draws[:, t] += np.array([0.0, 0.5, 0.9, 0.6]) * draws[:, t - 1]
    draws[0, :, 1] += 1
    draws[..., 3] = draws[..., 3].round(1)
    for quantity, ours in enumerate(np.transpose(diagnose(draws))):
        values = draws[..., quantity]
        assert ours[0] == pytest.approx(arviz.rhat(values), rel=1e-9)
        theirs = [arviz.ess(values, method=method) for method in ("bulk", "tail")]
        np.testing.assert_allclose(ours[1:], theirs, rtol=0.08)
