"""Tick boxes: columns that hold one value where the box was ticked, and are otherwise blank."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from comorbid.errors import InputError
from comorbid.reading.coding.levels import Level, find_levels
from comorbid.reading.coding.missing import Declared, MissingCodes
from comorbid.reading.formats.cells import key, listed, number, quoted
from comorbid.reading.formats.dates import are_dates
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import NO, YES, means_no_answer

NOT_TICKED, TICKED = "not ticked", "ticked"
ONE_OR_BLANK = "constant (one value or blank: as a tick box, it would be an item)"
_MARKS = {"x", "✓", "✔", "☑", "☒", "√", "on", "checked", "selected", "ticked", "mentioned"}
_ON = _MARKS | YES | {"1"}
_OFF = NO | {"0", "off", NOT_TICKED}
_LEAST_BLANK = 0.05
_LEAST_IN_A_ROW = 3


def find_tick_boxes(
    table: Table, constant: list[str], items: dict[str, list[Level]], declared: Declared
) -> tuple[list[str], list[str]]:
    """The constant columns that are tick boxes, and the others that are one value or blank.

    A question that was put to a few people, who all agreed, is one value or blank too.
    """
    n_empty = len(table.empty_rows) if items else 0  # those say nothing about any box
    n_rows = table.n_rows - n_empty
    lone, n_blank = {}, {}
    for name in constant:
        column, missing = table.columns[name], declared.of_item(table.columns[name])
        n_blank[name] = _count(column, _blanks(column, missing)) - n_empty
        if n_blank[name] > 0:
            lone[name] = find_levels(column, missing)[0]
    possible = {name: lv for name, lv in lone.items() if _could_be_tick(table.columns[name], lv)}
    gaps: dict[str, int] = {}  # by answer, the most blanks in any item that has it
    for name, levels in items.items() if possible else ():
        n_gaps = _count(table.columns[name], {""}) - n_empty
        gaps |= {level.code: max(n_gaps, gaps.get(level.code, 0)) for level in levels}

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


def describe_box(table: Table, column: Column, missing: MissingCodes) -> dict[str, Any]:
    """What a model must remember of a tick box: the cells that mean each of its two answers."""
    levels = [lv for lv in find_levels(column, missing) if not {lv.code, key(lv.name)} & _OFF]
    if len(levels) != 1 or not column.complete:
        cause = "it holds more than one value beside blanks" if levels else "nobody ticked it"
        raise InputError(
            f"{table.source}: the column {quoted(column.name)} can't be a tick box, because "
            f"{cause}. Take it off the list, or declare its missing codes."
            + f" For dates of first diagnosis, pass {table.option('codes', [column.name])}"
            * are_dates(column.name, [level.name for level in levels])
        )
    return {
        "ticked": sorted({levels[0].code, key(levels[0].name)}),
        "blank": sorted(_blanks(column, missing)),
    }


def as_tick_box(column: Column, box: dict[str, Any], missing: MissingCodes) -> Column:
    """A cell that means neither answer stays as it is."""

    def answer(cell: str) -> str:
        code = key(cell)
        label = column.labels.get(code, "")
        if code in box["blank"] or not code:
            return NOT_TICKED
        if missing.covers(code, label):
            return ""
        if {code, key(label)} & set(box["ticked"]):
            return TICKED
        meaning = key(label) or code
        return NOT_TICKED if meaning in _OFF else TICKED if meaning in _ON else cell

    cells = list(map(answer, column.cells))
    return replace(column, cells=cells, ordered=False, labels={})


def note_tick_boxes(table: Table, names: list[str]) -> None:
    table.notes.append(
        f"These columns are one value or blank, and were read as tick boxes, where a blank is "
        f'"{NOT_TICKED}": {listed(names)}. If a blank is a missing answer, name them in '
        + ("as_typed." if table.in_python else "--as-typed.")
    )


def _blanks(column: Column, missing: MissingCodes) -> set[str]:
    """The blank cell or, in a column with none, what R or Mplus write in its place."""
    keys = {key(cell) for cell, count in zip(column.cells, column.counts, strict=True) if count}
    return {""} if "" in keys else {k for k in keys & {"na", "nan", ".", "*"} if missing.covers(k)}


def _count(column: Column, keys: set[str]) -> int:
    return int(column.counts[[key(cell) in keys for cell in column.cells]].sum())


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
        elif runs[-1] and (column is None or any(map(key, column.cells))):
            runs.append([])
    return runs
