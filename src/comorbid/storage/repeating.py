"""The options that would repeat a stored fit."""

from os import PathLike
from typing import Any

from comorbid.analysis.fit import Fit
from comorbid.analysis.study.tables import HAZARD_RATIO
from comorbid.options import changed
from comorbid.reading.memory import reading_parameters
from comorbid.reading.prepare import OPTIONS
from comorbid.reading.saved import goes_with_saved


def options_of(fit: Fit, coding: dict[str, Any], path: str | PathLike[str]) -> dict[str, Any]:
    """`path` is that of its model file."""
    reading = reading_parameters(coding, fit.model.items)
    options = changed(fit.settings) | reading | _study_parameters(fit)
    options = {name: list(v) if isinstance(v, tuple) else v for name, v in options.items()}
    if fit.settings.structure:  # With its zeros, which keep the items that no feature moves.
        options["structure"] = {
            name: {
                item: -1 if (name, item) in fit.settings.reverse_keyed else int(item in own)
                for item in fit.model.items
            }
            for name, own in fit.settings.structure
        }
    if fit.settings.kind.searches and (fit.model.n_levels > 2).sum() > len(fit.settings.ordered):
        options["unordered"] = True  # but for those that were scales
    if options["waves"] and options.get("clusters") == (options["id_column"] or "id"):
        options["clusters"] = None  # The ids stood in for them.
    if fit.settings.model:  # The file holds the same items as the model that it was fitted by.
        options = {n: v for n, v in options.items() if n in OPTIONS and goes_with_saved(n)}
        options["model"] = path
    return options


def _study_parameters(fit: Fit) -> dict[str, Any]:
    parameters = {
        role: design[f"{role}_column"] or None
        for design in fit.design.to_dict("records")
        for role in ("weights", "strata", "clusters")
    }
    covariates = [
        row["covariate"] + f"={row['reference']}" * bool(row["level"])
        for row in fit.covariates.to_dict("records")
    ]
    outcomes = [
        row["outcome"] + f"={row.get('reference') or row['event']}" * bool(row["event"])
        for row in fit.outcomes.to_dict("records")
        if row["measure"] != HAZARD_RATIO
    ]
    named = {"covariates": covariates, "outcomes": outcomes}
    return parameters | {role: list(dict.fromkeys(own)) or None for role, own in named.items()}
