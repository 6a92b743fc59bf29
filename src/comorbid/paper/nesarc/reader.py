"""Read chosen columns of a NESARC file, a line at a time, and check them against the codebook."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Codes, Ints
from comorbid.errors import InputError
from comorbid.paper.nesarc.codebook import BLANK, COLUMNS, ID_COLUMN, MARKER_COLUMN
from comorbid.reading.formats.decoding import scan_text
from comorbid.reading.formats.read import explaining_read_faults
from comorbid.reading.formats.unpack import Content

_LINE_LENGTH = 3682
_ID_WIDTH = 5
_LAST_COLUMN = "ETOTLCA2"  # blank for non-drinkers, whose lines an editor may trim to:
_TRIMMED_LENGTHS = (3673, 3674)
_DESIGN = {"WEIGHT": slice(14, 32), "STRATUM": slice(10, 14), "PSU": slice(5, 10)}
_TITLE_LINES = 50
_BLANKS = {"", ".", "na", "n/a", "nan", "null", "#null!", "#n/a"}

# A person's line in the file, and their cells: the id, then the columns that were asked for.
Records = Iterator[tuple[int, Sequence[str]]]


class RawColumns(NamedTuple):
    ids: Ints
    columns: dict[str, Codes]  # those that the file has
    synthetic: bool


def read_columns(path: Path, wanted: Sequence[str], peek: bool = False) -> RawColumns:
    """Read a delimited or fixed-width file. A column with nothing in it counts as absent.

    With `peek`, stop as soon as it is clear which columns are there.
    """
    places = {name: slice(COLUMNS[name].position - 1, COLUMNS[name].position) for name in wanted}
    header, names, records = _records(path, places)
    line_of, codes = _collect(path, _until_filled(records, names) if peek else records, names)

    columns = _without_empty(dict(zip(names, codes.T, strict=True)))
    for name, column in columns.items():
        outside = np.flatnonzero(~np.isin(column, COLUMNS[name].codes))
        if len(outside):
            row, code = outside[0], column[outside[0]]
            line = list(line_of.values())[row]
            raise _bad_code(path, row + 1, line, name, "" if code == BLANK else str(code))
    return RawColumns(np.fromiter(line_of, np.int64), columns, MARKER_COLUMN in header)


def read_design(path: Path, peek: bool = False) -> dict[str, list[float]]:
    """Each person's WEIGHT, STRATUM and PSU, in the file's order. With `peek`, the first's."""
    _, names, records = _records(path, _DESIGN)
    if absent := [name for name in _DESIGN if name not in names]:
        raise InputError(
            f"{path} lacks {', '.join(absent)}, which prevalences for the US population need. "
            f"Export {', '.join(_DESIGN)} too, or set `population: false`."
        )
    design: dict[str, list[float]] = {name: [] for name in names}
    for row, (line, (_, *cells)) in enumerate(islice(records, 1 if peek else None), 1):
        for name, cell in zip(names, cells, strict=True):
            value = _weight(cell) if name == "WEIGHT" else _whole_number(cell)
            if not value:
                wanted = "a number" if name == "WEIGHT" else "a whole number"
                raise InputError(
                    f"{_place(path, row, line, name)}: {cell.strip()[:20]!r} is not {wanted} above "
                    "0. Give the survey's own values, with no thousands separator."
                )
            design[name].append(value)
    return design


def _records(path: Path, wanted: dict[str, slice]) -> tuple[list[str], list[str], Records]:
    """The header, those of `wanted` that the file has, and its records. A slice is fixed-width."""
    lines = _lines(path)
    head = list(islice(lines, _TITLE_LINES))
    if found := _find_header(head):
        start, separator, header = found
        names = [name for name in wanted if name in header]
        body = chain(head[start:], lines)
        return header, names, _delimited(path, body, start, separator, header, [ID_COLUMN, *names])
    _require_fixed_width(path, head)
    return [], list(wanted), _fixed_width(path, chain(head, lines), wanted.values())


def _lines(path: Path) -> Iterator[str]:
    with explaining_read_faults(path):
        content = Content.of(path, None)
        # Names and codes are ASCII, which every code page writes alike.
        encoding = scan_text(content, "latin-1").encoding
        with content.open() as stream:
            yield from io.TextIOWrapper(stream, encoding)


def _find_header(head: list[str]) -> tuple[int, str, list[str]] | None:
    """The header's line number, separator and names. Titles may stand above it."""
    for number, line in enumerate(head, 1):
        if ID_COLUMN in line.upper():
            for separator in ",;\t| ":
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                names = [cell.strip().upper() for cell in cells]
                if ID_COLUMN in names and not COLUMNS.keys().isdisjoint(names):
                    return number, separator, names
    return None


def _require_fixed_width(path: Path, head: list[str]) -> None:
    first = next((line for line in head if line.strip()), "")
    if not re.fullmatch(r"[\d .+-]{100,}\s*", first):
        raise InputError(
            f"{path} is not a NESARC file: it has no header with {ID_COLUMN} and any of the "
            f"diagnosis or question columns, and no lines of {_LINE_LENGTH:,} digits and spaces. "
            "Give a CSV file with the codebook's column names, or the fixed-width file."
        )


def _delimited(
    path: Path,
    body: Iterator[str],
    start: int,
    separator: str,
    header: list[str],
    names: list[str],
) -> Records:
    for name in names:
        if header.count(name) > 1:
            raise InputError(f"{path}, line {start}: column {name} appears twice. Remove one.")
    places = [header.index(name) for name in names]
    n_named = max(place for place, name in enumerate(header, 1) if name)
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    row, width = 0, 0
    try:
        for cells in reader:
            if not any(map(str.strip, cells)):
                continue
            row, line = row + 1, start + reader.line_num
            # Empty cells may trail every row alike; in one row alone, they mean shifted columns.
            if not width:
                width = len(header) if any(map(str.strip, cells[len(header) :])) else len(cells)
            if len(cells) < n_named:
                raise _cut_off(path, row, line, header[len(cells)])
            if len(cells) != width:
                raise InputError(
                    f"{_place(path, row, line, header[n_named - 1])}: the line has {len(cells)} "
                    f"cells where {width} are expected. Mend the line, or export the file again."
                )
            yield line, [cells[place] for place in places]
    except csv.Error as error:
        raise InputError(
            f"{path}, row {row + 1}: the line can't be split into cells ({error}). "
            "Look for an unclosed quotation mark there."
        ) from None


def _fixed_width(path: Path, lines: Iterator[str], places: Iterable[slice]) -> Records:
    pick = itemgetter(slice(_ID_WIDTH), *places)
    filled = (
        (n, text.rstrip("\r\n")) for n, text in enumerate(lines, 1) if text.strip(" \r\n\x1a")
    )
    for row, (line, text) in enumerate(filled, 1):
        used = len(text.rstrip())
        if used > _LINE_LENGTH:
            raise InputError(
                f"{_place(path, row, line, _LAST_COLUMN)}: the line has {used:,} characters, not "
                f"{_LINE_LENGTH:,}, so its columns are out of place. Get a fresh copy of the file."
            )
        if len(text) < _LINE_LENGTH and not (len(text) == used and used in _TRIMMED_LENGTHS):
            lost = (name for name, column in COLUMNS.items() if column.position > len(text))
            raise _cut_off(path, row, line, next(lost, _LAST_COLUMN))
        yield line, pick(text)


def _until_filled(records: Records, names: list[str]) -> Records:
    empty = [place for place, name in enumerate(names, 1) if not COLUMNS[name].is_skipped]
    for line, cells in records:
        yield line, cells
        empty = [place for place in empty if _is_blank(cells[place])]
        if not empty:
            return


def _collect(path: Path, records: Records, names: list[str]) -> tuple[dict[int, int], Codes]:
    """Each id's line, in the file's order, and the codes as (people, columns)."""
    line_of: dict[int, int] = {}
    known: dict[str, int] = {}  # each spelling that has been met, and its code as a byte
    packed = bytearray()
    for row, (line, (typed_id, *cells)) in enumerate(records, 1):
        person = _whole_number(typed_id)
        if person is None or typed_id.rstrip().endswith((",000", ".000")):  # 43, or 43000?
            raise InputError(
                f"{_place(path, row, line, ID_COLUMN)}: the id is not a whole number in plain "
                "digits. Save ids with no thousands separator, and no rows but people's."
            )
        if line_of.setdefault(person, line) != line:
            raise InputError(
                f"{_place(path, row, line, ID_COLUMN)}: the id repeats that of row "
                f"{list(line_of).index(person) + 1}. Keep one row for each person."
            )
        for cell in sorted(set(cells).difference(known), key=cells.index):
            code = BLANK if _is_blank(cell) else _whole_number(cell)
            if code is None or code > 9:
                raise _bad_code(path, row, line, names[cells.index(cell)], cell.strip())
            known[cell] = code % 256
        packed.extend(map(known.__getitem__, cells))
    if not line_of:
        raise InputError(f"{path} has a header but no people. Export the file again.")
    return line_of, np.frombuffer(packed, np.int8).reshape(len(line_of), len(names))


def _is_blank(cell: str) -> bool:
    return cell.strip().lower() in _BLANKS


def _whole_number(text: str) -> int | None:
    found = re.fullmatch(r"\s*\+?([0-9]{1,15})([.,]0*)?\s*", text)
    return int(found[1]) if found else None


def _weight(text: str) -> float | None:
    """With a decimal point or comma. NESARC's run from 398, so 1,234 or 1.234 marks thousands."""
    found = re.fullmatch(r"\s*(?!\d\d?[.,]\d{3}\s*$)\d{1,9}([.,]\d*)?([eE]\+?0?\d)?\s*", text)
    return float(text.replace(",", ".")) if found else None


def _without_empty(columns: dict[str, Codes]) -> dict[str, Codes]:
    filled = {name for name, column in columns.items() if (column != BLANK).any()}
    if any(COLUMNS[name].is_question for name in filled):
        # In a small file, a question may have applied to nobody.
        filled |= {name for name in columns if COLUMNS[name].is_skipped}
    return {name: column for name, column in columns.items() if name in filled}


def _place(path: Path, row: int, line: int, column: str) -> str:
    return f"{path}, row {row} (line {line}), column {column}"


def _cut_off(path: Path, row: int, line: int, column: str) -> InputError:
    return InputError(
        f"{_place(path, row, line, column)}: the line is cut off before this column. "
        "Copy or export the file again."
    )


def _bad_code(path: Path, row: int, line: int, column: str, cell: str) -> InputError:
    allowed = ", ".join("blank" if code == BLANK else str(code) for code in COLUMNS[column].codes)
    shown = repr(cell[:12]) if cell else "a blank"
    return InputError(
        f"{_place(path, row, line, column)}: {shown} is not one of the codebook's codes "
        f"({allowed}). Give the file with its original codes, not recoded or labelled."
    )
