"""What a fit found, for the terminal. None of it is about any single person."""

from collections.abc import Mapping
from math import isnan, nan
from pathlib import Path
from typing import Any

import pandas as pd

from comorbid.analysis.advice import mixed_well
from comorbid.analysis.fit import Fit
from comorbid.cli.understood import counted
from comorbid.data.survey import Survey
from comorbid.report.description import analysed
from comorbid.report.exhibits import (
    covariate_rows,
    found_by,
    outcome_label,
    share_with_interval,
    with_interval,
)
from comorbid.report.features import Profiles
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
    profiles = Profiles(without_write_ins(fit, write_ins(inside.answers, fit)), survey.labels)
    if "weighted_prevalence" in table:
        profiles.order = profiles.ordered_by(table["weighted_prevalence"].tolist())
    lines += _describe_latents(profiles, table)
    if fit.settings.kind.searches:
        lines += _describe_checks(fit) + _describe_study(fit, survey.labels)
    elif len(fit.set_aside):
        lines.append(f"Set aside as unstable or tiny: {len(fit.set_aside)}.")
    return "\n".join(lines)


def _describe_latents(profiles: Profiles, table: pd.DataFrame) -> list[str]:
    fit, rows, lines = profiles.fit, table.to_dict("records"), []
    for latent in profiles.order:
        row = rows[latent]
        facts = [share_with_interval(row).replace("%", "% of people", 1)]
        if "weighted_prevalence" in row:
            facts = [share_with_interval(row, "weighted_").replace("%", "% weighted", 1)]
            facts.append(f"{row['prevalence']:.1%} of the sample")
        if not isnan(row.get("stability", nan)):
            facts.append(f"found in {found_by(fit, row['stability'])}")
        lines += [
            f"  {latent + 1:2}  {one_line(profiles.names[latent])}",
            " " * 6 + ", ".join(facts),
        ]
    return lines + [profiles.implied_note] * bool(lines and profiles.implied_note)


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
