"""A new table to answers, by the steps that a model's own table went through."""

from dataclasses import replace

import numpy as np

from comorbid.data.answers import MISSING, Answers
from comorbid.data.study import Variable
from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.reading.coding.declared import declared_codes
from comorbid.reading.coding.items import Levels
from comorbid.reading.coding.numbers import read_numbers
from comorbid.reading.coding.people import read_ids
from comorbid.reading.coding.record import Coding
from comorbid.reading.coding.roles import VALUES
from comorbid.reading.coding.rows import ONLY_REPEATED, arrange, settle_empty_rows
from comorbid.reading.coding.state import Reading
from comorbid.reading.coding.survey import with_remarks
from comorbid.reading.formats.cells import key, listed, quoted
from comorbid.reading.formats.names import matching_name
from comorbid.reading.formats.table import Column, Request


def request_like(request: Request, levels: Levels, coding: Coding) -> Request:
    """A code is no column's name in a file, where a person's row may well hold it."""
    long, measured = coding.options.get("long", []), [m.item for m in coding.numbers.measures]
    names = [name for name in levels if name not in coding.codes.items]
    is_reshaped = coding.codes.columns or coding.options.get("waves") or long
    return replace(
        request,
        known_names=[*names, *coding.sources, *long, *request.codes],
        known_levels=frozenset(key(name) for names in levels.values() for name in names),
        usual_id=coding.id or "id",
        usual_header_rows=coding.header_rows,
        whole=None if is_reshaped else [*coding.choices.split, *coding.direct, *measured],
    )


def one_row_each(reading: Reading, levels: Levels, coding: Coding) -> None:
    """The table in the fitted one's shape, and with its columns' names."""
    table, request = reading.table, reading.request
    long, waves = coding.options.get("long", []), coding.options.get("waves")
    if not reading.keeps_rows:  # The fitted table's layout, if this one has it too.
        if not request.long and all(matching_name(table.names, name) for name in long):
            request = replace(request, long=long)
        has_items = any(matching_name(table.names, name) for name in (*levels, *coding.sources))
        if waves and not (request.waves or has_items or waves.partition("=")[0] in coding.columns):
            request = replace(request, waves=waves)
    reading.request, n_columns = request, len(table.names) - len(table.added_names)
    arrange(reading)
    table = reading.table
    for name in coding.boxes.boxes if request.long else ():
        # In a list of what each person has, what nobody has is not missing.
        if not matching_name(table.names, name):
            reading.add(Column(name, [""], np.zeros(table.n_rows, np.uint8)))
    _rename(reading, [*levels, *coding.sources])
    codes = coding.codes.columns_in(table, request.codes, coding.columns)
    if not table.has_header and n_columns != len(coding.columns or levels):
        raise InputError(
            f"{table.source} has no header and {n_columns} columns, where the fitted table had "
            f"{len(coding.columns or levels)}. Give it the same columns, or a header."
        )
    reading.request = replace(reading.request, codes=codes)
    coding.rows.apply(reading, {*levels, *coding.sources})
    if coding.id and not reading.id_name:
        reading.id_name = coding.id if coding.id in table.columns else None
        reading.id_name = reading.id_name or matching_name(list(table.columns), coding.id)
        if not (reading.id_name or table.in_python):
            table.notes.append(
                f"The table lacks the id column {quoted(coding.id)}, so people are numbered "
                "from 1. --id names another."
            )
    identified = reading.id_name or {*coding.identified_by} & {*table.names}
    settle_empty_rows(reading, bool(identified), coding.blank_is_an_answer)


def code_like(reading: Reading, levels: Levels, coding: Coding) -> Survey:
    """After `one_row_each`. Items that the table lacks are missing for everyone."""
    table = reading.table
    _declare(reading, levels, coding)
    coding.missing.apply(reading)
    for step in (coding.choices, coding.boxes, coding.codes, coding.numbers, coding.indicators):
        step.apply(reading)
    _check_items(reading, levels)
    coding.gates.apply(reading)
    codes, measures = coding.items.apply(reading, levels), tuple(coding.numbers.measures)
    survey = Survey(
        Answers(codes, tuple(levels), tuple(levels.values()), measures),
        Source(table.source, ""),
        read_ids(reading),
        coding=coding.to_json(),
        covariates=tuple(_covariate(reading, coding, name) for name in coding.direct),
        log_density=np.zeros(table.n_rows) + reading.log_density,
    )
    return with_remarks(survey, reading)


def _rename(reading: Reading, fitted: list[str]) -> None:
    """Columns match in any letter case, but one that has a fitted name stands in for no other."""
    table, exact = reading.table, set(fitted)
    found = {matching_name(table.names, name): name for name in fitted}
    found = {own: name for own, name in found.items() if own not in exact}
    table.check_names([*filter(None, found), *exact])
    table.names = [found.get(name, name) for name in table.names]
    table.columns = {found.get(name, name): column for name, column in table.columns.items()}
    for name, column in table.columns.items():
        column.name = name


def _declare(reading: Reading, levels: Levels, coding: Coding) -> None:
    """The missing codes that the user adds to the fit's."""
    table = reading.table
    declared = declared_codes(table, reading.request.missing, coding.columns or list(levels))
    names = {*levels, *coding.sources, *reading.request.codes} - {*coding.codes.items}
    for name in names & table.columns.keys():
        column = table.columns[name]
        # A further slot of codes has the gaps of the first.
        like = coding.codes.columns[:1] if name in reading.request.codes else []
        fitted = [c for n in like if name not in coding.missing.gaps for c in coding.missing.of(n)]
        added = [] if reading.roles.get(name) in VALUES else declared.shared(name)
        added += declared.by_column.get(name, ())
        column.missing_codes = [*column.missing_codes, *fitted, *added]
    made = {*coding.codes.items, *coding.codes.dates, *(m.item for m in coding.numbers.measures)}
    for code in declared.everywhere:
        items = [n for n, own in levels.items() if n not in made and code in map(key, own)]
        if items := [name for name in items if code in declared.shared(name)]:
            table.notes.append(
                f"The missing code {quoted(code)} was a real answer in the fit, to "
                f"{listed(items, 3)}, and is erased there too. COLUMN=CODE is for one item."
            )


def _check_items(reading: Reading, levels: Levels) -> None:
    table = reading.table
    absent = [name for name in levels if name not in table.columns]
    if len(absent) == len(levels):
        cause = "none of the model's items" if table.has_header else "no header to name its items"
        raise InputError(
            f"{table.source} has {cause}. Columns are matched by name, and the model's are "
            f"{listed(absent)}."
        )
    columns = filter(None, map(table.columns.get, levels))
    if lost := [column.name for column in columns if column.unusable == ONLY_REPEATED]:
        raise InputError(
            f"{table.source} has {listed(lost, 3)} only in a repeated instrument. Choose the "
            "instrument and the instance with --where COLUMN=VALUE."
        )
    if absent:
        table.notes.append(
            f"These items are absent from the table, and count as missing: {listed(absent, 50)}."
        )


def _covariate(reading: Reading, coding: Coding, name: str) -> Variable:
    if name not in reading.table.columns:
        raise InputError(
            f"{reading.table.source} lacks the column {quoted(name)}. The model gives it a direct "
            "effect on an item, so scoring needs it. It may be blank where it is unknown."
        )
    if (levels := coding.direct[name]) is None:
        return Variable(name, read_numbers(reading, reading.table.columns[name], is_count=False))
    codes = coding.items.apply(reading, {name: tuple(levels)})[:, 0]
    return Variable(name, np.where(codes == MISSING, np.nan, codes), tuple(levels))
