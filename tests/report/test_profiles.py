from dataclasses import replace

import numpy as np
import pytest

from benchmarks.designs import Design
from comorbid.report.features import Profiles
from tests.planted_fit import planted_fit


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
        Profiles(replace(fit, model=replace(fit.model, weights=w, prevalence=p))).having[1]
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
    found = Profiles(replace(fit, model=replace(fit.model, weights=weights)))
    assert found.names == ["happy: no; sad; sleep: often"]
    assert found.shown(2).tolist() == [1, 3]
