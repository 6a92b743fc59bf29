"""`comorbid report`: the same result again, in the user's names."""

import json
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from comorbid.cli import main
from comorbid.report import fit_report
from comorbid.report.results import write_results
from comorbid.storage.model_file import load_model
from tests.planted_fit import planted_fit
from tests.report.test_fit_report import words
from tests.storage.test_run_folder import contents

WRITE_IN = "since my stay in Oslo"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """One person wrote an answer of their own, which the first feature moves the most."""
    survey, fit = planted_fit(weighted=True, levels=[("none", WRITE_IN), *[("no", "yes")] * 7])
    survey.answers.codes[:, 0] = np.arange(200) == 0
    survey = replace(survey, answers=replace(survey.answers))
    fit.model.weights[1, :2], fit.answer_rates[:2] = (-5, 5), (0.995, 0.005)
    fit = replace(fit, item_checks=fit.item_checks.assign(observed=0.005, predicted=0.3, z=-9.0))
    write_results(folder := tmp_path_factory.mktemp("result"), survey, fit)
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return Path(shutil.copytree(written, tmp_path / "result"))


def report(folder, *names):
    return main(["report", str(folder), *(["--names", *names] if names else [])])


def test_one_persons_words_are_only_in_a_model_file_that_is_closed(written):
    assert [name for name, held in contents(written).items() if WRITE_IN.encode() in held] == [
        "model.npz"
    ]
    assert "rare answer 1" in words(written) and not (written / "model.npz").stat().st_mode & 0o77


def test_names_reach_everything_and_stay_until_they_are_taken_away(folder):
    (folder / "figures" / "mine.png").write_text("mine")
    before = contents(folder)
    assert report(folder, "1=Low mood, tired", "2=Anxiété") == 0
    after = contents(folder)
    assert set(after) >= set(before)
    for name in ("heat_map", "profiles", "cooccurrence"):
        assert after[f"figures/{name}.png"] != before[f"figures/{name}.png"]
    assert "2. Anxiété only" in words(folder)
    for name in ("features.csv", "tables/names.csv", "for-excel/features.csv"):
        assert pd.read_csv(folder / name)["name"].tolist() == ["Low mood, tired", "Anxiété"]

    assert report(folder, "2=") == 0
    assert load_model(folder / "model.npz").fit.names == ("Low mood, tired", "")
    assert report(folder, "1=") == 0
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("names", "said"),
    [
        (["mood"], "NUMBER=NAME"),
        (["3=mood"], "no feature 3"),
        (["1=a", "1=b"], "twice"),
        (["1=a", "2=a"], "Two features or traits"),
    ],
)
def test_bad_names_change_nothing(folder, capsys, names, said):
    before = contents(folder)
    assert report(folder, *names) == 2
    assert said in capsys.readouterr().err and contents(folder) == before


def test_no_edit_is_lost_and_a_failure_changes_nothing(folder, capsys, monkeypatch):
    assert report(folder / "figures") == report(folder / "absent") == 2
    before = contents(folder)
    monkeypatch.setattr(fit_report, "fit_report", lambda *parts: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        report(folder, "1=mood")
    assert contents(folder) == before

    (folder / "features.csv").write_text("mine")
    assert report(folder, "1=mood") == 2
    assert "features.csv is not as the fit wrote it" in capsys.readouterr().err
    assert contents(folder) == before | {"features.csv": b"mine"}


def test_a_result_with_no_description_takes_it_from_its_own_files(folder):
    before, record = words(folder), json.loads((folder / "run.json").read_bytes())
    del record["description"], record["weighted_prevalence"]
    (folder / "run.json").write_text(json.dumps(record))
    assert report(folder) == 0
    assert words(folder) == re.sub("An item with gaps is judged.*?answered it. ", "", before)


def test_a_result_of_the_first_release_gets_names(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "storage" / "release_0_1_0.zip") as archive:
        archive.extractall(tmp_path)
    folder = tmp_path / "result"
    before, old = contents(folder), pd.read_csv(folder / "features.csv")
    assert report(folder, "1=Low mood") == 0
    after, new = contents(folder), pd.read_csv(folder / "features.csv")
    assert set(after) >= set(before) and "1. Low mood" in words(folder)
    for name in ("people.csv", "tables/patterns.csv", "tables/cooccurrence.csv"):
        assert after[name] == before[name]
    rare = b",item_2,yes,", b",item_7,often,"  # Fewer than five people gave these.
    kept = [row for row in before["weights.csv"].splitlines() if not any(a in row for a in rare)]
    assert after["weights.csv"].splitlines() == kept
    pd.testing.assert_frame_equal(new.drop(columns=["name", "nature"]), old)
