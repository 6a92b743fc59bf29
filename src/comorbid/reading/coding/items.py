"""The last step of coding: each item's levels, and each person's answer among them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from comorbid.arrays import Codes
from comorbid.data.answers import MISSING
from comorbid.errors import InputError
from comorbid.reading.coding.levels import LEAST_NAMED, Level, find_levels, is_gap, is_stock
from comorbid.reading.coding.levels import plain_form as plain
from comorbid.reading.coding.state import Reading
from comorbid.reading.coding.wording import by_wording
from comorbid.reading.formats.cells import key, listed, number, quoted, tidy
from comorbid.reading.formats.names import find_lists, heads, matching_name, split_values
from comorbid.reading.formats.table import Column

Levels = dict[str, tuple[str, ...]]  # by item

OTHER = "other (rare answers)"
_NUMBERED = re.compile(r"\(?(\d{1,2})\W+[^\W\d].*")
_SURELY_SHARED = 200  # rows, which no four people have


@dataclass(frozen=True)
class Items:
    """The levels themselves are kept with the model."""

    write_ins: list[str] = field(default_factory=list)  # those with answers too rare to name
    as_typed: list[str] = field(default_factory=list)  # where only the very spelling counts

    @classmethod
    def fit(cls, reading: Reading, names: Iterable[str]) -> tuple[Self, Levels]:
        found = {name: _spelt_once(reading, reading.table.columns[name]) for name in names}
        rare = {name: _rare_levels(reading, name, levels) for name, levels in found.items()}
        # Words may be rare in each item of a battery, and yet be an answer that people share.
        shared = {key(lv.name) for n, own in found.items() for lv in own if lv not in rare[n]}
        givers = defaultdict[str, set[int]](set)
        for level, people in (pair for own in rare.values() for pair in own.items()):
            givers[key(level.name)] |= people
        shared |= {answer for answer, people in givers.items() if len(people) >= LEAST_NAMED}
        levels, write_ins = {}, []
        for name, own in found.items():
            labels, taken = reading.table.columns[name].labels, {key(lv.name) for lv in own}
            kept, hidden = [], set()
            for level in own:
                if level not in rare[name] or key(level.name) in shared:
                    kept.append(level.name)
                elif level.code in labels and is_stock(level.code) and level.code not in taken:
                    kept.append(level.code)
                else:
                    hidden |= rare[name][level]
            is_scale = all(is_stock(key(n)) or number(key(n)) is not None for n in kept)
            is_pooled = len(hidden) >= LEAST_NAMED and not is_scale
            levels[name] = (*kept, OTHER) if is_pooled and OTHER not in kept else tuple(kept)
            write_ins += [name] if hidden else []
        return cls(write_ins, [name for name in found if name in reading.as_typed]), levels

    def apply(self, reading: Reading, levels: Levels) -> Codes:
        """An item that the table lacks is missing for everyone."""
        codes = np.full((reading.table.n_rows, len(levels)), MISSING, np.int8)
        for at, (name, own) in enumerate(levels.items()):
            if name in reading.table.columns:
                codes[:, at] = self._recode(reading, reading.table.columns[name], own)
        return codes

    def describe(self, reading: Reading, levels: Levels) -> None:
        rare = f"answers that fewer than {LEAST_NAMED} people gave, which could tell who they are,"
        for is_pooled, fate in ((True, f"are one level, {quoted(OTHER)}"), (False, "are missing")):
            names = [n for n in self.write_ins if n in levels and (OTHER in levels[n]) == is_pooled]
            if names:
                reading.decide(f"In {listed(names)}, {rare} {fate}.")
        columns = (reading.table.columns[name] for name in levels)
        if names := [c.name for c in columns if _spelt_once(reading, c) != find_levels(c)]:
            reading.decide(f"In {listed(names)}, two spellings of an answer are one level.", names)

    def _recode(self, reading: Reading, column: Column, names: tuple[str, ...]) -> Codes:
        table, position = reading.table, {key(name): at for at, name in enumerate(names)}
        loose = {plain(answer): at for answer, at in position.items()}
        by_cell, unseen = np.full(len(column.cells), MISSING, np.int8), defaultdict(list)
        for at, cell in enumerate(column.cells):
            if not column.counts[at] or is_gap(column, code := key(cell)):
                continue
            text = column.labels.get(code, cell)
            spellings = (key(text), key(f"{text} ({code})"), code, _as_western(text))
            known = [position[spelling] for spelling in spellings if spelling in position]
            if not known and column.name not in self.as_typed and plain(key(text)) in loose:
                known = [loose[plain(key(text))]]
            if known:
                by_cell[at] = known[0]
            else:
                unseen[key(text)].append(at)
        for answer, cells in unseen.items():
            if column.name in self.write_ins and is_write_in(reading, column, answer, cells):
                by_cell[cells] = position.get(OTHER, MISSING)
            elif reading.strict or not column.complete:
                raise never_seen(reading, column, cells[0], names)
        if not column.complete:
            raise InputError(
                f"{table.source}, column {quoted(column.name)} has far more different values than "
                f"the fit's {listed(list(names), 12)}. Check that it is the same question."
            )
        return by_cell[column.index]


def is_write_in(reading: Reading, column: Column, answer: str, cells: Collection[int]) -> bool:
    return not is_stock(answer) and len(reading.people(column, cells)) < LEAST_NAMED


def never_seen(
    reading: Reading, column: Column, cell: int, known: Iterable[str], option: str = ""
) -> InputError:
    table, text = reading.table, tidy(column.cells[cell])
    text = option or column.labels.get(key(text), text)
    flag = 'handle_unknown="missing"' if table.in_python else None
    return InputError(
        f"{table.source}, column {quoted(column.name)}, "
        f"{table.place(int(np.argmax(column.index == cell)))}: the "
        f"{'option' if option else 'level'} {quoted(text)} was never seen in the fit, which had "
        f"{listed(list(known), 12)}. Correct it, or count it as no answer with "
        + (flag or table.missing_option(column.name, [text]))
    )


def stated_steps(reading: Reading, name: str, known: Collection[str]) -> set[str]:
    """The keys that the option `levels` lists for a column."""
    table, steps = reading.table, set[str]()
    for entry in reading.request.levels:
        if any(matching_name([name], n) for h in heads([entry]) for n in (h, *h.split(","))):
            names = [*table.names, *table.columns]
            typed = find_lists(table.source, list(dict.fromkeys(names)), [entry], "levels")[0][1]
            steps.update(map(key, split_values(typed, known)))
    return steps


def _spelt_once(reading: Reading, column: Column) -> list[Level]:
    """Of the spellings of one answer, the commonest stands for all."""
    levels = find_levels(column)
    if column.name in reading.as_typed or column.labels:
        return levels
    alike = defaultdict(list)
    for level in levels:
        alike[plain(level.code)].append(level)
    totals = {
        max(own, key=lambda lv: (lv.count, -len(lv.name))): sum(lv.count for lv in own)
        for own in alike.values()
    }
    return [level._replace(count=totals[level]) for level in levels if level in totals]


def _rare_levels(reading: Reading, name: str, levels: list[Level]) -> dict[Level, set[int]]:
    """Those that too few people gave, but for a scale's steps. Each comes with its people."""
    column, rare = reading.table.columns[name], {}
    few = [lv for lv in levels if lv.count < _SURELY_SHARED and not is_stock(key(lv.name))]
    if not few or column.ordered or _are_steps([key(level.name) for level in levels]):
        return {}
    stated, cells = stated_steps(reading, name, [lv.code for lv in levels]), defaultdict(list)
    form = str if name in reading.as_typed or column.labels else plain
    for at, cell in enumerate(column.cells):
        cells[form(key(cell))].append(at)
    for level in few:
        people = reading.people(column, cells[form(level.code)])
        if len(people) < LEAST_NAMED and not {level.code, key(level.name)} & stated:
            rare[level] = people
    others = [key(level.name) for level in levels if level not in rare]
    return {lv: people for lv, people in rare.items() if not _is_step(key(lv.name), others)}


def _are_steps(answers: list[str]) -> bool:
    """Whether words are a usual scale, amounts, or numbered one by one."""
    if len(answers) < 3 or any(number(answer) is not None for answer in answers):
        return False
    numbers = {found[1] for found in map(_NUMBERED.fullmatch, answers) if found}
    return len(numbers) == len(answers) or bool(by_wording(answers))


def _is_step(answer: str, others: list[str]) -> bool:
    """Whether it goes on from the other answers, as 40 does from 10, 20 and 30."""
    if len(others) < 2:
        return False
    values = sorted(value for other in others if (value := number(other)) is not None)
    if (value := number(answer)) is None:
        return _are_steps([*others, answer])
    step = min((b - a for a, b in zip(values, values[1:], strict=False)), default=0)
    is_near = bool(step) and values[0] - 2 * step <= value <= values[-1] + 2 * step
    return is_near and not (value - values[0]) % step


def _as_western(text: str) -> str:
    """The key that a stored model has, if UTF-8 in its old Stata file was read as Windows-1252."""
    return key(text.encode(errors="replace").decode("cp1252", errors="replace"))
