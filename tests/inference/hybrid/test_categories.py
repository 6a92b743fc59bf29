"""Categories with a spread inside, traits that imitate them, and careless people."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

from benchmarks import categories
from benchmarks.categories import CARELESS, plain_fit
from benchmarks.mixed_designs import Mixed
from comorbid import LatentFeatures

pytestmark = pytest.mark.filterwarnings(
    "ignore::comorbid.ConvergenceWarning", "ignore::comorbid.DataWarning"
)


@pytest.mark.parametrize(("share", "ratio"), [(0.1, 1), (0.3, 1.5)])
def test_a_category_with_a_spread_inside_is_found_with_its_share_and_spread(share, ratio):
    fit = plain_fit(categories.with_category(share, 4, ratio, 1))
    assert list(fit.natures["nature"]) == ["category"] and fit.model.n_traits == 1
    (low,), (high,) = fit.uncertainty.prevalence
    assert low < fit.model.prevalence[0] < high < low + 0.1
    assert fit.model.prevalence[0] == pytest.approx(share, abs=0.04)
    (row,) = fit.associations.itertuples()
    assert row.measure == "ratio of spreads" and row.low < ratio < row.high


@pytest.mark.parametrize("hardness", [0.0, 2.0])
@pytest.mark.parametrize("shape", ["log-normal", "heavy-tailed", "floor for two thirds"])
def test_one_peak_makes_no_feature_and_nobody_careless(shape, hardness):
    structure = plain_fit(categories.with_single_trait(shape, hardness, 0)).model.structure
    assert (structure.n_features, structure.n_traits, structure.careless) == (0, 1, ())


@pytest.mark.parametrize("how", ["one column", "at random", "none"])
def test_careless_people_are_set_aside(how):
    assert categories.sets_aside(CARELESS["a feature and a trait, scales"], how, 0)


def test_coin_tossers_make_no_comorbidity():
    answers = Mixed(4000, (0.3, 0.2), correlation=0.0).plant(0).answers
    table = pd.DataFrame(answers.codes, columns=answers.items)
    table[:240] = np.random.default_rng(0).integers(2, size=(240, 12), dtype=np.int8)
    model = LatentFeatures().fit(table)
    (pair,), (careless,) = model.odds_ratios_.itertuples(), model.careless_.itertuples()
    assert pair.low < 1 < pair.high and careless.low < 0.06 < careless.high
    assert LatentFeatures("correlated", n_features=2).fit(table).odds_ratios_["low"][0] > 1


def test_people_with_many_diagnoses_are_not_careless():
    path = Path(__file__).parents[2] / "reading" / "exports" / "diagnosis_slots.csv"
    model = LatentFeatures(codes="dx").fit(pd.read_csv(path, dtype=str).filter(like="dx"))
    # With 300 people, the two planted features tie with two traits.
    assert (model.n_features_ + model.n_traits_, len(model.careless_)) == (2, 0)


def test_careless_people_are_reported_and_scored_as_anyone(comorbid, tmp_path):
    planted = CARELESS["2 traits, scales"].plant(0)
    table = pd.DataFrame(planted.answers.codes + 1, columns=planted.answers.items)
    table[:80] = (np.arange(80) % 5 + 1)[:, None].repeat(12, axis=1).astype(np.int8)
    table["outcome"] = planted.latents[:, 0] + np.random.default_rng(0).normal(size=len(table))
    table.to_csv(tmp_path / "t.csv", index=False)
    done = comorbid("fit", tmp_path / "t.csv", "--out", tmp_path / "o", "--outcomes", "outcome")
    assert not done.status and "ticked one column" in done.out and "Warning" not in done.out
    shares = pd.read_csv(tmp_path / "o" / "tables" / "careless.csv")
    assert list(shares["kind"]) == ["one column"] and shares["low"][0] < 0.04 < shares["high"][0]
    people = pd.read_csv(tmp_path / "o" / "people.csv")
    assert people["careless"][:80].mean() > 0.8 and people["careless"][80:].mean() < 0.01
    sure = people[people["careless"] > 0.99]
    assert len(sure) and sure["trait_1"].abs().max() < 0.05 and sure["se_trait_1"].min() > 0.95
    effects = pd.read_csv(tmp_path / "o" / "tables" / "outcomes.csv")
    assert effects["estimate"].max() == pytest.approx(1, abs=0.08)
    model = LatentFeatures.load(tmp_path / "o" / "model.npz")
    np.testing.assert_allclose(model.careless_probability(table), people["careless"], atol=1e-5)


def test_malignancy_is_a_category(real_data):
    table = pd.read_csv(real_data / "labelled" / "breast_cytology.csv")
    model = LatentFeatures().fit(table.drop(columns=["Id", "Class"]))
    assert list(model.nature_) == ["category"]
    has = model.transform(table)["feature_1"] > 0.5
    assert np.mean(has == (table["Class"] == "malignant")) > 0.95


@pytest.mark.slow
def test_sex_is_a_category_of_body_measures(real_data):
    table = pd.read_csv(real_data / "labelled" / "body_measures.csv")
    measures = table.drop(columns=["age", "sex"])
    model = LatentFeatures(continuous=list(measures)).fit(measures)
    (category,) = np.flatnonzero(np.array(model.nature_) == "category")
    has = model.transform(measures)[f"feature_{category + 1}"] > 0.5
    agrees = np.mean(has == (table["sex"] == table["sex"][0]))
    assert max(agrees, 1 - agrees) > 0.95


def test_few_numbers_can_show_a_category():
    """Fisher's irises: setosa stands apart on three of the four."""
    measures, species = load_iris(return_X_y=True, as_frame=True)
    model = LatentFeatures(continuous=list(measures)).fit(measures)
    assert list(model.nature_) == ["category"]
    agrees = np.mean((model.transform(measures)["feature_1"] > 0.5) == (species == 0))
    assert max(agrees, 1 - agrees) > 0.95


def test_anxiety_is_no_category_whatever_the_seed(real_data):
    table = pd.read_csv(real_data / "surveys" / "promis_anxiety.csv").iloc[:, 3:]
    first, second = (LatentFeatures(random_state=seed).fit(table) for seed in (0, 1))
    assert not first.n_features_ and not len(first.careless_)
    np.testing.assert_allclose(first.loadings_["loading"], second.loadings_["loading"], atol=0.01)


def test_no_feature_is_handed_to_those_who_were_not_asked(real_data):
    model = LatentFeatures().fit(pd.read_csv(real_data / "surveys" / "ncsr.csv"))
    assert (model.prevalence_ < 0.4).all()
