"""The codes that stand for no answer: those that the user declares, and a file's own."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from comorbid.errors import InputError
from comorbid.reading.formats.cells import as_text, key, listed, number, quoted
from comorbid.reading.formats.names import find_column, find_columns, matching_name
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table


@dataclass(frozen=True)
class MissingCodes:
    """What stands for no answer in one column."""

    keys: frozenset[str]
    ranges: Sequence[Sequence[float]] = ()

    def covers(self, code: str, label: str = "") -> bool:
        if not code or code in self.keys or (label and key(label) in self.keys):
            return True
        value = number(code) if self.ranges else None
        return value is not None and any(low <= float(value) <= high for low, high in self.ranges)


@dataclass
class Declared:
    """The user's missing codes, as keys."""

    everywhere: list[str] = field(default_factory=list)
    by_column: dict[str, list[str]] = field(default_factory=dict)
    exceptions: dict[str, list[str]] = field(default_factory=dict)  # to `everywhere`, by column

    def own(self, column: Column) -> MissingCodes:
        """What the user or the file declares for this column in particular."""
        keys = [*self.by_column.get(column.name, ()), *column.missing_codes]
        return MissingCodes(frozenset(keys), column.missing_ranges)

    def shared(self, name: str) -> list[str]:
        return [code for code in self.everywhere if code not in self.exceptions.get(name, ())]

    def of_item(self, column: Column) -> MissingCodes:
        keys = self.own(column).keys.union(self.shared(column.name))
        return MissingCodes(keys, column.missing_ranges)

    def add(self, name: str | None, codes: Iterable[object]) -> None:
        known = self.everywhere if name is None else self.by_column.setdefault(name, [])
        known[:] = dict.fromkeys(known + _keys(codes))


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


def missing_parameter(coding: dict[str, Any]) -> Any:
    """The `missing` that would declare a stored model's codes again."""
    exceptions = coding.get("missing_exceptions", {})
    spared = [f"{name}!={code}" for name, codes in exceptions.items() for code in codes]
    everywhere, by_column = [*coding.get("missing", ()), *spared], coding.get("missing_by_column")
    return [*everywhere, by_column] if everywhere and by_column else everywhere or by_column


def unused_codes(table: Table, declared: Declared) -> list[str]:
    """A declared code that nobody has may be a slip of the pen."""
    if table.in_python or not (declared.everywhere or declared.by_column):
        return []  # a fold of a cross-validation may well lack one
    held = _keys_held(table)
    notes = []
    if unused := [code for code in declared.everywhere if code not in held]:
        notes.append(f"No item holds the missing code {listed(unused)}. Check how it is spelled.")
    absent = [
        f"{name}={code}"
        for name, codes in declared.by_column.items()
        if name in table.columns and table.columns[name].complete
        for code in sorted(set(codes) - _column_keys(table.columns[name]))
    ]
    if absent:
        notes.append(f"Nobody has the missing code {listed(absent)}. Check how it is spelled.")
    return notes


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


def _column_keys(column: Column) -> set[str]:
    """Those of its cells and labels, and of the options where a cell holds several."""
    options = (part for cell in column.cells for part in re.split("[,;|]", cell))
    return set(map(key, (*column.cells, *column.labels.values(), *options)))


def _keys_held(table: Table) -> set[str]:
    short = (column for column in table.columns.values() if len(column.cells) <= MOST_SPELLINGS)
    return set().union(*map(_column_keys, short))
