"""A new table, coded as the one that a model was fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np

from comorbid.arrays import Codes
from comorbid.data.answers import MISSING, Answers
from comorbid.data.measure import Measure
from comorbid.data.study import Variable
from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.reading.coding import rows
from comorbid.reading.coding.codes import add_codes_like, columns_like, gather_people
from comorbid.reading.coding.gates import only_asked
from comorbid.reading.coding.ids import find_id_column
from comorbid.reading.coding.indicators import merged_column
from comorbid.reading.coding.long_tables import widen
from comorbid.reading.coding.missing import Declared, MissingCodes, declared_codes
from comorbid.reading.coding.multiple_choice import option_columns, with_codes_apart
from comorbid.reading.coding.numbers import read_numbers
from comorbid.reading.coding.people import read_ids, settle_empty_rows
from comorbid.reading.coding.tick_boxes import as_tick_box
from comorbid.reading.formats.cells import key, listed, quoted, tidy
from comorbid.reading.formats.exports import REPEAT_INSTANCE, REPEAT_INSTRUMENT, named
from comorbid.reading.formats.names import matching_name
from comorbid.reading.formats.table import Column, Request, Table

Levels = dict[str, tuple[str, ...]]  # by item


def request_like(request: Request, levels: Levels, coding: dict[str, Any]) -> Request:
    choices = list(coding.get("multiple_choice", ()))
    indicators = [name for own in coding.get("indicators", {}).values() for name in own["answers"]]
    further = [*choices, *indicators, *coding.get("gates", ()), *coding.get("long", ())]
    further += [*coding.get("direct", ()), *coding.get("codes", ()), *request.codes]
    return replace(
        request,
        known_names=[*levels, *further],
        known_levels=frozenset(key(name) for names in levels.values() for name in names),
        usual_id=coding.get("id") or "id",
        usual_header_rows=coding.get("header_rows", 1),
        whole=None
        if coding.get("codes")
        else [
            *choices,
            *coding.get("long", ()),
            *coding.get("direct", ()),
            *(own[0] for own in coding.get("measures", ())),
        ],
    )


def code_like(
    table: Table,
    request: Request,
    levels: Levels,
    coding: dict[str, Any],
    missing: Any = (),
    unseen_as_missing: bool = False,
    prepared: tuple[Table, bool] | None = None,
) -> Survey:
    """Items are matched by name. Those that the table lacks are missing for everyone.

    A caller that goes on to read other columns gives what `with_one_row_each` made of the table.
    """
    table, rows_dropped = prepared or with_one_row_each(table, request, coding)
    if code_names := columns_like(table, request, coding):
        gather_people(table, request, code_names, levels.keys() - {*code_names})
    declared = declared_codes(table, missing, coding.get("columns", list(levels)))
    about = coding.get("code_items", {}) if code_names else {}
    diagnoses = {*about.get("items", ()), *about.get("dates", ())}  # Their 0 and 1 are no cells.
    _note_erased_levels(
        table,
        {
            n: own
            for n, own in levels.items()
            if n not in {*diagnoses, *(own[0] for own in coding.get("measures", ()))}
        },
        declared,
    )

    def no_answer_to(name: str, column: Column) -> MissingCodes:
        fitted = coding.get("items", {}).get(name, {})
        keys = declared.of_item(column).keys.union(
            declared.by_column.get(name, ()),
            set(coding.get("missing", ()))
            - set(coding.get("missing_exceptions", {}).get(name, ())),
            coding.get("missing_by_column", {}).get(name, ()),
            fitted.get("missing", ()),
        )
        return MissingCodes(keys, [*column.missing_ranges, *fitted.get("ranges", ())])

    n_columns, boxes = len(table.names) - len(table.added_names), coding.get("tick_boxes", {})
    choices = coding.get("multiple_choice", {})
    if code_names:
        no_codes = [no_answer_to(name, table.columns[name]) for name in code_names]
        add_codes_like(table, code_names, coding, no_codes)
    for name, choice in choices.items():
        if found := matching_name(table.names, name):
            column = replace(table.columns[found], name=name)
            no_answer = no_answer_to(name, column)
            for part in option_columns(table, column, choice, no_answer, not unseen_as_missing):
                table.columns[part.name] = part
                table.names = [*table.names, part.name]
    for name, question in coding.get("indicators", {}).items():
        present = {own: matching_name(table.names, own) for own in question["answers"]}
        if any(present.values()):
            # Tools that make indicators make none for an answer that nobody in the table gave.
            kept = {own: answer for own, answer in question["answers"].items() if present[own]}
            own_columns = {own: table.columns[at] for own, at in present.items() if at}
            sources = [(column, no_answer_to(own, column)) for own, column in own_columns.items()]
            table.columns[name] = merged_column(table, name, question | {"answers": kept}, sources)
            table.names = list(dict.fromkeys([*table.names, name]))
    matches = _match_items(table, levels, coding, n_columns)
    table.check_names(matches.values())
    if lost := [n for n in matches.values() if table.columns[n].unusable == rows.ONLY_REPEATED]:
        raise InputError(
            f"{table.source} has {listed(lost, 3)} only in a repeated instrument. Choose the "
            "instrument and the instance with --where COLUMN=VALUE."
        )
    id_name = find_id_column(table, request, rows_dropped)
    if coding.get("id") and not table.in_python:
        id_name = id_name or matching_name(table.names, coding["id"])
        if id_name is None:
            table.notes.append(
                f"The table lacks the id column {quoted(coding['id'])}, so people are numbered "
                "from 1. --id names another."
            )
    settle_empty_rows(table, bool(id_name), blank_is_an_answer=bool(boxes or choices or code_names))

    gates, columns, no_answers = coding.get("gates", {}), {}, {}
    found_gates = {gate: found for gate in gates if (found := matching_name(table.names, gate))}
    for name, found in (found_gates | matches).items():
        column, fitted = table.columns[found], coding.get("items", {}).get(name, {})
        no_answer = MissingCodes(frozenset()) if name in diagnoses else no_answer_to(name, column)
        if name in boxes:
            column = as_tick_box(column, boxes[name], no_answer)
        if name in coding.get("code_lists", ()):
            column = with_codes_apart(column)
        labels = column.labels or _fitted_labels(table, column, fitted, no_answer)
        no_answers[name] = _with_labels(no_answer, fitted.get("labels", {}))
        columns[name] = replace(column, labels=labels)
    columns |= only_asked(table, columns, gates)

    measures = {own[0]: Measure.from_json(own) for own in coding.get("measures", ())}
    codes, within = np.full((table.n_rows, len(levels)), MISSING, np.int8), np.zeros(table.n_rows)
    for position, (item, names) in enumerate(levels.items()):
        if item in matches and item in measures:
            column, measure = table.columns[matches[item]], measures[item]
            values = read_numbers(table, column, no_answers[item], measure.is_count)
            codes[:, position], within = measure.codes(values), within + measure.log_density(values)
        elif item in matches:
            column, no_answer = columns[item], no_answers[item]
            codes[:, position] = _recode(table, column, names, no_answer, unseen_as_missing)
    may_repeat = bool(request.waves or request.frequency or coding.get("waves"))
    ids = read_ids(table, table.columns[id_name], may_repeat) if id_name else None
    answers = Answers(codes, tuple(levels), tuple(levels.values()), tuple(measures.values()))

    def covariate(name: str, names: list[str] | None) -> Variable:
        if not (found := matching_name(table.names, name)):
            raise InputError(
                f"{table.source} lacks the column {quoted(name)}. The model gives it a direct "
                "effect on an item, so scoring needs it. It may be blank where it is unknown."
            )
        column = table.columns[found]
        no_answer = no_answer_to(name, column)
        if names is not None:
            own = _recode(table, column, tuple(names), no_answer, unseen_as_missing)
            return Variable(name, np.where(own == MISSING, np.nan, own), tuple(names))
        return Variable(name, read_numbers(table, column, no_answer, is_count=False))

    covariates = tuple(covariate(*pair) for pair in coding.get("direct", {}).items())
    source = Source(table.source, "")
    return Survey(
        answers,
        source,
        ids,
        notes=tuple(table.notes),
        coding=coding,
        covariates=covariates,
        log_density=within,
    )


def with_one_row_each(table: Table, request: Request, coding: dict[str, Any]) -> tuple[Table, bool]:
    """Also whether rows were dropped. In Python none are, since each row must get its scores."""
    if table.in_python:
        if (repeats := rows.repeated_rows(table)) is not None:
            table.notes.append(
                f"The {repeats.sum():,} rows of repeated instruments are not further people, but "
                "each is scored as one. Keep only the rows with no repeat instance."
            )
        return table, False
    rows.keep_rows(table, request)
    fitted_long = coding.get("long", ())
    is_long = all(matching_name(table.names, name) for name in fitted_long)
    if long := request.long or (is_long and fitted_long):
        table = widen(table, replace(request, long=long))
        _add_unlisted_boxes(table, coding)
    # A model that has the repeats' own columns among its items was fitted to every row.
    every_row = named(f"{REPEAT_INSTANCE}|{REPEAT_INSTRUMENT}", request.known_names)
    return table, not every_row and rows.drop_repeated_instruments(table)


def _add_unlisted_boxes(table: Table, coding: dict[str, Any]) -> None:
    """In a list of what each person has, what nobody has is not missing."""
    for name in coding.get("tick_boxes", ()):
        if not matching_name(table.names, name):
            table.columns[name] = Column(name, [""], np.zeros(table.n_rows, np.uint8))
            table.names = [*table.names, name]


def _note_erased_levels(table: Table, levels: Levels, declared: Declared) -> None:
    for code in declared.everywhere:
        items = [item for item, names in levels.items() if code in map(key, names)]
        if items := [item for item in items if code in declared.shared(item)]:
            table.notes.append(
                f"The missing code {quoted(code)} was a real answer in the fit, to "
                f"{listed(items, 3)}, and is erased there too. COLUMN=CODE is for one item."
            )


def _match_items(
    table: Table, levels: Levels, coding: dict[str, Any], n_columns: int
) -> dict[str, str]:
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
    if not table.has_header and n_columns != n_fitted:
        raise InputError(
            f"{table.source} has no header and {n_columns} columns, where the fitted table "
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


def _as_western(text: str) -> str:
    """The key that a stored model has, if UTF-8 in its old Stata file was read as Windows-1252."""
    return key(text.encode(errors="replace").decode("cp1252", errors="replace"))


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
        if not known and (garbled := _as_western(label or cell)) in position:
            known = [position[garbled]]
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
