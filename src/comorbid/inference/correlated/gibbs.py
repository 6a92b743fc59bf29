"""Drawing each person's features, for models with too many to sum over."""

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.density import Target
from comorbid.inference.correlated.objective import Mode
from comorbid.model.layout import SparseRows
from comorbid.model.listed import Groups
from comorbid.numerics import simd
from comorbid.numerics.bits import index_patterns, lowest_bit
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import LANES, add_row, padded

_SAFE_PRODUCT = 8  # vectors multiplied before a log is taken


class Augmentation:
    """Gibbs on people's patterns, between HMC's moves on the parameters given those patterns."""

    def __init__(self, mode: Mode) -> None:
        objective, self.mode = mode.objective, mode
        counts = objective.rows.counts
        self._row = np.repeat(np.arange(len(counts)), counts)
        self._weights = (objective.weights / counts)[self._row]
        self.cost = len(self._row) * (60.0 + 4 * len(objective.layout.item))

    def start(self, rng: np.random.Generator) -> Ints:
        lists, shares = self.mode.posterior
        cumulative = np.cumsum(shares)
        entry = np.searchsorted(cumulative, self._row + rng.random(len(self._row)))
        return lists.masks[
            lists.pattern[entry.clip(lists.begin[self._row], lists.end[self._row] - 1)]
        ]

    def redraw(
        self, masks: Ints, position: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Target]:
        """New patterns, and the posterior of the parameters given them."""
        objective, point = self.mode.objective, self.mode.parameters.point(position)
        noise = rng.logistic(size=(len(masks), self.mode.n_features))
        masks = redraw_patterns(
            objective.table, self._row, masks, point.contrasts, point.prior.coefficients, noise
        )
        distinct, pattern = index_patterns(masks)
        entry = np.arange(len(masks))
        lists = Groups(self._row, self._weights, entry, entry + 1, pattern, distinct)
        return masks, objective.target(self.mode.n_features, lists)


@jit
def redraw_patterns(
    table: SparseRows,
    rows: Ints,
    masks: Ints,
    contrasts: Floats,
    coefficients: Floats,
    noise: Floats,
) -> Ints:
    """Flip each feature of each person if its log odds of flipping exceed the logistic `noise`.

    The prior's regressions are treated as further yes-or-no items, in the last columns.
    """
    n_features, n_items, blocks = coefficients.shape[1], table.blocks[1], table.blocks
    n_levels, width = max(blocks.size - 2, 1), padded(n_items + n_features)
    # Row k × n_levels + r holds level r + 1 of every item, for the intercept (k = 0) or feature k.
    logits = np.zeros(((1 + n_features) * n_levels, width))
    exists = np.zeros((n_levels, width))
    for k in range(1 + n_features):
        for r in range(blocks.size - 2):
            for d in range(blocks[r + 2] - blocks[r + 1]):
                logits[k * n_levels + r, d] = contrasts[k, blocks[r + 1] - n_items + d]
                exists[r, d] = 1.0
        for later in range(n_features):
            logits[k * n_levels, n_items + later] = coefficients[k, later]
            exists[0, n_items + later] = 1.0
    ratios = np.empty((2 * len(logits), width))  # on gaining a feature, then on losing it
    for i in range(len(logits)):
        for d in range(0, width, LANES):
            simd.store(ratios, i, d, simd.exp(simd.load(logits, i, d)))
            simd.store(ratios, len(logits) + i, d, simd.exp(-simd.load(logits, i, d)))

    drawn, odds, answered = masks.copy(), np.empty((n_levels, width)), np.empty((1, width))
    for person in range(masks.size):
        row, mask = rows[person], masks[person]
        answered[:] = 1.0
        for i in range(table.missing_start[row], table.missing_start[row + 1]):
            answered[0, table.missing[i]] = 0.0
        odds[:] = 0.0
        for r in range(n_levels):
            add_row(odds, r, logits, r, 1.0)
            rest = mask
            while rest:
                add_row(odds, r, logits, (1 + lowest_bit(rest)) * n_levels + r, 1.0)
                rest &= rest - 1
            for d in range(0, width, LANES):
                counted = simd.load(exists, r, d) * simd.load(answered, 0, d)
                simd.store(odds, r, d, simd.exp(simd.load(odds, r, d)) * counted)

        for k in range(n_features):
            held = (mask >> k) & 1
            gain, rest = coefficients[0, k], mask
            for i in range(table.answer_start[row], table.answer_start[row + 1]):
                gain += contrasts[1 + k, table.answers[i]]
            while rest:
                other, rest = lowest_bit(rest), rest & (rest - 1)
                gain += coefficients[1 + other, k] + coefficients[1 + k, other]
            first = held * len(logits) + (1 + k) * n_levels
            cost, product = 0.0, simd.spread(1.0)
            for d in range(0, width, LANES):
                now, then = simd.spread(1.0), simd.spread(1.0)
                for r in range(n_levels):
                    now = now + simd.load(odds, r, d)
                    then = then + simd.load(odds, r, d) * simd.load(ratios, first + r, d)
                product = product * (then / now)
                if d + LANES == width or (d // LANES + 1) % _SAFE_PRODUCT == 0:
                    cost, product = cost + simd.total(simd.log(product)), simd.spread(1.0)
            if (1 - 2 * held) * gain - cost > noise[person, k]:
                mask ^= 1 << k
                for r in range(n_levels):
                    for d in range(0, width, LANES):
                        moved = simd.load(odds, r, d) * simd.load(ratios, first + r, d)
                        simd.store(odds, r, d, moved)
        drawn[person] = mask
    return drawn
