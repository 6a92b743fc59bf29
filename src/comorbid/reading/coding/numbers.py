"""Measurements and counts, read as items."""

import re
from dataclasses import replace

import numpy as np

from comorbid.arrays import Bools, Floats
from comorbid.data.measure import LEAST_PEOPLE, Measure
from comorbid.errors import InputError
from comorbid.reading.coding.columns import Selection
from comorbid.reading.coding.levels import find_levels, holds_dates
from comorbid.reading.coding.missing import Declared, MissingCodes
from comorbid.reading.coding.variables import read_measure, real_levels
from comorbid.reading.formats.cells import key, number, quoted, tidy
from comorbid.reading.formats.names import find_columns
from comorbid.reading.formats.table import Column, Request, Table
from comorbid.reading.formats.words import means_no_answer

MEASUREMENT, COUNT = "a measurement", "a count"
_LIMIT = re.compile(r"(<=?|≤|>=?|≥)\s*(.+)|(.*\d)\s*\+")


def number_roles(table: Table, request: Request) -> dict[str, str]:
    continuous, counts = (
        find_columns(table.source, table.names, own) for own in (request.continuous, request.counts)
    )
    if twice := [name for name in continuous if name in counts]:
        raise InputError(
            f"The column {quoted(twice[0])} is named as {MEASUREMENT} and as {COUNT}. Choose one."
        )
    return dict.fromkeys(continuous, MEASUREMENT) | dict.fromkeys(counts, COUNT)


def read_numbers(
    table: Table, column: Column, gaps: Declared | MissingCodes, is_count: bool
) -> Floats:
    """Each person's value, or NaN. A value beyond a limit of detection gets a stated reading.

    `gaps` are as the user declared them or, for new people, as the fit settled them.
    """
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
        table.notes.append(
            f"{quoted(column.name)} has {n_limited:,} values given as a limit. One below a limit, "
            "like <0.5, is read as half of it, and one above a limit as just past it."
        )
    column = replace(column, cells=cells)
    if isinstance(gaps, Declared):
        levels = real_levels(table, column, gaps)
    else:
        levels = [own for own in find_levels(column, gaps) if not means_no_answer(key(own.name))]
    if levels and holds_dates(column, levels):
        raise InputError(
            f"{table.source}: the column {quoted(column.name)} holds dates. Replace them by a "
            "number that you mean, such as the years since a start."
        )
    n_notes, n_advised = len(table.notes), len(table.advice)
    values = (
        read_measure(table, column, levels, False).values
        if levels
        else np.full(len(column.index), np.nan)
    )
    del table.notes[n_notes:], table.advice[n_advised:]  # The user has said that it is no code.
    if is_count and (wrong := np.flatnonzero((values < 0) | (values % 1 > 0))).size:
        typed = f"{values[wrong[0]]:g}"
        raise InputError(
            f"{table.source}, column {quoted(column.name)}, {table.place(int(wrong[0]))}: {typed} "
            "is no count, which is a whole number from 0. If it means no answer, pass "
            f"{table.missing_option(column.name, [typed])} If the column is a measurement, pass "
            f"{table.option('continuous', [column.name])}"
        )
    return values


def spare_real_codes(declared: Declared, name: str, values: Floats) -> None:
    """A missing code that was kept as a real value here must be one for new people too."""
    numbers = {code: number(code) for code in declared.shared(name)}
    if real := [code for code, own in numbers.items() if own is not None and float(own) in values]:
        declared.exceptions.setdefault(name, []).extend(real)


def add_number_items(
    table: Table, roles: dict[str, str], selection: Selection, declared: Declared, analysed: Bools
) -> tuple[Measure, ...]:
    measures = []
    for name, role in roles.items():
        values = read_numbers(table, table.columns[name], declared, role == COUNT)
        spare_real_codes(declared, name, values)
        known = values[analysed & ~np.isnan(values)]
        measure = Measure.of(name, known, role == COUNT) if len(known) > 1 else None
        if measure is None or not measure.edges:
            raise InputError(
                f"{table.source}: the column {quoted(name)} varies too little to be {role}. At "
                f"least {LEAST_PEOPLE} people must lie on each side of some value. Leave it out."
            )
        cells, wording = ["", *measure.levels], table.columns[name].wording
        table.columns[name] = Column(
            name, cells, measure.codes(values) + 1, ordered=True, wording=wording
        )
        selection.items[name] = find_levels(table.columns[name], MissingCodes(frozenset()))
        del selection.left_out[name]
        measures.append(measure)
    return tuple(measures)
