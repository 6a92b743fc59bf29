import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from comorbid.cli.account import describe_fit
from comorbid.cli.understood import describe_survey
from comorbid.report import figures
from comorbid.report.features import Profiles
from comorbid.report.labels import LABEL_WIDTH, short_labels
from comorbid.report.results import write_results
from comorbid.report.verdicts import headed, worded

BOTHERED = "Over the last two weeks, how often were you bothered by: "


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["Feeling down", "Feeling tired", "Feeling bad"], None),
        ([f"Question about mood number {n}" for n in (1, 2, 3)], None),
        (
            [BOTHERED + "Feeling down", BOTHERED + "Feeling tired", "Your sex"],
            ["Feeling down", "Feeling tired", "Your sex"],
        ),
        (
            [f"Did you ever have {s} for two weeks or longer?" for s in ("fits", "pain", "gout")],
            [f"Did you ever have {s}" for s in ("fits", "pain", "gout")],
        ),
        ([f"{when} - {s}" for when in ("In the past 12 months", "Ever in your whole life")
          for s in ("sad", "tired")], None),
        (["Other", "Other", "b"], ["Other (a)", "Other (b)", "b"]),
    ],
)  # fmt: skip
def test_shared_stems_go_unless_they_tell_labels_apart(labels, expected):
    names = list("abcd"[: len(labels)])
    short = short_labels(names, dict(zip(names, labels, strict=True)))
    assert list(short.values()) == (expected or labels)


def test_a_long_label_is_cut_between_words():
    label = "Moving or speaking so slowly that other people could have noticed, or being restless"
    short = short_labels(["a", "b"], {"a": label})
    assert list(short) == ["a"] and len(short["a"]) <= LABEL_WIDTH + 2
    assert set(short["a"].split()) <= {*label.split(), "…"}


def test_readers_get_labels_as_text_and_csv_files_keep_the_names(planted, tmp_path):
    survey, fit = planted
    items = survey.answers.items
    labels = {item: f"{BOTHERED}=<b>${n} \\frac{{ $" + "ab"[n % 2] for n, item in enumerate(items)}
    survey = replace(survey, coding={"labels": labels})
    write_results(tmp_path, survey, fit)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>$" not in page and labels[items[0]] in html.unescape(page)
    names = pd.read_csv(tmp_path / "tables" / "names.csv")
    assert names["name"].tolist() == Profiles(fit).names
    assert names["label"].str.startswith("'=<b>").all()
    assert set(pd.read_csv(tmp_path / "weights.csv")["item"]) == set(items)
    assert figures.answer_rows(Profiles(fit, labels), np.array([0])).labels[0].startswith("=<b>$0")
    assert "=<b>$" in describe_fit(fit, survey) and "=<b>$0" in describe_survey(survey)


def test_a_warning_quotes_labels_and_its_flag_keeps_names(planted):
    item = planted[1].model.items[0]
    warning = f"The worst is {item!r}. Add: --exclude {item!r}"
    (said,) = worded([warning], planted[1], {item: "Sad. Or blue"})
    assert headed(said) == ("The worst is “Sad. Or blue”.", f"Add: --exclude {item!r}")
