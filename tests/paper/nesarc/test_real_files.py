"""The extraction against real people, and our facts against the real codebook."""

import numpy as np
import pandas as pd
import pytest

from comorbid import nesarc
from comorbid.errors import DataWarning
from comorbid.paper.nesarc.codebook import BLANK, COLUMNS, N_PEOPLE
from comorbid.paper.nesarc.extract import available_items, extract
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS, signs, trouble_column
from comorbid.paper.nesarc.standin import write_standin


@pytest.fixture(scope="module")
def complete(real_data):
    return real_data / "nesarc" / "complete_94.csv"


@pytest.fixture(scope="module")
def diagnoses(real_data):
    return real_data / "nesarc" / "diagnoses_43093.csv.gz"


@pytest.fixture(scope="module")
def codebook(real_data):
    return pd.read_csv(real_data / "nesarc" / "codebook.csv", index_col="name")


def counts(codebook, name):
    pairs = (pair.split("=") for pair in codebook.counts[name].split(";"))
    return {BLANK if code == "BL" else int(code): int(count) for code, count in pairs}


def test_complete_rows_give_every_item(complete):
    disorders, criteria = nesarc.disorders(complete), nesarc.criteria(complete)
    assert (disorders.shape, criteria.shape) == ((94, 20), (94, 52))
    for frame in (disorders, criteria):
        assert frame.index.name == "IDNUM"
        assert list(frame.index) == list(range(43000, 43094))
        assert set(np.unique(frame)) == {0, 1}


def test_criteria_and_dsm_thresholds_give_the_surveys_own_diagnoses(complete):
    raw, found = pd.read_csv(complete, index_col="IDNUM"), extract(complete)
    thresholds = {
        "avoidant": 4,
        "dependent": 5,
        "obsessive_compulsive": 4,
        "paranoid": 4,
        "schizoid": 4,
        "histrionic": 5,
    }
    for disorder, threshold in thresholds.items():
        items = [item for item in CRITERIA if item.startswith(disorder)]
        trouble = [trouble_column(sign.column) for item in items for sign in signs(item)]
        enough = found.criteria[items].sum(axis=1) >= threshold
        assert (enough & raw[trouble].eq(1).any(axis=1)).equals(found.disorders[disorder] == 1)
    assert found.disorders[list(thresholds)].to_numpy().sum() == 22


def test_lifetime_counts(diagnoses):
    with pytest.warns(DataWarning, match="APANLIFE.*Left out: bipolar.*columns: panic"):
        disorders = nesarc.disorders(diagnoses, period="lifetime")
    assert list(disorders.sum().items()) == [
        ("alcohol_abuse", 11170),
        ("alcohol_dependence", 4781),
        ("drug_abuse", 4009),
        ("drug_dependence", 1045),
        ("nicotine_dependence", 6937),
        ("major_depression", 7839),
        ("panic", 1800),
        ("social_anxiety", 2021),
        ("generalized_anxiety", 1938),
        ("gambling", 195),
    ]
    assert (len(disorders), (disorders.sum(axis=1) == 0).sum()) == (43093, 23240)


def test_twelve_month_counts(diagnoses):
    found = extract(diagnoses)
    assert found.disorders.sum().tolist() == [2774, 1484, 725, 249, 4962]
    assert found.absent_items == DISORDERS[5:] + CRITERIA
    assert available_items(diagnoses, period="12-month", criterion_rule="trait") == (
        DISORDERS[:5],
        (),
    )
    assert not found.synthetic


def test_fixed_width_lines_laid_out_by_the_codebook(complete, codebook, tmp_path):
    raw = pd.read_csv(complete, dtype=str)
    lines = np.full((len(raw), codebook.end.max()), " ")
    for name in raw:
        start, end = codebook.start[name] - 1, codebook.end[name]
        lines[:, start:end] = [list(cell.rjust(end - start)) for cell in raw[name]]
    path = tmp_path / "nesarc.dat"
    path.write_text("".join("".join(line) + "\n" for line in lines))
    settings = {"period": "lifetime", "unknown": "missing", "criterion_rule": "trait-and-trouble"}
    fixed, delimited = extract(path, **settings), extract(complete, **settings)
    assert fixed.disorders.equals(delimited.disorders)
    assert fixed.criteria.equals(delimited.criteria)


def test_our_column_facts_are_the_codebooks(codebook):
    for name, column in COLUMNS.items():
        assert column.position == codebook.start[name] == codebook.end[name]
        assert {code: n for code, n in column.counts.items() if n} == counts(codebook, name)


def test_the_standins_rates_follow_the_codebook(codebook, tmp_path):
    write_standin(tmp_path / "standin.csv", seed=0)
    raw = pd.read_csv(tmp_path / "standin.csv", na_values=" ").fillna(BLANK)
    for name in COLUMNS:
        real, ours = counts(codebook, name), raw[name].value_counts()
        for codes in [[0], [1, 3], [2, 3]] if "ABDEP" in name else [[code] for code in real]:
            expected = sum(real.get(code, 0) for code in codes)
            assert abs(raw[name].isin(codes).sum() - expected) < 5 * np.sqrt(expected + 1), name
        # Abuse and dependence are separate items, so their overlap is only roughly the real one.
        for code in {*real, *ours.index}:
            assert abs(ours.get(code, 0) - real.get(code, 0)) < 0.01 * N_PEOPLE, name
