import gzip
import os
import signal
import struct

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

from comorbid import InputError
from comorbid.reading.formats import statistical
from comorbid.reading.formats.table import Request
from comorbid.reading.load import load_like, load_survey


def with_factors(frame):
    frame = frame.astype({"id": object, "humeur": object, "worry": object})
    for name in ("humeur", "worry"):
        levels = pd.Index(frame[name].dropna().unique(), dtype=object)
        frame[name] = pd.Categorical(frame[name], levels)
    return frame


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, with_factors(frame)),
    "RData": lambda frame, path: rdata.write_rda(path, {"n": 3, "survey": with_factors(frame)}),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_reads_as_csv_does(ending, frame, tmp_path, load, assert_reads_as_frame):
    path = tmp_path / f"survey.{ending}"
    WRITERS[ending](frame, str(path))
    assert_reads_as_frame(load_survey(path))
    assert_reads_as_frame(load(path.read_bytes(), name="misnamed.txt"))
    assert load_survey(path, columns=["dose", "SLEEP"]).answers.items == ("dose", "sleep")
    if ending not in ("rds", "RData"):
        assert_reads_as_frame(load(gzip.compress(path.read_bytes())))
    with pytest.raises(InputError, match="cut off"):
        load(path.read_bytes()[: path.stat().st_size * 3 // 4 + 1], name=path.name)


@pytest.fixture
def spss(tmp_path):
    path = tmp_path / "labelled.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"sad": [2, 1, 9, 1, 2, 98] * 3, "rank": [1, 2, 3, 3, 2, 1] * 3}),
        path,
        variable_value_labels={
            "sad": {1: "Yes", 2: "No", 9: "Refused"},
            "rank": {1: "Other", 2: "Other"},
        },
        missing_ranges={"sad": [9, {"lo": 90, "hi": 99}]},
    )
    return load_survey(path)


def test_spss_labels_and_missing_codes(spss):
    assert spss.answers.levels == (("Yes", "No"), ("Other (1)", "Other (2)", "3"))
    assert spss.answers.codes[:6].T.tolist() == [[1, 0, -1, 0, 1, -1], [0, 1, 2, 2, 1, 0]]


@pytest.mark.parametrize("cells", [["2", "1.0", "9", "95"], ["no", "Yes", "Refused", ""]])
def test_a_labelled_fit_reads_codes_or_labels_later(cells, spss, tmp_path):
    path = tmp_path / "new.csv"
    path.write_text("rank,sad\n" + "".join(f"2,{cell}\n" for cell in cells))
    levels = dict(zip(spss.answers.items, spss.answers.levels, strict=True))
    new = load_like(path, levels, spss.coding, Request())
    assert new.answers.codes.T.tolist() == [[1, 0, -1, -1], [1, 1, 1, 1]]


def test_stata_labels_and_tagged_missing_values(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"sad": pd.Series([1, 0, "a", 1], dtype=object)}),
        tmp_path / "s.dta",
        variable_value_labels={"sad": {0: "never", 1: "often", "a": "refused"}},
        missing_user_values={"sad": ["a"]},
    )
    answers = load_survey(tmp_path / "s.dta").answers
    assert (answers.levels, answers.codes.T.tolist()) == ((("never", "often"),), [[1, 0, -1, 1]])


def test_spss_portable(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"A": [0, 1, None], "B": [2, 1, 1]}), tmp_path / "s.por")
    assert load_survey(tmp_path / "s.por").answers.codes.T.tolist() == [[0, 1, -1], [1, 0, 0]]


def r_vector(values, **attributes):
    """R's text serialisation, since rdata can't write attributes of our choosing."""
    if isinstance(values[0], str):
        kind, body = 16, "".join(f"262153\n{len(text)}\n{text}\n" for text in values)
    elif isinstance(values[0], bytes):
        kind, body = 19, b"".join(values).decode()
    else:
        kind, body = (13 if isinstance(values[0], int) else 14), "".join(f"{v}\n" for v in values)
    flags = kind + 512 * bool(attributes) + 256 * ("class" in attributes)
    tags = "".join(
        f"1026\n1\n262153\n{len(name)}\n{name}\n{value.decode()}"
        for name, value in attributes.items()
    )
    return f"{flags}\n{len(values)}\n{body}{tags}{'254' * bool(tags)}\n".replace(
        "\n\n", "\n"
    ).encode()


def test_r_factors_and_labelled_columns(load):
    labelled = r_vector(
        [1.0, 2.0, 9.0, 1.0],
        labels=r_vector([1.0, 2.0], names=r_vector(["Yes", "No"])),
        na_values=r_vector([9.0]),
        **{"class": r_vector(["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"])},
    )
    factor = r_vector(
        [2, 1, 1, 2], levels=r_vector(["low", "high"]), **{"class": r_vector(["ordered", "factor"])}
    )

    def tibble(*names):
        about = {"class": r_vector(["tbl_df", "data.frame"]), "row.names": r_vector([1, 2, 3, 4])}
        return b"A\n2\n262656\n131840\n" + r_vector(
            [labelled, factor], names=r_vector(names), **about
        )

    answers = load(tibble("sad", "mood"), name="s.rds").answers
    assert answers.levels == (("Yes", "No"), ("low", "high"))
    assert answers.codes.T.tolist() == [[0, 1, -1, 0], [1, 0, 0, 1]]
    with pytest.raises(InputError, match="duplicate name 'sad'"):
        load(tibble("sad", "sad"), name="s.rds")


def test_an_r_matrix_and_a_choice_of_data_frames(tmp_path):
    matrix = np.array([[0.0, 1], [1, np.nan], [1, 0]])
    rdata.write_rda(tmp_path / "s.rda", {"m": matrix, "d": pd.DataFrame({"a": [0, 1]})})
    assert "The data frame 'd' was read" in load_survey(tmp_path / "s.rda").notes[0]
    codes = load_survey(tmp_path / "s.rda", sheet="m").answers.codes
    assert codes.tolist() == [[0, 1], [1, -1], [1, 0]]
    rdata.write_rda(tmp_path / "s.rda", dict.fromkeys("cd", pd.DataFrame({"a": [0, 1]})))
    with pytest.raises(InputError, match="more than one data frame.*--sheet from 'c', 'd'"):
        load_survey(tmp_path / "s.rda")


def test_parquet_types(tmp_path):
    pd.DataFrame(
        {
            "id": pd.array([2**60 + 1, 2**60 + 2, None], "Int64"),
            "flag": pd.array([True, None, False], "boolean"),
            "dose": np.array([0.1, 0.2, np.nan], np.float32),
            "mood": pd.Categorical(["high", "low", "low"], ["low", "mid", "high"], ordered=True),
        }
    ).to_parquet(tmp_path / "s.parquet")
    survey = load_survey(tmp_path / "s.parquet", id_column="id")
    assert survey.ids == (str(2**60 + 1), str(2**60 + 2), "")
    assert survey.answers.levels == (("False", "True"), ("0.1", "0.2"), ("low", "high"))


def test_workbook_sheets_formats_and_formulas(tmp_path):
    path, book = tmp_path / "s.xlsx", openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("wave 1")
    for row in [["id", "a", "b"], [7, True, 1], [8, False, "1.0"], [9, True, 2]]:
        sheet.append(row)
        sheet.cell(sheet.max_row, 1).number_format = "000"
    book.save(path)
    survey = load_survey(path)
    assert survey.ids == ("007", "008", "009")
    assert survey.answers.levels == (("False", "True"), ("1", "2"))

    book.copy_worksheet(sheet)["C2"] = "=1+1"
    book.save(path)
    with pytest.raises(InputError, match="more than one sheet.*--sheet"):
        load_survey(path)
    assert load_survey(path, sheet="wave 1").ids == survey.ids
    with pytest.raises(InputError, match="cell C2: the formula has no saved result"):
        load_survey(path, sheet="wave 1 Copy")


def crash(*_):
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.isolated
@pytest.mark.skipif(os.name == "nt", reason="about signals")
@pytest.mark.parametrize("on_child", [signal.SIG_DFL, signal.SIG_IGN])
def test_the_c_library_runs_apart(on_child, frame, tmp_path, monkeypatch, assert_reads_as_frame):
    """Daemons and some schedulers ignore SIGCHLD, and then no child's status can be had."""
    pyreadstat.write_sav(frame, path := tmp_path / "s.sav")
    monkeypatch.delattr(os, "fork")
    usual = signal.signal(signal.SIGCHLD, on_child)
    try:
        assert_reads_as_frame(load_survey(path))
        with pytest.raises(InputError, match="no column.* 'absent'"):
            load_survey(path, columns=["absent"])
        monkeypatch.setattr(statistical, "read_statistical", crash)
        with pytest.raises(InputError, match="s.sav can't be read.*its reader crashed"):
            load_survey(path)
    finally:
        signal.signal(signal.SIGCHLD, usual)


def test_a_file_that_claims_too_many_rows_is_refused_unread(frame, tmp_path, load):
    pyreadstat.write_sav(frame, tmp_path / "s.sav")
    content = bytearray((tmp_path / "s.sav").read_bytes())
    struct.pack_into("<i", content, 80, 30_000_000)
    with pytest.raises(InputError, match="more than 20,000,000 rows"):
        load(bytes(content))
