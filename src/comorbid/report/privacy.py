"""Keeping people's own words out of the report, its figures and the terminal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.data.answers import Answers
from comorbid.model.features import FeatureModel

FEW = f"fewer than {LEAST_PEOPLE} people"
_STOCK = {*"0123456789", "yes", "no", "y", "n", "true", "false"}


def write_ins(answers: Answers, fit: Fit) -> list[int]:
    """The categories that so few people gave that they could be one person's own words."""
    return write_ins_among(answers.rows.answer_counts < LEAST_PEOPLE, fit)


def write_ins_among(is_rare: Sequence[bool] | np.ndarray, fit: Fit) -> list[int]:
    """A digit, a yes or no, a step of a scale and another item's common answer are not."""
    answers, scales = (
        _answers(fit.model),
        {*fit.settings.ordered, *fit.measurements.get("item", ())},
    )
    common = {level for (_, level), rare in zip(answers, is_rare, strict=True) if not rare}
    return [
        category
        for category, (item, level) in enumerate(answers)
        if not (level in common or level.casefold() in _STOCK or item in scales)
    ]


def without_write_ins(fit: Fit, categories: Sequence[int]) -> Fit:
    """The fit with a stand-in name for each of these answers, in the model and in every table."""
    if not categories:
        return fit
    model, answers = fit.model, _answers(fit.model)
    names = {answers[category]: f"rare answer {n}" for n, category in enumerate(categories, 1)}
    levels = tuple(
        tuple(names.get((item, level), level) for level in own)
        for item, own in zip(model.items, model.levels, strict=True)
    )
    tables = {}
    for name, table in fit.tables().items():
        for end in ("", "_a", "_b"):
            if {f"item{end}", f"category{end}"} <= set(table):
                keys = zip(table[f"item{end}"], table[f"category{end}"], strict=True)
                shown = {f"category{end}": [names.get(key, key[1]) for key in keys]}
                tables[name] = table = table.assign(**shown)
    if len(fit.convergence):  # It names a weight as "weight[feature, item=level]".
        ends = {f"{item}={level}]": f"{item}={name}]" for (item, level), name in names.items()}
        parts = (quantity.partition(", ") for quantity in fit.convergence["quantity"])
        renamed = [start + comma + ends.get(end, end) for start, comma, end in parts]
        tables["convergence"] = fit.convergence.assign(quantity=renamed)
    return replace(fit, model=replace(model, levels=levels), **tables)


def _answers(model: FeatureModel) -> list[tuple[str, str]]:
    named = zip(model.items, model.levels, strict=True)
    return [(item, level) for item, levels in named for level in levels]
