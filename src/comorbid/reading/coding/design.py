"""How the sample was drawn: its strata and clusters, and rows that stand for several people."""

import re
from collections import defaultdict

import numpy as np

from comorbid.arrays import Ints
from comorbid.errors import InputError
from comorbid.reading.coding.missing import Declared
from comorbid.reading.coding.people import without_thousands
from comorbid.reading.formats import limits
from comorbid.reading.formats.cells import key, listed, natural_order, number, quoted, tidy
from comorbid.reading.formats.exports import plain_name
from comorbid.reading.formats.table import Column, Table
from comorbid.reading.formats.words import means_no_answer

_TOTAL = re.compile(r"(grand )?totals?|sum|all")
REPLICATES = "replicate weights"
_WEIGHT = "wt|wgt|weight|gewicht|peso|poids|pond|^(rep|repl|replicate|brr|jk|bsw|r?w)$"
_RESAMPLED = "(rep|repl|replicate|brr|jk|jackknife|boot|bootstrap|bs)"
_REPLICATE = f".*{_RESAMPLED}_?(wt|wgt|weight)[ps]?|(wt|wgt|weight).*{_RESAMPLED}"
_LEAST_REPLICATES = 8
_LONGEST_SCALE = 12


def read_design(
    table: Table, strata_name: str | None, clusters_name: str | None, declared: Declared
) -> tuple[Ints | None, Ints | None]:
    """Each person's stratum and cluster, from 0. No two strata share a cluster's code."""
    strata = clusters = None
    if strata_name:
        strata = _groups(table, table.columns[strata_name], declared, "stratum")
    if clusters_name:
        clusters = _groups(table, table.columns[clusters_name], declared, "cluster")
        if strata is not None:
            clusters = np.unique(strata * (clusters.max() + 1) + clusters, return_inverse=True)[1]
    return strata, clusters


def _groups(table: Table, column: Column, declared: Declared, kind: str) -> Ints:
    own, keys = declared.own(column), [key(cell) for cell in column.cells]
    words = {code for code in keys if code and number(code) is None}
    # NA is a gap among numbers, but may be a region among words.
    only_gaps = all(map(means_no_answer, words))
    gaps = words if only_gaps else words.intersection(declared.shared(column.name))
    is_gap = np.array([own.covers(k, column.labels.get(k, "")) or k in gaps for k in keys])
    if len(lacking := np.flatnonzero(is_gap[column.index])):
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


def replicate_weights(table: Table, weights_name: str | None) -> dict[str, str]:
    """Numbered columns of weights, each with the reason to leave it out."""
    series = defaultdict(list)
    for name in table.columns:
        if numbered := re.fullmatch(r"(.*?)_?\d+", plain_name(name)):
            series[numbered[1]].append(name)
    found = []
    for stem, names in series.items():
        is_like = re.search(_WEIGHT, stem) or stem == plain_name(weights_name or "?")
        if len(names) >= _LEAST_REPLICATES and is_like:
            # Unlike a battery of questions on body weight, they are not on a short scale.
            values = [number(tidy(cell)) or 0 for cell in table.columns[names[0]].cells]
            is_like = any(value % 1 or value > _LONGEST_SCALE for value in values if value < 1e9)
        if re.fullmatch(_REPLICATE, stem) or (len(names) >= _LEAST_REPLICATES and is_like):
            found += [name for name in names if name != weights_name and names[1:]]
    if found:
        table.notes.append(
            f"{len(found):,} columns look like replicate weights ({listed(found, 2)}), and were "
            "set aside. Intervals don't use them: for the design's, give its strata and clusters."
        )
    return dict.fromkeys(found, REPLICATES)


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
