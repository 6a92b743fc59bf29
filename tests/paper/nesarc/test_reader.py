"""Files as people save them, and damaged ones."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from comorbid.errors import InputError
from comorbid.paper.nesarc.codebook import COLUMNS
from comorbid.paper.nesarc.extract import extract
from comorbid.paper.nesarc.reader import read_design

CLEAN = "IDNUM,AGE,S10Q1A1,S11AQ8A,GAMB12DX\n70701,30,1, ,0\n70702,41,9,2,1\n70703,52,2,1,0\n"
EXPECTED = {70701: [0, 1, 0], 70702: [1, 0, 1], 70703: [0, 0, 0]}


def fixed_line(person, *codes):
    line = list(f"{person:5}".ljust(3672) + " 1  0.1234")
    for name, code in zip(["S10Q1A1", "S11AQ8A", "GAMB12DX"], codes, strict=True):
        line[COLUMNS[name].position - 1] = code
    return "".join(line) + "\n"


FIXED = fixed_line(70701, *"1 0") + fixed_line(70702, *"921") + fixed_line(70703, *"210")


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("nesarc_pds.csv", content)
    return buffer.getvalue()


def read(folder, content):
    path = folder / "nesarc"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    found = extract(path)
    return found.disorders.join(found.criteria).T.to_dict("list")


FORMS = {
    "clean": CLEAN,
    "lower case": CLEAN.lower(),
    "index column": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "blank as NA": CLEAN.replace(", ,", ",NA,"),
    "floats": CLEAN.replace(",1", ",1.0").replace("70702", "70702.0"),
    "semicolons": CLEAN.replace(",", ";").replace(";1", ";1,0"),
    "tabs": CLEAN.replace(",", "\t"),
    "padded": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "title and empty rows": "NESARC by IDNUM\n\n" + CLEAN.replace("\n7", "\n,,,,\n\n7"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.replace("AGE", "ÂGE").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "fixed width": FIXED,
    "fixed width, from DOS": FIXED.replace("\n", "\r\n") + "\x1a",
    "fixed width, trimmed": FIXED.replace("  0.1234", ""),
    "fixed width, gzip": gzip.compress(FIXED.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_items(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == EXPECTED


FAULTS = {
    "bad code": (CLEAN.replace(",9,", ",7,"), r"row 2 \(line 3\), column S10Q1A1: '7' is not"),
    "label": (CLEAN.replace(",9,", ",Yes,"), "row 2 .* column S10Q1A1: 'Yes' is not"),
    "fraction": (CLEAN.replace(",9,", ",1.5,"), "row 2 .* column S10Q1A1: '1.5' is not"),
    "wraps a byte": (CLEAN.replace(",9,", ",257,"), "row 2 .* column S10Q1A1: '257' is not"),
    "blank diagnosis": (CLEAN.replace("2,1\n", "2,\n"), "row 2 .* column GAMB12DX: a blank"),
    "repeated id": (CLEAN.replace("70703", "70701"), "row 3 .* column IDNUM: .* that of row 1"),
    "bad id": (CLEAN.replace("70702", "70702x"), "row 2 .* column IDNUM: .* not a whole number"),
    "thousands": (CLEAN.replace("70701", "70.000"), "row 1 .* column IDNUM: .* thousands"),
    "cut off": (CLEAN[:-5], "row 3 .* column S11AQ8A: the line is cut off"),
    "shifted": (CLEAN.replace("41", "4,1"), "row 2 .* 6 cells where 5"),
    "first row shifted": (CLEAN.replace("30", "3,1"), "row 1 .* 6 cells where 5"),
    "open quote": (CLEAN.replace("41", '"41'), "row 2"),
    "repeated column": (CLEAN.replace("AGE", "gamb12dx"), "GAMB12DX appears twice"),
    "no people": (CLEAN.splitlines()[0], "no people"),
    "no ids": (CLEAN.replace("IDNUM", "person"), "no header with IDNUM"),
    "empty": ("", "empty|not a NESARC file"),
    "half a download": (gzip.compress(CLEAN.encode())[:-12], "damaged|cut"),
    "fixed, bad code": (FIXED + fixed_line(70704, *"310"), "row 4 .* column S10Q1A1: '3'"),
    "fixed, repeated id": (FIXED + fixed_line(70701, *"210"), "row 4 .* column IDNUM"),
    "fixed, cut off": (FIXED[:-47], "row 3 .* column GAMB12DX: the line is cut off"),
    "fixed, cut at the end": (FIXED[:-3], "row 3 .* column ETOTLCA2: the line is cut off"),
    "fixed, too long": (FIXED.replace("70702", "70702 "), "row 2 .* 3,683 characters"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_names_its_place_and_nobodys_id(tmp_path, fault):
    content, message = FAULTS[fault]
    with pytest.raises(InputError, match=message) as raised:
        read(tmp_path, content)
    assert str(tmp_path / "nesarc") in str(raised.value)
    assert "7070" not in str(raised.value).replace(str(tmp_path), "")


def test_an_absent_file_is_our_error(tmp_path):
    with pytest.raises(InputError, match="nowhere.csv"):
        extract(tmp_path / "nowhere.csv")


@given(
    form=st.sampled_from(list(FORMS)),
    place=st.floats(0, 1),
    removed=st.integers(0, 20),
    added=st.binary(max_size=6) | st.text(',;"\n\r 0129.', max_size=6).map(str.encode),
)
def test_any_damage_gives_items_or_our_error(tmp_path_factory, form, place, removed, added):
    content = FORMS[form] if isinstance(FORMS[form], bytes) else FORMS[form].encode()
    cut = int(place * len(content))
    try:
        people = read(
            tmp_path_factory.getbasetemp(), content[:cut] + added + content[cut + removed :]
        )
    except InputError as error:
        assert "nesarc" in str(error)
    else:
        assert {value for values in people.values() for value in values} <= {0, 1}


DESIGN = "IDNUM;psu;STRATUM;WEIGHT;GAMB12DX\n1;4007;403;3928,613505;0\n2;56017;5605;57902.2;1\n"
FIXED_DESIGN = "".join(
    f"{person:5}{psu:5}{stratum:4}{weight:18.12f}" + fixed_line(person, *"210")[32:]
    for person, psu, stratum, weight in [(1, 4007, 403, 3928.613505), (2, 56017, 5605, 57902.2)]
)


@pytest.mark.parametrize("content", [DESIGN, FIXED_DESIGN], ids=["delimited", "fixed width"])
def test_the_design_is_read(tmp_path, content):
    (tmp_path / "nesarc").write_text(content)
    assert read_design(tmp_path / "nesarc") == {
        "WEIGHT": [3928.613505, 57902.2],
        "STRATUM": [403, 5605],
        "PSU": [4007, 56017],
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("psu", "other", "lacks PSU"),
        ("57902.2", " ", "row 2.*WEIGHT"),
        ("57902.2", "57,902", "row 2.*WEIGHT"),
        ("57902.2", "-1", "row 2.*WEIGHT"),
        ("403", "NA", "row 1.*STRATUM"),
    ],
)
def test_a_bad_design_is_refused(tmp_path, old, new, message):
    (tmp_path / "nesarc").write_text(DESIGN.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_design(tmp_path / "nesarc")
