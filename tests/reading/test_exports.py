"""Each exported file gives the right table, to fit and to score."""

import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from comorbid import InputError
from comorbid.reading.load import load_survey
from comorbid.reading.memory import survey_of

ITEMS = ("sad", "tired", "guilt", "sleep", "drink", "smoke", "gamble", "drugs")
POSITIVE = {"1", "Yes", "Sí", "y", "Often", "Checked", "ticked"}
QUALTRICS = "qualtrics_three_header_rows.csv"
SURVEYMONKEY = ["surveymonkey_response_row.csv", "surveymonkey_two_header_rows.csv"]


def assert_plain(survey, plain, n_items=8):
    """Every answer that the survey has is plain.csv's."""
    answers = survey.answers
    assert answers.codes.shape == (len(plain), n_items)
    for item in ITEMS:
        (at,) = [
            n for n, name in enumerate(answers.items) if item in survey.labels.get(name, name)
        ] or [ITEMS.index(item)]
        given = answers.codes[:, at] >= 0
        yes = np.array([level in POSITIVE for level in answers.levels[at]])[answers.codes[:, at]]
        assert len(answers.levels[at]) == 2 and given.mean() > 0.8
        assert yes[given].tolist() == (plain[item][given] == 1).tolist()


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("pandas_ids_from_5001.parquet", None),
        ("tick_boxes_one_or_blank.csv", 'a blank is "not ticked"'),
        ("tick_boxes_only.csv", 'a blank is "not ticked"'),
        ("multi_select_text.csv", "a yes-or-no item for each"),
        ("r_text_column_with_na.rds", None),
        ("nhanes_via_pandas_tiny_zero.csv", None),
        ("dta13_utf8_labels.dta", None),
        (QUALTRICS, "The header has 3 rows"),
        (SURVEYMONKEY[0], "The header has 2 rows"),
        (SURVEYMONKEY[1], "The header has 2 rows"),
        ("redcap_labels_duplicate_complete.csv", None),
        ("r_write_table_default_row_names.txt", None),
        ("r_workspace_with_function.RData", None),
        ("r_workspace_with_crosstab.RData", None),
        ("r_frame_with_scaled_column.rds", None),
        ("r_labelled_text.rds", None),
        ("r_character_matrix.rds", None),
    ],
)
def test_an_export_reads_as_the_plain_table(name, said, exports, plain, apply):
    survey = load_survey(exports / name)
    assert_plain(survey, plain)
    lines = survey.notes + survey.decisions
    assert said in lines[0] if said else lines == ()
    again = apply(survey, exports / name)
    assert (again.answers.codes.tolist(), again.ids) == (survey.answers.codes.tolist(), survey.ids)


def test_details_of_the_exports(exports):
    def read(name):
        return load_survey(exports / name)

    assert read("pandas_ids_from_5001.parquet").ids == tuple(map(str, range(5001, 5121)))
    assert (read("r_text_column_with_na.rds").answers.codes == -1).sum() == 20
    assert read("dta13_utf8_labels.dta").answers.levels[0] == ("Sí", "No")
    transport = read("xpt_curly_quote_in_label.xpt")
    assert transport.labels["sad"] == "Couldn’t cheer up"
    qualtrics = read(QUALTRICS)
    assert qualtrics.answers.items == tuple(f"Q{n}" for n in range(1, 9))
    assert qualtrics.labels["Q2"] == "In the past year, any trouble with tired?"
    assert all("Qualtrics" in qualtrics.left_out[n] for n in ("Status", "Progress", "Finished"))
    assert read(SURVEYMONKEY[1]).answers.items[4] == "Which do you do? Tick all - drink"
    assert load_survey(exports / QUALTRICS, columns=["Finished"]).answers.items == ("Finished",)


@pytest.mark.parametrize(
    ("name", "n_levels"),
    [
        ("prefer_not_to_say.csv", [2] * 8),
        ("mplus_star_heavy.dat", [2] * 8),
        ("missing_codes_differ_by_item.csv", [2] * 6 + [11]),
    ],
)
def test_codes_are_erased_and_no_real_answer(name, n_levels, exports):
    assert load_survey(exports / name).answers.n_levels.tolist() == n_levels


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def as_text(rows, separator=","):
    return pd.DataFrame(rows).to_csv(header=False, index=False, sep=separator)


@pytest.mark.parametrize("name", [QUALTRICS, *SURVEYMONKEY])
def test_header_rows_in_excel_in_pandas_and_over_one_person(name, exports, tmp_path, load, apply):
    rows, survey = rows_of(exports / name), load_survey(exports / name)
    n_header, codes = len(rows) - 120, survey.answers.codes.tolist()
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([cell or None for cell in row])
    book.save(tmp_path / "s.xlsx")
    frame = pd.read_csv(exports / name)
    for other in (
        load_survey(tmp_path / "s.xlsx"),
        load(as_text(rows, "\t").encode("utf-16")),
        load("Exported on Monday\n\n" + as_text(rows)),
        load(as_text(rows[: n_header + 50] + rows[:n_header] + rows[n_header + 50 :])),
        load(frame.to_csv(index=False)),
        load(as_text(rows), header=True),
        load(as_text(rows), header_rows=n_header),
        survey_of(frame),
    ):
        assert (other.answers.items, other.labels) == (survey.answers.items, survey.labels)
        assert other.answers.codes.tolist() == codes
    assert apply(survey, as_text(rows[: n_header + 1])).answers.codes.tolist() == codes[:1]
    scored = apply(survey, frame).answers.codes
    assert scored[n_header - 1 :].tolist() == codes and (scored[: n_header - 1] == -1).all()


WORDING = ["Person", *(f"Any trouble with {item}" for item in ITEMS)]


@pytest.mark.parametrize(
    "header",
    [
        [["id", *ITEMS], WORDING],
        [WORDING, ["id", *ITEMS]],
        [["id", *ITEMS], ["", *WORDING[1:]]],
        [["id", *ITEMS], WORDING, ["text"] + ["0 = no, 1 = yes"] * 8],
    ],
)
@pytest.mark.parametrize("words", [{}, {0: "No", 1: "Yes"}])
def test_wording_under_or_over_the_names(header, words, plain, load, apply):
    body = plain.assign(**plain[list(ITEMS)].replace(words)).to_numpy().tolist()
    survey = load(as_text(header + body))
    assert (survey.answers.items, survey.labels["sad"]) == (ITEMS, WORDING[1])
    assert_plain(survey, plain)
    assert apply(survey, as_text(header + body[:1])).ids == ("1",)
    assert apply(survey, as_text([["id", *ITEMS], *body[:2]])).ids == ("1", "2")


def test_qualtrics_with_two_rows_and_previews(exports, load):
    rows = rows_of(exports / QUALTRICS)
    rows[3][1] = "Survey Preview"
    survey = load(as_text(rows[:2] + rows[3:]))
    assert survey.answers.codes.shape == (119, 8) and "previews" in survey.decisions[0]
    assert len(load(as_text(rows), as_typed=["Status"]).answers.codes) == 120
    bare = load(as_text(rows[:1] + rows[3:]))
    assert bare.answers.items == survey.answers.items


def test_questions_over_repeated_options(plain, load):
    header = [["id", "Mood", "", "", "", "Habits", "", "", ""], ["", *"abcdabcd"]]
    survey = load(as_text(header + plain.to_numpy().tolist()))
    assert survey.answers.items[3:5] == ("Mood - d", "Habits - a") and len(survey.ids) == 120


def test_a_person_with_odd_answers_is_not_a_header(load):
    for first in ("refused,don't know,NA", "maybe,seldom,often"):
        survey = load(f"a,b,c\n{first}\n" + "yes,no,no\nno,yes,yes\n" * 20, header=True)
        assert len(survey.answers.codes) == 41
    frame = pd.DataFrame([["maybe", "seldom", "often"]] + [["y", "n", "n"], ["n", "y", "y"]] * 20)
    assert len(survey_of(frame).answers.codes) == 41


def test_labels_from_a_file(exports, tmp_path):
    path = tmp_path / "labels.csv"
    for text in (
        'name,label\nSAD,"Sad, or low?"\nabsent,Other\n',
        "sad;Sad, or low?\ntired;\n",
        "type\tlabel\tvariable\nradio\tSad, or low?\tsad\n",
    ):
        path.write_text(text)
        assert load_survey(exports / "plain.csv", labels=path).labels == {"sad": "Sad, or low?"}
    for text, cause in [("a,b\n", "names none of"), ("sad,a\nsad,b\n", "two different labels")]:
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            load_survey(exports / "plain.csv", labels=path)
