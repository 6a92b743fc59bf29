import csv
import io
import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from comorbid import InputError
from comorbid.reading.formats import read, unpack
from comorbid.reading.load import load_survey

PIECES = [
    *',;\t |"\n\r.-',
    "\r\n",
    "0",
    "1",
    "2.0",
    "a",
    "B",
    "id",
    "é",
    "\ufeff",
    "\0",
    "sep=",
    "#",
]
SAV = pytest.param("sav", marks=pytest.mark.isolated)  # Damage can crash its library.
ANSWERS = ["", "0", "1", "2.5", "-3", "yes", "not sure", "a,b", "x;y", 'say "no"', "ñu", "是"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table"


def assert_table_or_our_error(path, content, foreign_errors=()):
    path.write_bytes(content)
    try:
        answers = load_survey(path).answers
    except InputError as error:
        assert str(path) in str(error) and "\n" not in str(error)
        # A slip of ours must not pass for a damaged file.
        assert error.__cause__ is None or isinstance(error.__cause__, foreign_errors)
    else:
        assert answers.codes.shape[1] == len(set(answers.items)) > 0
        assert (answers.codes.max(axis=0) == answers.n_levels - 1).all()
        assert answers.codes.min() >= -1 and answers.n_levels.min() >= 2


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=60), st.sampled_from(["utf-8", "utf-16-le"]))
def test_any_text_gives_a_table_or_our_error(path, pieces, encoding):
    assert_table_or_our_error(path, "".join(pieces).encode(encoding))


@given(st.binary(max_size=200))
def test_any_bytes_give_a_table_or_our_error(path, content):
    # Hypothesis tries the source's constants, and so the starts of binary formats.
    starts = [*read._SIGNATURES.values(), *unpack._SIGNATURES.values()]
    is_binary = any(re.match(start, content, re.S) for start in starts)
    assert_table_or_our_error(path, content, Exception if is_binary else ())


@pytest.fixture(scope="module", params=["xlsx", "parquet", SAV, "dta", "xpt", "rds", "csv.gz"])
def sound(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / f"table.{request.param}"
    frame = pd.DataFrame(np.random.default_rng(0).integers(0, 3, (12, 3)), columns=list("abc"))
    {
        "xlsx": frame.to_excel,
        "parquet": frame.to_parquet,
        "sav": lambda path: pyreadstat.write_sav(frame, path),
        "dta": lambda path: pyreadstat.write_dta(frame, path),
        "xpt": lambda path: pyreadstat.write_xport(frame, path),
        "rds": lambda path: rdata.write_rds(path, frame, compression=None),
        "csv.gz": frame.to_csv,
    }[request.param](path)
    return path.read_bytes()


@settings(max_examples=40)
@given(st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=4), st.floats(0, 4))
def test_any_damage_gives_a_table_or_our_error(path, sound, changes, kept):
    content = bytearray(sound)
    for place, byte in changes:
        content[int(place * len(content))] = byte
    assert_table_or_our_error(path, bytes(content[: int(kept * len(content))]), Exception)


@st.composite
def tables(draw):
    row = st.lists(st.sampled_from(ANSWERS), min_size=3, max_size=3)
    rows = [["0", "yes", "1"], ["1", "ñu", "0"], *draw(st.lists(row, max_size=8))] * 5
    return [[f"p{n}", *cells] for n, cells in enumerate(rows)]


@given(
    tables().flatmap(lambda rows: st.tuples(st.just(rows), st.permutations(rows))),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_every_cell_comes_back_in_any_dialect_and_row_order(
    path, orders, separator, line_end, encoding, quoting
):
    levels = set()
    for rows in orders:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
        writer.writerows([["id", "q1", "q2", "q3"], *rows])
        path.write_bytes(text.getvalue().encode(encoding))
        survey = load_survey(path, as_typed=["q1", "q2", "q3"])
        answers = survey.answers
        for item, names, codes in zip(answers.items, answers.levels, answers.codes.T, strict=True):
            assert [(*names, "")[code] for code in codes] == [row[int(item[1])] for row in rows]
        assert survey.ids == tuple(row[0] for row in rows)
        levels.add(answers.levels)
    assert len(levels) == 1
