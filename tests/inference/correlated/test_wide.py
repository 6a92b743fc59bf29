"""Wide tables of rare answers, as of diagnosis codes."""

import tracemalloc

import numpy as np
import pytest

from benchmarks.designs import Design, planted_codes
from comorbid.analysis import checks
from comorbid.analysis.fit import Fit
from comorbid.data.answers import MISSING
from comorbid.inference import residuals
from comorbid.inference.correlated import moves
from comorbid.inference.correlated.gibbs import Augmentation
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.metric import Metric
from comorbid.model import pattern_lists, scoring
from comorbid.model.listed import expect, sum_over_lists
from comorbid.model.shrinkage import Shrinkage
from comorbid.numerics.jit import jit
from comorbid.report.features import Profiles
from comorbid.settings import Settings


@jit
def listed_sum(table, groups, contrasts, log_prior):
    return sum_over_lists(table, groups, contrasts, log_prior)


def mode_of(answers, truth):
    objective = Objective(answers.rows)
    start = Contrasts(objective.layout.contrasts(truth.weights), truth.prior)
    return objective.mode_at(
        truth.n_features, objective.parameters(truth.n_features).position(start)
    )


@pytest.mark.kernel
@pytest.mark.parametrize("scale", [1.0, 60.0])
def test_products_of_odds_give_the_same_likelihood(scale):
    """The larger scale overflows the product over the items."""
    mode = mode_of(*Design(40, 90, 3, levels=(2, 4)).plant(0))
    table, lists, rng = mode.objective.table, mode.posterior[0], np.random.default_rng(0)
    contrasts = scale * rng.normal(size=mode.point.contrasts.shape)
    log_prior = rng.normal(size=len(lists.masks))
    fit, gradient, expected = expect(table, lists, contrasts, 3, log_prior)
    found = listed_sum(table, lists, contrasts, log_prior)
    for own, right in zip(found, (fit, gradient, expected.people), strict=True):
        np.testing.assert_allclose(own, right, atol=1e-8)


def test_people_who_share_a_pattern_flip_as_they_would_alone():
    answers, truth = planted_codes(200, 100, 4)
    answers.codes[::3, :40] = MISSING
    augmentation, rng = Augmentation(mode := mode_of(answers, truth)), np.random.default_rng(0)
    masks, alone = rng.integers(16, size=200), np.random.default_rng(1)
    together = augmentation.redraw(masks, mode.position, np.random.default_rng(1))
    rows = augmentation._row
    for person in range(200):
        augmentation._row, own = rows[person : person + 1], slice(person, person + 1)
        assert augmentation.redraw(masks[own], mode.position, alone) == together[person]
    assert len(set(together)) > 4


def test_many_rare_features_are_scored_closely(monkeypatch):
    answers, truth = planted_codes(300, 120, 10)
    exact = scoring.score(truth, answers.codes)
    monkeypatch.setattr(pattern_lists, "MOST_ENUMERATED", 0)
    listed = scoring.score(truth, answers.codes)
    assert len(listed.patterns) < len(exact.patterns)
    np.testing.assert_allclose(listed.log_likelihood, exact.log_likelihood, atol=0.003)
    np.testing.assert_allclose(listed.membership, exact.membership, atol=0.003)


def components(answers):
    mode = Objective(answers.rows).featureless()
    own = moves.Growth(mode, np.random.default_rng(0))._residuals
    return own.components(np.arange(len(own.people)), mode.objective.kinds, 3)


def test_leading_directions_need_no_matrix_of_correlations(monkeypatch):
    answers = Design(500, 150, 3, (0.15, 0.3), levels=(2, 4)).plant(0)[0]
    formed = components(answers)
    monkeypatch.setattr(residuals, "_MOST_DECOMPOSED", 0)
    found = components(answers)
    np.testing.assert_allclose(found.values, formed.values, rtol=1e-6)
    np.testing.assert_allclose(found.vectors, formed.vectors, atol=1e-3)


def test_memory_for_residuals_is_far_below_the_square_of_the_categories():
    answers = Design(60, 300, 1, levels=(20, 20)).plant(0)[0]
    components(Design(60, 10, 1).plant(0)[0])  # loads the kernels
    tracemalloc.start()
    components(answers)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * answers.n_levels.sum() ** 2 / 4


def test_pairs_are_checked_among_the_items_that_vary_most(monkeypatch):
    answers, truth = Design(300, 12, 2, missing=0.1).plant(0)
    items, pairs = checks.check_rates(truth, answers.rows)
    monkeypatch.setattr(checks, "MOST_PAIRED", 5)
    same_items, fewer = checks.check_rates(truth, answers.rows)
    np.testing.assert_allclose(same_items["z"], items["z"])
    kept = items.groupby("item")["observed"].max().nsmallest(5).index
    among = pairs[pairs["item_a"].isin(kept) & pairs["item_b"].isin(kept)]
    assert len(fewer) == 10
    np.testing.assert_allclose(fewer["z"], among["z"])


def test_a_path_that_flies_past_the_largest_odds_is_rejected():
    mode = mode_of(*planted_codes(300, 100, 2))
    augmentation, rng = Augmentation(mode), np.random.default_rng(0)
    mode.parameters.shrinkage = Shrinkage(0 * mode.position, *np.empty((2, 0), np.int64))
    metric = Metric.of_diagonal(np.full(len(mode.position), 1e-6))
    moved = augmentation.transition(
        np.full(300, 3),  # With everyone a holder, the features' intercepts are pulled far up.
        mode.position,
        metric,
        rng.normal(size=len(mode.position)),
        0.5,
        1,
        np.zeros(augmentation._n_units),
    )[0]
    assert np.abs(moved).max() < 600


def test_a_feature_is_named_by_the_codes_that_it_brings():
    truth = planted_codes(10, 100, 1)[1]
    truth.weights[0, :2], truth.weights[1, :2] = (
        [0.1, -0.1],
        [4, -4],
    )  # It takes a common code away.
    rates = truth.prevalence[0] * truth.probabilities(np.ones((1, 1), bool))[0]
    rates += (1 - truth.prevalence[0]) * truth.probabilities(np.zeros((1, 1), bool))[0]
    assert ": 0" not in Profiles(Fit(truth, Settings("variational"), 2000, rates)).names[0]
