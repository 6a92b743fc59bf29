"""DataFrames and arrays to coded answers, by the same rules as files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from comorbid.arrays import Codes, Floats
from comorbid.data.answers import MISSING
from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.reading.coding.design import read_frequencies
from comorbid.reading.coding.items import Levels
from comorbid.reading.coding.missing import Missing
from comorbid.reading.coding.new_people import code_like, one_row_each, request_like
from comorbid.reading.coding.record import Coding
from comorbid.reading.coding.roles import find_roles
from comorbid.reading.coding.state import Reading
from comorbid.reading.coding.subpopulation import analysed_weights
from comorbid.reading.formats.cells import as_text, number
from comorbid.reading.formats.exports import PERSON, named
from comorbid.reading.formats.frames import read_frame
from comorbid.reading.formats.names import column_names, find_column, heads, matching_name
from comorbid.reading.formats.table import Request, Table
from comorbid.reading.prepare import OPTIONS, prepare, request_of
from comorbid.reading.saved import Saved, prepare_like
from comorbid.settings import Settings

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


def survey_of(frame: pd.DataFrame, columns: Any = None, missing: Any = None, **more: Any) -> Survey:
    """The options are the fields of `ReadingOptions`."""
    return prepare_frame(frame, {"columns": columns, "missing": missing, **more})[0]


def prepare_frame(
    frame: pd.DataFrame, options: Mapping[str, Any], saved: Saved | None = None
) -> tuple[Survey, Settings]:
    def read(request: Request) -> tuple[Table, Source]:
        has_names = any(name != f"x{position}" for position, name in enumerate(frame.columns))
        index = _repeated_index(frame)
        table = read_frame(_SOURCE, frame.reset_index(index) if index else frame, request)
        table.has_header, table.added_names = has_names, list(map(as_text, index))
        return table, Source("a table in Python", "")

    return prepare_like(read, options, saved) if saved else prepare(read, options)


def _repeated_index(frame: pd.DataFrame) -> list[Any]:
    """The names of an index that holds ids which repeat. It is then read as columns are."""
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    ids = (frame.index.get_level_values(n) for n in names if named(PERSON, [as_text(n)]))
    return names if any(own.has_duplicates for own in ids) else []


def reading_parameters(stored: dict[str, Any], items: Sequence[str] = ()) -> dict[str, Any]:
    """The options that would read a stored model's table in the same way, as these `items`."""
    coding = Coding.from_json(stored)
    names, merged = {*coding.columns, *coding.codes.items}, coding.indicators.questions
    columns = [n for item in items for n in (merged[item].answers if item in merged else [item])]
    return {name: coding.options.get(name) for name, own in OPTIONS.items() if own.recorded} | {
        "columns": (columns if coding.left_out else None) or None,
        "missing": coding.missing.declared.as_parameter(),
        "labels": {name: text for name, text in coding.labels.items() if name in names} or None,
        "tick_boxes": list(coding.boxes.boxes) or None,
        "multiple_choice": list(coding.choices.split) or None,
        "code_map": coding.codes.groups or None,
        "id_column": coding.id if coding.options.get("waves") or coding.rows.joined else None,
    }


def _named_like(table: Any, fitted: list[str]) -> pd.DataFrame:
    """A DataFrame's columns are matched by name, and an array's by position."""
    frame = as_frame(table)
    unnamed = fitted[0] in ("x0", "V1") and isinstance(frame.columns, pd.RangeIndex)
    if is_frame(table) and not unnamed:
        return frame
    if frame.shape[1] != len(fitted):
        raise InputError(
            f"X has {frame.shape[1]} features, but LatentFeatures is expecting {len(fitted)} "
            "features as input. Give the fitted table's columns, or a DataFrame naming them."
        )
    return frame.set_axis(fitted, axis=1)


def row_weights(
    table: Any, fitted: list[str], options: Mapping[str, Any]
) -> tuple[Floats | None, list[str]]:
    """What each row counts for, by its frequency, weight and subpopulation. Also any warning."""
    counting = ("frequency", "weights", "subpopulation")
    request = request_of({name: options[name] for name in (*counting, "missing")})
    if not (given := [name for name in counting if getattr(request, name)]):
        return None, []
    frame = _named_like(table, fitted)
    names = column_names([as_text(name) for name in frame.columns])
    wanted = {name: [getattr(request, name)] for name in counting[:2]}
    wanted["subpopulation"] = heads(request.subpopulation)
    absent = [n for n in given if not any(matching_name(names, own) for own in wanted[n])]
    request = request_of({n: options[n] for n in (*given, "missing") if n not in absent})
    read = read_frame(_SOURCE, frame, replace(request, known_names=fitted[:1]))
    reading = Reading(read, request, roles=find_roles(read, request))
    Missing.fit(reading, filter(reading.may_have_gaps, reading.roles), fitted)[0].apply(reading)
    weights = analysed_weights(reading)
    weights = np.ones(read.n_rows) if weights is None else weights
    if request.frequency:
        column = read.columns[find_column(_SOURCE, read.names, request.frequency)]
        weights = weights * read_frequencies(read, column)
    notes = [f"The table lacks the column of `{name}`, so the score ignores it." for name in absent]
    return np.pad(weights, (len(frame) - read.n_rows, 0)), notes


def survey_like(table: Any, levels: Levels, stored: dict[str, Any], strict: bool) -> Survey:
    """Every row gets its scores: a header's have no answers, and a person's rows share theirs."""
    coding = Coding.from_json(stored)
    frame = _named_like(table, coding.columns or list(levels))
    if coding.rows.joined and coding.id in frame.index.names and coding.id not in frame.columns:
        frame = frame.reset_index(coding.id)
    request = request_like(Request(), levels, coding)
    read = read_frame(_SOURCE, frame, request)
    n_skipped = len(frame) - read.n_rows
    reading = Reading(read, request, is_new=True, keeps_rows=True, strict=strict)
    one_row_each(reading, levels, coding)
    survey = code_like(reading, levels, coding)

    def by_row(values: Any, gap: float) -> Any:
        values = values if reading.row_of is None else values[reading.row_of]
        return np.insert(values, [0] * n_skipped, gap, axis=0) if n_skipped else values

    return replace(
        survey,
        answers=replace(survey.answers, codes=by_row(survey.answers.codes, MISSING)),
        covariates=tuple(replace(v, values=by_row(v.values, np.nan)) for v in survey.covariates),
        log_density=by_row(survey.log_density, 0),
    )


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
