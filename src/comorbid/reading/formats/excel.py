"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import openpyxl

from comorbid.errors import InputError
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import as_text
from comorbid.reading.formats.grid import read_grid
from comorbid.reading.formats.header import Row
from comorbid.reading.formats.names import choose_part
from comorbid.reading.formats.table import Request, Table
from comorbid.reading.formats.unpack import BLOCK

_EXCEL_ROWS = 1_048_576
_ROWS_FOR_WIDTH = 200
_ROW_START = re.compile(rb"<(?:\w+:)?row[ />]")
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')


def read_excel(source: str, path: Path, request: Request) -> Table:
    uncalculated = _inspect(source, path)
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which we don't use
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        names = [
            sheet.title
            for sheet in book.worksheets
            if sheet.title == request.sheet
            or (sheet.sheet_state == "visible" and next(_rows(source, sheet), None))
        ]
        tables = [name for name in names if _holds_table(source, book[name])]
        choices = tables if tables and request.sheet is None else names
        sheet = book[choose_part(source, "sheet", choices, request.sheet)]
        if cell := uncalculated.get(sheet._worksheet_path):
            raise InputError(
                f"{source}, cell {cell}: the formula has no saved result. Open the workbook in a "
                "spreadsheet program and save it again."
            )
        table = read_grid(source, _padded(_rows(source, sheet)), request, "row", 0)
    if len(names) > 1 and request.sheet is None:
        table.notes.append(f"The sheet {sheet.title!r} was read. --sheet chooses another.")
    return table


def _inspect(source: str, path: Path) -> dict[str, str]:
    """Check the limits before any XML is parsed. Returns each part's first uncalculated cell."""
    uncalculated: dict[str, str] = {}
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(f"{source} is not an Excel workbook. Save the table as xlsx or CSV.")
        sheets = [part for part in parts if re.match(r"xl/worksheets/[^/]+$", part.filename)]
        rest = [part for part in parts if part not in sheets and "/media/" not in part.filename]
        limits.check_unpacked(source, sum(part.file_size for part in parts))
        text_size = sum(part.file_size for part in rest)
        limits.check_unpacked(f"The text in {source}", text_size, limits.MAX_WORKBOOK_TEXT)
        for part in sheets:
            n_rows = 0
            with archive.open(part) as stream:
                while block := stream.read(BLOCK):
                    n_rows += (starts := sum(1 for _ in _ROW_START.finditer(block)))
                    if len(block) == BLOCK and not starts:
                        raise limits.line_too_long(source, n_rows)
                    _check_rows(source, n_rows)
                    if b"<f>" in block and (found := _UNCALCULATED.search(block)):
                        uncalculated.setdefault(part.filename, found[1].decode())
    return uncalculated


def _check_rows(source: str, n_rows: int) -> None:
    if n_rows > _EXCEL_ROWS:
        raise InputError(
            f"{source} has more rows than Excel's limit of {_EXCEL_ROWS:,}. Save it as CSV."
        )


def _holds_table(source: str, sheet: Any) -> bool:
    """As against a cover sheet, or a few lines of notes."""
    rows = [cells for _, cells in islice(_rows(source, sheet), _ROWS_FOR_WIDTH)]
    return sum(sum(map(bool, cells)) > 1 for cells in rows) > 1 or len(rows) > 20


def _rows(source: str, sheet: Any) -> Iterator[Row]:
    """The rows that hold something, each up to its last value."""
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    for row_number, row in enumerate(sheet.iter_rows(), 1):
        _check_rows(source, row_number)
        cells = ["" if cell.value is None else _shown(cell) for cell in row]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield row_number, cells


def _shown(cell: Any) -> str:
    """A cell's text, with the leading zeros that a format such as 00000 gives it."""
    text = as_text(cell.value)
    if cell.has_style and text.isdigit() and not cell.number_format.strip("0"):
        return text.zfill(len(cell.number_format))
    return text


def _padded(rows: Iterator[Row]) -> Iterator[Row]:
    """Rows of one width, with the empty ones between them, as a text file would have them."""
    first = list(islice(rows, _ROWS_FOR_WIDTH))
    width = max(len(cells) for _, cells in first)
    expected = first[0][0]
    for row_number, cells in chain(first, rows):
        for skipped in range(expected, row_number):
            yield skipped, [""] * width
        yield row_number, cells + [""] * (width - len(cells))
        expected = row_number + 1
