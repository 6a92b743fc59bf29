"""Tick boxes: columns that hold one value where the box was ticked, and are otherwise blank."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

from comorbid.errors import InputError
from comorbid.reading.coding.levels import (
    LEAST_NAMED,
    NOT_TICKED,
    TICKED,
    Level,
    blanks_of,
    find_levels,
    is_gap,
    is_stock,
)
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.cells import key, listed, number, quoted
from comorbid.reading.formats.dates import are_dates
from comorbid.reading.formats.limits import USUAL_LEVELS
from comorbid.reading.formats.names import find_columns
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import NO, YES, means_no_answer

_MARKS = {"x", "✓", "✔", "☑", "☒", "√", "on", "checked", "selected", "ticked", "mentioned"}
_ON = _MARKS | YES | {"1"}
_OFF = NO | {"0", "off", NOT_TICKED}
_LEAST_BLANK = 0.05
_LEAST_IN_A_ROW = 3


@dataclass(frozen=True)
class Box:
    """The keys that mean each of its two answers."""

    ticked: list[str]
    blank: list[str]

    @classmethod
    def fit(cls, reading: Reading, column: Column) -> Self:
        table = reading.table
        levels = [lv for lv in find_levels(column) if not {lv.code, key(lv.name)} & _OFF]
        if len(levels) != 1 or not column.complete or not _may_be_named(reading, column, levels[0]):
            cause = (
                "it holds more than one value beside blanks" if levels[1:] else "too few ticked it"
            )
            raise InputError(
                f"{table.source}: the column {quoted(column.name)} can't be a tick box, because "
                f"{cause}. Take it off the list, or declare its missing codes."
                + f" For dates of first diagnosis, pass {table.option('codes', [column.name])}"
                * are_dates(column.name, [level.name for level in levels])
            )
        return cls(sorted({levels[0].code, key(levels[0].name)}), sorted(blanks_of(column)))

    def answer(self, column: Column, cell: str) -> str:
        """A cell that means neither answer stays as it is."""
        code = key(cell)
        meaning = key(column.labels.get(code, code))
        if code in self.blank or not code:
            return NOT_TICKED
        if is_gap(column, code):
            return ""
        if code in self.ticked or meaning in self.ticked:
            return TICKED
        return NOT_TICKED if meaning in _OFF else TICKED if meaning in _ON else cell


@dataclass(frozen=True)
class Boxes:
    boxes: dict[str, Box] = field(default_factory=dict)  # by column

    @classmethod
    def fit(cls, reading: Reading) -> tuple[Self, list[str]]:
        """Also the other columns that are one value or blank."""
        table = reading.table
        asked = find_columns(table.source, table.names, reading.request.tick_boxes)
        found, others = (
            [name for name in names if name not in {*asked, *reading.as_typed}]
            for names in _find_boxes(reading)
        )
        if found:
            reading.decide(
                "These columns are one value or blank, and were read as tick boxes, where a blank "
                f'is "{NOT_TICKED}": {listed(found)}.',
                found,
            )
        names = [*found, *filter(reading.items.__contains__, asked)]
        return cls({name: Box.fit(reading, table.columns[name]) for name in names}), others

    def apply(self, reading: Reading) -> None:
        for name, box in self.boxes.items():
            if column := reading.table.columns.get(name):
                cells = [box.answer(column, cell) for cell in column.cells]
                reading.add(replace(column, cells=cells, ordered=False, labels={}))


def _find_boxes(reading: Reading) -> tuple[list[str], list[str]]:
    """A question that was put to a few people, who all agreed, is one value or blank too."""
    table = reading.table
    columns = (table.columns[name] for name in reading.items if name in table.names)
    levels = {c.name: find_levels(c) for c in columns if len(c.cells) <= 2 * USUAL_LEVELS}
    items = {name: own for name, own in levels.items() if 1 < len(own) < table.n_rows}
    n_empty = len(table.empty_rows) if items else 0  # those say nothing about any box
    n_rows = table.n_rows - n_empty
    n_blank = {name: _count_blanks(table.columns[name]) - n_empty for name in levels}
    lone = {name: own[0] for name, own in levels.items() if len(own) == 1 and n_blank[name] > 0}
    possible = [
        name
        for name, level in lone.items()
        if _could_be_tick(column := table.columns[name], level)
        and _may_be_named(reading, column, level)
    ]
    gaps: dict[str, int] = {}  # by answer, the most blanks in any item that has it
    for name, own in items.items():
        gaps |= {level.code: max(n_blank[name], gaps.get(level.code, 0)) for level in own}

    boxes = []
    for run in _neighbours(table, possible):
        codes = [lone[name].code for name in run]
        varied = len({n_blank[name] for name in run}) > 1
        for name, code in zip(run, codes, strict=True):
            often = n_blank[name] >= _LEAST_BLANK * n_rows or varied
            skipped = gaps.get(code, 0) >= n_blank[name] / 2
            in_a_row = varied and len(run) >= _LEAST_IN_A_ROW
            if code in _MARKS or _names_itself(table.columns[name], lone[name]):
                is_box = True
            elif code in _ON and len(set(codes)) == 1:
                is_box = often and (not skipped or (in_a_row and not _is_answer(code, lone)))
            elif code in _ON and often and not skipped:
                is_box = True
            elif number(code) is None:  # each holds its own option's text
                texts = {own for own in codes if number(own) is None} - _ON
                is_box = varied and code in texts and len(texts) > 1
            else:  # or its number
                is_box = varied and _is_numbered(codes, run.index(name))
            boxes += [name] if is_box else []
    return boxes, [name for name in lone if name not in boxes]


def _count_blanks(column: Column) -> int:
    blanks = blanks_of(column)
    return int(column.counts[[key(cell) in blanks for cell in column.cells]].sum())


def _may_be_named(reading: Reading, column: Column, level: Level) -> bool:
    """Not if the one value is what a few people wrote beside "Other"."""
    if key(level.name) in _ON or is_stock(key(level.name)) or _names_itself(column, level):
        return True
    cells = [at for at, cell in enumerate(column.cells) if key(cell) == level.code]
    return len(reading.people(column, cells)) >= LEAST_NAMED


def _could_be_tick(column: Column, level: Level) -> bool:
    """Not if the file's labels show that there were other answers to give."""
    others = {key(label) for code, label in column.labels.items() if code != level.code}
    is_off = level.code == "0" or (key(level.name) in _OFF and not _names_itself(column, level))
    return not is_off and not means_no_answer(key(level.name)) and all(map(means_no_answer, others))


def _names_itself(column: Column, level: Level) -> bool:
    """As `Drugs` does under `Which do you use? - Drugs` or `Habits (choice=Drugs)`."""
    option = key(level.name)
    endings = tuple(start + option for start in (" ", "=", "[", "_", "/", "("))
    headings = (key(column.name), key(column.wording))
    return number(option) is None and any(
        f" {text}".endswith(endings) or f" {text[:-1]}".endswith(endings) for text in headings
    )


def _is_numbered(codes: list[str], at: int) -> bool:
    """Whether the code at this place is one of three different ones in a row, but not 1, 2, 9."""
    threes = (set(codes[start : start + 3]) for start in range(max(at - 2, 0), at + 1))
    return any(len(own - {"99"}) == 3 and own != {"1", "2", "9"} for own in threes)


def _is_answer(code: str, lone: dict[str, Level]) -> bool:
    """Whether other columns of one value or blank hold the opposite answer, as no box would."""
    opposite = {"0", "2"} if code == "1" else NO
    return any(level.code in opposite for level in lone.values())


def _neighbours(table: Table, names: Iterable[str]) -> list[list[str]]:
    """Runs of adjacent columns. A box that nobody ticked doesn't end one."""
    runs: list[list[str]] = [[]]
    wanted = set(names)
    for name in table.names if wanted else ():
        column = table.columns.get(name)
        if name in wanted:
            runs[-1].append(name)
        elif runs[-1] and (column is None or {*map(key, column.cells)} - {"", "na"}):
            runs.append([])
    return runs
