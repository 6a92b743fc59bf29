"""The likelihood under each pattern, which is a set of features held as a bit mask."""

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.model.layout import SparseRows
from comorbid.numerics.bits import lowest_bit
from comorbid.numerics.jit import jit, jit_callee, jit_inline
from comorbid.numerics.simd import (
    LANES,
    add_row,
    exp_in_place,
    load,
    log_in_place,
    padded,
    spread,
    store,
)

_SAFE_LOGIT = 600.0  # Above this, a sum of odds is near overflow.


@jit
def pattern_terms(contrasts: Floats, masks: Ints, blocks: Ints) -> tuple[Floats, Floats]:
    """Answer probabilities (patterns, columns) and log normalisers (patterns, items).

    log p(x | z) is the sum of z's contrasts for the answers x, less the normalisers of the
    answered items. `contrasts` is (1 + features, contrasts).
    """
    n_patterns, n_items = masks.size, blocks[1]
    odds = np.zeros((n_patterns, contrasts.shape[1]))
    for p in range(n_patterns):
        add_row(odds, p, contrasts, 0, 1.0)
        rest = masks[p]
        while rest:
            add_row(odds, p, contrasts, 1 + lowest_bit(rest), 1.0)
            rest &= rest - 1
    flat = odds.reshape(odds.size)
    n_large = 0
    for i in range(flat.size):
        n_large += flat[i] > _SAFE_LOGIT
    totals = np.ones((n_patterns, n_items))
    shifts = _shift_down(odds, totals, blocks) if n_large else totals[:0]
    exp_in_place(flat)

    probabilities = np.empty((n_patterns, blocks[-1]))
    for p in range(n_patterns):
        total, reference = totals[p], probabilities[p, :n_items]
        for d in range(n_items):
            reference[d] = total[d]
        for level in range(1, blocks.size - 1):
            block = odds[p, blocks[level] - n_items : blocks[level + 1] - n_items]
            for d in range(block.size):
                total[d] += block[d]
        for level in range(1, blocks.size - 1):
            block = odds[p, blocks[level] - n_items : blocks[level + 1] - n_items]
            out = probabilities[p, blocks[level] : blocks[level + 1]]
            for d in range(block.size):
                out[d] = block[d] / total[d]
        for d in range(n_items):
            reference[d] /= total[d]
    log_in_place(totals.reshape(totals.size))
    for p in range(len(shifts)):
        add_row(totals, p, shifts, p, 1.0)
    return probabilities, totals


@jit_callee
def _shift_down(logits: Floats, reference_odds: Floats, blocks: Ints) -> Floats:
    """Take each item's largest logit off its logits, so that none overflows. Returns those."""
    shifts = np.zeros(reference_odds.shape)
    n_items = blocks[1]
    for p in range(len(logits)):
        for level in range(1, blocks.size - 1):
            for d in range(blocks[level + 1] - blocks[level]):
                shifts[p, d] = max(shifts[p, d], logits[p, blocks[level] - n_items + d])
        for level in range(1, blocks.size - 1):
            for d in range(blocks[level + 1] - blocks[level]):
                logits[p, blocks[level] - n_items + d] -= shifts[p, d]
        for d in range(n_items):
            reference_odds[p, d] = np.exp(-shifts[p, d])
    return shifts


@jit_callee
def by_contrast(contrasts: Floats) -> Floats:
    """The intercept and features transposed, and padded to whole vectors."""
    transposed = np.zeros((contrasts.shape[1], padded(len(contrasts))))
    for k in range(len(contrasts)):
        for f in range(contrasts.shape[1]):
            transposed[f, k] = contrasts[k, f]
    return transposed


@jit_inline
def sum_evidence(table: SparseRows, row: int, effects: Floats, evidence: Floats) -> None:
    """Set `evidence` (1, padded features) to the sum of `by_contrast` over the row's answers."""
    for k in range(0, effects.shape[1], LANES):
        total = spread(0.0)
        for i in range(table.answer_start[row], table.answer_start[row + 1]):
            total = total + load(effects, table.answers[np.uint64(i)], k)
        store(evidence, 0, k, total)


@jit_inline
def mark_missing(table: SparseRows, row: int, marks: Floats) -> bool:
    """If the row has gaps, set `marks` (1, items) to 1 there and 0 elsewhere, and say so."""
    if table.missing_start[row] == table.missing_start[row + 1]:
        return False
    for d in range(marks.shape[1]):
        marks[0, d] = 0.0
    for i in range(table.missing_start[row], table.missing_start[row + 1]):
        marks[0, table.missing[i]] = 1.0
    return True


@jit
def centre(contrasts: Floats, blocks: Ints) -> Floats:
    """Each contrast's weight once its item's weights sum to zero.

    With weights drawn from N(0, v), the contrasts' log prior is -sum(contrasts * centred) / 2v.
    """
    n_items = blocks[1]
    centred = contrasts.copy()
    for d in range(blocks[2] - n_items if blocks.size > 2 else 0):
        n_levels = 2
        while n_levels + 1 < blocks.size and d < blocks[n_levels + 1] - blocks[n_levels]:
            n_levels += 1
        for k in range(len(contrasts)):
            total = 0.0
            for level in range(1, n_levels):
                total += contrasts[k, blocks[level] - n_items + d]
            for level in range(1, n_levels):
                centred[k, blocks[level] - n_items + d] -= total / n_levels
    return centred
