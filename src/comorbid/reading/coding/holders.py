"""Who has which diagnosis, from columns of codes or of dates."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from comorbid.arrays import Bools
from comorbid.errors import InputError
from comorbid.reading.coding.code_text import System, code_key, is_code
from comorbid.reading.coding.levels import is_gap
from comorbid.reading.formats.cells import key, quoted, spelling
from comorbid.reading.formats.dates import are_dates
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table
from comorbid.reading.formats.words import NO, means_no_answer

_CELLS = ["0", "1", ""]
_NO_DATE = re.compile(r"0|(0000|9999)\D.*|.*\D(0000|9999)|na|nan|nat|null|<na>|\.|-+|")
_YEAR = re.compile(r"(19|20)\d\d")
_PROCEDURES = r"(.*_)?(pr|px|prcdr|proc|procedures?)(_?(code|cd))?_?\d*"


class Cells:
    """The codes in each cell of some columns, as they were typed."""

    def __init__(self, columns: list[Column], system: System, known: Sequence[str] | None) -> None:
        """Without a model's `known` items, the words that stand alone show what a comma parts."""
        texts = {cell for column in columns for cell in column.cells}
        words = (text for text in texts if "," not in text and not is_code(text))
        alone = set(map(code_key, known or ()))
        if known is None or system.literal:
            alone.update(code_key(code) for text in words for code in system.split(text, (), False))
        split = {text: system.split(text, alone, known is not None) for text in texts}
        distinct = {code for codes in split.values() for code in codes}
        nothing = {
            c for c in distinct if not is_code(c) and (key(c) in NO or means_no_answer(key(c)))
        }
        procedures = [] if system.literal else procedure_columns(columns)
        self.columns, self.typed = columns, []
        for column in columns:
            none = set(nothing)
            if column.missing_codes or column.missing_ranges:  # A missing 9 is not the code 009.
                whole = (c for c in distinct if not c[0].isdigit() or spelling(c) == key(c))
                none.update(code for code in whole if is_gap(column, key(code)))
            shown = _with_dot if column.name in procedures else str
            self.typed.append(
                [
                    [shown(code) for code in split[cell] if code not in none] if count else []
                    for cell, count in zip(column.cells, column.counts.tolist(), strict=True)
                ]
            )
        self.codes = {code for cells in self.typed for codes in cells for code in codes}


def procedure_columns(columns: list[Column]) -> list[str]:
    """Those beside columns of diagnoses, where 3893 is the procedure 38.93 and not 389.3."""
    names = named(_PROCEDURES, [column.name for column in columns])
    return names if len(names) < len(columns) else []


def _with_dot(code: str) -> str:
    return f"{code[:2]}.{code[2:]}" if code.isdigit() and len(code) in (3, 4) else code


class Holders:
    """Who has which item, given the items of each code. Its cost follows what people have."""

    def __init__(
        self, cells: Cells, items: Mapping[str, Collection[str]], key_of: Callable[[str], str] = str
    ) -> None:
        from scipy import sparse  # Only tables of codes should wait for it.

        keys = sorted({key_of(name) for names in items.values() for name in names})
        self._key_of, self._places = key_of, {key: at for at, key in enumerate(keys)}
        places = {code: [self._places[key_of(n)] for n in names] for code, names in items.items()}
        uses: Counter[str] = Counter()
        self._wordings: dict[str, str] = {}
        # A last column, which nobody has, stands for any item that the table lacks.
        has = sparse.csr_array((len(cells.columns[0].index), len(keys) + 1), dtype=bool)
        for column, typed in zip(cells.columns, cells.typed, strict=True):
            for codes, count in zip(typed, column.counts.tolist(), strict=True):
                for code, name in ((c, item) for c in codes for item in items[c]):
                    uses[name] += count
                    if column.labels and code == name:
                        self._wordings[key_of(name)] = column.labels.get(key(code), "")
            rows = [[place for code in codes for place in places[code]] for codes in typed]
            flat = np.array([place for row in rows for place in row], np.int64)
            parts = np.ones(len(flat), bool), flat, np.cumsum([0, *map(len, rows)])
            has = has + sparse.csr_array(parts, (len(rows), has.shape[1]))[column.index]
        self._has = has.tocsc()
        self._has.sum_duplicates()
        # By key, the commonest spelling, which doesn't depend on the order of the rows.
        ranked = sorted(uses, key=lambda name: (uses[name], name.isupper(), name))
        self.names = dict(sorted({key_of(name): name for name in ranked}.items()))

    def people(self, among: Bools | None = None) -> dict[str, int]:
        counts = np.diff(self._has.indptr) if among is None else among.astype(np.int64) @ self._has
        return {name: int(counts[self._places[key]]) for key, name in self.names.items()}

    def column(self, name: str) -> Column:
        at = self._places.get(self._key_of(name), len(self._places))
        index = np.zeros(self._has.shape[0], np.uint8)
        index[self._has.indices[self._has.indptr[at] : self._has.indptr[at + 1]]] = 1
        return Column(name, _CELLS, index, wording=self._wordings.get(self._key_of(name), ""))


def holds_first_dates(column: Column) -> bool:
    firsts = [cell.partition(";")[0] for cell in column.cells[:MOST_SPELLINGS]]
    codes = [c for c in map(key, firsts) if not (is_gap(column, c) or _NO_DATE.fullmatch(c))]
    is_named = bool(named(r"(.*_)?(date|year|yr)(_.*)?", [column.name]))
    if is_named and all(map(_YEAR.fullmatch, codes)):
        return True
    return are_dates(column.name, [column.labels.get(code, code) for code in codes])


def as_dated(table: Table, column: Column) -> Column:
    """1 for a date, and 0 for a blank. A person with many rows has all their cells in one."""

    def answer(text: str) -> int:
        code = key(text)
        if code and is_gap(column, code):
            return 2
        if _NO_DATE.fullmatch(code) or code in NO:
            return 0
        label = column.labels.get(code, text)
        if means_no_answer(key(label)):
            return 2
        if _YEAR.fullmatch(code) or are_dates(column.name, [label]):
            return 1
        raise InputError(
            f"{table.source}, column {quoted(column.name)}: {quoted(text)} is not a date. Correct "
            f"it, or pass {table.missing_option(column.name, [text])}"
        )

    by_cell = np.zeros(len(column.cells), np.uint8)
    for at in np.flatnonzero(column.counts):
        answers = set(map(answer, column.cells[at].split(";")))
        by_cell[at] = 1 if 1 in answers else max(answers)
    return Column(column.name, _CELLS, by_cell[column.index], wording=column.wording)
