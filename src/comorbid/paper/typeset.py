"""A table as a reader sees it, on the page or in LaTeX."""

from functools import cache
from importlib.resources import files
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
}
_HEADINGS = {
    "p_value": "p",
    "total_percent": "Total (%)",
    "single_percent": "Single feature (%)",
    "held_out_log_likelihood": "Held-out fit",
    "cpu_seconds": "CPU (s)",
    "overlap_percent": "Overlap (%)",
    "gibbs_percent": "Gibbs (%)",
    "variational_percent": "Variational (%)",
}
_LATEX_LINE = 75  # characters, beyond which a column wraps or a table is scaled down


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
    """A float for \\input. It needs the packages booktabs and graphicx."""
    headings, numeric, rows = typeset(table)
    lines = [" & ".join(map(for_latex, row)) + r" \\" for row in [headings, *rows]]
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    columns = "".join(
        "r" if right else r"p{0.55\linewidth}" if width > _LATEX_LINE else "l"
        for right, width in zip(numeric, widths, strict=True)
    )
    body = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", lines[0], r"\midrule", *lines[1:]]
    body += [r"\bottomrule", r"\end{tabular}"]
    if max(widths) <= _LATEX_LINE < sum(widths) + 2 * len(widths):
        body = [r"\resizebox{\linewidth}{!}{%", *body, "}"]
    mark = r"\textbf{Synthetic data: not a finding about real people.} " * synthetic
    caption = rf"\caption{{{mark}{for_latex(captions()[name])}}}\label{{tab:{name}}}"
    return "\n".join(
        [r"\begin{table}", r"\centering\footnotesize", caption, *body, r"\end{table}", ""]
    )


def _cell(column: str, value: object) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float):
        return format(value, _FORMATS.get(column, ".2f"))
    return f"{value:,}" if column == "people" else str(value)
