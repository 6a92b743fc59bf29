"""Cells that may not be answers: codes for no answer, slips, and rows of totals or units."""

import re
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from itertools import pairwise

import numpy as np

from comorbid.errors import InputError
from comorbid.reading.coding.columns import Selection
from comorbid.reading.coding.levels import Level, find_levels, is_write_in
from comorbid.reading.coding.missing import Declared
from comorbid.reading.coding.wording import is_scale_word
from comorbid.reading.formats.cells import key, listed, number
from comorbid.reading.formats.table import Table
from comorbid.reading.formats.words import NO, means_no_answer

_NINES = re.compile(r"-\d+|9*[789]|9+[56]|7+|8+")
# Words that belong on a scale of numbers, or that make a labelled code a real answer.
_REAL = re.compile(
    r"\d ?(\+|-|–|to |or |and )|[<>≤≥] ?=? ?\d|\b(none|never|other|more|less|over|under)\b"
)
_RARE = 0.1
_ENOUGH_PEOPLE = 10
_ROUNDING = 1e-4
_LONG_SCALE = 6
_MOST_NAMED = 30  # items for one code. With more, the advice names the exceptions


def doubtful_codes(table: Table, levels_by_item: dict[str, list[Level]]) -> list[str]:
    """A note that names the codes, their items and a flag that erases nothing else."""
    doubts = {item: doubtful_levels(levels) for item, levels in levels_by_item.items()}
    real: dict[str, list[str]] = defaultdict(list)  # the items, by a level's code and its label
    for item, levels in levels_by_item.items():
        for level in (level for level in levels if level not in doubts[item]):
            for spelling in {level.code, key(level.name)}:
                real[spelling].append(item)
    items_by_code: dict[str, list[str]] = defaultdict(list)
    unclear, written_in, answers = [], [], set(real)
    for item, levels in doubts.items():
        scale = {level.code for level in levels_by_item[item] if level not in levels}
        is_long = len(scale) >= _LONG_SCALE
        for level in levels:
            if is_write_in(level):
                written_in.append(item)
                table.advise(table.missing_option(item, [level.name]))
                continue
            if is_long and level.name in ("7", "8", "9"):
                if level.code in answers:
                    real[level.code].append(item)
                    continue  # other items have it as an answer, so it stands apart by chance
                if scale >= {"0", str(int(level.code) - 2)}:
                    unclear.append(f"{item}={level.code}")
                    real[level.code].append(item)
                    continue
            code = level.name if number(level.code) is None else level.code
            items_by_code[code].append(item)
    notes = [
        f"{listed(unclear)} could be the top of a count or a code for a missing answer. It was "
        "kept, and is not in any advice. If the codebook says that it is missing, declare it."
    ] * bool(unclear)
    if written_in:
        notes.append(
            f"In {listed(list(dict.fromkeys(written_in)))}, one person wrote words among the "
            "numbers, and they were kept as a level. Correct them, or declare them with "
            + ("`missing`." if table.in_python else "--missing, as `comorbid inspect` advises.")
        )
    if not items_by_code:
        return notes
    codes = sorted(items_by_code)
    places = "; ".join(f"{code!r} in {listed(items_by_code[code], 3)}" for code in codes)
    option = _missing_option(table, {code: items_by_code[code] for code in codes}, real)
    return [
        f"Some answers look like codes for a missing answer, and were kept as real ones: {places}. "
        f"If they mean that there is no answer, pass {table.advise(option)}",
        *notes,
    ]


def codes_inside_scales(table: Table, selection: Selection, declared: Declared) -> list[str]:
    """At most one note, on the codes for every item that are real answers to some."""
    numeric = [code for code in declared.everywhere if number(code) is not None]
    inside: dict[str, list[str]] = defaultdict(list)
    outside: dict[str, list[str]] = defaultdict(list)
    for item, kept in selection.items.items() if numeric else ():
        column = table.columns[item]
        levels = find_levels(column, declared.own(column))
        scale = [value for level in kept if (value := number(level.code)) is not None]
        doubts = doubtful_levels(levels)
        for level in (
            level for level in levels if level.code in set(numeric) & set(declared.shared(item))
        ):
            value = Decimal(level.code)
            within = bool(scale) and min(scale) < value < max(scale)
            at_end = len(scale) > 3 and bool(_NINES.fullmatch(level.code))
            (inside if (within or at_end) and level not in doubts else outside)[level.code].append(
                item
            )
    if not inside:
        return []
    places = "; ".join(f"{code!r} in {listed(inside[code], 3)}" for code in sorted(inside))
    wanted = {c: outside[c] for c in declared.everywhere if c not in inside or outside[c]}
    instead = _missing_option(table, wanted, inside) if wanted else ""
    return [
        f"Some missing codes lie inside an item's scale, where they erase what look like real "
        f"answers: {places}. "
        + (
            f"To keep those, replace the codes by {instead}"
            if instead
            else "To keep those, drop the codes."
        )
    ]


def _missing_option(
    table: Table, items_by_code: dict[str, list[str]], real: dict[str, list[str]]
) -> str:
    """Each code for every item or, if it is a `real` answer to some, only for its own items."""
    everywhere, by_item = [], defaultdict(list)
    for code, items in items_by_code.items():
        spared = real.get(key(code), [])
        # The command would take a word that starts with a dash for a flag.
        dashed = bool(code[1:]) and code[0] == "-" and number(code) is None
        if not dashed and (not spared or len(items) > max(_MOST_NAMED, len(spared))):
            everywhere += [code, *(f"{item}!={code}" for item in spared)]
        else:
            for item in items:
                by_item[item].append(code)
    if table.in_python and by_item:
        return f"missing={[*everywhere, dict(by_item)] if everywhere else dict(by_item)!r}"
    own = [f"{item}={code}" for item, codes in by_item.items() for code in codes]
    return table.option("missing", everywhere + own)


def doubtful_levels(levels: list[Level]) -> list[Level]:
    total = sum(level.count for level in levels)
    values = {level: value for level in levels if (value := number(level.code)) is not None}
    scale = _scale(values)
    n_words = len(levels) - len(values)
    # As in `Never, 2, 3, 4, Always`, where words take the place of the first and last numbers.
    has_worded_ends = n_words == 2 and len(scale) > 2 and scale == set(range(2, len(scale) + 2))

    def is_doubtful(level: Level) -> bool:
        rare, value, name = level.count < _RARE * total, values.get(level), key(level.name)
        if means_no_answer(name):
            return True
        if value is None:
            if not any(map(str.isalnum, name)):  # a symbol, unless they are the answers
                return name != "+" and sum(any(map(str.isalnum, lv.code)) for lv in levels) > 1
            if has_worded_ends or (
                len(scale) > 2 and is_scale_word(name) and name[2:] and name not in NO
            ):
                return False
            lone_letter = len(name) == 1 == n_words
            is_stray = len(values) > 1 and n_words < len(values) and not _REAL.search(name)
            return is_stray and (rare or lone_letter)
        if not _NINES.fullmatch(level.code):
            return False
        if number(name) is None and value > 0 and (level.code == "7" or _REAL.search(name)):
            return False  # its label says what it is
        if not scale:  # a number among words
            return len(values) < len(levels)
        if value > 0:
            return value > max(scale)
        # So are the negative ends of -1, 0, 1 and -2 to 2, though a rare -1 beside 0 and 1 isn't.
        # Beside -9, -2 to 2 is still a scale.
        mirrored = all(-own in values.values() for own in scale) and 0 in scale and max(scale) > 1
        symmetric = (mirrored or min(values.values()) == -max(scale)) and -value in scale
        return not symmetric or (rare and max(scale) == 1)

    return list(filter(is_doubtful, levels))


def _scale(values: dict[Level, Decimal]) -> set[Decimal]:
    """The numbers that are plainly answers, with a 7 that continues 1 to 6, or 1, 3 and 5."""
    scale = {value for level, value in values.items() if not _NINES.fullmatch(level.code)}
    steps = {high - low for low, high in pairwise(sorted(scale))}
    regular = len(steps) == 1 and len(scale) > 2 and max(steps) == 2
    step = max(steps) if regular and 8 not in set(values.values()) - scale else 1
    for value in sorted(values.values()) if scale else ():
        # An item that has 77 or 99 for no answer does so because 7 and 9 are taken.
        taken = value < 10 and len(scale) > 3 and max(values.values()) in (77, 88, 99)
        if value > max(scale) and (value - max(scale) in (1, step) or taken):
            scale.add(value)
    return scale


def check_ends(table: Table, items: dict[str, list[Level]]) -> list[str]:
    """Notes on a first or last row that is like no other. A row of totals is an error."""
    if table.n_rows < _ENOUGH_PEOPLE or table.in_python:
        return []
    notes = []
    for row in (0, table.n_rows - 1):
        codes = {name: key((c := table.columns[name]).cells[c.index[row]]) for name in items}
        given = [(lv, own) for name, own in items.items() for lv in own if lv.code == codes[name]]
        alone = [(level, own) for level, own in given if level.count == 1]
        if len(alone) < 2 or len(alone) < len(given) * 0.75:
            continue
        if sum(_is_total(level, own) for level, own in alone) > len(alone) / 2:
            raise _totals_row(table, row)
        notes.append(
            f"Nobody else gives the answers at {table.place(row)}. If it is a row of units, "
            "labels or summaries and not a person, delete it."
        )
    return notes


def check_study_totals(table: Table, names: Iterable[str]) -> None:
    """Where the items are words, a row of totals shows only in the study's columns of numbers."""
    for column in (table.columns[name] for name in names if table.n_rows > _ENOUGH_PEOPLE):
        for row in (0, table.n_rows - 1):
            own, some = _value(column.cells[column.index[row]]), column.index[1:_ENOUGH_PEOPLE]
            if own <= sum(_value(column.cells[cell]) for cell in some):
                continue
            others = np.delete(np.array(list(map(_value, column.cells)))[column.index], row)
            is_sum = abs(own - others.sum()) <= _ROUNDING * abs(own)
            if is_sum and np.count_nonzero(others) >= _ENOUGH_PEOPLE and others.min() >= 0:
                raise _totals_row(table, row)


def _value(cell: str) -> float:
    return float(number(key(cell)) or 0)


def _totals_row(table: Table, row: int) -> InputError:
    return InputError(
        f"{table.source}, {table.place(row)}: the row holds the columns' totals, not a person's "
        "answers. Delete it."
    )


def _is_total(level: Level, levels: list[Level]) -> bool:
    others = sum((number(other.code) or 0) * other.count for other in levels if other != level)
    return number(level.code) == others
