"""A table of cells to a survey that can be fitted, with an account of every column."""

from dataclasses import replace
from typing import Any

import numpy as np

from comorbid import options
from comorbid.arrays import Bools
from comorbid.data.answers import Answers
from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.reading.coding import rows
from comorbid.reading.coding.code_hints import unread_codes
from comorbid.reading.coding.codes import (
    CODES,
    add_code_items,
    code_columns,
    gather_people,
    without_codes,
)
from comorbid.reading.coding.columns import (
    NOT_CHOSEN,
    NOT_LISTED,
    SPLIT,
    Selection,
    check_selection,
    complete_multiple_choice,
    keep_listed,
    sampled,
    select_items,
)
from comorbid.reading.coding.copies import COPY, doubled_options, drop_copies, note_near_copies
from comorbid.reading.coding.design import (
    REPLICATES,
    read_design,
    read_frequencies,
    replicate_weights,
)
from comorbid.reading.coding.gates import apply_gates, note_skips
from comorbid.reading.coding.ids import ROW_LABELS, bookkeeping, find_id_column, is_unnamed
from comorbid.reading.coding.indicators import MERGED, merge_indicators
from comorbid.reading.coding.labels import Labels
from comorbid.reading.coding.levels import (
    AN_ID,
    FEW_PEOPLE,
    THE_ID,
    Level,
    encode,
    find_levels,
    why_not_an_item,
)
from comorbid.reading.coding.long_tables import widen
from comorbid.reading.coding.missing import Declared, MissingCodes, declared_codes, unused_codes
from comorbid.reading.coding.numbers import (
    COUNT,
    MEASUREMENT,
    add_number_items,
    number_roles,
    spare_real_codes,
)
from comorbid.reading.coding.pairs import cross_tables
from comorbid.reading.coding.people import read_ids, settle_empty_rows
from comorbid.reading.coding.spellings import near_duplicates
from comorbid.reading.coding.subpopulation import analysed_weights, conditions
from comorbid.reading.coding.suspects import (
    check_ends,
    check_study_totals,
    codes_inside_scales,
    doubtful_codes,
)
from comorbid.reading.coding.variables import read_groups, read_variables
from comorbid.reading.coding.waves import ASKED_ONCE, WAVES, one_row_a_wave, wave_column, with_waves
from comorbid.reading.formats.cells import quoted
from comorbid.reading.formats.exports import PERSON_ID, named
from comorbid.reading.formats.names import find_column, find_columns, find_settings, matching_name
from comorbid.reading.formats.table import Column, Request, Table

_ROLES = {
    "strata": "the strata",
    "clusters": "the clusters",
    "weights": "the survey weights",
    "frequency": "the counts of people",
    "groups": "the groups",
    "covariates": "a covariate",
    "outcomes": "an outcome",
}
_SUBPOPULATION = "it defines the subpopulation"
# Reasons for leaving a column out that are no surprise, or that a note gives already.
ASKED = {NOT_CHOSEN, NOT_LISTED, SPLIT, COPY, MERGED, REPLICATES, CODES, _SUBPOPULATION}
ASKED.update(_ROLES.values(), (THE_ID, WAVES, ASKED_ONCE))
_CLASHES = {
    ("a covariate", "an outcome"),
    ("the survey weights", "the counts of people"),
    ("the strata", "the clusters"),
}


def code_table(table: Table, request: Request, source: Source) -> Survey:
    table, request = one_row_a_wave(table, request)
    if request.long:
        rows.keep_rows(table, request)
        table = widen(table, request)
    declared = declared_codes(table, request.missing)
    complete_multiple_choice(table, request, declared)
    if not request.long:
        rows.keep_rows(table, request)
    if request.codes:
        request = replace(request, codes=code_columns(table, request.codes, request.exclude))
        in_use = {*roles_of(table, request, None), *(request.columns or ())}
        gather_people(table, request, list(request.codes), in_use)
    id_name = find_id_column(table, request, rows.drop_repeated_instruments(table))
    rows.note_trial_runs(table)
    weights_name, strata_name, clusters_name, frequency_name = (
        find_column(table.source, table.names, name) if name else None
        for name in (request.weights, request.strata, request.clusters, request.frequency)
    )
    roles = roles_of(table, request, id_name)
    rows.refuse_imputations(table, roles)
    guessed = doubled_options(table, declared) | bookkeeping(table)
    guessed |= unread_codes(table, request, {*roles, *guessed})
    guessed |= {} if request.waves else rows.check_one_row_each(table, request, id_name)
    guessed |= {} if request.columns else replicate_weights(table, weights_name)
    if id_name and id_name not in roles:
        guessed[id_name] = THE_ID
    labels = Labels(request.labels, request.encoding)
    labels.add_to_columns(table)

    study = [
        n
        for n, role in roles.items()
        if role not in (THE_ID, CODES, MEASUREMENT, COUNT) and n != frequency_name
    ]
    check_study_totals(table, study)
    ids = _expand(table, frequency_name, id_name, guessed) if frequency_name else None
    unused = unused_codes(table, declared)
    selection = select_items(table, without_codes(table, request), declared, roles, guessed)
    left_out = selection.left_out
    if not frequency_name:
        identified = id_name or weights_name or strata_name or clusters_name
        has_ids = bool({AN_ID, ROW_LABELS, rows.REPEATED_ID} & set(left_out.values()))
        blank_is_an_answer = bool(selection.boxes or selection.choices or request.codes)
        settle_empty_rows(table, bool(identified) or has_ids, blank_is_an_answer)
        ids = read_ids(table, table.columns[id_name], bool(request.waves)) if id_name else None
        if not request.codes:
            _hint_at_counts(table, request, selection)
    numbers = number_roles(table, request)
    if not (request.codes or numbers):
        check_selection(table, selection)
    table.notes += check_ends(table, selection.items) + unused
    weights = analysed_weights(table, request, declared)
    remembered, diagnoses = dict[str, Any](), []
    analysed = np.ones(table.n_rows, bool) if weights is None else weights > 0
    if request.codes:
        about = add_code_items(table, request, selection, declared, analysed)
        remembered, diagnoses = {"code_items": about}, about["items"] + about["dates"]
        labels.add_to_codes(table, about["items"])
    labels.check_used(diagnoses or table.names)
    measures = add_number_items(table, numbers, selection, declared, analysed)
    remembered |= _one_item_a_question(table, request, selection, declared, [*diagnoses, *numbers])
    if weights is not None and not weights.all():
        _drop_constant(table, selection, weights > 0)
    check_selection(table, selection)

    items = selection.items
    if measures := tuple(own for own in measures if own.item in items):
        remembered["measures"] = [own.to_json() for own in measures]
    answered = {name: levels for name, levels in items.items() if name not in numbers}
    codes = np.empty((table.n_rows, len(items)), np.int8)
    for position, (name, levels) in enumerate(items.items()):
        codes[:, position] = encode(table.columns[name], levels)
    table.notes += codes_inside_scales(
        table, replace(selection, items=answered), declared
    ) + doubtful_codes(table, answered)
    table.notes += near_duplicates(answered)
    if cross := cross_tables(codes, [len(levels) for levels in items.values()]):
        note_skips(table, items, cross, [*diagnoses, *numbers])
        note_near_copies(table, items, cross)
    strata, clusters = read_design(table, strata_name, clusters_name, declared)
    covariates, outcomes = read_variables(table, request, declared)
    for variable in covariates:
        if variable.levels is None and matching_name(list(request.whole or ()), variable.name):
            spare_real_codes(declared, variable.name, variable.values)
    groups = read_groups(table, request, declared)
    distinct = [name for name, reason in left_out.items() if reason == AN_ID]
    unused_ids = named(PERSON_ID, distinct) + [n for n in table.index_names if n in distinct]
    if unused_ids and not id_name:
        table.advise(table.option("id", unused_ids[0]))

    coding = _coding(table, request, selection, declared, id_name) | remembered
    used = [table.columns[name] for name in (*items, *(v.name for v in covariates + outcomes))]
    if wordings := {column.name: column.wording for column in used if column.wording}:
        coding["labels"] = wordings
    names = tuple(tuple(level.name for level in levels) for levels in items.values())
    survey = Survey(
        answers=Answers(codes, tuple(items), names, measures),
        source=source,
        ids=ids,
        weights=weights,
        weights_column=weights_name,
        left_out=left_out,
        notes=tuple(dict.fromkeys(table.notes)),
        coding=coding,
        covariates=covariates,
        outcomes=outcomes,
        strata=strata,
        clusters=clusters,
        strata_column=strata_name,
        clusters_column=clusters_name,
        advice=tuple(dict.fromkeys(table.advice)),
        categories={c.name: (c.categories, c.ordered) for c in used if c.categories},
        groups=groups,
    )
    return with_waves(survey, table, request, id_name)


def _one_item_a_question(
    table: Table, request: Request, selection: Selection, declared: Declared, diagnoses: list[str]
) -> dict[str, Any]:
    """Undo what would pass for a feature: indicators, copies and skips. Returns their coding."""
    named = (matching_name(table.names, name) for name in request.listed_items)
    kept = {*find_columns(table.source, table.names, request.as_typed), *filter(None, named)}
    kept.update(diagnoses)
    questions = merge_indicators(table, selection, declared, kept)
    gates = apply_gates(table, request, selection, declared)
    if request.listed_items:
        keep_listed(table, selection, request.listed_items)
    elif not request.columns:
        drop_copies(table, selection, kept)
    return {name: own for name, own in {"indicators": questions, "gates": gates}.items() if own}


def _drop_constant(table: Table, selection: Selection, inside: Bools) -> None:
    for name, levels in list(selection.items.items()):
        counts = np.bincount(encode(table.columns[name], levels)[inside] + 1)
        if np.count_nonzero(counts[1:]) < 2:
            selection.leave_out(name, "constant among the people who are analysed")


def _coding(
    table: Table, request: Request, selection: Selection, declared: Declared, id_name: str | None
) -> dict[str, Any]:
    is_index = not request.id_column and id_name in table.index_names and is_unnamed(id_name)
    is_index |= bool(request.waves) and id_name in table.added_names
    coding = {
        "columns": [name for name in table.names if name not in table.added_names],
        "header": table.has_header,
        "id": None if is_index else id_name,
        "missing": declared.everywhere,
        "left_out": selection.left_out,
        "items": {
            name: declarations
            for name, levels in selection.items.items()
            if (declarations := _declarations(table.columns[name], levels))
        },
    }
    recorded = {
        n: getattr(request, n) for n, own in options.declared(request).items() if own.recorded
    }
    optional = {
        **{name: list(v) if isinstance(v, tuple) else v for name, v in recorded.items()},
        "missing_by_column": declared.by_column,
        "missing_exceptions": declared.exceptions,
        "header_rows": table.n_header_rows > 1 and table.n_header_rows,
        "tick_boxes": selection.boxes,
        "multiple_choice": selection.choices,
        "code_lists": selection.code_lists,
    }
    return coding | {name: entry for name, entry in optional.items() if entry}


def roles_of(table: Table, request: Request, id_name: str | None) -> dict[str, str]:
    """What each column that the user named is, in place of an item."""
    roles = {id_name: THE_ID} if id_name and request.id_column else {}
    roles |= {name: _SUBPOPULATION for name, _, _ in conditions(table, request.subpopulation)}
    if request.waves and (waves := wave_column(table, request)):
        roles[waves] = WAVES
    for option, role in _ROLES.items():
        given = getattr(request, option) or ()
        entries = [given] if isinstance(given, str) else given
        for name in find_settings(table.source, table.names, entries):
            if (roles.get(name), role) in _CLASHES:
                raise InputError(
                    f"The column {quoted(name)} is named as {roles[name]} and as {role}. "
                    "Choose one."
                )
            roles[name] = role
    for further in (dict.fromkeys(request.codes, CODES), number_roles(table, request)):
        for name in filter(roles.__contains__, further):
            role = "codes" if further[name] == CODES else further[name]
            raise InputError(
                f"The column {quoted(name)} is named as {roles[name]} and as {role}. Choose one."
            )
        roles |= further
    return roles


def _expand(
    table: Table, frequency_name: str, id_name: str | None, guessed: dict[str, str]
) -> tuple[str, ...] | None:
    """Give each person a row. Returns their ids, which are those of their patterns."""
    settle_empty_rows(table, identified=True)
    times = read_frequencies(table, table.columns[frequency_name])
    ids = read_ids(table, table.columns[id_name]) if id_name else None
    for name, column in table.columns.items():
        # Once repeated, the patterns' own numbers would pass for answers.
        column = sampled(column)
        levels = find_levels(column, MissingCodes(frozenset()))
        if len(levels) > FEW_PEOPLE and why_not_an_item(column, levels, len(times), False) == AN_ID:
            guessed.setdefault(name, AN_ID)
    table.repeat_rows(times)
    return ids and tuple(np.repeat(np.array(ids, object), times))


def _hint_at_counts(table: Table, request: Request, selection: Selection) -> None:
    numeric = (AN_ID, "continuous", "the survey weights", NOT_CHOSEN)
    others = [name for name, why in selection.left_out.items() if why.startswith(numeric)]
    others = [name for name in others if name in table.columns]
    if name := rows.counts_column(table, selection.items, others):
        if not request.columns and name != request.weights:
            selection.items.pop(name, None)
            selection.left_out[name] = rows.COUNTS
        table.notes.append(
            f"No two rows have the same answers, and {quoted(name)} looks like the number of "
            f"people who gave each pattern. The rows were read as {table.n_rows:,} people. If it "
            f"holds counts, pass {table.advise(table.option('frequency', name))}"
        )


def _declarations(column: Column, levels: list[Level]) -> dict[str, Any]:
    """What the file says about an item, which a later table of bare codes won't."""
    labels = column.labels | {lv.code: lv.name for lv in levels if lv.code in column.labels}
    entries = {"labels": labels, "missing": column.missing_codes, "ranges": column.missing_ranges}
    return {name: entry for name, entry in entries.items() if entry}
