"""What the method `correlated` adds to the command, on a synthetic table and on real surveys."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.designs import Design
from benchmarks.harness import NESARC, real_answers
from comorbid import LatentFeatures
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.model.logits import softmax
from comorbid.settings import Settings

WORDS = np.array(["never", "sometimes", "often"])
SHORT = ["--method", "correlated", "--iterations", 45, "--chains", 2]


@pytest.fixture(scope="module")
def scales(tmp_path_factory):
    design = Design(600, 8, 2, (0.25, 0.35), correlation=0.6, levels=(3, 3), ordered=True)
    answers = design.plant(0)[0]
    path = tmp_path_factory.mktemp("scales") / "scales.csv"
    pd.DataFrame(WORDS[answers.codes], columns=answers.items).to_csv(path, index=False)
    return path


def test_ordered_items_from_the_command_to_apply_and_python(scales, comorbid, tmp_path):
    outcome = comorbid("fit", scales, "--out", tmp_path, *SHORT)
    assert outcome.status == 0 and "Scales, whose" in outcome.out
    assert "never | sometimes | often" in outcome.out and ": towards often" in outcome.out
    weights = pd.read_csv(tmp_path / "weights.csv")
    assert list(weights["category"][:3]) == list(WORDS) and len(weights) == 3 * 8 * 3
    effects = pd.read_csv(tmp_path / "tables" / "effects.csv")
    steps = np.diff(weights["weight"].to_numpy().reshape(3, 8, 3)[1:]).reshape(16, 2)
    np.testing.assert_allclose(steps, np.log(effects[["odds_ratio"] * 2]), atol=1e-5)
    assert (effects.groupby("feature")["clear"].sum() >= 4).all()
    pair = pd.read_csv(tmp_path / "tables" / "cooccurrence.csv").iloc[0]
    assert 1 < pair["low"] < pair["odds_ratio"] < pair["high"]
    assert (tmp_path / "figures" / "selection.pdf").exists()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "taken as ordered scales" in page and "graded" in page and "not faint" in page

    assert comorbid("apply", tmp_path, scales, "--out", tmp_path / "again.csv").status == 0
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "people.csv").read_bytes()
    with pytest.warns(UserWarning):  # so few iterations don't converge
        model = LatentFeatures("correlated", n_iter=45, n_chains=2).fit(pd.read_csv(scales))
    np.testing.assert_allclose(model.weights_.to_numpy().ravel(), weights["weight"], atol=1e-6)
    np.testing.assert_allclose(model.odds_ratios_["odds_ratio"], pair["odds_ratio"], rtol=1e-5)

    simulated = model.sample(20_000, 0) == "often"
    across = np.corrcoef(simulated.iloc[:, :4].sum(axis=1), simulated.iloc[:, 4:].sum(axis=1))
    assert across[0, 1] > 0.15, "simulated people have the features' dependence"


def test_scales_can_be_unordered_and_the_number_fixed(scales, comorbid, tmp_path, no_figures):
    outcome = comorbid("fit", scales, "--out", tmp_path, "--unordered", "--features", 1, *SHORT)
    assert "Scales" not in outcome.out and "Found 1 feature." in outcome.out
    table = pd.read_csv(tmp_path / "tables" / "selection.csv")
    assert list(table.columns[:5]) == [
        "n_features",
        "log_likelihood",
        "n_parameters",
        "bic",
        "chosen",
    ]
    assert list(table["chosen"]) == [False, True, False]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (
            ["--method", "exact", "--ordered"],
            "Ordered items need the method 'hybrid' or 'correlated'",
        ),
        (["--method", "laplace", "--features", 2], "needs the method 'hybrid' or 'correlated'"),
        (["--features", 41], "The limit is 40"),
        (["--features", -1], "0 or more"),
        (["--ordered", "item_99"], "item_99"),
    ],
)
def test_options_that_cant_hold_are_refused(flags, cause, scales, comorbid, tmp_path):
    assert cause in comorbid("fit", scales, "--out", tmp_path, *flags).refusal()


def real_fit(name):
    """The fit, and each feature's own rise in the probability of each item's rarer answer."""
    answers = real_answers(name)
    fit = fit_answers(answers, Settings("correlated"))
    assert mixed_well(fit)
    model = fit.model
    has, chance = model.prior.support(1024)
    rises = []
    for k in range(model.n_features):
        own, holders = has[has[:, k]], chance[has[:, k]]
        logits = model.weights[0] + own @ model.weights[1:]
        change = softmax(logits, model.n_levels) - softmax(
            logits - model.weights[1 + k], model.n_levels
        )
        rises.append(
            np.abs(np.average(change, 0, holders))[np.cumsum(model.n_levels) - model.n_levels]
        )
    return fit, pd.DataFrame(rises, columns=answers.items)


def test_nesarc_separates_alcohol_drugs_and_mood(real_data):
    fit, rises = real_fit(NESARC)
    assert list(rises.idxmax(axis=1)) == ["alcohol_abuse", "major_depression", "drug_abuse"]
    assert (fit.uncertainty.stability == 1).all() and (fit.odds_ratios["high"] > 1).all()


def test_ncsr_has_a_depression_feature_that_leaves_anxiety_alone(real_data):
    rises = real_fit("ncsr.csv")[1]
    depression = rises.loc[rises["depr"].idxmax()]
    assert depression.iloc[:9].min() > 0.25 and depression.iloc[9:].max() < 0.1


def test_nhanes_has_a_heart_and_a_lung_feature(real_data):
    leaders = [
        set(row.nlargest(2).index) for _, row in real_fit("nhanes_conditions.csv")[1].iterrows()
    ]
    assert any(two <= {f"MCQ160{letter}" for letter in "BCDE"} for two in leaders)
    assert any(two <= {"MCQ010", "MCQ160G", "MCQ160K", "MCQ160O"} for two in leaders)


def test_ecpe_is_told_that_one_trait_does_as_well(real_data):
    fit = fit_answers(real_answers("ecpe.csv"), Settings("correlated", n_iter=30, n_chains=1))
    assert fit.trait_lead > 0 and "A continuous trait fits better" in fit.warnings[0]
