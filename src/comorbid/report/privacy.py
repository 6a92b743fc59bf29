"""Stand-ins for the words and codes that few people gave, where a model still names them."""

import re
from dataclasses import replace
from typing import Any

from comorbid.analysis.fit import Fit
from comorbid.analysis.privacy import (
    answers_of,
    not_naming,
    rare_answers,
    scales_of,
    withheld_answers,
)
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.data.answers import yes_level
from comorbid.storage.released import items_named_by_answers

_STOCK = {*"0123456789", "yes", "no", "y", "n", "true", "false", "ticked", "not ticked"}


class StandIns:
    """A digit, a yes or no, a step of a scale and another item's common answer keep their names.

    So does an item, unless it was named after a code or an option that people gave.
    """

    def __init__(self, fit: Fit, coding: dict[str, Any]) -> None:
        rare, scales = rare_answers(fit), set(scales_of(fit))
        answers = answers_of(fit).itertuples(index=False, name=None)
        common = {level for item, level in answers if (item, level) not in rare}
        words = [
            (item, level)
            for item, level in rare
            if not (level in common or level.casefold() in _STOCK or item in scales)
        ]
        named = items_named_by_answers(coding)
        codes = [
            item
            for item, levels in zip(fit.model.items, fit.model.levels, strict=True)
            if item in named and (item, levels[yes_level(levels) or 0]) in rare
        ]
        self._fit = fit
        self._levels = {answer: f"rare answer {n}" for n, answer in enumerate(words, 1)}
        self._items = {item: f"rare code {n}" for n, item in enumerate(codes, 1)}
        # Notes on reading quote an option without its column.
        self._words = {*codes, *(named[item] for item in codes), *(level for _, level in words)}

    def __bool__(self) -> bool:
        return bool(self._words)

    def notes(self) -> list[str]:
        """For the terminal."""
        withheld = (
            f"Answers that fewer than {LEAST_PEOPLE} people gave are in the fit, but their effects "
            "are not shown, since those people could be recognised. tables/rare_answers.csv lists "
            "them."
        )
        personal = (
            f"model.npz must name words or codes that fewer than {LEAST_PEOPLE} people gave, to "
            "read new people. So only you may read it: guard it as you do the survey."
        )
        return [withheld] * bool(withheld_answers(self._fit).any()) + [personal] * bool(self)

    def fit(self) -> Fit:
        """With the stand-ins in its model and in every table. It can't read new people."""
        fit, model = self._fit, self._fit.model
        if not self:
            return fit
        levels = tuple(
            tuple(self._levels.get((item, level), level) for level in levels)
            for item, levels in zip(model.items, model.levels, strict=True)
        )
        shown = replace(model, items=tuple(map(self._item, model.items)), levels=levels)
        tables = fit.tables()
        for name, table in tables.items():
            for end in ("", "_a", "_b"):
                item, category = f"item{end}", f"category{end}"
                if item in table and category in table:
                    answers = zip(table[item], table[category], strict=True)
                    table = table.assign(**{category: [self._levels.get(a, a[1]) for a in answers]})
                if item in table:
                    table = table.assign(**{item: table[item].map(self._item)})
            tables[name] = table
        if len(fit.convergence):  # It names a weight as "weight[feature, item=level]".
            names = dict(zip(model.answer_names, shown.answer_names, strict=True))
            renamed = [
                re.sub(r"(?<=, ).*(?=]\Z)", lambda found: names.get(found[0], found[0]), quantity)
                for quantity in fit.convergence["quantity"]
            ]
            tables["convergence"] = fit.convergence.assign(quantity=renamed)
        warnings = tuple(not_naming(self._words, fit.warnings))
        return replace(fit, model=shown, warnings=warnings, **tables)

    def record(self, record: dict[str, Any]) -> dict[str, Any]:
        """`run.json` with the stand-ins. How the table was read is then in the model file alone."""
        record = record | {"warnings": not_naming(self._words, self._fit.warnings)}
        if not self:
            return record
        read, items = record["input"], self._fit.model.items
        labels = read["coding"].get("labels", {})
        record["input"] = read | {
            "items": list(map(self._item, items)),
            "notes": not_naming(self._words, read["notes"]),
            "decisions": not_naming(self._words, read.get("decisions", ())),
            "coding": {"labels": {n: labels[n] for n in labels if n not in self._items}},
        }
        if described := record.get("description"):
            rows = []
            for item, (missing, answers, n_unlisted) in zip(items, described["items"], strict=True):
                listed = [answer for answer in answers if (item, answer[0]) not in self._levels]
                rows.append([missing, listed, n_unlisted + len(answers) - len(listed)])
            record["description"] = described | {"items": rows}
        return record

    def _item(self, item: str) -> str:
        return self._items.get(item, item)
