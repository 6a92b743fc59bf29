"""`report.html`: all that a fit found, for someone who has not read the paper."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comorbid.analysis import advice
from comorbid.analysis.fit import STABLE_SHARE
from comorbid.analysis.study.conditioning import RIDGE_VARIANCE
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.inference.correlated import enumerated, parameters, selection
from comorbid.inference.exact import objective
from comorbid.report import figures, fonts, forest, page, style, verdicts
from comorbid.report.description import Description
from comorbid.report.exhibits import Exhibit, declared_tables, feature_heading, main_tables
from comorbid.report.features import Profiles
from comorbid.report.tables import cooccurrence_table, effects_table
from comorbid.report.word import word_tables

MOST_PAIRS = 21
MOST_EFFECTS = 6  # for each feature
MOST_SET_ASIDE = 15


def fit_report(
    survey: Description, profiles: Profiles, features: pd.DataFrame, figure_folder: Path
) -> str:
    """Save the figures and return the page. `features` holds the rows of `features.csv`."""
    fit, synthetic = profiles.fit, survey.source.kind == "synthetic"
    features = features.assign(
        name=profiles.names, leading=profiles.leading_items(profiles.item_labels)
    )
    set_aside = fit.set_aside.to_dict("records")
    for feature in set_aside:
        leading = (feature["leading_items"] or "").split(", ")
        if profiles.labels and set(leading) <= set(fit.model.items):
            feature["leading_items"] = "; ".join(profiles.labels.get(n, n) for n in leading)
    n_rows = np.where((fit.model.n_levels == 2) | profiles.is_scale, 1, fit.model.n_levels).sum()
    pair_table = cooccurrence_table(fit, survey)
    hidden = figures.too_few(pair_table["observed"], pair_table["independent"], fit.n_people)
    return page.render(
        "fit.html",
        title=_title(survey),
        synthetic=synthetic,
        survey=survey,
        fit=fit,
        weighted=survey.weighted,
        sampled=fit.uncertainty is not None,
        features=features.to_dict("records"),
        feature_heading=feature_heading(fit),
        set_aside=set_aside,
        named_aside=[f for f in set_aside if f["leading_items"] and f["people"] >= LEAST_PEOPLE],
        items=survey.items,
        labels=profiles.labels,
        pictures=_pictures(survey, profiles, figure_folder),
        answers_cut=len(profiles.shown(figures.MOST_ROWS)) < n_rows,
        profiles_cut=len(profiles.shown(figures.most_profile_rows(profiles))) < n_rows,
        undrawable=not all(map(fonts.drawable, chain(fit.model.items, *fit.model.levels))),
        pairs=_furthest_from_independence(pair_table[~hidden]),
        n_pairs=len(pair_table),
        pairs_hidden=hidden.any(),
        most_set_aside=MOST_SET_ASIDE,
        patterns=survey.patterns.to_dict("records"),
        convergence=verdicts.convergence_verdict(fit),
        item_misfits=verdicts.misfit_verdict(advice.missed_answers(fit), fit.n_people),
        pair_misfits=verdicts.misfit_verdict(advice.missed_pairs(fit), fit.n_people),
        warmup=fit.n_warmup,
        least_people=LEAST_PEOPLE,
        stable_share=STABLE_SHARE,
        limits=advice,
        correlated=profiles.is_adjusted,
        hint=survey.hint,
        effects=_largest_effects(profiles),
        selection=fit.selection.to_dict("records"),
        rivals=fit.rivals.to_dict("records"),
        rule=selection,
        exact=objective,
        priors=parameters,
        most_summed=enumerated.MOST_FEATURES,
        exhibits=_exhibits(survey, profiles),
        declared=declared_tables(fit),
        design=next(iter(fit.design.to_dict("records")), None),
        references={
            row["covariate"]: row["reference"] for row in fit.covariates.to_dict("records")
        },
        direct=verdicts.misfit_verdict(advice.missed_direct_effects(fit), fit.n_people),
        ridge=RIDGE_VARIANCE,
    )


def word_file(survey: Description, profiles: Profiles) -> bytes:
    tables = list(chain(*_exhibits(survey, profiles).values()))
    return word_tables(tables, _title(survey), survey.source.kind == "synthetic")


def _title(survey: Description) -> str:
    return f"Hidden features in {survey.source.name}"


def _exhibits(survey: Description, profiles: Profiles) -> dict[str, list[Exhibit]]:
    if not profiles.is_adjusted:
        return {}
    return main_tables(survey, profiles, _largest_effects(profiles))


@style.house_style()
def _pictures(survey: Description, profiles: Profiles, folder: Path) -> dict[str, list[Any]]:
    synthetic = survey.source.kind == "synthetic"

    def saved(name: str, parts: Iterable[Figure]) -> list[str]:
        sources = []
        for number, figure in enumerate(parts, 1):
            stem = folder / (name if number == 1 else f"{name}_{number}")
            style.save_figure(figure, stem, synthetic, quick=True)
            sources.append(page.embedded(stem.with_suffix(".png")))
        return sources

    fit = profiles.fit
    pictures: dict[str, list[Any]] = {"heat_map": [], "profiles": [], "pairs": [], "traces": []}
    if fit.model.n_features > 0:
        pictures["heat_map"] = saved("heat_map", figures.heat_maps(profiles))
        blocks, most_rows = figures.profile_blocks(fit), figures.most_profile_rows(profiles)
        drawn = saved("profiles", (figures.profile_panels(profiles, b, most_rows) for b in blocks))
        pictures["profiles"] = list(zip(blocks, drawn, strict=True))
    if fit.model.n_features > 1:
        pictures["pairs"] = saved("cooccurrence", [figures.cooccurrence(fit, survey.pairs)])
    if fit.traces.keys() & figures.TRACE_NAMES.keys():
        pictures["traces"] = saved("traces", [figures.traces(fit)])
    if len(fit.selection) > 1:
        pictures["selection"] = saved("selection", [figures.selection(fit)])
    for name, panels in (
        ("covariates", forest.covariate_panels),
        ("outcomes", forest.outcome_panels),
    ):
        parts = forest.forests(panels(profiles, survey.labels), same_scale=name == "covariates")
        pictures[name] = saved(name, parts)
    return pictures


def _largest_effects(profiles: Profiles) -> list[dict[str, Any]]:
    """Each feature's clear effects, those that are surely the largest first."""
    table = effects_table(profiles)
    if table.empty:
        return []
    clear = table[table["clear"]].assign(
        least=lambda rows: np.maximum(rows["low"], 1 / rows["high"]),
        item=lambda rows: [profiles.labels.get(item, item) for item in rows["item"]],
    )
    ranked = clear.sort_values(["feature", "least"], ascending=[True, False], kind="stable")
    return ranked.groupby("feature").head(MOST_EFFECTS).to_dict("records")


def _furthest_from_independence(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Square roots put counts of any size on one scale of chance variation."""
    distance = (table["observed"] ** 0.5 - table["independent"] ** 0.5).abs()
    return table.loc[distance.nlargest(MOST_PAIRS).index].sort_index().to_dict("records")
