"""The description of the people in a result whose `run.json` has none, from its other files."""

import html
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.data.answers import level_offsets
from comorbid.report.description import MOST_LEVELS_LISTED, Item, plain_columns
from comorbid.report.page import percent
from comorbid.report.privacy import FEW, write_ins_among

_PAIRS = ["feature_a", "feature_b", "observed", "independent", "ratio"]
_PATTERNS = ["features", "people", "share"]


def released_description(folder: Path, record: dict[str, Any], fit: Fit) -> dict[str, Any]:
    """Without the old page, answers' rates are the model file's and the missing rates unknown."""

    def table(name: str, columns: list[str]) -> dict[str, list[Any]]:
        if f"tables/{name}.csv" not in record["files"]:  # It had no rows.
            return {column: [] for column in columns}
        read = pd.read_csv(folder / "tables" / f"{name}.csv", dtype={"features": str})
        return plain_columns(read[[c for c in read if c.removeprefix("weighted_") in columns]])

    path = folder / "report.html"
    page = path.read_text(encoding="utf-8") if path.exists() else ""
    items, hidden = _items(fit, _rows(page, "input"))
    hint = re.search(r"<strong>Hint\.</strong> (.*?)</p>", page, re.DOTALL)
    missing = re.search(r"Of all answers, (\S+) are missing", page)
    return {
        "weighted": "weighted_prevalence" in pd.read_csv(folder / "features.csv"),
        "hint": hint and _text(hint[1]),
        "share_missing": _text(missing[1]) if missing else "" if page else None,
        "items": items,
        "write_ins": hidden,
        "covariates": list(dict.fromkeys(fit.covariates.get("covariate", ()))),
        "sample": [list(map(_text, row)) for row in _rows(page, "sample")],
        "pairs": table("cooccurrence", _PAIRS),
        "patterns": table("patterns", _PATTERNS),
        "is_released": True,
    }


def _items(fit: Fit, rows: list[list[str]]) -> tuple[list[Item], list[int]]:
    model, offsets = fit.model, level_offsets(fit.model.n_levels)
    is_rare = fit.answer_rates * fit.n_people < LEAST_PEOPLE - 0.5
    shares = [
        FEW if rare and rate else percent(rate)
        for rate, rare in zip(fit.answer_rates, is_rare, strict=True)
    ]
    listed = [np.argsort(-own, kind="stable") for own in np.split(fit.answer_rates, offsets[1:-1])]
    for item, row in enumerate(rows):
        found = re.findall(
            r'<bdi>(.*?)</bdi>:\s*<span class="note">(.*?)</span>', row[2], re.DOTALL
        )
        printed = {html.unescape(level): _text(share) for level, share in found}
        listed[item] = np.flatnonzero([level in printed for level in model.levels[item]])
        for at in listed[item]:
            shares[offsets[item] + at] = share = printed[model.levels[item][at]]
            is_rare[offsets[item] + at] = share == FEW or share.startswith("0.0%")
    hidden, items = write_ins_among(is_rare, fit), []
    for item, (first, levels) in enumerate(zip(offsets, model.levels, strict=False)):
        named = sorted(at for at in listed[item][:MOST_LEVELS_LISTED] if first + at not in hidden)
        answers = [(levels[at], shares[first + at]) for at in named]
        items.append(Item(_text(rows[item][3]) if rows else "–", answers, len(levels) - len(named)))
    return items, hidden


def _rows(page: str, section: str) -> list[list[str]]:
    """The cells, as HTML, of the first table under a heading."""
    body = page.partition(f'<h2 id="{section}">')[2].partition("<h2")[0].partition("</tbody>")[0]
    rows = body.partition("<tbody>")[2].split("</tr>")[:-1]
    return [re.findall(r"<td[^>]*>(.*?)</td>", row, re.DOTALL) for row in rows]


def _text(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", "", markup)).strip()
