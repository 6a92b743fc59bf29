import csv
import errno
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from comorbid.errors import InputError
from comorbid.model.scoring import score
from comorbid.report import results
from comorbid.report.results import write_people, write_results
from comorbid.storage.atomic import replacing
from tests.planted_fit import planted_fit


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_five_files_agree_with_the_fit_and_with_each_other(tmp_path):
    survey, fit = planted_fit(weighted=True)
    (tmp_path / "notes.txt").write_text("mine")
    write_results(tmp_path, survey, fit, report=False, extra={"period": "lifetime"})
    names = "features.csv model.npz notes.txt people.csv run.json weights.csv"
    assert sorted(path.name for path in tmp_path.iterdir()) == names.split()

    people = pd.read_csv(tmp_path / "people.csv", index_col="id")
    assert tuple(people.index) == survey.ids
    np.testing.assert_allclose(people, score(fit.model, survey.answers.codes).membership, atol=6e-9)
    features = pd.read_csv(tmp_path / "features.csv")
    assert list(features)[:5] == ["feature", "prevalence", "low", "high", "stability"]
    weighted = np.average(people, axis=0, weights=survey.weights)
    np.testing.assert_allclose(features["weighted_prevalence"], weighted, atol=1e-8)
    weights = pd.read_csv(tmp_path / "weights.csv")
    np.testing.assert_allclose(weights["weight"], fit.model.weights.ravel(), rtol=1e-10)
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["period"], record["input"]["kind"]) == ("lifetime", "synthetic")
    assert record["input"]["sha256"] == survey.source.sha256


def test_a_given_membership_is_written_and_people_are_numbered(planted, tmp_path):
    has = np.random.default_rng(0).random((200, 2)) < 0.5
    write_results(tmp_path, replace(planted[0], ids=None), planted[1], membership=has, report=False)
    people = pd.read_csv(tmp_path / "people.csv", index_col="id")
    assert list(people.index) == list(range(1, 201))
    np.testing.assert_array_equal(people, has)


def test_people_are_written_as_plain_formatting_would_write_them(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_PEOPLE_AT_ONCE", 7)
    membership = np.vstack([np.random.default_rng(0).random((50, 3)) ** 9, [0, 1, 1 - 1e-12]])
    write_people(tmp_path / "people.csv", None, membership)
    plain = [[str(n), *(f"{p:.8f}" for p in row)] for n, row in enumerate(membership, 1)]
    assert read_rows(tmp_path / "people.csv")[1:] == plain


@pytest.mark.parametrize("n_features", [0, 2])
def test_ids_come_back_as_typed_unless_they_are_formulas(tmp_path, n_features):
    kept = ["007", "-12", "1e5", "", "a,b", 'say "x"', "two\nlines", "山田", "x;=1", "NA"]
    formulas = ["=1+1", "@SUM(A1)", "-2+3", "+cmd|x", " =1"]
    write_people(tmp_path / "people.csv", kept + formulas, np.zeros((15, n_features)))
    written = [row[0] for row in read_rows(tmp_path / "people.csv")[1:]]
    assert written == kept + ["'" + formula for formula in formulas]


def test_names_are_no_formulas_and_negative_weights_stay_numbers(tmp_path):
    survey, fit = planted_fit(items=["=A1", *"bcdefgh"], levels=[("-1", "@x")] * 8)
    write_results(tmp_path, survey, fit, report=False)
    first, second = read_rows(tmp_path / "weights.csv")[1:3]
    assert (first[1:3], second[1:3]) == (["'=A1", "-1"], ["'=A1", "'@x"])
    assert float(second[3]) < 0


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, fault, raised):
    path = tmp_path / "file.csv"
    path.write_text("old")
    with pytest.raises(raised), replacing(path) as temporary:
        temporary.write_text("ne")
        raise fault
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
