"""One question in a table twice. A fit would take the copies for a feature."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from comorbid.data.answers import MISSING
from comorbid.reading.coding.columns import Selection
from comorbid.reading.coding.levels import Level, encode
from comorbid.reading.coding.missing import Declared
from comorbid.reading.coding.multiple_choice import find_separator
from comorbid.reading.coding.pairs import CrossTables
from comorbid.reading.formats.cells import key, listed, quoted
from comorbid.reading.formats.table import Table
from comorbid.reading.formats.words import NO, YES

COPY = "a copy of another item"
# In fewer people, or with fewer who give a rarer answer, two real items may agree by chance.
_LEAST_PEOPLE, _LEAST_TO_DROP, _LEAST_VARYING = 100, 200, 20
_NEARLY = 0.02  # of those who give a rarer answer may differ, in a near copy
_LEAST_NEARLY = 100
_BOX = YES | NO | {"0", "1", "", "na"}


def drop_copies(table: Table, selection: Selection, kept: Collection[str]) -> None:
    """Leave out an item that tells people apart just as an earlier one does, in any coding."""
    alike = defaultdict(list)
    for name, levels in selection.items.items():
        counts = sorted(level.count for level in levels)
        if sum(counts) >= _LEAST_TO_DROP and sum(counts[:-1]) >= _LEAST_VARYING:
            alike[tuple(counts)].append(name)
    originals: dict[bytes, str] = {}
    pairs = []
    for name in (name for names in alike.values() if names[1:] for name in names):
        codes = encode(table.columns[name], levels := selection.items[name])
        firsts = [np.argmax(codes == at) for at in range(len(levels))]
        by_appearance = np.append(np.argsort(np.argsort(firsts)), MISSING).astype(np.int8)[codes]
        original = originals.setdefault(hashlib.sha256(by_appearance.data).digest(), name)
        if original != name and name not in kept:
            pairs.append((name, original))
            selection.leave_out(name, COPY)
    if pairs:
        shown = "; ".join(f"{quoted(copy)} of {quoted(first)}" for copy, first in pairs[:8])
        table.notes.append(
            f"Columns that are copies of others would make a false feature, and were left out: "
            f"{shown}. To keep them, pass {table.option('as-typed', [name for name, _ in pairs])}"
        )


def note_near_copies(table: Table, items: dict[str, list[Level]], cross: CrossTables) -> None:
    """Items that all but follow from another: a copy with slips or gaps, or a grouping of it."""
    names, starts, counts = list(items), cross.starts, cross.counts
    # By [first, second]: the people whose second answer isn't the usual one, given their first.
    both = np.add.reduceat(np.add.reduceat(counts, starts, axis=1), starts)
    differing = both - np.add.reduceat(np.maximum.reduceat(counts, starts, axis=1), starts)
    varying = both - np.maximum.reduceat(np.add.reduceat(counts, starts), starts, axis=1)
    follows = (varying >= _LEAST_NEARLY) & (differing <= _NEARLY * varying)
    follows |= (differing == 0) & (varying >= _LEAST_VARYING) & (both >= _LEAST_PEOPLE)
    pairs = [(a, b) for a, b in np.argwhere(follows) if a < b or (a > b and not follows[b, a])]
    if pairs:
        shown = "; ".join(f"{quoted(names[b])} from {quoted(names[a])}" for a, b in pairs[:8])
        later = list(dict.fromkeys(names[b] for _, b in pairs))
        table.notes.append(
            f"Some items follow from another for nearly everyone, as a copy or a recoding does: "
            f"{shown}. That makes a false feature. If they are one question, "
            + (f"drop {listed(later)}." if table.in_python else "pass ")
            + ("" if table.in_python else table.advise(table.option("exclude", later)))
        )


def doubled_options(table: Table, declared: Declared) -> dict[str, str]:
    """KoboToolbox and ODK give multiple choice both in one cell and as a 0/1 column an option.

    Returns the columns of one of the two forms, each with the reason to leave it out.
    """
    options = defaultdict(list)
    for name, column in table.columns.items():
        if len(column.cells) > 4 or not column.complete or set(map(key, column.cells)) - _BOX:
            continue
        for mark in re.finditer(r"[/._:]+ ?", name):
            if name[: mark.start()] in table.columns:
                options[name[: mark.start()]].append((name, key(name[mark.end() :])))
    reasons: dict[str, str] = {}
    for question, own in options.items():
        column, agree = table.columns[question], []
        texts = [cell.casefold() for cell in column.cells]
        for name, option in own:
            box = table.columns[name]
            ticked = np.array([key(cell) in YES | {"1"} for cell in box.cells])[box.index]
            if len(cells := np.unique(column.index[ticked[: len(column.index)]])):
                agree.append(all(option in texts[cell] for cell in cells))
        if len(agree) < 2 or not all(agree):
            continue
        is_single = len(set(map(key, texts)) - {""}) <= len(own)
        if is_single or (column.complete and find_separator(column, declared.of_item(column))):
            reasons |= {name: f"an option of {quoted(question)}, given again" for name, _ in own}
        else:
            reasons[question] = "multiple choice, whose options have columns of their own"
    return reasons
