"""The main tables as a journal prints them. The page and the Word file show the same ones."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from comorbid.analysis.fit import TABLES, Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.analysis.study.tables import ODDS_RATIO
from comorbid.report.description import Description
from comorbid.report.features import Profiles
from comorbid.report.page import decimals, number, percent, ratio

_FEATURES_ABREAST = 4
NOT_GIVEN = "not estimable"
_MOST_ROWS = 60  # of a table with no template
_SHARES = {"prevalence", "share", "stability", "sensitivity", "specificity"}
_HEADINGS = {"bic": "BIC", "df": "df", "p": "p", "z": "z"}


class Exhibit(NamedTuple):
    title: str
    headings: list[str]  # One that starts with ">" is over numbers.
    rows: list[list[str]]
    note: str = ""


def main_tables(
    survey: Description, profiles: Profiles, effects: list[dict[str, Any]]
) -> dict[str, list[Exhibit]]:
    """By subject, in a paper's order. Those with no rows are left out."""
    fit, labels = profiles.fit, survey.labels
    tables = {
        "sample": [_sample(fit, survey)],
        "features": [_features(profiles)],
        "effects": [_effects(fit, effects)],
        **{name: [exhibit] for name, exhibit in declared_tables(fit).items()},
        "pairs": [_pairs(fit)],
        "covariates": list(_covariates(fit, labels)),
        "outcomes": [_outcomes(profiles, labels)],
        "regressions": [_regressions(fit, labels)],
        "selection": [_selection(fit)],
    }
    return {name: [table for table in own if table.rows] for name, own in tables.items()}


def declared_tables(fit: Fit) -> dict[str, Exhibit]:
    """The tables with rows and no template. `low` and `high` join the column before them."""
    exhibits = {}
    for name, table in fit.tables().items():
        declared = TABLES[name]
        if declared.has_template or declared.personal or table.empty:
            continue
        headings, columns, names = [], [], list(table)
        for at, column in enumerate(names):
            if column in ("low", "high"):
                continue
            heading = _HEADINGS.get(column, column.replace("_", " ").capitalize())
            values = table[column][:_MOST_ROWS]
            cells = [_cell(fit, column, value) for value in values]
            if names[at + 1 : at + 3] == ["low", "high"]:
                heading += " (95% interval)"
                low, high = ([_cell(fit, column, v) for v in table[e]] for e in ("low", "high"))
                cells = list(map("{} ({} to {})".format, cells, low, high))
            is_title = column.startswith("feature") and any(fit.names)
            headings.append(">" * (values.dtype.kind in "iuf" and not is_title) + heading)
            columns.append(cells)
        rest = f" The rest is in tables/{name}.csv." * (len(table) > _MOST_ROWS)
        rows = [list(row) for row in zip(*columns, strict=True)]
        exhibits[name] = Exhibit(declared.caption, headings, rows, (declared.note + rest).strip())
    return exhibits


def _cell(fit: Fit, column: str, value: Any) -> str:
    """A value in the form that its column's name calls for."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer) and column.startswith("feature"):
        return fit.titles[value - 1] if value else "none"
    if not isinstance(value, float):
        return "" if pd.isna(value) else str(value)
    if column == "p":
        return "<0.001" if value < 0.001 else number(value, 3)
    if column in _SHARES:
        return percent(value)
    return ratio(value) if column == "odds_ratio" else number(value, 2)


def feature_heading(fit: Fit) -> str:
    """Over a column of `Fit.titles`, which are numbers until the user gives names."""
    return "Feature" if any(fit.names) else ">Feature"


def covariate_rows(fit: Fit, labels: Mapping[str, str]) -> pd.DataFrame:
    """`Fit.covariates` with a `label`, and an `estimate` and its interval for the step it names."""

    def label(row: Any) -> str:
        name = labels.get(row.covariate, row.covariate)
        if row.level:
            return f"{name}: {row.level} vs {row.reference}"
        if row.reference:
            return f"{name}: {int(row.reference) + 1} vs {row.reference}"
        return f"{name}, per {row.shown_per:,.12g}"

    table, step = fit.covariates, fit.covariates["shown_per"].fillna(1)
    return table.assign(
        label=[label(row) for row in table.itertuples()],
        measure=ODDS_RATIO,
        estimate=table["odds_ratio"] ** step,
        low=table["low"] ** step,
        high=table["high"] ** step,
    )


def outcome_label(row: Any, labels: Mapping[str, str]) -> str:
    return labels.get(row.outcome, row.outcome) + (f": {row.event}" if row.event else "")


def with_interval(estimate: float, low: float, high: float, measure: str = ODDS_RATIO) -> str:
    if np.isnan(estimate):
        return NOT_GIVEN
    values = estimate, low, high
    if measure == ODDS_RATIO:
        shown = [ratio(value) for value in values]
    else:
        shown = [number(value, decimals(high - low)) for value in values]
    return "{} ({} to {})".format(*shown)


def _design_note(fit: Fit) -> str:
    if fit.design.empty:
        return ""
    return (
        " Estimates are weighted." * fit.is_weighted + " Intervals allow for the survey's design."
    )


def _sample(fit: Fit, survey: Description) -> Exhibit:
    share = "Weighted share" if survey.weighted else "Share"
    return Exhibit(
        f"The sample of {fit.n_people:,} people",
        ["Characteristic", ">People", f">{share}, or mean (SD)"],
        survey.sample,
        "Shares are among the people with a value. "
        f"A level with fewer than {LEAST_PEOPLE} people is not listed.",
    )


def _features(profiles: Profiles) -> Exhibit:
    fit, rows = profiles.fit, []
    kinds = {"": "Prevalence"}
    if fit.is_weighted:
        kinds = {"weighted_": "Weighted prevalence", "": "Share of the sample"}
    for row, name in zip(fit.features_table().to_dict("records"), profiles.names, strict=True):
        shares = [
            "{} ({} to {})".format(
                *(percent(row[kind + part]) for part in ("prevalence", "low", "high"))
            )
            for kind in kinds
        ]
        rows.append([str(row["feature"]), name, *shares, percent(row["stability"])])
    headings = [f">{heading} (95% interval)" for heading in kinds.values()]
    return Exhibit(
        f"The features, among {fit.n_people:,} people",
        [">Feature", "Name" if any(fit.names) else "Leading items", *headings, ">Stability"],
        rows,
        "Stability is the share of independent searches that found the feature."
        + " Intervals allow for the survey's design." * len(fit.design),
    )


def _effects(fit: Fit, effects: list[dict[str, Any]]) -> Exhibit:
    return Exhibit(
        "Each feature's largest clear effects on the answers",
        [feature_heading(fit), "Answer", ">Odds ratio (95% interval)"],
        [
            [
                fit.titles[row["feature"] - 1],
                f"{row['item']}: {row['category']}",
                with_interval(row["odds_ratio"], row["low"], row["high"]),
            ]
            for row in effects
        ],
        "Adjusted for the other features.",
    )


def _pairs(fit: Fit) -> Exhibit:
    return Exhibit(
        TABLES["odds_ratios"].caption,
        ["Features", ">Odds ratio (95% interval)"],
        [
            [
                f"{fit.titles[row.feature_a - 1]} and {fit.titles[row.feature_b - 1]}",
                with_interval(row.odds_ratio, row.low, row.high),
            ]
            for row in _rows(fit.odds_ratios)
        ],
        "Not adjusted for the other features or for covariates." + _design_note(fit),
    )


def _covariates(fit: Fit, labels: Mapping[str, str]) -> Iterator[Exhibit]:
    if fit.covariates.empty:
        return
    table = covariate_rows(fit, labels)
    cells = [with_interval(row.estimate, row.low, row.high) for row in _rows(table)]
    by_feature = np.reshape(cells, (fit.model.n_features, -1))
    for first in range(0, len(by_feature), _FEATURES_ABREAST):
        own = by_feature[first : first + _FEATURES_ABREAST]
        yield Exhibit(
            TABLES["covariates"].caption + " (95% interval)" + ", continued" * bool(first),
            ["Covariate", *(f">Feature {title}" for title in fit.titles[first : first + len(own)])],
            [[label, *row] for label, row in zip(table["label"], own.T.tolist(), strict=False)],
            f"From {fit.regressions['people'][0]:,} people. Adjusted for the other covariates, "
            "and not for the other features." + _design_note(fit) + _blanks_note(table),
        )


def _outcomes(profiles: Profiles, labels: Mapping[str, str]) -> Exhibit:
    fit = profiles.fit
    adjusted = " and the covariates" * bool(len(fit.covariates))
    return Exhibit(
        TABLES["outcomes"].caption,
        ["Outcome", "Feature", "Measure", ">Estimate (95% interval)"],
        [
            [
                outcome_label(row, labels) if row.feature == 1 else "",
                f"{row.feature}. {profiles.names[row.feature - 1]}",
                row.measure,
                with_interval(row.estimate, row.low, row.high, row.measure),
            ]
            for row in _rows(fit.outcomes)
        ],
        f"With the feature against without, adjusted for the other features{adjusted}."
        + _design_note(fit)
        + _blanks_note(fit.outcomes),
    )


def _blanks_note(table: pd.DataFrame) -> str:
    reasons = list(dict.fromkeys(note for note in table.get("note", ()) if note))
    return f" {NOT_GIVEN.capitalize()}: {', or '.join(reasons)}." if reasons else ""


def _regressions(fit: Fit, labels: Mapping[str, str]) -> Exhibit:
    counts = {
        "people": "People in it",
        "no_answers": "Left out: no answers",
        "zero_weight": "Left out: not in the subpopulation, or no weight",
        "covariate_missing": "Left out: covariate missing",
        "outcome_missing": "Left out: outcome missing",
    }
    counts = {name: text for name, text in counts.items() if any(fit.regressions.get(name, ()))}
    return Exhibit(
        TABLES["regressions"].caption,
        ["Regression", *(f">{text}" for text in counts.values())],
        [
            [
                f"{labels.get(row.outcome, row.outcome)} on the features"
                if row.outcome
                else "The features on the covariates",
                *(f"{getattr(row, name):,}" for name in counts),
            ]
            for row in _rows(fit.regressions)
        ],
        "People who lack a covariate or an outcome still help to find the features.",
    )


def _selection(fit: Fit) -> Exhibit:
    return Exhibit(
        TABLES["selection"].caption,
        [">Features", ">Log-likelihood", ">Parameters", ">BIC", "Verdict"],
        [
            [
                str(row.n_features),
                *(number(value, 1) for value in (row.log_likelihood, row.n_parameters, row.bic)),
                "reported" if row.chosen else row.reason or "accepted",
            ]
            for row in _rows(fit.selection)
        ],
        "BIC is the Bayesian information criterion."
        + " It allows for the design effect." * len(fit.design),
    )


def _rows(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples())
