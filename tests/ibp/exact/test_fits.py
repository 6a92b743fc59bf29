"""Whole fits by the default method. `benchmarks/recovery.py` does this at scale."""

import numpy as np
import pytest

from benchmarks.designs import Design, recovered
from comorbid.analysis.fitting import fit_answers, run_chain
from comorbid.data.answers import MISSING, Answers
from comorbid.inference.chain import Monitor
from comorbid.settings import Settings

QUICK = Settings("exact", n_iter=90, n_chains=2)


def answers_of(codes):
    codes = np.array(codes, np.int8)
    n_items = codes.shape[1]
    return Answers(codes, tuple(f"q{d}" for d in range(n_items)), (("no", "yes"),) * n_items)


@pytest.mark.parametrize(
    "design",
    [
        Design(500, 20, 3, (0.2, 0.45)),
        Design(3500, 20, 3, (0.03, 0.07), scattered=True),
        Design(1500, 16, 2, (0.15, 0.4), levels=(3, 5), missing=0.3),
        Design(2000, 15, 0),
    ],
    ids=["blocks", "rare and overlapping", "levels and gaps", "noise"],
)
def test_planted_features_come_back(design):
    answers, truth = design.plant(0)
    fit = fit_answers(answers, QUICK)
    assert recovered(truth, fit.model)
    assert (fit.uncertainty.stability > 0.95).all()
    assert fit.n_explanations == 1


def test_the_variances_are_learnt_unless_fixed():
    answers, _ = Design(400, 12, 1, (0.3, 0.3)).plant(0)
    learnt, fixed = (
        np.abs(
            fit_answers(answers, Settings("exact", weight_variance=v, n_iter=60)).model.weights
        ).mean()
        for v in (None, 0.02)
    )
    assert fixed < 0.7 * learnt


def test_threads_row_order_and_empty_rows_leave_no_trace():
    answers, _ = Design(300, 12, 2, (0.3, 0.4), missing=0.1).plant(0)
    backwards = Answers(
        np.insert(answers.codes[::-1], 7, MISSING, axis=0), answers.items, answers.levels
    )
    one, other = fit_answers(answers, QUICK, n_jobs=1), fit_answers(backwards, QUICK, n_jobs=2)
    np.testing.assert_array_equal(one.draws["weights"], other.draws["weights"])


class Recorder(Monitor):
    def __init__(self, start=None):
        self.start, self.snapshots = start, {}

    def resume(self):
        return self.start

    def tick(self, done, snapshot=None):
        if snapshot:
            self.snapshots[done] = snapshot()


def test_a_chain_resumes_to_the_same_bits():
    answers, _ = Design(300, 12, 2, (0.3, 0.4)).plant(0)
    settings, recorder = Settings("exact", n_iter=30), Recorder()
    whole = run_chain(answers, settings, 0, recorder).to_arrays()
    assert len(whole["trace.n_features"]) == 30
    for done in (1, 5, 6, 17, 30):
        resumed = run_chain(answers, settings, 0, Recorder(recorder.snapshots[done])).to_arrays()
        np.testing.assert_equal(resumed, whole)


NOISE = np.random.default_rng(0).integers(0, 2, (60, 80))
HARD = {
    "one person": [[0, 1, 1]],
    "one item": NOISE[:, :1],
    "identical rows": [[0, 1, 1]] * 50,
    "duplicate columns": np.tile(NOISE[:, :2], 2),
    "an answer given once": np.eye(43_093, 3),
    "perfect separation": np.repeat([[0] * 8, [1] * 8], 50, axis=0),
    "more items than people": NOISE[:6],
    "nothing answered": [[MISSING] * 3] * 4,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("codes", "settings"),
    [(codes, {}) for codes in HARD.values()]
    + [
        (HARD["perfect separation"], {n: v})
        for n in ("alpha", "weight_variance")
        for v in (1e-6, 1e6)
    ]
    + [(HARD["perfect separation"], {"n_iter": 1})],
)
def test_hard_data_stay_finite(codes, settings):
    fit = fit_answers(
        answers_of(codes), Settings("exact", **{"n_iter": 30, "n_chains": 2, **settings})
    )
    assert np.isfinite(fit.model.weights).all()
    assert np.isfinite(fit.uncertainty.weights).all()
    assert ((fit.model.prevalence > 0) & (fit.model.prevalence < 1)).all()


def test_a_chain_at_the_cap_says_so():
    fit = fit_answers(
        answers_of(NOISE[:20, :3]), Settings("exact", alpha=1e4, n_iter=90, n_chains=1)
    )
    assert fit.traces["n_features"].max() == 62
    assert any("cap on features" in text for text in fit.warnings)
