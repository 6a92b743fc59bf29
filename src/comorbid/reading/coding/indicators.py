"""One question that is stored as a 0/1 column for each answer, read as one item."""

from collections.abc import Collection, Iterator
from os.path import commonprefix
from typing import Any

import numpy as np

from comorbid.data.answers import MISSING
from comorbid.errors import InputError
from comorbid.reading.coding.columns import Selection
from comorbid.reading.coding.levels import Level, encode, find_levels, no_level
from comorbid.reading.coding.missing import Declared, MissingCodes
from comorbid.reading.formats.cells import key, listed, number, quoted
from comorbid.reading.formats.limits import MAX_LEVELS
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import NO, YES

MERGED = "an indicator, read with the others of its question as one item"
NONE_OF_THEM = "none of these"
_MARKS = " _.:/=-[("
_SHORTEST_STEM = 3
_LEAST_OVERLAP = 15  # people who would have two of the answers, were they separate questions

Question = dict[str, Any]  # its "answers" by column, and whether "none" of them is an answer too


def merge_indicators(
    table: Table, selection: Selection, declared: Declared, kept: Collection[str]
) -> dict[str, Question]:
    """Returns what a model must remember, by the new items' names."""
    apart = {*kept, *selection.boxes}
    binary = {
        name: levels
        for name, levels in selection.items.items()
        if len(levels) == 2 and no_level(levels) and name in table.names and name not in apart
    }
    questions = {}
    for run, is_whole in list(_exclusive_runs(table, binary, list(selection.items))):
        stem = _stem(run)
        name = stem.rstrip(_MARKS)
        if not name or name in table.names or name in table.columns:
            name = f"{run[0]} … {run[-1]}"
        endings = [own[len(stem) :].strip("])") for own in run]
        are_words = all(own and number(own) is None for own in endings)
        answers = endings if are_words and len(set(map(key, endings))) == len(run) else run
        question = {"answers": dict(zip(run, answers, strict=True)), "none": not is_whole}
        parts = [(table.columns[own], declared.of_item(table.columns[own])) for own in run]
        column = table.columns[name] = merged_column(table, name, question, parts)
        levels = find_levels(column, declared.of_item(column))
        selection.items = {
            name if own == run[0] else own: levels if own == run[0] else old
            for own, old in selection.items.items()
            if own not in run[1:]
        }
        selection.left_out |= dict.fromkeys(run, MERGED)
        questions[name] = question
        table.notes.append(
            f"Nobody has more than one of {listed(run)}, so they were read as one item, "
            f"{quoted(name)}, with {len(levels)} levels. Apart they would make false features. "
            f"To keep them apart, pass {table.option('as-typed', run)}"
        )
    return questions


def merged_column(
    table: Table, name: str, question: Question, parts: list[tuple[Column, MissingCodes]]
) -> Column:
    """`parts` are the question's columns, in its order."""
    cells = ["", NONE_OF_THEM if question["none"] else "", *question["answers"].values()]
    index = np.ones(table.n_rows, np.uint8)
    for at, (column, missing) in enumerate(parts, 2):
        states = [_state(column, cell, missing) for cell in column.cells]
        state = np.array([-2 if own is None else own for own in states])[column.index]
        if not column.complete or (wrong := (state == -2) | ((state == 1) & (index > 1))).any():
            place = table.place(int(np.argmax(wrong)) if column.complete else 0)
            raise InputError(
                f"{table.source}, column {quoted(column.name)}, {place}: the columns of "
                f"{quoted(name)} must hold 0 or 1, with at most one 1 for each person. Correct it."
            )
        index[state == 1] = at
        index[(state == MISSING) & (index == 1)] = 0
    return Column(name, cells, index)


def _state(column: Column, cell: str, missing: MissingCodes) -> int | None:
    code = key(cell)
    if missing.covers(code, label := column.labels.get(code, "")):
        return MISSING
    meanings = (key(label), code)
    return next((int(m in YES | {"1"}) for m in meanings if m in YES | NO | {"0", "1"}), None)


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
            states = [_state(column, level.code, MissingCodes(frozenset())) for level in levels]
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
