"""Stored models with many traits keep their meaning.

Format 3 made the archive from its `synthetic.csv`: five traits on adjacent-category scales with a
link, as a pickle with its scores of the first 20 people, and as a folder without page or figures.
"""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from comorbid import LatentFeatures, cli

pytestmark = pytest.mark.slow


@pytest.fixture
def table(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("format_3_five_traits.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    return pd.read_csv("synthetic.csv", index_col="id")


def scores_of(model, table):
    return model.transform(table.head(20)).join(model.score_samples(table.head(20)))


def test_format_3_scores_as_it_did_even_when_saved_again(table):
    model, then = pickle.loads(Path("estimator.pickle").read_bytes()), pd.read_csv("scores.csv")
    model.save("again.npz")
    for own in (model, LatentFeatures.load("again.npz")):
        np.testing.assert_allclose(scores_of(own, table), then.set_index("id"), atol=1e-9)
        assert len(own.convergence_) and len(own.slopes_) == 5 * 45


def test_a_folder_of_format_3_is_applied_and_drawn_as_what_it_is(table):
    assert cli.main(["apply", "result", "synthetic.csv", "--out", "scored.csv"]) == 0
    now, then = (pd.read_csv(name, index_col="id") for name in ("scored.csv", "result/people.csv"))
    np.testing.assert_allclose(now, then, atol=2e-8)
    weights = Path("result/weights.csv").read_bytes()
    assert cli.main(["report", "result"]) == 0
    page = Path("result/report.html").read_text("utf-8")
    assert "adjacent-category" in page and "graded" not in page
    assert Path("result/weights.csv").read_bytes() == weights


def test_format_4_keeps_loading_and_scoring_the_same(table):
    """The same table, with graded scales."""
    model = LatentFeatures.load(Path(__file__).with_name("format_4.npz"))
    when_saved = [
        [1.021, -0.132, -0.343, -0.399, -0.437, -12.623],
        [0.989, 0.021, -0.288, 0.201, 0.272, -12.332],
    ]
    np.testing.assert_allclose(scores_of(model, table)[:2], when_saved, atol=0.01)
    assert len(model.loadings_) == 5 * 15 and model.fit_.model.structure.graded
