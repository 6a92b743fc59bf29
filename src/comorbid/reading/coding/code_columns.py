"""The columns that hold diagnosis codes: those that the user names, and those that look so."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from comorbid.errors import InputError
from comorbid.reading.coding.code_text import look_like_codes, split_cell
from comorbid.reading.coding.holders import holds_first_dates
from comorbid.reading.coding.selection import UNREAD_CODES
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.cells import listed, quoted
from comorbid.reading.formats.exports import PERSON, PERSON_ID, named
from comorbid.reading.formats.limits import USUAL_LEVELS
from comorbid.reading.formats.names import find_columns, holding_column, matching_name
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table

CONCEPT = "(condition|drug|procedure|observation|measurement|device)_concept_id"  # OMOP's
_MOST_PEOPLE_A_ROW = 0.8  # Below this, repeated ids are the table's shape and not slips.
_DIAGNOSIS = r"(.*_)?(dx|icd|diag|dgns).*|.*(diagnos[ie]s|icd\d*)|(read|snomed|med|icpc|atc)_?code"
_CELLS_LOOKED_AT = 100
_NARROW = 10  # columns; a wider table with repeated ids is more likely one of visits
_LEAST_BLANK = 0.2  # of a column of first diagnoses, where nearly everyone has other dates


def stem(name: str) -> str:
    """What dx1 and dx15 share. It is empty for a name with no number at its end."""
    return found[1].casefold() if (found := re.fullmatch(r"(.*?\D)[\W_]*\d+", name)) else ""


def code_columns(table: Table, entries: Sequence[str], exclude: Sequence[str] = ()) -> list[str]:
    """`dx` stands for dx1, dx2, …, unless it is itself a column."""
    slots = defaultdict(list)
    for name in table.names:
        slots[stem(name)].append(name)
    wanted = [
        name
        for entry in entries
        for name in (not matching_name(table.names, entry) and slots.get(entry.casefold()))
        or [entry]
    ]
    names, excluded = find_columns(table.source, table.names, wanted), sorted_out(table, exclude)[0]
    return [name for name in names if name not in excluded]


def sorted_out(table: Table, entries: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names that are the table's columns or their options, and the others."""

    def is_column(name: str) -> bool:
        return bool(matching_name(table.names, holding_column(table.names, name)))

    names = [n.strip() for e in entries for n in ([e] if is_column(e) else e.split(",")) if n]
    columns = [matching_name(table.names, name) or name for name in names if is_column(name)]
    return columns, [name for name in names if not is_column(name)]


def refuse_rows_of_codes(table: Table, name: str) -> None:
    """A table with a row for each diagnosis, whose people were not named."""
    if any(split_cell(cell)[1:] for cell in table.columns[name].cells[:MOST_SPELLINGS]):
        return
    for person in named(PERSON, [other for other in table.columns if other != name]):
        column = table.columns[person]
        if 2 < np.count_nonzero(column.counts) < _MOST_PEOPLE_A_ROW * len(column.index):
            raise InputError(
                f"{table.source} has a row for each diagnosis, in {quoted(name)}, and several "
                f"rows for each {quoted(person)}. Pass {table.options(id=person, codes=[name])}"
            )


def unread_codes(reading: Reading, taken: Collection[str]) -> dict[str, str]:
    """The columns of codes or of first dates that were not named as such, with that reason."""
    table, request = reading.table, reading.request
    if not (request.columns or request.codes):
        for name in named(CONCEPT, list(table.columns))[:1]:
            refuse_rows_of_codes(table, name)
    spoken_for = [*request.multiple_choice, *request.exclude]
    barred = {*taken, *reading.as_typed, *sorted_out(table, spoken_for)[0]}
    free = [column for name, column in table.columns.items() if name not in barred]
    dated = [column.name for column in free if _is_date_or_blank(column)]
    names = _coded(reading, free) + (dated if dated[1:] else [])
    if names and not request.columns:
        table.notes.append(
            f"{listed(names)} look like {UNREAD_CODES}, and were left out. For a yes-or-no item "
            f"for each, pass {table.advise(table.option('codes', names))}"
        )
    return dict.fromkeys(names, UNREAD_CODES)


def _coded(reading: Reading, columns: list[Column]) -> list[str]:
    """One column with a few codes, one a person, is an ordinary item."""
    table, request = reading.table, reading.request
    slots = Counter(stem(column.name) for column in columns)
    stems, names = set(), []
    for column in columns:
        cells = [cell for cell in column.cells[:_CELLS_LOOKED_AT] if len(cell) > 2]
        if len(cells) < 2 or column.labels or named(PERSON_ID, [column.name]):
            continue
        is_named = bool(named(f"{_DIAGNOSIS}|{CONCEPT}", [column.name]))
        if not look_like_codes(cells, is_named):
            continue
        is_narrow = len(table.names) <= _NARROW and not (request.columns or request.codes)
        if stem(column.name) and slots[stem(column.name)] > 1:
            stems.add(stem(column.name))
            continue
        if is_narrow:
            refuse_rows_of_codes(table, column.name)
        if any(split_cell(cell)[1:] for cell in cells) or (is_named and cells[USUAL_LEVELS:]):
            names.append(column.name)
    return [c.name for c in columns if c.name in names or stem(c.name) in stems]


def _is_date_or_blank(column: Column) -> bool:
    blanks = [at for at, cell in enumerate(column.cells[:_CELLS_LOOKED_AT]) if cell in ("", "NA")]
    if len(column.cells) < 4 or column.counts[blanks].sum() <= _LEAST_BLANK * len(column.index):
        return False
    return holds_first_dates(column)
