"""Where a grid of cells starts, and whether its first row names the columns."""

from collections import Counter
from functools import lru_cache
from itertools import chain
from string import ascii_lowercase
from typing import NamedTuple

from comorbid.errors import InputError
from comorbid.reading.formats.cells import key, number
from comorbid.reading.formats.exports import find_tool
from comorbid.reading.formats.header_rows import (
    Header,
    find_header_rows,
    join_header,
    without_repeats,
)
from comorbid.reading.formats.table import Request

Row = tuple[int, list[str]]  # its number in the file, and its cells

_MOST_TITLE_ROWS = 30
_CLEAR_MAJORITY = 3
_ENOUGH_ROWS = 10
_COLUMNS_ASKED = 200


class Start(NamedTuple):
    n_title_rows: int
    header: Header | None


class _Votes(NamedTuple):
    """How many columns say that a row's cell is a name, and how many that it is an answer."""

    name: int
    answer: int


def find_start(source: str, sample: list[Row], request: Request, row_word: str) -> Start:
    """`sample` is the file's first rows, the first of them not empty."""
    rows = [cells for _, cells in sample]
    width = Counter(len(cells) for cells in rows if _filled(cells)).most_common(1)[0][0]
    n_used = sum(map(any, zip(*(r for r in rows if len(r) == width), strict=True)))
    top = range(min(_MOST_TITLE_ROWS, len(rows)))

    def is_full(cells: list[str]) -> bool:
        return len(_filled(cells)) > n_used / 2 and not any(cells[width:]) and len(cells) >= width

    def one_row(at: int, is_header: bool) -> Start:
        return Start(at, Header(1, rows[at], [""] * len(rows[at])) if is_header else None)

    at = next((at for at in top if is_full(rows[at])), 0)
    if request.header_rows:
        at = next((at for at in top if not _is_title(rows[at], width, n_used)), 0)
        return Start(at, join_header(rows[at : at + request.header_rows]))
    known = {name.casefold() for name in request.known_names if _is_word(key(name))}
    if request.header is not False:
        matched = next((n for n in top if is_full(rows[n]) and known & set(_filled(rows[n]))), None)
        if start := _start_of_header_rows(rows, range(min(at + 1, len(top))), width, request):
            # A model that was fitted to one of the rows' names goes on reading that row.
            joined = known & {name.casefold() for name in start[1].names}
            if matched is None or len(joined) >= len(known & set(_filled(rows[matched]))):
                return Start(*start)
        if matched is not None:
            return one_row(matched, True)
    if at and (request.header is False or not _is_header(rows[at:])):
        at = next((at for at in top if not _is_title(rows[at], width, n_used)), 0)
    if request.header is not None:
        return one_row(at, request.header)
    verdict = _is_header(rows[at:])
    if request.known_names and (verdict is None or at == len(rows) - 1):
        verdict = set(map(key, request.known_names)) <= set(_filled(rows[at]))
    if verdict is None:
        raise InputError(
            f"{source}, {row_word} {sample[at][0]}: this could be the columns' names or the first "
            "person's answers. Say which, with --header or --no-header."
        )
    if verdict and _is_second_header(rows[at:]):
        raise InputError(
            f"{source}, {row_word}s {sample[at][0]} and {sample[at + 1][0]} both look like column "
            "names. If they are, pass --header-rows 2. If the second is a person, pass --header."
        )
    return one_row(at, verdict)


def _start_of_header_rows(
    rows: list[list[str]], starts: range, width: int, request: Request
) -> tuple[int, Header] | None:
    for at in starts:
        if len(rows[at]) < width:
            continue
        header = find_header_rows(rows[at:], request.known_levels, request.usual_header_rows)
        if header is None:
            continue
        body = without_repeats(rows[at:])[header.n_rows :]
        if request.header and not (find_tool(header.names) or not all(rows[at][1:])):
            return None  # the user says that the second row is a person
        if len(body) < _ENOUGH_ROWS or _is_header([header.names, *body]):
            return at, header
    return None


def _is_title(cells: list[str], width: int, n_used: int) -> bool:
    """Whether a row can't be a person's, even where no header follows it."""
    filled = _filled(cells)
    if not filled or filled[0].startswith("#"):
        return True
    if len(cells) == width:
        return len(filled) == 1 < n_used and bool(cells[0]) and filled[0].count(" ") > 1
    return len(filled) <= max(1, n_used / 2) and " " in filled[0]


def _is_header(rows: list[list[str]]) -> bool | None:
    """Whether the first row names the columns of the others. None if it could be either."""
    filled = _filled(rows[0])
    votes = _vote(rows)
    has_words = any(map(_is_word, filled))
    distinct = len(set(filled)) == len(filled)
    if not votes.answer and has_words:
        return bool(votes.name) or (distinct and len(filled) > len(_filled(rows[-1])) / 2)
    numbers = [cell for cell in filled if not _is_word(cell)]
    counting = [[str(n + first) for n in range(len(numbers))] for first in (0, 1)]
    lettered = len(filled) > 2 and filled == list(ascii_lowercase[: len(filled)])
    if lettered or (len(numbers) > 2 and numbers in counting):
        return True if votes.name >= max(votes.answer, 1) and len(rows) > _ENOUGH_ROWS else None
    if not has_words and (not distinct or len(rows) <= _ENOUGH_ROWS):
        return False
    if votes.answer >= _CLEAR_MAJORITY * votes.name:
        return False
    if votes.name >= _CLEAR_MAJORITY * votes.answer or (
        distinct and not numbers and votes.name > 1
    ):
        return True
    return None


def _is_second_header(rows: list[list[str]]) -> bool:
    """Survey tools often put the questions' wording under their names."""
    if len(rows) <= _ENOUGH_ROWS or rows[1] == rows[0]:
        return False
    filled = _filled(rows[1])
    votes = _vote(rows[1:])
    wordy = len(set(filled)) > 2 and all(map(_is_word, filled))
    return wordy and votes.name > 1 and not votes.answer


def is_repeated_names(rows: list[list[str]]) -> bool:
    """Whether copies of the first row would be headers, as in joined files, and not people."""
    words = [cell for cell in rows[0] if cell and _is_word(key(cell))]
    others = [cells for cells in rows[1:] if cells != rows[0]]
    if len(set(words)) < max(2, len(words)) or len(others) < 0.75 * (len(rows) - 1):
        return False
    return len(set(words).intersection(chain.from_iterable(others))) < len(words) / 2


def _vote(rows: list[list[str]]) -> _Votes:
    first = rows[0]
    body = [cells for cells in rows[1:] if cells != first] if is_repeated_names(rows) else rows[1:]
    names = answers = 0
    for position, cell in enumerate(map(_key, first[:_COLUMNS_ASKED])):
        below = Counter(_key(cells[position]) for cells in body if position < len(cells))
        del below[""]
        if not cell or not below:
            continue
        if cell in below:
            # A tick-box column holds its own name or nothing.
            answers += len(below) > 1 or not _is_word(cell)
        elif len(below) < below.total() or (_is_word(cell) and not any(map(_is_word, below))):
            names += _is_word(cell) or len(below) <= _ENOUGH_ROWS
    return _Votes(names, answers)


_key = lru_cache(maxsize=256)(key)


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in map(_key, cells) if cell]


def _is_word(cell_key: str) -> bool:
    return number(cell_key) is None
