"""A model of format 3 reads people as it did, though a fit would now read its table otherwise.

Version 0.1.0 made the archive: a synthetic table that takes every step of coding, a model of it,
and that model's scores. It has NA and 9 as answers, a skip coded 0, one person's words, padded
codes and a procedure among diagnoses.
"""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from comorbid import InputError, LatentFeatures


@pytest.fixture
def table(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("coding_of_format_3.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return pd.read_csv("table.csv", dtype=str, keep_default_na=False)


def test_it_scores_as_it_did_and_again_once_saved(table, comorbid):
    LatentFeatures.load("model.npz").save("again.npz")
    then = pd.read_csv("scores.csv")
    for name in ("model.npz", "again.npz"):
        model = LatentFeatures.load(name)
        np.testing.assert_allclose(model.score_samples(table), then["log_likelihood"], rtol=1e-6)
        assert comorbid("apply", name, "table.csv", "--out", "new.csv").status == 0
        np.testing.assert_allclose(
            pd.read_csv("new.csv")["feature_1"], then["feature_1"], atol=1e-6
        )


def test_it_takes_nothing_for_missing_unasked(table):
    model = LatentFeatures.load("model.npz")
    assert (model.missing, model.codes, model.code_length) == ({"q1": ["9"]}, ["icd"], 4)
    with pytest.raises(InputError, match="'Refused' was never seen"):
        model.transform(table.assign(q0="Refused"))
