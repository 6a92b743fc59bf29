"""Measurements and counts as items."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import measurements as planted
from comorbid import DataWarning, InputError, LatentFeatures
from comorbid.data.measure import Measure
from comorbid.model.items import Measured

pytestmark = pytest.mark.filterwarnings("ignore::comorbid.ConvergenceWarning")
QUICK = {"n_iter": 45, "n_chains": 1}


@pytest.fixture(scope="module")
def mixed():
    table, has = planted.plant(2000, 0)
    return table, has, planted.fit(table, **QUICK)


def test_planted_features_come_back_in_the_items_own_units(mixed):
    table, has, model = mixed
    assert ((model.transform(table) > 0.5) == has).mean().min() > 0.95
    assert list(model.nature_) == ["category"] * 2
    found = model.measurements_.set_index(["feature", "item", "measure"])["estimate"]
    truths = {
        (0, "lab_1", "median"): np.exp(3),
        (1, "lab_1", "median"): np.exp(4.3),
        (2, "lab_1", "median"): np.exp(3),
        (1, "visits_1", "mean"): 7.5,
        (1, "cost_1", "difference in means"): 0.85 * 1050 - 0.4 * 300,
        (1, "pressure_1", "standard deviation"): 14 * np.sqrt(2),
    }
    np.testing.assert_allclose(found[list(truths)], list(truths.values()), rtol=0.15)
    assert found[0, "cost_1", "median"] == 0


def test_neither_units_nor_an_outlier_change_who_has_what(mixed):
    table, _, model = mixed
    other = table.assign(lab_1=np.log(table["lab_1"]), pressure_2=table["pressure_2"] * 1e-4 - 7)
    other.loc[table["pressure_1"].idxmax(), "pressure_1"] = 1e9
    np.testing.assert_allclose(
        planted.fit(other, **QUICK).transform(other), model.transform(table), atol=1e-6
    )


def test_skew_heaps_and_over_dispersion_make_no_features():
    assert planted.fit(planted.plant(3000, 0, (0, 0))[0], **QUICK).n_features_ == 0


def test_a_stored_model_scores_and_simulates_numbers(mixed):
    table, _, model = mixed
    again, simulated = pickle.loads(pickle.dumps(model)), model.sample(2000)
    np.testing.assert_allclose(again.score_samples(table[:9]), model.score_samples(table)[:9])
    for name in ("lab_1", "cost_2", "visits_1"):
        assert stats.ks_2samp(simulated[name], table[name].dropna()).pvalue > 0.001
    # The score is a density of the values themselves, so it integrates to 1.
    grid = np.linspace(-300, 600, 9001)
    alone = pd.DataFrame(np.nan, range(len(grid)), table.columns).assign(pressure_1=grid)
    assert np.trapezoid(np.exp(model.score_samples(alone)), grid) == pytest.approx(1, abs=0.01)
    alone = alone[:3000].assign(pressure_1=np.nan, visits_1=np.arange(3000))
    assert np.exp(model.score_samples(alone)).sum() == pytest.approx(1, abs=1e-4)


def test_a_counts_tilts_hold_the_change_from_one_negative_binomial_to_another():
    counts = np.arange(6.0).repeat([100, 300, 600, 600, 300, 100])
    measure = Measure.of("visits", counts, is_count=True)
    assert measure.levels == ("0", "1", "2", "3", "4", "5 or more")
    change = np.diff(stats.nbinom.logpmf(np.arange(6), 1.2, [[0.6], [0.2]]), axis=0)[0]
    assert np.linalg.lstsq(Measured(6, measure.tilts).basis, change - change.mean())[1] < 1e-12


def test_a_link_between_two_numbers_is_told_between_their_quartiles():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["a", "b", "c"])
    table["b"] = 0.5 * table["a"] + np.sqrt(0.75) * table["b"]
    model = LatentFeatures(continuous=list(table), n_features=0, n_traits=0).fit(table)
    (link,) = model.links_.itertuples()
    # For normal scores the log odds ratio is r / (1 − r²) times the product of the two distances.
    assert np.log(link.odds_ratio) == pytest.approx(0.5 / 0.75 * 1.35**2, rel=0.4)
    assert link.category_a == "upper quartile against lower"


def test_a_hybrid_study_with_numbers_has_its_report(comorbid, tmp_path):
    rng = np.random.default_rng(0)
    table, _ = planted.plant(1500, 0, (0.3,))
    trait = rng.normal(size=1500)
    for n in range(4):
        table[f"lab_t{n}"] = np.exp(trait + 0.8 * rng.normal(size=1500))
    table["x"], table["w"] = trait + rng.normal(size=1500), rng.uniform(1, 2, 1500)
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = [
        "--continuous",
        *table.filter(regex="^(lab|pres|cost)"),
        "--counts",
        "visits_1",
        "--ordered",
    ]
    flags += [
        "--method",
        "hybrid",
        "--covariates",
        "x",
        "--weights",
        "w",
        "--iterations",
        45,
        "--chains",
        1,
    ]
    assert comorbid("fit", tmp_path / "t.csv", "--out", tmp_path / "out", *flags).status == 0
    found = pd.read_csv(tmp_path / "out" / "tables" / "measurements.csv").query(
        "item == 'lab_t0' and measure == 'median'"
    )
    assert found[["feature", "trait"]].to_numpy().tolist() == [[0, 0], [1, 0], [0, 1]]
    np.testing.assert_allclose(found["estimate"], [1, 1, np.e], rtol=0.2)
    assert (tmp_path / "out" / "figures" / "distributions.png").is_file()
    assert not comorbid(
        "apply", tmp_path / "out", tmp_path / "t.csv", "--out", tmp_path / "s.csv"
    ).status
    assert (tmp_path / "s.csv").read_bytes() == (tmp_path / "out" / "people.csv").read_bytes()


def test_byars_one_feature_is_the_stage(real_data):
    table = pd.read_csv(real_data / "records" / "byar.csv")
    items = table.iloc[:, :12]
    has = (
        LatentFeatures("correlated", n_features=1, continuous=planted.BYAR, **QUICK)
        .fit(items)
        .transform(items)
    )
    assert np.mean((has["feature_1"] > 0.5) == (table["Stage"] == 4)) >= 0.88


@pytest.mark.parametrize(
    ("option", "cell", "message"),
    [
        ("counts", -37, "row 4: -37 is no count.*missing="),
        ("counts", 1.5, "1.5 is no count.*continuous="),
        ("continuous", "haemolysed", "'haemolysed' is not a number"),
    ],
)
def test_a_bad_value_is_named(option, cell, message):
    table = pd.DataFrame({"a": [0, 1] * 20, "n": pd.Series(np.arange(40) % 9, dtype=object)})
    table.loc[3, "n"] = cell
    with pytest.raises(InputError, match=message):
        LatentFeatures("correlated", **{option: ["n"]}).fit(table)


def test_limits_get_a_stated_reading_and_unnamed_numbers_a_hint():
    values = np.round(np.linspace(0.5, 9, 100), 2)
    table = pd.DataFrame({"a": [0, 1] * 60, "crp": ["<0.5"] * 20 + [*map(str, values)]})
    with pytest.warns(DataWarning, match="20 values given as a limit"):
        model = LatentFeatures("correlated", continuous=["crp"], **QUICK).fit(table)
    assert model.sample(500)["crp"].min() == 0.25
    with pytest.warns(DataWarning, match="`continuous` or `counts`"):
        LatentFeatures("correlated", **QUICK).fit(table)
    for options, message in (
        ({"counts": "crp"}, "measurement and as a count"),
        ({"covariates": "crp"}, "covariate and as a measurement"),
        ({"method": "exact"}, "Measurements need"),
    ):
        with pytest.raises(InputError, match=message):
            LatentFeatures(continuous=["crp"], **options).fit(table)


def test_a_missing_code_means_for_one_new_person_what_it_meant_in_the_fit():
    table, _ = planted.plant(600, 0, (0.3,))
    table.loc[:5, "visits_1"] = [7, 7, 7, 999, 999, 999]
    with pytest.warns(DataWarning, match="kept as a real value"):
        model = planted.fit(table, missing=[7, 999], **QUICK)
    one = table[:1].assign(visits_1=np.nan)
    unknown, seven, code = (model.score(one.assign(visits_1=own)) for own in (np.nan, 7, 999))
    assert code == unknown and seven < unknown - 1
