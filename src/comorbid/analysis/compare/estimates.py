"""What groups, waves and a new sample all report: each part's prevalences and means."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, stdtr, stdtrit

from comorbid.analysis.choice import stated_structure
from comorbid.analysis.compare.parts import Parts
from comorbid.analysis.compare.sharing import Mode
from comorbid.analysis.fit import Fit
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats
from comorbid.data.answers import Answers
from comorbid.model.prior import log_odds_ratios
from comorbid.model.structure import Structure, Values

LIMITS = ["low", "high"]


def described(fit: Fit, sample: Sample) -> tuple[Structure, Values]:
    """A fit's items, with independent features of its prevalences to start from."""
    model, structure, values = fit.model, fit.model.structure, fit.model.values
    if structure.is_plain:  # Such a model keeps no record of how its effects were restricted.
        nobody = Answers(np.empty((0, len(model.items)), np.int8), model.items, model.levels)
        stated = stated_structure(nobody, fit.settings)
        measured = sample.distinct.measured
        structure = replace(stated, n_features=model.n_features, measured=measured, adjacent=True)
    regressions = np.zeros(values.regressions.shape)
    regressions[0] = log_odds(model.prevalence)
    return structure, values._replace(regressions=regressions)


def log_odds(shares: Floats) -> Floats:
    return logit(shares.clip(1e-12, 1 - 1e-12))


def latent_means(parts: Parts, stack: Floats) -> Floats:
    """(parts, latents): the features' prevalences, then the traits' means."""
    return parts.distributions(stack) @ parts.latents(stack)


def pair_log_odds(parts: Parts, stack: Floats) -> Floats:
    """(parts, pairs of features)"""
    has = parts.states.has
    return log_odds_ratios(np.array([(has.T * own) @ has for own in parts.distributions(stack)]))


def latent_columns(structure: Structure, latent: int) -> dict[str, int]:
    """As in the table of covariates, a trait's rows have feature 0."""
    is_feature = latent < structure.n_features
    trait = {"trait": (latent - structure.n_features + 1) * (not is_feature)}
    return {"feature": (latent + 1) * is_feature} | (trait if structure.traits else {})


def prevalence_table(mode: Mode, about: list[dict[str, Any]], **others: Mode) -> pd.DataFrame:
    """A row for each latent and part. Each of `others` gives a column of its own estimates."""
    parts, structure = mode.sharing.parts, mode.sharing.parts.structure

    def linked(stack: Floats) -> Floats:
        means = latent_means(parts, stack).T
        means[: structure.n_features] = log_odds(means[: structure.n_features])
        return means.ravel()

    limits, rows = mode.limits(linked).reshape(structure.n_latents, parts.n_parts, 3), []
    further = {name: latent_means(parts, own.stack) for name, own in others.items()}
    for latent, part in np.ndindex(structure.n_latents, parts.n_parts):
        measure, own = "mean", limits[latent, part]
        if latent < structure.n_features:
            measure, own = "prevalence", expit(own)
        rows.append(
            latent_columns(structure, latent)
            | about[part]
            | {"prevalence": np.nan, "people": len(parts.people[part])}
            | dict(zip([measure, *LIMITS], own, strict=True))
            | {name: means[part, latent] for name, means in further.items()}
        )
    return pd.DataFrame(rows)


def p_values(mode: Mode, limits: Floats) -> Floats:
    """That each of `mode.limits` is zero."""
    df = mode.sharing.degrees_of_freedom
    errors = (limits[:, 2] - limits[:, 0]) / stdtrit(df, 0.975)
    return 2 * stdtr(df, -np.abs(limits[:, 0]) / errors.clip(1e-300))
