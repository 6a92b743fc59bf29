"""SPSS, Stata and SAS files, with their labels and declared missing codes."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from comorbid.errors import InputError
from comorbid.reading.formats.cells import tidy
from comorbid.reading.formats.dates import label_dates
from comorbid.reading.formats.decoding import Decoder
from comorbid.reading.formats.frames import declare_missing, to_column, value_labels
from comorbid.reading.formats.names import column_names
from comorbid.reading.formats.table import Column, Request, Table, collect

_CELLS_AT_ONCE = 20_000_000
_TRANSPORT_RECORD = 80
_BYTES = "ISO-8859-1"  # has a character for every byte, so the text can be decoded afterwards
_OLD_STATA = rb"[\x66-\x73]|<stata_dta><header><release>117"
_TEXT_FAULTS = (UnicodeError, pyreadstat.ReadstatError)


def read_statistical(source: str, path: Path, request: Request, kind: str) -> Table:
    if kind == "SAS transport" and path.stat().st_size % _TRANSPORT_RECORD:
        raise InputError(f"{source} is cut off before its end. Copy or export it again.")
    with path.open("rb") as stream:
        # Before version 14, Stata named no encoding, and other programs write UTF-8 for it.
        unnamed = kind == "Stata" and bool(re.match(_OLD_STATA, stream.read(40)))
    decoder = Decoder(request.encoding, western_is_usual=unnamed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about repeated names, which it numbers
        if kind == "SPSS portable":  # which has a character table of its own
            return _read(source, path, request, kind, None)
        if not (unnamed or request.encoding):
            with suppress(*_TEXT_FAULTS):
                return _read(source, path, request, kind, None)
            with suppress(*_TEXT_FAULTS):
                decoder.expect(_reader(path, kind, None)(metadataonly=True)[1].file_encoding)
        return _read(source, path, request, kind, decoder)


def _read(source: str, path: Path, request: Request, kind: str, decoder: Decoder | None) -> Table:
    """Without a `decoder`, the library decodes the text as the file says."""
    read, text = _reader(path, kind, _BYTES if decoder else None), partial(_decoded, decoder)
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
                column.cells = list(map(text, column.cells)) if decoder else column.cells
                column.labels = value_labels(labels.get(stored_name, ()))
                label_dates(column, kind, about.original_variable_types.get(stored_name) or "")
                column.wording = tidy(text(about.column_names_to_labels.get(stored_name) or ""))
                for span in part.missing_ranges.get(stored_name, ()):
                    declare_missing(column, text(span["lo"]), text(span["hi"]))
                yield column

    table.columns = collect(source, columns(), n_rows)
    table.notes += decoder.notes() if decoder else []
    texts = (t for c in table.columns.values() for t in (c.wording, *c.labels.values(), *c.cells))
    if kind == "SPSS portable" and any("\ufffd" in text for text in texts):
        table.notes.append(
            "Some characters are not in the portable file's own table of characters, and show as "
            "\ufffd. To keep them, save the data as .sav."
        )
    return table


def _decoded(decoder: Decoder | None, value: Any) -> Any:
    return decoder.decode(value.encode(_BYTES)) if decoder and isinstance(value, str) else value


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
    for decoder in [Decoder(encoding)] if encoding else [None, Decoder(None)]:
        with suppress(*_TEXT_FAULTS):
            about = pyreadstat.read_sas7bcat(str(catalogue), encoding=_BYTES if decoder else None)[
                1
            ]
            text = partial(_decoded, decoder)
            formats = {
                name.casefold(): [(text(code), text(label)) for code, label in own.items()]
                for name, own in about.value_labels.items()
            }
            table.notes += decoder.notes() if decoder else []
            return {name: formats.get(used.casefold(), []) for name, used in formats_used.items()}
    table.notes.append(f"{catalogue.name} can't be read, so the answers are codes, not labels.")
    return {}
