"""Models that the user states: a structure, links and direct effects."""

import pickle

import numpy as np
import pandas as pd
import pytest

from benchmarks import stated as planted
from benchmarks.mixed_designs import Mixed
from comorbid import InputError, LatentFeatures
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::comorbid.ConvergenceWarning")
QUICK = {"n_iter": 90, "n_chains": 2}


def frame_of(answers):
    return pd.DataFrame(answers.codes, columns=answers.items).replace(-1, np.nan)


@pytest.fixture(scope="module")
def study():
    answers, measured = planted.plant(3000, 0)
    sex, age = (variable.values for variable in measured.covariates)
    table = frame_of(answers).assign(
        sex=np.where(sex, "male", "female"), age=age + np.arange(3000) % 3
    )
    table.loc[:30, "age"] = np.nan
    table["weight"], table["cluster"] = 1 + np.arange(3000) % 4, np.arange(3000) % 50
    options = {"linked": planted.LINKED, "direct": planted.DIRECT, "weights": "weight"}
    return table, LatentFeatures("correlated", **options, clusters="cluster", **QUICK).fit(table)


def test_planted_links_and_direct_effects_come_back(study):
    _, model = study
    found = np.log(
        np.vstack(
            [own[["odds_ratio", "low", "high"]] for own in (model.links_, model.direct_estimates_)]
        )
    )
    errors = (found[:, 2] - found[:, 1]) / 4
    assert model.n_features_ == 2
    assert (np.abs(found[:, 0] - [*planted.LINKS, *planted.EFFECTS]) < 3 * errors).all()
    assert (np.abs(found[:, 0]) > 2 * errors).all()
    assert model.pair_checks_["z"].abs().max() < 4 and model.direct_effects_["z"].abs().max() < 4
    odds_ratios = model.covariates_.query("covariate == 'sex'")
    assert ((odds_ratios["low"] < np.exp(0.6)) & (np.exp(0.6) < odds_ratios["high"])).any()


def test_every_model_compared_has_the_covariates(study):
    table, model = study
    plain = LatentFeatures(
        "correlated", columns=list(model.fit_.model.items), weights="weight", n_iter=12, n_chains=1
    )
    with pytest.warns(UserWarning):
        without = plain.fit(table).models_.set_index("model")["log_likelihood"]
    ours = model.models_.set_index("model")["log_likelihood"].drop("stated")
    assert len(ours) == 2 and (ours > without[ours.index] + 20).all()


def test_new_people_are_scored_with_their_covariates(study, comorbid, tmp_path):
    table, model = study
    people = table.tail(40).reset_index(drop=True)
    scores = pickle.loads(pickle.dumps(model)).transform(people)
    np.testing.assert_allclose(scores, model.transform(table).tail(40))
    assert not np.allclose(scores, model.transform(people.assign(sex="male")), atol=0.01)
    model.save(tmp_path / "model.npz")
    people.to_csv(tmp_path / "new.csv", index=False)
    assert not comorbid(
        "apply", tmp_path / "model.npz", tmp_path / "new.csv", "--out", tmp_path / "s.csv"
    ).status
    np.testing.assert_allclose(pd.read_csv(tmp_path / "s.csv", index_col="id"), scores, atol=1e-8)
    with pytest.raises(InputError, match="lacks the column 'age'"):
        model.transform(people.drop(columns="age"))


def test_a_link_takes_the_place_of_the_false_feature_that_it_made():
    answers = Mixed(3000, (0.3,), n_skips=1).plant(0).answers
    free, linked = (
        fit_answers(answers, Settings("correlated", linked=links, n_iter=12, n_chains=1))
        for links in ((), (("item_7", "item_8"),))
    )
    assert (free.model.n_features, linked.model.n_features) == (2, 1)
    bic = linked.models.set_index("model")["bic"]
    assert bic["stated"] < bic["2 features"] - 10


@pytest.mark.parametrize("n_levels", [2, 4])
def test_a_structure_keeps_its_order_its_names_and_its_zeros(n_levels):
    design = Mixed(2000, (0.7, 0.2), n_items=5, n_levels=n_levels, missing=0.05)
    table = frame_of(design.plant(0).answers)
    # The second feature really moves item_5, which the structure leaves to the first.
    structure = {"rare": list(table)[4:], "common": list(table)[:4]}
    model = LatentFeatures("correlated", structure=structure, ordered=n_levels > 2, **QUICK).fit(
        table
    )
    assert model.fit_.names == ("rare", "common")
    np.testing.assert_allclose(model.prevalence_, [0.2, 0.7], atol=0.05)
    assert not model.weights_.loc["feature_2", structure["rare"]].any()
    assert not model.weights_interval_.loc[(slice(None), "feature_1"), structure["common"]].any(
        axis=None
    )
    worst, following = model.fixed_zeros_.iloc[0], model.fixed_zeros_.iloc[1:]
    assert (worst["feature"], worst["item"]) == (2, "item_5") and worst["p_adjusted"] < 1e-10
    assert worst["statistic"] > 5 * following["statistic"].max()
    assert list(model.selection_["n_features"]) == [2]
    bic = model.models_.set_index("model")["bic"]
    assert bic["stated"] > bic["2 features"] + 100


def test_ecpe_has_cdms_prevalences(real_data):
    table = pd.read_csv(real_data / "surveys" / "ecpe.csv", index_col="id")
    model = LatentFeatures("correlated", structure=real_data / "structures" / "ecpe.csv").fit(table)
    np.testing.assert_allclose(model.prevalence_, [0.37, 0.55, 0.67], atol=0.03)
    assert model.selection_["log_likelihood"][0] == pytest.approx(-42_744.9, abs=2)
    assert mixed_well(model.fit_)


def test_a_structure_may_have_more_features_than_a_grid_holds():
    planted = Mixed(1500, (0.3,) * 14, n_items=4).plant(0)
    items = planted.answers.items
    stated = tuple((f"f{k}", items[4 * k : 4 * k + 4]) for k in range(14))
    fit = fit_answers(
        planted.answers, Settings("correlated", structure=stated, n_iter=30, n_chains=1)
    )
    np.testing.assert_allclose(fit.model.prevalence, planted.latents.mean(axis=0), atol=0.05)
    assert ((fit.model.weights[1:, 1::2] != 0) == np.eye(14).repeat(4, axis=1)).all()


def test_what_cannot_be_fitted_is_refused_before_the_fit():
    answers = Mixed(50, (0.3,) * 7, n_items=4, n_levels=3).plant(0).answers
    chain = tuple(zip(answers.items[:5], answers.items[1:6], strict=True))
    with pytest.raises(InputError, match="more than 256 combinations"):
        fit_answers(answers, Settings("correlated", linked=chain))
    with pytest.raises(InputError, match="need.* the method 'hybrid'"):
        Settings("correlated", n_traits=1)
