"""Covariates and outcomes: each a number or a category, with its gaps."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Answers
from comorbid.data.study import Variable
from comorbid.errors import InputError
from comorbid.reading.coding.items import Items
from comorbid.reading.coding.levels import Level, find_levels, is_gap, sampled
from comorbid.reading.coding.non_answers import SHORT_SCALE
from comorbid.reading.coding.people import without_thousands
from comorbid.reading.coding.selection import holds_dates
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.cells import key, listed, number, quoted, tidy
from comorbid.reading.formats.limits import MAX_LEVELS
from comorbid.reading.formats.names import find_column, find_settings
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import NO, YES

_YES = YES | {"dead", "died", "death", "deceased", "case", "event"}
_NO = NO | {"alive", "survived", "censored", "control"}
_LEAST_ALIKE, _AGREEING = 3, 0.8  # items, and their share, that show which of two codes is yes


def read_variables(
    reading: Reading, answers: Answers
) -> tuple[tuple[Variable, ...], tuple[Variable, ...]]:
    """The covariates and the outcomes. `COLUMN=LEVEL` names a reference level or an event."""
    table, request = reading.table, reading.request
    covariates, outcomes, categorical = (
        find_settings(table.source, table.names, entries)
        for entries in (request.covariates, request.outcomes, request.categorical)
    )
    if stray := [name for name in categorical if name not in covariates | outcomes]:
        raise InputError(
            f"{listed(stray)} is named as categorical, but not as a covariate or an outcome. Add "
            f"it with {table.option('covariates', stray)}. Items are categories already."
        )

    def read(name: str, level: str | None, is_outcome: bool) -> Variable:
        column = table.columns[name]
        levels = find_levels(sampled(column)) or given_levels(table, column)
        if holds_dates(column, levels) and (is_outcome or not (level or name in categorical)):
            groups = f" To take each date as a group, pass {table.option('categorical', [name])}"
            raise InputError(
                f"{table.source}: the column {quoted(name)} holds dates, which are neither a "
                "measure nor a yes or no. Replace them by what you mean, such as the years since "
                "a start, or whether there is a date." + groups * (not is_outcome)
            )
        level = level or (None if is_outcome else categorical.get(name))
        is_category = name in categorical or level or _is_category(column, levels)
        if is_outcome and (is_category or len(levels) < 3):
            return _outcome(reading, column, answers, level)
        if is_category:
            return _category(reading, column, level)
        values = read_measure(table, column)
        distinct = np.unique(values[np.isfinite(values)])
        # With two codes one apart, a step on the scale is the contrast of the two.
        if len(distinct) <= SHORT_SCALE and not (distinct % 1).any() and np.ptp(distinct) > 1:
            reading.decide(
                f"{quoted(name)} has only {len(distinct)} different whole numbers, and was taken "
                "as a scale. If they are codes, "
                + ("recode it." if is_outcome else f"pass {table.option('categorical', [name])}")
            )
        return Variable(name, values)

    return (
        tuple(read(name, level, False) for name, level in covariates.items()),
        tuple(read(name, level, True) for name, level in outcomes.items()),
    )


def read_groups(reading: Reading) -> Variable | None:
    table, name = reading.table, reading.request.groups
    if not name:
        return None
    return _coded(reading, table.columns[find_column(table.source, table.names, name)])


def given_levels(table: Table, column: Column) -> list[Level]:
    if not (levels := find_levels(column)):
        raise InputError(
            f"{table.source}: the column {quoted(column.name)} is empty. Leave it out of the study."
        )
    return levels


def _is_category(column: Column, levels: list[Level]) -> bool:
    """Labels on a few values, as on the ends of a scale, leave a column a number."""
    n_numbers = sum(number(lv.code) is not None and lv.code not in column.labels for lv in levels)
    has_text = any(number(level.code) is None for level in levels)
    if len(levels) <= SHORT_SCALE and has_text:
        return True
    grouped = sum(not set(level.code) - set("0123456789,.' ") for level in levels) * has_text
    return max(n_numbers, grouped) <= len(levels) / 2


def _coded(reading: Reading, column: Column) -> Variable:
    """A category has its levels as an item would."""
    table, levels = reading.table, given_levels(reading.table, column)
    n_values = sum(level.count for level in levels)
    if len(levels) > min(MAX_LEVELS, max(SHORT_SCALE, n_values / 2)):
        raise InputError(
            f"{table.source}: the column {quoted(column.name)} has {len(levels):,} different "
            f"values, too many for a category. It needs at most {MAX_LEVELS}, which people share. "
            "Group its values, or give it as numbers."
        )
    items, names = Items.fit(reading, [column.name])
    items.describe(reading, names)
    if not names[column.name]:
        raise InputError(
            f"{table.source}: too few people share any value of {quoted(column.name)}. Group its "
            "values, or leave it out of the study."
        )
    codes = items.apply(reading, names)[:, 0]
    return Variable(column.name, np.where(codes == MISSING, np.nan, codes), names[column.name])


def _category(reading: Reading, column: Column, reference: str | None) -> Variable:
    variable = _coded(reading, column)
    if reference:
        return _led_by(variable, _place(reading.table, column, variable, reference))
    return _led_by(variable, int(_plain_event(column, variable.levels or ()) == 0))


def _led_by(variable: Variable, first: int) -> Variable:
    levels, values = variable.levels or (), variable.values
    levels = (levels[first], *levels[:first], *levels[first + 1 :])
    return replace(
        variable, values=np.where(values == first, 0, values + (values < first)), levels=levels
    )


def read_measure(table: Table, column: Column) -> Floats:
    where = f"{table.source}, column {quoted(column.name)}"
    cells = ["" if is_gap(column, key(cell)) else tidy(cell) for cell in column.cells]
    values = np.full(len(cells), np.nan)
    for at, cell in enumerate(without_thousands(where, cells)):
        if (value := number(cell)) is not None and np.isfinite(float(value)):
            values[at] = float(value)
        elif cell and column.counts[at]:
            raise InputError(
                f"{where}, {table.place(int(np.argmax(column.index == at)))}: {quoted(cell)} is "
                "not a number, as the column's other values are. Correct it, or count it as no "
                f"answer with {table.missing_option(column.name, [cell])}"
            )
    return values[column.index]


def _outcome(reading: Reading, column: Column, answers: Answers, event: str | None) -> Variable:
    table, name, variable = reading.table, quoted(column.name), _coded(reading, column)
    levels = variable.levels or ()
    if len(levels) == 1:
        raise InputError(
            f"{table.source}: the outcome {name} is constant, so nothing can have an effect on it. "
            "Leave it out, or check its missing codes."
        )
    if len(levels) > 2:
        raise InputError(
            f"{table.source}: the outcome {name} has {len(levels):,} categories "
            f"({listed([*levels], 5)}), and an outcome is a number or yes-or-no. Recode it, or "
            "count those that are no answer as missing with "
            + table.missing_option(column.name, ["CODE"])
        )
    chosen = _place(table, column, variable, event) if event else _plain_event(column, levels)
    if chosen is None:
        chosen = int(np.nanmean(variable.values) <= 0.5)  # the rarer
        flags = [table.option("outcomes", [f"{column.name}={level}"]) for level in levels]
        why = "It is the rarer value"
        if all(number(key(level)) is not None for level in levels):
            chosen, why = (
                _yes_of_items(reading, answers, levels, chosen),
                "The items have it as yes",
            )
        if chosen is None:
            raise InputError(
                f"{table.source}: the outcome {name} is coded {levels[0]} and {levels[1]}, which "
                f"doesn't say which is the event. Pass {flags[0]} or {flags[1]}"
            )
        reading.decide(
            f"The event of {name} is {quoted(levels[chosen])}. {why}. For the reverse, pass "
            + flags[1 - chosen]
        )
    return _led_by(variable, 1 - chosen)


def _yes_of_items(
    reading: Reading, answers: Answers, codes: tuple[str, ...], rarer: int
) -> int | None:
    """Which of two codes is yes: by the items' labels, or as the rarer there and here alike."""
    worded, rare = Counter[int | None](), Counter[int]()
    for at, (item, levels) in enumerate(zip(answers.items, answers.levels, strict=True)):
        column = reading.table.columns.get(item)
        if column and all(key(code) in column.labels for code in codes):
            worded[_plain_event(column, tuple(column.labels[key(code)] for code in codes))] += 1
        elif levels == codes:
            rare[int(np.sum(answers.codes[:, at] == 1) <= np.sum(answers.codes[:, at] == 0))] += 1
    if len(events := worded.keys() - {None}) == 1:
        return events.pop()
    return rarer if rare[rarer] >= max(_LEAST_ALIKE, _AGREEING * rare.total()) else None


def _plain_event(column: Column, levels: tuple[str, ...]) -> int | None:
    """Which of two levels is the yes, where their wording or a coding of 0 and 1 says so."""
    if len(names := list(map(key, levels))) != 2:
        return None
    for yes, no in ((0, 1), (1, 0)):
        is_said = names[yes] in _YES or names[no] in _NO
        is_denied = re.fullmatch(rf"(not?|non)[ -]?{re.escape(names[yes])}", names[no])
        if is_denied or (is_said and not (names[yes] in _NO or names[no] in _YES)):
            return yes
    return 1 if names == [key(column.labels.get(code, code)) for code in "01"] else None


def _place(table: Table, column: Column, variable: Variable, wanted: str) -> int:
    """Of a level, by its name or its code."""
    names, label = list(map(key, variable.levels or ())), column.labels.get(key(wanted), "")
    for name in filter(names.__contains__, map(key, (wanted, label, f"{label} ({wanted})"))):
        return names.index(name)
    raise InputError(
        f"{table.source}: the column {quoted(column.name)} has no level {quoted(wanted)}. Choose "
        f"from {listed([*(variable.levels or ())])}."
    )
