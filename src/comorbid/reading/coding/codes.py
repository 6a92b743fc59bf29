"""Columns of diagnosis codes, or of first-diagnosis dates, as a yes-or-no item for each code."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from comorbid.arrays import Bools
from comorbid.errors import InputError
from comorbid.reading.coding.code_text import System, code_key, split_cell
from comorbid.reading.coding.columns import Selection
from comorbid.reading.coding.diagnoses import Diagnoses, as_dated, holds_first_dates
from comorbid.reading.coding.levels import find_levels
from comorbid.reading.coding.long_tables import one_row_a_person
from comorbid.reading.coding.missing import Declared, MissingCodes
from comorbid.reading.formats import exports, limits
from comorbid.reading.formats.cells import listed, quoted
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.names import find_column, find_columns, holding_column, matching_name
from comorbid.reading.formats.table import MOST_SPELLINGS, Request, Table

CODES = "codes, read as an item for each"
_FEW_PEOPLE = 10  # A code that fewer have can say little about any feature.
_MOST_PEOPLE_A_ROW = 0.8  # Below this, repeated ids are the table's shape and not slips.


def stem(name: str) -> str:
    """What dx1 and dx15 share. It is empty for a name with no number at its end."""
    return found[1].casefold() if (found := re.fullmatch(r"(.*?\D)[\W_]*\d+", name)) else ""


def code_columns(table: Table, entries: Sequence[str], exclude: Sequence[str] = ()) -> list[str]:
    """`dx` stands for dx1, dx2, …, unless it is itself a column."""
    slots = defaultdict(list)
    for name in table.names:
        slots[stem(name)].append(name)
    wanted = [
        name
        for entry in entries
        for name in (not matching_name(table.names, entry) and slots.get(entry.casefold()))
        or [entry]
    ]
    names, excluded = find_columns(table.source, table.names, wanted), sorted_out(table, exclude)[0]
    return [name for name in names if name not in excluded]


def gather_people(
    table: Table, request: Request, names: list[str], in_use: Collection[str]
) -> None:
    """With an id, a person may have many rows. `in_use` are columns that must not vary in those."""
    person = matching_name(table.names, request.usual_id) if not table.in_python else None
    if request.id_column:
        person = find_column(table.source, table.names, request.id_column)
    if person:
        one_row_a_person(table, person, names, in_use)
    elif len(names) == 1 and (person := repeated_id(table)):
        cells = table.columns[names[0]].cells[:MOST_SPELLINGS]
        if all(len(split_cell(cell)) < 2 for cell in cells):
            raise rows_error(table, person, names[0])


def without_codes(table: Table, request: Request) -> Request:
    """The request for the other columns. Among `columns` and `exclude`, the rest are codes."""
    if not request.codes:
        return request
    columns = request.columns and [*sorted_out(table, request.columns)[0], *request.codes]
    return replace(request, columns=columns, exclude=sorted_out(table, request.exclude)[0])


def add_code_items(
    table: Table, request: Request, selection: Selection, declared: Declared, analysed: Bools
) -> dict[str, Any]:
    """Returns what a model must remember. `request.codes` holds the columns' own names."""
    columns = [table.columns[name] for name in request.codes]
    dated = [
        column.name for column in columns if holds_first_dates(column, declared.of_item(column))
    ]
    coded = [column for column in columns if column.name not in dated]
    found = Diagnoses(table, coded, [declared.of_item(c) for c in coded], request.code_length)
    if coded and not found.names:
        raise InputError(
            f"{table.source} has no codes in {listed([c.name for c in coded])}. Name the columns "
            "that hold them."
        )
    kept = _chosen(table, request, found, analysed)
    limits.check_items(table.source, len(kept), remedy=_fewer_codes(table))
    limits.check_shape(table.source, table.n_rows, 0, len(kept), _fewer_codes(table))
    if taken := [name for name in kept if name in table.names and name not in request.codes]:
        raise InputError(
            f"{table.source} has both a code and a column named {quoted(taken[0])}. Rename the "
            "column."
        )
    if selection.items and coded and not request.columns:
        table.notes.append(
            f"These columns are items beside the codes: {listed([*selection.items])}. To fit the "
            f"codes alone, pass {table.option('columns', [coded[0].name])}"
        )
    made = [as_dated(table, table.columns[n], declared.of_item(table.columns[n])) for n in dated]
    for column in (*made, *found.columns(kept)):
        table.columns[column.name] = column
        selection.items[column.name] = find_levels(column, MissingCodes(frozenset()))
        selection.left_out.pop(column.name, None)
        if len(selection.items[column.name]) < 2:
            selection.leave_out(column.name, "constant")
    items = [name for name in kept if name in selection.items]
    return {"dates": dated, "items": items, **found.system._asdict()}


def add_codes_like(
    table: Table, names: list[str], coding: dict[str, Any], missing: list[MissingCodes]
) -> None:
    """A model's codes, from these columns of a new table. Any other code says nothing."""
    about, length = coding["code_items"], coding.get("code_length")
    coded = [at for at, name in enumerate(names) if not matching_name(about["dates"], name)]
    for at, name in enumerate(names):
        if at not in coded:
            table.columns[name] = as_dated(table, table.columns[name], missing[at])
    if not coded or not about["items"]:
        return
    columns, system = [table.columns[names[at]] for at in coded], (about["icd9"], about["padded"])
    found = Diagnoses(
        table, columns, [missing[at] for at in coded], length, System(*system), about["items"]
    )
    if unknown := found.names.keys() - set(map(code_key, about["items"])):
        table.notes.append(
            f"Codes that are not among the model's items ({len(unknown):,} of the table's "
            f"{len(found.names):,}) were passed over."
        )
    table.columns |= {column.name: column for column in found.columns(about["items"])}
    table.names = list(dict.fromkeys([*table.names, *about["items"]]))


def columns_like(table: Table, request: Request, coding: dict[str, Any]) -> list[str]:
    """Those that held a model's codes, and any further slots of theirs, unless others are named."""
    fitted, dated = coding.get("codes", ()), coding.get("code_items", {}).get("dates", ())
    if request.codes and not fitted:
        raise InputError("The model was not fitted to codes. Leave --codes out.")
    stems = {stem(name) for name in fitted if name not in dated} - {""}
    further = [n for n in table.names if stem(n) in stems and n not in coding.get("columns", ())]
    wanted = [*code_columns(table, request.codes), *dated] if request.codes else [*fitted, *further]
    names = list(dict.fromkeys(filter(None, (matching_name(table.names, n) for n in wanted))))
    items = coding.get("code_items", {}).get("items", ())
    has_codes = any(not matching_name(list(dated), name) for name in names)
    if items and not has_codes and not any(item in table.names for item in items):
        raise InputError(
            f"{table.source} lacks the columns that held the model's codes, "
            f"{listed([n for n in fitted if n not in dated], 3)}. "
            + ("Rename its own." if table.in_python else "Name its own with --codes.")
        )
    return names


def _chosen(table: Table, request: Request, found: Diagnoses, analysed: Bools) -> list[str]:
    """The codes that are asked for, and that enough people have."""

    def codes_among(entries: Sequence[str]) -> list[str]:
        others = sorted_out(table, entries)[1]
        names = [*found.names.values(), *table.names]
        return [found.names.get(code_key(n)) or find_column(table.source, names, n) for n in others]

    people, excluded = found.people(analysed), set(codes_among(request.exclude))
    asked = codes_among(request.columns or ()) or people
    people = {name: people[name] for name in asked if name not in excluded}
    least = request.min_people or 1
    kept = [name for name, count in people.items() if count >= least]
    if people and not kept:
        raise InputError(
            f"{table.source}: no code has {least:,} people, and the commonest has "
            f"{max(people.values()):,}. Ask for fewer, or group the codes."
        )
    if len(kept) < len(people):
        table.notes.append(
            f"Codes that fewer than {least:,} people have were left out: "
            f"{len(people) - len(kept):,} of {len(people):,}."
        )
    if not request.min_people and (n_rare := sum(people[name] < _FEW_PEOPLE for name in kept)):
        option = table.advise(table.option("min-people", _FEW_PEOPLE))
        table.notes.append(
            f"Codes that fewer than {_FEW_PEOPLE} people have ({n_rare:,} of {len(kept):,}) say "
            f"little about any feature. To leave them out, pass {option}"
        )
    return kept


def _fewer_codes(table: Table) -> str:
    return (
        f"Group the codes, as with {table.option('code-length', 3)}, or leave out rare ones, as "
        f"with {table.option('min-people', 100)}."
    )


def sorted_out(table: Table, entries: Sequence[str]) -> tuple[list[str], list[str]]:
    """The names that are the table's columns or their options, and the others."""

    def is_column(name: str) -> bool:
        return bool(matching_name(table.names, holding_column(table.names, name)))

    names = [n.strip() for e in entries for n in ([e] if is_column(e) else e.split(",")) if n]
    columns = [matching_name(table.names, name) or name for name in names if is_column(name)]
    return columns, [name for name in names if not is_column(name)]


def repeated_id(table: Table) -> str | None:
    for name in named(exports.PERSON, list(table.columns)):
        column = table.columns[name]
        if 2 < np.count_nonzero(column.counts) < _MOST_PEOPLE_A_ROW * len(column.index):
            return name
    return None


def rows_error(table: Table, person: str, name: str) -> InputError:
    remedy = f"Pass {table.option('id', person)} {table.option('codes', [name])}"
    if table.in_python:
        remedy = (
            f"Give each person a row with table.groupby({person!r})[[{name!r}]].agg(list), and "
            f"pass {table.option('codes', [name])}"
        )
    return InputError(
        f"{table.source} has a row for each diagnosis, in {quoted(name)}, and several rows for "
        f"each {quoted(person)}. {remedy}"
    )
