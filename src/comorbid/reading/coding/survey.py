"""A table of cells to a survey that can be fitted, with an account of every column."""

from collections import Counter
from typing import Any

import numpy as np

from comorbid.data.answers import Answers
from comorbid.data.survey import Source, Survey
from comorbid.errors import InputError
from comorbid.reading.coding.design import read_design, read_frequencies
from comorbid.reading.coding.doubts import check_ends, doubtful_codes
from comorbid.reading.coding.levels import (
    AN_ID,
    FEW_PEOPLE,
    Level,
    encode,
    find_levels,
    why_not_an_item,
)
from comorbid.reading.coding.missing import Declared, MissingCodes, declared_codes, unused_codes
from comorbid.reading.coding.people import read_ids, read_weights, settle_empty_rows
from comorbid.reading.coding.variables import read_variables
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import listed, quoted
from comorbid.reading.formats.table import (
    MOST_SPELLINGS,
    Column,
    Request,
    Table,
    find_column,
    find_columns,
    find_settings,
    matching_name,
)

NOT_CHOSEN = "not among the chosen columns"
THE_ID = "the id"
_ROLES = {
    "strata": "the strata",
    "clusters": "the clusters",
    "weights": "the survey weights",
    "frequency": "the counts of people",
    "covariates": "a covariate",
    "outcomes": "an outcome",
}
ASKED = {NOT_CHOSEN, *_ROLES.values()}  # reasons for leaving a column out that are no surprise
_CLASHES = {
    ("a covariate", "an outcome"),
    ("the survey weights", "the counts of people"),
    ("the strata", "the clusters"),
}


def code_table(table: Table, request: Request, missing: Any, source: Source) -> Survey:
    declared = declared_codes(table, missing)
    id_name = find_id_column(table, request)
    weights_name, strata_name, clusters_name, frequency_name = (
        find_column(table.source, table.names, name) if name else None
        for name in (request.weights, request.strata, request.clusters, request.frequency)
    )
    roles = _roles(table, request, id_name)
    ids = None
    if frequency_name:
        ids = _expand(table, frequency_name, id_name, roles)
    found, left_out = _sort_columns(table, request, roles, declared)
    if not frequency_name:
        identified = id_name or weights_name or strata_name or clusters_name
        settle_empty_rows(table, bool(identified) or AN_ID in left_out.values())
        ids = read_ids(table, table.columns[id_name]) if id_name else None
    _check_items(table, found, left_out)

    codes = np.empty((table.n_rows, len(found)), np.int8)
    for position, (name, levels) in enumerate(found.items()):
        codes[:, position] = encode(table.columns[name], levels)
    odd_rows = check_ends(table, codes, list(found.values()))
    names = tuple(tuple(level.name for level in levels) for levels in found.values())
    weights = read_weights(table, table.columns[weights_name]) if weights_name else None
    strata, clusters = read_design(table, strata_name, clusters_name, declared)
    table.notes += odd_rows + unused_codes(table, declared) + doubtful_codes(found, table.in_python)
    covariates, outcomes = read_variables(table, request, declared)
    used = [table.columns[name] for name in (*found, *(v.name for v in covariates + outcomes))]
    coding = {
        "columns": table.names,
        "header": table.has_header,
        "id": id_name,
        "missing": declared.everywhere,
        "left_out": left_out,
        "items": {
            name: declarations
            for name, levels in found.items()
            if (declarations := _declarations(table.columns[name], levels))
        },
    }
    optional = {
        "missing_by_column": declared.by_column,
        "labels": {column.name: column.wording for column in used if column.wording},
        "frequency": frequency_name,
    }
    return Survey(
        Answers(codes, tuple(found), names),
        source,
        ids,
        weights,
        weights_name,
        left_out,
        tuple(table.notes),
        coding | {name: entry for name, entry in optional.items() if entry},
        covariates,
        outcomes,
        strata,
        clusters,
        strata_name,
        clusters_name,
    )


def _roles(table: Table, request: Request, id_name: str | None) -> dict[str, str]:
    """What each column that the user named is, in place of an item."""
    roles = {id_name: THE_ID} if id_name else {}
    for option, role in _ROLES.items():
        named = getattr(request, option) or ()
        entries = [named] if isinstance(named, str) else named
        for name in find_settings(table.source, table.names, entries):
            if (roles.get(name), role) in _CLASHES:
                raise InputError(
                    f"The column {quoted(name)} is named as {roles[name]} and as {role}. "
                    "Choose one."
                )
            roles[name] = role
    return roles


def _expand(
    table: Table, frequency_name: str, id_name: str | None, roles: dict[str, str]
) -> tuple[str, ...] | None:
    """Give each person a row. Returns their ids, which are those of their patterns."""
    settle_empty_rows(table, identified=True)
    times = read_frequencies(table, table.columns[frequency_name])
    ids = read_ids(table, table.columns[id_name]) if id_name else None
    for name, column in table.columns.items():
        # Once repeated, the patterns' own numbers would pass for answers.
        levels = find_levels(_sampled(column), MissingCodes(frozenset()))
        if len(levels) > FEW_PEOPLE and why_not_an_item(column, levels, len(times), False) == AN_ID:
            roles.setdefault(name, AN_ID)
    table.repeat_rows(times)
    return ids and tuple(np.repeat(np.array(ids, object), times))


def find_id_column(table: Table, request: Request) -> str | None:
    """The one that was named or else, if it tells people apart, one that is called `id`."""
    if request.id_column:
        return find_column(table.source, table.names, request.id_column)
    name = matching_name(table.names, request.usual_id)
    if table.in_python or name is None or name not in table.columns:
        return None
    column = table.columns[name]
    n_ids = sum(bool(cell.strip()) for cell in column.cells)
    return (
        name if n_ids > min(limits.MAX_LEVELS, (table.n_rows - len(table.empty_rows)) / 2) else None
    )


def _sort_columns(
    table: Table, request: Request, roles: dict[str, str], declared: Declared
) -> tuple[dict[str, list[Level]], dict[str, str]]:
    """The items with their levels, and the other columns with the reason for each."""
    chosen = find_columns(table.source, table.names, request.columns or ())
    excluded = set(find_columns(table.source, table.names, request.exclude))
    n_people = table.n_rows - len(table.empty_rows)
    found, left_out = {}, {}
    for name in dict.fromkeys(chosen + table.names):
        guessed = roles.get(name) == AN_ID or (roles.get(name) == THE_ID and not request.id_column)
        if name in roles and not (guessed and name in chosen):
            left_out[name] = roles[name]
        elif name in excluded:
            left_out[name] = "excluded"
        elif chosen and name not in chosen:
            left_out[name] = NOT_CHOSEN
        else:
            column = _sampled(table.columns[name])
            levels = find_levels(column, declared.of_item(column))
            reason = why_not_an_item(column, levels, n_people, by_name=bool(chosen))
            if reason is None:
                found[name] = levels
            elif chosen and table.n_rows:
                raise InputError(
                    f"{table.source}: the column {quoted(name)} can't be an item, because it is "
                    f"{reason}. An item needs from 2 to {limits.MAX_LEVELS} answers that people "
                    "share. Group its values, or take it off the list of columns."
                )
            else:
                left_out[name] = reason
    return found, left_out


def _sampled(column: Column) -> Column:
    """Without the cost of spelling out every value of a column that was read whole."""
    if len(column.cells) <= 2 * MOST_SPELLINGS:
        return column
    kept, index = np.unique(column.index[:MOST_SPELLINGS], return_inverse=True)
    return Column(column.name, [column.cells[cell] for cell in kept], index, complete=False)


def _check_items(table: Table, found: dict[str, list[Level]], left_out: dict[str, str]) -> None:
    if not found:
        reasons = Counter(reason.partition(" (")[0] for reason in left_out.values())
        account = "; ".join(
            f"{reason}: {listed([n for n, r in left_out.items() if r.startswith(reason)], 3)}"
            for reason in reasons
        )
        size = "only one person (one sample)" if table.n_rows == 1 else f"{table.n_rows:,} people"
        raise InputError(
            f"{table.source} has {size} and no column that can be an item ({account}). An item "
            "needs at least two different answers, each from a short list. Give a table of "
            "several people's answers, and group any continuous values."
        )
    n_categories = sum(map(len, found.values()))
    if len(found) > limits.MAX_ITEMS or n_categories > limits.MAX_CATEGORIES:
        raise InputError(
            f"{table.source} has {len(found):,} items with {n_categories:,} levels in all, and "
            f"the limits are {limits.MAX_ITEMS:,} items and {limits.MAX_CATEGORIES:,} levels. "
            "Choose fewer columns."
        )


def _declarations(column: Column, levels: list[Level]) -> dict[str, Any]:
    """What the file says about an item, which a later table of bare codes won't."""
    labels = column.labels | {lv.code: lv.name for lv in levels if lv.code in column.labels}
    entries = {"labels": labels, "missing": column.missing_codes, "ranges": column.missing_ranges}
    return {name: entry for name, entry in entries.items() if entry}
