"""What users stored with version 0.1.0 keeps opening.

That version made the archive from its `synthetic.csv`: a pickled estimator, the estimator's scores
of the first 20 people, and a result folder, of which the page and figures are left out for size.
"""

import io
import json
import pickle
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from comorbid import LatentFeatures, cli
from comorbid.report import fit_report


@pytest.fixture
def table(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("release_0_1_0.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return pd.read_csv("synthetic.csv", index_col="id")


@pytest.fixture
def released(table):
    return pickle.loads(Path("estimator.pickle").read_bytes())


def check_scores(model, table):
    scores = model.transform(table).join(model.score_samples(table)).head(20)
    pd.testing.assert_frame_equal(scores, pd.read_csv("scores.csv", index_col="id"), rtol=1e-10)


def test_a_released_pickle_is_whole_and_scores_the_same(released, table):
    check_scores(released, table)
    assert (
        released.get_params()
        == LatentFeatures("exact", n_iter=30, n_chains=2, handle_unknown="missing").get_params()
    )
    fit = released.fit_
    for part in (fit, fit.model, fit.settings, fit.uncertainty):
        assert set(vars(part)) >= {field.name for field in fields(part)}
    released.save("model.npz")
    loaded = LatentFeatures.load("model.npz")
    assert vars(loaded).keys() == vars(released).keys()
    assert loaded.weights_interval_.equals(released.weights_interval_)


def test_a_new_pickle_holds_the_model_file_and_no_class_but_the_estimator(released, table):
    named = []

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.append(f"{module}.{name}")
            return super().find_class(module, name)

    released.note_ = "a subclass's own"
    stored = pickle.dumps(released)
    again = Listing(io.BytesIO(stored)).load()
    assert named == ["comorbid.estimator.LatentFeatures"]
    released.save("model.npz")
    assert Path("model.npz").read_bytes() in stored
    assert vars(again).keys() == vars(released).keys()
    assert again.get_params() == released.get_params()
    check_scores(again, table)


def test_a_released_result_scores_people_as_it_did(table):
    assert cli.main(["apply", "result", "synthetic.csv", "--out", "scored.csv"]) == 0
    now, then = (pd.read_csv(name, index_col="id") for name in ("scored.csv", "result/people.csv"))
    assert now.index.equals(then.index)
    np.testing.assert_allclose(now, then, atol=2e-8)


def test_a_released_result_is_replaced_whole_and_only_when_asked(table, monkeypatch):
    monkeypatch.setattr(fit_report, "fit_report", lambda *parts, **options: "")
    Path("result/figures").mkdir()
    Path("result/figures/traces.png").touch()  # in the manifest, and not in the new result
    Path("result/notes.txt").touch()
    before = Path("result/run.json").read_bytes()
    words = [
        "fit",
        "synthetic.csv",
        "--out",
        "result",
        "--id",
        "id",
        "--method",
        "variational",
        "--chains",
        "1",
    ]
    assert cli.main(words) == 2
    assert Path("result/run.json").read_bytes() == before
    assert cli.main([*words, "--overwrite"]) == 0
    record = json.loads(Path("result/run.json").read_text(encoding="utf-8"))
    present = {p.relative_to("result").as_posix() for p in Path("result").rglob("*") if p.is_file()}
    assert record["settings"]["method"] == "variational"
    assert present == {*record["files"], "run.json", "notes.txt"}
