"""Cells that hold several options, as `1,4` or `drink; smoke`, as a tick box for each option."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from comorbid.errors import InputError
from comorbid.reading.coding.items import never_seen
from comorbid.reading.coding.levels import (
    LEAST_NAMED,
    NOT_TICKED,
    TICKED,
    blanks_of,
    commonest,
    find_levels,
    is_gap,
    is_stock,
)
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import key, listed, natural_order, quoted, tidy
from comorbid.reading.formats.names import OPTION_MARK, find_columns
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Table
from comorbid.reading.formats.words import means_no_answer

_OUTSIDE_BRACKETS = r"(?![^()]*\))"
_SEPARATORS = {  # in the order in which they are tried
    "list": "",  # as Python prints one
    "semicolon": ";" + _OUTSIDE_BRACKETS,
    "bar": r"\|",
    "tight comma": ",(?! )" + _OUTSIDE_BRACKETS,  # Qualtrics, whose options may hold ", "
    "comma": "," + _OUTSIDE_BRACKETS,
    "space": " ",  # ODK and KoboToolbox, whose options are single words
    "plus": r"\+",
    "slash": "/",
}
_ALSO_IN_ANSWERS = ("space", "plus", "slash")  # so they need more evidence
_LIST = re.compile(r"\[ ?(['\"\d].*)?\]")
_ELEMENT = re.compile(r"'([^']*)'|\"([^\"]*)\"|(-?[\d.]+)")
_WORDS = re.compile(r"[a-z0-9_ ]*")
_CODES = re.compile(r"\d+(,\d+)+")
_GROUPED = re.compile(r"\d{1,3}(,\d{3})+")
_NONE = re.compile(r"none( of (the above|these|them))?|nothing")
_MOST_OPTIONS = 50
_FEW_VALUES = 12  # With more, numbers that have fractions are no item in any case.


@dataclass(frozen=True)
class Choice:
    separator: str
    options: list[str]
    blank: str  # what a blank cell says of each option
    open: bool  # people wrote in options of their own, which are passed over
    blanks: list[str] = field(default_factory=list)  # the keys that stand for a blank, as R's NA
    refusals: bool = False  # whether an option such as "Don't know" is no answer

    @classmethod
    def fit(cls, reading: Reading, column: Column, separator: str) -> Self:
        cells = _cells(column)
        chosen = {cell: _split(cell, separator) for cell in cells}
        chosen = _rejoined(chosen) if separator == "comma" else chosen
        refusals = column.name not in reading.as_typed
        spellings: dict[str, Counter[str]] = defaultdict(Counter)
        holding = defaultdict(list)
        for at, cell in enumerate(map(_one_line, column.cells)):
            for part in chosen.get(cell, ()):
                if not is_gap(column, key(part)) and not (refusals and means_no_answer(key(part))):
                    spellings[key(part)][part] += int(column.counts[at])
                    holding[key(part)].append(at)
        kept = [
            code
            for code in sorted(spellings, key=natural_order)
            if is_stock(code)
            or spellings[code].total() >= LEAST_NAMED
            and len(reading.people(column, holding[code])) >= LEAST_NAMED
        ]
        if len(kept) > limits.MAX_LEVELS:
            raise InputError(
                f"{reading.table.source}: the column {quoted(column.name)} has {len(kept):,} "
                f"options that people share, and the limit is {limits.MAX_LEVELS}. Leave it out."
            )
        # Where people could say that none applies, a blank is no answer.
        blank = "" if any(_NONE.fullmatch(code) for code in kept) else NOT_TICKED
        options, is_open = [commonest(spellings[code]) for code in kept], len(kept) < len(spellings)
        return cls(separator, options, blank, is_open, sorted(blanks_of(column)), refusals)

    def columns(self, reading: Reading, column: Column) -> list[Column]:
        position = {key(option): at for at, option in enumerate(self.options)}
        answers = ["", NOT_TICKED, TICKED]
        by_cell = np.zeros((len(position), len(column.cells)), np.uint8)
        for at, cell in enumerate(map(_one_line, column.cells)):
            if not cell or key(cell) in self.blanks:
                by_cell[:, at] = answers.index(self.blank)
            if is_gap(column, key(cell)) or not column.counts[at]:
                continue
            parts = _known_parts(_split(cell, self.separator), position)
            given = [part for part in parts if not is_gap(column, key(part))]
            given = [part for part in given if not (self.refusals and means_no_answer(key(part)))]
            by_cell[:, at] = bool(given) or not parts
            for part in given:
                if key(part) in position:
                    by_cell[position[key(part)], at] = answers.index(TICKED)
                elif reading.strict and not self.open:
                    raise never_seen(reading, column, at, self.options, part)
        name, wording = column.name + OPTION_MARK, (column.wording or column.name) + OPTION_MARK
        return [
            Column(name + option, answers, own[column.index], wording=wording + option)
            for option, own in zip(self.options, by_cell, strict=True)
        ]


@dataclass(frozen=True)
class Choices:
    split: dict[str, Choice] = field(default_factory=dict)  # by column
    whole: list[str] = field(default_factory=list)  # lists of codes that are levels as typed

    @classmethod
    def fit(cls, reading: Reading) -> Self:
        table, split, whole = reading.table, {}, []
        asked = find_columns(table.source, table.names, reading.request.multiple_choice)
        for name in (name for name in reading.items if table.columns[name].complete):
            column = table.columns[name]
            separator = find_separator(column, name in asked)
            maybe_codes = len(column.cells) <= MOST_SPELLINGS and _may_be_options(column)
            if name in reading.as_typed:
                whole += [name] if separator or maybe_codes else []
            elif separator and (choice := Choice.fit(reading, column, separator)).options:
                split[name] = choice
                reading.decide(
                    f"{quoted(name)} holds several options in a cell, and was read as a yes-or-no "
                    f"item for each: {listed(choice.options, 12)}. A blank is "
                    + (f'"{NOT_TICKED}".' if choice.blank else "missing.")
                    + f" Options that fewer than {LEAST_NAMED} people gave were passed over."
                    * choice.open,
                    [] if name in asked else [name],
                )
            elif maybe_codes and len(find_levels(column)) <= _FEW_VALUES:
                raise InputError(
                    f"{table.source}: {quoted(name)} could hold lists of codes, or numbers with "
                    f"decimal commas. Pass {table.option('multiple-choice', [name])} or "
                    + table.option("as-typed", [name])
                )
        n_options = sum(len(choice.options) for choice in split.values())
        limits.check_items(table.source, n_options, at_least=True)
        limits.check_shape(table.source, table.n_rows, 0, len(table.columns) + n_options)
        choices = cls(split, whole)
        for name, options in choices.options.items():
            for taken in filter(table.names.__contains__, options):
                raise InputError(
                    f"{table.source} has both the multiple-choice column {quoted(name)} and the "
                    f"column {quoted(taken)}. Leave the first out."
                )
        return choices

    def apply(self, reading: Reading) -> None:
        columns = reading.table.columns
        for name in filter(columns.__contains__, self.split):
            for option in self.split[name].columns(reading, columns[name]):
                reading.add(option)
        for column in filter(None, map(columns.get, self.whole)):
            # `1,2` and `1,20` are different texts, and not one number.
            cells = [c.replace(",", ", ") if _CODES.fullmatch(tidy(c)) else c for c in column.cells]
            reading.add(replace(column, cells=cells))

    @property
    def options(self) -> dict[str, list[str]]:
        """By column, the names of its items."""
        return {n: [n + OPTION_MARK + o for o in own.options] for n, own in self.split.items()}


def read_in_full(table: Table) -> None:
    """Read again the columns that had too many combinations of options to be held."""
    names = [n for n, own in table.columns.items() if not own.complete and find_separator(own)]
    if names and table.read_whole:
        table.columns.clear()
        table.columns = table.read_whole(names).columns


def find_separator(column: Column, asked: bool = False) -> str | None:
    """What stands between the options, if the cells hold several."""
    cells = _cells(column, MOST_SPELLINGS)
    if column.labels or column.ordered or not re.search(r"[,;| +/\[]", "".join(cells)):
        cells = cells if asked else Counter()
    marked = [name for name in _SEPARATORS if any(_split(cell, name)[1:] for cell in cells)]
    if "space" in marked and (marked[1:] or not all(map(_WORDS.fullmatch, cells))):
        marked.remove("space")
    if "list" in marked:
        marked.remove("list")
        lengths = {len(_split(cell, "list")) for cell in cells}
        if all(map(_LIST.fullmatch, cells)) and (asked or lengths != {2}):  # not ranges
            return "list"
    found = next((name for name in marked if _holds_options(cells, name)), None)
    if found or not asked:
        return found
    return marked[0] if marked else "comma"


def _holds_options(cells: Counter[str], separator: str) -> bool:
    """Options recombine freely, unlike the parts of `Yes, often` or of the number `1,5`."""
    chosen = {cell: [key(part) for part in _split(cell, separator)] for cell in cells}
    several = [parts for parts in chosen.values() if parts[1:]]
    if any(len(set(parts)) < len(parts) for parts in several):
        return False
    people: Counter[str] = Counter()
    for cell, parts in chosen.items():
        people.update(dict.fromkeys(parts, cells[cell]))
    shared = {option for option, count in people.items() if count > 1}
    written_in = sum(cells[cell] for cell, parts in chosen.items() if not shared >= set(parts))
    if not 2 <= len(shared) <= _MOST_OPTIONS or written_in > max(2, 0.25 * cells.total()):
        return False
    alone = {parts[0] for parts in chosen.values() if len(parts) == 1}
    mostly_alone = len(alone & shared) >= 0.6 * len(shared)
    recombined = any(alone.issuperset(parts) for parts in several)
    starts, rests = {parts[0] for parts in several}, {p for parts in several for p in parts[1:]}
    has_three = any(parts[2:] for parts in several)
    if separator in _ALSO_IN_ANSWERS:
        return has_three and mostly_alone and recombined
    numbers = [cell for cell in cells if _CODES.fullmatch(cell)]
    if numbers and all(map(_GROUPED.fullmatch, numbers)):
        return False
    if numbers and not has_three:  # they could have decimal commas
        decimals = [cell.partition(",")[2] for cell in numbers]
        merged = len(set(map(key, numbers))) < len(numbers)
        usual = set(decimals) <= {"5", "25", "75", "50"} or any(d[0] == "0" for d in decimals)
        are_options = len(rests) > 1 and mostly_alone and recombined and rests <= alone | starts
        return not usual and (merged or are_options)
    return (mostly_alone and recombined) or (has_three and len(starts & rests & shared) > 1)


def _may_be_options(column: Column) -> bool:
    """Whether a cell such as `1,2`, which was read as a number, could be two of the codes."""
    cells = set(_cells(column))
    pairs = [cell.split(",") for cell in cells if _CODES.fullmatch(cell)]
    usual = all(parts[1] in ("0", "5") for parts in pairs)
    return not usual and all(cells.issuperset(parts) for parts in pairs)


def _cells(column: Column, most: int | None = None) -> Counter[str]:
    cells: Counter[str] = Counter()
    for cell, count in zip(column.cells[:most], column.counts[:most].tolist(), strict=True):
        if count and not is_gap(column, key(cell)):
            cells[_one_line(cell)] += count
    return cells


def _one_line(cell: str) -> str:
    """A line break separates options as a semicolon does."""
    return tidy(cell.strip().replace("\n", ";"))


def _split(cell: str, separator: str) -> list[str]:
    if separator == "list":
        parts = map("".join, _ELEMENT.findall(cell)) if _LIST.fullmatch(cell) else iter([cell])
    else:
        parts = iter(re.split(_SEPARATORS[separator], cell))
    return [part.strip() for part in parts if part.strip()]


def _rejoined(chosen: dict[str, list[str]]) -> dict[str, list[str]]:
    """Parts that never come apart are one option with a comma in it, as `Beer, wine or cider`."""
    after, before = defaultdict(set), defaultdict(set)
    for parts in chosen.values():
        for first, second in pairwise(["", *parts, ""]):
            after[first].add(second)
            before[second].add(first)
    joined: dict[str, list[str]] = {}
    for cell, parts in chosen.items():
        joined[cell] = parts[:1]
        for first, second in pairwise(parts):
            if after[first] == {second} and before[second] == {first} and not second.isdigit():
                joined[cell][-1] += ", " + second
            else:
                joined[cell].append(second)
    return joined


def _known_parts(parts: list[str], known: dict[str, int]) -> list[str]:
    """With those parts joined again that are one known option."""
    found = []
    while parts:
        longest = (n for n in range(len(parts), 1, -1) if key(", ".join(parts[:n])) in known)
        n_parts = next(longest, 1) if any("," in option for option in known) else 1
        found.append(", ".join(parts[:n_parts]))
        parts = parts[n_parts:]
    return found
