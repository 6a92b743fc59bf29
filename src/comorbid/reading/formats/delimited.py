"""Text tables: commas, semicolons, tabs, bars or spaces between the values."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from comorbid.errors import InputError
from comorbid.progress import progress_bar
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import number
from comorbid.reading.formats.decoding import scan_text
from comorbid.reading.formats.exports import PERSON_ID, named
from comorbid.reading.formats.grid import read_grid
from comorbid.reading.formats.header import Row
from comorbid.reading.formats.table import Request, Table
from comorbid.reading.formats.unpack import Content

_SEPARATORS = "\t;|,"  # the first wins a tie: commas are the likeliest to be part of a value
_SNIFFED_CHARACTERS = 200_000
_SNIFFED_LINES, _SNIFFED_ROWS = 40, 200  # at least, and at most
_ID = f"{PERSON_ID}|.*id|id_.*"


def read_delimited(content: Content, request: Request) -> Table:
    source = str(content.path)
    text = scan_text(content, request.encoding)
    with content.open() as stream:
        lines = io.TextIOWrapper(stream, text.encoding)
        first = lines.readlines(_SNIFFED_CHARACTERS)
        while len(first) < _SNIFFED_LINES and sum(map(len, first)) < 4 * limits.MAX_LINE:
            first.append(lines.readline())
        if declared := re.fullmatch(r'"?sep=([^"\n])"?\n', first[0], re.IGNORECASE):
            separator, first[0] = declared[1], "\n"
        else:
            separator = _sniff(first, named_csv=".csv" in content.path.name.lower())
        _refuse_fixed_width(source, first, separator)
        rows = _rows(source, chain(filter(None, first), lines), separator)
        quoted = all(line.startswith('"') for line in first[:_SNIFFED_LINES] if line.strip())
        rows = _with_row_names(rows, quoted)
        with progress_bar("reading", text.n_lines, "row", iterable=rows) as bar:
            table = read_grid(source, iter(bar), request, "line", text.n_lines - 1)
    table.notes[:0] = text.notes
    return table


def _rows(source: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    """Every row but blank lines, with the line on which it starts."""
    length, start, is_spaced, has_ended = 0, 1, None, False

    def measured() -> Iterator[str]:
        nonlocal length, is_spaced, has_ended
        for line in lines:
            length += len(line)
            if is_spaced is None and separator in line:
                is_spaced = line.count(separator) == line.count(separator + " ")
            if length > limits.MAX_LINE + 1:
                raise limits.line_too_long(source, start)
            yield line.strip().replace("\t", " ") + "\n" if separator == " " else line
        has_ended = True

    reader = csv.reader(measured(), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            # The reader asks for a line past the last only while a quotation mark is open.
            if reader.line_num > start and (
                has_ended or _swallows_rows(cells, separator, is_spaced)
            ):
                raise InputError(
                    f'{source}, line {start}: a quotation mark (") opens a value that runs on '
                    "over the next rows. Close it or remove it."
                )
            # A lone "" is how a table of one column writes a missing answer.
            if len(cells) > 1 or (cells and (cells[0].strip(" \t\x1a") or length == 3)):
                yield start, cells
            length, start = 0, reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {start}: a value is longer than {csv.field_size_limit():,} "
            'characters, which is the limit. Look for a quotation mark (") that is never closed.'
        ) from None


def _refuse_fixed_width(source: str, first: list[str], separator: str) -> None:
    """Its lines have one length, and gaps that move or answers that run together."""
    lines = [line.rstrip("\n") for line in first if line.strip()]
    marks = '"\t' + separator.strip()
    if len(lines) < 5 or any(mark in line for line in lines for mark in marks):
        return
    width = max(map(len, lines[1:]))
    full = [line.split() for line in lines[1:] if len(line) == width]
    is_ragged = separator == " " and len(set(map(len, full))) > 1
    is_packed = all(re.fullmatch(r" *(\S+ +){0,2}\d{6,}", line) for line in lines)
    if len(full) > len(lines) / 2 and (is_ragged or (is_packed and not _has_items(full))):
        raise InputError(
            f"{source} looks like a fixed-width file, whose columns only its codebook can tell "
            "apart. Read it by the codebook's positions, with R's read.fwf or pandas.read_fwf, "
            "and save it as CSV."
        )


def _has_items(rows: list[list[str]]) -> bool:
    """Whether short answers stand before the last value, which may then be an id or a weight."""
    return any(len(cell) < 3 for cells in rows for cell in cells[1:-1])


def _with_row_names(rows: Iterator[Row], quoted: bool) -> Iterator[Row]:
    """R's write.table starts each row with its name, and leaves that column out of the header."""
    first = list(islice(rows, _SNIFFED_LINES))
    if len(first) < 2:
        return iter(first)
    header, body = first[0][1], [cells for _, cells in first[1:]]
    names = [cells[0] for cells in body]
    numbered = len(body) > 2 and names == [str(n + 1) for n in range(len(body))]
    if (
        all(len(cells) == len(header) + 1 for cells in body)
        and any(cells[-1] for cells in body)
        and all(number(name) is None for name in header)
        and (numbered or (quoted and len(set(names)) == len(names)))
        and not (len(header) == 1 and " " in header[0])  # a title
        # Under `id`, ids must follow. Otherwise it is some other name that the header lacks.
        and not (named(_ID, header[:1]) and len({cells[1] for cells in body}) <= len(body) / 2)
    ):
        header.insert(0, "")
    return chain(first, rows)


def _swallows_rows(cells: list[str], separator: str, is_spaced: bool | None) -> bool:
    """Whether the line breaks in a value are really the ends of other people's rows.

    A space after each separator marks prose, unless the table itself `is_spaced`.
    """
    for cell in cells:
        later = cell.split("\n")[1:]
        rows = [n for n in later if is_spaced or n.count(separator + " ") < n.count(separator)]
        whole = [line for line in rows if line.count(separator) == len(cells) - 1]
        if len(cells) > 2 and separator != " " and whole and len(whole) >= len(later) - 1:
            return True
    return False


def _sniff(lines: list[str], named_csv: bool) -> str:
    # The sniffer is shown no padding, and no quotes, which it would take an apostrophe for.
    text = re.sub(r'"[^"]*"|["\']', "x", "".join(lines))
    rows = [re.sub(" +", " ", line.strip(" ")) for line in text.split("\n") if line.strip()]
    rows = rows[:_SNIFFED_ROWS] or [""]
    sniffer = csv.Sniffer()
    # A CSV file of one column may have answers that hold spaces.
    sniffer.preferred = [*_SEPARATORS, *" " * (" " in rows[0] or not named_csv)]
    try:
        return sniffer.sniff("\n".join(rows), "".join(sniffer.preferred)).delimiter
    except csv.Error:  # A title or a ragged row made it give up. Reading will find that row.
        counts = {m: Counter(row.count(m) for row in rows if m in row) for m in sniffer.preferred}
        return max(counts, key=lambda mark: max(counts[mark].values(), default=0))
