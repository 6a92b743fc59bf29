"""Rows arranged so that a kernel can take eight of them at once, one in each lane of a vector."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from comorbid.arrays import Bools, Floats, Ints
from comorbid.model.layout import SparseRows
from comorbid.numerics.simd import LANES

BLOCK = 64  # rows at most, so that their work stays in the processor's cache
ABREAST = 4  # rows whose answers are added in step, so that no addition waits for the last


class Blocks(NamedTuple):
    """Each row has a *place*. Rows with the same gaps and as many answers lie together, and the
    last places hold empty rows of no weight."""

    place: Ints  # (rows,)
    weights: Floats  # (1, places)
    start: Ints  # (blocks + 1,) places, in whole vectors
    is_alike: Bools  # (blocks,) its rows all have the same gaps
    answers: NDArray[np.uint16]  # (steps, ABREAST) padded with one past the last contrast
    answer_start: Ints  # (places / ABREAST + 1,) steps
    gaps: Ints  # 1 + the item
    gap_start: Ints  # (places + 1,)
    levels: Ints  # `SparseRows.blocks`


def arrange(table: SparseRows, weights: Floats) -> Blocks:
    n_rows, n_answers, n_gaps = (
        len(weights),
        *map(np.diff, (table.answer_start, table.missing_start)),
    )
    group = _gap_sets(table)
    order = np.lexsort((n_answers, group))
    # What is left of a group after whole vectors goes to a last, mixed group.
    sizes = np.bincount(group)
    is_left = _within(sizes) < np.repeat(sizes % LANES, sizes)
    left = order[is_left]
    order = np.append(order[~is_left], left[np.argsort(n_answers[left], kind="stable")])
    n_empty = -len(left) % LANES
    sizes = np.append(sizes - sizes % LANES, len(left) + n_empty)
    start = np.append(np.flatnonzero(_within(sizes) % BLOCK == 0), n_rows + n_empty)

    def placed(values: np.ndarray) -> np.ndarray:
        return np.pad(values[order], (0, n_empty))

    n_answers, first = placed(n_answers), placed(table.answer_start)
    answer_start = np.append(0, np.cumsum(n_answers.reshape(-1, ABREAST).max(axis=1)))
    answers = np.full((answer_start[-1], ABREAST), table.blocks[-1] - table.blocks[1], np.uint16)
    for step in range(n_answers.max(initial=0)):
        own = np.flatnonzero(n_answers > step)
        steps = answer_start[own // ABREAST] + step
        answers[steps, own % ABREAST] = table.answers[first[own] + step]
    n_gaps = placed(n_gaps)
    gaps = table.missing[np.repeat(placed(table.missing_start), n_gaps) + _within(n_gaps)]
    return Blocks(
        np.argsort(order),
        placed(weights)[None].astype(np.float64),
        start,
        start[:-1] < n_rows - len(left),
        answers,
        answer_start,
        1 + gaps.astype(np.int64),
        np.append(0, np.cumsum(n_gaps)),
        table.blocks,
    )


def _gap_sets(table: SparseRows) -> Ints:
    """A number for each row, equal where rows leave out the same items."""
    n_gaps = np.diff(table.missing_start)
    has_gaps = np.flatnonzero(n_gaps)
    marks = np.zeros((len(has_gaps), table.blocks[1]), bool)
    marks[np.repeat(np.arange(len(has_gaps)), n_gaps[has_gaps]), table.missing] = True
    packed, sets = np.packbits(marks, axis=1), np.zeros(len(n_gaps), np.int64)
    sets[has_gaps] = 1 + np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True)[1]
    return sets


def _within(sizes: Ints) -> Ints:
    """0, 1, 2, … through each of some runs."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
