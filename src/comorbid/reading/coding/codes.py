"""The step of coding that makes a yes-or-no item of each diagnosis code, or column of dates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from comorbid.arrays import Bools
from comorbid.errors import InputError
from comorbid.reading.coding import code_systems
from comorbid.reading.coding.code_columns import CONCEPT, code_columns, stem
from comorbid.reading.coding.code_systems import Groups, Marked
from comorbid.reading.coding.code_text import System, is_code
from comorbid.reading.coding.holders import (
    Cells,
    Holders,
    as_dated,
    holds_first_dates,
    procedure_columns,
)
from comorbid.reading.coding.levels import LEAST_NAMED
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import listed, quoted
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.names import find_column, matching_name
from comorbid.reading.formats.table import Column, Table

_LEAST_JUDGED = 50  # codes that new people have, before it is odd that the model knows none


@dataclass(frozen=True)
class Codes:
    columns: list[str] = field(default_factory=list)  # those of dates too
    dates: list[str] = field(default_factory=list)
    items: list[str] = field(default_factory=list)
    length: int | None = None
    system: System = field(default_factory=System)
    groups: Groups = field(default_factory=dict)  # the user's map, whoever has its codes
    # Of the codes that people had in the fit, to tell a new table that is coded otherwise by.
    share_known: float = 0.0  # that were items
    nested: bool = True  # whether some others were a longer or shorter form of an item

    @classmethod
    def fit(
        cls,
        reading: Reading,
        analysed: Bools,
        marked: Marked | None,
        asked: Sequence[str],
        excluded: Sequence[str],
    ) -> Self:
        """`asked` and `excluded` are the codes that the user named."""
        table, request = reading.table, reading.request
        dates = [name for name in request.codes if holds_first_dates(table.columns[name])]
        for name in dates:
            reading.items.append(name)
            del reading.left_out[name]
        codes = cls(list(request.codes), dates, length=request.code_length)
        if not (columns := [table.columns[name] for name in request.codes if name not in dates]):
            return codes
        texts = {cell for column in columns for cell in column.cells}
        codes = replace(codes, system=System.of(texts, bool(procedure_columns(columns))))
        if request.code_map is not None:
            groups = code_systems.read_code_map(request.code_map, request.encoding)
            codes = replace(codes, groups=groups)
        cells = Cells(columns, codes.system, None)
        items = codes._items_of(cells)
        _check_codes(reading, cells, items, codes)
        if not reading.as_typed.intersection(request.codes):
            is_mapped = bool(codes.groups)
            code_systems.refuse_two_systems(table, cells, items, codes.system, marked, is_mapped)
        holders = Holders(cells, items, codes._key)
        people = holders.people(analysed)
        for name in people if reading.repeated_id else ():
            people[name] = min(people[name], len(reading.people(holders.column(name), [1])))
        kept = codes._chosen(reading, people, asked, excluded)
        reading.items += kept
        for name in reading.left_out.keys() & kept:  # a column that bears its own code's name
            del reading.left_out[name]
        names = set(kept)
        groups = {c: own for c, own in codes.groups.items() if names.intersection(own)}
        codes = replace(codes, items=kept, groups=groups)
        n_known, n_nested, n_all = codes._tally(holders)
        return replace(codes, share_known=round(n_known / n_all, 1), nested=n_nested > 0)

    def apply(self, reading: Reading) -> None:
        """Any code that is no item says nothing."""
        table, names = reading.table, reading.request.codes
        for name in filter(self.dates.__contains__, names):
            reading.add(as_dated(table, table.columns[name]))
        columns = [table.columns[name] for name in names if name not in self.dates]
        if not columns or not self.items:
            return
        cells = Cells(columns, self.system, self.items)
        holders = Holders(cells, self._items_of(cells), self._key)
        for name in self.items:
            reading.add(holders.column(name))
        if not reading.is_new:
            return
        n_known, n_nested, n_all = self._tally(holders)
        n_all = len(cells.codes) if self.groups and not n_all else n_all
        is_foreign = n_all >= _LEAST_JUDGED and n_known <= self.share_known * n_all / 4
        if is_foreign or (n_nested > n_known and not self.nested):
            raise InputError(
                f"{table.source}: few or none of the codes in {listed([*names], 3)} are the "
                f"model's, such as {listed(self.items, 3)}. They seem to be of another length or "
                "system, and people would be scored as having nothing. Give the codes as the "
                "fitted table had them, or fit again with "
                f"{table.option('code-length', 3)} or {table.option('code-map', 'FILE')}"
            )
        if unknown := holders.names.keys() - set(map(self._key, self.items)):
            reading.decide(
                f"Codes that are not among the model's items ({len(unknown):,} of the table's "
                f"{len(holders.names):,}) were passed over."
            )

    def columns_in(self, table: Table, given: Sequence[str], others: Collection[str]) -> list[str]:
        """A new table's: the fitted ones and any further slots of theirs, unless some are given."""
        if given and not self.columns:
            raise InputError("The model was not fitted to codes. Leave --codes out.")
        coded = [name for name in self.columns if name not in self.dates]
        stems = set(map(stem, coded)) - {""}
        further = [name for name in table.names if stem(name) in stems and name not in others]
        wanted = [*(code_columns(table, given) if given else coded + further), *self.dates]
        names = list(dict.fromkeys(filter(None, (matching_name(table.names, n) for n in wanted))))
        if self.items and {*names} <= {*self.dates} and not {*self.items} & {*table.names}:
            raise InputError(
                f"{table.source} lacks the columns that held the model's codes, {listed(coded, 3)}"
                + (". Rename its own." if table.in_python else ". Name its own with --codes.")
            )
        return names

    def _key(self, item: str) -> str:
        return item if self.groups else self.system.key(item)

    def _items_of(self, cells: Cells) -> dict[str, list[str]]:
        cuts = {code: self.system.cut(code, self.length) for code in cells.codes}
        if self.groups:
            return code_systems.mapped(cuts, self.groups, self.system)
        # A 0 fills an empty slot, and in OMOP stands for a code that has no concept.
        is_literal = self.system.literal
        return {code: [cut] if code.strip("0.") or is_literal else [] for code, cut in cuts.items()}

    def _tally(self, holders: Holders) -> tuple[int, int, int]:
        """Of the codes that people have: the items, other lengths of an item, and all."""
        keys = set(map(self._key, self.items))
        starts = {key[:end] for key in keys if is_code(key) for end in range(3, len(key))}
        n_known = n_nested = n_all = 0
        for name, count in holders.people().items():
            key = self._key(name)
            is_longer = is_code(key) and any(key[:end] in keys for end in range(3, len(key)))
            n_known += count * (key in keys)
            n_nested += count * (key not in keys and (key in starts or is_longer))
            n_all += count
        return n_known, n_nested, n_all

    def _chosen(
        self,
        reading: Reading,
        people: dict[str, int],
        asked: Sequence[str],
        excluded: Sequence[str],
    ) -> list[str]:
        """The codes that are asked for, and that enough people have."""
        table, by_key = reading.table, {self._key(name): name for name in people}

        def find(names: Sequence[str]) -> list[str]:
            known = [*people, *table.names]
            return [by_key.get(self._key(n)) or find_column(table.source, known, n) for n in names]

        dropped, least = set(find(excluded)), max(reading.request.min_people or 0, LEAST_NAMED)
        people = {name: people[name] for name in find(asked) or people if name not in dropped}
        kept = [name for name, count in people.items() if count >= least]
        remedy = (
            f"Group the codes, as with {table.option('code-length', 3)}, or change how many "
            f"people each needs, as with {table.option('min-people', 100)}."
        )
        if people and not kept:
            raise InputError(f"{table.source}: no code has {least:,} people. {remedy}")
        limits.check_items(table.source, len(kept), remedy=remedy)
        limits.check_shape(table.source, table.n_rows, 0, len(kept), remedy)
        for name in {*kept} & {*table.names} - {*self.columns}:
            raise InputError(
                f"{table.source} has both a code and a column named {quoted(name)}. Rename the "
                "column."
            )
        if len(kept) < len(people):
            reading.decide(
                f"Codes that fewer than {least:,} people have were left out: "
                f"{len(people) - len(kept):,} of {len(people):,}."
            )
        return kept


def _check_codes(reading: Reading, cells: Cells, items: dict[str, list[str]], codes: Codes) -> None:
    table, names = reading.table, [column.name for column in cells.columns]
    n_unlisted = sum(not own for own in items.values())
    if n_unlisted == len(items):
        raise InputError(
            f"{table.source} has no codes in {listed(names)}"
            + (" that the map lists. Give it the codes first." if codes.groups else ".")
            + " Name the columns that hold them." * (not codes.groups)
        )
    if codes.groups and n_unlisted:
        reading.decide(
            f"Codes that the map doesn't list were left out: {n_unlisted:,} of {len(items):,}."
        )
    if numeric := [column.name for column in cells.columns if _has_lost_zeros(column)]:
        how = "dtype=str in pandas.read_csv" if table.in_python else "a column of text"
        table.notes.append(
            f"The codes in {listed(numeric)} are stored as numbers, which lose their zeros, so "
            f"that 250.00 can't be told from 250. Use {how}."
        )
    elif any(codes.system.has_lost_zeros(code) and code.strip("0.") for code in cells.codes):
        table.notes.append(
            "Some codes seem to have lost zeros, as in a spreadsheet. Their leading zeros were "
            "put back, but those at the end can't be. Export the codes as text."
        )
    seen: dict[str, str] = {}
    cuts = {codes.system.cut(code, codes.length) for code in cells.codes}
    for code in sorted(cut for cut in cuts if "." in cut.rstrip(".") and is_code(cut)):
        if (first := seen.setdefault(codes.system.key(code), code)).upper() != code.upper():
            raise InputError(
                f"{table.source} has the codes {quoted(first)} and {quoted(code)}, which differ "
                "only in the place of the dot, and would be one item. If they are of two "
                "classifications, mark one of them with a prefix such as 'old_'."
            )


def _has_lost_zeros(column: Column) -> bool:
    """As a number, 038.9 is 38.9. Longer numbers are ids of concepts."""
    is_short = 0 < max(map(len, column.cells)) <= 6 and not named(CONCEPT, [column.name])
    return column.numeric and not column.labels and is_short
