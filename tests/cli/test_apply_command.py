import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.storage.test_run_folder import contents


@pytest.fixture
def apply(fitted, comorbid, tmp_path):
    def apply(frame, *flags):
        frame.to_csv(tmp_path / "new.csv", index=False)
        model = fitted.folder / "model.npz"
        return comorbid("apply", model, tmp_path / "new.csv", "--out", tmp_path / "out.csv", *flags)

    return apply


def test_columns_in_any_order_score_as_in_the_fit(apply, people, fitted, tmp_path):
    outcome = apply(people[people.columns[::-1]].assign(extra="x").drop(columns="wt"))
    assert (outcome.status, outcome.err) == (0, "")
    assert (tmp_path / "out.csv").read_bytes() == (fitted.folder / "people.csv").read_bytes()


def test_a_single_person(apply, people, fitted, tmp_path):
    assert apply(people[7:8]).status == 0
    lines = (fitted.folder / "people.csv").read_text().splitlines()
    assert (tmp_path / "out.csv").read_text().splitlines() == [lines[0], lines[8]]


def test_an_absent_item_is_missing_with_a_warning(apply, people, tmp_path):
    apply(people.assign(**{"symptom c": ""}))
    blank = (tmp_path / "out.csv").read_bytes()
    outcome = apply(people.drop(columns="symptom c"))
    assert outcome.status == 0 and "'symptom c'" in outcome.err
    assert (tmp_path / "out.csv").read_bytes() == blank


def test_people_without_ids_are_numbered(apply, people, tmp_path):
    assert "--id" in apply(people[:3].drop(columns="patient")).err
    assert pd.read_csv(tmp_path / "out.csv")["id"].tolist() == [1, 2, 3]


def test_an_unseen_level_is_named(apply, people, tmp_path):
    new = people.copy()
    new.loc[3, "symptom d"] = "perhaps"
    assert "column 'symptom d', line 5: the level 'perhaps'" in apply(new).refusal()
    assert not (tmp_path / "out.csv").exists()
    assert apply(new, "--missing", "perhaps").status == 0


def test_its_inputs_are_never_replaced(fitted, comorbid, tmp_path):
    model = fitted.folder / "model.npz"
    (tmp_path / "link.csv").symlink_to(fitted.table)
    before = model.read_bytes(), fitted.table.read_bytes()
    for out in (model, fitted.table, tmp_path / "link.csv"):
        assert "is the input" in comorbid("apply", model, fitted.table, "--out", out).refusal()
    assert before == (model.read_bytes(), fitted.table.read_bytes())


def test_no_file_of_any_fit_is_replaced(fitted, comorbid, tmp_path, monkeypatch):
    other = Path(shutil.copytree(fitted.folder, tmp_path / "other"))
    shutil.copy(other / "model.npz", tmp_path / "alone.npz")
    (tmp_path / "folder link").symlink_to(other / "tables")
    (tmp_path / "link.csv").symlink_to(other / "people.csv")
    (other / "weights.csv").rename(tmp_path / "moved.csv")
    (other / "weights.csv").symlink_to(tmp_path / "moved.csv")
    (other / ".comorbid-work/old").mkdir(parents=True)
    (other / ".comorbid-work/old/people.csv").write_text("id")
    monkeypatch.chdir(other / "figures")
    before = contents(other), contents(fitted.folder)
    spellings = [
        *(fitted.folder / name for name in ("people.csv", "run.json", "tables/profiles.csv")),
        *("heat_map.png", "../report.html", "../absent/../features.csv", "../weights.csv"),
        *("../../folder link/names.csv", "../../folder link/../people.csv", "../../link.csv"),
        *("../.comorbid-work/old/people.csv", "../../alone.npz"),
    ]
    for out in spellings:
        said = comorbid("apply", fitted.folder, fitted.table, "--out", out).refusal()
        assert "would be lost" in said
    assert before == (contents(other), contents(fitted.folder))
    for _ in range(2):  # Its own earlier output may be replaced, in a fit's folder too.
        assert comorbid("apply", other, fitted.table, "--out", "../tables/new.csv").status == 0


def test_bad_paths(fitted, comorbid, tmp_path):
    model, table = fitted.folder, fitted.table
    assert "is a folder" in comorbid("apply", model, table, "--out", tmp_path).refusal()
    assert "be written" in comorbid("apply", model, table, "--out", table / "x.csv").refusal()
    assert "not a comorbid model" in comorbid("apply", table, table, "--out", "x.csv").refusal()
