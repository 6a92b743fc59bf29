"""The paper's 20 disorders and 52 criteria, as items.yaml defines them."""

from importlib.resources import files
from typing import NamedTuple

import pandas as pd
import yaml

from comorbid.paper.nesarc.codebook import COLUMNS, YES

PERIODS = ("12-month", "lifetime")


class Sign(NamedTuple):
    """A column, and the codes in it that make an item 1."""

    column: str
    codes: tuple[int, ...] = (YES,)


_MAP = yaml.safe_load((files(__package__) / "items.yaml").read_text("utf-8"))
_ENTRIES = {
    item: (family, entry)
    for kind in _MAP.values()
    for family, members in kind.items()
    for item, entry in members.items()
}
DISORDERS = tuple(item for members in _MAP["disorders"].values() for item in members)
CRITERIA = tuple(item for members in _MAP["criteria"].values() for item in members)


def group(item: str) -> str:
    """A criterion's disorder, or a disorder's family, in words."""
    return _ENTRIES[item][0]


def label(item: str) -> str:
    family, entry = _ENTRIES[item]
    return entry["label"] if item in DISORDERS else f"{family} {_number(item)}"


def signs(item: str, period: str = PERIODS[0]) -> list[Sign]:
    """Any one of these makes the item 1. The period matters to disorders only."""
    entry = _ENTRIES[item][1]
    if item in DISORDERS:
        return [Sign(column, tuple(entry.get("codes", [YES]))) for column in entry[period]]
    parts = (text.partition("=") for text in entry)
    return [Sign(column, (int(code or YES),)) for column, _, code in parts]


def trouble_column(column: str) -> str | None:
    """The question of whether this trait caused trouble, where there is one."""
    twin = column.replace("S10Q1A", "S10Q1B")
    return twin if twin != column and twin in COLUMNS else None


def criteria_table(criterion_rule: str = "trait") -> pd.DataFrame:
    """The paper's table 6: each criterion and the questions behind it."""

    def condition(column: str, codes: tuple[int, ...]) -> str:
        if criterion_rule == "trait-and-trouble" and (trouble := trouble_column(column)):
            return f"({column} and {trouble})"
        return column if codes == (YES,) else f"{column} = {codes[0]}"

    return pd.DataFrame(
        {
            "item": item,
            "disorder": group(item),
            "criterion": _number(item),
            "questions": " or ".join(condition(*sign) for sign in signs(item)),
        }
        for item in CRITERIA
    )


def _number(criterion: str) -> int:
    return int(criterion.rpartition("_")[2])
