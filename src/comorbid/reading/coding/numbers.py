"""Measurements and counts, read as items."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from comorbid.arrays import Bools, Floats
from comorbid.data.measure import LEAST_PEOPLE, Measure
from comorbid.errors import InputError
from comorbid.reading.coding.levels import find_levels
from comorbid.reading.coding.roles import COUNT, MEASUREMENT
from comorbid.reading.coding.selection import holds_dates
from comorbid.reading.coding.state import Reading
from comorbid.reading.coding.variables import read_measure
from comorbid.reading.formats.cells import number, quoted, tidy
from comorbid.reading.formats.table import Column

_LIMIT = re.compile(r"(<=?|≤|>=?|≥)\s*(.+)|(.*\d)\s*\+")


@dataclass(frozen=True)
class Numbers:
    measures: list[Measure] = field(default_factory=list)

    @classmethod
    def fit(cls, reading: Reading, analysed: Bools) -> Self:
        measures = []
        for name, role in reading.roles.items():
            if role not in (MEASUREMENT, COUNT):
                continue
            values = read_numbers(reading, reading.table.columns[name], role == COUNT)
            known = values[analysed & ~np.isnan(values)]
            measure = Measure.of(name, known, role == COUNT) if len(known) > 1 else None
            if measure is None or not measure.edges:
                raise InputError(
                    f"{reading.table.source}: the column {quoted(name)} varies too little to be "
                    f"{role}. At least {LEAST_PEOPLE} people must lie on each side of some value. "
                    "Leave it out."
                )
            measures.append(measure)
            reading.items.append(name)
            del reading.left_out[name]
        return cls(measures)

    def apply(self, reading: Reading) -> None:
        for measure in self.measures:
            if column := reading.table.columns.get(measure.item):
                values = read_numbers(reading, column, measure.is_count)
                reading.log_density = reading.log_density + measure.log_density(values)
                cells, index = ["", *measure.levels], measure.codes(values) + 1
                reading.add(Column(column.name, cells, index, ordered=True, wording=column.wording))


def read_numbers(reading: Reading, column: Column, is_count: bool) -> Floats:
    """Each person's value, or NaN. A value beyond a limit of detection gets a stated reading."""
    table = reading.table
    cells, n_limited = list(column.cells), 0
    for at, cell in enumerate(cells):
        if (found := _LIMIT.fullmatch(tidy(cell))) and (
            limit := number(found[2] or found[3])
        ) is not None:
            is_below = (found[1] or "")[:1] in ("<", "≤")
            value = float(limit) / (2 if is_below and limit > 0 else 1)
            if is_count:
                value = float(limit) + 1 if found[1] == ">" else np.floor(value)
            cells[at], n_limited = repr(float(value)), n_limited + int(column.counts[at])
    if n_limited:
        reading.decide(
            f"{quoted(column.name)} has {n_limited:,} values given as a limit. One below a limit, "
            "like <0.5, is read as half of it, and one above a limit as just past it."
        )
    column = replace(column, cells=cells)
    levels = find_levels(column)
    if levels and holds_dates(column, levels):
        raise InputError(
            f"{table.source}: the column {quoted(column.name)} holds dates. Replace them by a "
            "number that you mean, such as the years since a start."
        )
    values = read_measure(table, column)
    if is_count and (wrong := np.flatnonzero((values < 0) | (values % 1 > 0))).size:
        typed = f"{values[wrong[0]]:g}"
        raise InputError(
            f"{table.source}, column {quoted(column.name)}, {table.place(int(wrong[0]))}: {typed} "
            "is no count, which is a whole number from 0. If it means no answer, pass "
            f"{table.missing_option(column.name, [typed])} If the column is a measurement, pass "
            f"{table.option('continuous', [column.name])}"
        )
    return values
