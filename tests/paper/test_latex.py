"""Every table, at its usual size and its largest, compiles and stays on a plain article's page."""

import re
import shutil
import subprocess

import pytest

from comorbid.paper.nesarc.items import CRITERIA, DISORDERS, criteria_table
from comorbid.paper.tables import criteria_tables, independence_table
from comorbid.paper.typeset import as_latex
from tests.paper.latex import faults_in

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


@pytest.mark.parametrize("n_features", [0, 10, 25])
def test_tables_of_features(structure_with, tmp_path, n_features):
    features = [(0.2, {"Personality": 3, "Paranoid": 3})] * n_features
    tables = criteria_tables(structure_with(CRITERIA, features, n_people=500))
    tables[1] = independence_table(structure_with(DISORDERS, features[:12], n_people=500))
    texts = [as_latex(table, f"table_{number}", True) for number, table in tables.items()]
    assert faults_in(texts, tmp_path) == []


@pytest.mark.parametrize(("rule", "troubles"), [("trait", False), ("trait-and-trouble", True)])
def test_table_6_follows_the_rule_and_loses_no_question(tmp_path, rule, troubles):
    table = criteria_table(rule)
    assert (table["questions"][0] == "(S10Q1A1 and S10Q1B1)") == troubles
    assert faults_in([as_latex(table, "table_6", False)], tmp_path) == []
    printed = subprocess.check_output(["pdftotext", tmp_path / "tables.pdf", "-"], text=True)
    names = re.compile(r"S1\w+")
    assert sorted(names.findall(printed)) == sorted(names.findall(" ".join(table["questions"])))
    assert "Table 1: Continued" in printed


def test_a_table_off_the_page_is_noticed(tmp_path):
    assert faults_in([r"\begin{table}\rule{1pt}{30cm}\end{table}"], tmp_path)
    assert faults_in([r"\begin{table}\rule{30cm}{1pt}\end{table}"], tmp_path)
