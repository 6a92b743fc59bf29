"""Cells that hold several options, as `1,4` or `drink; smoke`, as a tick box for each option."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from comorbid.errors import InputError
from comorbid.reading.coding.missing import MissingCodes
from comorbid.reading.coding.tick_boxes import NOT_TICKED, TICKED
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import key, listed, natural_order, quoted, tidy
from comorbid.reading.formats.names import OPTION_MARK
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
_FEW_WRITTEN_IN, _FEW_PEOPLE = 2, 20


def find_separator(column: Column, missing: MissingCodes, asked: bool = False) -> str | None:
    """What stands between the options, if the cells hold several."""
    cells = _cells(column, missing, MOST_SPELLINGS)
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
        return not usual and (merged or (len(rests) > 1 and mostly_alone and recombined))
    return (mostly_alone and recombined) or (has_three and len(starts & rests & shared) > 1)


def may_be_options(column: Column) -> bool:
    """Whether a cell such as `1,2`, which was read as a number, could be two of the codes."""
    cells = set(map(tidy, column.cells))
    pairs = [cell.split(",") for cell in cells if _CODES.fullmatch(cell)]
    usual = all(parts[1] in ("0", "5") for parts in pairs)
    return not usual and all(cells.issuperset(parts) for parts in pairs)


def with_codes_apart(column: Column) -> Column:
    """`1,2` and `1,20` as the different texts that they are, and not as one number."""
    cells = [c.replace(",", ", ") if _CODES.fullmatch(tidy(c)) else c for c in column.cells]
    return replace(column, cells=cells)


def describe_options(
    table: Table, column: Column, separator: str, missing: MissingCodes
) -> dict[str, Any]:
    """What a model must remember of the column: how to split it, and into which options."""
    cells = _cells(column, missing)
    chosen = {cell: _split(cell, separator) for cell in cells}
    if separator == "comma":
        chosen = _rejoined(chosen)
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for cell, parts in chosen.items():
        for part in parts:
            if not missing.covers(key(part)):
                spellings[key(part)][part] += cells[cell]
    lone = {code for code, own in spellings.items() if own.total() == 1 and not code.isdigit()}
    # People wrote in answers of their own. Only in a tiny table may a real option be so rare.
    is_open = len(lone) > (_FEW_WRITTEN_IN if cells.total() < _FEW_PEOPLE else 0)
    kept = sorted(spellings.keys() - lone if is_open else spellings, key=natural_order)
    if not 0 < len(kept) <= limits.MAX_LEVELS:
        raise InputError(
            f"{table.source}: the column {quoted(column.name)} has {len(kept):,} options that "
            f"people share, and multiple choice needs from 1 to {limits.MAX_LEVELS}. Leave it out."
        )
    options = [
        min(spellings[code].items(), key=lambda pair: (-pair[1], pair[0]))[0] for code in kept
    ]
    # Where people could say that none applies, a blank is no answer.
    blank = "" if any(_NONE.fullmatch(code) for code in kept) else NOT_TICKED
    table.notes.append(
        f"{quoted(column.name)} holds several options in a cell, and was read as a yes-or-no item "
        f"for each: {listed(options, 12)}. A blank is "
        + (f'"{NOT_TICKED}". ' if blank else "missing. ")
        + f"Options that only one person gave ({len(lone):,}) were passed over. " * is_open
        + f"To keep each combination as one level, pass {table.option('as-typed', [column.name])}"
    )
    if refusals := [option for option in options if means_no_answer(key(option))]:
        table.notes.append(
            f"In {quoted(column.name)}, {listed(refusals)} was kept as an option. If it means no "
            f"answer, pass {table.advise(table.missing_option(column.name, refusals))}"
        )
    return {"separator": separator, "options": options, "blank": blank, "open": is_open}


def option_name(name: str, option: str) -> str:
    return f"{name}{OPTION_MARK}{option}"


def option_columns(
    table: Table, column: Column, choice: dict[str, Any], missing: MissingCodes, strict: bool = True
) -> list[Column]:
    """An option that `choice` doesn't know is an error if `strict`, unless its list is open."""
    position = {key(option): at for at, option in enumerate(choice["options"])}
    answers = ["", NOT_TICKED, TICKED]
    by_cell = np.zeros((len(position), len(column.cells)), np.uint8)
    for at, cell in enumerate(map(_one_line, column.cells)):
        if not cell:
            by_cell[:, at] = answers.index(choice["blank"])
        if missing.covers(key(cell)) or not column.counts[at]:
            continue
        parts = _known_parts(_split(cell, choice["separator"]), position)
        given = [part for part in parts if not missing.covers(key(part))]
        by_cell[:, at] = bool(given) or not parts
        for part in given:
            if key(part) in position:
                by_cell[position[key(part)], at] = answers.index(TICKED)
            elif strict and not choice["open"]:
                place = table.place(int(np.argmax(column.index == at)))
                flag = 'handle_unknown="missing"' if table.in_python else "--missing"
                raise InputError(
                    f"{table.source}, column {quoted(column.name)}, {place}: the option "
                    f"{quoted(part)} was never seen in the fit, which had "
                    f"{listed(choice['options'], 12)}. Correct it, or pass it over with {flag}."
                )
    return [
        Column(
            option_name(column.name, option),
            answers,
            own[column.index],
            wording=option_name(column.wording or column.name, option),
        )
        for option, own in zip(choice["options"], by_cell, strict=True)
    ]


def _cells(column: Column, missing: MissingCodes, most: int | None = None) -> Counter[str]:
    cells: Counter[str] = Counter()
    for cell, count in zip(column.cells[:most], column.counts[:most].tolist(), strict=True):
        if count and not missing.covers(key(cell)):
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
