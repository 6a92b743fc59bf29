"""Rows of text, from a text file or a sheet, gathered into compact columns."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, count, dropwhile
from statistics import mode
from typing import Any

import numpy as np
from numpy.typing import NDArray

from comorbid.errors import InputError
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import tidy
from comorbid.reading.formats.header import Row, find_start, is_repeated_names
from comorbid.reading.formats.names import column_names, is_index_name
from comorbid.reading.formats.table import (
    LONGEST_ANSWER,
    MOST_SPELLINGS,
    Column,
    ItemCount,
    Request,
    Table,
    adopt_header,
    narrowed,
)

_SAMPLE_ROWS = 1_000
_FEW_CELLS = 30
_BATCH_SIZE = 1_000_000  # characters, counting one more for each cell


class _ColumnBuilder:
    """One column, as it grows."""

    def __init__(self, name: str, whole: bool) -> None:
        self.name, self.whole, self.complete = name, whole, True
        self.numbers: dict[str, int] = defaultdict(count().__next__)
        self.parts: list[NDArray[Any]] = [np.empty(0, np.uint8)]

    def add(self, cells: list[str]) -> None:
        known = len(self.numbers)
        index = self._numbered(cells)
        self.parts.append(narrowed(index, len(self.numbers)))
        if not self.whole and len(self.numbers) > known:
            longest = max(map(len, self.numbers))
            self.complete = len(self.numbers) <= MOST_SPELLINGS and longest <= LONGEST_ANSWER

    def _numbered(self, cells: list[str]) -> NDArray[Any]:
        # Most answers are one character, and those can be looked up all at once.
        if cells and len(cells[0]) == 1 and 0 < len(self.numbers) < _FEW_CELLS:
            text = ",".join(cells)
            marks = text[::2]
            if len(text) == 2 * len(cells) - 1 and "," not in marks and text.isascii():
                by_byte = np.full(128, -1, np.int16)
                for cell, position in self.numbers.items():
                    if len(cell) == 1 and cell.isascii():
                        by_byte[ord(cell)] = position
                index = by_byte[np.frombuffer(marks.encode(), np.uint8)]
                if index.min() >= 0:
                    return index
        return np.fromiter(map(self.numbers.__getitem__, cells), np.uint32, len(cells))

    def finish(self) -> Column:
        column = Column(self.name, list(self.numbers), np.concatenate(self.parts), self.complete)
        self.numbers.clear()
        self.parts.clear()
        return column


def read_grid(
    source: str, rows: Iterator[Row], request: Request, row_word: str, n_rows: int
) -> Table:
    """`n_rows` is an estimate, so that too large a table is refused before it is read."""
    rows = dropwhile(lambda row: _is_empty(row[1]), rows)
    sample = _take_sample(source, rows)
    n_titles, found = find_start(source, sample, request, row_word)
    first_number, first = sample[n_titles]
    has_header, n_header_rows = found is not None, found.n_rows if found else 0
    names = column_names(found.names if found else [""] * len(first))
    plan = request.plan(source, names, n_rows)
    builders = {p: _ColumnBuilder(name, plan[name]) for p, name in enumerate(names) if name in plan}

    width = len(names)
    top = [cells for _, cells in sample[n_titles:]]
    headers = top[:n_header_rows] if n_header_rows > 1 or (found and is_repeated_names(top)) else []
    counted = len(plan) * limits.USUAL_LEVELS <= limits.MAX_CATEGORIES
    usual = mode(map(len, top))
    numbers, empty, repeats = array("I"), array("q"), 0
    batch: list[str] = []
    size = 0
    for row_number, cells in chain(sample[n_titles + n_header_rows :], rows):
        text = "".join(cells)
        if not text or text.isspace():
            if len(cells) < width:
                continue
            empty.append(len(numbers))
        if len(cells) != width:
            place = f"{source}, {row_word} {row_number}"
            cells = _fitted(cells, first, usual, has_header, place, f"{row_word} {first_number}")
        if cells in headers:
            repeats += 1
            continue
        batch += cells
        numbers.append(row_number)
        size += width + len(text)
        if size > _BATCH_SIZE:
            size = 0
            limits.check_shape(source, len(numbers), width, len(plan))
            _empty_batch(batch, width, builders)
            if not counted and len(numbers) >= _SAMPLE_ROWS:
                counted, items = True, ItemCount(source, max(n_rows, len(numbers)))
                for builder in builders.values():
                    items.add(builder.numbers)
    _empty_batch(batch, width, builders)

    table = Table(source, names, {}, len(numbers), has_header, row_word=row_word)
    table.columns = {builder.name: builder.finish() for builder in builders.values()}
    table.row_numbers, table.empty_rows = np.asarray(numbers), np.asarray(empty)
    table.header_place = f", {row_word} {first_number}"
    table.index_names = names[:1] if found and is_index_name(found.names[0]) else []
    if found and n_header_rows > 1:
        adopt_header(table, found)
        table.notes[-1] += " --header-rows sets their number."
    if n_titles:
        table.notes.append(f"What stands above {row_word} {first_number} was taken as a title.")
    if not has_header:
        table.notes.append(
            f"The table has no header, so its columns are named V1 to V{width}. "
            f"If {row_word} {first_number} does hold their names, pass --header."
        )
    if repeats:
        table.notes.append(f"Rows that repeat the header were passed over: {repeats:,}.")
    return table


def _take_sample(source: str, rows: Iterator[Row]) -> list[Row]:
    sample, size = [], 0
    for row in rows:
        limits.check_shape(source, 0, len(row[1]))
        sample.append(row)
        size += len(row[1]) + sum(map(len, row[1]))
        if len(sample) == _SAMPLE_ROWS or size > 4 * _BATCH_SIZE:
            break
    if not sample:
        raise InputError(f"{source} is empty. Give a table with one row for each person.")
    return sample


def _is_empty(cells: list[str]) -> bool:
    return not any(map(tidy, cells))


def _fitted(
    cells: list[str], first: list[str], usual: int, is_header: bool, place: str, top: str
) -> list[str]:
    """Rows may differ from the first by separators at the end, if they do so as a rule."""
    width = len(first)
    if len(cells) == usual > width and _is_empty(cells[width:]):
        return cells[:width]
    if is_header and len(cells) < width and _is_empty(first[len(cells) :]):
        return cells + [""] * (width - len(cells))
    if len(cells) < width:
        remedy = "Give every row a value, or an empty one, for each column, and delete any notes."
    else:
        remedy = "Give every column a name, and put quotes around values that hold the separator."
    raise InputError(
        f"{place}: the row is ragged. Its number of values is {len(cells):,}, where "
        f"{'the header on ' * is_header}{top} has {width:,}. {remedy}"
    )


def _empty_batch(batch: list[str], width: int, builders: dict[int, _ColumnBuilder]) -> None:
    for position, builder in builders.items():
        if builder.complete:
            builder.add(batch[position::width])
    batch.clear()
