"""Who has which diagnosis, from columns of codes or of dates."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from comorbid.arrays import Bools
from comorbid.errors import InputError
from comorbid.reading.coding import code_text
from comorbid.reading.coding.code_text import System, code_key, split_cell
from comorbid.reading.coding.missing import MissingCodes
from comorbid.reading.formats.cells import key, listed, quoted, spelling
from comorbid.reading.formats.dates import are_dates
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table
from comorbid.reading.formats.words import NO, means_no_answer

_CELLS = ["0", "1", ""]
_NO_DATE = re.compile(r"0|(0000|9999)\D.*|.*\D(0000|9999)|na|nan|nat|null|<na>|\.|-+|")
_YEAR = re.compile(r"(19|20)\d\d")


class Diagnoses:
    """Who has which code. Its cost follows the codes that people have."""

    def __init__(
        self,
        table: Table,
        columns: list[Column],
        missing: list[MissingCodes],
        length: int | None,
        system: System | None = None,
        known: Sequence[str] = (),
    ) -> None:
        from scipy import sparse  # Only tables of codes should wait for it.

        typed = _typed_codes(columns, missing, known)
        distinct = {code for cells in typed for codes in cells for code in codes}
        self.system = system or code_text.system_of(distinct)
        _note_lost_zeros(table, columns, distinct, self.system)
        cuts = {code: code_text.cut(code, length, self.system) for code in distinct}
        _refuse_moved_dots(table, set(cuts.values()))
        self._places = {k: at for at, k in enumerate(sorted(set(map(code_key, cuts.values()))))}
        place = {code: self._places[code_key(short)] for code, short in cuts.items()}

        uses: Counter[str] = Counter()
        self.wordings: dict[str, str] = {}
        # A last column, which nobody has, stands for any code that the table lacks.
        has = sparse.csr_array((table.n_rows, len(self._places) + 1), dtype=bool)
        for column, cells in zip(columns, typed, strict=True):
            for codes, count in zip(cells, column.counts.tolist(), strict=True):
                for code in codes:
                    uses[cuts[code]] += count
                    if column.labels and code == cuts[code]:
                        self.wordings[code_key(code)] = column.labels.get(key(code), "")
            places = np.array([place[code] for codes in cells for code in codes], np.int64)
            parts = np.ones(len(places), bool), places, np.cumsum([0, *map(len, cells)])
            has = has + sparse.csr_array(parts, (len(cells), has.shape[1]))[column.index]
        self._has = has.tocsc()
        self._has.sum_duplicates()
        # By key, the commonest spelling, which doesn't depend on the order of the rows.
        ranked = sorted(uses, key=lambda name: (uses[name], name.isupper(), name))
        self.names = dict(sorted({code_key(name): name for name in ranked if uses[name]}.items()))

    def people(self, among: Bools) -> dict[str, int]:
        counts = among.astype(np.int64) @ self._has
        return {name: int(counts[self._places[k]]) for k, name in self.names.items()}

    def columns(self, names: Sequence[str]) -> Iterator[Column]:
        for name in names:
            at = self._places.get(code_key(name), len(self._places))
            index = np.zeros(self._has.shape[0], np.uint8)
            index[self._has.indices[self._has.indptr[at] : self._has.indptr[at + 1]]] = 1
            yield Column(name, _CELLS, index, wording=self.wordings.get(code_key(name), ""))


def _typed_codes(
    columns: list[Column], missing: list[MissingCodes], known: Sequence[str]
) -> list[list[list[str]]]:
    """By column and cell, the codes as they were typed."""
    texts = {cell for column in columns for cell in column.cells}
    words = (text for text in texts if "," not in text and not code_text.is_code(text))
    alone = {code_key(code) for text in words for code in split_cell(text)}
    alone.update(map(code_key, known))
    split = {text: split_cell(text, alone) for text in texts}
    distinct = {code for codes in split.values() for code in codes}
    words_for_none = {
        code for code in distinct if not code_text.is_code(code) and _means_no_code(key(code))
    }
    typed = []
    for column, own in zip(columns, missing, strict=True):
        none = set(words_for_none)
        if own.keys or own.ranges:  # Declaring 9 as missing must not erase the code 009.
            whole = (c for c in distinct if not c[0].isdigit() or spelling(c) == key(c))
            none.update(c for c in whole if own.covers(key(c), column.labels.get(key(c), "")))
        typed.append([[c for c in split[cell] if c not in none] for cell in column.cells])
    return typed


def _means_no_code(text: str) -> bool:
    return text in NO or means_no_answer(text)


def _note_lost_zeros(table: Table, columns: list[Column], codes: set[str], system: System) -> None:
    """As a number, 038.9 is 38.9 and 250.00 is 250. Longer numbers are ids of concepts."""
    numeric = [
        column.name
        for column in columns
        if column.numeric and not column.labels and 0 < max(map(len, column.cells)) <= 6
    ]
    if numeric:
        how = "dtype=str in pandas.read_csv" if table.in_python else "a column of text"
        table.notes.append(
            f"The codes in {listed(numeric)} are stored as numbers, which lose their zeros, so "
            f"that 250.00 can't be told from 250. Use {how}."
        )
    elif short := sorted(code for code in codes if code_text.has_lost_zeros(code, system)):
        table.notes.append(
            f"Some codes seem to have lost zeros, as in a spreadsheet: {listed(short, 3)}. Their "
            "leading zeros were put back, but those at the end can't be. Export the codes as text."
        )


def _refuse_moved_dots(table: Table, codes: set[str]) -> None:
    seen: dict[str, str] = {}
    for code in sorted(code for code in codes if "." in code and code_text.is_code(code)):
        if (first := seen.setdefault(code_key(code), code)).upper() != code.upper():
            raise InputError(
                f"{table.source} has the codes {quoted(first)} and {quoted(code)}, which differ "
                "only in the place of the dot, and would be one item. If they are of two "
                "classifications, mark one of them with a prefix such as 'old_'."
            )


def holds_first_dates(column: Column, missing: MissingCodes) -> bool:
    firsts = [cell.partition(";")[0] for cell in column.cells[:MOST_SPELLINGS]]
    codes = [c for c in map(key, firsts) if not (missing.covers(c) or _NO_DATE.fullmatch(c))]
    is_named = bool(named(r"(.*_)?(date|year|yr)(_.*)?", [column.name]))
    if is_named and all(map(_YEAR.fullmatch, codes)):
        return True
    return are_dates(column.name, [column.labels.get(code, code) for code in codes])


def as_dated(table: Table, column: Column, missing: MissingCodes) -> Column:
    """1 for a date, and 0 for a blank. A person with many rows has all their cells in one."""

    def answer(text: str) -> int:
        code = key(text)
        if code and missing.covers(code, column.labels.get(code, "")):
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
