"""Whole fits by the method `correlated`, on planted features."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.designs import Design, match, recovered
from comorbid.analysis.fitting import combine_chains, fit_answers, run_chain
from comorbid.analysis.mixing import mixed_well
from comorbid.data.answers import MISSING, Answers
from comorbid.inference.chain import Monitor
from comorbid.inference.correlated import enumerated, search, selection
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.sampling import sampler, transitions
from comorbid.settings import Settings
from comorbid.storage.model_file import model_bytes

CORRELATED = Design(2000, 18, 3, (0.1, 0.3), correlation=0.6, missing=0.05)
SMALL = Design(400, 10, 2, (0.2, 0.35), missing=0.05).plant(0)[0]


@cache
def fitted(design):
    answers, truth = design.plant(0)
    return fit_answers(
        answers, Settings("correlated", ordered=answers.items if design.ordered else ())
    ), truth


@pytest.mark.parametrize(
    "design",
    [
        CORRELATED,
        Design(1500, 18, 3, (0.15, 0.35), correlation=0.5, opposed=True),
        Design(1500, 18, 3, (0.1, 0.35), nested=True),
        Design(1200, 12, 3, (0.15, 0.35), correlation=0.4, levels=(3, 5), ordered=True),
    ],
    ids=["correlated", "opposed", "nested", "ordered"],
)
def test_dependent_features_come_back_converged_and_stable(design):
    fit, truth = fitted(design)
    assert recovered(truth, fit.model)
    assert mixed_well(fit) and fit.convergence["r_hat"].notna().all()
    assert (fit.uncertainty.stability == 1).all() and not fit.warnings


def test_the_pairs_odds_ratios_are_near_the_populations():
    fit, truth = fitted(CORRELATED)
    planted = np.argsort(match(truth, fit.model)[1])
    for pair in fit.odds_ratios.itertuples():
        true = CORRELATED.odds_ratios()[planted[pair.feature_a - 1], planted[pair.feature_b - 1]]
        error = np.log(pair.high / pair.low) / 3.92
        assert pair.low > 1 and abs(np.log(pair.odds_ratio / true)) < 3.5 * error


def test_every_interval_has_its_convergence_row():
    names = list(fitted(CORRELATED)[0].convergence["quantity"])
    kinds = [name.partition("[")[0] for name in names]
    assert [kinds.count(kind) for kind in ("prevalence", "odds_ratio", "weight")] == [3, 3, 4 * 18]


def test_the_selection_table_can_be_checked():
    table = fitted(CORRELATED)[0].selection
    assert list(table["n_features"]) == list(range(len(table))) and len(table) > 4
    bic = table["n_parameters"] * np.log(2000) - 2 * table["log_likelihood"]
    np.testing.assert_allclose(table["bic"], bic)
    assert list(table.index[table["chosen"]]) == [3] == [table["bic"].idxmin()]


def test_effects_that_were_not_planted_stay_small():
    fit, truth = fitted(CORRELATED)
    effects = np.diff(fit.model.weights[1:][match(truth, fit.model)[1]])[:, ::2]
    is_planted = np.diff(truth.weights[1:])[:, ::2] != 0
    assert np.abs(effects[~is_planted]).mean() < 0.15 and effects[is_planted].min() > 2


def test_noise_gives_none():
    fit = fit_answers(Design(500, 15, 0).plant(0)[0], Settings("correlated"))
    assert fit.model.n_features == 0 and mixed_well(fit) and len(fit.selection) > 1


def test_one_continuous_trait_is_named_as_the_better_idea():
    rng = np.random.default_rng(0)
    log_odds = 1.6 * rng.normal(size=(1500, 1)) + rng.normal(size=12)
    answers = replace(
        Design(1500, 12, 0).plant(0)[0],
        codes=(log_odds > rng.logistic(size=(1500, 12))).astype(np.int8),
    )
    fit = fit_answers(answers, Settings("correlated", n_iter=60))
    assert fit.trait_lead > 0 and "--method hybrid" in fit.warnings[0]
    assert set(fit.natures["nature"]) == {"continuum"}
    assert fitted(CORRELATED)[0].trait_lead < -100


@pytest.mark.parametrize("n_features", [0, 1, 4])
def test_the_number_and_the_length_can_be_fixed(n_features):
    fit = fit_answers(SMALL, Settings("correlated", n_features=n_features, n_iter=45, n_chains=2))
    assert fit.model.n_features == n_features and fit.n_iterations == 45
    assert fit.draws["prevalence"].shape == (2, 30, n_features)
    assert any("would not accept" in text for text in fit.warnings) == (n_features == 4)


def test_one_chain_claims_no_stability():
    table = fit_answers(SMALL, Settings("correlated", n_chains=1, n_iter=30)).features_table()
    assert len(table) == 2 and table["stability"].isna().all() and not table["stable"].any()


def test_a_search_that_ends_elsewhere_costs_stability_and_shows_as_a_rival():
    settings = Settings("correlated", n_chains=2, n_iter=30)
    sound = run_chain(SMALL, settings, 0)
    stray = sound._replace(extra={k: v for k, v in sound.extra.items() if k <= "position.1"})
    fit = combine_chains(SMALL, settings, [sound, stray])
    assert sorted(fit.uncertainty.stability) == [0.5, 1] and fit.chains_used == (0,)
    assert fit.n_explanations == 2 and fit.rivals["behind"][0] > 10
    assert "independent searches" in fit.warnings[0]


def test_the_number_past_the_choice_is_grown_from_the_chosen_solution():
    """One start's good solution beside another's poor path would look like an abrupt end."""
    settings = Settings("correlated", n_chains=1, n_iter=30)
    sound = run_chain(SMALL, settings, 0)
    short = sound._replace(extra={k: v for k, v in sound.extra.items() if k <= "position.2"})
    table = combine_chains(SMALL, settings, [short]).selection
    assert list(table["chosen"]) == [False, False, True, False]
    assert table["log_likelihood"][3] > table["log_likelihood"][2] - 1


@pytest.mark.parametrize(("lacking", "warmup"), [(2.0, 125), (9.0, 125 + 500 + 125)])
def test_chains_draw_more_or_if_far_apart_are_tuned_again(monkeypatch, lacking, warmup):
    shortfalls = iter([lacking])
    monkeypatch.setattr(sampler, "rough_shortfall", lambda *_: next(shortfalls, 0.0))
    fit = fit_answers(SMALL, Settings("correlated", n_chains=2))
    assert mixed_well(fit) and fit.model.n_features == 2
    assert fit.n_warmup == warmup and fit.n_iterations > 1000


def test_a_solution_whose_chains_never_agree_gives_way_to_a_smaller_one(monkeypatch):
    monkeypatch.setattr(sampler, "_LEAST_ITERATIONS", 0)
    monkeypatch.setattr(transitions.Summed, "budget", 0)
    monkeypatch.setattr(sampler, "rough_shortfall", lambda mode, *_: 9.0 * (mode.n_features > 1))
    fit = fit_answers(SMALL, Settings("correlated", n_chains=2))
    assert fit.model.n_features == 1 and fit.selection["reason"][2] == selection.UNSETTLED
    assert any("add --features 2" in warning for warning in fit.warnings)


def test_features_too_many_to_sum_over_are_listed_and_drawn(monkeypatch):
    summed = fitted(CORRELATED)[0]
    monkeypatch.setattr(enumerated, "MOST_FEATURES", 1)
    fit = fit_answers(CORRELATED.plant(0)[0], Settings("correlated", n_chains=2, n_iter=150))
    np.testing.assert_allclose(fit.model.prevalence, summed.model.prevalence, atol=0.005)
    np.testing.assert_allclose(
        fit.selection["log_likelihood"][3], summed.selection["log_likelihood"][3], atol=3
    )


@pytest.mark.parametrize("most_summed", [12, 1])
def test_a_search_mends_a_poor_mode(most_summed, monkeypatch):
    monkeypatch.setattr(enumerated, "MOST_FEATURES", most_summed)
    rng, rows = np.random.default_rng(0), CORRELATED.plant(0)[0].rows
    run = search.init(rows, Settings("correlated"), rng, None, lambda: None)
    while run.done < 5:
        run.advance()
    good, stored = run.best[3], run.snapshot()
    run.restore(stored | {"position.3": good.position / 2})
    assert run.best[3].log_density < good.log_density - 100
    while not run.finished:
        run.advance()
    assert run.best[3].log_density == pytest.approx(good.log_density, abs=5)


@pytest.mark.parametrize(("n_items", "counted"), [(20, 5), (50, 12.5), (100, 12.5)])
def test_effects_of_zero_count_for_less_in_a_wide_table(n_items, counted):
    objective = Objective(Design(300, n_items, 0).plant(0)[0].rows)
    idle = objective.mode_at(1, np.zeros(objective.parameters(1).size))
    assert selection.assess(idle).n_parameters == n_items + 1 + counted


def test_a_large_table_is_searched_on_samples(monkeypatch):
    monkeypatch.setattr(search, "_ROWS_TO_EXPLORE", 300)
    monkeypatch.setattr(search, "_ROWS_TO_FINISH", 900)
    answers, truth = CORRELATED.plant(0)
    fit = fit_answers(answers, Settings("correlated", n_chains=2, n_iter=90))
    assert recovered(truth, fit.model) and fit.n_searched < 1500
    np.testing.assert_allclose(
        fit.model.prevalence, fitted(CORRELATED)[0].model.prevalence, atol=0.005
    )


class Recorder(Monitor):
    def __init__(self, stored=None):
        self.stored, self.snapshots = stored, []

    def resume(self):
        return self.stored

    def tick(self, done, snapshot=None):
        if snapshot is not None:
            self.snapshots.append({name: np.array(value) for name, value in snapshot().items()})


@pytest.mark.parametrize(("most_summed", "n_explored"), [(12, 6000), (1, 6000), (12, 40)])
def test_threads_and_resuming_change_no_byte(most_summed, n_explored, monkeypatch):
    monkeypatch.setattr(search, "_ROWS_TO_EXPLORE", n_explored)
    monkeypatch.setattr(enumerated, "MOST_FEATURES", most_summed)
    settings, recorders = (
        Settings("correlated", n_chains=2, n_iter=60),
        [Recorder() for _ in range(3)],
    )
    whole = model_bytes(fit_answers(SMALL, settings, 1, recorders), {}, None)
    assert model_bytes(fit_answers(SMALL, settings, 3), {}, None) == whole
    for share in (0.3, 0.6, 0.99):
        resumed = [Recorder(r.snapshots[int(share * len(r.snapshots))]) for r in recorders]
        assert model_bytes(fit_answers(SMALL, settings, 2, resumed), {}, None) == whole


@pytest.mark.parametrize(
    ("codes", "settings"),
    [
        ([[0], [1]], {}),
        ([[0, 1, 0], [1, 0, MISSING]], {"n_features": 2}),
        ([[0, 0], [1, 1]] * 30, {}),
        ([[0, 1], [1, 1], [1, 0]], {"n_iter": 1}),
        ([[0, 1], [1, 1], [1, 0]], {"weight_variance": 1e-6}),
        ([[0, 0, 0], [1, 1, 1]] * 30, {"weight_variance": 1e6}),
    ],
)
def test_odd_tables_and_settings_give_finite_models(codes, settings):
    codes = np.array(codes, np.int8)
    answers = Answers(codes, tuple("abc"[: codes.shape[1]]), (("0", "1"),) * codes.shape[1])
    fit = fit_answers(answers, Settings("correlated", **{"n_iter": 60, "n_chains": 2, **settings}))
    assert np.isfinite(fit.model.weights).all() and np.isfinite(fit.model.prevalence).all()


def test_a_poor_mode_past_the_choice_is_grown_again():
    settings = Settings("correlated", n_chains=1, n_iter=30)
    sound = run_chain(SMALL, settings, 0)
    poor = sound._replace(extra=sound.extra | {"position.3": sound.extra["position.3"] / 2})
    fits = combine_chains(SMALL, settings, [poor]).selection["log_likelihood"]
    assert fits[3] > fits[2] - 1
