"""The codes that the user declares to be no answer."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from comorbid.errors import InputError
from comorbid.reading.formats.cells import as_text, key, listed, number, quoted
from comorbid.reading.formats.names import find_column, find_columns, matching_name
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table


@dataclass(frozen=True)
class Declared:
    """As keys."""

    everywhere: list[str] = field(default_factory=list)
    by_column: dict[str, list[str]] = field(default_factory=dict)
    exceptions: dict[str, list[str]] = field(default_factory=dict)  # to `everywhere`, by column

    def shared(self, name: str) -> list[str]:
        return [code for code in self.everywhere if code not in self.exceptions.get(name, ())]

    def add(self, name: str | None, codes: Iterable[object]) -> None:
        known = self.everywhere if name is None else self.by_column.setdefault(name, [])
        known[:] = dict.fromkeys(known + _keys(codes))

    def without(self, codes: set[str]) -> "Declared":
        by_column, exceptions = (
            {name: [code for code in own if code not in codes] for name, own in part.items()}
            for part in (self.by_column, self.exceptions)
        )
        return Declared([c for c in self.everywhere if c not in codes], by_column, exceptions)

    def as_parameter(self) -> Any:
        """The `missing` that would declare them again."""
        spared = [f"{name}!={code}" for name, codes in self.exceptions.items() for code in codes]
        everywhere, by_column = [*self.everywhere, *spared], self.by_column or None
        return [*everywhere, by_column] if everywhere and by_column else everywhere or by_column


def declared_codes(table: Table, missing: Any, other_names: Sequence[str] = ()) -> Declared:
    """`missing` holds codes, `COLUMN=CODE` entries, and mappings from columns to their codes.

    `COLUMN!=CODE` spares a column a code that is declared for all.
    """
    names = list(dict.fromkeys([*table.names, *other_names]))
    declared = Declared()
    for entry in _entries(missing):
        if isinstance(entry, Mapping):
            for name, codes in entry.items():
                declared.add(find_column(table.source, names, as_text(name)), _entries(codes))
        elif "!=" in (text := as_text(entry)) and key(text) not in _keys_held(table):
            spared, _, codes = text.rpartition("!=")
            for column in find_columns(table.source, names, [spared]):
                declared.exceptions.setdefault(column, []).extend(_keys([codes]))
        elif "=" in text and key(text) not in _keys_held(table):
            for name, code in _assignments(table.source, names, text):
                declared.add(name, [code])
        else:
            declared.add(None, [text])
    return declared


def unused_codes(table: Table, declared: Declared) -> list[str]:
    """A declared code that nobody has may be a slip of the pen."""
    if table.in_python or not (declared.everywhere or declared.by_column):
        return []  # a fold of a cross-validation may well lack one
    held = _keys_held(table)
    absent = [code for code in declared.everywhere if code not in held] + [
        f"{name}={code}"
        for name, codes in declared.by_column.items()
        if name in table.columns and table.columns[name].complete
        for code in sorted(set(codes) - _column_keys(table.columns[name]))
    ]
    return [f"Nobody has the missing code {listed(absent)}. Check its spelling."] * bool(absent)


def _entries(values: Any) -> list[Any]:
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        return list(values)
    return [] if values is None else [values]


def _keys(entries: Iterable[object]) -> list[str]:
    """`7,9` is two codes, but `No, never` is one."""
    keys = []
    for text in map(as_text, entries):
        parts = [key(part) for part in text.split(",")]
        is_list = ", " not in text or all(number(part) is not None for part in parts)
        keys += parts if is_list else [key(text)]
    return [code for code in keys if code]


def _assignments(source: str, names: list[str], text: str) -> Iterator[tuple[str | None, str]]:
    """The columns and codes of `a=7,9`, `a,b=9` or `a=7,b=9`. A name may itself hold = or ,."""
    for sign in re.finditer("=", text):
        left, codes = text[: sign.start()], text[sign.end() :]
        parts = [left] if matching_name(names, left) else left.split(",")
        if not matching_name(names, parts[-1]):
            continue
        if not codes.strip():
            raise InputError(f"The missing code {quoted(text)} has nothing after the = sign.")
        later = (m for m in re.finditer(",([^,=]+)=", codes) if matching_name(names, m[1]))
        if following := next(later, None):
            yield from _assignments(source, names, codes[following.start(1) :])
            codes = codes[: following.start()]
        for part in parts:
            is_code = number(key(part)) is not None and not matching_name(names, part)
            yield (None, part) if is_code else (find_column(source, names, part), codes)
        return
    left = text.partition("=")[0]
    if left[:1].isalpha():  # a misspelt column, where `9 = refused` and `<=1` are codes
        find_column(source, names, left)
    yield None, text


def cell_keys(cell: str) -> set[str]:
    """Its own, and those of its options if it holds several."""
    return set(map(key, (cell, *re.split("[,;|]", cell))))


def _column_keys(column: Column) -> set[str]:
    return set(map(key, column.labels.values())).union(*map(cell_keys, column.cells))


def _keys_held(table: Table) -> set[str]:
    short = (column for column in table.columns.values() if len(column.cells) <= MOST_SPELLINGS)
    return set().union(*map(_column_keys, short))
