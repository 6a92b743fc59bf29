"""Ids, and rows that aren't people."""

import numpy as np
import pandas as pd
import pytest

from comorbid import InputError
from comorbid.reading.formats import limits
from comorbid.reading.load import load_survey
from comorbid.reading.memory import survey_of


@pytest.mark.parametrize("ending", ["parquet", "csv", "xlsx"])
@pytest.mark.parametrize(
    ("index", "is_id"),
    [
        (pd.RangeIndex(120), False),
        (pd.RangeIndex(5001, 5241, 2), True),
        (pd.Index([f"p{n}" for n in range(120)]), True),
        (pd.Index([*range(20)] * 6), False),
    ],
)
def test_an_unnamed_index_is_never_an_item(ending, index, is_id, plain, tmp_path, apply):
    frame, path = plain.drop(columns="id").set_axis(index), tmp_path / f"s.{ending}"
    getattr(frame, "to_" + ending.replace("xlsx", "excel"))(path)
    survey = load_survey(path)
    assert survey.answers.items == tuple(frame.columns)
    if is_id and ending != "parquet":
        assert (survey.ids, survey.advice) == (None, ("--id V1",))
        survey = load_survey(path, id_column="V1")
    assert survey.ids == apply(survey, path).ids == (tuple(map(str, index)) if is_id else None)
    if ending == "csv":
        assert survey_of(pd.read_csv(path)).answers.items == tuple(frame.columns)


def test_a_named_index_is_the_id(plain, tmp_path):
    for index in (pd.RangeIndex(120, name="case"), pd.Index(np.arange(120) ** 2, name="case")):
        plain.drop(columns="id").set_axis(index).to_parquet(tmp_path / "s.parquet")
        for options in ({}, {"id_column": "case"}):
            assert load_survey(tmp_path / "s.parquet", **options).ids == tuple(map(str, index))


def test_an_ordered_category_of_numbers(tmp_path):
    frame = pd.DataFrame({"a": pd.Categorical([1, 2, 3] * 4, [3, 1, 2], ordered=True)})
    assert survey_of(frame).answers.levels == (("3", "1", "2"),)
    frame.to_parquet(tmp_path / "s.parquet")
    assert "doesn't store the order" in load_survey(tmp_path / "s.parquet").notes[0]
    frame["a"].cat.rename_categories(str).to_frame().to_parquet(tmp_path / "s.parquet")
    assert load_survey(tmp_path / "s.parquet").answers.levels == (("3", "1", "2"),)


def test_repeated_instruments(exports, plain, saved, apply):
    frame = pd.read_csv(exports / "redcap_repeating_rows.csv")
    survey, table = saved(frame)
    assert survey.answers.codes.tolist() == plain.iloc[:50, 1:].to_numpy().tolist()
    assert "99 rows of repeated instruments ('medication')" in survey.decisions[0]
    again = apply(survey, table)
    assert len(again.answers.codes) == (149 if table is frame else 50)
    assert "repeated instruments" in (again.notes + again.decisions)[0]


def test_one_instance_of_a_repeated_instrument(exports, apply):
    path, where = exports / "redcap_repeating_rows.csv", ["redcap_repeat_instance=2"]
    survey = load_survey(path, where=where)
    assert (survey.answers.items, len(survey.ids)) == (("drug_class",), 33)
    assert apply(survey, path, where=where).ids == survey.ids
    with pytest.raises(InputError, match="only in a repeated instrument"):
        apply(survey, path)


def test_events_and_visits(plain, load):
    visits = pd.concat([plain.assign(visit="base"), plain[:70].assign(visit="later")])
    redcap = visits.rename(columns={"id": "study_no", "visit": "redcap_event_name"})
    with pytest.raises(InputError, match="190 rows for 120 people.*--where redcap_event_name=base"):
        load(redcap.to_csv(index=False))
    assert len(load(redcap.to_csv(index=False), where=["redcap_event_name=base"]).ids) == 120
    for name in ("id", "patient_id"):
        text = visits.rename(columns={"id": name}).to_csv(index=False)
        with pytest.raises(InputError, match=f"--waves visit .*--clusters {name} .*visit=base"):
            load(text)
        assert load(text, clusters=name).answers.codes.shape == (190, 8)


@pytest.mark.parametrize(
    "names",
    [("id", "item", "resp"), ("subject", "a", "b"), ("k", "a", "b"), ("k", "variable", "value")],
)
def test_a_long_table_is_refused_with_the_remedy(names, plain, saved):
    frame = plain.melt("id").set_axis(names, axis=1)
    with pytest.raises(InputError, match=f"long format.*(--long {names[1]} {names[2]}|pivot)"):
        saved(frame)


def test_a_long_table_of_many_people_is_seen(load):
    wide = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (60_000, 3)), columns=list("abc"))
    with pytest.raises(InputError, match="long format"):
        load(wide.reset_index(names="SEQN").melt("SEQN").to_csv(index=False))


def test_a_long_table_is_reshaped(exports, plain, load, apply, monkeypatch):
    with pytest.raises(InputError, match="--id id --long item resp"):
        load_survey(exports / "long_format.csv")
    text = plain.assign(age=plain["id"] + 17).melt(["id", "age"]).drop(3).to_csv(index=False)
    survey = load(text, long=["variable", "value"], covariates=["age"], exclude=["drugs"])
    order = [int(person) - 1 for person in survey.ids]
    expected = plain.iloc[:, 1:8].to_numpy().copy()
    expected[3, 0] = -1
    assert survey.answers.codes.tolist() == expected[order].tolist()
    assert survey.covariates[0].values.tolist() == [n + 18 for n in order]
    assert apply(survey, text).answers.codes.tolist() == survey.answers.codes.tolist()
    assert apply(survey, exports / "plain.csv").ids[:2] == ("1", "2")
    with pytest.raises(InputError, match="line 2: this person answers 'sad' differently"):
        load(text + "1,18,sad,1\n", long=["variable", "value"])
    monkeypatch.setattr(limits, "MAX_ITEMS", 7)
    with pytest.raises(InputError, match="8 items"):
        load(text, long=["variable", "value"])


def test_a_list_of_diagnoses_is_reshaped(plain, load, apply):
    listed = plain.melt("id", var_name="diagnosis").query("value == 1")[["id", "diagnosis"]]
    with pytest.raises(InputError, match="--long diagnosis$"):
        load(listed.to_csv(index=False))
    survey = load(listed.to_csv(index=False), long=["diagnosis"])
    expected = plain.set_index("id").loc[list(map(int, survey.ids))]
    assert survey.answers.codes.tolist() == expected.to_numpy().tolist()
    assert apply(survey, "id,diagnosis\n7,tired\n").answers.codes.tolist() == [[0, 1] + [0] * 6]


@pytest.mark.parametrize("name", ["Freq", "n", "k"])
def test_patterns_with_counts(name, exports, saved):
    frame = pd.read_csv(exports / "patterns_with_frequency.csv").rename(columns={"Freq": name})
    with pytest.raises(InputError, match=f"frequency[ =]'?{name}"):
        saved(frame)
    survey = saved(frame, frequency=name)[0]
    assert (survey.answers.codes.shape, survey.notes) == ((3000, 4), ())


def test_a_count_that_is_an_answer_draws_no_hint(plain, load):
    survey = load(
        plain.assign(count=plain["id"] % 4, frequency=plain["id"] % 5).to_csv(index=False)
    )
    assert (len(survey.answers.items), survey.notes) == (10, ())


def test_a_total_among_the_counts(exports, load):
    text = (exports / "patterns_with_frequency.csv").read_text()
    with pytest.raises(InputError, match="line 18: the row holds the total"):
        load(text + "Total,,,,3000\n", frequency="Freq")


def test_a_wide_table_with_a_diagnosis_and_a_score_is_not_long(plain, load):
    frame = plain.iloc[:, 1:5].set_axis(["sex", "diagnosis", "score", "patient"], axis=1)
    assert (load(frame.to_csv(index=False)).notes, survey_of(frame).notes) == ((), ())


def test_redcap_in_another_column_order_or_without_its_id(exports, load):
    frame = pd.read_csv(exports / "redcap_repeating_rows.csv")
    assert load(frame.iloc[:, ::-1].to_csv()).ids == tuple(map(str, range(1, 51)))
    survey = load(frame.iloc[:, [3, 4, 1, 2]].to_csv(index=False))
    assert (survey.ids, survey.answers.codes.shape) == (None, (50, 2))


def test_counts_beside_the_chosen_columns(exports):
    with pytest.raises(InputError, match="--frequency Freq"):
        load_survey(exports / "patterns_with_frequency.csv", columns=["sad,tired,guilt,sleep"])
