"""Headers of two or three rows: names over the questions' wording, or questions over options."""

import re
from collections import Counter
from statistics import median
from typing import NamedTuple

from comorbid.reading.formats.cells import key, number, tidy
from comorbid.reading.formats.exports import PERSON_ID, find_tool, named
from comorbid.reading.formats.words import means_no_answer

_IMPORT_ID = re.compile(r"""\{\s*["']?ImportId""")  # Qualtrics' third row
_FILLERS = {"response", "open-ended response"}  # SurveyMonkey's, under a question of one column
_UNNAMED = re.compile(r"Unnamed: \d+(_level_\d+)?|\.\.\.\d+")  # a blank name, after pandas or R
_MOST_ROWS = 3
_ROWS_ASKED = 300
_MANY_ROWS = 50
_MANY_COLUMNS = 4


class Header(NamedTuple):
    n_rows: int
    names: list[str]
    wordings: list[str]


def find_header_rows(
    rows: list[list[str]], known_levels: frozenset[str] = frozenset(), usual_rows: int = 1
) -> Header | None:
    """The header that starts at the first row, if it has more than one.

    A model's `known_levels` show that a row is a person. The `usual_rows` of its own table's
    header settle a table too short to show it.
    """
    if len(rows) < 2 or not 0 < len(rows[1]) <= len(rows[0]):
        return None
    rows = without_repeats(_padded(rows[:_ROWS_ASKED]))
    if _is_import_ids(rows[1]):
        return Header(2, rows[0], [""] * len(rows[0]))
    if rows[2:] and _is_import_ids(rows[2]):
        return join_header(rows[:3])
    if not _is_second_row(rows, known_levels, usual_rows > 1):
        return None
    return join_header(
        rows[: 2 + (len(rows) > _MOST_ROWS and _is_third_row(rows, known_levels, usual_rows > 2))]
    )


def without_repeats(rows: list[list[str]]) -> list[list[str]]:
    """Less the copies of the first rows that stand where files were joined."""
    kept, n_copied = rows[:_MOST_ROWS], 0
    for cells in rows[_MOST_ROWS:]:
        n_copied = n_copied + 1 if n_copied < _MOST_ROWS and cells == rows[n_copied] else 0
        kept += [] if n_copied else [cells]
    return kept


def join_header(rows: list[list[str]]) -> Header:
    """A name and a wording for each column."""
    top, *others = ([_name(cell) for cell in row] for row in _padded(rows))
    others = [row for row in others if not _is_import_ids(row)]
    if not others:
        return Header(len(rows), top, [""] * len(top))
    lower = others[0]
    if _are_names(lower) and not _are_names(top) and all(top) and _length(top) > _length(lower):
        return Header(len(rows), lower, top)
    if others[1:] and others[1][0] and not any(others[1][1:]):  # pandas names its index below
        top[0], lower[0] = others[1][0], ""
    questions = list(top)
    for at in range(1, len(top)):
        if not top[at] and lower[at]:  # a merged cell
            questions[at] = questions[at - 1]
    times = Counter(questions)
    names, wordings = [], []
    for question, part in zip(questions, lower, strict=True):
        if key(part) in _FILLERS:
            name = wording = question
        elif part and (times[question] > 1 or not question):
            name = wording = f"{question} - {part}" if question else part
        else:
            name, wording = question, part
        names.append(name)
        wordings.append(wording)
    return Header(len(rows), names, wordings)


def _is_second_row(rows: list[list[str]], known_levels: frozenset[str], expected: bool) -> bool:
    top, lower = [_name(cell) for cell in rows[0]], [key(cell) for cell in rows[1]]
    filled = [cell for cell in lower if cell]
    if not filled or rows[1] == rows[0] or sum(map(bool, top)) < 2:
        return False
    columns = [Counter(filter(None, map(key, cells))) for cells in zip(*rows[2:], strict=True)]
    columns = columns or [Counter() for _ in top]
    # A tick box holds its own name or nothing, so only a column of several values shows a person.
    if any(cell in below and len(below) > 1 for cell, below in zip(lower, columns, strict=True)):
        return False
    used = [at for at, below in enumerate(columns) if below or top[at] or lower[at]]
    unnamed = [at for at in used[1:] if not top[at]]
    lacking = [at for at in used if not lower[at]]
    words = [cell for cell in filled if number(cell) is None]
    if lacking and set(filled) & _FILLERS:
        return True
    if unnamed and all(lower[at] for at in unnamed) and 2 * len(words) > len(filled):
        # Otherwise it is a row of names under a title, or a person under a faulty header.
        is_whole = all(top[at] for at in lacking)
        if lacking and is_whole and (lacking[1:] or named(PERSON_ID, [top[lacking[0]]])):
            return True
        repeated = len(set(filled)) < len(filled) and not set(filled) & known_levels
        return repeated and not any(map(Counter.__contains__, columns, lower))
    if unnamed and len(unnamed) > len(used) / 2:
        return False
    if len(words) < len(filled) or 2 * sum(map(means_no_answer, words)) >= len(words):
        return set(filled) <= _FILLERS
    if set(filled) <= _FILLERS or (find_tool(top) and {"start date", "response id"} & set(filled)):
        return True
    distinct = len(set(filled)) > max(1, len(filled) / 2) or len(set(top)) < len(top) - 1
    if not distinct or len(filled) <= len(used) / 2 or set(filled) & known_levels:
        return False
    return expected or _reads_as_wording(lower, columns)


def _reads_as_wording(cells: list[str], columns: list[Counter[str]]) -> bool:
    """Whether a row of words is too unlike the rows below to be a person with rare answers."""
    n_plain = n_apart = 0
    for cell, below in zip(cells, columns, strict=True):
        if not cell or cell in below or not below:
            continue
        numeric = 2 * sum(n for value, n in below.items() if number(value) is not None)
        shared = below.total() > 2 * len(below)
        longer = shared and " " in cell and len(cell) > 1.5 * median(map(len, below))
        n_plain += numeric > below.total() or cell.endswith("?") or (longer and len(below) <= 3)
        n_apart += shared and below.total() >= _MANY_ROWS
    return n_plain > max(1, sum(map(bool, cells)) / 2) or n_apart >= _MANY_COLUMNS


def _is_third_row(rows: list[list[str]], known_levels: frozenset[str], expected: bool) -> bool:
    """Of types, units or codes."""
    cells = [key(cell) for cell in rows[2]]
    columns = [Counter(filter(None, map(key, own))) for own in zip(*rows[3:], strict=True)]
    filled = [cell for cell in cells if cell]
    if not filled or any(number(c) is not None or means_no_answer(c) for c in filled):
        return False
    if set(filled) & known_levels or any(map(Counter.__contains__, columns, cells)):
        return False
    if filled == cells[:1]:
        return all(number(value) is not None for value in columns[0])
    return expected or _reads_as_wording(cells, columns)


def _is_import_ids(cells: list[str]) -> bool:
    return 2 * sum(bool(_IMPORT_ID.match(cell.strip())) for cell in cells) > len(cells)


def _are_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell and " " not in cell for cell in cells)


def _length(cells: list[str]) -> int:
    return sum(map(len, cells))


def _name(cell: str) -> str:
    return "" if _UNNAMED.fullmatch(cell) else tidy(cell)


def _padded(rows: list[list[str]]) -> list[list[str]]:
    width = len(rows[0])
    return [(cells + [""] * width)[:width] for cells in rows]
