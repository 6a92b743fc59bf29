from dataclasses import replace

import numpy as np
import pytest

from benchmarks.designs import Design
from comorbid.model.features import FeatureModel
from comorbid.report.features import Profiles
from tests.planted_fit import planted_fit


def with_weights(fit, weights, prevalence):
    model = FeatureModel.of_features(fit.model.items, fit.model.levels, weights, prevalence)
    return replace(fit, model=model, uncertainty=None)


@pytest.mark.parametrize("n_features", [3, 14])
def test_profiles_are_the_rates_among_simulated_people(n_features):
    design = Design(50, 8, n_features, prevalence=(0.1, 0.4), scattered=True, levels=(2, 3))
    fit = planted_fit(design)[1]
    codes, has = fit.model.sample(60_000, np.random.default_rng(0))
    gave = np.hstack([codes[:, [d]] == np.arange(n) for d, n in enumerate(fit.model.n_levels)])
    found = Profiles(fit)
    # Four standard errors of the rarest group, or of the 1,024 patterns used past 11 features.
    tolerance = 4 * 0.5 / np.sqrt(6000 if n_features == 3 else 1024)
    for feature, held in enumerate(has.T):
        np.testing.assert_allclose(found.having[feature], gave[held].mean(0), atol=tolerance)
        np.testing.assert_allclose(found.lacking[feature], gave[~held].mean(0), atol=tolerance)


def test_an_interval_spans_the_profiles_of_the_draws_that_have_the_feature():
    fit = planted_fit(Design(50, 6, 3, levels=(2, 4)))[1]
    fit.draws["prevalence"][0, 0, 1] = fit.draws["weights"][0, 0, 2] = np.nan
    each = [
        Profiles(with_weights(fit, w, p)).having[1]
        for chain in zip(fit.draws["weights"], fit.draws["prevalence"], strict=True)
        for w, p in zip(*chain, strict=True)
    ]
    categories = np.array([1, 7, 8])
    expected = np.quantile(each[1:], [0.025, 0.975], axis=0)[:, categories]
    np.testing.assert_allclose(Profiles(fit).interval(1, categories), expected, atol=1e-9)


def test_a_name_lists_the_answers_raised_most():
    levels = [("no", "yes"), ("no", "yes"), ("never", "often"), ("no", "yes")]
    fit = planted_fit(Design(50, 4, 1), items=["sad", "happy", "sleep", "idle"], levels=levels)[1]
    weights = np.array([np.zeros(8), [0, 2, 4, 0, 0, 1.5, 0, 0.1]])
    found = Profiles(with_weights(fit, weights, fit.model.prevalence))
    assert found.names == ["happy: no; sad; sleep: often"]
    assert found.shown(2).tolist() == [1, 3]


def with_effects(effects, levels=("0", "1"), ordered=False):
    """Features on the items a, b, c, …, as log odds of the second answer."""
    n_features, n_items = np.shape(effects)
    items = list("abcdefgh"[:n_items])
    fit = planted_fit(Design(50, n_items, n_features), items=items, levels=[levels] * n_items)[1]
    weights = np.kron(np.vstack([np.full(n_items, -2.0), effects]), [0, 1])
    fit = with_weights(fit, weights, np.full(n_features, 0.1))
    settings = replace(fit.settings, method="correlated", ordered=tuple(items) * ordered)
    rates = np.tile([0.8, 0.2], n_items)
    return Profiles(replace(fit, settings=settings, answer_rates=rates))


def test_features_that_share_their_leading_items_are_named_by_the_rest():
    found = with_effects([[4, 4, 4, 3, 0], [4, 4, 4, 0, 3]])
    assert [name[0] for name in found.names] == ["d", "e"]
    assert len(set(with_effects([[4, 3, 0], [4, 3, 0]]).names)) == 2


@pytest.mark.parametrize(
    ("levels", "ordered", "effects", "name"),
    [
        (("0", "1"), False, [4, 3, 0], "a; b"),
        (("2", "1"), False, [4, 3, 0], "a; b"),
        (("1", "2"), False, [4, 3, 0], "a; b (both: 2)"),
        (("0", "1"), True, [4, 3, 0], "a; b"),
        (("0", "1"), True, [1, -4, 0], "a: higher; b: lower"),
    ],
)
def test_a_name_gives_an_answer_only_where_that_says_something(levels, ordered, effects, name):
    found = with_effects([effects], levels, ordered)
    assert found.names == [name]
    assert bool(found.implied_note) == (levels == ("2", "1"))


def test_every_feature_keeps_its_leading_answers_when_rows_are_few():
    found = with_effects([[5, 5, 5, 5, 0, 0], [0, 0, 0, 0, 0.5, 1]])
    assert found.item_of[found.shown(2)].tolist() == [0, 5]
