"""A table with a row for each answer or diagnosis, reshaped to one for each person."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from comorbid.arrays import Ints
from comorbid.errors import InputError
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import key, quoted, spelling
from comorbid.reading.formats.names import column_names, find_column, find_columns
from comorbid.reading.formats.table import Column, Request, Table, narrowed


def widen(table: Table, request: Request, least_people: int) -> Table:
    """A long table with one row for each person. Columns that vary within a person go.

    So do the questions, or diagnoses, of fewer than `least_people`.
    """
    source, chosen = table.source, find_columns(table.source, table.names, request.long)
    if len(chosen) > 2:
        raise InputError("--long takes the column of questions, and then that of answers.")
    person = find_column(source, table.names, request.id_column or request.usual_id)
    table.check_names([person, *chosen])
    table.drop_rows(table.empty_rows)
    people, ids = _people(table, person)
    asked = table.columns[chosen[0]]
    questions, items = _distinct(asked, [spelling(cell) for cell in asked.cells], fold=True)
    if chosen[1:]:
        _refuse_blank(table, questions, items, "question")
    limits.check_items(source, len(items))
    limits.check_shape(source, len(ids), len(items), len(items) + len(table.names))

    first_rows = np.unique(people, return_index=True)[1]
    columns = [
        replace(column, index=column.index[first_rows])
        for name, column in table.columns.items()
        if name == person
        or (name not in chosen and (column.index == column.index[first_rows][people]).all())
    ]
    listed_only = Column("", ["1"], np.zeros(table.n_rows, np.uint8))
    answers = table.columns[chosen[1]] if chosen[1:] else listed_only
    n_others = len(columns)
    order = np.argsort(questions, kind="stable")
    for item, rows in zip(
        items, np.split(order, np.bincount(questions).cumsum()[:-1]), strict=True
    ):
        if item and len(np.unique(people[rows])) >= least_people:
            columns.append(_answers_to(table, item, answers, rows, people[rows], len(ids)))
            columns[-1].wording = asked.labels.get(key(item), "")
    names = column_names([column.name for column in columns])
    for column, name in zip(columns, names, strict=True):
        column.name = name
    wide = Table(source, names, dict(zip(names, columns, strict=True)), len(ids))
    wide.notes, wide.row_word = table.notes, table.row_word
    if n_rare := sum(map(bool, items)) - len(columns) + n_others:
        wide.notes.append(
            f"Values of {quoted(asked.name)} that fewer than {least_people} people have "
            f"({n_rare:,}) could tell who they are, and were passed over."
        )
    wide.row_numbers = (
        first_rows + 1 if table.row_numbers is None else table.row_numbers[first_rows]
    )
    return wide


def one_row_a_person(
    reading: Reading, person: str, joined: Collection[str], in_use: Collection[str]
) -> None:
    """A person's cells of the `joined` columns become one. Those `in_use` must not vary."""
    table = reading.table
    table.drop_rows(table.empty_rows)
    if table.columns[person].counts.max(initial=0) < 2:
        return
    people, ids = _people(table, person)
    reading.row_of = people
    first_rows, n_rows = np.unique(people, return_index=True)[1], table.n_rows
    for name, column in table.columns.items():
        if name in joined:
            own, cells = np.divmod(
                np.unique(people * len(column.cells) + column.index), len(column.cells)
            )
            texts = np.array(column.cells, object)[cells].tolist()
            ends = np.searchsorted(own, np.arange(len(ids) + 1)).tolist()
            column.cells = [";".join(texts[start:end]) for start, end in pairwise(ends)]
            column.index = people
        elif name != person:
            # A value may be given in only one of a person's rows.
            values, keys = _distinct(column, list(map(key, column.cells)))
            given = np.flatnonzero(np.array([text not in ("", "na") for text in keys])[values])
            source_rows = first_rows.copy()
            source_rows[people[given]] = given
            if len(clashes := given[values[given] != values[source_rows][people[given]]]):
                if name in in_use:
                    raise InputError(
                        f"{table.source}, {table.place(clashes[0])}: this person has another "
                        f"{quoted(name)} in a later row. Give each person one value of it."
                    )
                column.unusable = "it varies within a person"
            column.index = column.index[source_rows][people]
    table.drop_rows(np.setdiff1d(np.arange(n_rows), first_rows))
    reading.decide(
        f"The {n_rows:,} rows are {len(ids):,} people, by {quoted(person)}. Each has the codes of "
        "all their rows."
    )


def _people(table: Table, person: str) -> tuple[Ints, list[str]]:
    people, ids = _distinct(table.columns[person], [c.strip() for c in table.columns[person].cells])
    _refuse_blank(table, people, ids, "person")
    return people, ids


def _refuse_blank(table: Table, numbers: Ints, names: list[str], what: str) -> None:
    if "" in names:
        place = table.place(int(np.argmax(numbers == names.index(""))))
        raise InputError(
            f"{table.source}, {place}: the row names no {what}. Mend it, or delete it."
        )


def _answers_to(
    table: Table, item: str, answers: Column, rows: Ints, people: Ints, n_people: int
) -> Column:
    used, given = np.unique(answers.index[rows], return_inverse=True)
    index = np.zeros(n_people, np.int64)
    index[people] = given + 1
    if len(clashes := np.flatnonzero(index[people] != given + 1)):
        raise InputError(
            f"{table.source}, {table.place(rows[clashes[0]])}: this person answers {quoted(item)} "
            "differently in a later row. If the rows are visits, keep one with --where "
            "COLUMN=VALUE."
        )
    cells = ["", *(answers.cells[cell] for cell in used)]
    return replace(answers, name=item, cells=cells, index=narrowed(index, len(cells)))


def _distinct(column: Column, texts: list[str], fold: bool = False) -> tuple[Ints, list[str]]:
    """Each row's number among the distinct texts, which are in order of appearance."""
    numbers: dict[str, int] = {}
    names: list[str] = []
    by_cell = np.zeros(len(texts), np.int64)
    cells, first_rows = np.unique(column.index, return_index=True)
    for cell in cells[np.argsort(first_rows)]:
        by_cell[cell] = numbers.setdefault(key(texts[cell]) if fold else texts[cell], len(names))
        names += [texts[cell]] if by_cell[cell] == len(names) else []
    return by_cell[column.index], names
