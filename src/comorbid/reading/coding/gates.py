"""Skip patterns: follow-up questions that are asked only after a yes to a gate."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from comorbid.arrays import Bools
from comorbid.data.answers import MISSING
from comorbid.errors import InputError
from comorbid.reading.coding.columns import Selection, find_items
from comorbid.reading.coding.levels import Level, encode, find_levels, no_level
from comorbid.reading.coding.missing import Declared, MissingCodes
from comorbid.reading.coding.multiple_choice import option_name
from comorbid.reading.coding.pairs import CrossTables
from comorbid.reading.formats.cells import key, listed, quoted
from comorbid.reading.formats.limits import MAX_LEVELS
from comorbid.reading.formats.names import find_columns, find_lists
from comorbid.reading.formats.table import Column, Request, Table, narrowed
from comorbid.reading.formats.words import YES

Gates = dict[str, dict[str, Any]]  # by gate: the keys of its "yes", and its follow-up "items"

# A skip shows as a cell of a cross-table that is empty, though even the strongest features would
# put people there. They would put the least of these numbers: that of this odds ratio, this share
# of those who said no, and this share of the cells beside and opposite it.
_ODDS_RATIO, _SHARE_OF_NO, _SHARE_OF_CELL = 50, 0.03, 0.2
_LEAST_ABSENT, _LEAST_ABSENT_IN_ALL = 4, 10  # people, for one follow-up and for a gate
# Real interviews have slips, and second ways in. A block of follow-ups may have this few, as a
# share of those who said no and of the follow-up's yeses.
_BLOCK, _SLIPS_OF_NO, _SLIPS_OF_YES = 3, 0.006, 0.025
_MOST_NAMED = 6


def apply_gates(table: Table, request: Request, selection: Selection, declared: Declared) -> Gates:
    """Erase the follow-ups of those who weren't asked them."""
    names, items = [*selection.items, *selection.left_out], selection.items
    gates: Gates = {}
    for gate, typed in find_lists(table.source, names, request.gate, "gate"):
        wanted = find_columns(table.source, names, [typed] if isinstance(typed, str) else typed)
        options = {name: choice["options"] for name, choice in selection.choices.items()}
        wanted = [o for n in wanted for o in [option_name(n, o) for o in options.get(n, ())] or [n]]
        own = find_items(table.source, items, selection.left_out, wanted, "follow a gate")
        if gate in own:
            raise InputError(f"The gate {quoted(gate)} is among its own follow-ups. Take it off.")
        own = list(dict.fromkeys([*gates.get(gate, {}).get("items", ()), *own]))
        column = table.columns[gate]
        levels = items.get(gate) or find_levels(column, declared.of_item(column))
        yes = _yes_levels(table, column, levels, {name: items[name] for name in own})
        gates[gate] = {
            "yes": sorted({k for lv in yes for k in (lv.code, key(lv.name))}),
            "items": own,
        }
    for name, column in only_asked(table, table.columns, gates).items():
        table.columns[name] = column
        kept = {level.code for level in items[name]}
        items[name] = [
            lv for lv in find_levels(column, MissingCodes(frozenset())) if lv.code in kept
        ]
        if len(items[name]) < 2:
            selection.leave_out(name, "constant among the people who were asked")
    return gates


def only_asked(table: Table, columns: Mapping[str, Column], gates: Gates) -> dict[str, Column]:
    """The follow-ups among `columns`, blank wherever their gate is not a yes."""
    erased: dict[str, Column] = {}
    for gate, about in gates.items():
        if gate not in columns or not columns[gate].complete:
            table.notes.append(
                f"The gate {quoted(gate)} is absent, so its follow-ups count as they were given."
            )
            continue
        asked = _says(columns[gate], set(about["yes"]))
        n_other = np.zeros(table.n_rows, bool)
        for name in about["items"]:
            if (column := erased.get(name) or columns.get(name)) and column.complete:
                n_other |= ~asked & _stands_out(columns[name], ~asked)
                index = narrowed(column.index, len(column.cells))
                index[~asked] = len(column.cells)
                erased[name] = replace(column, cells=[*column.cells, ""], index=index)
        if n_other.any():
            table.notes.append(
                f"Some people ({n_other.sum():,} of {(~asked).sum():,}) did not say yes to "
                f"{quoted(gate)}, yet seem to have answered its follow-ups. Those answers count "
                "as not asked."
            )
    return erased


def _says(column: Column, keys: set[str]) -> Bools:
    codes = map(key, column.cells)
    return np.array([key(column.labels.get(code, code)) in keys for code in codes])[column.index]


def _stands_out(column: Column, among: Bools) -> Bools:
    """Who has an answer other than the one that fills the column for most of these people."""
    keys, codes = np.unique([key(cell) for cell in column.cells], return_inverse=True)
    codes = codes[column.index]
    filler = np.bincount(codes[among], minlength=1).argmax()
    return (codes != filler) & (keys != "")[codes]


def _yes_levels(
    table: Table, gate: Column, levels: list[Level], follow_ups: dict[str, list[Level]]
) -> list[Level]:
    """By their wording or, as with 1 and 2, all but the one after which nobody's answers vary."""
    if yes := [level for level in levels if key(level.name) in YES]:
        return yes
    no = no_level(levels)
    if no is None and 2 <= len(levels) <= MAX_LEVELS:
        codes, varying = encode(gate, levels), []
        for at in range(len(levels)):
            own = [_stands_out(table.columns[name], codes == at) for name in follow_ups]
            blank = [encode(table.columns[n], lv) == MISSING for n, lv in follow_ups.items()]
            varying.append(
                np.mean([(o & ~b)[codes == at] for o, b in zip(own, blank, strict=True)])
            )
        least, next_least = np.argsort(varying)[:2]
        no = levels[least] if varying[least] < varying[next_least] / 5 else None
    if no is None or len(levels) < 2:
        raise InputError(
            f"{table.source}: neither the wording nor the follow-ups show which answer to the gate "
            f"{quoted(gate.name)} is the yes. Recode it as yes and no, or as 1 and 0."
        )
    return [level for level in levels if level != no]


def note_skips(
    table: Table, items: dict[str, list[Level]], cross: CrossTables, diagnoses: Collection[str]
) -> None:
    """Nobody was asked about `diagnoses`, though some are made only beside another."""
    skips = dict(_skips(items, cross, np.isin(list(items), list(diagnoses))))
    if not skips:
        return
    shown = [f"{listed(own)} after {quoted(gate)}" for gate, own in [*skips.items()][:_MOST_NAMED]]
    option = table.option("gate", [f"{gate}={','.join(own)}" for gate, own in skips.items()])
    table.notes.append(
        "Some items look like follow-ups that were skipped after a no to a gate, and then filled "
        f"with one answer: {'; '.join(shown)}. A skip pattern makes a false feature. If they were "
        f"asked only after a yes, pass {table.advise(option)}"
    )


def _skips(
    items: dict[str, list[Level]], cross: CrossTables, unasked: Bools
) -> Iterator[tuple[str, list[str]]]:
    names, starts = list(items), cross.starts
    is_yes = np.array([key(level.name) in YES for own in items.values() for level in own])
    nos = [no_level(own) for own in items.values()]
    is_other = np.array(
        [no not in (None, lv) for no, own in zip(nos, items.values(), strict=True) for lv in own]
    )
    for gate, levels in enumerate(items.values()):
        rows = cross.counts[starts[gate] : starts[gate] + len(levels)]
        for at, level in enumerate(levels):
            if unasked[gate] or (level != nos[gate] and (nos[gate] or len(levels) > 2)):
                continue
            closed, opened = rows[at], rows.sum(axis=0) - rows[at]
            filler = cross.commonest(closed)
            n_no, n_yes = np.add.reduceat(closed, starts), np.add.reduceat(opened, starts)
            slips, opposite = n_no - closed[filler], opened[filler]
            yeses = n_yes - opposite
            # A filler that nobody gives after a yes is a code for "not asked".
            has_own_code = (opposite == 0) & (cross.sizes > 2)
            by_odds = yeses * n_no / (_ODDS_RATIO * np.maximum(opposite, 1))
            smaller = np.where(has_own_code, yeses, np.minimum(yeses, opposite))
            expected = np.min([by_odds, _SHARE_OF_NO * n_no, _SHARE_OF_CELL * smaller], axis=0)
            follows = ~unasked & (expected - slips >= _LEAST_ABSENT)
            follows &= (slips <= _SLIPS_OF_NO * n_no) & (slips <= _SLIPS_OF_YES * yeses)
            follows &= ~is_yes[filler] & (has_own_code | ~is_other[filler])
            # Where no wording says which is the no, only the order of the columns tells the gate.
            follows[gate if nos[gate] else slice(gate + 1)] = False
            if follows.sum() < _BLOCK:
                follows &= slips == 0
            if (expected - slips)[follows].sum() >= _LEAST_ABSENT_IN_ALL:
                yield names[gate], [names[item] for item in np.flatnonzero(follows)]
