"""The paper's few main findings, each judged by the rows of `claims.csv` that support it."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from comorbid.paper.causes import BETWEEN_CAUSES
from comorbid.paper.claims import (
    AGAINST_PAPER,
    AGAINST_PLANTED,
    DIRECTIONS,
    FALSE_OF_BOTH,
    NOT_COMPARABLE,
    findings_of,
)

_WORDS = (DIRECTIONS, AGAINST_PAPER, AGAINST_PLANTED)
HOLDS = {word: holds for words in _WORDS for holds, word in words.items()}
METHODS = ("", "_default")  # the endings of their columns


class Outcome(NamedTuple):
    """How a finding fared under one method."""

    verdict: str
    n_held: int
    n_compared: int
    reasons: list[str]
    causes: list[tuple[str, int]]  # with the number of claims that each fails


class MainFinding(NamedTuple):
    name: str
    experiment: str
    says: str
    protocol: Outcome
    default: Outcome
    claims: list[dict[Any, Any]]  # the deciding ones first


def main_findings(claims: pd.DataFrame) -> list[MainFinding]:
    claims = with_outcomes(claims)
    found = []
    for experiment in claims["experiment"].unique():
        for name, finding in findings_of(experiment).items():
            main = {f"{experiment}.{claim}": words for claim, words in finding["main"].items()}
            rows = claims[claims["finding"] == name].assign(is_main=claims["claim"].isin(main))
            records = rows.sort_values("is_main", ascending=False, kind="stable").to_dict("records")
            protocol, default = (_outcome(records, main, method) for method in METHODS)
            found.append(MainFinding(name, experiment, finding["says"], protocol, default, records))
    return found


def with_outcomes(claims: pd.DataFrame) -> pd.DataFrame:
    """Add `outcome`: the direction on a partial file, and otherwise the verdict."""
    claims = claims.copy()
    for method in METHODS:
        direction = claims[f"direction{method}"]
        claims[f"outcome{method}"] = direction.where(direction != "", claims[f"verdict{method}"])
    return claims


def _outcome(rows: list[dict[Any, Any]], main: dict[str, str], method: str) -> Outcome:
    outcomes = [row[f"outcome{method}"] for row in rows]
    compared = [HOLDS[outcome] for outcome in outcomes if outcome in HOLDS]
    deciding = [outcome for outcome in outcomes[: len(main)] if outcome != FALSE_OF_BOTH]
    held = [HOLDS.get(outcome) for outcome in deciding]
    reasons = []
    for row, outcome in zip(rows[: len(main)], outcomes, strict=False):
        instead = main[row["claim"]].format(found=row[f"found{method}"])
        if outcome == FALSE_OF_BOTH:
            reasons.append(f"As planted, {instead[0].lower()}{instead[1:]}")
        elif outcome == NOT_COMPARABLE or not row[f"found{method}"]:
            reasons.append(row[f"note{method}"])
        elif (row["planted"], row[f"found{method}"]) == ("no", "yes"):
            reasons.append(f"Found, but not planted: {row['statement']}")
        elif not HOLDS[outcome]:
            reasons.append(f"{instead} {row[f'note{method}']}".strip())
    if held and all(held) and 2 * sum(compared) <= len(compared):
        held.append(False)
        reasons.append("Half or more of its claims fail.")
    words = next((words for words in _WORDS if set(words.values()) & set(deciding)), None)
    if words is None:
        verdict = NOT_COMPARABLE if deciding else FALSE_OF_BOTH
    else:
        verdict = f"partly {words[True]}" if any(held) and not all(held) else words[all(held)]
    causes = Counter(cause for row in rows for cause in row[f"cause{method}"].split(BETWEEN_CAUSES))
    del causes[""]
    reasons = list(dict.fromkeys(reasons))
    return Outcome(verdict, sum(compared), len(compared), reasons, causes.most_common())
