"""DataFrames and arrays to coded answers, by the same rules as files."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from comorbid.arrays import Codes
from comorbid.data.answers import MISSING
from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.reading.coding.missing import missing_parameter
from comorbid.reading.coding.recode import Levels, code_like, request_like
from comorbid.reading.coding.survey import code_table
from comorbid.reading.formats.cells import as_text, number
from comorbid.reading.formats.frames import read_frame
from comorbid.reading.formats.table import Request

_SOURCE = "The table"


def is_frame(table: Any) -> bool:
    """Whether it names its columns, as tables from pandas, polars and Arrow do."""
    return hasattr(table, "columns") and (hasattr(table, "to_pandas") or hasattr(table, "iloc"))


def as_frame(table: Any) -> pd.DataFrame:
    """An array's columns are named x0, x1, …, as scikit-learn names them."""
    if is_frame(table):
        return table if isinstance(table, pd.DataFrame) else table.to_pandas()
    if isinstance(table, str) or hasattr(table, "__fspath__"):
        raise InputError(f"{table} is a path. Give a DataFrame, or use the command `comorbid fit`.")
    if isinstance(table, list | tuple):
        table = np.array(table, dtype=object)  # or NaN beside text would become the text "nan"
    hidden = np.ma.getmaskarray(table) if np.ma.is_masked(table) else None
    try:
        array = check_array(table, dtype=None, ensure_all_finite=False)
    except ValueError as error:
        # After its first line, scikit-learn's message goes on to print the rows.
        cause = str(error).partition("\n")[0].rstrip(":.")
        remedy = "Reshape your data to one row for each person and one column for each item."
        raise InputError(f"{cause}. {remedy}") from None
    frame = pd.DataFrame(array, columns=[f"x{n}" for n in range(array.shape[1])], copy=False)
    return frame if hidden is None else frame.astype(object).mask(hidden)


def survey_of(
    frame: pd.DataFrame,
    columns: Any = None,
    missing: Any = None,
    *,
    covariates: Any = None,
    outcomes: Any = None,
    categorical: Any = None,
    weights: Any = None,
    strata: Any = None,
    clusters: Any = None,
    frequency: Any = None,
    labels: Any = None,
    tick_boxes: Any = None,
    multiple_choice: Any = None,
    as_typed: Any = None,
) -> Survey:
    """The options name columns of `frame`, as the flags of `comorbid fit` do."""
    request = Request(
        _names(columns),
        covariates=_names(covariates),
        outcomes=_names(outcomes),
        categorical=_names(categorical),
        weights=_name("weights", weights),
        strata=_name("strata", strata),
        clusters=_name("clusters", clusters),
        frequency=_name("frequency", frequency),
        tick_boxes=_names(tick_boxes),
        multiple_choice=_names(multiple_choice),
        as_typed=_names(as_typed),
    )
    named = any(name != f"x{position}" for position, name in enumerate(frame.columns))
    table = replace(read_frame(_SOURCE, frame, request), has_header=named)
    return code_table(table, request, missing, Source("a table in Python", ""), labels)


def reading_parameters(coding: dict[str, Any]) -> dict[str, Any]:
    """The estimator's parameters that would read a stored model's table in the same way."""
    labels = {n: text for n, text in coding.get("labels", {}).items() if n in coding["columns"]}
    lists = {
        n: list(coding.get(n, ())) or None for n in ("tick_boxes", "multiple_choice", "as_typed")
    }
    missing, frequency = missing_parameter(coding), coding.get("frequency")
    return {"missing": missing, "frequency": frequency, "labels": labels or None, **lists}


def _names(columns: Any) -> list[str]:
    """One name or several. A mapping stands for `COLUMN=VALUE` entries."""
    if isinstance(columns, Mapping):
        return [as_text(n) + ("" if v is None else f"={as_text(v)}") for n, v in columns.items()]
    if isinstance(columns, Iterable) and not isinstance(columns, str):
        return [as_text(name) for name in columns]
    return [] if columns is None else [as_text(columns)]


def _name(option: str, column: Any) -> str | None:
    if isinstance(column, Iterable) and not isinstance(column, str):
        raise InputError(f"{option} takes the name of one column of the table, not its values.")
    return None if column is None else as_text(column)


def survey_like(table: Any, levels: Levels, coding: dict[str, Any], strict: bool) -> Survey:
    """A DataFrame's columns are matched by name, and an array's by position."""
    frame, fitted = as_frame(table), coding.get("columns", list(levels))
    unnamed = fitted[0] in ("x0", "V1") and isinstance(frame.columns, pd.RangeIndex)
    if unnamed or not is_frame(table):
        if frame.shape[1] != len(fitted):
            raise InputError(
                f"X has {frame.shape[1]} features, but LatentFeatures is expecting {len(fitted)} "
                "features as input. Give the fitted table's columns, or a DataFrame naming them."
            )
        frame = frame.set_axis(fitted, axis=1)
    request = request_like(Request(), levels, coding)
    read = read_frame(_SOURCE, frame, request)
    survey = code_like(read, request, levels, coding, unseen_as_missing=not strict)
    # Every row gets its scores, so the rows of a header count as having no answers.
    codes = survey.answers.codes
    if n_skipped := len(frame) - len(codes):
        codes = np.pad(codes, ((n_skipped, 0), (0, 0)), constant_values=MISSING)
    return replace(survey, answers=replace(survey.answers, codes=codes))


def labelled_answers(codes: Codes, levels: Levels) -> pd.DataFrame:
    """Codes with none missing, back in the user's terms: numbers, booleans or categories."""
    columns = {}
    for (item, names), column in zip(levels.items(), codes.T, strict=True):
        if all(number(name) is not None and name.isascii() for name in names):
            columns[item] = pd.to_numeric(list(names))[column]
        elif names == ("False", "True"):
            columns[item] = column.astype(bool)
        else:
            columns[item] = pd.Categorical.from_codes(column, list(names), ordered=True)
    return pd.DataFrame(columns)
