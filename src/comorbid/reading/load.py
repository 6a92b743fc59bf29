"""A user's file to coded answers: to fit a model, or to score people with one."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from comorbid.data.example import example_hashes
from comorbid.data.example_study import HEADER, example_study_csv
from comorbid.data.survey import Source, Survey
from comorbid.reading.coding.items import Levels
from comorbid.reading.coding.new_people import code_like, one_row_each, request_like
from comorbid.reading.coding.record import Coding
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.read import read_table
from comorbid.reading.formats.table import Request, Table
from comorbid.reading.prepare import prepare
from comorbid.reading.saved import Saved, prepare_like
from comorbid.settings import Settings


def load_survey(path: str | PathLike[str], **options: Any) -> Survey:
    """The options are the fields of `ReadingOptions`."""
    return prepare_file(path, options)[0]


def prepare_file(
    path: str | PathLike[str], options: Mapping[str, Any], saved: Saved | None = None
) -> tuple[Survey, Settings]:
    def read(request: Request) -> tuple[Table, Source]:
        return read_table(Path(path), request), _source(Path(path))

    return prepare_like(read, options, saved) if saved else prepare(read, options)


def load_like(path: Path, levels: Levels, stored: dict[str, Any], request: Request) -> Survey:
    """New people, read as the table that gave a model its `levels` and coding was read."""
    coding = Coding.from_json(stored)
    request = request_like(request, levels, coding)
    reading = Reading(read_table(path, request), request, is_new=True, scores_only=True)
    one_row_each(reading, levels, coding)
    return replace(code_like(reading, levels, coding), source=_source(path))


def _source(path: Path) -> Source:
    with path.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
        stream.seek(0)
        is_study = stream.read(len(HEADER)) == HEADER.encode()
    known = {hashlib.sha256(example_study_csv()).hexdigest()} if is_study else example_hashes()
    return Source(path.name, digest, "synthetic" if digest in known else "user")
