"""Cells that may not be answers: codes for no answer, slips, and rows of totals or units."""

import re
import shlex
from collections import defaultdict

from comorbid.arrays import Codes
from comorbid.data.answers import MISSING
from comorbid.errors import InputError
from comorbid.reading.coding.levels import Level
from comorbid.reading.coding.words import means_no_answer
from comorbid.reading.formats.cells import listed, number
from comorbid.reading.formats.table import Table

_NINES = re.compile(r"-\d+|9*[789]|9+[56]|7+|8+")
_RARE = 0.1
_ENOUGH_PEOPLE = 10


def doubtful_codes(levels_by_item: dict[str, list[Level]], in_python: bool) -> list[str]:
    """At most one note, naming the codes, their items and the flag."""
    items_by_code: dict[str, list[str]] = defaultdict(list)
    for item, levels in levels_by_item.items():
        for level in doubtful_levels(levels):
            items_by_code[level.name if number(level.code) is None else level.code].append(item)
    if not items_by_code:
        return []
    codes = sorted(items_by_code)
    places = "; ".join(f"{code!r} in {listed(items_by_code[code], 3)}" for code in codes)
    flag = f"missing={codes!r}" if in_python else f"--missing {shlex.join(codes)}"
    return [
        f"Some answers look like codes for a missing answer, and were kept as real ones: {places}. "
        f"If they mean that there is no answer, pass {flag}"
    ]


def doubtful_levels(levels: list[Level]) -> list[Level]:
    total = sum(level.count for level in levels)
    values = {level: value for level in levels if (value := number(level.code)) is not None}
    scale = {value for level, value in values.items() if not _NINES.fullmatch(level.code)}
    # A 7 that continues 1 to 6 is part of the scale.
    while scale and max(scale) + 1 in values.values():
        scale.add(max(scale) + 1)

    def is_doubtful(level: Level) -> bool:
        rare, value = level.count < _RARE * total, values.get(level)
        if means_no_answer(level.name.casefold()):
            return True
        if value is None:  # a stray word among numbers
            return rare and len(values) > 1 and len(levels) - len(values) < len(values)
        if not _NINES.fullmatch(level.code):
            return False
        if not scale:  # a number among words
            return len(values) < len(levels)
        if value > 0:
            return value > max(scale)
        # So are the negative ends of -1, 0, 1 and -2 to 2, though a rare -1 beside 0 and 1 isn't.
        symmetric = min(values.values()) == -max(scale) and -value in scale
        return not symmetric or (rare and max(scale) == 1)

    return list(filter(is_doubtful, levels))


def check_ends(table: Table, codes: Codes, levels: list[list[Level]]) -> list[str]:
    """Notes on a first or last row that is like no other. A row of totals is an error."""
    if len(codes) < _ENOUGH_PEOPLE or table.in_python:
        return []
    notes = []
    for row in (0, len(codes) - 1):
        given = [(own[c], own) for c, own in zip(codes[row], levels, strict=True) if c != MISSING]
        alone = [(level, own) for level, own in given if level.count == 1]
        if len(alone) < 2 or len(alone) < len(given) * 0.75:
            continue
        if sum(_is_total(level, own) for level, own in alone) > len(alone) / 2:
            raise InputError(
                f"{table.source}, {table.place(row)}: the row holds the columns' totals, not a "
                "person's answers. Delete it."
            )
        notes.append(
            f"Nobody else gives the answers at {table.place(row)}. If it is a row of units, "
            "labels or summaries and not a person, delete it."
        )
    return notes


def _is_total(level: Level, levels: list[Level]) -> bool:
    others = sum((number(other.code) or 0) * other.count for other in levels if other != level)
    return number(level.code) == others
