"""Whatever holds a row for each person is readable by its owner alone."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from comorbid.inference.chain import Chain
from comorbid.report.results import draft_results, write_results
from comorbid.storage import atomic
from comorbid.storage.chains import save_chain
from comorbid.storage.run_folder import RunFolder
from tests.planted_fit import planted_fit

pytestmark = [
    pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes"),
    pytest.mark.usefixtures("no_figures"),
]
PERSONAL = {"people.csv", "for-excel/people.csv"}


@pytest.fixture(autouse=True)
def open_to_all():
    usual = os.umask(0)
    yield
    os.umask(usual)


@pytest.fixture(params=["people", "waves"])
def case(request):
    survey, fit = planted_fit(items=["sueño", *"bcdefgh"])
    survey = replace(survey, ids=tuple(f"Zoë {n}" for n in range(200)))
    if request.param == "waves":
        fit = replace(fit, courses=pd.DataFrame({"id": survey.ids, "wave": "1"}))
    return survey, fit


def closed(folder):
    paths = (path for path in folder.rglob("*") if not path.stat().st_mode & 0o077)
    return {path.relative_to(folder).as_posix() for path in paths}


def open_up(folder):
    for name in PERSONAL:
        (folder / name).chmod(0o666)


def test_after_a_fit_an_overwrite_and_a_report(case, tmp_path, comorbid):
    write_results(tmp_path, *case)  # as the workflow does
    assert closed(tmp_path) == PERSONAL and (tmp_path / "for-excel/weights.csv").exists()
    open_up(tmp_path)
    with RunFolder(tmp_path, case[0], case[1].settings, input_path="x", overwrite=True) as run:
        run.publish(lambda draft: draft_results(draft, *case))
    assert closed(tmp_path) == PERSONAL
    open_up(tmp_path)
    assert comorbid("report", tmp_path).status == 0
    assert closed(tmp_path) == PERSONAL


@pytest.mark.parametrize("is_left_open", [False, True])
def test_the_work_folder_checkpoints_and_chains(is_left_open, tmp_path, planted):
    survey, fit = planted
    if is_left_open:
        (tmp_path / ".comorbid-work/checkpoints").mkdir(parents=True)
    chain = Chain([], {"bound": np.zeros(1)})
    with RunFolder(tmp_path, survey, fit.settings, input_path="x", overwrite=False) as run:
        run.monitors()[0].finish(chain)
    save_chain(tmp_path / "chain.npz", chain)
    (saved,) = tmp_path.glob(".comorbid-work/checkpoints/*")
    assert closed(tmp_path) == {".comorbid-work", "chain.npz", str(saved.relative_to(tmp_path))}


def test_a_personal_file_is_closed_before_it_is_written(tmp_path):
    with atomic.replacing(tmp_path / "people.csv", personal=True) as temporary:
        assert closed(tmp_path) == {temporary.name} and not temporary.stat().st_size


def test_the_scores_of_apply(fitted, comorbid, tmp_path):
    (out := tmp_path / "scores.csv").write_text("older, and open to all")
    assert comorbid("apply", fitted.folder, fitted.table, "--out", out).status == 0
    assert closed(tmp_path) == {"scores.csv"}
