"""SPSS, Stata and SAS files, with their labels and declared missing codes."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from comorbid.errors import InputError
from comorbid.reading.formats.cells import tidy
from comorbid.reading.formats.dates import label_dates
from comorbid.reading.formats.decoding import decoded
from comorbid.reading.formats.frames import declare_missing, to_column, value_labels
from comorbid.reading.formats.names import column_names
from comorbid.reading.formats.table import Column, Request, Table, collect

_CELLS_AT_ONCE = 20_000_000
_TRANSPORT_RECORD = 80
_BYTES = "ISO-8859-1"  # has a character for every byte, so the text can be decoded afterwards


def read_statistical(source: str, path: Path, request: Request, kind: str) -> Table:
    if kind == "SAS transport" and path.stat().st_size % _TRANSPORT_RECORD:
        raise InputError(f"{source} is cut off before its end. Copy or export it again.")
    # Transport files name no encoding, and nor did Stata before version 14.
    is_named = kind == "SPSS portable" or (kind in ("SPSS", "SAS") and not request.encoding)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about repeated names, which it numbers
        try:
            return _read(source, path, request, kind, is_named)
        except pyreadstat.ReadstatError as error:
            if "encoding" in str(error):
                raise UnicodeError from error
            raise


def _read(source: str, path: Path, request: Request, kind: str, is_named: bool) -> Table:
    """If the encoding `is_named` in the file, the library decodes the text."""
    read = _reader(path, kind, None if is_named else _BYTES)
    text: Any = (lambda value: value) if is_named else partial(_decoded, request.encoding)
    about = read(metadataonly=True)[1]
    names = column_names([re.sub(r"_duplicated\d+$", "", text(n)) for n in about.column_names])
    n_rows = about.number_rows
    if n_rows is None or n_rows < 0:
        row_size = max(sum(about.variable_storage_width.values()), len(names), 1)
        n_rows = path.stat().st_size // row_size
    plan = request.plan(source, names, n_rows)
    table = Table(source, names, {}, n_rows)
    labels = {
        name: [(text(code), text(label)) for code, label in own.items()]
        for name, own in about.variable_value_labels.items()
    }
    if kind == "SAS":
        labels = _catalogue_labels(table, about.variable_to_label, request.encoding)
    stored = [(n, s) for n, s in zip(names, about.column_names, strict=True) if n in plan]
    at_once = max(1, _CELLS_AT_ONCE // max(n_rows, 1))
    repeats = any("_duplicated" in name for name in about.column_names)

    def columns() -> Iterator[Column]:
        for first in range(0, len(stored), at_once):
            group = stored[first : first + at_once]
            values, part = read(usecols=None if repeats else [name for _, name in group])
            table.n_rows = part.number_rows
            for name, stored_name in group:
                column = to_column(name, pd.Series(values.pop(stored_name)), plan[name])
                column.cells = list(map(text, column.cells))
                column.labels = value_labels(labels.get(stored_name, ()))
                label_dates(column, kind, about.original_variable_types.get(stored_name) or "")
                column.wording = tidy(text(about.column_names_to_labels.get(stored_name) or ""))
                for span in part.missing_ranges.get(stored_name, ()):
                    declare_missing(column, text(span["lo"]), text(span["hi"]))
                yield column

    table.columns = collect(source, columns(), n_rows)
    texts = (t for c in table.columns.values() for t in (c.wording, *c.labels.values(), *c.cells))
    if kind == "SPSS portable" and any("\ufffd" in text for text in texts):
        table.notes.append(
            "Some characters are not in the portable file's own table of characters, and show as "
            "\ufffd. To keep them, save the data as .sav."
        )
    return table


def _decoded(encoding: str | None, value: Any) -> Any:
    return decoded(value.encode(_BYTES), encoding) if isinstance(value, str) else value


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


def _catalogue_labels(
    table: Table, formats_used: dict[str, str], encoding: str | None
) -> dict[str, list[tuple[Any, Any]]]:
    """SAS keeps value labels in a catalogue beside the data."""
    path = Path(table.source)
    beside = {file.name.casefold(): file for file in sorted(path.parent.glob("*.[sS][aA][sS]7*"))}
    stem = re.sub(r"\.sas7bdat.*", "", path.name.casefold())
    names = [f"{name}.sas7bcat" for name in (stem, path.stem.casefold(), "formats")]
    catalogue = next((beside[name] for name in names if name in beside), None)
    if catalogue is None:
        return {}
    try:
        about = pyreadstat.read_sas7bcat(str(catalogue), encoding=encoding and _BYTES)[1]
    except (UnicodeError, pyreadstat.ReadstatError):
        raise InputError(
            f"{catalogue} can't be read, and holds the labels of {path.name}. Name its encoding "
            "with --encoding, copy it again, or move it away to read the codes alone."
        ) from None
    text: Any = partial(_decoded, encoding) if encoding else lambda value: value
    formats = {
        name.casefold(): [(text(code), text(label)) for code, label in labels.items()]
        for name, labels in about.value_labels.items()
    }
    return {name: formats.get(used.casefold(), []) for name, used in formats_used.items()}
