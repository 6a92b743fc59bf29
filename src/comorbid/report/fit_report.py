"""`report.html`: all that a fit found, for someone who has not read the paper."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from comorbid.analysis import advice, misfit
from comorbid.analysis.study.advice import changing_hazards
from comorbid.analysis.study.conditioning import RIDGE_VARIANCE
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.analysis.study.sample import is_dominated
from comorbid.data.measure import MOST_RANGES
from comorbid.ibp.exact import objective
from comorbid.inference import diagnostics
from comorbid.inference.correlated import selection, sparse
from comorbid.inference.correlated.objective import most_summed
from comorbid.inference.hybrid import beginning, criterion
from comorbid.inference.structured import nature
from comorbid.model import shrinkage
from comorbid.report import (
    curves,
    figures,
    fonts,
    forest,
    latents,
    loadings,
    page,
    scale,
    style,
    survival,
    verdicts,
)
from comorbid.report.comparison_figures import comparison_figures
from comorbid.report.comparisons import comparison_tables, f_test, kind_of, verdict
from comorbid.report.description import Description
from comorbid.report.distributions import distributions
from comorbid.report.exhibits import declared_tables, main_tables
from comorbid.report.features import Profiles
from comorbid.report.tables import cooccurrence_table
from comorbid.report.word import word_tables
from comorbid.settings import N_FOLDS

MOST_PAIRS = 21
MOST_ITEMS = 600  # in the table of what was read
MOST_PICTURE_BYTES = 2_500_000  # With these limits a page stays under 5 MB.
MOST_SET_ASIDE = 15


def fit_report(
    survey: Description,
    profiles: Profiles,
    features: pd.DataFrame,
    figure_folder: Path,
) -> str:
    """Save the figures and return the page. `features` holds the rows of `features.csv`."""
    fit, synthetic = profiles.fit, survey.source.kind == "synthetic"
    warnings = verdicts.worded([*fit.warnings, *survey.notes[:2]], fit, survey.labels)
    set_aside = fit.set_aside.to_dict("records")
    for feature in set_aside:
        leading = (feature["leading_items"] or "").split(", ")
        if profiles.labels and set(leading) <= set(fit.model.items):
            feature["leading_items"] = "; ".join(profiles.labels.get(n, n) for n in leading)
    n_rows = np.where((fit.model.n_levels == 2) | profiles.is_scale, 1, fit.model.n_levels)
    n_rows = n_rows[np.unique(profiles.item_of[~profiles.is_withheld])].sum()
    pair_table = cooccurrence_table(fit, survey)
    hidden = figures.too_few(pair_table["observed"], pair_table["independent"], fit.n_people)
    return page.render(
        "fit.html",
        title=_title(survey, profiles),
        synthetic=synthetic,
        survey=survey,
        fit=fit,
        weighted=survey.weighted,
        sampled=fit.uncertainty is not None,
        features=features.to_dict("records"),
        profiles=profiles,
        found=latents.found(fit),
        natures=latents.natures(fit),
        comparisons=list(latents.comparisons(fit)),
        findings=scale.findings(profiles),
        indices=scale.indices(fit),
        fit_limits=scale.limits(fit),
        most_curves=curves.MOST_CURVES,
        hybrid=fit.settings.kind.has_traits,
        stated=bool(fit.settings.structure),
        judging=nature,
        criterion=criterion,
        beginning=beginning,
        n_folds=N_FOLDS,
        leading=profiles.leading_items(profiles.item_labels),
        warnings=list(map(verdicts.headed, warnings)),
        most_items=MOST_ITEMS,
        set_aside=set_aside,
        named_aside=[f for f in set_aside if f["leading_items"] and f["people"] >= LEAST_PEOPLE],
        items=survey.items,
        labels=profiles.labels,
        pictures=_pictures(survey, profiles, figure_folder),
        printed_from=loadings.PRINTED_FROM,
        items_cut=len(fit.model.items) > figures.most_heat_map_rows(profiles),
        answers_cut=bool(profiles.order) and len(figures.heat_map_rows(profiles)) < n_rows,
        profiles_cut=len(features) and n_rows and figures.most_profile_rows(profiles) < n_rows,
        undrawable=not all(map(fonts.drawable, chain(fit.model.items, *fit.model.levels))),
        pairs=_furthest_from_independence(pair_table[~hidden]),
        n_pairs=len(pair_table),
        pairs_hidden=hidden.any(),
        most_set_aside=MOST_SET_ASIDE,
        patterns=survey.patterns.to_dict("records"),
        convergence=verdicts.convergence_verdict(fit),
        item_misfits=verdicts.misfit_verdict(misfit.missed_answers(fit), fit.n_people),
        pair_misfits=verdicts.misfit_verdict(misfit.missed_pairs(fit), fit.n_people),
        warmup=fit.n_warmup,
        least_people=LEAST_PEOPLE,
        near_tie=advice.NEAR_TIE,
        misfit=misfit,
        diagnostics=diagnostics,
        is_dominated=is_dominated,
        correlated=profiles.is_adjusted,
        hint=survey.hint,
        selection=fit.selection.to_dict("records"),
        rivals=fit.rivals.to_dict("records"),
        rule=selection,
        schedules=sparse,
        is_sparse=fit.is_sparse,
        has_zeros=fit.is_sparse and fit.model.structure.is_plain and not fit.settings.model,
        exact=objective,
        priors=shrinkage,
        most_ranges=MOST_RANGES,
        most_summed=most_summed(fit.model.n_levels, fit.answer_rates),
        exhibits=_exhibits(survey, profiles, features),
        compared=kind_of(fit),
        invariance=verdict(profiles),
        f_test=f_test,
        declared=declared_tables(profiles, survey.labels),
        design=next(iter(fit.design.to_dict("records")), None),
        references={
            row["covariate"]: row["reference"] for row in fit.covariates.to_dict("records")
        },
        direct=verdicts.misfit_verdict(misfit.missed_direct_effects(fit), fit.n_people),
        trends=changing_hazards(fit),
        ridge=RIDGE_VARIANCE,
    )


def word_file(survey: Description, profiles: Profiles, features: pd.DataFrame) -> bytes:
    tables = list(chain(*_exhibits(survey, profiles, features).values()))
    return word_tables(tables, _title(survey, profiles), survey.source.kind == "synthetic")


def _exhibits(
    survey: Description, profiles: Profiles, features: pd.DataFrame
) -> dict[str, list[page.Exhibit]]:
    tables = main_tables(survey, profiles, features) | survival.tables(profiles, survey.labels)
    return tables | comparison_tables(profiles, survey.labels)


def _title(survey: Description, profiles: Profiles) -> str:
    return f"Hidden {profiles.kinds.replace(' or', 's and')}s in {survey.source.name}"


def _figures(survey: Description, profiles: Profiles) -> dict[str, Iterable[Figure]]:
    """By the name of their files. Most are drawn only when they are reached, one at a time."""
    fit, drawn = profiles.fit, dict[str, Iterable[Figure]]()
    has_answers = not profiles.is_withheld.all()
    if profiles.order and has_answers:
        by_loadings = loadings.loadings_maps(profiles) if len(fit.loadings) else ()
        by_odds = figures.heat_maps(profiles) if profiles.by_odds_ratios else ()
        # With both, the traits' have a name of their own.
        drawn["heat_map"] = by_odds or by_loadings
        drawn["loadings"] = by_odds and by_loadings
    if len(fit.information) and len(fit.loadings):
        drawn["information"] = curves.information(profiles)
        drawn["curves"] = curves.answer_curves(profiles)
    if len(fit.spread):
        drawn["spread"] = figures.spread(profiles)
    if fit.model.n_features > 0 and has_answers:
        blocks, most_rows = figures.profile_blocks(profiles), figures.most_profile_rows(profiles)
        drawn["profiles"] = (figures.profile_panels(profiles, b, most_rows) for b in blocks)
    if len(fit.distributions):
        drawn["distributions"] = distributions(profiles)
    if fit.model.n_features > 1:
        drawn["cooccurrence"] = map(figures.cooccurrence, [fit], [survey.pairs])
    drawn |= comparison_figures(profiles, survey.labels)
    if fit.traces.keys() & figures.TRACE_NAMES.keys():
        drawn["traces"] = map(figures.traces, [fit])
    if len(fit.selection) > 1 and not fit.settings.kind.has_traits:
        drawn["selection"] = map(figures.selection, [fit])
    if panels := forest.covariate_panels(profiles, survey.labels):
        kinds = groupby((panels[k] for k in profiles.order), lambda panel: panel.measure)
        drawn["covariates"] = chain(*(forest.forests([*own], same_scale=True) for _, own in kinds))
    if panels := forest.outcome_panels(profiles, survey.labels):
        drawn["outcomes"] = forest.forests(panels, same_scale=False)
    if len(fit.survival):
        drawn["survival"] = survival.figures(profiles, survey.labels)
    return drawn


@style.house_style()
def _pictures(survey: Description, profiles: Profiles, folder: Path) -> dict[str, list[str]]:
    files = defaultdict(list)
    for name, drawn in _figures(survey, profiles).items():
        for number, figure in enumerate(drawn, 1):
            stem = folder / (name if number == 1 else f"{name}_{number}")
            style.save_figure(figure, stem, survey.source.kind == "synthetic", quick=True)
            files[name].append(stem.with_suffix(".png"))
    small = sum(path.stat().st_size for path in chain(*files.values())) > MOST_PICTURE_BYTES
    sources = {name: [page.embedded(path, small) for path in own] for name, own in files.items()}
    return defaultdict(list, sources)


def _furthest_from_independence(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Square roots put counts of any size on one scale of chance variation."""
    distance = (table["observed"] ** 0.5 - table["independent"] ** 0.5).abs()
    return table.loc[distance.nlargest(MOST_PAIRS).index].sort_index().to_dict("records")
