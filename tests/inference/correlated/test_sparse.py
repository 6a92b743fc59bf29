"""Sparse tables, in which each feature's items are chosen."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from benchmarks.designs import planted_codes, recovered
from comorbid import DataWarning, LatentFeatures
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.matching import same_features
from comorbid.analysis.mixing import mixed_well
from comorbid.data.answers import MISSING, Answers
from comorbid.inference.correlated import selection, sparse
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.correlated.stepwise import stepwise
from comorbid.model.prior import FeaturePrior
from comorbid.settings import Settings
from comorbid.storage.model_file import load_model, model_bytes

SHORT = Settings("correlated", n_chains=2, n_iter=60)


def log_odds(weights):
    return weights[..., 1::2] - weights[..., 0::2]


def table(codes, n_levels=None):
    n_levels = n_levels or [2] * codes.shape[1]
    levels = tuple(tuple(map(str, range(n))) for n in n_levels)
    return Answers(codes.astype(np.int8), tuple(f"C{d}" for d in range(len(levels))), levels)


def one_sharp_feature(n_people=6000):
    """Ten codes give it away. It also doubles code 10's odds, and lowers those of code 11."""
    logits, rng = np.zeros((2, 100)), np.random.default_rng(0)
    logits[0], logits[1, :10], logits[0, 10:13], logits[1, 10:13] = -5, 7, -1.5, [0.8, -1.5, 0.15]
    has = rng.random(n_people) < 0.3
    codes = rng.random((n_people, 100)) < expit(logits[0] + np.outer(has, logits[1]))
    return codes.astype(np.int8), has, logits


def chosen(codes, logits, schedule):
    objective = sparse.objective_of(table(codes).rows)
    start = Contrasts(logits * [[1], [0]], FeaturePrior.of_prevalence(np.array([0.3])))
    start.contrasts[1, :4] = 5
    mode = objective.mode_at(1, objective.parameters(1).position(start))
    return log_odds(mode.parameters.weights(stepwise(mode, schedule, np.random.default_rng(0))))


@pytest.fixture(scope="module")
def planted():
    answers, truth = planted_codes(8000, 100, 3)
    return fit_answers(answers, Settings("correlated", n_chains=2)), truth


def test_rare_features_behind_codes_come_back_converged(planted):
    fit, truth = planted
    assert recovered(truth, fit.model) and mixed_well(fit)
    np.testing.assert_allclose(fit.model.prevalence, truth.prevalence, atol=0.015)
    assert (fit.uncertainty.stability == 1).all()
    assert load_model(model_bytes(fit, {}, None)).fit.is_sparse
    is_moved, is_planted = (np.abs(own.weights[1:, 1::2]) > 1e-9 for own in (fit.model, truth))
    assert is_moved[is_planted].all() and is_moved[~is_planted].sum() <= 2


def test_among_codes_a_feature_is_a_category_or_unclear_with_no_warning(planted):
    fit = planted[0]
    # No few codes mark the second, and its lead is within its error.
    assert list(fit.natures["nature"]) == ["category", "unclear", "category"]
    assert not any("verdict" in warning for warning in fit.warnings)


@pytest.mark.filterwarnings("ignore::comorbid.ConvergenceWarning")
def test_neither_the_default_nor_a_link_gives_up_the_sparse_model():
    answers = planted_codes(3000, 120, 2)[0]
    table = pd.DataFrame(answers.codes, columns=answers.items)
    with pytest.warns(DataWarning, match="features alone are fitted"):
        model = LatentFeatures(linked=[answers.items[:2]], n_chains=1, n_iter=12).fit(table)
    assert model.fit_.settings.method == "correlated" and len(model.links_) == 1
    assert model.n_features_ == 2 and np.mean(model.weights_.to_numpy()[1:] == 0) > 0.8


def test_unrelated_codes_make_no_feature():
    assert fit_answers(planted_codes(2000, 100, 0)[0], SHORT).model.n_features == 0


def test_the_chosen_effects_are_those_of_a_logistic_regression():
    codes, has, logits = one_sharp_feature()
    found = chosen(codes, logits, sparse.FINISHING)
    assert set(range(12)) <= set(np.flatnonzero(found[1])) and np.count_nonzero(found[1]) <= 13
    assert found[1, 12] == 0
    for item in range(12):

        def loss(own, signs=2.0 * codes[:, item] - 1):
            return -log_expit(signs * (own[0] + own[1] * has)).sum() + own**2 @ [1 / 800, 1 / 18]

        np.testing.assert_allclose(found[:, item], minimize(loss, [0, 0]).x, atol=0.03)


def test_a_search_lets_a_feature_only_bring_codes():
    codes, _, logits = one_sharp_feature()
    effects = chosen(codes, logits, sparse.SEARCHING)[1]
    assert (effects[:10] > 6).all() and (effects >= 0).all()


def test_gaps_do_not_hide_an_effect():
    codes, has, logits = one_sharp_feature()
    codes[has & (np.arange(len(has)) % 3 > 0), 10] = MISSING
    assert chosen(codes, logits, sparse.FINISHING)[1, 10] == pytest.approx(0.8, abs=0.3)


def test_codes_mix_with_other_items_and_a_feature_can_be_turned():
    codes, has, _ = one_sharp_feature(1500)
    rng = np.random.default_rng(1)
    scale, ward = rng.binomial(3, np.where(has, 0.8, 0.3)), rng.integers(3, size=len(has))
    answers = table(np.column_stack([1 - codes, scale, ward]), [2] * 100 + [4, 3])
    settings = replace(SHORT, ordered=("C100",))
    model = fit_answers(answers, settings).model
    assert model.prevalence == pytest.approx([has.mean()], abs=0.02)
    assert (np.diff(model.weights[1, 200:204]) > 1).all() and not model.weights[1, 204:].any()
    turned = fit_answers(answers, replace(settings, turn=(1,))).model
    np.testing.assert_allclose(turned.weights[1], -model.weights[1], atol=1e-9)


def test_features_are_matched_by_the_codes_that_they_bring():
    truth = planted_codes(10, 100, 2)[1]
    other = deepcopy(truth)
    unseen = np.flatnonzero(truth.weights[1, 1::2] == 0)[:30]
    other.weights[1, 2 * unseen], other.weights[1, 2 * unseen + 1] = 2, -2
    other.weights[2] = np.roll(truth.weights[2], 2)
    assert same_features(truth, other).tolist() == [True, False]


def test_one_very_rare_feature_lets_no_faint_ones_pass():
    gains, holders = [0, 90_000, 400, 500], [np.nan, 5000, 100, 9000]
    assessed = [
        selection.Assessment(fit, 0, -fit, 5, 100, 0.8, 100, people)
        for fit, people in zip(np.cumsum(gains), holders, strict=True)
    ]
    assert selection.Rule(SHORT, is_sparse=True).judge(assessed) == ["", "", "", selection.FAINT]
