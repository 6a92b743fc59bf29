import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from comorbid.reading.formats.table import Request
from comorbid.reading.load import load_like, load_survey
from comorbid.reading.memory import survey_like, survey_of


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": [f"{n:04}" for n in range(1, 41)],
            "humeur": rng.choice(["très bien", "mal, souvent", "naïve"], 40),
            "sleep": rng.integers(0, 2, 40),
            "worry": rng.choice(["yes", "no", None], 40),
            "dose": rng.choice([0.5, 1.5, 2.0], 40),
        }
    )


@pytest.fixture
def load(tmp_path):
    """Reads text or bytes as a user's file."""

    def load(content, name="survey.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_survey(path, **options)

    return load


@pytest.fixture
def assert_reads_as_frame(frame):
    def check(survey):
        answers = survey.answers
        assert answers.items == ("humeur", "sleep", "worry", "dose")
        assert answers.levels == (
            ("mal, souvent", "naïve", "très bien"),
            ("0", "1"),
            ("no", "yes"),
            ("0.5", "1.5", "2"),
        )
        for item, codes in zip(answers.items, answers.codes.T, strict=True):
            assert codes.tolist() == pd.factorize(frame[item], sort=True)[0].tolist()
        assert survey.ids == tuple(frame["id"])

    return check


@pytest.fixture(scope="session")
def exports():
    """Synthetic files as other programs export them. Most hold the people of plain.csv."""
    return Path(__file__).parent / "exports"


@pytest.fixture(scope="session")
def plain(exports):
    return pd.read_csv(exports / "plain.csv")


@pytest.fixture
def apply(tmp_path):
    """Reads a file or a DataFrame as `apply` and `transform` do, after a fit to `survey`."""

    def apply(survey, table, missing=(), **options):
        levels = dict(zip(survey.answers.items, survey.answers.levels, strict=True))
        coding = json.loads(json.dumps(survey.coding))
        if isinstance(table, pd.DataFrame):
            return survey_like(table, levels, coding, strict=True)
        if isinstance(table, str):
            (tmp_path / "new.csv").write_text(table, encoding="utf-8")
            table = tmp_path / "new.csv"
        return load_like(table, levels, coding, Request(missing=missing, **options))

    return apply


@pytest.fixture(params=["csv", "xlsx", "parquet", "sav", "dta", "xpt", "rds", "memory"])
def saved(request, tmp_path):
    """Saves a DataFrame in each format. Gives the survey, and the table to read again."""

    def saved(frame, **options):
        if request.param == "memory":
            return survey_of(frame, **options), frame
        path = tmp_path / f"table.{request.param}"
        if request.param == "rds":
            texts = frame.select_dtypes(exclude="number")
            rdata.write_rds(path, frame.assign(**texts.fillna("").astype(object)))
        elif request.param in ("csv", "xlsx", "parquet"):
            getattr(frame, "to_" + request.param.replace("xlsx", "excel"))(path, index=False)
        else:
            getattr(pyreadstat, "write_" + request.param.replace("xpt", "xport"))(frame, path)
        return load_survey(path, **options), path

    return saved


@pytest.fixture(scope="session")
def inputs():
    """Synthetic files by name, each with one trait of real data."""
    return lambda name: Path(__file__).parent / "inputs" / f"{name}.csv.gz"


@pytest.fixture(scope="session")
def typed(inputs):
    """Those files as tables of text."""
    return lambda name, **how: pd.read_csv(inputs(name), dtype=str, keep_default_na=False, **how)


@pytest.fixture(params=["file", "memory"])
def read(request, load):
    """Reads a DataFrame as the command and as Python do."""
    if request.param == "memory":
        return survey_of
    return lambda frame, **options: load(frame.to_csv(index=False), **options)


@pytest.fixture(scope="session")
def scale():
    """Makes graded answers from 1 to one trait."""

    def scale(n_people=1000, n_items=8, cuts=(-1, 0, 1), loading=0.7, seed=0):
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=(n_people, n_items)) * (1 - loading**2) ** 0.5
        values = loading * rng.normal(size=(n_people, 1)) + noise
        return pd.DataFrame(np.digitize(values, cuts) + 1).add_prefix("q")

    return scale
