"""Who the rows are: their ids, their survey weights, and the rows that are nobody."""

import re

import numpy as np

from comorbid.arrays import Floats
from comorbid.errors import InputError
from comorbid.reading.formats.cells import key, number, quoted, tidy
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import means_no_answer

_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({re.escape(other)}\d+)?")
    for mark, other in (",.", ".,")
}


def settle_empty_rows(table: Table, identified: bool, blank_is_an_answer: bool = False) -> None:
    """A row of separators alone is a person with no answers, unless the table shows otherwise.

    It does when people have ids or weights, or when such rows only trail after the last person
    and can't be people who ticked no box.
    """
    empty = table.empty_rows
    trailing = 0 < len(empty) < table.n_rows and empty[0] == table.n_rows - len(empty)
    if len(empty) and blank_is_an_answer and not identified:
        table.notes.append(
            f"Rows with nothing in them ({len(empty):,}, the first at {table.place(empty[0])}) "
            "count as people who ticked no box. If they aren't people, delete them."
        )
    elif len(empty) and (identified or trailing):
        if not identified:
            table.notes.append(
                f"The empty rows from {table.place(empty[0])} to the end were passed over."
            )
        table.drop_rows(empty)
    elif len(empty):
        table.notes.append(
            f"Rows with nothing in them ({len(empty):,}, the first at {table.place(empty[0])}) "
            "count as people with no answers. If they aren't people, delete them."
        )
    if not table.n_rows:
        raise InputError(f"{table.source} has no people. Give it one row for each person.")


def read_ids(table: Table, column: Column, may_repeat: bool = False) -> tuple[str, ...]:
    cells = np.array([cell.strip() for cell in column.cells], dtype=object)
    ids = tuple(cells[column.index])
    distinct = set(ids)
    if not may_repeat and ("" in distinct or len(distinct) < len(ids)):
        seen = {""}
        for row, person in enumerate(ids):
            if person in seen:
                table.notes.append(
                    f"The id column {quoted(column.name)} has blank or repeated ids, the first at "
                    f"{table.place(row)}. Each row still counts as one person."
                )
                break
            seen.add(person)
    return ids


def read_weights(table: Table, column: Column) -> Floats:
    where = f"{table.source}, column {quoted(column.name)}"
    cells = without_thousands(where, [tidy(cell) for cell in column.cells])
    values = np.array([np.nan if (v := number(cell)) is None else float(v) for cell in cells])
    declared = np.isin(
        values, [float(v) for v in map(number, column.missing_codes) if v is not None]
    )
    for low, high in column.missing_ranges:
        declared |= (low <= values) & (values <= high)
    blank = declared | [not cell or means_no_answer(key(cell)) for cell in cells]
    weights = np.where(blank & ~np.isinf(values), 0, values)[column.index]
    unusable = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(unusable):
        cell = column.index[unusable[0]]
        cause = "negative" if values[cell] < 0 else "not a number"
        raise InputError(
            f"{where}, {table.place(unusable[0])}: the weight {quoted(cells[cell])} is {cause}. "
            f"Give everyone a weight of 0 or more (rows to mend: {len(unusable):,})."
        )
    if n_blank := column.counts[blank].sum():
        table.notes.append(
            f"People with no weight in {quoted(column.name)} ({n_blank:,}) are taken as outside "
            "the subpopulation: they stay in the design, and are not analysed."
        )
    with np.errstate(over="ignore"):
        if not 0 < weights.sum() < np.inf:
            raise InputError(
                f"{where}: the weights add up to {weights.sum():g}. Name the column that holds "
                "the survey weights."
            )
    return weights


def without_thousands(where: str, cells: list[str], whole: bool = False) -> list[str]:
    """Take out the marks of 1,234.5, 1.234,5 and 1 234, where the column leaves no doubt.

    There is none if its numbers are known to be `whole`.
    """
    cells = [re.sub(r"(?<=\d)[ '’](?=\d{3})", "", c) if " " in c or "'" in c else c for c in cells]
    for mark, grouped in _GROUPED.items():
        marked = [cell for cell in cells if mark in cell]
        if not marked or not all(map(grouped.fullmatch, marked)):
            continue
        other = ",."[mark == ","]
        counts = whole and not all(cell.endswith(mark + "000") for cell in cells)
        if counts or any(other in cell or cell.count(mark) > 1 for cell in cells):
            return [cell.replace(mark, "") for cell in cells]
        if any(len(cell) == 3 and cell.isdigit() for cell in cells):
            raise InputError(
                f"{where}: {quoted(marked[0])} is ambiguous, since {mark!r} could mark thousands "
                "or decimals. Save the column without thousands separators."
            )
    return cells
