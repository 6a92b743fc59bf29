"""`report.html`: every figure and table, and the paper's claims beside what the run found."""

from pathlib import Path
from typing import Any

import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.data.survey import Source
from comorbid.paper.claims import NOT_COMPARABLE, TOLERANCE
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
    tally = pd.crosstab(claims["experiment"], claims["verdict"]).loc[claims["experiment"].unique()]
    return render(
        "paper/report.html",
        title="Comorbidity of psychiatric disorders: the paper's analyses",
        synthetic=source.kind == "synthetic",
        source=source,
        account=account,
        settings=settings,
        fits=fits,
        leading={name: _leading_items(fit) for name, fit in fits.items() if name != "images"},
        figures={name: embedded(path) for name, path in figures.items()},
        tables={name: typeset(table) for name, table in tables.items()},
        captions=captions(),
        claims=claims.to_dict("records"),
        tally={name: row[row > 0].to_dict() for name, row in tally.iterrows()},
        has_planted=bool((claims["planted"] != "").any()),
        tolerance=TOLERANCE,
        not_comparable=NOT_COMPARABLE,
    )


def _leading_items(fit: Fit) -> list[str]:
    """For each feature, the items whose odds it raises most."""
    return [
        ", ".join(
            label(fit.model.items[d])
            for d in (-effects).argsort()[:_LEADING_ITEMS]
            if effects[d] > 0
        )
        for effects in log_odds_of(fit.model.weights)[1:]
    ]
