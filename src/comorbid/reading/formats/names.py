"""Columns' names: as a file gives them, and as the user asks for them."""

import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

from comorbid.errors import InputError
from comorbid.reading.formats.cells import key, listed, quoted, tidy

OPTION_MARK = ": "  # between the name of a multiple-choice column and one of its options
_COPY = re.compile(r"(.+) \(column \d+\)")

Entry = str | tuple[str, list[str]]  # `COLUMN=A,B` as it was typed, or a column and its values


def column_names(cells: Sequence[str]) -> list[str]:
    """A header's names, tidied. A column with none is V1, V2, … by its position.

    A name that comes again gets its position too. That is an error only if the column is used.
    """
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        name = tidy(cell) or f"V{position}"
        while name in names:
            name = f"{name} (column {position})"
        names[name] = None
    return list(names)


def is_index_name(name: str) -> bool:
    """Whether it is what pandas or R call a first column of row labels that had no name."""
    return bool(re.fullmatch(r"|Unnamed: 0|__index_level_\d+__|\.\.\.1", tidy(name)))


def copies(names: list[str]) -> dict[str, list[str]]:
    """For each name that the header repeated, the later columns that had it."""
    found: dict[str, list[str]] = {}
    known = set(names)
    for position, name in enumerate(names, 1):
        copy = _COPY.fullmatch(name)
        if copy and copy[1] in known and name.endswith(f" {position})"):
            found.setdefault(copy[1], []).append(name)
    return found


def holding_column(names: list[str], wanted: str) -> str:
    """`wanted` itself or, if it is an option of a multiple-choice column, that column's name."""
    if OPTION_MARK not in wanted or matching_name(names, wanted):
        return wanted
    starts = (wanted[: mark.start()] for mark in re.finditer(OPTION_MARK, wanted))
    return next((start for start in starts if matching_name(names, start)), wanted)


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


def find_lists(
    source: str, names: list[str], entries: Iterable[Entry], option: str
) -> list[tuple[str, str | list[str]]]:
    """Each column with its values. Several columns may stand before the = sign."""
    found: list[tuple[str, str | list[str]]] = []
    for entry in entries:
        values: str | list[str]
        if isinstance(entry, str):
            first = next((h for h in heads([entry]) if matching_name(names, h)), None)
            first = first if first and entry[len(first)] == "=" else entry.partition("=")[0]
            values = entry[len(first) + 1 :]
        else:
            first, values = entry
        if not values or not first.strip():
            raise InputError(f"In {option}, {quoted(first)} needs the form COLUMN=A,B,C.")
        found += [(name, values) for name in find_columns(source, names, [first])]
    return found


def heads(entries: Iterable[Entry]) -> list[str]:
    """Whatever in them could be the name of the column, which may itself hold a sign."""
    found = []
    for entry in entries:
        if isinstance(entry, str):
            found += [entry[: sign.start()] for sign in re.finditer("[=<>!]", entry)]
        else:
            found.append(entry[0])
    return found


def split_values(typed: str | list[str], known: Collection[str]) -> list[str]:
    """At the commas, but for those inside a value whose key is `known`."""
    if not isinstance(typed, str):
        return typed
    parts, values = typed.split(","), []
    while parts:
        lengths = range(len(parts), 1, -1)
        joined = (n for n in lengths if key(",".join(parts[:n])) in known)
        # `1,5` is two values if the column has both, though it has 1.5 too.
        is_pair = all(key(part) in known and part.strip().isdigit() for part in parts[:2])
        n_parts = 1 if is_pair else next(joined, 1)
        values.append(",".join(parts[:n_parts]))
        parts = parts[n_parts:]
    return values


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
