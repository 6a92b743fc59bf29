"""Raw NESARC columns to the paper's disorders and criteria."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from comorbid.arrays import Bools, Codes
from comorbid.data.answers import MISSING, Answers
from comorbid.errors import InputError
from comorbid.paper.nesarc.codebook import BLANK, COLUMNS, ID_COLUMN, UNKNOWN
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS, PERIODS, Sign, signs, trouble_column
from comorbid.paper.nesarc.reader import read_columns

# An item is 1 when all the signs of any one of its routes hold.
Route = list[Sign]


@dataclass(frozen=True)
class Extract:
    """The items that a file allows, as 0 and 1 by IDNUM, and an account of the others."""

    disorders: pd.DataFrame
    criteria: pd.DataFrame
    absent_items: tuple[str, ...]
    absent_columns: tuple[str, ...]
    partial_items: dict[str, tuple[str, ...]]  # built without these of their columns
    synthetic: bool = False  # the file is our stand-in


def extract(
    path: str | Path,
    *,
    period: str = "12-month",
    unknown: str = "not-met",
    criterion_rule: str = "trait",
    items: Sequence[str] = DISORDERS + CRITERIA,
    peek: bool = False,
) -> Extract:
    """Build those of `items` that the file allows, reading only their columns.

    With `peek`, build them for no more people than it takes to tell which they are.
    """
    _check_choice("period", period, PERIODS)
    _check_choice("unknown", unknown, ("not-met", "missing"))
    _check_choice("criterion_rule", criterion_rule, ("trait", "trait-and-trouble"))
    routes = {item: _routes(item, period, criterion_rule) for item in items}
    needs = {item: [sign.column for route in routes[item] for sign in route] for item in items}
    wanted = list(dict.fromkeys(column for item in items for column in needs[item]))
    raw = read_columns(Path(path), wanted, peek)

    built = {}
    for item in items:
        usable = [r for r in routes[item] if all(sign.column in raw.columns for sign in r)]
        if usable:
            met, undecided = _decide(usable, raw.columns)
            built[item] = np.where(undecided, np.nan, met) if unknown == "missing" else met * 1
    if not built:
        raise InputError(
            f"{path}: no item can be built, since the file lacks NESARC's columns such as "
            f"{', '.join([c for c in wanted if c not in raw.columns][:3])}. "
            "Export those columns under the codebook's names, or check the period."
        )

    table = pd.DataFrame(built, index=pd.Index(raw.ids, name=ID_COLUMN))
    lacks = {item: tuple(c for c in needs[item] if c not in raw.columns) for item in built}
    return Extract(
        disorders=table[[item for item in DISORDERS if item in built]],
        criteria=table[[item for item in CRITERIA if item in built]],
        absent_items=tuple(item for item in items if item not in built),
        absent_columns=tuple(column for column in wanted if column not in raw.columns),
        partial_items={item: columns for item, columns in lacks.items() if columns},
        synthetic=raw.synthetic,
    )


def available_items(
    path: str | Path, *, period: str, criterion_rule: str
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The disorders and the criteria that `extract` would build, as a rule from the first row."""
    found = extract(path, period=period, criterion_rule=criterion_rule, peek=True)
    return tuple(found.disorders), tuple(found.criteria)


def to_answers(frame: pd.DataFrame) -> Answers:
    """Extracted items in the form that the methods take."""
    codes = np.ascontiguousarray(frame.fillna(MISSING).to_numpy(), dtype=np.int8)
    return Answers(codes, tuple(frame.columns), (("0", "1"),) * frame.shape[1])


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of: {', '.join(choices)}.")


def _routes(item: str, period: str, criterion_rule: str) -> list[Route]:
    routes = []
    for sign in signs(item, period):
        trouble = trouble_column(sign.column) if criterion_rule == "trait-and-trouble" else None
        routes.append([sign, Sign(trouble)] if trouble else [sign])
    return routes


def _decide(routes: list[Route], columns: dict[str, Codes]) -> tuple[Bools, Bools]:
    """Who meets the item, and who doesn't but might if their unknown answers were known."""

    def holds(sign: Sign, doubt_counts: bool) -> Bools:
        doubtful = (UNKNOWN,) if COLUMNS[sign.column].is_skipped else (UNKNOWN, BLANK)
        return np.isin(columns[sign.column], sign.codes + doubtful * doubt_counts)

    surely, possibly = (
        np.logical_or.reduce(
            [np.logical_and.reduce([holds(s, doubt_counts) for s in route]) for route in routes]
        )
        for doubt_counts in (False, True)
    )
    return surely, possibly & ~surely
