"""Who the rows are: their ids, and their survey weights."""

import re

import numpy as np

from comorbid.arrays import Floats
from comorbid.errors import InputError
from comorbid.reading.coding.levels import is_gap
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.cells import key, number, quoted, tidy
from comorbid.reading.formats.table import Column
from comorbid.reading.formats.words import means_no_answer

_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+({re.escape(other)}\d+)?")
    for mark, other in (",.", ".,")
}


def read_ids(reading: Reading) -> tuple[str, ...] | None:
    if reading.id_name is None:
        return None
    column = reading.table.columns[reading.id_name]
    return tuple(np.array([cell.strip() for cell in column.cells], dtype=object)[column.index])


def read_weights(reading: Reading, column: Column) -> Floats:
    table = reading.table
    where = f"{table.source}, column {quoted(column.name)}"
    cells = without_thousands(where, [tidy(cell) for cell in column.cells])
    values = np.array([np.nan if (v := number(cell)) is None else float(v) for cell in cells])
    blank = np.array([is_gap(column, k) or means_no_answer(k) for k in map(key, cells)])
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
        reading.decide(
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
