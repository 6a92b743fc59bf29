"""Missing codes by item, those that are found unasked, and levels that are nearly the same."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from comorbid import InputError
from comorbid.reading.load import load_survey
from comorbid.reading.memory import reading_parameters, survey_of

BY_ITEM = "missing_codes_differ_by_item.csv"


def read(cells, **options):
    return survey_of(pd.DataFrame({"q": cells}), **options)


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


def test_a_code_for_every_item_spares_a_scale_that_it_lies_inside(exports, apply):
    survey = load_survey(exports / BY_ITEM, missing=["7", "77", "9", "99"])
    assert survey.answers.n_levels.tolist() == [2] * 6 + [11]
    assert survey.decisions[0].endswith("--missing distress_0_10=7 distress_0_10=9")
    assert "real answer" in apply(survey, exports / BY_ITEM, missing=["7"]).notes[0]
    assert read([*range(1, 8)] * 5, missing=[7]).answers.n_levels.tolist() == [6]


def test_a_labelled_answer_stays(tmp_path):
    labels = {"a": {1: "Yes", 2: "No", 7: "Refused"}, "b": {1: "Home", 2: "Work", 7: "Elsewhere"}}
    frame = pd.DataFrame({"a": [1, 2, 7] * 5, "b": [1, 2, 7] * 5})
    pyreadstat.write_sav(frame, tmp_path / "s.sav", variable_value_labels=labels)
    assert load_survey(tmp_path / "s.sav").answers.n_levels.tolist() == [2, 3]


@pytest.mark.parametrize(
    "code",
    ["Prefer not to say", "I'd rather not say", "Declined to answer", "Don’t know / not sure",
     "(9) Refused", "Keine Angabe", "Weiß nicht", "No sabe", "*", "?", "#"],
)  # fmt: skip
@pytest.mark.parametrize("answers", [["yes", "no"], ["0", "1"]])
def test_a_refusal_is_missing_however_common(code, answers):
    survey = read([*answers, code, code] * 10)
    assert survey.answers.levels == (tuple(sorted(answers)),) and repr(code) in survey.decisions[0]


@pytest.mark.parametrize(
    "cells",
    [
        ["+", "++", "+++"],
        [*"0123"] * 9 + ["4+"],
        [*"1234"] * 9 + ["none"],
        [1, 3, 5, 7, 9],
        ["Type A"] * 30 + ["Type B"],
        ["able"] * 30 + ["unable"],
        ["<5", ">5", "A+", "A-", "1-2", "12 a"],
        ["10 days"] * 30 + ["20 days"],
        ["weekly", "meekly"],
        ["-", "+", "++"],
        ["x", "-"],
        [2, 4, 6, 8],
        [0, 3, 6, 9],
        [0, 1, 3, 9],
        [1, 2, 3, 4, 6, 7],
        [7, 8, 9],
        [-2, -1, 0, 1, 2, 3],
        [0, 33, 66, 100],
        [0, 0.5, 1, 2, 3],
        [1, 2, 3, 4, 5] * 9 + [2.5, 3.5],
        [0] * 90 + [1] * 20 + [2] * 8 + [3] * 3 + [4, 7],
        [*"012"] * 9 + ["late"],
    ],
)
def test_real_answers_stay(cells):
    survey = read(cells * 5)
    assert (survey.answers.n_levels[0], survey.notes, survey.decisions) == (len({*cells}), (), ())


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        ([1, 2], [7, 8, 9]),
        ([1, 2, 3, 4], [6, 7, 8, 9]),
        ([1, 5], [8, 9]),
        ([1, 2, 3, 4, 5, 6, 7], [9]),
        ([1, 2, 3, 4, 5], [-1, -2, -10]),
        ([0, 1, 2, 3], [-1, -2, -3]),
        ([-2, -1, 0, 1, 2], [-9, 99]),
        ([*range(11)], [66, 77, 88, 99]),
        ([*range(21)], [998, 999]),
        ([0, 1], [-1]),
        ([0, 1], [-999, 9999]),
        (["low", "high"], [-99, 9]),
    ],
)
def test_codes_that_stand_apart(scale, codes):
    survey = read(scale * 100 + codes * 5)
    assert {*survey.answers.levels[0]} == {*map(str, scale)}
    assert (survey.answers.codes == -1).sum() == 5 * len(codes)


@pytest.mark.parametrize(
    ("usual", "stray"),
    [
        ("daily", "daily."),
        ("yes", "Y"),
        ("not at all", "not-at-all"),
        ("très", "tres"),
        ("it's fine", "it’s fine"),
        (0.3, 0.1 + 0.2),
    ],
)
def test_two_spellings_are_one_level(usual, stray):
    cells = [usual, "never" if isinstance(usual, str) else 1] * 20 + [stray] * 5
    survey = read(cells)
    assert survey.answers.n_levels[0] == 2 and survey.answers.codes[-1] == survey.answers.codes[0]
    assert "two spellings" in survey.decisions[0]
    assert read(cells, as_typed="q").answers.n_levels[0] == 3


def test_the_zero_that_pandas_misreads(saved, apply):
    survey = saved(pd.DataFrame({"q": [5.397605346934028e-79, 1, 0] * 4}))[0]
    assert survey.answers.levels == (("0", "1"),)
    assert apply(survey, "q\n0\n5.4E-79\n").answers.codes.tolist() == [[0], [0]]


def test_a_number_that_may_top_a_count_stops(load):
    text = "days,sad\n" + "".join(f"{n},1\n{n},2\n{n},7\n" for n in [0, 1, 2, 3, 4, 5, 7] * 20)
    with pytest.raises(InputError, match="Pass --missing days=7 or --as-typed days$"):
        load(text)
    assert load(text, missing=["days=7"]).answers.n_levels.tolist() == [6, 2]
    assert load(text, as_typed=["days"]).answers.n_levels.tolist() == [7, 2]
