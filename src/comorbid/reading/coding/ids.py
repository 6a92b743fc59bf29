"""Which column tells the people apart, and the columns that only keep the books."""

import re

import numpy as np

from comorbid.arrays import Ints
from comorbid.reading.coding.selection import AN_ID
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import key, number, quoted
from comorbid.reading.formats.exports import find_tool, named, plain_name, tool_id
from comorbid.reading.formats.names import find_column, is_index_name, matching_name
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table

ROW_LABELS = "an index of the rows"
_FORM_STATES = {"", "na", "0", "1", "2", "incomplete", "unverified", "complete"}  # REDCap's


def find_id_column(reading: Reading, rows_dropped: bool) -> str | None:
    """The one that was named or else, if it tells people apart, one that is called `id`.

    Failing those, an index that says more than the rows' order. A survey tool's own id serves
    where the people's numbers are not the rows' in the file.
    """
    table, request = reading.table, reading.request
    if request.id_column:
        return find_column(table.source, table.names, request.id_column)
    if table.in_python:
        return None
    name = matching_name(table.names, request.usual_id)
    if name and name in table.columns:
        n_ids = sum(bool(cell.strip()) for cell in table.columns[name].cells)
        if n_ids > min(limits.MAX_LEVELS, (table.n_rows - len(table.empty_rows)) / 2):
            return name
    if rows_dropped or request.where or table.n_header_rows > 1:
        for name in table.columns.keys() & tool_id(table.names):
            if np.count_nonzero(table.columns[name].counts) > table.n_rows / 2:
                return name
    # In text, a first column with no name is a column like any other, which --id can name.
    index = [
        table.columns[n] for n in table.index_names if n in table.columns and not table.header_place
    ]
    if len(index) != 1 or index[0].name in (*request.known_names, *(request.columns or ())):
        return None
    column, n_people = index[0], table.n_rows - len(table.empty_rows)
    ids = [cell.strip() for cell, n in zip(column.cells, column.counts, strict=True) if n]
    ids = list(filter(None, ids))
    if not column.complete or len(ids) != n_people:
        return None
    counting = any(ids == [str(n + first) for n in range(n_people)] for first in (0, 1))
    if is_unnamed(column.name):
        if counting:
            return None
        reading.decide(f"The rows' labels, in {quoted(column.name)}, were taken as the ids.")
    return column.name


def is_unnamed(name: str) -> bool:
    """Whether an index has no name of its own."""
    return is_index_name(name) or name in ("V1", "row.names")


def bookkeeping(table: Table) -> dict[str, str]:
    """The columns that a survey tool or pandas added to the answers, each with the reason."""
    reasons = {}
    first = [*filter(is_unnamed, table.index_names), *filter(_is_old_index, table.names)]
    for name in first:
        certain = name in table.added_names or name.startswith("__index_level_")
        if name in table.columns and (certain or _labels_rows(table, table.columns[name])):
            reasons[name] = AN_ID if _all_differ(table, table.columns[name]) else ROW_LABELS
    wordings = {name: column.wording for name, column in table.columns.items()}
    # Qualtrics' older exports call these columns V1 to V10, and name them in the second row.
    shown = {n: wordings.get(n, n) if re.fullmatch(r"V\d+", n) else n for n in table.names}
    if tool := find_tool(list(shown.values())):
        for name, column in table.columns.items():
            is_state = "complete" in plain_name(name)
            is_own = named(tool.bookkeeping, [shown[name]]) or name == "V3" != shown[name] == "Name"
            if is_own and (not is_state or set(map(key, column.cells)) <= _FORM_STATES):
                reasons[name] = f"bookkeeping by {tool.name}, not an answer"
    return reasons


def _is_old_index(name: str) -> bool:
    """As after a table was saved with its index, read without, and saved again."""
    return is_index_name(name) or bool(re.fullmatch(r"Unnamed: 0\.\d+|index|level_0|X", name))


def _first_cells(table: Table, column: Column) -> Ints:
    index = column.index[:MOST_SPELLINGS]
    return np.delete(index, table.empty_rows[table.empty_rows < len(index)].astype(int))


def _all_differ(table: Table, column: Column) -> bool:
    index = _first_cells(table, column)
    return len(np.unique(index)) == len(index) > 2


def _labels_rows(table: Table, column: Column) -> bool:
    """Whether it is all different or, as where tables were joined, mostly counts upwards."""
    if _all_differ(table, column) and column.name not in ("index", "X"):
        return True
    index = _first_cells(table, column)
    values = [number(key(column.cells[cell])) for cell in index]
    rises = [
        a is not None and b is not None and b > a for a, b in zip(values, values[1:], strict=False)
    ]
    return len(rises) > 5 and sum(rises) > 0.75 * len(rises)
