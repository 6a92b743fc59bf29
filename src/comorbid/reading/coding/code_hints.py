"""Columns that look like diagnoses, and were not named as such."""

from collections import Counter
from collections.abc import Collection

from comorbid.reading.coding.code_text import look_like_icd, split_cell
from comorbid.reading.coding.codes import repeated_id, rows_error, sorted_out, stem
from comorbid.reading.coding.diagnoses import holds_first_dates
from comorbid.reading.coding.missing import MissingCodes
from comorbid.reading.formats.cells import listed
from comorbid.reading.formats.exports import PERSON_ID, named
from comorbid.reading.formats.limits import USUAL_LEVELS
from comorbid.reading.formats.table import Column, Request, Table

_DIAGNOSIS = r"(.*_)?(dx|icd|diag|dgns).*|.*(diagnos[ie]s|icd\d*)"
_CELLS_LOOKED_AT = 100
_NARROW = 10  # columns; a wider table with repeated ids is more likely one of visits
_LEAST_BLANK = 0.2  # of a column of first diagnoses, where nearly everyone has other dates


def unread_codes(table: Table, request: Request, taken: Collection[str]) -> dict[str, str]:
    """The columns of codes or of first dates, each with why it is no item as it stands."""
    spoken_for = [*request.as_typed, *request.multiple_choice, *request.exclude]
    barred = {*taken, *sorted_out(table, spoken_for)[0]}
    free = [column for name, column in table.columns.items() if name not in barred]
    flag = "`codes`" if table.in_python else "--codes"
    reasons: dict[str, str] = {}
    if names := _code_columns(table, request, free):
        table.notes.append(
            f"These columns look like diagnosis codes: {listed(names)}. For a yes-or-no item for "
            f"each code, pass {table.advise(table.option('codes', names))}"
        )
        reasons |= dict.fromkeys(names, f"diagnosis codes, which need {flag}")
    if len(dated := [column.name for column in free if _is_date_or_blank(column)]) > 1:
        table.notes.append(
            f"These columns hold a date or a blank: {listed(dated)}. If they are dates of first "
            f"diagnosis, and a blank means no, pass {table.advise(table.option('codes', dated))}"
        )
        reasons |= dict.fromkeys(dated, f"dates or blanks, which {flag} reads as yes or no")
    return reasons


def _code_columns(table: Table, request: Request, columns: list[Column]) -> list[str]:
    """One column with a few codes, one a person, is an ordinary item."""
    slots = Counter(stem(column.name) for column in columns)
    stems, names = set(), []
    for column in columns:
        cells = [cell for cell in column.cells[:_CELLS_LOOKED_AT] if len(cell) > 2]
        if len(cells) < 2 or column.labels or named(PERSON_ID, [column.name]):
            continue
        split, is_named = list(map(split_cell, cells)), bool(named(_DIAGNOSIS, [column.name]))
        if not look_like_icd({code for codes in split for code in codes}, is_named):
            continue
        is_narrow = len(table.names) <= _NARROW and not (request.columns or request.codes)
        if stem(column.name) and slots[stem(column.name)] > 1:
            stems.add(stem(column.name))
        elif is_narrow and (person := repeated_id(table)) and person != column.name:
            raise rows_error(table, person, column.name)
        elif any(codes[1:] for codes in split) or (is_named and len(cells) > USUAL_LEVELS):
            names.append(column.name)
    return [c.name for c in columns if c.name in names or stem(c.name) in stems]


def _is_date_or_blank(column: Column) -> bool:
    blanks = [at for at, cell in enumerate(column.cells[:_CELLS_LOOKED_AT]) if cell in ("", "NA")]
    if len(column.cells) < 4 or column.counts[blanks].sum() <= _LEAST_BLANK * len(column.index):
        return False
    return holds_first_dates(column, MissingCodes(frozenset()))
