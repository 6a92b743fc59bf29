"""R's .rds and .RData files: data frames and matrices, with factors and labelled columns."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comorbid.errors import InputError
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import as_text, tidy
from comorbid.reading.formats.dates import label_dates
from comorbid.reading.formats.frames import declare_missing, to_column, value_labels
from comorbid.reading.formats.names import choose_part, column_names
from comorbid.reading.formats.rserial import NA_INTEGER, PACKAGED, Vector, unserialize
from comorbid.reading.formats.table import Column, Request, Table, collect

_DEEPEST = 40_000  # calls: models and plots nest their environments deeply
_ROW_NAMES = "row.names"


def read_r(source: str, path: Path, request: Request, single: bool) -> Table:
    usual_depth = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual_depth, _DEEPEST))
    try:
        stored = unserialize(path.read_bytes(), request.encoding)
    finally:
        sys.setrecursionlimit(usual_depth)
    frame, notes = _choose(source, {path.stem: stored} if single else dict(stored or ()), request)

    if frame.kind == "list" and any(getattr(v, "kind", "") == PACKAGED for v in frame.values):
        raise InputError(
            f"{source} has columns in a form that only the R package that made them can read "
            "(ALTREP). Save it again in R with the argument version = 2, or as CSV or Parquet."
        )
    n_rows = _n_rows(frame)
    limits.check_shape(source, n_rows, _shape(frame)[1] if _is_matrix(frame) else 0)
    flat = list(_flattened("", frame, n_rows))
    n_stored, row_names = len(flat), _row_names(frame)
    if row_names and _ROW_NAMES not in dict(flat):
        flat.append((_ROW_NAMES, row_names))
    names = column_names([name for name, _ in flat])
    plan = request.plan(source, names, n_rows, index=names[n_stored:])
    columns = (
        _column(name, vector, n_rows, plan[name])
        for name, (_, vector) in zip(names, flat, strict=True)
        if name in plan
    )
    table = Table(source, names, collect(source, columns, n_rows), n_rows)
    table.index_names = table.added_names = names[n_stored:]
    table.notes += notes
    # The packages foreign and readstata13 keep the labels on the frame.
    for attribute in ("variable.labels", "var.labels"):
        if len(wordings := _texts(frame.attributes.get(attribute))) == n_stored:
            for name, wording in zip(names, wordings, strict=False):
                if name in table.columns and wording:
                    table.columns[name].wording = tidy(wording)
    return table


def _choose(source: str, objects: dict[str, Any], request: Request) -> tuple[Vector, list[str]]:
    """A data frame if there is one, and otherwise a matrix, or a data frame inside a list."""
    frames = {name: item for name, item in objects.items() if _is_frame(item)}
    matrices = {name: item for name, item in objects.items() if _is_matrix(item)}
    inner = {
        f"{name}${part}": element
        for name, item in objects.items()
        if isinstance(item, Vector) and item.kind == "list" and name not in frames
        for part, element in zip(_texts(item.attributes.get("names")), item.values, strict=False)
        if _is_frame(element)
    }
    every = frames | matrices | inner
    if not every and any("table" in _classes(item) for item in objects.values()):
        raise InputError(
            f"{source} holds a table of counts, not a data frame. Save as.data.frame() of it, and "
            "pass --frequency Freq."
        )
    choices = every if request.sheet else frames or matrices or inner
    name = choose_part(source, "data frame", list(choices), request.sheet)
    passed_over = matrices and frames and not request.sheet
    note = f"The data frame {name!r} was read. --sheet chooses a matrix instead."
    return every[name], [note] if passed_over else []


def _classes(item: Any) -> list[str]:
    return _texts(item.attributes.get("class")) if isinstance(item, Vector) else []


def _is_frame(item: Any) -> bool:
    return "data.frame" in _classes(item) and item.kind == "list" and bool(item.values)


def _shape(item: Vector) -> list[int]:
    return [int(n) for n in item.attributes["dim"].values] if "dim" in item.attributes else []


def _is_matrix(item: Any) -> bool:
    is_array = isinstance(item, Vector) and item.kind != "list" and len(_shape(item)) == 2
    return is_array and not {"table", "ftable"} & set(_classes(item))


def _n_rows(frame: Vector) -> int:
    if _is_matrix(frame):
        return _shape(frame)[0]
    names = frame.attributes.get(_ROW_NAMES) or frame.values[0]
    return abs(int(names.values[1])) if _is_automatic(names) else len(names.values)


def _is_automatic(row_names: Vector) -> bool:
    """R stores the row names 1 to n as NA and n."""
    return len(row_names.values) == 2 and row_names.values[0] == NA_INTEGER


def _dimension_names(matrix: Vector, axis: int) -> Vector | None:
    return matrix.attributes["dimnames"].values[axis] if "dimnames" in matrix.attributes else None


def _row_names(frame: Vector) -> Vector | None:
    names = _dimension_names(frame, 0) if _is_matrix(frame) else frame.attributes.get(_ROW_NAMES)
    if names is None or _is_automatic(names):
        return None
    return None if _texts(names) == list(map(str, range(1, len(names.values) + 1))) else names


def _flattened(name: str, item: Any, n_rows: int) -> Iterator[tuple[str, Vector | None]]:
    """A column that is itself a matrix or a data frame gives its own, named as R prints them."""
    if _is_frame(item):
        parts, vectors = _texts(item.attributes.get("names")), item.values
    elif _is_matrix(item) and _shape(item)[0] == n_rows:
        parts = _texts(_dimension_names(item, 1))
        starts = (n_rows * position for position in range(_shape(item)[1]))
        vectors = [Vector(item.values[at : at + n_rows], kind=item.kind) for at in starts]
    else:
        yield name, item if isinstance(item, Vector) and len(item.values) == n_rows else None
        return
    for position, vector in enumerate(vectors):
        part = parts[position] if parts else ""
        if name:
            part = f"{name}.{part or position + 1}" if len(vectors) > 1 else name
        yield from _flattened(part, vector, n_rows)


def _series(vector: Vector) -> pd.Series:
    if vector.kind == "list":  # several options for each person
        options = (
            _texts(item) if getattr(item, "kind", "list") != "list" else []
            for item in vector.values
        )
        return pd.Series([repr(own) if any(own) else None for own in options], dtype=object)
    if vector.kind == "texts":
        return pd.Series(vector.values, dtype=object)
    values = np.asarray(vector.values)
    if "integer64" in _classes(vector):
        values = values.view(np.int64)
    if values.dtype.kind == "f":
        return pd.Series(values)
    absent = values == np.iinfo(values.dtype).min
    if vector.kind == "logical":
        return pd.Series(pd.arrays.BooleanArray(values != 0, absent))
    return pd.Series(pd.arrays.IntegerArray(values, absent))


def _texts(vector: Any) -> list[str]:
    if not isinstance(vector, Vector):
        return []
    values = vector.values if vector.kind == "texts" else _series(vector)
    return ["" if value is None or pd.isna(value) else as_text(value) for value in values]


def _column(name: str, vector: Vector | None, n_rows: int, whole: bool) -> Column:
    if vector is None:
        return Column(name, [""], np.zeros(n_rows, np.uint8), unusable="not a column of values")
    about, series = vector.attributes, _series(vector)
    if "levels" in about and "factor" in _classes(vector):
        levels = _texts(about["levels"])
        distinct = list(dict.fromkeys(levels))
        position = {level: at for at, level in enumerate(distinct)}
        codes = np.array([-1, *map(position.get, levels)])[series.fillna(0).to_numpy(np.int64)]
        ordered = "ordered" in _classes(vector)
        series = pd.Series(pd.Categorical.from_codes(codes, distinct, ordered=ordered))
    column = to_column(name, series, whole)
    column.wording = tidy(" ".join(_texts(about.get("label"))))
    if isinstance(labels := about.get("labels"), Vector) and "factor" not in _classes(vector):
        names = _texts(labels.attributes.get("names"))
        column.labels = value_labels(zip(_texts(labels), names, strict=False))
    for form in _classes(vector):
        label_dates(column, "R", form)
    for code in _texts(about.get("na_values")):
        declare_missing(column, code, code)
    if "na_range" in about:
        declare_missing(column, *_series(about["na_range"]))
    return column
