"""Parquet files, a column at a time."""

from pathlib import Path

import pyarrow.parquet

from comorbid.reading.formats import limits
from comorbid.reading.formats.frames import to_column
from comorbid.reading.formats.table import Request, Table, column_names

_TEXT = (pyarrow.string(), pyarrow.large_string(), pyarrow.binary(), pyarrow.large_binary())


def read_parquet(source: str, path: Path, request: Request) -> Table:
    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        about, schema = file.metadata, file.schema_arrow
        names = column_names(source, schema.names)
        plan = request.plan(source, names, about.num_rows)
        groups = (about.row_group(group) for group in range(about.num_row_groups))
        limits.check_unpacked(source, sum(group.total_byte_size for group in groups))
        # As dictionaries, so that a long text that many people share is held once.
        flat = [field.name for field in schema if field.type in _TEXT]
        file = pyarrow.parquet.ParquetFile(stream, metadata=about, read_dictionary=flat)
        columns = {}
        for name, stored in zip(names, schema.names, strict=True):
            if name in plan:
                values = file.read([stored], use_threads=False).column(stored)
                series = values.to_pandas(integer_object_nulls=plan[name])
                columns[name] = to_column(name, series, plan[name])
    return Table(source, names, columns, about.num_rows)
