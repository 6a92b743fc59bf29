"""Writing fits, figures and tables where the workflow's users look for them."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from comorbid.data.survey import Survey
from comorbid.paper.result import Result
from comorbid.paper.typeset import as_csv, as_latex
from comorbid.report.results import write_results
from comorbid.report.style import save_figure
from comorbid.storage.atomic import write_text


def write_fit(
    folder: str, survey: Survey, result: Result, protocol: dict[str, Any] | None = None
) -> None:
    """The files that every fit leaves, with the protocol's settings added to `run.json`."""
    extra = {"protocol": protocol} if protocol else None
    write_results(
        Path(folder), survey, result.fit, membership=result.membership, report=False, extra=extra
    )


def write_figure(name: int | str, figure: Figure, synthetic: bool) -> None:
    save_figure(figure, Path("figures", f"figure_{name:0>2}"), synthetic)


def write_table(name: int | str, table: pd.DataFrame, synthetic: bool) -> None:
    stem = f"table_{name}"
    write_text(Path("tables", f"{stem}.csv"), as_csv(table, synthetic))
    write_text(Path("tables", f"{stem}.tex"), as_latex(table, stem, synthetic))
