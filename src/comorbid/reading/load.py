"""A user's file to coded answers: to fit a model, or to score people with one."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from comorbid.data.example import example_sha256
from comorbid.data.example_study import HEADER, example_study_csv
from comorbid.data.survey import Source, Survey
from comorbid.reading.coding.recode import code_like, request_like
from comorbid.reading.coding.survey import code_table
from comorbid.reading.formats.read import read_table
from comorbid.reading.formats.table import Request


def load_survey(
    path: str | PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    id_column: str | None = None,
    missing: Any = None,
    weights: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    covariates: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    categorical: Sequence[str] | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    frequency: str | None = None,
    labels: Any = None,
    header_rows: int | None = None,
    where: Sequence[str] | None = None,
    long: Sequence[str] | None = None,
    tick_boxes: Sequence[str] | None = None,
    multiple_choice: Sequence[str] | None = None,
    as_typed: Sequence[str] | None = None,
) -> Survey:
    """The arguments are the flags of `comorbid fit`."""
    request = Request(
        columns,
        exclude or (),
        id_column,
        weights,
        header,
        encoding,
        sheet,
        covariates=covariates or (),
        outcomes=outcomes or (),
        categorical=categorical or (),
        strata=strata,
        clusters=clusters,
        frequency=frequency,
        header_rows=header_rows,
        where=where or (),
        long=long or (),
        tick_boxes=tick_boxes or (),
        multiple_choice=multiple_choice or (),
        as_typed=as_typed or (),
    )
    table = read_table(Path(path), request)
    return code_table(table, request, missing, _source(Path(path)), labels)


def load_like(
    path: Path,
    levels: dict[str, tuple[str, ...]],
    coding: dict[str, Any],
    request: Request,
    missing: Sequence[str] = (),
) -> Survey:
    """New people, read as the table that gave a model its `levels` and `coding` was read."""
    request = request_like(request, levels, coding)
    survey = code_like(read_table(path, request), request, levels, coding, missing)
    return replace(survey, source=_source(path))


def _source(path: Path) -> Source:
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
        stream.seek(0)
        is_study = stream.read(len(HEADER)) == HEADER.encode()
    known = hashlib.sha256(example_study_csv()).hexdigest() if is_study else example_sha256()
    return Source(path.name, digest, "synthetic" if digest == known else "user")
