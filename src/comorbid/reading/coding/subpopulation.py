"""Who is analysed: those who have a weight, and meet the conditions of a subpopulation."""

import operator
import re

import numpy as np

from comorbid.arrays import Bools, Floats
from comorbid.errors import InputError
from comorbid.reading.coding.people import read_weights, without_thousands
from comorbid.reading.coding.state import Reading
from comorbid.reading.coding.variables import given_levels
from comorbid.reading.formats.cells import key, listed, number, quoted, tidy
from comorbid.reading.formats.names import Entry, find_column, matching_name, split_values
from comorbid.reading.formats.table import Table

_COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_SIGN = re.compile(r"[<>!=]?=|[<>]")
# A weight is too heavy when it is both this share of all, and this many times the median.
_HEAVY_SHARE, _HEAVY_RATIO = 0.02, 10

Condition = tuple[str, str, str | list[str]]  # a column, a sign and its values


def _conditions(table: Table, entries: tuple[Entry, ...]) -> list[Condition]:
    found: list[Condition] = []
    for entry in entries:
        if not isinstance(entry, str):
            found.append((find_column(table.source, table.names, entry[0]), "=", entry[1]))
            continue
        if not (signs := list(_SIGN.finditer(entry))):
            raise InputError(
                f"The subpopulation {quoted(entry)} has no condition. Give it as COLUMN=VALUE, or "
                'as "age>=65", in quotes since a shell takes < and > for its own.'
            )
        sign = next((s for s in signs if matching_name(table.names, entry[: s.start()])), signs[0])
        name = find_column(table.source, table.names, entry[: sign.start()])
        found.append((name, sign[0].replace("==", "="), entry[sign.end() :]))
    return found


def analysed_weights(reading: Reading) -> Floats | None:
    """People outside the subpopulation have weight 0, so they stay in the design."""
    table, request, weights = reading.table, reading.request, None
    if request.weights:
        name = find_column(table.source, table.names, request.weights)
        weights = read_weights(reading, table.columns[name])
    for condition in _conditions(table, request.subpopulation):
        meets = _meets(reading, condition)
        weights = meets.astype(np.float64) if weights is None else weights * meets
        if not weights.any():
            raise InputError(
                f"{table.source}: nobody is left in the subpopulation after the condition on "
                f"{quoted(condition[0])}. Widen it."
            )
    if weights is not None:
        _note_heavy_weight(table, weights[weights > 0])
    return weights


def _meets(reading: Reading, condition: Condition) -> Bools:
    table, (name, sign, typed) = reading.table, condition
    column, where = table.columns[name], f"{table.source}, column {quoted(name)}"
    levels = given_levels(table, column)
    if sign in _COMPARISONS:
        limit = number(tidy(str(typed)))
        cells = without_thousands(where, [level.code for level in levels])
        values = {
            lv.code: v for lv, c in zip(levels, cells, strict=True) if (v := number(c)) is not None
        }
        if limit is None or len(values) < len(levels):
            text = next((lv.name for lv in levels if lv.code not in values), str(typed))
            raise InputError(
                f"{where}: {quoted(text)} is not a number, so {sign} can't be used. Name the "
                f"values, as in {name}=A,B, or declare a non-answer as missing."
            )
        inside = {code for code, value in values.items() if _COMPARISONS[sign](value, limit)}
    else:
        codes = {lv.code: lv.code for lv in levels} | {key(lv.name): lv.code for lv in levels}
        wanted = split_values(typed, codes)
        if unknown := [value for value in wanted if key(value) not in codes]:
            raise InputError(
                f"{where}: nobody has the value {listed(unknown)}. Choose the subpopulation from "
                f"{listed([level.name for level in levels])}."
            )
        inside = {codes[key(value)] for value in wanted}
        inside = inside if sign == "=" else set(codes.values()) - inside
    if n_unknown := table.n_rows - sum(level.count for level in levels):
        reading.decide(
            f"People with no value of {quoted(name)} ({n_unknown:,}) are outside the subpopulation."
        )
    return np.array([key(cell) in inside for cell in column.cells])[column.index]


def _note_heavy_weight(table: Table, weights: Floats) -> None:
    shares = weights / weights.sum()
    if shares.max() >= max(_HEAVY_SHARE, _HEAVY_RATIO * float(np.median(shares))):
        table.notes.append(
            f"One person holds {shares.max():.1%} of the weight, and the {len(shares):,} people "
            f"count as {1 / (shares @ shares):,.0f} of equal weight. The estimates lean on that "
            "person's answers. Check the largest weights, and consider trimming them."
        )
