"""The result folders of earlier releases, brought up to date when they are opened."""

import html
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.analysis.privacy import withhold
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.arrays import Floats
from comorbid.data.answers import level_offsets
from comorbid.errors import InputError
from comorbid.storage.archive import plain_columns

_PAIRS = ["feature_a", "feature_b", "observed", "independent", "ratio"]
_PATTERNS = ["features", "people", "share"]


def upgraded_result(folder: Path, record: dict[str, Any], fit: Fit) -> tuple[dict[str, Any], Fit]:
    """A result's `run.json` and fit, as this version would have stored them."""
    if "description" not in record:  # Formats 1 and 2 kept none.
        try:
            record = record | _from_other_files(folder, record, fit)
        except FileNotFoundError as error:
            raise InputError(
                f"{error.filename} is missing, and a result of this age can't be drawn without it. "
                "Put it back, or fit again."
            ) from error
    if fit.rare_answers.columns.empty:  # Up to format 3, nothing was withheld.
        described = dict(record["description"])
        unnamed = described.pop("write_ins", [])
        fit = withhold(fit, _people_by_answer(fit, described["items"], unnamed))
        record = record | {"description": described}
    return record, fit


def items_named_by_answers(coding: dict[str, Any]) -> dict[str, str]:
    """The items that stand for a code or an option that people gave, each with that answer."""
    named = {code: code for code in coding.get("codes", {}).get("items", ())}
    for column, about in coding.get("choices", {}).get("split", {}).items():
        named |= {f"{column}: {option}": option for option in about["options"]}
    return named


def _people_by_answer(fit: Fit, items: list[Any], unnamed: list[int]) -> Floats:
    """From the answers' rates, which may be weighted, and from what the old report said of them.

    With waves, the same people may have given an answer at each.
    """
    model = fit.model
    people, offsets = fit.answer_rates * fit.n_people, level_offsets(model.n_levels)
    is_few, is_many = np.zeros((2, len(people)), bool)
    is_few[unnamed] = True
    for first, levels, (missing, answers, _) in zip(offsets, model.levels, items, strict=False):
        if percent := re.fullmatch(r"([\d.]+)%", missing):
            people[first : first + len(levels)] *= 1 - float(percent[1]) / 100
        for level, share in answers:
            if isinstance(share, str):
                at = first + levels.index(level)
                is_few[at] = share.startswith("fewer")
                is_many[at] = not share.startswith(("fewer", "0.0%"))
    people = np.where(is_many, people.clip(LEAST_PEOPLE), people)
    people = np.where(is_few, people.clip(max=LEAST_PEOPLE - 1), people)
    n_waves = fit.waves["wave"].nunique() if len(fit.waves) else 1
    return np.where(fit.answer_rates > 0, np.ceil(np.rint(people).clip(1) / n_waves), 0)


def _from_other_files(folder: Path, record: dict[str, Any], fit: Fit) -> dict[str, Any]:
    """Without the old page, answers' rates are the model file's and the missing rates unknown."""
    if "report.html" not in record["files"]:
        raise InputError(f"{folder} was written without a report, so it has none to draw again.")

    def table(name: str, columns: list[str]) -> dict[str, list[Any]]:
        if f"tables/{name}.csv" not in record["files"]:  # It had no rows.
            return {column: [] for column in columns}
        read = pd.read_csv(folder / "tables" / f"{name}.csv", dtype={"features": str})
        return plain_columns(read[[c for c in read if c.removeprefix("weighted_") in columns]])

    path = folder / "report.html"
    page = path.read_text(encoding="utf-8") if path.exists() else ""
    hint = re.search(r"<strong>Hint\.</strong> (.*?)</p>", page, re.DOTALL)
    missing = re.search(r"Of all answers, (\S+) are missing", page)
    shares = pd.read_csv(folder / "features.csv").get("weighted_prevalence")
    described = {
        "weighted": shares is not None,
        "hint": hint and _text(hint[1]),
        "share_missing": _text(missing[1]) if missing else "" if page else None,
        "items": _items(fit, _rows(page, "input")),
        "covariates": list(dict.fromkeys(fit.covariates.get("covariate", ()))),
        "sample": [list(map(_text, row)) for row in _rows(page, "sample")],
        "pairs": table("cooccurrence", _PAIRS),
        "patterns": table("patterns", _PATTERNS),
        "is_released": True,
    }
    if shares is None or fit.is_weighted:
        return {"description": described}
    return {"description": described, "weighted_prevalence": shares.tolist()}


def _items(fit: Fit, rows: list[list[str]]) -> list[Any]:
    """As the page printed them. An item that it lacks has its answers' rates as numbers."""
    items, offsets = [], level_offsets(fit.model.n_levels)
    for item, levels in enumerate(fit.model.levels):
        missing = "–"
        shares: dict[str, Any] = dict(zip(levels, fit.answer_rates[offsets[item] :], strict=False))
        if item < len(rows):
            cell = r'<bdi>(.*?)</bdi>:\s*<span class="note">(.*?)</span>'
            found = re.findall(cell, rows[item][2], re.DOTALL)
            shares = {html.unescape(level): _text(share) for level, share in found}
            missing = _text(rows[item][3])
        answers = [[level, shares[level]] for level in levels if level in shares]
        items.append([missing, answers, len(levels) - len(answers)])
    return items


def _rows(page: str, section: str) -> list[list[str]]:
    """The cells, as HTML, of the first table under a heading."""
    body = page.partition(f'<h2 id="{section}">')[2].partition("<h2")[0].partition("</tbody>")[0]
    rows = body.partition("<tbody>")[2].split("</tr>")[:-1]
    return [re.findall(r"<td[^>]*>(.*?)</td>", row, re.DOTALL) for row in rows]


def _text(markup: str) -> str:
    return html.unescape(re.sub(r"<[^>]*>", "", markup)).strip()
