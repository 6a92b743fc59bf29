"""Tick boxes, and several options in one cell."""

import numpy as np
import pandas as pd
import pytest

from comorbid import InputError
from comorbid.reading.formats import limits
from comorbid.reading.load import load_survey
from comorbid.reading.memory import labelled_answers, reading_parameters, survey_of

HABITS = ["drink", "drugs", "gamble", "smoke"]


def with_boxes(plain, marks):
    boxes = {name: plain[name].map({1: mark}) for name, mark in zip(HABITS, marks, strict=True)}
    return plain.assign(**boxes)


def joined(plain, options, separator):
    cells = [separator.join(np.array(options)[row == 1]) for row in plain[HABITS].to_numpy()]
    return plain.drop(columns=HABITS).assign(q=cells)


@pytest.mark.parametrize("marks", [[1] * 4, ["x"] * 4, ["Yes"] * 4, HABITS, [1, 2, 3, 4], "ABCD"])
def test_tick_boxes(marks, plain, saved, apply):
    survey, table = saved(with_boxes(plain, marks))
    assert survey.answers.codes.tolist() == plain.iloc[:, 1:].to_numpy().tolist()
    assert survey.answers.levels[4] == ("not ticked", "ticked") and "as" in survey.decisions[0]
    for again in (table, plain):
        assert apply(survey, again).answers.codes.tolist() == survey.answers.codes.tolist()


def test_tick_boxes_read_otherwise(plain, load, apply):
    text = with_boxes(plain, [1] * 4).assign(site=["north"] * 100 + [None] * 20).to_csv(index=False)
    survey = load(text, as_typed=["drink"])
    assert (survey.left_out["drink"], survey.left_out["site"][:19]) == (
        "constant",
        "constant (one value",
    )
    assert "site" in load(text, tick_boxes=["site"]).answers.items
    with pytest.raises(InputError, match="'id' can't be a tick box"):
        load(text, tick_boxes=["id"], columns=["id"])
    assert apply(survey, "id,smoke,drugs\n1,,1\n").answers.codes[0, 4:].tolist() == [0, -1, 1]
    with pytest.raises(InputError, match="'maybe' was never seen"):
        apply(survey, "id,smoke\n1,maybe\n")


def test_a_question_for_a_few_who_agree_is_no_tick_box(plain, load):
    asked = plain["sad"] == 1
    frame = plain.assign(
        why=plain["tired"].where(asked), how=asked.map({True: 1}), no=asked.map({True: 0})
    )
    survey = load(frame.assign(consent=["Yes"] * 119 + [None]).to_csv(index=False))
    assert survey.coding["boxes"] == {"boxes": {}}


def test_tick_boxes_from_r_and_without_ids(plain, load, apply):
    boxes = plain[HABITS].replace(0, None)
    for text, missing in (
        (boxes.to_csv(index=False), None),
        (boxes.to_csv(index=False, na_rep="NA"), ["NA"]),
        (boxes.to_csv(index=False, na_rep="NA"), None),
    ):
        survey = load(text, missing=missing)
        assert survey.answers.codes.tolist() == plain[HABITS].to_numpy().tolist()
        assert apply(survey, text).answers.codes.tolist() == survey.answers.codes.tolist()


@pytest.mark.parametrize(
    ("options", "separator"),
    [(HABITS, ", "), (["1", "2", "10", "20"], ",")],
)
def test_multiple_choice_in_each_format(options, separator, plain, saved, apply):
    survey, table = saved(joined(plain, options, separator))
    assert survey.answers.items[4:] == tuple(f"q: {option}" for option in options)
    assert survey.answers.codes[:, 4:].tolist() == plain[HABITS].to_numpy().tolist()
    assert apply(survey, table).answers.codes.tolist() == survey.answers.codes.tolist()


@pytest.mark.parametrize(
    ("options", "separator"),
    [
        *((HABITS, separator) for separator in (";", "|", ",", " ", "; ", "\n", "/", " + ")),
        (["Beer, wine or cider", "Drugs (pills, powder)", "Gambling", "Smoking"], ", "),
        (["Beer, wine or cider", "Drugs", "Gambling", "Smoking"], ","),
        (["1", "2", "3", "4"], " "),
    ],
)
def test_separators(options, separator, plain, load):
    survey = load(joined(plain, options, separator).to_csv(index=False))
    assert survey.answers.items[4:] == tuple(f"q: {option}" for option in options)
    assert survey.answers.codes[:, 4:].tolist() == plain[HABITS].to_numpy().tolist()


@pytest.mark.parametrize(
    "levels",
    [
        ["No", "Yes, often", "Yes, sometimes", "No, never"],
        ["Married", "Single", "Married, with children", "Single, with children"],
        ["1", "1,5", "2", "2,5", "3", "4", "4,5", "5"],
        ["0", "0,25", "0,5", "1"],
        ["1,000", "2,000", "1,000,000"],
        ["north", "east", "north east", "south", "south east"],
        ["[0,10]", "(10,20]", "(20,30]"],
        ["[1, 5]", "[6, 10]"],
        ["married", "divorced", "divorced/separated", "separated"],
        ["Leeds, UK", "York, UK", "Paris, France"],
    ],
)
def test_an_answer_with_a_comma_is_one_answer(levels):
    survey = survey_of(pd.DataFrame({"q": levels * 10}))
    assert (survey.answers.n_levels.tolist(), survey.notes + survey.decisions) == (
        [len(levels)],
        (),
    )


def test_multiple_choice_read_otherwise(exports, apply):
    path = exports / "multi_select_codes.csv"
    survey = load_survey(path, as_typed=["ticked"])
    assert {"1, 2", "1, 20"} < set(survey.answers.levels[3]) and survey.answers.n_levels[3] == 8
    assert apply(survey, path).answers.codes.tolist() == survey.answers.codes.tolist()
    assert load_survey(path, columns=["ticked: 2", "sad"]).answers.items == ("ticked: 2", "sad")
    assert len(load_survey(path, columns=["ticked"], exclude=["ticked: 2"]).answers.items) == 3
    unclear = pd.DataFrame({"q": ["1", "2", "1,2"] * 9})
    with pytest.raises(InputError, match=r"multiple_choice=\['q'\] or as_typed"):
        survey_of(unclear)
    assert survey_of(unclear, multiple_choice="q").answers.items == ("q: 1", "q: 2")


def test_new_options_and_missing_codes(plain, load, apply):
    frame = joined(plain, HABITS, ";")
    frame.loc[:3, "q"] = "Refused"
    survey = load(frame.to_csv(index=False), missing=["q=Refused"])
    new = apply(survey, "id,q\n1,smoke;drink\n2,\n3,refused\n").answers.codes[:, 4:]
    assert new.tolist() == [[1, 0, 0, 1], [0] * 4, [-1] * 4]
    with pytest.raises(InputError, match="line 2: the option 'vape' was never seen"):
        apply(survey, "id,q\n1,smoke;vape\n")


def test_what_one_person_wrote_in_is_no_item(plain, load):
    frame = joined(plain, HABITS, ", ")
    frame.loc[:4, "q"] = [f"drink, secret {n}" for n in range(5)]
    survey = load(frame.to_csv(index=False))
    assert len(survey.answers.items) == 8 and "secret" not in f"{survey.coding}{survey.decisions}"


def test_more_combinations_than_are_held_at_first(load, monkeypatch):
    has = np.random.default_rng(0).random((5000, 14)) < 0.3
    cells = [";".join(np.array(list("abcdefghijklmn"))[row]) for row in has]
    frame = pd.DataFrame({"id": range(5000), "q": cells})
    for survey in (load(frame.to_csv(index=False)), survey_of(frame)):
        assert (survey.answers.codes == has).all()
    monkeypatch.setattr(limits, "MAX_CELLS", 20_000)
    with pytest.raises(InputError, match="the limit is 20,000 cells"):
        survey_of(frame)


def test_simulated_people_and_a_loaded_models_parameters(plain, apply):
    frame = joined(plain, HABITS, ";").assign(box=plain["sad"].map({1: "x"}))
    survey = survey_of(frame, labels={"q": "Habits"})
    answers = survey.answers
    assert survey.labels["q: drink"] == "Habits: drink"
    simulated = labelled_answers(
        answers.codes, dict(zip(answers.items, answers.levels, strict=True))
    )
    assert (apply(survey, simulated).answers.codes == answers.codes).all()
    again = survey_of(frame, **reading_parameters(survey.coding, answers.items))
    assert (again.answers.codes == answers.codes).all()


def test_two_batteries_of_numbered_boxes(plain, load):
    boxes = plain.iloc[:, 1:].replace(0, np.nan) * [1, 2, 3, 4, 1, 2, 3, 4]
    survey = load(boxes.assign(id=plain["id"]).to_csv(index=False))
    assert survey.answers.codes.tolist() == plain.iloc[:, 1:].to_numpy().tolist()


@pytest.mark.parametrize("name", ["nesarc/complete_94.csv", "surveys/ctn0094.csv"])
def test_the_skipped_questions_of_real_surveys_are_no_tick_boxes(name, real_data):
    survey = load_survey(real_data / name)
    assert not (survey.coding["boxes"]["boxes"] or survey.coding["choices"]["split"])


def test_a_list_column_in_parquet(tmp_path):
    pd.DataFrame({"q": [[1], [1, 20], None, [20]] * 3}).to_parquet(tmp_path / "s.parquet")
    codes = load_survey(tmp_path / "s.parquet").answers.codes
    assert codes[:4].tolist() == [[1, 0], [1, 1], [0, 0], [0, 1]]
