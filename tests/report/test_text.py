import csv
import io

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from comorbid.report import text

AWKWARD = st.text('=+-@\t\r\n ,;"1.ea$抑', max_size=8)


@given(AWKWARD)
def test_a_csv_cell_is_the_text_itself_and_never_a_formula(value):
    written = text.csv_text(pd.DataFrame({"a": [value], "b": [-1.5]}))
    cell, number = list(csv.reader(io.StringIO(written, newline="")))[1]
    assert number == "-1.5"
    assert cell in (value, "'" + value)
    if cell.lstrip().startswith(("=", "+", "-", "@")):
        float(cell.replace(",", "."))
    if value[:1].isalnum():
        assert cell == value


def test_latex_specials_are_escaped():
    assert text.for_latex("5% of $x_1$ & \\input{y}") == (
        r"5\% of \$x\_1\$ \& \textbackslash{}input\{y\}"
    )


def test_long_names_that_differ_only_in_the_middle_stay_apart():
    names = [f"{'before ' * 9}{word}{' after' * 9}" for word in ("sad", "glad")] + ["short"]
    first, second, third = text.shorten_apart(names, 40)
    assert (first[:3], second[:3], third) == ("[1]", "[2]", "short")
    assert len(first) <= 40
