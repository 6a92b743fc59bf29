"""SPSS, Stata and SAS files, with their value labels and declared missing codes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from comorbid.errors import InputError
from comorbid.reading.formats.cells import tidy
from comorbid.reading.formats.frames import declare_missing, to_column, value_labels
from comorbid.reading.formats.table import Request, Table, column_names

_CELLS_AT_ONCE = 20_000_000
_TRANSPORT_RECORD = 80


def read_statistical(source: str, path: Path, request: Request, kind: str) -> Table:
    size = path.stat().st_size
    if kind == "SAS transport" and size % _TRANSPORT_RECORD:
        raise InputError(f"{source} is cut off before its end. Copy or export it again.")
    read = _reader(path, kind, request.encoding)
    about = read(metadataonly=True)[1]
    names = column_names(source, about.column_names)
    n_rows = about.number_rows
    if n_rows is None or n_rows < 0:
        n_rows = size // max(sum(about.variable_storage_width.values()), len(names), 1)
    plan = request.plan(source, names, n_rows)
    labels = _catalogue_labels(path, about) if kind == "SAS" else about.variable_value_labels

    stored = [(n, s) for n, s in zip(names, about.column_names, strict=True) if n in plan]
    at_once = max(1, _CELLS_AT_ONCE // max(n_rows, 1))
    columns = {}
    for first in range(0, len(stored), at_once):
        group = stored[first : first + at_once]
        values, about = read(usecols=[stored_name for _, stored_name in group])
        for name, stored_name in group:
            column = to_column(name, pd.Series(values.pop(stored_name)), plan[name])
            column.labels = value_labels(labels.get(stored_name, {}).items())
            column.wording = tidy(about.column_names_to_labels.get(stored_name) or "")
            for span in about.missing_ranges.get(stored_name, ()):
                declare_missing(column, span["lo"], span["hi"])
            columns[name] = column
        n_rows = about.number_rows
    return Table(source, names, columns, n_rows)


def _reader(path: Path, kind: str, encoding: str | None) -> Callable[..., Any]:
    """Stata's and SAS's own missing values (.a to .z) arrive as missing. SPSS's are codes."""
    readers: dict[str, Callable[..., Any]] = {
        "SPSS": partial(pyreadstat.read_sav, user_missing=True, encoding=encoding),
        "SPSS portable": pyreadstat.read_por,
        "Stata": partial(pyreadstat.read_dta, encoding=encoding),
        "SAS": partial(pyreadstat.read_sas7bdat, encoding=encoding),
        "SAS transport": partial(pyreadstat.read_xport, encoding=encoding),
    }
    return partial(readers[kind], str(path), output_format="dict", disable_datetime_conversion=True)


def _catalogue_labels(path: Path, about: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalogue beside the data."""
    for catalogue in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if catalogue.is_file():
            formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
            return {name: formats.get(used, {}) for name, used in about.variable_to_label.items()}
    return {}
