import bz2
import gzip
import io
import lzma
import unicodedata
import zipfile

import pyarrow
import pytest

from comorbid import InputError
from comorbid.reading.formats import decoding, unpack
from comorbid.reading.load import load_survey


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


SAVED_AS = {
    "clean": csv,
    **{
        name: lambda f, name=name: csv(f).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": lambda f: unicodedata.normalize("NFD", csv(f)),
    "tabs": lambda f: csv(f, sep="\t"),
    "bars": lambda f: csv(f, sep="|"),
    "spaces": lambda f: csv(f, sep=" ", quoting=1),
    "semicolons, decimal commas": lambda f: csv(f, sep=";", decimal=","),
    "spaces, decimal commas": lambda f: csv(f, sep=" ", decimal=",", na_rep="\xa0"),
    "quoted decimal commas": lambda f: csv(f, decimal=","),
    "declared separator": lambda f: "sep=:\n" + csv(f, sep=":"),
    "CRLF": lambda f: csv(f, lineterminator="\r\n"),
    "CR": lambda f: csv(f, lineterminator="\r"),
    "no last line end": lambda f: csv(f).rstrip(),
    "title": lambda f: "Sleep study, wave 2\nExported today\n\n" + csv(f),
    "title, semicolons": lambda f: (
        "Study, wave 2\nIt's new\nand short\n" + csv(f, sep=";", decimal=",")
    ),
    "padded title": lambda f: "Sleep study,,,,\n,,,,\n" + csv(f),
    "blank lines": lambda f: "\n" + csv(f).replace("\n", "\n  \n\n"),
    "rows of separators": lambda f: csv(f).replace("\n", "\n,,,,\n"),
    "separator ends each line": lambda f: csv(f).replace("\n", ",\n"),
    "separator ends each person": lambda f: csv(f).replace("\n", ",\n").replace(",\n", "\n", 1),
    "stray spaces": lambda f: csv(f, sep=";").replace(";", " ;\xa0 "),
    "letter case": lambda f: csv(f).replace("yes", "YES", 3).replace(",no,", ",No,", 2),
    "1 beside 1.0": lambda f: csv(f).replace(",1,", ",1.0,", 15).replace("2.0", "2e0", 3),
    "joined files": lambda f: csv(f[:20]) + csv(f[20:]),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "bzip2": lambda f: bz2.compress(csv(f).encode()),
    "xz": lambda f: lzma.compress(csv(f).encode("utf-16")),
    "zstd": lambda f: pyarrow.compress(csv(f).encode(), "zstd", asbytes=True),
    "zip": lambda f: zipped(**{"a.csv": csv(f), "__MACOSX/._a.csv": "\0"}),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_file_as_people_save_it_reads_as_a_clean_one(way, frame, load, assert_reads_as_frame):
    assert_reads_as_frame(load(SAVED_AS[way](frame)))


@pytest.mark.parametrize(
    ("text", "items", "n_people"),
    [
        ("0 1 1\n1  0\t0\n0 0 1\n", ("V1", "V2", "V3"), 3),
        (
            "Wave two results\n" + "0,1,1,0,1,1\n1,0,0,1,0,0\n",
            tuple(f"V{n}" for n in range(1, 7)),
            2,
        ),
        ("yes,no\nno,yes\nyes,yes\nno,no\n", ("V1", "V2"), 4),
        ("P01,0,1\nP02,1,0\nP03,0,0\nP04,1,1\n", ("V2", "V3"), 4),
        ("P01,,\nP02,1,0\nP03,0,1\nP04,1,1\n", ("V2", "V3"), 4),
        ("NA,1,0,1\n" + "1,0,0,1\n0,1,1,0\n" * 3, ("V1", "V2", "V3", "V4"), 7),
        ("1,0;2,0\n2,0;1,0\n1,0;1,0\n", ("V1", "V2"), 3),
        ("0,1,2,3,4\n" + "0,1,0,1,0\n1,0,1,0,1\n" * 6, ("0", "1", "2", "3", "4"), 12),
        ("2001,2002,2005\n" + "0,1,0\n1,0,1\n" * 6, ("2001", "2002", "2005"), 12),
        (",a,b\n" + "".join(f"{n},{n % 2},{n % 3}\n" for n in range(20)), ("a", "b"), 20),
        ('mood\nvery good\nvery bad\n""\nvery good\n', ("mood",), 4),
        ("yes,no\nno,yes\n" * 9, ("V1", "V2"), 18),
        ('"a" "b"\n' + "".join(f'"{n}" {n % 2} {n % 3}\n' for n in range(1, 21)), ("a", "b"), 20),
        ("who,a\n" + "".join(f"x{n},{n % 2}\n,\n" for n in range(20)), ("a",), 20),
        ("a,b\n0,1\n1,0\n", ("a", "b"), 2),
        (
            "Group A,q 1,q 2\nvery much,0,1\na little,1,0\nvery much,1,1\n",
            ("Group A", "q 1", "q 2"),
            3,
        ),
    ],
)
def test_a_header_is_told_from_a_person(text, items, n_people, load):
    answers = load(text).answers
    assert (answers.items, len(answers.codes)) == (items, n_people)


@pytest.mark.parametrize("names", ["123", "ABC"])
def test_an_ambiguous_header_is_settled_by_a_flag(names, load):
    text = ("{0},{1},{2}\n" + "{1},{1},{2}\n{2},{0},{1}\n{0},{2},{0}\n" * 5).format(*names)
    with pytest.raises(InputError, match="line 1.*--header or --no-header"):
        load(text)
    assert load(text, header=True).answers.items == tuple(names)
    assert len(load(text, header=False).answers.codes) == 16


def test_a_code_page_is_not_guessed_blindly(load):
    text = "сон,страх\n" + "да,нет\nнет,да\n" * 5
    with pytest.raises(InputError, match="line 1.*--encoding"):
        load(text.encode("cp1251"))
    assert load(text.encode("cp1251"), encoding="cp1251").answers.items == ("сон", "страх")
    assert "Windows-1252" in load("été,b\n0,1\n1,0\n".encode("cp1252")).notes[0]
    with pytest.raises(InputError, match="'klingon' is unknown"):
        load(text, encoding="klingon")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_an_accent_may_come_late_or_lie_across_blocks(encoding, load, monkeypatch):
    monkeypatch.setattr(unpack, "BLOCK", 64)
    monkeypatch.setattr(decoding, "BLOCK", 64)
    for shift in range(8):
        text = "a" * (1 + shift) + ",b\n" + "0,no\n" * 23 + "1,très\n" * 9
        assert load(text.encode(encoding)).answers.levels[1] == ("no", "très")


BODY = "0,1,0\n1,0,1\n" * 8


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,a\n" + BODY, "line 1: columns 1 and 3 have the duplicate name 'a'"),
        ("a,b,c\n" + BODY + "0,1\n" + BODY, "line 18: the row is ragged.* is 2, .* has 3"),
        ("a,b,c\n" + BODY + "0,1,1,1\n", "line 18: the row is ragged"),
        ("a,b,c\n" + BODY + "0,1,1,\n", "line 18: the row is ragged"),
        ("a,b,c\n0,1\n" + BODY, "line 2: the row is ragged"),
        ("a,b\n" + BODY, "line 2: the row is ragged"),
        ("a,b\n" + "0,1,0,1,0,1\n1,0,1,0,1,0\n" * 3, "line 2: the row is ragged"),
        ("a,b,c,d\n" + BODY, "line 2: the row is ragged"),
        ("0,1\n" + BODY, "line 2: the row is ragged"),
        ("a;b;c\n" + "0,5;1,5;0,5\n" * 9 + "1,5;0,5\n", "line 11: the row is ragged"),
        ('a,b,c\n0,1,"0\n' + BODY, "line 2: a quotation mark"),
        ('a,b,c\n0,1,"0\n' + BODY + '0,1,1"\n' + BODY, "line 2: a quotation mark"),
        ("a,b,c\nx,y,z\n" + "p,q,p\nq,p,q\n" * 8, "lines 1 and 2 both look like column names"),
        ("a,b,c\n" + BODY + "8,8,8\n", "line 18: the row holds the columns' totals"),
        ("a,b,c\n", "has no people"),
        ("", "is empty"),
        ("\n \n,,\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "line"),
        (b"a,b\n0,1\n1,\0\0\0", "line 3: the file holds binary data"),
        (
            "é,b\n".encode() + b"0,1\n" + b"\xe9,0\n" * 4,
            "line 1: the text is in an unknown or mixed encoding",
        ),
        (gzip.compress(BODY.encode())[:-9], "damaged or cut off"),
        (zipped(a=BODY, b=BODY), "more than one file. Choose with --sheet from 'a', 'b'"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"old \(.xls\)"),
        ("<!DOCTYPE html>\n<p>Not found, sorry</p>", "web page"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_is_named_with_its_place(content, message, load):
    with pytest.raises(InputError, match=f"survey.csv.*{message}"):
        load(content)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(InputError, match="absent.csv does not exist"):
        load_survey(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        load_survey(tmp_path)


def test_a_value_may_hold_a_line_break(load):
    survey = load('a,b,c\n0,1,"very\noften"\n1,0,yes\n0,0,yes\n')
    assert survey.answers.levels[2] == ("very often", "yes")


def test_a_row_of_separators_is_a_person_unless_it_trails(load):
    inside = load("a,b,c\n,,\n" + BODY)
    assert inside.answers.codes[0].tolist() == [-1, -1, -1]
    assert "count as people with no answers" in inside.decisions[0]
    after = load("a,b,c\n" + BODY + ",,\n,,\n")
    assert len(after.answers.codes) == 16
    assert "line 18) end the table" in after.decisions[0]


def test_a_long_file_is_read_across_batches(load):
    rows = [f"p{n},{n % 2},{'late' if n > 90_000 else n % 3},{n / 7}\n" for n in range(100_000)]
    survey = load("who,a,b,x\n" + "".join(rows), id_column="who")
    assert survey.answers.levels == (("0", "1"), ("0", "1", "2", "late"))
    assert survey.answers.codes[:, 1].tolist() == [3 if n > 90_000 else n % 3 for n in range(10**5)]
    assert (survey.ids[-1], survey.left_out["x"]) == ("p99999", "continuous")
