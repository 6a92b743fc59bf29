"""Covariates and outcomes: each a number or a category, with its gaps."""

from collections.abc import Sequence

import numpy as np

from comorbid.data.answers import MISSING
from comorbid.data.study import Variable
from comorbid.errors import InputError
from comorbid.reading.coding.levels import Level, encode, find_levels, holds_dates, is_write_in
from comorbid.reading.coding.missing import Declared, MissingCodes
from comorbid.reading.coding.people import without_thousands
from comorbid.reading.coding.spellings import near_duplicates
from comorbid.reading.coding.suspects import doubtful_levels
from comorbid.reading.formats.cells import key, listed, number, quoted, tidy
from comorbid.reading.formats.limits import MAX_LEVELS
from comorbid.reading.formats.names import find_column, find_settings
from comorbid.reading.formats.table import Column, Request, Table
from comorbid.reading.formats.words import NO, YES, means_no_answer

_FEW_VALUES = 12
_LEAST_GAP = 0.1  # of a measure's range, between its last value and a code that stands apart


def read_variables(
    table: Table, request: Request, declared: Declared
) -> tuple[tuple[Variable, ...], tuple[Variable, ...]]:
    """The covariates and the outcomes. `COLUMN=LEVEL` names a reference level or an event."""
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
        levels = real_levels(table, column, declared)
        if holds_dates(column, levels) and (is_outcome or not (level or name in categorical)):
            groups = f" To take each date as a group, pass {table.option('categorical', [name])}"
            raise InputError(
                f"{table.source}: the column {quoted(name)} holds dates, which are neither a "
                "measure nor a yes or no. Replace them by what you mean, such as the years since "
                "a start, or whether there is a date." + groups * (not is_outcome)
            )
        if is_outcome:
            return _outcome(table, column, levels, name in categorical, level)
        level = level or categorical.get(name)
        if name in categorical or level or _is_category(column, levels):
            return _category(table, column, levels, level)
        return read_measure(table, column, levels, is_outcome)

    return (
        tuple(read(name, level, False) for name, level in covariates.items()),
        tuple(read(name, level, True) for name, level in outcomes.items()),
    )


def read_groups(table: Table, request: Request, declared: Declared) -> Variable | None:
    if not request.groups:
        return None
    column = table.columns[find_column(table.source, table.names, request.groups)]
    levels = real_levels(table, column, declared)
    return _category(table, column, levels, levels[0].name)


def real_levels(table: Table, column: Column, declared: Declared) -> list[Level]:
    """The values that aren't gaps.

    A number declared missing for every item is a gap here only if it stands apart from the
    column's other values: 9 beside 1 and 2, but not an age of 77. Either way a note says so.
    """
    own, name = declared.own(column), quoted(column.name)
    everywhere = declared.shared(column.name)
    words = {code for code in everywhere if number(code) is None}
    levels = find_levels(column, MissingCodes(own.keys | words, own.ranges))
    texts = [level for level in levels if number(level.code) is None]
    gaps = []
    if len(levels) - len(texts) > 1 and all(means_no_answer(level.code) for level in texts):
        gaps += texts  # no number can be made of them
    labelled = [lv for lv in levels if lv.code in column.labels and means_no_answer(key(lv.name))]
    if not _is_category(column, [level for level in levels if level not in labelled]):
        gaps += [level for level in labelled if level not in gaps]
    shared = [level for level in levels if level.code in everywhere and level not in gaps]
    scale = [
        float(value)
        for level in levels
        if level.code not in everywhere and (value := number(level.code)) is not None
    ]
    kept: list[Level] = []
    for level in sorted(shared, key=lambda level: abs(float(level.code))):
        if level.code in column.labels and not means_no_answer(key(level.name)):
            is_gap = False
        else:
            is_gap = level.code in column.labels or _stands_apart(float(level.code), scale)
        (gaps if is_gap else kept).append(level)
        scale += [] if is_gap else [float(level.code)]
    if gaps:
        table.notes.append(f"In {name}, {listed([lv.name for lv in gaps])} counts as missing.")
    if kept:
        codes = [level.code for level in kept]
        table.notes.append(
            f"In {name}, {listed(codes)} was kept as a real value, since it lies among the "
            f"column's others. If it is missing there too, pass "
            + table.missing_option(column.name, codes)
        )
    levels = [level for level in levels if level not in gaps] if gaps else levels
    if not levels:
        raise InputError(f"{table.source}: the column {name} is empty. Leave it out of the study.")
    if codes := [lv.code for lv in _doubtful(levels) if lv not in kept and not is_write_in(lv)]:
        table.notes.append(
            f"In {name}, {listed(codes)} looks like a code for a missing value, and was kept as a "
            f"real one. If it means no answer, pass "
            + table.advise(table.missing_option(column.name, codes))
        )
    return levels


def _stands_apart(value: float, scale: Sequence[float]) -> bool:
    if not scale:
        return True
    low, high = min(scale), max(scale)
    gap = max(1, _LEAST_GAP * (high - low))
    return value > high + gap or value < low - gap or value < 0 <= low


def _doubtful(levels: list[Level]) -> list[Level]:
    if len(levels) <= _FEW_VALUES:
        return doubtful_levels(levels)
    # In a measure, only the likes of 999 and -9, far from all else.
    values = {lv: float(value) for lv in levels if (value := number(lv.code)) is not None}
    codes = [lv for lv, v in values.items() if v in _USUAL_CODES]
    scale = [v for v in values.values() if v not in _USUAL_CODES]
    if not scale:
        return doubtful_levels(levels)
    apart = [
        lv for lv in codes if values[lv] > 1.5 * max(scale) > 0 or values[lv] < 0 <= min(scale)
    ]
    # Such a code is suspect in any language, if its label is words and most values have none.
    worded = [lv for lv in levels if not any(map(str.isdigit, lv.name))]
    labelled = [lv for lv in worded if lv in codes and len(worded) < len(levels) / 2]
    refusals = [lv for lv in worded if means_no_answer(key(lv.name))]
    return list(dict.fromkeys(apart + labelled + refusals))


_USUAL_CODES = {-1, -7, -8, -9} | {
    sign * int(digit * length + last)
    for sign in (1, -1)
    for length in range(1, 7)
    for digit, last in ("99", "98", "97", "88", "77")
}


def _is_category(column: Column, levels: list[Level]) -> bool:
    """Labels on a few values, as on the ends of a scale, leave a column a number."""
    n_numbers = sum(number(lv.code) is not None and lv.code not in column.labels for lv in levels)
    has_text = any(number(level.code) is None for level in levels)
    if len(levels) <= _FEW_VALUES and has_text:
        return True
    grouped = sum(not set(level.code) - set("0123456789,.' ") for level in levels) * has_text
    return max(n_numbers, grouped) <= len(levels) / 2


def _category(table: Table, column: Column, levels: list[Level], reference: str | None) -> Variable:
    n_values = sum(level.count for level in levels)
    if len(levels) > min(MAX_LEVELS, max(_FEW_VALUES, n_values / 2)):
        raise InputError(
            f"{table.source}: the column {quoted(column.name)} has {len(levels):,} different "
            f"values, too many for a category. It needs at most {MAX_LEVELS}, which people share. "
            "Group its values, or give it as numbers."
        )
    if reference:
        first = _named_level(table, column, levels, reference)
    else:
        event = _plain_event(levels)
        first = next(level for level in levels if level != event)
    levels = [first, *(level for level in levels if level != first)]
    table.notes += near_duplicates({column.name: levels})
    codes = encode(column, levels)
    values = np.where(codes == MISSING, np.nan, codes.astype(np.float64))
    return Variable(column.name, values, tuple(level.name for level in levels))


def read_measure(table: Table, column: Column, levels: list[Level], is_outcome: bool) -> Variable:
    where, given = f"{table.source}, column {quoted(column.name)}", {lv.code for lv in levels}
    cells = [tidy(cell) if key(cell) in given else "" for cell in column.cells]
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
    distinct = np.unique(values[np.isfinite(values)])
    # With two codes one apart, a step on the scale is the contrast of the two.
    if len(distinct) <= _FEW_VALUES and not (distinct % 1).any() and np.ptp(distinct) > 1:
        remedy = (
            "If they are codes, recode it as yes or no."
            if is_outcome
            else "If they are codes for groups, pass "
            + table.advise(table.option("categorical", [column.name]))
        )
        table.notes.append(
            f"{quoted(column.name)} has only {len(distinct)} different whole numbers, and was "
            f"taken as a scale. {remedy}"
        )
    return Variable(column.name, values[column.index])


def _outcome(
    table: Table, column: Column, levels: list[Level], categorical: bool, event: str | None
) -> Variable:
    name = quoted(column.name)
    if len(levels) == 1:
        raise InputError(
            f"{table.source}: the outcome {name} is constant, so nothing can have an effect on it. "
            "Leave it out, or check its missing codes."
        )
    if len(levels) > 2:
        if not (categorical or event or _is_category(column, levels)):
            return read_measure(table, column, levels, is_outcome=True)
        codes = [level.code for level in doubtful_levels(levels)] or ["CODE"]
        raise InputError(
            f"{table.source}: the outcome {name} has {len(levels):,} categories "
            f"({listed([level.name for level in levels], 5)}), and an outcome is a number or "
            "yes-or-no. Recode it, or count those that are no answer as missing with "
            f"{table.missing_option(column.name, codes)}"
        )
    chosen = _named_level(table, column, levels, event) if event else _plain_event(levels)
    guessed = chosen is None
    chosen = chosen or min(reversed(levels), key=lambda level: level.count)
    other = next(level for level in levels if level != chosen)
    if guessed:
        table.notes.append(
            f"The outcome {name} doesn't say which value is yes. The rarer, {quoted(chosen.name)}, "
            f"was taken as the event, against {quoted(other.name)}. For the reverse, pass "
            + table.option("outcomes", [f"{column.name}={other.name}"])
        )
    return _category(table, column, levels, other.name)


def _plain_event(levels: list[Level]) -> Level | None:
    """Which of two levels is the yes, where their wording or a coding of 0 and 1 says so."""
    if len(levels) != 2:
        return None
    names = [key(level.name) for level in levels]
    for yes, no in ((0, 1), (1, 0)):
        if (names[yes] in YES or names[no] in NO) and not (names[yes] in NO or names[no] in YES):
            return levels[yes]
    return levels[1] if [level.code for level in levels] == ["0", "1"] else None


def _named_level(table: Table, column: Column, levels: list[Level], wanted: str) -> Level:
    named = [lv for lv in levels if key(lv.name) == key(wanted)]
    if found := named or [lv for lv in levels if lv.code == key(wanted)]:
        return found[0]
    raise InputError(
        f"{table.source}: the column {quoted(column.name)} has no level {quoted(wanted)}. Choose "
        f"from {listed([level.name for level in levels])}."
    )
