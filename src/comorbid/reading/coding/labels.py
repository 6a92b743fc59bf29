"""The questions' wording, from a file of names and labels or from a mapping."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from comorbid.errors import InputError
from comorbid.reading.coding.code_text import code_key
from comorbid.reading.formats.cells import as_text, listed, quoted, tidy
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.names import matching_name
from comorbid.reading.formats.read import read_table
from comorbid.reading.formats.table import Request, Table

_NAME = "name|variable|var|column|item|field|code|(variable|var|field|variable_field|column)_?name"
_LABEL = "(variable_|var_?|field_)?label|wording|question|description|text"


class Labels:
    """They take the place of the table's own. Names that the table lacks are passed over."""

    def __init__(self, labels: Any, encoding: str | None = None) -> None:
        self._source, self._is_used = "labels", False
        self._given: Mapping[str, str] = {}
        if isinstance(labels, str | PathLike):
            self._source, self._given = str(labels), _read_labels(Path(labels), encoding)
        elif hasattr(labels, "items"):
            self._given = {as_text(name): as_text(text) for name, text in labels.items()}
        elif labels is not None:
            raise InputError(
                "labels takes a mapping from columns to their wording, or a file's path."
            )

    def add_to_columns(self, table: Table) -> None:
        self._add(table, {matching_name(table.names, n): text for n, text in self._given.items()})

    def add_to_codes(self, table: Table, codes: list[str]) -> None:
        by_key = {code_key(code): code for code in codes}
        given = {tidy(name): text for name, text in self._given.items()}
        self._add(table, {n if n in codes else by_key.get(code_key(n)): given[n] for n in given})

    def check_used(self, names: list[str]) -> None:
        if self._given and not self._is_used:
            raise InputError(
                f"{self._source} names none of the table's columns, such as {listed(names, 3)}. "
                "Give it a column of their names and a column of their labels."
            )

    def _add(self, table: Table, matches: Mapping[str | None, str]) -> None:
        self._is_used |= any(matches)
        for name, column in table.columns.items():
            column.wording = tidy(matches.get(name, "")) or column.wording


def read_beside(path: Path, encoding: str | None, header: bool) -> Table:
    """A small file that goes with the table, and may or may not share its encoding."""
    try:
        return read_table(path, Request(header=header, whole=None))
    except InputError:
        if not encoding:
            raise
        return read_table(path, Request(header=header, whole=None, encoding=encoding))


def read_pairs(
    path: Path, encoding: str | None, first: str, second: str, what: str
) -> list[tuple[str, str]]:
    """The two columns that a header names by these patterns, or else the first two."""
    file = read_beside(path, encoding, header=False)
    columns = [[column.cells[cell] for cell in column.index] for column in file.columns.values()]
    if len(columns) < 2:
        raise InputError(f"{path} has one column. Give it two: {what}.")
    header = file.names if file.has_header else [tidy(cells[0]) for cells in columns]
    seconds = named(second, header)
    firsts, positions = [name for name in named(first, header) if name not in seconds], [0, 1]
    if firsts and seconds:  # a codebook may have further columns
        positions = [header.index(firsts[0]), header.index(seconds[0])]
        columns = [cells[not file.has_header :] for cells in columns]
    return list(zip(*(map(tidy, columns[at]) for at in positions), strict=True))


def _read_labels(path: Path, encoding: str | None) -> Mapping[str, str]:
    labels: dict[str, str] = {}
    for name, label in read_pairs(path, encoding, _NAME, _LABEL, "the names, and their labels"):
        if name and label and labels.setdefault(name, label) != label:
            raise InputError(f"{path} gives {quoted(name)} two different labels. Keep one.")
    return labels
