import numpy as np
import pandas as pd
import pytest

from comorbid.reading.load import load_survey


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
