"""How the sample was drawn: its strata and clusters, and rows that stand for several people."""

import re

import numpy as np

from comorbid.arrays import Ints
from comorbid.errors import InputError
from comorbid.reading.coding.levels import is_gap
from comorbid.reading.coding.people import without_thousands
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import key, natural_order, number, quoted, tidy
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import means_no_answer

_TOTAL = re.compile(r"(grand )?totals?|sum|all")


def read_design(
    table: Table, strata_name: str | None, clusters_name: str | None
) -> tuple[Ints | None, Ints | None]:
    """Each person's stratum and cluster, from 0. No two strata share a cluster's code."""
    strata = clusters = None
    if strata_name:
        strata = _groups(table, table.columns[strata_name], "stratum")
    if clusters_name:
        clusters = _groups(table, table.columns[clusters_name], "cluster")
        if strata is not None:
            clusters = np.unique(strata * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    return strata, clusters


def _groups(table: Table, column: Column, kind: str) -> Ints:
    keys = [key(cell) for cell in column.cells]
    words = {code for code in keys if code and number(code) is None}
    # NA is a gap among numbers, but may be a region among words.
    gaps = words if all(map(means_no_answer, words)) else set()
    is_lacking = np.array([is_gap(column, code) or code in gaps for code in keys])
    if len(lacking := np.flatnonzero(is_lacking[column.index])):
        raise InputError(
            f"{table.source}, column {quoted(column.name)}, {table.place(lacking[0])}: the {kind} "
            f"is missing. Give everyone a {kind}, or delete the people who are outside the sample "
            f"(rows to mend: {len(lacking):,})."
        )
    # As text, since 1.10 and 1.1 may be the tenth cluster and the first.
    names = [re.sub(r"\.0+$", "", tidy(cell).casefold()) for cell in column.cells]
    used = {name for name, count in zip(names, column.counts, strict=True) if count}
    order = {name: at for at, name in enumerate(sorted(used, key=natural_order))}
    return np.array([order.get(name, 0) for name in names], np.int64)[column.index]


def read_frequencies(table: Table, column: Column) -> Ints:
    """How many people each row stands for, once it is known that so many are within the limits."""
    where = f"{table.source}, column {quoted(column.name)}"
    cells = without_thousands(where, [tidy(cell) for cell in column.cells], whole=True)
    values = np.array([np.nan if (v := number(cell)) is None else float(v) for cell in cells])
    counts = values[column.index]
    if len(bad := np.flatnonzero(~(counts >= 0) | (counts != np.floor(counts)))):
        raise InputError(
            f"{where}, {table.place(bad[0])}: {quoted(cells[column.index[bad[0]]])} is not a count "
            f"of people. Give every row a whole number, 0 or more (rows to mend: {len(bad):,}). "
            f"Survey weights go in {table.option('weights', column.name)}"
        )
    if not counts.any():
        raise InputError(f"{where}: every count is 0, so the table has no people.")
    if counts.max() > limits.MAX_ROWS or counts.sum() > limits.MAX_ROWS:
        raise InputError(
            f"{where}: the counts add up to more than {limits.MAX_ROWS:,} people, which is the "
            f"limit. If they are survey weights, pass {table.option('weights', column.name)}"
        )
    limits.check_shape(table.source, int(counts.sum()), len(table.names), len(table.columns))
    others = [c for c in table.columns.values() if c is not column and c.complete]
    if len(counts) > 2 and 2 * counts[-1] == counts.sum():
        last = [key(other.cells[other.index[-1]]) for other in others]
        # Beside the total there are blanks, the word, or sums that no pattern has.
        is_alone = [other.counts[other.index[-1]] == 1 for other in others]
        is_unlike = len(counts) > 4 and all(
            a or not cell for a, cell in zip(is_alone, last, strict=True)
        )
        if not any(last) or is_unlike or any(map(_TOTAL.fullmatch, last)):
            raise InputError(
                f"{table.source}, {table.place(len(counts) - 1)}: the row holds the total of the "
                "counts, not a pattern of answers. Delete it."
            )
    return counts.astype(np.int64)
