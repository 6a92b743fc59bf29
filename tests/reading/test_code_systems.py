"""Two systems' codes are never one item, and a system never becomes a feature."""

import numpy as np
import pandas as pd
import pytest

from comorbid import InputError
from comorbid.reading.load import load_survey
from comorbid.reading.memory import reading_parameters, survey_of

MIMIC = {"id_column": "subject_id", "codes": ["icd_code"]}
ICD = {"id_column": "patient", "codes": ["icd"]}
PAIRS = """2449 E039  25000 E119  2724 E785  27651 E860  2761 E871  311 F329  41401 I2510
    42731 I4891  4280 I509  49390 J45909  53081 K219  5859 N189""".split()  # noqa: SIM905
GROUPS = {code: f"group {at // 2}" for at, code in enumerate(PAIRS)}


def people(survey):
    return dict(zip(survey.answers.items, (survey.answers.codes == 1).sum(axis=0), strict=True))


def test_icd9_beside_icd10_stops(typed, read):
    frame = typed("icd9_and_icd10")
    for table in (frame, frame.drop(columns="icd_version")):
        with pytest.raises(InputError, match="two systems.*code.map"):
            read(table, **MIMIC)


def test_the_mimic_demo_stops(real_data):
    with pytest.raises(InputError, match="--code-map FILE.*--where icd_version="):
        load_survey(real_data / "records" / "mimic_demo_diagnoses_icd.csv", **MIMIC)


def test_a_map_joins_them(typed, read, apply, tmp_path):
    frame, pairs = typed("icd9_and_icd10"), pd.Series(GROUPS).rename_axis("code")
    pairs.to_csv(tmp_path / "bare.csv", header=False)
    pairs.reset_index(name="phecode").iloc[:, ::-1].to_excel(tmp_path / "turned.xlsx", index=False)
    wanted = frame.groupby(frame["icd_code"].map(GROUPS))["subject_id"].nunique().to_dict()
    for given in (tmp_path / "bare.csv", tmp_path / "turned.xlsx", GROUPS, pairs.reset_index()):
        survey = read(frame, code_map=given, **MIMIC)
        assert people(survey) == wanted
    again = survey_of(frame, **reading_parameters(survey.coding, survey.answers.items))
    assert people(again) == wanted
    new = apply(survey, "subject_id,icd_code\n1,E11.9\n2,250.00\n3,Z99\n").answers
    assert new.codes[:, new.items.index("group 1")].tolist() == [1, 1, 0]
    with pytest.raises(InputError, match="must join"):
        read(frame, code_map={code: code for code in GROUPS}, **MIMIC)


def test_a_map_may_list_a_codes_start_or_give_it_two_groups():
    frame = pd.DataFrame({"dx": ["E11.21", "E11.9", "250.40", "V27.0", "V27.0XXA", "Z00", ""] * 5})
    groups = {"E11": "diabetes", "E11.2": ["diabetes", "kidney"], "250": "diabetes", "V27": "birth"}
    survey = survey_of(frame, codes="dx", code_map=groups)
    assert people(survey) == {"birth": 5, "diabetes": 15, "kidney": 5}
    assert "2 of 6" in survey.decisions[0]


def test_other_systems_that_part_the_people(read):
    rng = np.random.default_rng(0)
    codes = np.array([["E11.9", "I10", "J45.0"], ["44054006", "38341003", "195967001"]])
    frame = pd.DataFrame({"patient": np.arange(600) // 2})
    frame["icd"] = codes[frame["patient"] % 2, rng.integers(0, 3, 600)]
    with pytest.raises(InputError, match="two systems"):
        read(frame, **ICD)
    frame["icd"] = codes[frame.index % 2, rng.integers(0, 3, 600)]  # Everyone has both.
    assert len(read(frame, **ICD).answers.items) == 6
    with pytest.raises(InputError, match="spelt alike in two systems"):
        read(frame.assign(icd="E8490", icd_version=[9, 10] * 300), **ICD)


def test_a_delivery_is_no_crash(typed, read):
    frame = typed("v_codes_of_both_systems")
    with pytest.raises(InputError, match="two systems"):
        read(frame, code_length=3, **ICD)
    found = people(read(frame, code_length=3, as_typed=["icd"], **ICD))
    assert (found["V27"], found["V27 (ICD-10)"]) == (97, 81)


def test_a_procedure_is_no_diagnosis(typed, read):
    found = people(read(typed("procedure_codes"), code_length=3, **ICD))
    assert (found["038"], found["38.9"], found["96.0"]) == (183, 193, 190)
    frame = pd.DataFrame({"dx1": ["3893", "0389", ""] * 5, "pr1": ["", "3893", "3893"] * 5})
    found = people(read(frame, codes=["dx", "pr"], code_length=3))
    assert found == {"038": 5, "38.9": 10, "389": 5}


def test_padding_is_no_part_of_a_code_and_a_read_codes_case_is(typed, read):
    frame = typed("padded_codes")
    assert people(read(frame, **ICD))["I10"] == frame["icd"].str.contains("I10").sum()
    found = people(read(typed("read_codes"), **ICD))
    assert (len(found), found["C10E."], found["C10e."]) == (7, 179, 166)
    frame = pd.DataFrame({"dx": ["XaEFy", "XaEFY", "246..", "C10E.11", "C10E."] * 5})
    assert people(read(frame, codes="dx")) == {"246..": 5, "C10E.": 10, "XaEFY": 5, "XaEFy": 5}
    frame = pd.DataFrame({"dx": ["H33z", "H33Z", "G20", ""] * 5})
    assert people(read(frame, codes="dx")) == {"G20..": 5, "H33Z.": 5, "H33z.": 5}


def test_omop(inputs, saved):
    frame = pd.read_csv(inputs("omop_condition_occurrence"))
    with pytest.raises(InputError, match="id.*person_id.*codes.*condition_concept_id"):
        saved(frame)
    survey, _ = saved(frame, id_column="person_id", codes=["condition_concept_id"])
    wanted = frame.query("condition_concept_id > 0").groupby("condition_concept_id")["person_id"]
    assert people(survey) == wanted.nunique().rename(str).to_dict() and not survey.notes
    assert len(survey.ids) == 538


@pytest.mark.parametrize(
    ("name", "sexes", "role"),
    [
        ("sex", "FM", "covariates"),
        ("sex", "FM", None),
        ("x", "21", "covariates"),
        ("k", "fm", "groups"),
    ],
)
def test_one_sexs_codes_dont_apply_to_the_other(name, sexes, role, typed, read, apply):
    frame = typed("sex_specific_codes")
    is_male = frame.pop("sex") == "M"
    frame[name] = np.array([*sexes])[is_male.astype(int)]
    survey = read(frame, codes=["icd"], **{role: name} if role else {})
    for item, codes in zip(survey.answers.items, survey.answers.codes.T, strict=True):
        is_male_only, is_female_only = item in "C61 N40 N52", item in "C50 D25 N92 N95"
        assert ((codes == -1) == np.where(is_male, is_female_only, is_male_only)).all()
    with pytest.raises(InputError, match="'0' was never seen"):
        apply(survey, frame.assign(**{name: 0}))


def test_new_people_whose_codes_are_of_another_length_or_system(inputs, typed, apply):
    survey = load_survey(inputs("codes_in_a_cell"), codes=["dx"])
    new = apply(survey, inputs("codes_three_people"))
    assert new.ids == ("PID0300", "PID0301", "PID0302")
    assert new.answers.codes.sum(axis=1).tolist() == [0, 1, 0]
    short, frame = typed("codes_cut_short"), typed("codes_in_a_cell")
    for table in (inputs("codes_cut_short"), short[:2], frame.assign(dx="428.0")):
        with pytest.raises(InputError, match="another length or system"):
            apply(survey, table)
    with pytest.raises(InputError, match="another length or system"):
        apply(survey_of(short, codes="dx"), frame)
