"""No text in a report's figures overlaps or is cut, and a wide table's page stays small."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.designs import Design
from comorbid.report import style
from comorbid.report.layout import fitted, width_of
from comorbid.report.results import write_results
from tests.figure_text import text_faults
from tests.planted_fit import planted_fit
from tests.report.test_fit_report import NAMES

LONG = "During the past twelve months, hospitalisation or gastroenterological treatment"


def with_study(fit, spread):
    """Regressions on long labels, with intervals that span this ratio."""
    features = range(1, fit.model.n_features + 1)
    interval = {"low": 1 / spread, "high": spread, "note": ""}
    covariates = pd.DataFrame(
        {"feature": k, "covariate": LONG, "level": level, "odds_ratio": ratio, **interval}
        | {"reference": "never", "shown_per": np.nan}
        for k, (level, ratio) in product(features, [("often", 1.0), ("always", np.nan)])
    )
    measures = ["odds ratio", "difference in means"] * 2
    outcomes = pd.DataFrame(
        {"outcome": f"{n} {LONG}", "feature": k, "measure": measure, "estimate": 1.0, **interval}
        | {"event": "yes"}
        for (n, measure), k in product(enumerate(measures), features)
    )
    regressions = pd.DataFrame({"outcome": [""], "people": [fit.n_people]})
    return replace(fit, covariates=covariates, outcomes=outcomes, regressions=regressions)


@pytest.mark.parametrize(
    ("design", "items", "named", "spread"),
    [
        (Design(200, 8, 1), NAMES, True, 1.2),
        (Design(200, 8, 4), NAMES, False, 1e4),
        (Design(200, 24, 12), [f"{n} {LONG} {n}" for n in range(24)], True, 9.0),
        (Design(50, 9, 2, levels=(5, 60)), None, False, 1.9),
    ],
)
def test_no_text_overlaps_or_is_cut(tmp_path, monkeypatch, design, items, named, spread):
    faults = {}

    def check(figure, stem, synthetic, quick):
        style.stamp(figure)
        faults[stem.name] = text_faults(figure) + ["too tall"] * int(figure.get_figheight() > 9.7)
        stem.parent.mkdir(exist_ok=True)
        stem.with_suffix(".png").touch()

    monkeypatch.setattr(style, "save_figure", check)
    survey, fit = planted_fit(design, items=items, weighted=True)
    names = tuple(f"{k} {LONG}" for k in range(design.n_features)) * named
    write_results(tmp_path, survey, replace(with_study(fit, spread), names=names))
    assert {"heat_map", "profiles", "covariates", "outcomes", "traces"} <= set(faults)
    assert {name: own for name, own in faults.items() if own} == {}


@settings(max_examples=25, deadline=None)
@given(st.lists(st.text("abW", min_size=1, max_size=9), max_size=20))
def test_text_is_fitted_between_words_and_says_if_it_was_cut(words):
    text = fitted(" ".join(words), 1.0)
    kept = text.removesuffix("…").split()
    assert max(map(width_of, text.split("\n"))) <= 1.0 + 1e-9 and text.count("\n") < 3
    assert kept == words[: len(kept)] and text.endswith("…") == (kept != words)


@pytest.mark.parametrize("room", [-0.01, 0.02])
def test_text_with_no_room_keeps_a_letter_a_line(room):
    assert (fitted("1", room), fitted("1234", room)) == ("1", "1\n2\n3…")


def test_a_report_on_hundreds_of_items_stays_under_5_mb(tmp_path):
    items = [f"{n:03} {LONG[n % 40 :]}" for n in range(700)]
    write_results(tmp_path, *planted_fit(Design(100, 700, 8), items=items))
    assert (tmp_path / "report.html").stat().st_size < 5e6
