"""The method `hybrid`, on synthetic tables."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.mixed_designs import Mixed
from benchmarks.natures import held, is_exact
from comorbid import LatentFeatures
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.inference.chain import Monitor
from comorbid.settings import Settings
from comorbid.storage.model_file import model_bytes

pytestmark = pytest.mark.filterwarnings("ignore::comorbid.ConvergenceWarning")
QUICK = Settings("hybrid", n_iter=12, n_chains=1)
SMALL = Mixed(800, (0.3, "normal"), n_items=5).plant(0).answers


@pytest.mark.parametrize(
    "design",
    [
        Mixed(2000, (0.3, 0.15)),
        Mixed(3000, ("normal",) * 3, n_items=4),
        Mixed(3000, (0.3, "normal"), n_skips=1, missing=0.05),
        Mixed(5000, (0.3, 0.2, 0.1), severity=True),
        Mixed(1200, (0.3, "normal"), n_levels=4),
    ],
)
def test_it_finds_what_was_planted(design):
    planted = design.plant(0)
    ordered = planted.answers.items * (design.n_levels > 2)
    fit = fit_answers(planted.answers, replace(QUICK, ordered=ordered))
    assert is_exact(fit, planted)
    assert list(fit.traits.get("general", ())).count(True) == design.severity
    assert set(fit.features_table()["nature"]) <= {"category"}


def test_shapes_are_found_and_the_intervals_converge_and_hold():
    design = Mixed(6000, ("skewed", "uniform"))
    planted = design.plant(0)
    fit = fit_answers(planted.answers, Settings("hybrid", n_chains=2))
    assert is_exact(fit, planted) and mixed_well(fit) and fit.is_approximate
    flat, skewed = fit.traits.sort_values("skewness").itertuples()
    assert flat.low < 0 < flat.high and skewed.low > 0.5
    assert sum(held(fit, design, planted)["slopes"]) >= 10  # of 12


def test_noise_gives_nothing():
    codes = np.random.default_rng(0).integers(2, size=SMALL.codes.shape).astype(np.int8)
    model = fit_answers(replace(SMALL, codes=codes), QUICK).model
    assert (model.n_features, model.n_traits, model.structure.is_plain) == (0, 0, True)


@pytest.mark.parametrize(("n_features", "n_traits"), [(0, None), (None, 0), (2, 1), (0, 3), (0, 0)])
def test_the_numbers_can_be_fixed(n_features, n_traits):
    model = fit_answers(SMALL, replace(QUICK, n_features=n_features, n_traits=n_traits)).model
    assert model.n_features == (2 if n_features is None else n_features)
    assert model.n_traits == (2 if n_traits is None else n_traits)


def test_a_given_structure_keeps_its_names_whatever_each_turns_out_to_be():
    structure = ("degree", SMALL.items[5:]), ("kind", SMALL.items[:5])
    answers = Mixed(3000, (0.3, "normal"), n_items=5).plant(0).answers
    fit = fit_answers(answers, replace(QUICK, structure=structure))
    assert fit.names == ("kind",) and list(fit.traits["name"]) == ["degree"]
    assert list(fit.slopes["slope"] != 0) == [False] * 10 + [True] * 10


class Breaking(Monitor):
    def __init__(self, after):
        self.after, self.kept = after, None

    def resume(self):
        return self.kept

    def tick(self, done, snapshot=None):
        if snapshot is not None and done >= self.after and self.kept is None:
            self.kept = {name: np.array(own) for name, own in snapshot().items()}
            raise KeyboardInterrupt


@pytest.mark.parametrize(("number", "n_breaks"), [("n_features", 2), ("n_traits", 3)])
def test_neither_threads_nor_a_break_in_any_stage_change_the_result(number, n_breaks, monkeypatch):
    """A model with traits has no chains to break."""
    monkeypatch.setattr("comorbid.analysis.validation.N_RESAMPLES", 4)
    settings = replace(QUICK, validate=True, **{number: 0})
    whole = fit_answers(SMALL, settings, 1)
    monitors = [Monitor(), Breaking(2), Breaking(4), Breaking(2)]
    for _ in range(n_breaks):
        with pytest.raises(KeyboardInterrupt):
            fit_answers(SMALL, settings, 2, monitors)
    resumed = fit_answers(SMALL, settings, 2, monitors)
    assert model_bytes(resumed, {}, None) == model_bytes(whole, {}, None)


def test_a_study_recovers_a_traits_covariates_and_outcomes(comorbid, tmp_path):
    rng, n_people = np.random.default_rng(0), 3000
    x, cluster = rng.integers(2, size=n_people), np.arange(n_people) % 60
    trait = (0.6 * (x - 0.5) + rng.normal(size=n_people)) / np.sqrt(1.09)
    has = rng.random(n_people) < expit(-1.2 + 0.8 * x)
    logits = np.column_stack([3.2 * has - 2.2, 1.6 * trait - 0.5]).repeat(6, axis=1)
    table = pd.DataFrame(1 * (rng.random(logits.shape) < expit(logits))).add_prefix("q")
    table = table.assign(x=x, cluster=cluster, weight=rng.uniform(1, 3, n_people))
    table["days"] = 2 * trait + has + rng.normal(size=n_people)
    table["event"] = 1 * (rng.random(n_people) < expit(0.7 * trait - 1))
    study = {
        "covariates": "x",
        "outcomes": ["days", "event"],
        "weights": "weight",
        "clusters": "cluster",
    }
    model = LatentFeatures("hybrid", n_iter=90, n_chains=2, **study).fit(table)

    assert (model.n_features_, model.n_traits_) == (1, 1)
    truths = [np.exp(0.8), 0.6 / np.sqrt(1.09), 1, 2, 1, np.exp(0.7)]
    found = pd.concat([model.covariates_, model.outcomes_])
    slack = (found["high"] - found["low"]) / 4  # to three standard errors
    assert ((found["low"] - slack < truths) & (truths < found["high"] + slack)).all()
    assert (slack < 0.25).all()

    scores, errors = pickle.loads(pickle.dumps(model)).transform(table), model.trait_errors(table)
    assert list(scores) == ["feature_1", "trait_1"]
    assert np.std((scores["trait_1"] - trait) / errors["trait_1"]) == pytest.approx(1, abs=0.07)
    assert model.score(model.sample(3000).assign(weight=1)) == pytest.approx(
        model.score(table), abs=0.15
    )
    model.save(tmp_path / "model.npz")
    table.to_csv(tmp_path / "new.csv", index=False)
    assert not comorbid(
        "apply", tmp_path / "model.npz", tmp_path / "new.csv", "--out", tmp_path / "s.csv"
    ).status
    applied = pd.read_csv(tmp_path / "s.csv", index_col="id")
    np.testing.assert_allclose(applied, np.hstack([scores, errors]), atol=1e-6)
    assert list(applied) == ["feature_1", "trait_1", "se_trait_1"]
