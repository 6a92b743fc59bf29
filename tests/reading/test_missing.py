"""Missing codes by item, the advice about them, and levels that are nearly the same."""

import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from comorbid.reading.load import load_survey
from comorbid.reading.memory import reading_parameters, survey_of

BY_ITEM = "missing_codes_differ_by_item.csv"


def notes_on(cells):
    return survey_of(pd.DataFrame({"q": cells})).notes


@pytest.mark.parametrize(
    "missing",
    [
        ["a=7", "a=9", "b=99"],
        ["a=7,9", "99"],
        ["A=7,9,b=99"],
        ["99,a=7,9"],
        ["7", "9", "99", "b!=7,9"],
        {"a": [7, 9], "b": 99},
        [99, {"a": (7, 9.0)}],
    ],
)
def test_codes_by_item(missing, load, apply):
    frame = pd.DataFrame({"a": np.resize([1, 2, 7, 9], 48), "b": [*range(11), 99] * 4})
    for survey in (survey_of(frame, missing=missing), load(frame.to_csv(), missing=missing)):
        assert (survey.answers.n_levels.tolist(), survey.notes) == ([2, 11], ())
        assert apply(survey, "b,a\n7,7\n99,1\n").answers.codes.tolist() == [[-1, 7], [0, -1]]
        again = survey_of(frame, **reading_parameters(survey.coding))
        assert again.answers.levels == survey.answers.levels


def test_a_code_with_an_equals_sign(load):
    text = "q,r\n" + "x=1,0\n<=2,1\nno,1\nyes,0\n" * 3
    assert load(text, missing=["x=1", "<=2"]).answers.levels[0] == ("no", "yes")


def test_a_code_inside_a_scale_draws_a_warning_and_better_advice(exports, apply):
    survey = load_survey(exports / BY_ITEM, missing=["7", "77", "9", "99"])
    (note,) = survey.notes
    assert "'7' in 'distress_0_10'; '9' in 'distress_0_10'" in note
    mended = load_survey(exports / BY_ITEM, missing=note.partition("--missing")[2].split())
    assert (mended.answers.n_levels.tolist(), mended.notes) == ([2] * 6 + [11], ())
    assert "real answer" in apply(mended, exports / BY_ITEM, missing=["7"]).notes[0]


def test_the_advice_names_the_exceptions_among_many_items(load):
    frame = pd.DataFrame({f"q{n}": np.resize([1, 2, 9], 44) for n in range(40)})
    text = frame.assign(pain=[*range(11)] * 4).to_csv(index=False)
    assert shlex.split(*load(text).advice) == ["--missing", "9", "pain!=9"]


def test_a_labelled_answer_is_not_advised_away(tmp_path):
    labels = {"a": {1: "Yes", 2: "No", 7: "Refused"}, "b": {1: "Home", 2: "Work", 7: "Elsewhere"}}
    frame = pd.DataFrame({"a": [1, 2, 7] * 5, "b": [1, 2, 7] * 5})
    pyreadstat.write_sav(frame, tmp_path / "s.sav", variable_value_labels=labels)
    assert load_survey(tmp_path / "s.sav").advice == ("--missing a=7",)


@pytest.mark.parametrize(
    "code",
    ["Prefer not to say", "I'd rather not say", "Declined to answer", "Don’t know / not sure",
     "(9) Refused", "Keine Angabe", "Weiß nicht", "No sabe", "*", "?", "#"],
)  # fmt: skip
@pytest.mark.parametrize("answers", [["yes", "no"], ["0", "1"]])
def test_a_refusal_is_named_however_common(code, answers):
    assert f"missing=[{code!r}]" in notes_on([*answers, code, code] * 10)[0]


@pytest.mark.parametrize(
    "cells",
    [
        ["+", "++", "+++"],
        [*"0123"] * 9 + ["4+"],
        [*"1234"] * 9 + ["none"],
        [1, 3, 5, 7, 9],
        ["Type A"] * 30 + ["Type B"],
        ["male"] * 30 + ["female"],
        ["<5", ">5", "A+", "A-", "1-2", "12 a"],
        ["10 days"] * 30 + ["20 days"],
        ["weekly", "meekly"],
    ],
)
def test_real_answers_draw_no_warning(cells):
    assert notes_on(cells * 3) == ()


@pytest.mark.parametrize(
    ("usual", "stray"),
    [
        ("daily", "daily."),
        ("daily", "dialy"),
        ("daily", "daly"),
        ("yes", "yess"),
        ("yes", "Y"),
        ("not at all", "not-at-all"),
        ("très", "tres"),
        ("it's fine", "it’s fine"),
        (0.3, 0.1 + 0.2),
    ],
)
def test_near_duplicate_levels(usual, stray):
    (note,) = notes_on([usual, "never" if isinstance(usual, str) else 1] * 20 + [stray])
    assert "two spellings" in note and repr(str(stray)) in note and repr(str(usual)) in note


def test_the_zero_that_pandas_misreads(saved, apply):
    survey = saved(pd.DataFrame({"q": [5.397605346934028e-79, 1, 0] * 4}))[0]
    assert survey.answers.levels == (("0", "1"),)
    assert apply(survey, "q\n0\n5.4E-79\n").answers.codes.tolist() == [[0], [0]]


def test_a_number_that_may_top_a_count_is_named_but_not_advised_away(load):
    survey = load(
        "days,sad\n" + "".join(f"{n},{n % 2 or 7}\n2,2\n" for n in [0, 1, 2, 3, 4, 5, 7] * 3)
    )
    assert survey.advice == ("--missing sad=7",) and "'days=7' could be" in survey.notes[1]
