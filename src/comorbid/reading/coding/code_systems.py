"""Codes of two classifications in one table, and the user's map from codes to groups."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from comorbid.errors import InputError
from comorbid.reading.coding.code_columns import CONCEPT
from comorbid.reading.coding.code_text import ICD9, ICD10, System, family, is_code, split_cell
from comorbid.reading.coding.holders import Cells, Holders
from comorbid.reading.coding.labels import read_pairs
from comorbid.reading.coding.levels import LEAST_NAMED
from comorbid.reading.formats.cells import as_text, listed, quoted, tidy
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.table import Table

Groups = dict[str, list[str]]  # by code, as the map spells it

_SYSTEM = (
    r"icd_?(version|ver|revision|type|flag)|(code|coding)_?(system|set|version)"
    r"|(dx|diag\w*)_(code_)?version|vocabulary(_id)?|terminology"
)
_CODE = r"(.*_)?(codes?|icd\w*|dx|concept_id)"
_GROUP = r"(.*_)?(group|category|phecode|ccs\w*|condition|disease)"
_LEAST_SHARE = 0.02  # of the people with codes, for a system to count
_APART = 0.25  # of those who would have both systems' codes by chance


class Marked(NamedTuple):
    """A column that names each row's system, and the codes under each of its values."""

    column: str
    codes: dict[str, set[str]]


def marked_systems(table: Table, names: Sequence[str]) -> Marked | None:
    """Before a person's rows are joined."""
    for name in named(_SYSTEM, list(table.columns)):
        systems, codes = table.columns[name], defaultdict(set)
        for column in (table.columns[other] for other in names):
            pairs = np.unique(systems.index.astype(np.int64) * len(column.cells) + column.index)
            for system, cell in zip(*np.divmod(pairs, len(column.cells)), strict=True):
                codes[tidy(systems.cells[system])].update(split_cell(column.cells[cell]))
        if len(kept := {value: own for value, own in codes.items() if value and own}) > 1:
            return Marked(name, kept)
    return None


def read_code_map(given: Any, encoding: str | None) -> Groups:
    if isinstance(given, str | PathLike):
        pairs = read_pairs(Path(given), encoding, _CODE, _GROUP, "the codes, and their groups")
    elif hasattr(given, "iloc") and getattr(given, "ndim", 0) == 2 and given.shape[1] > 1:
        pairs = list(given.iloc[:, :2].dropna().itertuples(index=False))
    elif hasattr(given, "items"):
        several = ((c, g if isinstance(g, list | tuple) else [g]) for c, g in given.items())
        pairs = [(code, group) for code, groups in several for group in groups]
    else:
        raise InputError("code_map takes a file's path, a DataFrame, or a mapping by code.")
    groups = defaultdict[str, set[str]](set)
    for code, group in ((tidy(as_text(a)), tidy(as_text(b))) for a, b in pairs):
        groups[code.strip("' ")].update([group.strip("' ")] if code and group else ())
    return {code: sorted(groups[code]) for code in sorted(groups) if groups[code]}


def mapped(cuts: Mapping[str, str], groups: Groups, system: System) -> dict[str, list[str]]:
    """Each code's groups: its own, or else those of the longest start of it that is listed."""
    by_key = defaultdict[str, list[str]](list)
    for code, own in groups.items():
        by_key[system.key(system.cut(code, None))] += own
    found: dict[str, list[str]] = {}
    for code, cut in cuts.items():
        key = system.key(cut)
        # V27 and E84 mean one thing in ICD-10, and start other codes in ICD-9.
        is_crash = key[0] == "V" and family(code) == ICD10
        is_cause = key[:2] in ("E8", "E9") and family(code) != ICD10
        shortest = (6 if is_crash else 4 if is_cause else 3) if system.has_icd9 else 3
        is_whole = not (system.read or is_code(cut)) or (key.isdigit() and len(key) > 5)
        ends = [] if is_whole else range(len(key), shortest - 1, -1)
        starts = (key[:end] for end in (len(key), *ends))
        found[code] = next((by_key[start] for start in starts if start in by_key), [])
    return found


def refuse_two_systems(
    table: Table,
    cells: Cells,
    items: Mapping[str, Sequence[str]],
    system: System,
    marked: Marked | None,
    is_mapped: bool,
) -> None:
    """One disease would be two items, and who was coded in which system would be a feature."""
    if marked:
        _refuse_shared_codes(table, items, marked, system, is_mapped)
    is_icd = not (system.read or named(CONCEPT, [column.name for column in cells.columns]))
    by_shape = {code: [name] if is_icd and (name := family(code)) else [] for code in cells.codes}
    by_mark = {
        code: [value for value, codes in marked.codes.items() if code in codes] if marked else []
        for code in cells.codes
    }
    for systems in (by_shape, by_mark):
        holders = Holders(cells, systems)
        people = holders.people()
        least = max(LEAST_NAMED, _LEAST_SHARE * sum(people.values()))
        for pair in combinations([name for name in people if people[name] >= least], 2):
            first, second = (holders.column(name).index > 0 for name in pair)
            by_chance = first.sum() * second.sum() / len(first)
            is_split = by_chance >= 10 and np.sum(first & second) < _APART * by_chance
            if (is_split or {*pair} == {ICD9, ICD10}) and not _are_joined(
                pair, systems, items, is_mapped
            ):
                raise _two_systems(
                    table, f"codes of two systems, {listed([*pair])}", marked, is_mapped
                )


def _are_joined(
    pair: Collection[str],
    systems: Mapping[str, Sequence[str]],
    items: Mapping[str, Sequence[str]],
    is_mapped: bool,
) -> bool:
    """Whether most of a map's groups have codes of both systems, or it leaves one system out."""
    first, second = (
        {item for code in systems if name in systems[code] for item in items[code]} for name in pair
    )
    return is_mapped and 2 * len(first & second) >= min(len(first), len(second))


def _refuse_shared_codes(
    table: Table,
    items: Mapping[str, Sequence[str]],
    marked: Marked,
    system: System,
    is_mapped: bool,
) -> None:
    def meanings(code: str) -> Sequence[str]:
        return [code] * bool(items.get(code)) if is_mapped else items.get(code, ())

    sets = ({system.key(n) for c in codes for n in meanings(c)} for codes in marked.codes.values())
    times = Counter(key for keys in sets for key in keys)
    if n_shared := sum(count > 1 for count in times.values()):
        cause = (
            f"codes ({n_shared:,}) that are spelt alike in two systems of {quoted(marked.column)}"
        )
        raise _two_systems(table, cause, marked, is_mapped)


def _two_systems(table: Table, cause: str, marked: Marked | None, is_mapped: bool) -> InputError:
    where = "COLUMN=VALUE"
    if marked:
        where = f"{marked.column}={max(marked.codes, key=lambda value: len(marked.codes[value]))}"
    return InputError(
        f"{table.source} has {cause}. Fitted as they are, the system would pass for a feature. "
        + "The map must join their codes, and list none that both have. " * is_mapped
        + f"Put both in the same groups with {table.option('code-map', 'FILE')} or keep one "
        + ("system's rows." if table.in_python else f"system with {table.option('where', where)}")
    )
