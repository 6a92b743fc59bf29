import numpy as np
import pandas as pd
import pytest

from comorbid import InputError
from comorbid.reading.coding.scales import scale_hint, with_scales
from comorbid.reading.memory import labelled_answers, survey_of


def survey_with(*levels, n_items=1):
    answers = [*levels, None] * 4
    columns = {f"q{d}": answers for d in range(n_items)}
    return survey_of(pd.DataFrame(columns | {"flag": np.arange(len(answers)) % 2}), None, None)


@pytest.mark.parametrize(
    "levels",
    [
        ("-1", "0", "2", "10"),
        ("1 Very well", "2 Quite well", "3 Not at all"),
        ("Never", "Rarely", "Sometimes", "Often", "Always"),
        ("Not at all", "Several days", "More than half the days", "Nearly every day"),
        ("strongly_disagree", "disagree", "neutral", "agree"),
        ("none", "mild", "moderate", "severe"),
    ],
)
def test_a_scale_runs_from_low_to_high_and_nobodys_answer_changes(levels):
    survey, ordered = with_scales(survey_with(*levels), True)
    assert ordered == ("q0",) and survey.answers.levels[0] == levels
    answers = labelled_answers(survey.answers.codes[:, :1], {"q0": levels})["q0"]
    assert [str(answer) for answer in answers[: len(levels)]] == list(levels)
    assert survey.answers.codes[len(levels), 0] == -1


def test_an_ordered_category_keeps_its_order():
    levels = ["walks", "limps", "bedridden"]
    column = pd.Categorical(levels * 4, levels, ordered=True)
    survey, ordered = with_scales(survey_of(pd.DataFrame({"q0": column}), None, None), ["q0"])
    assert ordered == ("q0",) and list(survey.answers.levels[0]) == levels


@pytest.mark.parametrize("levels", [("red", "green", "blue"), ("1", "2", "unsure")])
def test_an_unknown_order_is_never_guessed(levels):
    survey, ordered = with_scales(survey_with(*levels), True)
    assert not ordered and "'q0' is not clear" in survey.notes[-1]
    with pytest.raises(InputError, match="'q0' is not clear.*Number them"):
        with_scales(survey_with(*levels), ["q0"])


def test_a_name_that_is_no_item_is_refused():
    with pytest.raises(InputError, match="q7"):
        with_scales(survey_with(1, 2, 3), "q7")


def test_only_a_battery_of_unordered_scales_draws_the_hint():
    assert "--ordered" in scale_hint(survey_with(1, 2, 3, n_items=3))
    assert scale_hint(survey_with(1, 2, 3, n_items=3), ["q0"]) is None
    assert scale_hint(survey_with("red", "green", "blue", n_items=3)) is None
