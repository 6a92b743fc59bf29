"""The cross-tables of all pairs of items, in which copies and skip patterns show."""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Answers

_MOST_LEVELS = 3_000  # of all items together
_MOST_PRODUCTS = 2e10  # a fraction of a second; a larger table is sampled
_ROWS_AT_ONCE = 2_000
_MOST_ROWS = 100_000


class CrossTables(NamedTuple):
    counts: Floats  # (levels, levels) the people who gave both, with the items one after another
    starts: Ints  # (items,) each item's first level
    sizes: Ints  # (items,) its number of levels

    def commonest(self, row: Floats) -> Ints:
        """For each item, the level that has the most people in this row."""
        most = np.repeat(np.maximum.reduceat(row, self.starts), self.sizes)
        return np.maximum.reduceat(np.where(row == most, np.arange(len(row)), 0), self.starts)


def cross_tables(answers: Answers) -> CrossTables | None:
    """None for a table that is too wide for them."""
    codes, sizes, total = answers.codes, answers.n_levels, int(answers.n_levels.sum())
    if total > _MOST_LEVELS:
        return None
    starts = np.cumsum(sizes) - sizes
    if len(codes) > (n_rows := min(_MOST_ROWS, int(_MOST_PRODUCTS / total**2))):
        codes = codes[np.linspace(0, len(codes) - 1, n_rows).astype(int)]
    item = np.repeat(np.arange(len(sizes)), sizes)
    level, counts = (np.arange(total) - starts[item]).astype(np.int8), np.zeros((total, total))
    with threadpool_limits(1):  # On a busy machine, threads wait far longer than this takes.
        for first in range(0, len(codes), _ROWS_AT_ONCE):
            given = (codes[first : first + _ROWS_AT_ONCE, item] == level).astype(np.float32)
            counts += given.T @ given
    return CrossTables(counts, starts, sizes)
