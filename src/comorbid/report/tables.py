"""A fit's tables, with survey-weighted figures beside the unweighted where there are weights."""

import numpy as np
import pandas as pd

from comorbid.analysis.cooccurrence import commonest_patterns, pairs_table
from comorbid.analysis.fit import Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.arrays import Floats
from comorbid.model.scoring import Scores
from comorbid.report.features import Profiles

N_PATTERNS = 20


def features_table(fit: Fit, membership: Floats, weights: Floats | None) -> pd.DataFrame:
    table = fit.features_table()
    if weights is not None and not fit.is_weighted:
        table["weighted_prevalence"] = np.einsum("n,nk->k", weights / weights.sum(), membership)
    return table


def cooccurrence_table(fit: Fit, scores: Scores, weighted: bool) -> pd.DataFrame:
    table = pairs_table(scores.patterns, scores.pattern_people)
    if weighted:
        shares = pairs_table(scores.patterns, scores.pattern_weight)
        table = table.join(shares[["observed", "independent", "ratio"]].add_prefix("weighted_"))
    return table.join(fit.odds_ratios.iloc[:, 2:])


def effects_table(profiles: Profiles) -> pd.DataFrame:
    """A row for each feature and scale, two-level item, or answer of any other item."""
    fit, model = profiles.fit, profiles.fit.model
    if not profiles.is_adjusted or fit.uncertainty is None:
        return pd.DataFrame()
    table = fit.weights_table().query("feature > 0")[["feature", "item", "category"]]
    table["odds_ratio"] = profiles.effects.ravel()
    table["low"], table["high"] = profiles.effects_of(fit.uncertainty.weights).reshape(2, -1)
    table["clear"] = profiles.is_clear.ravel()
    is_scale = profiles.is_scale[profiles.item_of]
    listed = (model.n_levels > 2)[profiles.item_of] & ~is_scale
    listed[profiles.shown(len(listed))] = True
    table.loc[np.tile(is_scale, model.n_features), "category"] = "a step up"
    return table[np.tile(listed, model.n_features)]


def patterns_table(scores: Scores, weighted: bool) -> pd.DataFrame:
    table = commonest_patterns(
        scores.patterns,
        scores.pattern_people,
        N_PATTERNS,
        least_people=LEAST_PEOPLE,
        weight=scores.pattern_weight if weighted else None,
    )
    # With "and" between them, a spreadsheet doesn't take the numbers for a sum or a date.
    table["features"] = [" and ".join(map(str, held)) or "none" for held in table["features"]]
    return table


def further_tables(profiles: Profiles, scores: Scores, weighted: bool) -> dict[str, pd.DataFrame]:
    """The tables behind the report, by file name. Those with no rows are left out."""
    fit = profiles.fit
    tables = {
        "names": _names_table(profiles),
        "profiles": _profiles_table(profiles),
        "cooccurrence": cooccurrence_table(fit, scores, weighted),
        "patterns": patterns_table(scores, weighted),
        "set_aside": fit.set_aside,
        "effects": effects_table(profiles),
        "selection": fit.selection,
        "rivals": fit.rivals,
        "trait": fit.trait,
        "classification": fit.classification,
        "covariates": fit.covariates,
        "outcomes": fit.outcomes,
        "regressions": fit.regressions,
        "direct_effects": fit.direct_effects,
        "design": fit.design,
        "convergence": fit.convergence,
        "item_checks": fit.item_checks,
        "pair_checks": fit.pair_checks,
    }
    return {name: table for name, table in tables.items() if len(table)}


def _names_table(profiles: Profiles) -> pd.DataFrame:
    model = profiles.fit.model
    numbers = np.arange(1, model.n_features + 1)
    table = pd.DataFrame({"feature": numbers, "name": profiles.names_from(model.items)})
    return table.assign(label=profiles.names) if profiles.labels else table


def _profiles_table(profiles: Profiles) -> pd.DataFrame:
    model, table = profiles.fit.model, profiles.fit.weights_table()
    return table.loc[table["feature"] > 0, ["feature", "item", "category"]].assign(
        with_feature=profiles.having.ravel(),
        without_feature=profiles.lacking.ravel(),
        baseline=np.tile(profiles.fit.answer_rates, model.n_features),
        feature_alone=model.probabilities(np.eye(model.n_features, dtype=bool)).ravel(),
    )
