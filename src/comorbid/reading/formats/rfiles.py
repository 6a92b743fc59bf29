"""R's .rds and .RData files: data frames, with factors and haven's labelled columns."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import rdata

from comorbid.reading.formats.frames import declare_missing, to_column, value_labels
from comorbid.reading.formats.table import Column, Request, Table, choose_part, column_names


class _Frame(NamedTuple):
    """Kept apart from pandas, which would lose labels and hide duplicate names."""

    names: list[str]
    columns: list[Any]


class _Labelled(NamedTuple):
    values: Any
    attributes: Mapping[str, Any]


def read_r(source: str, path: Path, request: Request, single: bool) -> Table:
    constructors: dict[Any, Any] = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, about: _Frame(list(about["names"]), list(columns.values())),
        "haven_labelled": _Labelled,
        "factor": _factor,
        "ordered": _factor,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes such as tibbles, read as what they extend
        parsed = rdata.parser.parse_data(path.read_bytes(), extension=".rds" if single else ".rda")
        stored = rdata.conversion.convert(
            parsed, constructors, default_encoding=request.encoding or "utf-8"
        )
    objects = {path.stem: stored} if single else stored
    frames = {str(name): frame for name, item in objects.items() if (frame := _as_frame(item))}
    frame = frames[choose_part(source, "data frame", list(frames), request.sheet)]
    names = column_names(source, frame.names)
    first = frame.columns[0]
    n_rows = len(first.values if isinstance(first, _Labelled) else first)
    plan = request.plan(source, names, n_rows)
    columns = {
        name: _column(name, values, plan[name])
        for name, values in zip(names, frame.columns, strict=True)
        if name in plan
    }
    return Table(source, names, columns, n_rows)


def _factor(codes: Any, about: Mapping[str, Any]) -> pd.Categorical:
    levels = [str(level) if level is not None else "" for level in about["levels"]]
    positions = np.ma.filled(codes, 0).clip(0) - 1
    return pd.Categorical.from_codes(positions, levels, ordered="ordered" in about["class"])


def _as_frame(item: Any) -> _Frame | None:
    if isinstance(item, _Frame):
        return item
    if getattr(item, "ndim", 0) != 2:
        return None
    names = item.coords.get(item.dims[1]) if hasattr(item, "dims") else None
    matrix = getattr(item, "data", None) if hasattr(item, "dims") else item
    return _Frame(
        [""] * item.shape[1] if names is None else [str(name) for name in names.values],
        list(np.ma.asarray(matrix).T),
    )


def _column(name: str, values: Any, whole: bool) -> Column:
    if not isinstance(values, _Labelled):
        return to_column(name, pd.Series(values), whole)
    column = to_column(name, pd.Series(values.values), whole)
    labels = values.attributes.get("labels")
    if hasattr(labels, "dims"):  # a named vector
        labels = dict(zip(labels[labels.dims[0]].values, labels.values, strict=True))  # type: ignore[index, union-attr]
    column.labels = value_labels((code, label) for label, code in (labels or {}).items())
    for code in values.attributes.get("na_values", ()):
        declare_missing(column, code, code)
    if "na_range" in values.attributes:
        declare_missing(column, *values.attributes["na_range"])
    return column
