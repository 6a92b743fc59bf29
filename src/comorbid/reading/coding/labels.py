"""The questions' wording, from a file of names and labels or from a mapping."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from comorbid.errors import InputError
from comorbid.reading.formats.cells import as_text, listed, quoted, tidy
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.names import matching_name
from comorbid.reading.formats.read import read_table
from comorbid.reading.formats.table import Request, Table

_NAME = "name|variable|var|column|item|field|(variable|var|field|variable_field|column)_?name"
_LABEL = "(variable_|var_?|field_)?label|wording|question|description|text"


def add_labels(table: Table, labels: Any, encoding: str | None = None) -> None:
    """They take the place of the table's own. Names that the table lacks are passed over."""
    if labels is None:
        return
    if isinstance(labels, str | PathLike):
        source, given = str(labels), _read_labels(Path(labels), encoding)
    elif hasattr(labels, "items"):
        source, given = "labels", {as_text(n): as_text(text) for n, text in labels.items()}
    else:
        raise InputError("labels takes a mapping from columns to their wording, or a file's path.")
    matches = {matching_name(table.names, name): text for name, text in given.items()}
    if given and not any(matches):
        raise InputError(
            f"{source} names none of the table's columns, such as {listed(table.names, 3)}. Give "
            "it a column of their names and a column of their labels."
        )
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


def _read_labels(path: Path, encoding: str | None) -> Mapping[str, str]:
    file = read_beside(path, encoding, header=False)
    columns = [[column.cells[cell] for cell in column.index] for column in file.columns.values()]
    if len(columns) < 2:
        raise InputError(f"{path} has one column. Give it two: the names, and their labels.")
    header = file.names if file.has_header else [tidy(cells[0]) for cells in columns]
    positions = [0, 1]
    if named(_NAME, header) and named(_LABEL, header):  # a codebook may have further columns
        positions = [header.index(named(pattern, header)[0]) for pattern in (_NAME, _LABEL)]
        columns = [cells[not file.has_header :] for cells in columns]
    labels: dict[str, str] = {}
    for name, label in zip(*(map(tidy, columns[at]) for at in positions), strict=True):
        if name and label and labels.setdefault(name, label) != label:
            raise InputError(f"{path} gives {quoted(name)} two different labels. Keep one.")
    return labels
