"""What a fit found, for the terminal. None of it is about any single person."""

from collections.abc import Mapping
from math import isnan
from pathlib import Path
from typing import Any

import pandas as pd

from comorbid.analysis.advice import mixed_well
from comorbid.analysis.fit import Fit
from comorbid.cli.understood import counted
from comorbid.data.survey import Survey
from comorbid.report.description import analysed
from comorbid.report.exhibits import covariate_rows, outcome_label, with_interval
from comorbid.report.features import feature_names
from comorbid.report.privacy import without_write_ins, write_ins
from comorbid.report.text import one_line

_MOST_ESTIMATES = 40


def describe_fit(fit: Fit, survey: Survey, folder: Path | None = None) -> str:
    """An unweighted fit's weighted prevalences are read from the results in `folder`."""
    table = fit.features_table()
    inside = analysed(survey, fit)
    if folder and inside.weights is not None and not fit.is_weighted:
        table = table.join(pd.read_csv(folder / "features.csv")["weighted_prevalence"])
    synthetic = " in these synthetic data" if survey.source.kind == "synthetic" else ""
    lines = [f"Found {counted(fit.model.n_features, 'feature')}{synthetic}."]
    if inside is not survey:
        n_rows = len(survey.answers.codes)
        lines.insert(0, f"{fit.n_people:,} people were analysed, of {n_rows:,} in the design.")
    names = feature_names(without_write_ins(fit, write_ins(inside.answers, fit)), survey.labels)
    for feature, name in zip(table.itertuples(), names, strict=True):
        line = f"  {feature.feature:2}  {feature.prevalence:5.1%} of people"
        if fit.uncertainty is not None:
            line += f" ({feature.low:.1%} to {feature.high:.1%})"
            line += "" if isnan(feature.stability) else f", stability {feature.stability:.2f}"
        lines.append(f"{line}: {one_line(name)}")
        if "weighted_prevalence" in table:
            line = f"      {feature.weighted_prevalence:5.1%} weighted"
            if fit.is_weighted:
                line += f" ({feature.weighted_low:.1%} to {feature.weighted_high:.1%})"
            lines.append(line)
    if fit.settings.kind.searches:
        lines += _describe_checks(fit) + _describe_study(fit, survey.labels)
    elif len(fit.set_aside):
        lines.append(f"Set aside as unstable or tiny: {len(fit.set_aside)}.")
    return "\n".join(lines)


def _describe_checks(fit: Fit) -> list[str]:
    lines, table = [], fit.convergence
    if fit.settings.n_chains == 1:
        lines.append("One chain makes one search, so nothing shows how stable the features are.")
    if len(fit.rivals):
        behind = fit.rivals["behind"].min()
        lines.append(f"The nearest rival solution is {behind:,.1f} behind in log posterior.")
    if table["r_hat"].notna().any() and mixed_well(fit):
        lines.append(
            f"Converged in {fit.n_iterations:,} iterations: the worst R-hat is "
            f"{table['r_hat'].max():.2f}, and the least effective sample size "
            f"{table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}."
        )
    return lines


def _describe_study(fit: Fit, labels: Mapping[str, str]) -> list[str]:
    lines = [
        f"All intervals allow for the survey's design, with "
        f"{counted(row['degrees_of_freedom'], 'degree')} of freedom. "
        f"Its design effect is {row['design_effect']:.2f}."
        for row in fit.design.to_dict("records")
    ]
    people = dict(
        zip(*(fit.regressions.get(name, ()) for name in ("outcome", "people")), strict=True)
    )
    if len(fit.covariates):
        lines.append(f"\nAdjusted odds ratios of each feature, from {people['']:,} people:")
        lines += _estimates(covariate_rows(fit, labels), "covariates")
    for name in dict.fromkeys(fit.outcomes.get("outcome", ())):
        rows = fit.outcomes[fit.outcomes["outcome"] == name]
        label = one_line(outcome_label(rows.iloc[0], labels))
        lines.append(f"\nEach feature's adjusted effect on {label}, from {people[name]:,} people:")
        lines += _estimates(rows.assign(label=rows["measure"]), "outcomes")
    return lines


def _estimates(table: pd.DataFrame, name: str) -> list[str]:
    rows: list[Any] = list(table[:_MOST_ESTIMATES].itertuples())
    width = max(len(one_line(row.label)) for row in rows)
    lines = [
        f"  {row.feature:2}  {one_line(row.label):{width}}  "
        + with_interval(row.estimate, row.low, row.high, row.measure).replace("−", "-")
        for row in rows
    ]
    return lines + [f"  The rest are in tables/{name}.csv."] * (len(table) > len(rows))
