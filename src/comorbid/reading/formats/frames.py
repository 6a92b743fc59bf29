"""Typed columns, from pandas or a binary format, as columns of cells."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from comorbid.reading.formats.cells import as_text, key, tidy
from comorbid.reading.formats.header_rows import Header, find_header_rows
from comorbid.reading.formats.names import column_names
from comorbid.reading.formats.table import (
    LONGEST_ANSWER,
    MOST_SPELLINGS,
    Column,
    Request,
    Table,
    adopt_header,
    collect,
    narrowed,
)

_ROWS_ASKED = 300


def read_frame(source: str, frame: pd.DataFrame, request: Request) -> Table:
    """Its first rows are no people if they are the rest of a header that pandas took for data."""
    cells = [as_text(name) for name in frame.columns]
    header = _header_in_rows(frame, cells, request)
    names = column_names(header.names if header else cells)
    n_skipped = header.n_rows - 1 if header else 0
    people = frame.iloc[n_skipped:]
    plan = request.plan(source, names, len(people))
    columns = (
        to_column(name, people.iloc[:, position], plan[name])
        for position, name in enumerate(names)
        if name in plan
    )
    table = Table(source, names, collect(source, columns, len(people)), len(people), in_python=True)
    table.read_whole = lambda more: read_frame(
        source, frame, replace(request, whole=[*(request.whole or ()), *more])
    )
    if header:
        adopt_header(table, header)
        table.row_numbers = np.arange(n_skipped, len(frame)) + 1
    return table


def _header_in_rows(frame: pd.DataFrame, names: list[str], request: Request) -> Header | None:
    first = frame.iloc[0].dropna() if len(frame) and "x0" not in names else ()
    if not len(first) or not all(isinstance(cell, str) for cell in first):
        return None
    top = frame.iloc[:_ROWS_ASKED].astype(object)
    rows = [list(map(as_text, row)) for row in top.where(top.notna(), None).to_numpy()]
    return find_header_rows([names, *rows], request.known_levels, request.usual_header_rows)


def to_column(name: str, values: Any, whole: bool) -> Column:
    """Unless it is wanted `whole`, a column that can't be an item keeps only its first people."""
    series = pd.Series(values, copy=False)
    if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
        # As text, since True would equal 1, and a list has no hash.
        series = series.map(as_text, na_action="ignore")
    ordered = isinstance(series.dtype, pd.CategoricalDtype) and bool(series.dtype.ordered)
    index, distinct = pd.factorize(series, sort=ordered)
    complete = whole or len(distinct) <= MOST_SPELLINGS
    if not complete:
        index, distinct = pd.factorize(series.iloc[: np.argmax(index == MOST_SPELLINGS)])
    # numpy's own scalars print a float32 as it was typed.
    scalars = distinct.to_numpy() if distinct.dtype.kind == "f" else distinct
    if distinct.dtype.kind in "iu":  # as ids are, of which there may be millions
        cells = ["", *map(str, distinct.tolist())]
    else:
        cells = ["", *("" if value != value else as_text(value) for value in scalars)]
    complete = whole or (complete and max(map(len, cells)) <= LONGEST_ANSWER)
    column = Column(name, cells, narrowed(np.add(index, 1), len(cells)), complete, ordered)
    column.numeric = distinct.dtype.kind in "fiu"
    if isinstance(series.dtype, pd.CategoricalDtype):
        column.categories = tuple(map(as_text, series.dtype.categories[:MOST_SPELLINGS]))
    return column


def value_labels(pairs: Iterable[tuple[object, object]]) -> dict[str, str]:
    """`Column.labels`, from codes and their labels."""
    labels = {key(as_text(code)): tidy(as_text(label)) for code, label in pairs}
    return {code: label for code, label in labels.items() if code and label}


def declare_missing(column: Column, low: object, high: object) -> None:
    """Record a file's own missing code, or range of codes."""
    if low == high:
        column.missing_codes.append(key(as_text(low)))
    else:
        # Finite, since a model keeps them as JSON.
        column.missing_ranges.append(np.nan_to_num(np.array([low, high], float)).tolist())
