"""The pages: every figure and table with the paper's claims, and the comparison of methods."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.data.survey import Source
from comorbid.paper.claims import FALSE_OF_BOTH, NOT_COMPARABLE, TOLERANCE
from comorbid.paper.nesarc.items import label
from comorbid.paper.structure import log_odds_of
from comorbid.paper.typeset import captions, typeset
from comorbid.report.page import embedded, render

_LEADING_ITEMS = 4


def paper_page(
    *,
    source: Source,
    account: dict[str, Any],
    settings: dict[str, Any],
    fits: dict[str, Fit],
    figures: dict[str, Path],
    tables: dict[str, pd.DataFrame],
    claims: pd.DataFrame,
) -> str:
    """`fits` goes by folder, and `figures` (PNG) and `tables` by the names of their captions."""
    counts = pd.crosstab(claims["experiment"], claims["verdict"]).loc[claims["experiment"].unique()]
    # Each experiment's rows of a table that covers both go in that experiment's section.
    tables = tables | {
        f"{name}_{experiment}": rows.drop(columns="experiment")
        for name, table in tables.items()
        if "experiment" in table
        for experiment, rows in table.groupby("experiment")
    }
    return render(
        "paper/report.html",
        title="Comorbidity of psychiatric disorders: the paper's analyses",
        synthetic=source.kind == "synthetic",
        **_for_macros(fits, figures, tables),
        source=source,
        account=account,
        settings=settings,
        claims=claims.to_dict("records"),
        counts={name: row[row > 0].to_dict() for name, row in counts.iterrows()},
        has_planted=bool((claims["planted"] != "").any()),
        tolerance=TOLERANCE,
        not_comparable=NOT_COMPARABLE,
        false_of_both=FALSE_OF_BOTH,
    )


def comparison_page(synthetic: bool, fits: dict[str, Fit], png: Path, table: pd.DataFrame) -> str:
    return render(
        "paper/comparison.html",
        title="Comorbidity of psychiatric disorders: the methods compared",
        synthetic=synthetic,
        **_for_macros(fits, {png.stem: png}, {"table_comparison": table}),
    )


def _for_macros(
    fits: dict[str, Fit], figures: dict[str, Path], tables: dict[str, pd.DataFrame]
) -> dict[str, Any]:
    """What macros.html reads."""
    return {
        "fits": fits,
        "leading": {name: _leading_items(fit) for name, fit in fits.items() if name != "images"},
        "figures": {name: embedded(path) for name, path in figures.items()},
        "tables": {name: typeset(table) for name, table in tables.items()},
        "captions": captions(),
    }


def _leading_items(fit: Fit) -> list[str]:
    """For each feature, the items whose odds it raises most."""
    names = np.array([label(item) for item in fit.model.items])
    return [
        ", ".join(names[np.argsort(-effects)[: min(_LEADING_ITEMS, (effects > 0).sum())]])
        for effects in log_odds_of(fit.model.weights)[1:]
    ]
