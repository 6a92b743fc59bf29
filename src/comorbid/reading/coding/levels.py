"""One column's answers: which are missing, their order and spelling, and whether it is an item."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Codes
from comorbid.data.answers import MISSING
from comorbid.reading.coding.missing import MissingCodes
from comorbid.reading.coding.wording import is_scale_word
from comorbid.reading.formats.cells import key, natural_order, number, spelling
from comorbid.reading.formats.dates import are_dates
from comorbid.reading.formats.limits import MAX_LEVELS, USUAL_LEVELS
from comorbid.reading.formats.table import Column
from comorbid.reading.formats.words import NO, YES, means_no_answer

_MOST_WHOLE_NUMBERS = 50
_SHORT_SCALE = 12
FEW_PEOPLE = 7  # so few may all give different answers to a real item
_ID_NAME = re.compile(r"(?i:(.*[\W_])?id([\W_].*)?|idnum|seqn|caseid|name)|.*[a-z]I[Dd]")
_SERIAL = re.compile(r"\S*\d\S*(?<=\S{3})|[a-z]\d")
_NO = NO | {"not ticked", "not at all", "nie", "jamais", "nunca"}
AN_ID = "an id"
THE_ID = "the id"
DATES = "dates (asked for by name, a few different dates are an item)"


class Level(NamedTuple):
    code: str  # the key of its cells
    name: str
    count: int  # type: ignore[assignment]


def find_levels(column: Column, missing: MissingCodes) -> list[Level]:
    """The answers given, in an order and a spelling that don't depend on the order of the rows."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for cell, count in zip(column.cells, column.counts.tolist(), strict=True):
        code = key(cell)
        if count and not missing.covers(code, column.labels.get(code, "")):
            spellings[code][spelling(cell)] += count
    levels = []
    for code in spellings if column.ordered else sorted(spellings, key=natural_order):
        commonest = min(spellings[code].items(), key=lambda pair: (-pair[1], pair[0]))[0]
        levels.append(Level(code, column.labels.get(code, commonest), spellings[code].total()))
    uses = Counter(key(level.name) for level in levels)
    return [
        level._replace(name=f"{level.name} ({level.code})") if uses[key(level.name)] > 1 else level
        for level in levels
    ]


def encode(column: Column, levels: list[Level]) -> Codes:
    position = {level.code: at for at, level in enumerate(levels)}
    by_cell = np.array([position.get(key(cell), MISSING) for cell in column.cells], np.int8)
    return by_cell[column.index]


def no_level(levels: list[Level]) -> Level | None:
    """The answer that means no or never, by its wording or as a bare 0."""
    worded = [level for level in levels if key(level.name) in _NO]
    return next(iter(worded or [lv for lv in levels if lv.code == "0" == key(lv.name)]), None)


def is_write_in(level: Level) -> bool:
    """Words of one person's own. Notes are stored with the results, and must not quote them."""
    words = level.code
    is_own = level.count == 1 and key(level.name) == words and bool(re.search(r"[^\W\d]{2}", words))
    return is_own and not (means_no_answer(words) or is_scale_word(words) or words in YES | NO)


def holds_dates(column: Column, levels: list[Level]) -> bool:
    is_id = _ID_NAME.fullmatch(column.name)  # which may start with a year
    return not is_id and are_dates(column.name, [level.name for level in levels])


def why_not_an_item(
    column: Column, levels: list[Level], n_people: int, by_name: bool
) -> str | None:
    """The reason names no value, since the column may hold ids."""
    n_levels, n_answers = len(levels), sum(level.count for level in levels)
    if n_levels < 2 and column.complete:
        return "constant" if levels else "empty"
    if (not by_name or n_levels > USUAL_LEVELS) and holds_dates(column, levels):
        return DATES
    values = [number(level.code) for level in levels if level.code not in column.labels]
    numbers = [value for value in values if value is not None]
    numeric = len(numbers) > len(values) / 2
    fractions = any(value != value.to_integral_value() for value in numbers)
    too_many = "continuous" if numeric else "free text"

    if values and n_answers == n_levels:  # no two people agree
        named = bool(_ID_NAME.fullmatch(column.name))
        everyone = n_answers > 0.9 * min(n_people, len(column.index))
        prose = sum(" " in level.code for level in levels) > n_levels / 2
        serial = all(_SERIAL.fullmatch(level.code) for level in levels) and not by_name
        if named or (everyone and not (fractions or prose) and (serial or n_levels > FEW_PEOPLE)):
            return AN_ID
        if n_levels > FEW_PEOPLE or (n_people > FEW_PEOPLE and not numeric and not by_name):
            return too_many
    if n_levels > MAX_LEVELS:
        return f"{too_many} (more than the limit of {MAX_LEVELS} levels)"
    if not column.complete:
        return too_many
    if numeric and len(values) > (_SHORT_SCALE if fractions else _MOST_WHOLE_NUMBERS):
        return f"continuous ({n_levels} different numbers)"
    mostly_unique = n_levels > max(_SHORT_SCALE, n_answers / 2)
    if not by_name and (len(values) > USUAL_LEVELS or (values and mostly_unique)):
        return f"{too_many} ({n_levels} different values; asked for by name, it is an item)"
    return None
