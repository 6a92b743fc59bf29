"""The main tables as a journal prints them. The page and the Word file show the same ones."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.analysis.study.tables import ODDS_RATIO
from comorbid.data.survey import Survey
from comorbid.report.features import Profiles
from comorbid.report.page import number, percent, ratio
from comorbid.report.tables import LEAST_PEOPLE

_FEATURES_ABREAST = 4
NOT_GIVEN = "not estimable"


class Exhibit(NamedTuple):
    title: str
    headings: list[str]  # One that starts with ">" is over numbers.
    rows: list[list[str]]
    note: str = ""


def main_tables(
    survey: Survey, profiles: Profiles, effects: list[dict[str, Any]]
) -> dict[str, list[Exhibit]]:
    """By subject, in a paper's order. Those with no rows are left out."""
    fit, labels = profiles.fit, survey.labels
    tables = {
        "sample": [_sample(survey)],
        "features": [_features(profiles)],
        "effects": [_effects(effects)],
        "classification": [_classification(fit)],
        "pairs": [_pairs(fit)],
        "covariates": list(_covariates(fit, labels)),
        "outcomes": [_outcomes(profiles, labels)],
        "regressions": [_regressions(fit, labels)],
        "selection": [_selection(fit)],
    }
    return {name: [table for table in own if table.rows] for name, own in tables.items()}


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
        shown = [number(value, _decimals(high - low)) for value in values]
    return "{} ({} to {})".format(*shown)


def _decimals(spread: float) -> int:
    return int(np.clip(2 - np.floor(np.log10(max(spread, 1e-12))), 0, 12))


def _design_note(fit: Fit) -> str:
    if fit.design.empty:
        return ""
    return (
        " Estimates are weighted." * fit.is_weighted + " Intervals allow for the survey's design."
    )


def _sample(survey: Survey) -> Exhibit:
    weights, rows = survey.study.relative_weights, []
    weighted = "Weighted " if weights is not None else ""
    weights = np.ones(len(survey.answers.codes)) if weights is None else weights

    def people(count: int) -> str:
        return f"fewer than {LEAST_PEOPLE}" if 0 < count < LEAST_PEOPLE else f"{count:,}"

    for variable in survey.covariates + survey.outcomes:
        name, is_known = survey.labels.get(variable.name, variable.name), ~np.isnan(variable.values)
        values, own = variable.values[is_known], weights[is_known]
        levels = dict(enumerate(variable.levels or ()))
        if not levels and len(distinct := np.unique(values)) == 2:
            levels = {value: f"{value:g}" for value in distinct}
        for code, level in levels.items():
            if (count := int(np.sum(values == code))) >= LEAST_PEOPLE:
                share = percent(np.average(values == code, weights=own))
                rows.append([f"{name}: {level}", people(count), share])
        if not levels:
            mean = float(np.average(values, weights=own))
            spread = float(np.average((values - mean) ** 2, weights=own) ** 0.5)
            shown = (number(value, _decimals(spread)) for value in (mean, spread))
            rows.append([name, people(len(values)), "{} ({})".format(*shown)])
        if not is_known.all():
            rows.append([f"{name}: missing", people(int(np.sum(~is_known))), ""])
    return Exhibit(
        f"The sample of {len(weights):,} people",
        ["Characteristic", ">People", f">{weighted}{'s' if weighted else 'S'}hare, or mean (SD)"],
        rows,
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
        [">Feature", "Leading items", *headings, ">Stability"],
        rows,
        "Stability is the share of independent searches that found the feature."
        + " Intervals allow for the survey's design." * len(fit.design),
    )


def _effects(effects: list[dict[str, Any]]) -> Exhibit:
    return Exhibit(
        "Each feature's largest clear effects on the answers",
        [">Feature", "Answer", ">Odds ratio (95% interval)"],
        [
            [
                str(row["feature"]),
                f"{row['item']}: {row['category']}",
                with_interval(row["odds_ratio"], row["low"], row["high"]),
            ]
            for row in effects
        ],
        "Adjusted for the other features.",
    )


def _classification(fit: Fit) -> Exhibit:
    return Exhibit(
        "How well the answers tell who has each feature",
        [">Feature", ">Entropy R²", ">Relative entropy", ">Sensitivity", ">Specificity"],
        [
            [
                str(row.feature),
                *(number(value, 2) for value in (row.entropy, row.relative_entropy)),
                *map(percent, (row.sensitivity, row.specificity)),
            ]
            for row in _rows(fit.classification)
        ],
        "Entropy R² is the share of the doubt about a person that their answers remove. Relative "
        "entropy measures the doubt that is left against a coin toss, so it flatters a rare "
        "feature. Sensitivity and specificity are what the model expects of calling a feature "
        "present at a probability above 0.5.",
    )


def _pairs(fit: Fit) -> Exhibit:
    return Exhibit(
        "Odds ratios between the features",
        ["Features", ">Odds ratio (95% interval)"],
        [
            [
                f"{row.feature_a} and {row.feature_b}",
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
            "Odds ratios of having each feature (95% interval)" + ", continued" * bool(first),
            ["Covariate", *(f">Feature {first + k + 1}" for k in range(len(own)))],
            [[label, *row] for label, row in zip(table["label"], own.T.tolist(), strict=False)],
            f"From {fit.regressions['people'][0]:,} people. Adjusted for the other covariates, "
            "and not for the other features." + _design_note(fit) + _blanks_note(table),
        )


def _outcomes(profiles: Profiles, labels: Mapping[str, str]) -> Exhibit:
    fit = profiles.fit
    adjusted = " and the covariates" * bool(len(fit.covariates))
    return Exhibit(
        "Each feature's association with the outcomes",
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
        "zero_weight": "Left out: weight of 0",
        "covariate_missing": "Left out: covariate missing",
        "outcome_missing": "Left out: outcome missing",
    }
    counts = {name: text for name, text in counts.items() if any(fit.regressions.get(name, ()))}
    return Exhibit(
        "Who is in each regression",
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
        "The number of features",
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
