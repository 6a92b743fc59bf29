"""Which columns are items, and why each of the others is not."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from comorbid.errors import InputError
from comorbid.reading.coding import multiple_choice, tick_boxes
from comorbid.reading.coding.levels import THE_ID, Level, find_levels, why_not_an_item
from comorbid.reading.coding.missing import Declared, MissingCodes
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import listed, quoted
from comorbid.reading.formats.names import (
    copies,
    find_column,
    find_columns,
    holding_column,
    matching_name,
)
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Request, Table

NOT_CHOSEN = "not among the chosen columns"
NOT_LISTED = "not in the structure"
SPLIT = "multiple choice, read as an item for each option"


@dataclass
class Selection:
    items: dict[str, list[Level]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # column: why
    # How columns were read, for a model to remember.
    boxes: dict[str, dict[str, Any]] = field(default_factory=dict)
    choices: dict[str, dict[str, Any]] = field(default_factory=dict)
    code_lists: list[str] = field(default_factory=list)

    def leave_out(self, item: str, reason: str) -> None:
        del self.items[item]
        self.left_out[item] = reason


def complete_multiple_choice(table: Table, request: Request, declared: Declared) -> None:
    """Read again, in full, the columns that had too many combinations of options to be held."""
    names = [
        name
        for name, column in table.columns.items()
        if not column.complete and multiple_choice.find_separator(column, declared.of_item(column))
    ]
    if names and table.read_whole:
        table.columns.clear()
        table.columns = table.read_whole(names).columns


def select_items(
    table: Table,
    request: Request,
    declared: Declared,
    roles: dict[str, str],
    guessed: dict[str, str],
) -> Selection:
    """Columns with `roles` are never items. Those with `guessed` reasons are if they are chosen."""
    selection = Selection()
    as_typed, asked_boxes, asked_choices = (
        _find(table, entries)
        for entries in (request.as_typed, request.tick_boxes, request.multiple_choice)
    )
    if twice := [n for n, k in Counter(as_typed + asked_boxes + asked_choices).items() if k > 1]:
        raise InputError(f"The column {quoted(twice[0])} is to be read in two ways. Choose one.")
    wanted = _find(table, [holding_column(table.names, n) for n in request.columns or ()])
    entire = _find(table, [n for n in request.exclude if holding_column(table.names, n) == n])
    barred = {*roles, *entire, *(guessed.keys() - {*wanted, *asked_choices})}
    candidates = [name for name in wanted or table.columns if name not in barred]
    options = _split_choices(table, selection, declared, candidates, asked_choices, as_typed)

    names = [own for name in table.names for own in (name, *options.get(name, ()))]
    chosen = [
        own
        for name in find_columns(table.source, names, request.columns or ())
        for own in options.get(name, [name])
    ]
    repeated = copies(table.names)
    excluded = {
        own
        for name in find_columns(table.source, names, request.exclude)
        for own in (name, *repeated.get(name, ()))
    }
    by_name, n_people = set(chosen), table.n_rows - len(table.empty_rows)
    reasons: dict[str, str | None] = {}
    levels = {}
    for name in dict.fromkeys(chosen + names):
        if name in roles:
            reasons[name] = roles[name]
        elif name in excluded:
            reasons[name] = "excluded"
        elif name in options:
            reasons[name] = SPLIT
        elif chosen and name not in by_name:
            reasons[name] = THE_ID if guessed.get(name) == THE_ID else NOT_CHOSEN
        elif name in guessed and not chosen:
            reasons[name] = guessed[name]
        else:
            column = sampled(table.columns[name])
            levels[name] = find_levels(column, declared.of_item(column))
            reasons[name] = column.unusable or why_not_an_item(
                column, levels[name], n_people, bool(chosen)
            )

    items = {name: levels[name] for name, reason in reasons.items() if reason is None}
    derived = {own for parts in options.values() for own in parts}
    constant = [n for n, why in reasons.items() if why == "constant" and n not in derived]
    boxes, doubtful = tick_boxes.find_tick_boxes(table, constant, items, declared)
    boxes = [name for name in boxes if name not in as_typed + asked_boxes]
    reasons |= {name: tick_boxes.ONE_OR_BLANK for name in doubtful if name not in as_typed}
    if boxes:
        tick_boxes.note_tick_boxes(table, boxes)
    for name in boxes + [name for name in asked_boxes if name in levels]:
        column, missing = table.columns[name], declared.of_item(table.columns[name])
        selection.boxes[name] = tick_boxes.describe_box(table, column, missing)
        column = table.columns[name] = tick_boxes.as_tick_box(
            column, selection.boxes[name], missing
        )
        levels[name] = find_levels(column, MissingCodes(frozenset()))
        reasons[name] = why_not_an_item(column, levels[name], n_people, True)

    for name, reason in reasons.items():
        if reason is None:
            selection.items[name] = levels[name]
        elif name in by_name and name in levels and name not in derived and table.n_rows:
            raise InputError(
                f"{table.source}: the column {quoted(name)} can't be an item, because it is "
                f"{reason}. An item needs from 2 to {limits.MAX_LEVELS} answers that people "
                "share. Group its values, or take it off the list of columns."
            )
        else:
            selection.left_out[name] = reason
    used = {*selection.items, *options, *roles}
    table.check_names(
        name for name, later in repeated.items() if name in used or (used & {*later} and not chosen)
    )
    return selection


def find_items(
    source: str, items: Iterable[str], left_out: dict[str, str], wanted: Iterable[str], use: str
) -> list[str]:
    """The items of these names. `use` completes "it can't", for a column that is no item."""
    columns, wanted = [*items, *left_out], list(wanted)
    if len(unknown := [name for name in wanted if not matching_name(columns, name)]) > 1:
        raise InputError(
            f"{source} has no columns named {listed(unknown, 20)}, so they can't {use}. Choose "
            f"from {listed(columns)}."
        )
    names = [find_column(source, columns, name) for name in wanted]
    for name in names:
        if name in left_out:
            raise InputError(
                f"{source}: the column {quoted(name)} can't {use}, because it is not an item "
                f"({left_out[name]}). Take it off that list."
            )
    return names


def keep_listed(table: Table, selection: Selection, wanted: Sequence[str]) -> None:
    """Only the items that a given structure lists."""
    items, left_out = selection.items, selection.left_out
    names = find_items(table.source, items, left_out, wanted, "be in the structure")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"The structure has two rows for {listed(twice)}. Keep one.")
    if others := [name for name in items if name not in names]:
        table.notes.append(f"The structure doesn't list {listed(others)}, so they are left out.")
    for name in others:
        selection.leave_out(name, NOT_LISTED)


def _split_choices(
    table: Table,
    selection: Selection,
    declared: Declared,
    candidates: list[str],
    asked: list[str],
    as_typed: list[str],
) -> dict[str, list[str]]:
    """Add a column for each option of a multiple-choice column. Returns their names."""
    for name in candidates:
        column, missing = table.columns[name], declared.of_item(table.columns[name])
        if not column.complete:
            continue
        separator = multiple_choice.find_separator(column, missing, name in asked)
        maybe_codes = len(column.cells) <= MOST_SPELLINGS and multiple_choice.may_be_options(column)
        if name in as_typed:
            if separator or maybe_codes:
                table.columns[name] = multiple_choice.with_codes_apart(column)
                selection.code_lists.append(name)
        elif separator:
            choice = multiple_choice.describe_options(table, column, separator, missing)
            selection.choices[name] = choice
        elif maybe_codes:
            table.notes.append(
                f"{quoted(name)} was read as numbers with decimal commas. If its cells are lists "
                f"of codes, pass {table.option('multiple-choice', [name])}"
            )
    n_options = sum(len(choice["options"]) for choice in selection.choices.values())
    limits.check_items(table.source, n_options, at_least=True)
    limits.check_shape(table.source, table.n_rows, 0, len(table.columns) + n_options)
    options = {}
    for name, choice in selection.choices.items():
        column = table.columns[name]
        parts = multiple_choice.option_columns(table, column, choice, declared.of_item(column))
        if taken := [part.name for part in parts if part.name in table.names]:
            raise InputError(
                f"{table.source} has both the multiple-choice column {quoted(name)} and the "
                f"column {quoted(taken[0])}. Leave the first out."
            )
        table.columns |= {part.name: part for part in parts}
        options[name] = [part.name for part in parts]
    return options


def _find(table: Table, entries: Any) -> list[str]:
    return find_columns(table.source, table.names, entries)


def sampled(column: Column) -> Column:
    """Without the cost of spelling out every value of a column that was read whole."""
    if len(column.cells) <= 2 * MOST_SPELLINGS:
        return column
    kept, index = np.unique(column.index[:MOST_SPELLINGS], return_inverse=True)
    return Column(column.name, [column.cells[cell] for cell in kept], index, complete=False)


def check_selection(table: Table, selection: Selection) -> None:
    items, left_out = selection.items, selection.left_out
    if not items:
        reasons = Counter(reason.partition(" (")[0] for reason in left_out.values())
        account = "; ".join(
            f"{reason}: {listed([n for n, r in left_out.items() if r.startswith(reason)], 3)}"
            for reason in reasons
        )
        size = "only one person (one sample)" if table.n_rows == 1 else f"{table.n_rows:,} people"
        boxes = [name for name, reason in left_out.items() if reason == tick_boxes.ONE_OR_BLANK]
        raise InputError(
            f"{table.source} has {size} and no column that can be an item ({account}). An item "
            "needs at least two different answers, each from a short list. Give a table of "
            "several people's answers, and group any continuous values."
            + f" If blanks are boxes not ticked, pass {table.option('tick-boxes', boxes)}"
            * bool(boxes)
        )
    limits.check_items(table.source, len(items), sum(map(len, items.values())))
