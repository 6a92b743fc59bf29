"""What a questionnaire's layout would turn into false features: skips, copies and indicators."""

import numpy as np
import pandas as pd
import pytest

from comorbid import InputError
from comorbid.reading.load import load_survey
from comorbid.reading.memory import reading_parameters, survey_of

FOLLOW_UPS = ["low_appetite", "low_sleep", "low_energy", "low_focus"]
GATE = f"low_two_weeks={','.join(FOLLOW_UPS)}"


@pytest.fixture
def skips(exports):
    return pd.read_csv(exports / "skip_pattern.csv", index_col="id")


@pytest.fixture
def marital(exports):
    return pd.read_csv(exports / "one_hot.csv", index_col="id").rename(
        columns=lambda name: name.replace("marital", "home")
    )


def answers_to(survey, item):
    at = survey.answers.items.index(item)
    return np.array([*survey.answers.levels[at], None])[survey.answers.codes[:, at]]


@pytest.mark.parametrize("gate", [[], [GATE]])
def test_a_skip_is_one_whether_or_not_it_is_named(exports, skips, gate):
    survey = load_survey(exports / "skip_pattern.csv", gate=gate)
    expected = skips.copy()
    expected.loc[skips["low_two_weeks"] == 0, FOLLOW_UPS] = -1
    assert (survey.answers.codes == expected.to_numpy()).all() and not survey.notes
    assert (
        len(survey.decisions) == 1
        and survey_of(skips, as_typed=FOLLOW_UPS).answers.codes.min() == 0
    )


@pytest.mark.parametrize(("no", "yes"), [("nein", "ja"), (2, 1), ("нет", "да")])
@pytest.mark.parametrize("filler", [None, "passed over"])
def test_a_skip_in_any_coding(skips, apply, no, yes, filler):
    closed, frame = skips["low_two_weeks"] == 0, skips.map({0: no, 1: yes}.get).astype(object)
    if filler:
        frame.loc[closed, FOLLOW_UPS] = filler
    survey = survey_of(frame, gate={"low_two_weeks": FOLLOW_UPS})
    assert (survey_of(frame).answers.codes == survey.answers.codes).all()
    assert ((survey.answers.codes[:, -1] == -1) == closed).all()
    assert len(survey.answers.levels[-1]) == 2
    assert (apply(survey, frame).answers.codes == survey.answers.codes).all()
    again = survey_of(frame, **reading_parameters(survey.coding))
    assert (again.answers.codes == survey.answers.codes).all()


def test_a_gate_need_not_be_an_item_and_apply_remembers_it(exports, skips, apply):
    survey = load_survey(exports / "skip_pattern.csv", gate=[GATE], exclude=["low_two_weeks"])
    assert (apply(survey, exports / "skip_pattern.csv").answers.codes == survey.answers.codes).all()
    without = apply(survey, skips.drop(columns="low_two_weeks"))
    assert without.answers.codes.min() == 0 and "gate 'low_two_weeks' is absent" in without.notes[0]


def test_a_few_slips_hide_no_skip_and_are_counted(skips):
    skips.loc[skips.index[skips["low_two_weeks"] == 0][:3], FOLLOW_UPS] = 1
    assert (survey_of(skips).answers.codes == survey_of(skips, gate=GATE).answers.codes).all()
    assert "(3 of 1,431) did not say yes" in survey_of(skips, gate=GATE).notes[0]


@pytest.mark.parametrize(
    ("gate", "cause"),
    [("pain=pain,worry", "its own follow-ups"), ("pain=woe", "'woe'"), ("pain", "COLUMN=")],
)
def test_a_wrong_gate(skips, gate, cause):
    with pytest.raises(InputError, match=cause):
        survey_of(skips, gate=gate)


def test_a_gate_whose_yes_cant_be_told(skips):
    with pytest.raises(InputError, match="which answer to the gate 'pain' is the yes"):
        survey_of(skips + 1, gate="pain=worry")


@pytest.mark.parametrize("n_people", [200, 1000, 5000])
@pytest.mark.parametrize(("with_it", "without"), [(0.7, 0.1), (0.9, 0.05), (0.8, 0.005)])
def test_planted_features_draw_no_alarm(n_people, with_it, without):
    rng = np.random.default_rng(n_people)
    for _ in range(5):
        has = np.repeat(rng.random((n_people, 4)) < [0.05, 0.1, 0.3, 0.5], 5, axis=1)
        frame = pd.DataFrame(rng.random(has.shape) < np.where(has, with_it, without))
        survey = survey_of(frame.add_prefix("item_"))
        assert (survey.notes, survey.decisions, survey.left_out) == ((), (), {})


def test_a_copy_is_left_out_and_named(exports):
    survey = load_survey(exports / "duplicated_item.csv")
    assert len(survey.answers.items) == 10 and "of 'cough'" in survey.left_out["cough_again"]
    kept = load_survey(exports / "duplicated_item.csv", as_typed=["cough_again"])
    assert len(kept.answers.items) == 11


def test_a_copy_in_another_coding_or_with_slips(skips):
    frame = skips.iloc[:, :8].assign(well=skips["pain"].map({0: "oui", 1: "non"}))
    assert survey_of(frame).left_out == {"well": "a copy or a grouping of 'pain'"}
    frame.iloc[:4, -1] = "non"
    assert [*survey_of(frame).left_out] == ["well"]


def test_indicators_are_one_item(marital, saved, apply):
    frame = marital.iloc[:300].set_axis(
        [*"abcdefgh", "st_wed", "st_one", "st_div", "st_wid"], axis=1
    )
    survey, table = saved(frame.reset_index(drop=True))
    assert survey.answers.items == (*"abcdefgh", "st")
    assert (answers_to(survey, "st") == frame.iloc[:, 8:].idxmax(axis=1).str[3:]).all()
    assert (apply(survey, table).answers.codes == survey.answers.codes).all()


def test_indicators_with_a_dropped_level_or_no_shared_name(marital, apply):
    survey = survey_of(marital.drop(columns="home_married").astype(bool))
    assert ((answers_to(survey, "home") == "none of these") == marital["home_married"]).all()
    bare = marital.rename(columns=lambda name: name.removeprefix("home_"))
    assert survey_of(bare).answers.levels[-1] == ("divorced", "married", "single", "widowed")
    # Answers that merely exclude each other, as some diagnoses do, are separate items.
    assert len(survey_of(bare.drop(columns="married")).answers.items) == 11
    assert len(survey_of(marital, as_typed=marital.columns[8:]).answers.items) == 12


def test_new_people_may_have_the_question_itself_but_not_two_answers(marital, apply):
    survey = survey_of(marital)
    plain = marital.iloc[:, :8].assign(home=answers_to(survey, "home"))
    assert (apply(survey, plain).answers.codes == survey.answers.codes).all()
    with pytest.raises(InputError, match="at most one 1"):
        apply(survey, marital.assign(home_widowed=1))


def test_options_given_twice_count_once(exports):
    assert len(load_survey(exports / "kobo_multiselect.csv").answers.items) == 8
    frame = pd.read_csv(exports / "kobo_multiselect.csv", sep=";")
    dotted = survey_of(frame.rename(columns=lambda name: name.replace("/", ".")))
    assert len(dotted.answers.items) == 8
    # With labels for names, the options run together in the cell and can't be split.
    frame["symptoms"] = frame["symptoms"].str.replace(r"(\w+)", r"A bad \1", regex=True)
    labelled = survey_of(frame.rename(columns=lambda name: name.replace("/", "/A bad ")))
    assert len(labelled.answers.items) == 8 and "symptoms/A bad rash" in labelled.answers.items


def test_no_note_quotes_one_persons_words():
    frame = pd.DataFrame(
        {
            "pain": [*"123" * 20, "since my divorce"],
            "colour": ["red", "green", "blue"] * 20 + ["since my divorce"],
            "habits": ["drink", "smoke", "drink;smoke"] * 20 + ["drink;since my divorce"],
        }
    )
    survey = survey_of(frame, ordered=True)
    assert "divorce" not in str(survey) and len(survey.answers.items) == 4
