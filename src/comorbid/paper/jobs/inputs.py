"""The files under `data/`, which say what a run reads."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from comorbid.data.answers import Answers
from comorbid.data.survey import Source, Survey
from comorbid.paper.nesarc.codebook import ID_COLUMN
from comorbid.paper.nesarc.extract import to_answers
from comorbid.storage.atomic import write_text


def read_answers(items: str) -> Answers:
    return to_answers(_read_items(items))


def read_survey(items: str, source: str) -> Survey:
    table = _read_items(items)
    ids = tuple(map(str, table.index))
    return Survey(to_answers(table), read_source(source), ids, coding={"id": ID_COLUMN})


def read_source(path: str) -> Source:
    return Source(**read_json(path))


def read_json(path: str) -> dict[str, Any]:
    return json.loads(Path(path).read_bytes())


def write_json(path: str, values: dict[str, Any]) -> None:
    write_text(Path(path), json.dumps(values, indent=2, ensure_ascii=False) + "\n")


def _read_items(path: str) -> pd.DataFrame:
    return pd.read_csv(path, index_col=ID_COLUMN)
