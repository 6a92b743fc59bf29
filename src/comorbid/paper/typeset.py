"""A table as a reader sees it, on the page or in LaTeX."""

from functools import cache
from importlib.resources import files
from itertools import accumulate
from math import ceil
from textwrap import wrap
from typing import NamedTuple

import pandas as pd
import yaml

from comorbid.report.text import csv_text, for_latex

MARK_COLUMN, MARK = "data", "synthetic"
_FORMATS = {
    "empirical": ".4f",
    "product": ".4f",
    "standard_errors": "z.1f",
    "p_value": ".2g",
    "held_out_log_likelihood": ".4f",
    "gain": "z.4f",
    "behind_best": ".4f",
    "standard_error": ".4f",
    "cpu_seconds": ".1f",
    **dict.fromkeys(["prevalence", "weighted_prevalence", "weighted_low", "weighted_high"], ".2%"),
}
_HEADINGS = {
    "p_value": "p",
    "feature_a": "Feature",
    "feature_b": "With",
    "prevalence": "Sample",
    "weighted_prevalence": "Population",
    "weighted_low": "Low",
    "weighted_high": "High",
    "total_percent": "Total (%)",
    "single_percent": "Single feature (%)",
    "held_out_log_likelihood": "Held-out fit",
    "cpu_seconds": "CPU (s)",
    "overlap_percent": "Overlap (%)",
    "gibbs_percent": "Gibbs (%)",
    "variational_percent": "Variational (%)",
}
_WRAP_AT = 36  # characters in a cell of text
_LINES_A_PAGE = 40
# Scales a table down, and never up.
_FITTED = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"


class Typeset(NamedTuple):
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


@cache
def captions() -> dict[str, str]:
    """By the name of a figure's or a table's file, less its ending."""
    return yaml.safe_load((files(__package__) / "captions.yaml").read_text("utf-8"))


def typeset(table: pd.DataFrame) -> Typeset:
    table = table.drop(columns=[MARK_COLUMN, "item"], errors="ignore")
    return Typeset(
        [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in table],
        [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes],
        [list(map(_cell, table.columns, row)) for row in table.itertuples(index=False)],
    )


def as_csv(table: pd.DataFrame, synthetic: bool) -> str:
    return csv_text(table.assign(**{MARK_COLUMN: MARK}) if synthetic else table)


def as_latex(table: pd.DataFrame, name: str, synthetic: bool) -> str:
    """Floats for \\input, as many as keep each within a page. They need booktabs and graphicx."""
    headings, numeric, rows = typeset(table)
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    wrapping = r"p{0.5\linewidth}"
    columns = [
        "r" if right else wrapping if width > _WRAP_AT else "l"
        for right, width in zip(numeric, widths, strict=True)
    ]

    def line(cells: list[str]) -> str:
        texts = [
            r"\raggedright " * (kind == wrapping) + for_latex(cell)
            for kind, cell in zip(columns, cells, strict=True)
        ]
        return " & ".join(texts) + r" \tabularnewline"

    heights = [max(len(wrap(cell, _WRAP_AT)) for cell in row) for row in rows]
    n_pages = max(ceil(sum(heights) / _LINES_A_PAGE), 1)
    pages: list[list[str]] = [[] for _ in range(n_pages)]
    for row, end in zip(rows, accumulate(heights), strict=True):
        pages[(end - 1) * n_pages // sum(heights)].append(line(row))

    mark = r"\textbf{Synthetic data: not a finding about real people.} " * synthetic
    caption = rf"\caption{{{mark}{for_latex(captions()[name])}}}\label{{tab:{name}}}"
    lines = []
    for page in pages:
        lines += [r"\begin{table}", r"\centering\footnotesize", caption, _FITTED]
        lines += [rf"\begin{{tabular}}{{{''.join(columns)}}}", r"\toprule", line(headings)]
        lines += [r"\midrule", *page, r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
        caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{mark}Continued.}}"
    return "\n".join([*lines, ""])


def _cell(column: str, value: object) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float):
        return format(value, _FORMATS.get(column, ".2f"))
    return f"{value:,}" if column == "people" else str(value)
