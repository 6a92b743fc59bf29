"""Parquet files, a column at a time."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet

from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import listed, tidy
from comorbid.reading.formats.decoding import decoded
from comorbid.reading.formats.frames import to_column
from comorbid.reading.formats.names import column_names
from comorbid.reading.formats.table import Column, Request, Table, collect

_BYTES = (pyarrow.binary(), pyarrow.large_binary())
_TEXT = (pyarrow.string(), pyarrow.large_string(), *_BYTES)


def read_parquet(source: str, path: Path, request: Request) -> Table:
    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        about, schema = file.metadata, file.schema_arrow
        n_rows, text = about.num_rows, partial(decoded, encoding=request.encoding)
        index, ranges = _pandas_index(schema, n_rows)
        names = column_names([*schema.names, *ranges])
        added = dict(zip(names[len(schema) :], ranges.values(), strict=True))
        index = [name for name in map(tidy, index) if name in names] + list(added)
        plan = request.plan(source, names, n_rows, index)
        groups = (about.row_group(group) for group in range(about.num_row_groups))
        limits.check_unpacked(source, sum(group.total_byte_size for group in groups))
        # As dictionaries, so that a long text that many people share is held once.
        once = [field for field in schema if len(schema.get_all_field_indices(field.name)) == 1]
        flat = [field.name for field in once if field.type in _TEXT]
        file = pyarrow.parquet.ParquetFile(stream, metadata=about, read_dictionary=flat)

        ordered, unordered = _ordered_columns(schema), []

        def columns() -> Iterator[Column]:
            for position, (name, field) in enumerate(zip(names, schema, strict=False)):
                if name in plan:
                    copy = schema.get_all_field_indices(field.name).index(position)
                    read = file.read([field.name], use_threads=False)
                    values = read.column(read.schema.get_all_field_indices(field.name)[copy])
                    series = values.to_pandas(integer_object_nulls=plan[name])
                    if field.type in _BYTES:
                        series = series.map(text, na_action="ignore")
                    column = to_column(name, series, plan[name])
                    if field.name in flat:  # whose dictionary is in the order of the rows
                        column.categories = ()
                    column.wording = tidy(text((field.metadata or {}).get(b"label", b"")))
                    if field.name in ordered and not column.ordered and len(column.cells) > 3:
                        unordered.append(name)
                    yield column
            for name in added.keys() & plan.keys():
                yield to_column(name, pd.Series(added[name]), whole=True)

        table = Table(source, names, collect(source, columns(), n_rows), n_rows)
    table.index_names, table.added_names = index, list(added)
    if unordered:
        table.notes.append(
            f"Parquet doesn't store the order of categories that are numbers, so "
            f"{listed(unordered)} went by their values. For another order, save them as text."
        )
    return table


def _ordered_columns(schema: Any) -> set[str]:
    with suppress(ValueError, KeyError, TypeError):
        columns = schema.pandas_metadata["columns"]
        return {own["field_name"] for own in columns if (own["metadata"] or {}).get("ordered")}
    return set()


def _pandas_index(schema: Any, n_rows: int) -> tuple[list[str], dict[str, range]]:
    """The columns that hold a DataFrame's index, and an index that is only in the metadata."""
    stored = []
    ranges: dict[str, range] = {}
    with suppress(ValueError, KeyError, TypeError):  # the table is sound without it
        for level in (schema.pandas_metadata or {}).get("index_columns", ()):
            if isinstance(level, str):
                stored.append(level)
                continue
            labels, name = range(level["start"], level["stop"], level["step"]), level["name"]
            # Tools that filter the rows leave the metadata as it was.
            if len(labels) == n_rows and (name is not None or labels != range(n_rows)):
                name = "__index_level_0__" if name is None else str(name)
                ranges |= {} if name in schema.names else {name: labels}
    return stored, ranges
