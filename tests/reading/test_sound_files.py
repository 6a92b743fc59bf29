"""A sound file is never called damaged, and a stored model goes on reading its table."""

from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pyarrow.parquet
import pyreadstat
import pytest

from comorbid import InputError
from comorbid.data.answers import Answers
from comorbid.reading.formats import table as tables
from comorbid.reading.formats.read import read_table
from comorbid.reading.formats.statistical import _catalogue_labels
from comorbid.reading.load import load_survey
from comorbid.reading.memory import survey_of
from comorbid.storage.old_coding import upgraded

WRITERS = {
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "old.dta": lambda *given, **options: pyreadstat.write_dta(*given, version=12, **options),
    "xpt": pyreadstat.write_xport,
}


def with_bytes(ending, folder, stored):
    """A file with these four bytes in a variable label and in an answer."""
    path, frame = folder / f"s.{ending}", pd.DataFrame({"q": ["@@@@", "no"] * 5})
    WRITERS[ending](frame, path, column_labels=["a @@@@"])
    path.write_bytes(path.read_bytes().replace(b"@@@@", stored))
    return path


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize(
    ("stored", "text", "encoding", "unasked"),
    [
        (b"it\x92s", "it’s", "cp1252", {"dta", "old.dta", "xpt"}),  # The .sav says it is UTF-8.
        ("sí!".encode(), "sí!", "utf-8", set(WRITERS)),
        (b"\xc3\xa9\xe2\x80", "é", "utf-8", set(WRITERS)),  # cut inside a letter
        (b"ab\xe2\x80", "ab", "utf-8", {"sav"}),
        ("пока".encode("cp1251"), "пока", "cp1251", set()),
    ],
)
def test_text_is_right_or_its_encoding_is_asked_for(
    ending, stored, text, encoding, unasked, tmp_path
):
    path = with_bytes(ending, tmp_path, stored)
    if ending not in unasked:
        with pytest.raises(InputError, match="unknown or mixed encoding.*--encoding"):
            load_survey(path)
    survey = load_survey(path, encoding=None if ending in unasked else encoding)
    assert survey.labels == {"q": f"a {text}"} and set(survey.answers.levels[0]) == {text, "no"}


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("latin_1", "très"),
        ("mac_roman", "très"),
        ("cp1251", "пока"),
        ("shift_jis", "はい"),
        ("utf_8", "sí!"),
    ],
)
def test_pythons_names_for_encodings(ending, encoding, text, tmp_path):
    path = with_bytes(ending, tmp_path, text.encode(encoding))
    survey = load_survey(path, encoding=encoding)
    assert (survey.labels, survey.notes) == ({"q": f"a {text}"}, ())
    assert text in survey.answers.levels[0]
    with pytest.raises(InputError, match="'klingon' is unknown"):
        load_survey(path, encoding="klingon")


def test_an_odd_byte_in_text_and_in_parquet(load, tmp_path):
    with pytest.raises(InputError, match="line 1: .*unknown or mixed encoding"):
        load("été,".encode() + b"it\x92s\n" + b"0,1\n1,0\n" * 3)
    pd.DataFrame({"q": ["да".encode("cp1251"), b"no", None] * 5}).to_parquet(tmp_path / "s.parquet")
    assert load_survey(tmp_path / "s.parquet", encoding="cp1251").answers.levels == (("no", "да"),)


@pytest.mark.parametrize("name", ["r_crowded_workspace.RData", "r_crowded_ascii.RData"])
def test_nothing_in_an_r_workspace_blocks_its_data_frame(name, exports):
    survey = load_survey(exports / name, levels=["word=non,très"])
    ticks = ("not ticked", "ticked")
    assert dict(zip(survey.answers.items, survey.answers.levels, strict=True)) == {
        "sad": ("0", "1"),
        "text": ("1", "2.5"),
        "rank": ("3", "1", "2"),
        "flag": ("False", "True"),
        "word": ("non", "très"),
        "pair.a": ("0", "1"),
        "pair.b": ("1", "2"),
        "inner.x": ("0", "1"),
        "habits: drink": ticks,
        "habits: smoke": ticks,
    }
    assert survey.answers.codes[1].tolist() == [1, -1, 1, 0, 0, 1, 0, 1, 1, 1]
    assert (survey.ids[-1], survey.labels["sad"]) == ("p12", "Felt sad?")


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "xpt", "memory"])
def test_a_repeated_name_matters_only_if_it_is_used(ending, tmp_path, apply):
    frame = pd.DataFrame({"aa": [0, 1] * 3, "xx": [1, 2] * 3, "yy": [3, 4] * 3})
    path, names = tmp_path / f"s.{ending}", ["aa", "xx", "xx"]
    if ending == "xpt":
        pyreadstat.write_xport(frame, path, file_format_version=5)
        path.write_bytes(path.read_bytes().replace(b"yy", b"xx"))
    elif ending == "parquet":
        pyarrow.parquet.write_table(pyarrow.table(frame).rename_columns(names), path)
    elif ending != "memory":
        getattr(frame, "to_" + ending.replace("xlsx", "excel"))(path, header=names, index=False)
    read, table = (
        (survey_of, frame.set_axis(names, axis=1)) if ending == "memory" else (load_survey, path)
    )
    for options in ({}, {"columns": ["xx"]}, {"columns": ["aa"], "weights": "xx"}):
        with pytest.raises(InputError, match="columns 2 and 3 have the duplicate name 'xx'"):
            read(table, **options)
    survey = read(table, columns=["aa"])
    assert apply(survey, table).answers.codes.T.tolist() == [[0, 1] * 3]
    assert read(table, columns=["xx (column 3)"]).answers.levels == (("3", "4"),)
    if ending != "memory":
        assert read(table, exclude=["xx"]).answers.items == ("aa",)
    with pytest.raises(InputError, match="duplicate name 'xx'"):
        apply(survey_of(frame), table)


@pytest.mark.parametrize("name", ["WAVE1.SAS7BCAT", "Formats.sas7bcat"])
def test_a_sas_catalogue_in_any_letter_case(name, tmp_path, monkeypatch):
    """No free library writes a catalogue, so what it holds is simulated."""
    table = tables.Table(str(tmp_path / "Wave1.sas7bdat.gz"), [], {}, 0)
    (tmp_path / name).write_bytes(b"no catalogue")
    with pytest.raises(InputError, match=f"{name} can't be read.*move it away"):
        _catalogue_labels(table, {"q": "yesno"}, None)
    about = SimpleNamespace(value_labels={"YESNO": {1.0: "Yes"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, about))
    assert _catalogue_labels(table, {"q": "yesno"}, None) == {"q": [(1.0, "Yes")]}


@pytest.mark.parametrize(
    ("name", "item", "levels", "first"),
    [
        ("dta13_utf8_labels.dta", "sad", ("SÃ\xad", "No"), [1, 0]),
        ("nhanes_via_pandas_tiny_zero.csv", "sad", (f"{5.397605346934028e-79:.94f}", "1"), [0, 1]),
        ("r_text_column_with_na.rds", "sad", ("0", "1", "nan"), [0, 1]),
        ("surveymonkey_two_header_rows.csv", "sad", ("Never", "Often"), [0, 1]),
        (
            "multi_select_codes.csv",
            "ticked",
            ("1", "1.1", "1.2", "2", "2.2", "20", "1,2,20"),
            [0, 3],
        ),
        ("redcap_repeating_rows.csv", "redcap_repeat_instance", ("1", "2", "3"), [-1, 0]),
    ],
)
def test_levels_as_version_0_1_0_stored_them(name, item, levels, first, exports, plain, apply):
    stored = replace(
        survey_of(plain),
        answers=Answers(None, (item,), (levels,)),
        coding=upgraded({"missing": []}, [item]),
    )
    assert apply(stored, exports / name).answers.codes[:2, 0].tolist() == first


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_too_many_items_are_refused_before_all_are_held(ending, tmp_path, monkeypatch):
    frame = pd.DataFrame([[0] * 40, [1] * 40] * 20_000).add_prefix("q")
    getattr(frame, f"to_{ending}")(tmp_path / "s", index=False)
    monkeypatch.setattr(tables, "_FEW_CELLS", 0)
    monkeypatch.setattr(tables.limits, "MAX_CATEGORIES", 20)
    with pytest.raises(InputError, match="at least 11 items with 22 levels"):
        read_table(tmp_path / "s", tables.Request())
