"""Weights, strata and clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from benchmarks import study as planted
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.study import linearisation
from comorbid.analysis.study.design import Design, Groups
from comorbid.analysis.study.measurement import measurement_of
from comorbid.analysis.study.sample import Sample
from comorbid.data.answers import MISSING, Answers
from comorbid.data.study import Study
from comorbid.errors import InputError
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.sampling import densities
from comorbid.model.shrinkage import shrink
from comorbid.settings import Settings
from comorbid.storage.checkpoints import fingerprint
from comorbid.storage.model_file import model_bytes

QUICK = Settings("correlated", n_features=2, n_chains=1, n_iter=300)


def variance(design, values, most=None):
    groups = design.groups(1) if most is None else Groups(design, most)
    totals = groups.zeros(1)
    groups.add(
        totals,
        np.arange(len(values)),
        np.ones(len(values)),
        values[:, None],
        np.arange(len(values)),
    )
    return (groups.deviations(totals) ** 2).sum()


def answers_of(codes):
    names = tuple(f"q{d}" for d in range(codes.shape[1]))
    return Answers(codes, names, (planted.YES_NO,) * len(names))


@pytest.fixture(scope="module")
def answers():
    return answers_of(planted.plant(600, 2, 3.5, np.random.default_rng(0)).codes)


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(1)
    weights = rng.integers(0, 9, 600) * 1.0
    return Study(weights, rng.integers(10, size=600), rng.integers(3, size=600))


@pytest.mark.parametrize(
    ("youngest", "oldest", "share", "error"),
    [(20, 39, 7.5, 0.5), (40, 59, 15.7, 1.1), (60, 200, 11.4, 0.8)],
)
def test_the_published_standard_errors_of_nhanes(real_data, youngest, oldest, share, error):
    """High cholesterol by age, from NCHS Data Brief 363."""
    table = pd.read_csv(real_data / "surveys" / "nhanes_conditions.csv")
    design = Design(len(table), table["SDMVSTRA"].to_numpy(), table["SDMVPSU"].to_numpy())
    inside = table["RIDAGEYR"].between(youngest, oldest) & table["LBXTC"].notna()
    weights, high = (table["WTMEC2YR"] * inside).to_numpy(), (table["LBXTC"] >= 240).to_numpy()
    mean = np.average(high, weights=weights)
    assert round(100 * mean, 1) == share
    assert round(100 * variance(design, weights * (high - mean) / weights.sum()) ** 0.5, 1) == error


def test_the_variance_is_the_textbooks_and_a_single_cluster_is_compared_with_all():
    design = Design(7, np.array([5, 5, 5, 8, 8, 8, 9]), np.array([1, 1, 2, 1, 2, 3, 1]))
    values = np.array([1.0, 2, 7, 4, 0, 5, 11])
    expected = 2 * np.var([3, 7], ddof=1) + 3 * np.var([4, 0, 5], ddof=1) + (11 - 30 / 6) ** 2
    assert variance(design, values) == pytest.approx(expected)
    assert design.degrees_of_freedom() == 3


def test_random_groups_of_clusters_keep_the_variance():
    rng = np.random.default_rng(0)
    strata = rng.integers(7, size=20_000)
    design, values = Design(20_000, strata, None), np.sort(rng.normal(size=20_000)) + 50 * strata
    ratio = variance(design, values, most=1500) / variance(design, values)
    assert ratio != 1 and ratio == pytest.approx(1, abs=3 * (2 / 1500) ** 0.5)


def test_the_rows_scores_add_up_to_the_likelihoods_gradient():
    rng = np.random.default_rng(0)
    codes = rng.integers(-1, [2, 3, 4, 2], (80, 4)).astype(np.int8)
    levels = tuple(tuple("abcd"[:n]) for n in (2, 3, 4, 2))
    rows = Sample(Answers(codes, tuple("wxyz"), levels), Study(rng.random(80))).rows
    objective = Objective(replace(rows, ordered=(2,)))
    parameters, target = objective.parameters(3), objective.density(3)
    position = rng.normal(0, 0.5, parameters.size)
    scores = measurement_of(objective.mode_at(parameters.n_features, position), position).scores(
        rows
    )
    expected = target(position).gradient - shrink(parameters.shrinkage, position)[1]
    np.testing.assert_allclose(rows.weights @ scores, expected, atol=1e-3)


def test_neither_the_weights_scale_nor_the_peoples_order_changes_a_byte(answers, study):
    order = np.random.default_rng(2).permutation(600)
    other = Study(study.weights[order] * 1234.567, study.strata[order], study.clusters[order])
    first = fit_answers(answers, QUICK, 1, study=study)
    second = fit_answers(answers_of(answers.codes[order]), QUICK, 2, study=other)
    assert model_bytes(first, {}, None) == model_bytes(second, {}, None)


def test_a_weight_of_zero_leaves_the_likelihood_and_stays_in_the_design(answers, study):
    weights = study.weights * ((study.strata > 0) | (study.clusters > 0))
    sample = Sample(answers, replace(study, weights=weights))
    design = sample.design_table().iloc[0]
    assert sample.rows.n_people == np.count_nonzero(weights) == design["n_fitted"]
    assert sample.rows.weights.sum() == pytest.approx(sample.rows.n_people)
    assert (design["n_clusters"], design["degrees_of_freedom"]) == (30, 19)


@pytest.mark.parametrize("curvature", ["Hessian", "outer products", "blocks"])
def test_copies_within_clusters_add_no_information(answers, curvature, monkeypatch):
    if curvature == "blocks":
        monkeypatch.setattr(linearisation, "_MOST_DENSE", 0)
    monkeypatch.setattr(densities, "_MOST_DENSE", densities._MOST_DENSE * (curvature == "Hessian"))
    settings = replace(QUICK, n_iter=1500)
    once = fit_answers(answers, settings, 1)
    copies = answers_of(answers.codes.repeat(4, axis=0))
    fit = fit_answers(copies, settings, 1, study=Study(clusters=np.arange(600).repeat(4)))

    def widths(fit):
        pairs = np.log(fit.odds_ratios[["low", "high"]].to_numpy().T)
        parts = logit(fit.uncertainty.prevalence), pairs, fit.uncertainty.weights[:, 0]
        return [np.diff(part, axis=0).mean() for part in parts]

    assert fit.design["design_effect"][0] == pytest.approx(4, abs=0.05)
    np.testing.assert_allclose(widths(fit), widths(once), rtol=0.2)


def test_the_design_keeps_copied_noise_from_becoming_features():
    codes = (np.random.default_rng(0).random((150, 8)) < 0.3).astype(np.int8)
    copies, settings = (
        answers_of(codes.repeat(30, axis=0)),
        Settings("correlated", n_chains=1, n_iter=30),
    )
    clustered = Study(np.ones(4500), clusters=np.arange(150).repeat(30))
    assert fit_answers(copies, settings, 1).model.n_features > 0
    fit = fit_answers(copies, settings, 1, study=clustered)
    assert fit.model.n_features == 0 and "weighted_low" in fit.features_table()


def test_the_samples_share_and_the_populations_each_have_their_interval():
    rng = np.random.default_rng(0)
    everyone = planted.plant(12_000, 1, 2.2, rng)
    chance = np.where(everyone.has[:, 0], 0.4, 0.2)
    drawn = np.flatnonzero(rng.random(12_000) < chance)
    settings, study = replace(QUICK, n_features=1), Study(1 / chance[drawn])
    fit = fit_answers(answers_of(everyone.codes[drawn]), settings, 1, study=study)
    found = fit.features_table().iloc[0]
    assert found["weighted_low"] < everyone.has.mean() < found["weighted_high"] < found["low"]
    assert found["low"] < everyone.has[drawn].mean() < found["high"]
    assert "sample_prevalence[1]" in set(fit.convergence["quantity"])


def test_a_stratum_with_one_cluster_draws_a_warning(answers, study):
    lonely = replace(study, clusters=study.clusters * (study.strata > 0))
    warnings = fit_answers(answers, QUICK, 1, study=lonely).warnings
    assert any("1 of the 10 strata has only one cluster" in warning for warning in warnings)


def test_a_design_that_gives_no_variances_is_refused(answers, study):
    with pytest.raises(InputError, match="Every stratum has only one cluster"):
        Sample(answers, replace(study, clusters=study.strata))
    codes = np.where(study.weights[:, None] > 0, MISSING, answers.codes).astype(np.int8)
    with pytest.raises(InputError, match="has a weight of 0"):
        Sample(answers_of(codes), study)


def test_a_checkpoint_belongs_to_its_design(answers, study):
    others = [
        replace(study, **{n: getattr(study, n)[::-1]}) for n in ("weights", "strata", "clusters")
    ]
    assert len({fingerprint(answers, QUICK, own) for own in (None, study, *others)}) == 5
    rescaled = replace(study, weights=study.weights * 3)
    assert fingerprint(answers, QUICK, rescaled) == fingerprint(answers, QUICK, study)
