"""The hybrid past what a grid holds, and the model that it saves."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.designs import Design
from benchmarks.harness import LIKERT, NESARC, SURVEYS, real_answers
from benchmarks.inventories import compared, hybrid
from benchmarks.mixed_designs import Mixed
from benchmarks.natures import is_exact
from comorbid.analysis.fitting import fit_answers
from comorbid.data.study import Study, Variable
from comorbid.inference.hybrid.beginning import search_settings
from comorbid.model.scoring import score
from comorbid.reading.load import load_survey
from comorbid.settings import Settings

pytestmark = pytest.mark.slow


def shortfall(fit, answers):
    """Of the saved model's log-likelihood, against the one that `models.csv` reports."""
    (reported,) = fit.models.query("reported")["log_likelihood"]
    return reported - score(fit.model, answers.codes).log_likelihood.sum()


@pytest.mark.parametrize(
    "design",
    [
        Mixed(1500, ("normal",) * 9, n_items=5, n_levels=4, missing=0.05),
        Mixed(2500, (0.3, 0.2) + ("normal",) * 6),
    ],
)
def test_many_latents_are_found_with_their_slopes_and_no_chains(design):
    planted = design.plant(0)
    fit = hybrid(planted.answers)[1]
    found = compared(fit, design, planted)
    assert found["congruence"].min() > 0.95 and found["slopes"].mean() > 0.8
    assert found["ratio"].mean() == pytest.approx(1, abs=0.04)
    assert fit.convergence.empty and not fit.traces and abs(shortfall(fit, planted.answers)) < 0.01


def test_skips_among_many_traits_become_links():
    planted = Mixed(2000, ("normal",) * 5, n_skips=2).plant(0)
    assert is_exact(hybrid(planted.answers)[1], planted)


def test_features_that_share_items_are_searched_for_and_many_traits_are_not():
    features = Design(7000, 40, 8, (0.015, 0.3), scattered=True).plant(0)[0]
    traits = Mixed(3000, (0.3,) + ("normal",) * 7).plant(0).answers
    searched = [search_settings(own.rows, Settings("hybrid")) for own in (features, traits)]
    assert [settings.n_features for settings in searched] == [None, 0]


def test_like_groups_are_not_told_apart_by_the_noise_of_sampled_states():
    answers = Mixed(1500, ("normal",) * 6, n_items=5).plant(0).answers
    study = Study(groups=Variable("group", np.arange(1500.0) % 2, ("a", "b")))
    fit = fit_answers(answers, Settings("hybrid", n_features=0, n_traits=6), study=study)
    overall, *by_item = fit.invariance["statistic"] / fit.invariance["df"]
    assert overall == pytest.approx(np.mean(by_item), abs=0.13)


@pytest.mark.parametrize("name", [NESARC, *SURVEYS])
def test_the_saved_model_is_the_chosen_one(real_data, name):
    answers = real_answers(name)
    settings = Settings("hybrid", n_iter=12, n_chains=1, ordered=answers.items * (name in LIKERT))
    assert abs(shortfall(fit_answers(answers, settings), answers)) < 0.1


def test_one_graded_trait_agrees_with_mirt(real_data):
    path = real_data / "surveys" / "promis_anxiety.csv"
    answers = load_survey(path, exclude=["age", "gender", "education"]).answers
    settings = Settings("hybrid", n_features=0, n_traits=1, n_chains=1)
    fit = fit_answers(answers, replace(settings, ordered=answers.items))
    assert fit.trait["log_likelihood"][0] == pytest.approx(-17_420.4, abs=2)
    # The first two are linked here, and not in mirt's model. A loading takes the link in.
    loadings = fit.loadings.set_index("item").loc[["R1", "R2", "R3", "R21"]]
    np.testing.assert_allclose(loadings["loading"], [0.897, 0.881, 0.900, 0.608], atol=0.01)
    assert (0, 1) in fit.model.structure.links
    assert (loadings["low"] < loadings["loading"]).all()
    assert (loadings["loading"] < loadings["high"]).all()
