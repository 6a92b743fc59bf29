"""The rules that turn codes into items, on a few made-up people."""

import numpy as np
import pytest

from comorbid import nesarc
from comorbid.errors import DataWarning, InputError
from comorbid.paper.nesarc import items
from comorbid.paper.nesarc.extract import available_items, extract, to_answers


@pytest.fixture
def table(tmp_path):
    """Writes columns given as strings, with a character for each person."""

    def write(**columns):
        people = enumerate(zip(*columns.values(), strict=True), 1)
        rows = [["IDNUM", *columns], *([str(person), *cells] for person, cells in people)]
        path = tmp_path / "part.csv"
        path.write_text("".join(",".join(row) + "\n" for row in rows))
        return path

    return write


def shown(column):
    return "".join("?" if np.isnan(value) else str(int(value)) for value in column)


def test_abuse_and_dependence_share_a_column_and_lifetime_adds_the_earlier_one(table):
    path = table(ALCABDEP12DX="0123000", ALCABDEPP12DX="0000123")
    recent, ever = (extract(path, period=period).disorders for period in items.PERIODS)
    assert [shown(recent[item]) for item in recent] == ["0101000", "0011000"]
    assert [shown(ever[item]) for item in ever] == ["0101101", "0011011"]


@pytest.mark.parametrize(
    ("unknown", "rule", "expected"),
    [
        ("not-met", "trait", "1110100"),
        ("missing", "trait", "11101??"),
        ("not-met", "trait-and-trouble", "1000100"),
        ("missing", "trait-and-trouble", "10?01?0"),
    ],
)
def test_the_settings_for_a_criterion_of_two_questions(table, unknown, rule, expected):
    path = table(S10Q1A16="111299 ", S10Q1B16="1292992", S10Q1A17="2222122", S10Q1B17="2222122")
    found = extract(path, unknown=unknown, criterion_rule=rule)
    assert shown(found.criteria.obsessive_compulsive_1) == expected


def test_remorse_is_reversed_and_not_asked_is_not_met(table):
    found = extract(table(S11AQ8A="211 9", S11AQ8B="212 2"), unknown="missing")
    assert shown(found.criteria.antisocial_7) == "1100?"
    answers = to_answers(found.criteria)
    assert answers.codes.ravel().tolist() == [1, 1, 0, 0, -1]
    assert (answers.items, answers.levels) == (("antisocial_7",), (("0", "1"),))


def test_antisocial_questions_have_no_trouble_twin(table):
    path = table(S11AQ1A6="12", S11AQ1B6="22")  # B asks here whether it was before age 15
    assert shown(extract(path, criterion_rule="trait-and-trouble").criteria.antisocial_6) == "10"


def test_a_partial_file_names_what_it_lacks(table):
    path = table(PANDX12="01", GAMB12DX="10", DYSDX12="  ")
    found = extract(path)
    assert list(found.disorders) == ["panic", "gambling"]
    assert found.criteria.shape == (2, 0)
    assert found.partial_items == {"panic": ("APANDX12",)}
    assert {"dysthymia", "avoidant_1"} < set(found.absent_items)
    assert {"DYSDX12", "APANDX12", "S10Q1A1"} < set(found.absent_columns)
    with pytest.warns(DataWarning, match="Left out: alcohol_abuse"):
        assert nesarc.disorders(path).equals(found.disorders)
    with pytest.raises(InputError, match="no item can be built.*S10Q1A1"):
        nesarc.criteria(path)


def test_peeking_goes_on_until_a_column_shows_whether_it_is_empty(table):
    path = table(S10Q1A1="  12", S10Q1A2="    ", GAMB12DX="0001")
    found = available_items(path, period="12-month", criterion_rule="trait")
    assert found == (("gambling",), ("avoidant_1",))


@pytest.mark.parametrize("setting", ["period", "unknown", "criterion_rule"])
def test_an_unknown_setting_lists_the_choices(table, setting):
    with pytest.raises(InputError, match=f"{setting} is 'ever'. Choose one of"):
        extract(table(GAMB12DX="01"), **{setting: "ever"})


def test_table_6_comes_from_the_map():
    table = items.criteria_table().set_index("item")
    assert table.groupby("disorder", sort=False).size().tolist() == [7, 8, 8, 7, 7, 8, 7]
    assert table.questions["schizoid_7"] == "S10Q1A49 or S10Q1A53"
    assert table.questions["antisocial_7"] == "S11AQ8A = 2 or S11AQ8B"
    assert len({items.label(item) for item in items.DISORDERS + items.CRITERIA}) == 72
