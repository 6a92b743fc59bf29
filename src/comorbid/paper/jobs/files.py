"""The files under `data/` and `steps/`, by which one rule hands its work to the next."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from comorbid.arrays import Arrays
from comorbid.data.answers import Answers
from comorbid.data.survey import Source, Survey
from comorbid.paper.nesarc.codebook import ID_COLUMN
from comorbid.paper.nesarc.extract import to_answers
from comorbid.paper.result import Result
from comorbid.paper.structure import Structure, log_odds_of
from comorbid.storage.archive import read_archive, write_archive
from comorbid.storage.model_file import load_model, save_model


def read_answers(items: str) -> Answers:
    return to_answers(_read_items(items))


def read_survey(items: str, source: str, design: str | None = None) -> Survey:
    table = _read_items(items)
    ids = tuple(map(str, table.index))
    survey = Survey(to_answers(table), read_source(source), ids, coding={"id": ID_COLUMN})
    if design is None:
        return survey
    columns = pd.read_csv(design)
    return replace(
        survey,
        weights=columns["WEIGHT"].to_numpy(dtype=float),
        strata=columns.groupby("STRATUM").ngroup().to_numpy(),
        clusters=columns.groupby(["STRATUM", "PSU"]).ngroup().to_numpy(),
        weights_column="WEIGHT",
        strata_column="STRATUM",
        clusters_column="PSU",
    )


def read_source(path: str) -> Source:
    return Source(**read_json(path))


def read_json(path: str) -> dict[str, Any]:
    return json.loads(Path(path).read_bytes())


def _read_items(path: str) -> pd.DataFrame:
    return pd.read_csv(path, index_col=ID_COLUMN)


def save_arrays(path: str, arrays: Mapping[str, Any]) -> None:
    write_archive(Path(path), "step", {}, {name: np.asarray(a) for name, a in arrays.items()})


def load_arrays(path: str) -> Arrays:
    return read_archive(Path(path), "step")[1]


def save_result(paths: Sequence[str], result: Result) -> None:
    """A result takes two files: its fit, and all that concerns single people."""
    fit, people = paths
    save_model(Path(fit), result.fit, {})
    save_arrays(people, {"has": result.has, "membership": result.membership, **result.details})


def load_result(paths: Sequence[str]) -> Result:
    fit, people = paths
    arrays = load_arrays(people)
    return Result(load_model(Path(fit)).fit, arrays.pop("has"), arrays.pop("membership"), arrays)


def load_planted(path: str | None, experiment: str) -> Structure | None:
    if not path:
        return None
    arrays = load_arrays(path)
    items, weights, has = (arrays[f"{experiment}.{name}"] for name in ("items", "weights", "has"))
    log_odds = log_odds_of(weights)
    baseline = expit(log_odds[0] + has @ log_odds[1:]).mean(axis=0)
    return Structure(tuple(items.tolist()), log_odds, has, baseline)
