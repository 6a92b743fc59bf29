"""A new table, coded as the one that a model was fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np

from comorbid.arrays import Codes
from comorbid.data.answers import MISSING, Answers
from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.reading.coding.missing import MissingCodes, declared_codes
from comorbid.reading.coding.people import read_ids, settle_empty_rows
from comorbid.reading.coding.survey import find_id_column
from comorbid.reading.formats.cells import key, listed, quoted, tidy
from comorbid.reading.formats.table import Column, Request, Table, matching_name

Levels = dict[str, tuple[str, ...]]  # by item


def request_like(request: Request, levels: Levels, coding: dict[str, Any]) -> Request:
    return replace(request, known_names=list(levels), usual_id=coding.get("id") or "id")


def code_like(
    table: Table,
    request: Request,
    levels: Levels,
    coding: dict[str, Any],
    missing: Any = (),
    unseen_as_missing: bool = False,
) -> Survey:
    """Items are matched by name. Those that the table lacks are missing for everyone."""
    matches = _match_items(table, levels, coding)
    id_name = find_id_column(table, request)
    if coding.get("id") and not table.in_python:
        id_name = id_name or matching_name(table.names, coding["id"])
        if id_name is None:
            table.notes.append(
                f"The table lacks the id column {quoted(coding['id'])}, so people are numbered "
                "from 1. --id names another."
            )
    settle_empty_rows(table, identified=bool(id_name))

    declared = declared_codes(table, missing, coding.get("columns", list(levels)))
    declared.everywhere += coding.get("missing", ())
    codes = np.full((table.n_rows, len(levels)), MISSING, np.int8)
    for position, (item, names) in enumerate(levels.items()):
        if item in matches:
            column, fitted = table.columns[matches[item]], coding.get("items", {}).get(item, {})
            no_answer = MissingCodes(
                declared.of_item(column).keys.union(
                    declared.by_column.get(item, ()),
                    coding.get("missing_by_column", {}).get(item, ()),
                    fitted.get("missing", ()),
                ),
                [*column.missing_ranges, *fitted.get("ranges", ())],
            )
            labels = column.labels or _fitted_labels(table, column, fitted, no_answer)
            no_answer = _with_labels(no_answer, fitted.get("labels", {}))
            column = replace(column, labels=labels)
            codes[:, position] = _recode(table, column, names, no_answer, unseen_as_missing)
    ids = read_ids(table, table.columns[id_name]) if id_name else None
    answers = Answers(codes, tuple(levels), tuple(levels.values()))
    return Survey(answers, Source(table.source, ""), ids, notes=tuple(table.notes), coding=coding)


def _match_items(table: Table, levels: Levels, coding: dict[str, Any]) -> dict[str, str]:
    found = {item: matching_name(table.names, item) for item in levels}
    # A column that is one item's exact name can't stand in for another's in other letter case.
    matches = {i: name for i, name in found.items() if name and (name == i or name not in levels)}
    if not matches:
        cause = "none of the model's items" if table.has_header else "no header to name its items"
        raise InputError(
            f"{table.source} has {cause}. Columns are matched by name, and the model's are "
            f"{listed(list(levels))}."
        )
    n_fitted = len(coding.get("columns", levels))
    if not table.has_header and len(table.names) != n_fitted:
        raise InputError(
            f"{table.source} has no header and {len(table.names)} columns, where the fitted table "
            f"had {n_fitted}. Give it the same columns, or a header that names them."
        )
    if absent := [item for item in levels if item not in matches]:
        table.notes.append(
            f"These items are absent from the table, and count as missing: {listed(absent, 50)}."
        )
    return matches


def _fitted_labels(
    table: Table, column: Column, fitted: dict[str, Any], no_answer: MissingCodes
) -> dict[str, str]:
    """The fitted file's value labels, if this column holds their codes and not the labels."""
    labels: dict[str, str] = fitted.get("labels", {})
    given = {code for code in map(key, column.cells) if labels and not no_answer.covers(code)}
    names = {key(label) for label in labels.values()}
    if not any(code in names and key(labels.get(code, code)) != code for code in given):
        return labels
    if given <= names and given <= labels.keys():
        raise InputError(
            f"{table.source}, column {quoted(column.name)}: its values could be the fitted file's "
            "codes or their labels, which are numbers too. Give a file that has the value labels."
        )
    return {} if given <= names else labels


def _with_labels(no_answer: MissingCodes, labels: dict[str, str]) -> MissingCodes:
    """The label of a missing code is missing too."""
    named = {key(label) for code, label in labels.items() if no_answer.covers(code)}
    return replace(no_answer, keys=no_answer.keys | (named - labels.keys()))


def _recode(
    table: Table,
    column: Column,
    names: tuple[str, ...],
    no_answer: MissingCodes,
    unseen_as_missing: bool,
) -> Codes:
    position = {key(name): at for at, name in enumerate(names)}
    by_cell = np.full(len(column.cells), MISSING, np.int8)
    for at, cell in enumerate(column.cells):
        code = key(cell)
        label = column.labels.get(code, "")
        if not column.counts[at] or no_answer.covers(code, label):
            continue
        spellings = (key(label), key(f"{label} ({code})"), code) if label else (code,)
        known = [position[spelling] for spelling in spellings if spelling in position]
        if known:
            by_cell[at] = known[0]
        elif not (unseen_as_missing and column.complete):
            place = table.place(int(np.argmax(column.index == at)))
            flag = 'handle_unknown="missing"' if table.in_python else "--missing"
            raise InputError(
                f"{table.source}, column {quoted(column.name)}, {place}: the level "
                f"{quoted(label or tidy(cell))} was never seen in the fit, which had "
                f"{listed(list(names), 12)}. Correct it, or count it as no answer with {flag}."
            )
    if not column.complete:
        raise InputError(
            f"{table.source}, column {quoted(column.name)} has far more different values than the "
            f"fit's {listed(list(names), 12)}. Check that it is the same question."
        )
    return by_cell[column.index]
