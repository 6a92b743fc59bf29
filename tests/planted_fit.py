"""A synthetic survey with a `Fit` built from what was planted, for testing what follows a fit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.designs import Design
from comorbid.analysis.fit import Fit, Uncertainty
from comorbid.data.survey import Source, Survey
from comorbid.inference.orient import answer_rates
from comorbid.settings import Settings

SMALL = Design(200, 8, 2, prevalence=(0.2, 0.4))


def planted_fit(design=SMALL, *, seed=0, weighted=False, items=None, levels=None):
    answers, model = design.plant(seed)
    names = {"items": tuple(items or answers.items), "levels": tuple(levels or answers.levels)}
    answers, model = replace(answers, **names), replace(model, **names)
    rng = np.random.default_rng(seed)
    survey = Survey(
        answers,
        Source("survey.csv", f"{seed:064}", "synthetic"),
        ids=tuple(f"person-{n:05}" for n in range(design.n_people)),
        weights=rng.uniform(0.2, 3, design.n_people) if weighted else None,
        weights_column="wt" if weighted else None,
    )
    draws = {
        "prevalence": model.prevalence * rng.uniform(0.9, 1.1, (2, 10, model.n_features)),
        "weights": model.weights + rng.normal(0, 0.15, (2, 10, *model.weights.shape)),
    }
    intervals = {k: np.array([v.min(axis=(0, 1)), v.max(axis=(0, 1))]) for k, v in draws.items()}
    rates = answer_rates(answers.rows)
    first, last = answers.items[0], answers.items[-1]
    fit = Fit(
        model,
        Settings("exact", n_iter=30, n_chains=2, seed=seed),
        design.n_people,
        rates,
        Uncertainty(**intervals, stability=np.linspace(1, 0.7, model.n_features)),
        set_aside=pd.DataFrame(
            [[0.06, 12.0, 0.3, "unstable", first], [0.005, 1.0, 0.1, "tiny", "a lone answer"]],
            columns=["prevalence", "people", "stability", "reason", "leading_items"],
        ),
        convergence=pd.DataFrame(
            [["bias", 1.004, 812.0, 640.0]], columns=["quantity", "r_hat", "ess_bulk", "ess_tail"]
        ),
        item_checks=pd.DataFrame(
            [[first, answers.levels[0][1], rates[1], rates[1], 0.0]],
            columns=["item", "category", "observed", "predicted", "z"],
        ),
        pair_checks=pd.DataFrame(
            [[first, last, 0.2, 0.1, 4.7]],
            columns=["item_a", "item_b", "observed", "predicted", "z"],
        ),
        draws=draws,
        traces={
            "log_likelihood": rng.normal(-123456, 9, (2, 30)),
            "n_features": model.n_features + rng.poisson(1, (2, 30)).astype(float),
        },
        chains_used=(0, 1),
    )
    return survey, fit
