"""What a fit found, for the terminal. None of it is about any single person."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.analysis.mixing import mixed_well
from comorbid.analysis.study.tables import ODDS_RATIO
from comorbid.cli.understood import counted
from comorbid.data.survey import Survey
from comorbid.inference.structured.nature import UNCLEAR
from comorbid.report import latents, scale
from comorbid.report.comparisons import comparison_tables, verdict
from comorbid.report.description import analysed
from comorbid.report.exhibits import covariate_rows, outcome_label, with_interval, with_latents
from comorbid.report.features import Profiles
from comorbid.report.privacy import StandIns
from comorbid.report.text import one_line, shorten

_MOST_ESTIMATES, _WIDEST_CELL = 40, 34


def describe_fit(fit: Fit, survey: Survey, folder: Path | None = None) -> str:
    """An unweighted fit's weighted prevalences are read from the results in `folder`."""
    table = fit.features_table()
    inside = analysed(survey, fit)
    if folder and inside.weights is not None and not fit.is_weighted:
        table = table.join(pd.read_csv(folder / "features.csv")["weighted_prevalence"])
    synthetic = " in these synthetic data" if survey.source.kind == "synthetic" else ""
    is_given = fit.settings.structure or fit.settings.model
    lines = [f"{'Fitted' if is_given else 'Found'} {latents.found(fit)}{synthetic}."]
    if survey.waves:
        lines.append("Until the tables of waves, all are pooled: a person counts once for each.")
    if inside is not survey:
        n_rows = len(survey.answers.codes)
        lines.insert(0, f"{fit.n_people:,} people were analysed, of {n_rows:,} in the design.")
    stand_ins = StandIns(fit, survey.coding)
    profiles = Profiles(stand_ins.fit(), survey.labels)
    if "weighted_prevalence" in table:
        profiles.order = profiles.ordered_by(table["weighted_prevalence"].tolist())
    lines += _describe_latents(profiles, table)
    if fit.settings.kind.searches:
        lines += _describe_checks(fit) + _describe_study(profiles, survey.labels)
        lines += _describe_comparisons(profiles, survey.labels)
    elif len(fit.set_aside):
        lines.append(f"Set aside as unstable or tiny: {len(fit.set_aside)}.")
    return "\n".join(lines + stand_ins.notes())


def _describe_latents(profiles: Profiles, table: pd.DataFrame) -> list[str]:
    fit, lines = profiles.fit, []
    facts = [_facts(fit, row) for row in table.to_dict("records")]
    for trait, way in zip(
        list[Any](fit.traits.itertuples()), latents.directions(profiles), strict=True
    ):
        found = latents.found_in(fit, len(facts))
        facts.append(
            f"a continuous trait, {latents.shape(trait)}, reliability {trait.reliability:.2f}"
            + f", in {found}" * bool(found)
            + f"\n      A higher score means {one_line(way)}." * bool(way)
        )
    for latent in profiles.order:
        lines.append(f"  {profiles.keys[latent]:>2}  {one_line(profiles.names[latent])}")
        lines.append(" " * 6 + facts[latent].replace("−", "-"))
    for link in fit.links[:_MOST_ESTIMATES].to_dict("records"):
        pair = " with ".join(profiles.labels.get(link[n], link[n]) for n in ("item_a", "item_b"))
        size = with_interval(link["odds_ratio"], link["low"], link["high"])
        lines.append(f"  Linked: {one_line(pair)}, odds ratio {size}")
    lines += [profiles.implied_note] * bool(lines and profiles.implied_note)
    if UNCLEAR in latents.natures(fit):  # The graver natures have warnings of their own.
        lines.append(f"Unclear: {latents.MEANINGS[UNCLEAR]}")
    return [
        *lines,
        *latents.comparisons(fit),
        *(one_line(line).replace("−", "-") for line in scale.findings(profiles)),
    ]


def _facts(fit: Fit, row: dict[Any, Any]) -> str:
    facts = [latents.share_with_interval(row).replace("%", "% of people", 1)]
    if "weighted_prevalence" in row:
        facts = [latents.share_with_interval(row, "weighted_").replace("%", "% weighted", 1)]
        facts.append(f"{row['prevalence']:.1%} of the sample")
    nature, found = row["nature"], latents.found_in(fit, row["feature"] - 1)
    return ", ".join(
        filter(None, [*facts, nature and f"nature: {nature}", found and f"in {found}"])
    )


def _describe_checks(fit: Fit) -> list[str]:
    lines, table = [], fit.convergence
    if fit.settings.n_chains == 1 and not fit.settings.validate:
        lines.append("One chain makes one search, so nothing shows how stable the features are.")
    if len(fit.rivals):
        behind = fit.rivals["behind"].min()
        lines.append(f"The nearest rival solution is {behind:,.1f} behind in log posterior.")
    if len(table) and table["r_hat"].notna().any() and mixed_well(fit):
        lines.append(
            f"Converged in {fit.n_iterations:,} iterations: the worst R-hat is "
            f"{table['r_hat'].max():.2f}, and the least effective sample size "
            f"{table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}."
        )
    return lines


def _describe_study(profiles: Profiles, labels: Mapping[str, str]) -> list[str]:
    fit = profiles.fit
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
        for measure, rows in covariate_rows(fit, labels).groupby("measure", sort=False):
            what = (
                "odds ratios of each feature"
                if measure == ODDS_RATIO
                else "differences in each trait (SD)"
            )
            lines.append(f"\nAdjusted {what}, from {people['']:,} people:")
            lines += _estimates(profiles, rows, "covariates")
    by_event = fit.outcomes.groupby(["outcome", "event"], sort=False) if len(fit.outcomes) else ()
    for (name, _), rows in by_event:
        label = one_line(outcome_label(rows.iloc[0], labels))
        lines.append(
            f"\nEach {profiles.kinds}'s adjusted effect on {label}, from {people[name]:,} people:"
        )
        lines += _estimates(
            profiles, with_latents(fit, rows).assign(label=rows["measure"]), "outcomes"
        )
    return lines


def _describe_comparisons(profiles: Profiles, labels: Mapping[str, str]) -> list[str]:
    tables, lines = comparison_tables(profiles, labels), []
    for name in (
        "new_sample",
        "groups",
        "waves",
        "change_differences",
        "transitions",
        "lagged",
        "onsets",
    ):
        for exhibit in tables[name]:
            rows = [[heading.lstrip(">") for heading in exhibit.headings], *exhibit.rows]
            rows = [[shorten(cell.replace("−", "-"), _WIDEST_CELL) for cell in row] for row in rows]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines.append(f"\n{exhibit.title}:")
            lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines + [f"\n{one_line(verdict(profiles))}"] * bool(tables["invariance"])


def _estimates(profiles: Profiles, table: pd.DataFrame, name: str) -> list[str]:
    rows: list[Any] = list(table[:_MOST_ESTIMATES].itertuples())
    width = max(len(one_line(row.label)) for row in rows)
    lines = [
        f"  {profiles.keys[row.latent]:>2}  {one_line(row.label):{width}}  "
        + with_interval(row.estimate, row.low, row.high, row.measure).replace("−", "-")
        for row in rows
    ]
    return lines + [f"  The rest are in tables/{name}.csv."] * (len(table) > len(rows))
