"""The main tables as a journal prints them. The page and the Word file show the same ones."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from comorbid.analysis.fit import TABLES, Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.analysis.study.tables import ODDS_RATIO
from comorbid.data.answers import level_offsets
from comorbid.report.description import Description
from comorbid.report.features import Profiles
from comorbid.report.page import decimals, number, percent, ratio

MOST_EFFECTS = 8  # for each latent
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
    survey: Description, profiles: Profiles, features: pd.DataFrame
) -> dict[str, list[Exhibit]]:
    """By subject, in a paper's order. Those with no rows are left out."""
    fit, labels = profiles.fit, survey.labels
    tables = {
        "sample": [_sample(fit, survey)],
        "features": [_features(profiles, features)],
        "effects": [_effects(profiles)],
        **{name: [exhibit] for name, exhibit in declared_tables(fit).items()},
        "pairs": [_pairs(fit)],
        "covariates": list(_covariates(profiles, labels)),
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
        latent=table["feature"] - 1,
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


def share_with_interval(row: Mapping[Any, Any], kind: str = "") -> str:
    """A prevalence from a row of `features.csv`. `kind` may be "weighted_"."""
    if kind + "low" not in row:
        return percent(row[kind + "prevalence"])
    shares = (percent(row[kind + part]) for part in ("prevalence", "low", "high"))
    return "{} ({} to {})".format(*shares)


def found_by(fit: Fit, stability: float) -> str:
    """What stability is a share of. It is no replication: all searches see the same people."""
    n_chains = fit.settings.n_chains
    if not fit.settings.kind.searches:
        return f"{stability:.0%} of draws"
    if n_chains == 1 or np.isnan(stability):
        return "not measured"
    return f"{stability * n_chains:.0f} of {n_chains} searches"


def _features(profiles: Profiles, features: pd.DataFrame) -> Exhibit:
    fit, records = profiles.fit, features.to_dict("records")
    order = profiles.order[: len(records)]
    kinds = {"": "Prevalence"}
    if "weighted_prevalence" in features:
        kinds = {"weighted_": "Weighted prevalence", "": "Share of the sample"}
    columns = {
        ">Feature": [str(k + 1) for k in order],
        "Name" if any(fit.names) else "Named by its items": [profiles.names[k] for k in order],
    }
    for kind, heading in kinds.items():
        heading += " (95%\xa0interval)" * (kind + "low" in features)
        columns[f">{heading}"] = [share_with_interval(records[k], kind) for k in order]
    notes = [profiles.implied_note]
    if fit.uncertainty is None:
        notes.append("This method gives one best estimate, with no intervals or stability.")
    else:
        columns[">Found in"] = [found_by(fit, records[k]["stability"]) for k in order]
        if fit.settings.kind.searches:
            notes.append("Searches use the same people, so their agreement is not a replication.")
    notes.append("Intervals allow for the survey's design." * len(fit.design))
    return _exhibit(f"The features, among {fit.n_people:,} people", columns, *notes)


def _exhibit(title: str, columns: Mapping[str, list[str]], *notes: str) -> Exhibit:
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Exhibit(title, list(columns), rows, " ".join(filter(None, notes)))


def _effects(profiles: Profiles) -> Exhibit:
    """Each latent's surest large effects, listed by size."""
    model, rows = profiles.fit.model, []
    answers = [level for levels in model.levels for level in levels]
    listed, labels = profiles.shown(len(answers)), profiles.item_labels
    firsts = level_offsets(model.n_levels)
    for latent in profiles.order if profiles.is_adjusted else ():
        clear = listed[profiles.is_clear[latent, listed]]
        estimate, low, high = profiles.effects[:, latent]
        clear = clear[np.argsort(-np.maximum(low, 1 / high)[clear], kind="stable")[:MOST_EFFECTS]]
        title = profiles.titles[latent]
        for at in clear[np.argsort(-np.abs(np.log(estimate[clear])), kind="stable")]:
            item = profiles.item_of[at]
            is_plain = profiles.is_scale[item] or at - firsts[item] == profiles.implied[item]
            answer = labels[item] + f": {answers[at]}" * (not is_plain)
            rows.append([title, answer, with_interval(estimate[at], low[at], high[at])])
            title = ""
    return Exhibit(
        "The largest clear effects on the answers",
        ["Feature", "Answer", ">Odds ratio (95% interval)"],
        rows,
        "Adjusted for the other features."
        + " For a scale it is the odds of each step up." * bool(profiles.is_scale.any())
        + f" {profiles.implied_note}".rstrip(),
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


def _covariates(profiles: Profiles, labels: Mapping[str, str]) -> Iterator[Exhibit]:
    fit = profiles.fit
    if fit.covariates.empty:
        return
    table = covariate_rows(fit, labels)
    cells = [with_interval(row.estimate, row.low, row.high) for row in _rows(table)]
    by_feature = np.reshape(cells, (fit.model.n_features, -1))
    for first in range(0, len(by_feature), _FEATURES_ABREAST):
        latents = profiles.order[first : first + _FEATURES_ABREAST]
        own = by_feature[latents]
        yield Exhibit(
            TABLES["covariates"].caption + " (95% interval)" + ", continued" * bool(first),
            ["Covariate", *(f">Feature {profiles.titles[latent]}" for latent in latents)],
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
                outcome_label(row, labels) if latent == profiles.order[0] else "",
                f"{latent + 1}. {profiles.names[latent]}",
                row.measure,
                with_interval(row.estimate, row.low, row.high, row.measure),
            ]
            for first in range(0, len(fit.outcomes), len(profiles.order) or 1)
            for latent in profiles.order
            for row in [fit.outcomes.iloc[first + latent]]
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
    rows = _rows(fit.selection)
    columns = {
        ">Features": [str(row.n_features) for row in rows],
        ">Log-likelihood": [number(row.log_likelihood, 1) for row in rows],
        ">Parameters": [number(row.n_parameters, 2) for row in rows],
        ">BIC": [number(row.bic, 1) for row in rows],
        ">Least entropy": [number(row.least_entropy, 2) * bool(row.n_features) for row in rows],
        "Verdict": [
            ", although ".join(filter(None, ["reported" * row.chosen, row.reason])) or "accepted"
            for row in rows
        ],
    }
    entropy = (
        "Entropy runs from 0, when the answers say nothing about who has a feature, to 1, when "
        "they leave no doubt."
    )
    return _exhibit(TABLES["selection"].caption, columns, _bic_note(fit), entropy)


def _bic_note(fit: Fit) -> str:
    people = f"{fit.n_searched or fit.n_people:,}"
    formula = f"ln({people}) − 2 × log-likelihood."
    for effect in fit.design.get("design_effect", ()):
        formula = (
            f"ln({people} ÷ {effect:.2f}) − 2 × log-likelihood ÷ {effect:.2f}, "
            f"where {effect:.2f} is the design effect."
        )
    return (
        f"The Bayesian information criterion (BIC) is parameters × {formula} "
        "A small effect counts as a fraction of a parameter."
    )


def _rows(table: pd.DataFrame) -> list[Any]:
    return list(table.itertuples())
