"""Nothing that a fit reports ties an answer that few people gave to their other answers.

`withhold` decides which answers those are, and records that in `Fit.rare_answers`.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import MISSING, Answers, level_offsets
from comorbid.data.study import Study
from comorbid.reading.formats.cells import quoted

ITEM, ANSWER = "item", "answer"  # what is withheld
RATES_ALONE = {"rare_answers", "item_checks"}  # tables that tie an answer to nothing
_PARAMETERS = {"slopes"}  # read by position, so their rows are withheld only as they are written
_LISTS_OF_ITEMS = {("set_aside", "leading_items"): ", ", ("natures", "links"): "; "}


def people_by_answer(answers: Answers, study: Study | None = None) -> Ints:
    """How many of the people analysed gave each answer. Giving it at several waves counts once."""
    study, counts = study or Study(), []
    inside = slice(None) if study.weights is None else study.weights > 0
    persons = study.persons and study.persons.values[inside].astype(np.int64)
    for column, n_levels in zip(answers.codes.T, answers.n_levels, strict=True):
        bins = column[inside].astype(np.int64) - MISSING
        if persons is not None:
            bins = np.unique(persons * (n_levels + 1) + bins) % (n_levels + 1)
        counts.append(np.bincount(bins, minlength=n_levels + 1)[1:])
    return np.concatenate(counts)


def is_nearly_constant(people: Floats | Ints, n_levels: Ints) -> Bools:
    """The items to which a few people gave anything but the commonest answer.

    Whatever is said of that commonest answer is then said of those few.
    """
    firsts = level_offsets(n_levels)[:-1]
    others = np.add.reduceat(people, firsts) - np.maximum.reduceat(people, firsts)
    return (others > 0) & (others < LEAST_PEOPLE)


def withhold(fit: Fit, people: Floats | Ints) -> Fit:
    """The fit without the rows and warnings about rare answers. `people` gave each answer.

    A step of a scale has no effect of its own, so its rows say nothing of those who gave it.
    """
    model = fit.model
    is_scale = np.isin(model.items, scales_of(fit)).repeat(model.n_levels)
    is_whole = is_nearly_constant(people, model.n_levels).repeat(model.n_levels)
    withheld = np.select([is_whole, ~is_scale & (people > 0)], [ITEM, ANSWER], "")
    rare = answers_of(fit).assign(withheld=withheld)[people < LEAST_PEOPLE]
    fit = replace(fit, rare_answers=rare.reset_index(drop=True))
    if not withheld_answers(fit).any():
        return fit
    items, tables = withheld_items(fit), fit.tables()
    for name in tables.keys() - RATES_ALONE - _PARAMETERS:
        tables[name] = without_withheld(tables[name], fit).reset_index(drop=True)
    for (name, column), mark in _LISTS_OF_ITEMS.items():
        if column in tables[name]:
            lists = (str(cell or "").split(mark) for cell in tables[name][column])
            cells = [mark.join(not_naming(items, entries)) for entries in lists]
            tables[name] = tables[name].assign(**{column: pd.Series(cells, dtype=str)})
    return replace(fit, warnings=tuple(not_naming(items, fit.warnings)), **tables)


def scales_of(fit: Fit) -> list[str]:
    return [*fit.settings.ordered, *fit.measurements.get("item", ())]


def answers_of(fit: Fit) -> pd.DataFrame:
    """The `item` and `category` along the category axis."""
    named = zip(fit.model.items, fit.model.levels, strict=True)
    pairs = [(item, level) for item, levels in named for level in levels]
    return pd.DataFrame(pairs, columns=["item", "category"])


def rare_answers(fit: Fit) -> dict[tuple[str, str], str]:
    """By item and level, what is withheld: the ITEM, the ANSWER or nothing."""
    rows = fit.rare_answers.to_dict("records")
    return {(row["item"], row["category"]): row["withheld"] for row in rows}


def withheld_items(fit: Fit) -> set[str]:
    return {item for (item, _), what in rare_answers(fit).items() if what == ITEM}


def withheld_answers(fit: Fit) -> Bools:
    """Along the category axis."""
    return _is_withheld(answers_of(fit), fit)


def without_withheld(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    return table[~_is_withheld(table, fit)]


def not_naming(names: Iterable[str], texts: Iterable[str]) -> list[str]:
    """The texts in which none of these names stands alone, is quoted, or is one of a pair a:b."""
    forms = [
        rf"\A{name}\Z|{re.escape(quoted(text))}|(?<![^ ']){name}:(?! )|:{name}(?![^ ,'])"
        for text in names
        for name in [re.escape(text)]
    ]
    pattern = re.compile("|".join(forms))
    return [text for text in texts if not (forms and pattern.search(text))]


def _is_withheld(table: pd.DataFrame, fit: Fit) -> Bools:
    items, found = withheld_items(fit), np.zeros(len(table), bool)
    answers = [answer for answer, what in rare_answers(fit).items() if what == ANSWER]
    for end in ("", "_a", "_b"):
        if (item := f"item{end}") in table:
            found |= table[item].isin(items).to_numpy()
            if answers and (category := f"category{end}") in table:
                found |= pd.MultiIndex.from_frame(table[[item, category]]).isin(answers)
    return found
