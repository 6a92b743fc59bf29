"""However a table was read, any of its people are read again as they were in the fit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from comorbid.reading.formats.table import Request
from comorbid.reading.load import load_like, load_survey
from comorbid.reading.memory import survey_like
from tests.reading.test_code_systems import GROUPS, ICD, MIMIC

HERE = Path(__file__).parent
OMOP = {"id_column": "person_id", "codes": ["condition_concept_id"]}
WAYS = [
    *((f"inputs/{name}.csv.gz", {}) for name in """saved_by_r refused_is_9 zero_is_no_answer
    skip_coded_0 subscale_totals gaps_filled_with_means decimal_comma_scale write_ins""".split()),  # noqa: SIM905
    *((f"exports/{name}.csv", {}) for name in """tick_boxes_one_or_blank multi_select_text
    multi_select_codes one_hot kobo_multiselect cant_choose redcap_repeating_rows""".split()),  # noqa: SIM905
    ("inputs/write_ins.csv.gz", {"as_typed": ["drugs", "eth"], "continuous": ["lab"]}),
    ("inputs/write_ins.csv.gz", {"direct": ["eth:a0", "lab:b0"], "ordered": True}),
    ("inputs/sliders_0_100.csv.gz", {"continuous": ["tense1", "low1"], "counts": ["low2"]}),
    ("inputs/drop_outs_minus_9.csv.gz", {"waves": "wave"}),
    ("inputs/wave_inside_name.csv.gz", {"waves": "PRE,W2,W3"}),
    ("inputs/codes_in_a_cell.csv.gz", {"codes": ["dx"]}),
    ("inputs/diagnoses_in_words.csv.gz", {"codes": ["dx"], "code_length": 3, "min_people": 150}),
    ("inputs/sex_specific_codes.csv.gz", {"codes": ["icd"], "covariates": ["sex"]}),
    ("inputs/icd9_and_icd10.csv.gz", MIMIC | {"code_map": GROUPS}),
    ("inputs/v_codes_of_both_systems.csv.gz", ICD | {"code_length": 3, "as_typed": ["icd"]}),
    ("inputs/procedure_codes.csv.gz", ICD | {"code_length": 3}),
    ("inputs/padded_codes.csv.gz", ICD),
    ("inputs/read_codes.csv.gz", ICD),
    ("inputs/omop_condition_occurrence.csv.gz", OMOP),
    ("exports/diagnosis_slots.csv", {"id_column": "patient_id", "codes": ["dx"]}),
    ("exports/diagnosis_rows_repeated.csv", {"id_column": "patient_id", "codes": ["icd_code"]}),
    ("exports/diagnosis_dates.csv", {"codes": ["diabetes_date", "stroke_date"]}),
    ("exports/long_format.csv", {"long": ["item", "resp"]}),
    ("exports/redcap_repeating_rows.csv", {"id_column": "record_id"}),
]  # fmt: skip


@pytest.fixture(scope="module", params=WAYS, ids=lambda way: f"{Path(way[0]).name} {[*way[1]]}")
def fitted_table(request, tmp_path_factory):
    path, options = HERE / request.param[0], request.param[1]
    survey = load_survey(path, **options)
    separator = ";" if "comma" in path.name or "kobo" in path.name else ","
    frame = pd.read_csv(path, dtype=str, keep_default_na=False, sep=separator)
    levels = dict(zip(survey.answers.items, survey.answers.levels, strict=True))
    model = levels, json.loads(json.dumps(survey.coding))
    return survey, frame, model, separator, tmp_path_factory.mktemp("new") / "few.csv"


def check(fitted_table, places):
    survey, frame, model, separator, path = fitted_table
    if survey.ids:
        ids = frame[survey.coding["id"] or "record_id"]
        wanted = np.isin(survey.ids, [survey.ids[at] for at in places])
        rows = frame[ids.isin({survey.ids[at] for at in places})]
    else:
        wanted, rows = sorted(places), frame.iloc[sorted(places)]
    rows.to_csv(path, index=False, sep=separator)
    new = load_like(path, *model, Request())
    assert new.answers.codes.tolist() == survey.answers.codes[wanted].tolist()
    assert new.ids == (survey.ids and tuple(np.array(survey.ids)[wanted]))
    for variable in new.covariates:
        (fitted,) = (own for own in survey.covariates if own.name == variable.name)
        np.testing.assert_array_equal(variable.values, fitted.values[wanted])
    if len(rows) == len(new.answers.codes):
        assert (survey_like(rows, *model, strict=True).answers.codes == new.answers.codes).all()


def test_everyone_and_each_of_the_first_few(fitted_table):
    for places in (range(len(fitted_table[0].answers.codes)), *([at] for at in range(8))):
        check(fitted_table, places)


@settings(max_examples=12)
@given(st.data())
def test_any_few(fitted_table, data):
    places = st.integers(0, len(fitted_table[0].answers.codes) - 1)
    check(fitted_table, data.draw(st.sets(places, min_size=1, max_size=6)))


def test_in_python_each_of_a_persons_rows_has_all_their_codes(inputs, typed, apply):
    survey = load_survey(inputs("icd9_and_icd10"), code_map=GROUPS, **MIMIC)
    frame = typed("icd9_and_icd10")
    wanted = survey.answers.codes[pd.Index(survey.ids).get_indexer(frame["subject_id"])]
    for table in (frame, frame.set_index("subject_id")):
        assert (apply(survey, table).answers.codes == wanted).all()


def test_a_code_that_only_another_item_had_in_the_fit(scale, load, apply):
    frame = scale(100)
    frame.iloc[:3, 0] = 9
    new = apply(load(frame.to_csv(index=False)), "q0,q1,q2,q3\n1,9,NA,Refused\n")
    assert new.answers.codes[0, :4].tolist() == [0, -1, -1, -1]
