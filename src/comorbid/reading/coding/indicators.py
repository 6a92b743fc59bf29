"""One question that is stored as a 0/1 column for each answer, read as one item."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from os.path import commonprefix
from typing import Self

import numpy as np

from comorbid.data.answers import MISSING
from comorbid.errors import InputError
from comorbid.reading.coding.levels import Level, encode, find_levels, is_gap, no_level
from comorbid.reading.coding.selection import MERGED
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.cells import key, listed, number, quoted
from comorbid.reading.formats.limits import MAX_LEVELS
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import NO, YES

NONE_OF_THEM = "none of these"
_MARKS = " _.:/=-[("
_SHORTEST_STEM = 3
_LEAST_OVERLAP = 15  # people who would have two of the answers, were they separate questions


@dataclass(frozen=True)
class Question:
    answers: dict[str, str]  # by column
    none: bool  # whether to have none of them is an answer too

    def column(self, table: Table, name: str) -> Column:
        """Tools that make indicators make none for an answer that nobody in the table gave."""
        cells = ["", NONE_OF_THEM if self.none else "", *self.answers.values()]
        index = np.ones(table.n_rows, np.uint8)
        for at, column in enumerate(map(table.columns.get, self.answers), 2):
            if column is None:
                continue
            state = np.array([_state(column, cell) for cell in column.cells])[column.index]
            if not column.complete or (wrong := (state > 1) | ((state == 1) & (index > 1))).any():
                place = table.place(int(np.argmax(wrong)) if column.complete else 0)
                raise InputError(
                    f"{table.source}, column {quoted(column.name)}, {place}: the columns of "
                    f"{quoted(name)} must hold 0 or 1, with at most one 1 for each person. "
                    "Correct it."
                )
            index[state == 1] = at
            index[(state == MISSING) & (index == 1)] = 0
        return Column(name, cells, index)


@dataclass(frozen=True)
class Indicators:
    questions: dict[str, Question] = field(default_factory=dict)  # by the new items' names

    @classmethod
    def fit(cls, reading: Reading, apart: Collection[str]) -> Self:
        table, questions = reading.table, {}
        names = set(reading.items).intersection(table.names).difference(apart)
        levels = {name: find_levels(table.columns[name]) for name in names}
        binary = {
            name: own
            for name, own in levels.items()
            if len(own) == 2 and no_level((own[0].name, own[1].name)) is not None
        }
        for run, is_whole in list(_exclusive_runs(table, binary, reading.items)):
            stem = _stem(run)
            name = stem.rstrip(_MARKS)
            if not name or name in table.names or name in table.columns:
                name = f"{run[0]} … {run[-1]}"
            endings = [column[len(stem) :].strip("])") for column in run]
            are_words = all(ending and number(ending) is None for ending in endings)
            answers = endings if are_words and len(set(map(key, endings))) == len(run) else run
            questions[name] = Question(dict(zip(run, answers, strict=True)), not is_whole)
            reading.items.insert(reading.items.index(run[0]), name)
            reading.named |= {name} if reading.named.issuperset(run) else set()
            for column in run:
                reading.leave_out(column, MERGED)
            line = f"Nobody has more than one of {listed(run)}, so they are one item, {name!r}."
            reading.decide(line, run)
        return cls(questions)

    def apply(self, reading: Reading) -> None:
        for name, question in self.questions.items():
            if question.answers.keys() & reading.table.columns.keys():
                reading.add(question.column(reading.table, name))


def _state(column: Column, cell: str) -> int:
    """1, 0, a gap, or 2 for anything else."""
    if is_gap(column, code := key(cell)):
        return MISSING
    meanings = (key(column.labels.get(code, "")), code)
    return next((int(m in YES | {"1"}) for m in meanings if m in YES | NO | {"0", "1"}), 2)


def _stem(names: list[str]) -> str:
    """The start that they share, back to the last mark in it if there is one."""
    start = commonprefix(names)
    return start[: max(map(start.rfind, _MARKS)) + 1] or start


def _exclusive_runs(
    table: Table, binary: dict[str, list[Level]], items: list[str]
) -> Iterator[tuple[list[str], bool]]:
    """Adjacent columns of which nobody has two, and whether everybody who answered has one.

    If some have none, as when a reference level was dropped, only a start that no other item's
    name has tells the columns from diagnoses that exclude each other.
    """
    start = 0
    while start < len(items):
        best: tuple[list[str], bool] | None = None
        taken, answered = np.zeros(table.n_rows, bool), np.zeros(table.n_rows, bool)
        overlap = 0.0
        for end, name in enumerate(items[start : start + MAX_LEVELS - 1], start + 1):
            levels, column = binary.get(name, []), table.columns[name]
            states = [_state(column, level.code) for level in levels]
            if set(states) != {0, 1}:
                break
            codes = encode(column, levels)
            if ((has := codes == states.index(1)) & taken).any():
                break
            overlap += np.count_nonzero(taken) * np.count_nonzero(has) / table.n_rows
            taken, answered = taken | has, answered | (codes != MISSING)
            if overlap < _LEAST_OVERLAP:
                continue
            run, is_whole = items[start:end], not (answered & ~taken).any()
            stem = _stem(run)
            n_sharing = sum(own.startswith(stem) for own in items)
            if (len(stem) >= _SHORTEST_STEM and n_sharing == len(run)) or (is_whole and run[2:]):
                best = run, is_whole
        if best:
            yield best
        start += len(best[0]) if best else 1
