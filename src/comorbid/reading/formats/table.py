"""What every reader is asked for, and what it returns."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from comorbid.arrays import Ints
from comorbid.errors import InputError
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import listed, quoted, tidy

# A column with more distinct cells, or longer ones, can't be an item, so it isn't held in memory.
MOST_SPELLINGS = 1_000
LONGEST_ANSWER = 1_000


@dataclass
class Column:
    """Each distinct cell once, as text, and which of them each person has."""

    name: str
    cells: list[str]
    index: NDArray[Any]
    complete: bool = True  # if not, only the first people were kept, to show what it holds
    ordered: bool = False  # the file declares the order of `cells`
    labels: dict[str, str] = field(default_factory=dict)  # by the key of the code
    missing_codes: list[str] = field(default_factory=list)  # keys, as the file declares them
    missing_ranges: list[list[float]] = field(default_factory=list)  # both ends included
    wording: str = ""  # the variable label: the question as it was asked

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.index, minlength=len(self.cells))


@dataclass
class Table:
    source: str  # how messages name it
    names: list[str]  # of all its columns
    columns: dict[str, Column]  # those that were asked for
    n_rows: int
    has_header: bool = True
    notes: list[str] = field(default_factory=list)
    row_word: str = "row"
    row_numbers: NDArray[Any] | None = None  # in the file, where they aren't 1, 2, 3, …
    empty_rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    in_python: bool = False  # messages name parameters, not flags

    def place(self, row: int) -> str:
        return f"{self.row_word} {row + 1 if self.row_numbers is None else self.row_numbers[row]}"

    def drop_rows(self, rows: Ints) -> None:
        for column in self.columns.values():
            column.index = np.delete(column.index, rows[rows < len(column.index)])
            vars(column).pop("counts", None)
        if self.row_numbers is not None:
            self.row_numbers = np.delete(self.row_numbers, rows)
        self.n_rows -= len(rows)

    def repeat_rows(self, times: Ints) -> None:
        for column in self.columns.values():
            column.index = np.repeat(column.index, times[: len(column.index)])
            vars(column).pop("counts", None)
        numbers = np.arange(1, self.n_rows + 1) if self.row_numbers is None else self.row_numbers
        self.row_numbers = np.repeat(narrowed(numbers, numbers[-1]), times)
        self.n_rows = len(self.row_numbers)

    def option(self, name: str, values: str | list[str]) -> str:
        """An option as the user would type it, in Python or after the command."""
        if self.in_python:
            return f"{name.replace('-', '_')}={values!r}"
        return f"--{name} {shlex.join([values] if isinstance(values, str) else values)}"

    def missing_option(self, name: str, codes: list[str]) -> str:
        if self.in_python:
            return f"missing={ {name: codes}!r}"
        return self.option("missing", [f"{name}={code}" for code in codes])


@dataclass(frozen=True)
class Request:
    """Which columns to read, and how to settle what a file leaves open."""

    columns: Sequence[str] | None = None  # None: all
    exclude: Sequence[str] = ()
    id_column: str | None = None
    weights: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | None = None  # or the table's name in an R file or a zip archive
    known_names: Sequence[str] = ()  # a model's columns: read those of them that are there
    usual_id: str = "id"  # holds the ids, if it is there and no other column is named
    covariates: Sequence[str] = ()
    outcomes: Sequence[str] = ()
    categorical: Sequence[str] = ()
    strata: str | None = None
    clusters: str | None = None
    frequency: str | None = None

    def plan(self, source: str, names: list[str], n_rows: int) -> dict[str, bool]:
        """The columns to read, each with whether to keep it however many values it has."""
        limits.check_shape(source, n_rows, len(names))
        single = (self.id_column, self.weights, self.strata, self.clusters, self.frequency)
        whole = [find_column(source, names, name) for name in single if name]
        whole += find_settings(source, names, [*self.covariates, *self.outcomes])
        if self.known_names:
            found = (matching_name(names, name) for name in self.known_names)
            wanted = [name for name in found if name is not None]
        elif self.columns:
            wanted = find_columns(source, names, self.columns)
        else:
            wanted = names
        excluded = set(find_columns(source, names, self.exclude))
        plan = {name: False for name in wanted if name not in excluded}
        if not self.id_column and (default := matching_name(names, self.usual_id)):
            whole += [] if default in excluded else [default]
        plan.update(dict.fromkeys(whole, True))
        limits.check_shape(source, n_rows, len(names), len(plan))
        return plan


def column_names(where: str, cells: Sequence[str]) -> list[str]:
    """A header's names, tidied. A column with none is V1, V2, … by its position."""
    positions: dict[str, int] = {}
    for position, cell in enumerate(cells, 1):
        name = tidy(cell) or f"V{position}"
        if name in positions:
            raise InputError(
                f"{where}: columns {positions[name]} and {position} have the duplicate name "
                f"{quoted(name)}. Rename or remove one of them."
            )
        positions[name] = position
    return list(positions)


def matching_name(names: list[str], wanted: str) -> str | None:
    """The column of that name or, failing that, the only one that differs just in letter case."""
    wanted = tidy(wanted)
    if wanted in names:
        return wanted
    folded = wanted.casefold()
    alike = [name for name in names if name.casefold() == folded]
    return alike[0] if len(alike) == 1 else None


def find_column(source: str, names: list[str], wanted: str) -> str:
    name = matching_name(names, wanted)
    if name is None:
        close = get_close_matches(wanted, names, 1)
        remedy = f"Did you mean {quoted(close[0])}?" if close else f"Choose from {listed(names)}."
        raise InputError(f"{source} has no column named {quoted(wanted)}. {remedy}")
    return name


def find_columns(source: str, names: list[str], wanted: Sequence[str]) -> list[str]:
    """Each entry is a name, which may hold commas, or a list of names with commas between."""
    found = []
    for entry in wanted:
        parts = [entry] if matching_name(names, entry) else entry.split(",")
        found += [find_column(source, names, part) for part in parts if part.strip()]
    if wanted and not found:
        raise InputError(f"A list of columns has no names in it. Choose from {listed(names)}.")
    return list(dict.fromkeys(found))


def find_settings(source: str, names: list[str], wanted: Sequence[str]) -> dict[str, str | None]:
    """As `find_columns`, where a name may be followed by `=VALUE`."""
    found: dict[str, str | None] = {}
    for entry in wanted:
        name, _, value = entry.rpartition("=")
        first = matching_name(names, entry.partition("=")[0])
        if matching_name(names, entry) or not name:
            found |= dict.fromkeys(find_columns(source, names, [entry]))
        elif matching_name(names, name):
            found[find_column(source, names, name)] = value
        elif "," in entry:
            found |= find_settings(source, names, [p for p in entry.split(",") if p.strip()])
        else:
            found[first or find_column(source, names, name)] = entry.partition("=")[2]
    return found


def choose_part(source: str, kind: str, names: list[str], wanted: str | None) -> str:
    """The one sheet, data frame or archive member to read."""
    if not names:
        raise InputError(f"{source} holds no {kind} with data. Check that it is the right file.")
    if len(names) == 1 and wanted is None:
        return names[0]
    if wanted is not None and wanted in names:
        return wanted
    cause = f"holds more than one {kind}" if wanted is None else f"has no {kind} {quoted(wanted)}"
    raise InputError(f"{source} {cause}. Choose with --sheet from {listed(names)}.")


def narrowed(index: NDArray[Any], n_cells: int) -> NDArray[Any]:
    return index.astype(np.min_scalar_type(n_cells))
