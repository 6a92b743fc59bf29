"""Drawing each person's features, for models with too many to sum over.

Given the features, every item and every regression between features is a logit model of its own.
So each such *unit* accepts or rejects its part of a Hamiltonian path by itself, and the steps can
be as long as in one small model.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.density import turning_steps
from comorbid.inference.correlated.objective import Mode, metric_of
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.model.layout import SparseRows
from comorbid.model.parameters import SPIKE_SCALE, Shrinkage, shrink
from comorbid.numerics import simd
from comorbid.numerics.bits import find_slot, index_patterns, lowest_bit
from comorbid.numerics.jit import jit, jit_callee, jit_inline
from comorbid.numerics.simd import LANES, padded

_SAFE_PRODUCT = 24  # factors multiplied before a log is taken; many more could overflow
_MOST_REMEMBERED = 1 << 16  # patterns
_LARGEST, _SMALLEST = 1e300, 1e-300  # keep odds and products finite and positive
_LARGEST_LOGIT = 600.0


class Units(NamedTuple):
    """The items, then the features, in groups of eight with a lane each.

    A group has one vector of columns for each contrast of its item with the most levels.
    """

    start: Ints  # (groups + 1,) columns
    exists: Floats  # (1, columns) 1 where a unit has that contrast
    column: Ints  # of each contrast, then of each feature


class PatternCounts(NamedTuple):
    """People with one pattern and no gaps, or one person with gaps."""

    masks: Ints
    weights: Floats
    rows: Ints  # whose gaps they have


class Augmentation:
    """Metropolis on people's patterns, between HMC's moves on the parameters given those."""

    def __init__(self, mode: Mode) -> None:
        objective, n_features, self.mode = mode.objective, mode.n_features, mode
        counts, layout, table = objective.rows.counts, objective.layout, objective.table
        self._row = np.repeat(np.arange(len(counts)), counts)
        self._weights = (objective.weights / counts)[self._row]
        self._has_gaps = np.diff(table.missing_start)[self._row] > 0

        unit = np.append(layout.contrast_item, layout.n_items + np.arange(n_features))
        level = np.zeros(len(unit), np.int64)
        level[: len(layout.contrast_item)] = np.arange(len(table.blocks) - 2).repeat(
            np.diff(table.blocks)[1:]
        )
        depth = np.zeros(padded(layout.n_items + n_features) // LANES, np.int64)
        np.maximum.at(depth, unit // LANES, level + 1)
        start = LANES * np.append(0, np.cumsum(depth))
        column = start[unit // LANES] + LANES * level + unit % LANES
        self._units = Units(
            start, np.where(np.isin(np.arange(start[-1]), column), 1.0, 0.0)[None], column
        )
        self._n_units = LANES * len(depth)

        # `Expansion` lists all the contrasts and then all the coefficients, each by feature.
        source, target, factor, _ = mode.parameters.expansion
        places = np.arange(1 + n_features)[:, None] * start[-1] + column
        places, units = (
            np.append(*(part.ravel() for part in np.hsplit(whole, [len(layout.contrast_item)])))
            for whole in (places, np.broadcast_to(unit, places.shape))
        )
        shape = (1 + n_features) * start[-1], len(mode.position)
        self._to_logits = sparse.csr_array((factor, (places[target], source)), shape)
        self._from_logits = self._to_logits.T.tocsr()
        self._unit = np.zeros(len(mode.position), np.int64)
        self._unit[source] = units[target]
        self._column_unit = np.zeros(start[-1], np.int64)
        self._column_unit[column] = unit
        self._information: tuple[Floats | None, list[tuple[Ints, Floats]]] = None, []
        self.cost = len(self._row) * start[-1] * (1.0 + n_features / 16)
        if objective.is_sparse:  # People share few patterns, and those with no gaps their work.
            n_own = np.minimum(mode.people, 1).sum() + self._has_gaps.sum()
            self.cost *= n_own / len(self._row)
            self.cost += 3 * n_features * len(self._row) + 100 * len(mode.position)

    def start(self, rng: np.random.Generator) -> Ints:
        lists, shares = self.mode.posterior
        cumulative = np.cumsum(shares)
        entry = np.searchsorted(cumulative, self._row + rng.random(len(self._row)))
        return lists.masks[
            lists.pattern[entry.clip(lists.begin[self._row], lists.end[self._row] - 1)]
        ]

    def redraw(self, masks: Ints, position: Floats, noise: Floats) -> Ints:
        """`noise` (people, features) is standard exponential."""
        table = self.mode.objective.table
        return _redraw(table, self._units, self._row, masks, self._logits(position), noise)

    def transition(
        self,
        masks: Ints,
        start: Floats,
        metric: Metric,
        momentum: Floats,
        step: float,
        n_steps: int,
        uniforms: Floats,
        shrinkage: Shrinkage,
    ) -> tuple[Floats, float, Floats]:
        """The next position, log p(x, z) there, and each unit's chance of acceptance."""
        counted, chosen = self.statistics(masks)
        (kick, drift), position = turning_steps(step), start.copy()
        before, gradient = self.likelihood(counted, chosen, start, True)
        error = before - self._energy(start, momentum, shrinkage)
        after = before
        for n in range(n_steps + 1):
            gradient = gradient + shrink(shrinkage, position)[1]
            velocity = kick_and_drift(metric, momentum, gradient, kick / (1 + (n in (0, n_steps))))
            if n < n_steps:
                position += drift * velocity
                after, gradient = self.likelihood(counted, chosen, position, n == n_steps - 1)
        error += self._energy(position, momentum, shrinkage) - after
        # Where odds are capped, the likelihood would seem to rise without end.
        error[self._column_unit[np.abs(self._logits(position)).sum(axis=0) > _LARGEST_LOGIT]] = (
            np.inf
        )
        chances = np.exp(-np.nan_to_num(error, nan=np.inf).clip(0))
        accepted = uniforms < chances
        return (
            np.where(accepted[self._unit], position, start),
            float(np.where(accepted, after, before).sum()),
            chances[np.unique(self._unit)],
        )

    def advance(
        self,
        masks: Ints,
        position: Floats,
        metric: Metric,
        anchors: Floats,
        step: float,
        n_steps: int,
        rng: np.random.Generator,
    ) -> tuple[Ints, Floats, float, float]:
        """One iteration. Also gives log p(x, z), and the lower quartile of the units' chances."""
        noise = rng.standard_exponential((len(masks), self.mode.n_features))
        masks, momentum = self.redraw(masks, position, noise), rng.standard_normal(len(position))
        shrinkage = self.mode.parameters.shrinkage
        if self.mode.objective.is_sparse:
            shrinkage, metric = self._given_scales(position, anchors, rng)
        position, fit, chances = self.transition(
            masks, position, metric, momentum, step, n_steps, rng.random(self._n_units), shrinkage
        )
        return masks, position, fit, float(np.sort(chances)[len(chances) // 4])

    def statistics(self, masks: Ints) -> tuple[PatternCounts, Floats]:
        """All that the likelihood needs of these patterns: who has them, and what they chose."""
        gaps, whole = self._has_gaps, ~self._has_gaps
        distinct, index = index_patterns(masks[whole])
        counted = PatternCounts(
            np.append(distinct, masks[gaps]),
            np.append(np.bincount(index, self._weights[whole]), self._weights[gaps]),
            np.append(self._row[whole][:1].repeat(len(distinct)), self._row[gaps]),
        )
        chosen = np.zeros((1 + self.mode.n_features, self._units.start[-1]))
        _count(self.mode.objective.table, self._units, self._row, masks, self._weights, chosen)
        return counted, chosen

    def likelihood(
        self, counted: PatternCounts, chosen: Floats, position: Floats, with_values: bool
    ) -> tuple[Floats, Floats]:
        """Each unit's part of log p(x, z), if that is wanted, and the gradient."""
        logits, table = self._logits(position), self.mode.objective.table
        normalisers, predicted = _predict(table, self._units, counted, logits, with_values)
        linear = np.bincount(self._column_unit, (chosen * logits).sum(axis=0), self._n_units)
        return linear - normalisers, self._from_logits @ (chosen - predicted).ravel()

    def _given_scales(
        self, position: Floats, anchors: Floats, rng: np.random.Generator
    ) -> tuple[Shrinkage, Metric]:
        """A normal prior and its metric, once each effect's scale is drawn.

        The data say little of most effects on rare answers, so these keep the prior's spike and
        long tails, which no one metric suits. That prior is a normal with a gamma precision.
        """
        precision, first, size = self.mode.parameters.shrinkage
        squares = self.mode.parameters.by_effect(position**2).ravel()[size > 0]
        first, size = first[size > 0], size[size > 0]
        drawn = 2 * rng.standard_gamma((1 + size) / 2) / (size * SPIKE_SCALE**2 + squares)
        precision = precision.copy()
        precision[np.repeat(first - size.cumsum() + size, size) + np.arange(size.sum())] += (
            drawn.repeat(size)
        )
        known, blocks = self._information
        if known is not anchors:
            blocks = self.mode.objective.information(self.mode.n_features, anchors.mean(axis=0))
            self._information = anchors, blocks
        return Shrinkage(precision, first[:0], size[:0]), metric_of(blocks, precision)

    def _logits(self, position: Floats) -> Floats:
        return (self._to_logits @ position).reshape(1 + self.mode.n_features, -1)

    def _energy(self, position: Floats, momentum: Floats, shrinkage: Shrinkage) -> Floats:
        """By unit: the kinetic energy, less the log prior."""
        precision, first, size = shrinkage
        terms = (momentum**2 + precision * position**2) / 2
        if size.any():
            squares = self.mode.parameters.by_effect(position**2).ravel()[size > 0]
            first, size = first[size > 0], size[size > 0]
            terms[first] += (1 + size) / 2 * np.log1p(squares / (size * SPIKE_SCALE**2))
        return np.bincount(self._unit, terms, self._n_units).astype(np.float64)


@jit_callee
def _ratios(units: Units, logits: Floats) -> Floats:
    """The intercepts' odds, then each feature's odds ratios. Zero where no contrast is."""
    ratios = np.empty(logits.shape)
    for k in range(len(logits)):
        for c in range(0, logits.shape[1], LANES):
            value = simd.exp(simd.load(logits, k, c)) * simd.load(units.exists, 0, c)
            simd.store(ratios, k, c, value)
    return ratios


@jit_inline
def _rates(start: Ints, ratios: Floats, mask: int, rates: Floats, totals: Floats) -> None:
    """One pattern's probability of each contrast, and each unit's total of the odds."""
    for v in range(start.size - 1):
        first, last, total = start[np.uint64(v)], start[np.uint64(v + 1)], simd.spread(1.0)
        for c in range(first, last, LANES):
            odds, rest = simd.load(ratios, 0, c), mask
            while rest:
                odds = simd.minimum(odds * simd.load(ratios, 1 + lowest_bit(rest), c), _LARGEST)
                rest &= rest - 1
            simd.store(rates, 0, c, odds)
            total = total + odds
        simd.store(totals, 0, v * LANES, total)
        inverse = 1.0 / total
        for c in range(first, last, LANES):
            simd.store(rates, 0, c, simd.load(rates, 0, c) * inverse)


@jit_inline
def _leave_out(table: SparseRows, start: Ints, row: int, rates: Floats, totals: Floats) -> None:
    for i in range(table.missing_start[row], table.missing_start[row + 1]):
        d = np.int64(table.missing[i])
        totals[0, d] = 1.0
        for c in range(start[d // LANES] + d % LANES, start[d // LANES + 1], LANES):
            rates[0, c] = 0.0


@jit
def _predict(
    table: SparseRows, units: Units, counted: PatternCounts, logits: Floats, with_values: bool
) -> tuple[Floats, Floats]:
    """Each unit's sum of log normalisers, and the expected counts that go with `_count`."""
    ratios, start, width = _ratios(units, logits), units.start, logits.shape[1]
    rates, predicted = np.zeros((1, width)), np.zeros(logits.shape)
    totals = np.zeros((1, (start.size - 1) * LANES))
    normalisers = np.zeros(totals.shape)
    for e in range(counted.masks.size):
        weight, rest = counted.weights[e], 2 * counted.masks[e] + 1
        _rates(start, ratios, counted.masks[e], rates, totals)
        _leave_out(table, start, counted.rows[e], rates, totals)
        while rest:
            simd.add_row(predicted, lowest_bit(rest), rates, 0, weight)
            rest &= rest - 1
        for d in range(0, totals.size if with_values else 0, LANES):
            simd.accumulate(normalisers, 0, d, simd.log(simd.load(totals, 0, d)) * weight)
    return normalisers[0], predicted


@jit
def _count(
    table: SparseRows, units: Units, rows: Ints, masks: Ints, weights: Floats, chosen: Floats
) -> None:
    """Add up the answers and features of everybody, then of the people with each feature."""
    first_feature = units.column.size - (len(chosen) - 1)
    for person in range(masks.size):
        row, rest = rows[person], 2 * masks[person] + 1
        while rest:
            own, others = chosen[lowest_bit(rest)], masks[person]
            for i in range(table.answer_start[row], table.answer_start[row + 1]):
                own[units.column[table.answers[i]]] += weights[person]
            while others:
                own[units.column[first_feature + lowest_bit(others)]] += weights[person]
                others &= others - 1
            rest &= rest - 1


@jit_inline
def _log_of(product: simd.Vector) -> float:
    return simd.total(simd.log(simd.minimum(simd.maximum(product, _SMALLEST), _LARGEST)))


@jit_inline
def _flip_cost(start: Ints, n_deep: int, rates: Floats, changes: Floats, change: int) -> float:
    cost, product, width = 0.0, simd.spread(1.0), rates.shape[1]
    for v in range(n_deep):
        factor = simd.spread(1.0)
        for c in range(start[np.uint64(v)], start[np.uint64(v + 1)], LANES):
            factor = factor + simd.load(rates, 0, c) * simd.load(changes, change, c)
        product = product * factor
        if v % _SAFE_PRODUCT == _SAFE_PRODUCT - 1:
            cost, product = cost + _log_of(product), simd.spread(1.0)
    for first in range(start[n_deep], width, _SAFE_PRODUCT * LANES):
        for c in range(first, min(first + _SAFE_PRODUCT * LANES, width), LANES):
            term = simd.load(rates, 0, c) * simd.load(changes, change, c)
            product = product * (1.0 + term)
        if first + _SAFE_PRODUCT * LANES < width:
            cost, product = cost + _log_of(product), simd.spread(1.0)
    return cost + _log_of(product)


@jit
def _redraw(
    table: SparseRows, units: Units, rows: Ints, masks: Ints, logits: Floats, noise: Floats
) -> Ints:
    """Flip each feature of each person, unless the log probability falls by more than `noise`."""
    n_features, start, width = len(logits) - 1, units.start, logits.shape[1]
    first_feature, ratios = units.column.size - n_features, _ratios(units, logits)
    # A flip multiplies a unit's total odds by 1 + Σ rates × changes. Rows: gains, then losses.
    changes = np.empty((2 * n_features, width))
    # The linear terms of each feature's log odds. Rows: contrasts, other features, the intercept.
    effects = np.zeros((units.column.size + 1, padded(n_features)))
    for k in range(n_features):
        for c in range(width):
            changes[k, c] = ratios[1 + k, c] - 1.0
            changes[n_features + k, c] = np.exp(min(-logits[1 + k, c], simd.EXP_LIMIT)) - 1.0
        own = units.column[first_feature + k]
        for f in range(units.column.size):
            effects[f, k] = logits[1 + k, units.column[f]]
        for other in range(n_features):
            effects[first_feature + other, k] += logits[1 + other, own]
        effects[-1, k] = logits[0, own]

    drawn, gains = np.empty(masks.size, np.int64), np.zeros((1, effects.shape[1]))
    rates, totals = np.zeros((1, width)), np.zeros((1, (start.size - 1) * LANES))
    n_deep = 0  # The groups from here on have one contrast a unit, and take a quicker loop.
    for v in range(start.size - 1):
        n_deep = v + 1 if start[v + 1] - start[v] > LANES else n_deep
    # People with one pattern and no gaps share what each flip adds to the log normalisers. It is
    # NaN until it is needed. The last row serves those who have gaps, or find no room.
    room = min(1 << n_features, _MOST_REMEMBERED)
    slots, known = np.full(2 * room, -1, np.int64), np.empty(room, np.int64)
    costs, n_known, place = np.empty((room + 1, n_features)), 0, 0
    for person in range(masks.size):
        row, mask, is_new, is_stale = rows[person], masks[person], True, True
        has_gaps = table.missing_start[row] < table.missing_start[row + 1]
        for k in range(0, gains.size, LANES):
            gain, rest = simd.load(effects, len(effects) - 1, k), mask
            for i in range(table.answer_start[row], table.answer_start[row + 1]):
                gain = gain + simd.load(effects, np.int64(table.answers[i]), k)
            while rest:
                gain = gain + simd.load(effects, first_feature + lowest_bit(rest), k)
                rest &= rest - 1
            simd.store(gains, 0, k, gain)
        for k in range(n_features):
            if is_new:
                slot, is_new = find_slot(slots, known, mask), False
                place = slots[slot]
                if has_gaps or place < 0:
                    place = room if has_gaps else n_known
                    for other in range(n_features):
                        costs[place, other] = np.nan
                    if place < room:
                        slots[slot], known[place], n_known = place, mask, n_known + 1
            held = (mask >> k) & 1
            if np.isnan(costs[place, k]):
                if is_stale:
                    _rates(start, ratios, mask, rates, totals)
                    _leave_out(table, start, row, rates, totals)
                    is_stale = False
                costs[place, k] = _flip_cost(start, n_deep, rates, changes, k + held * n_features)
            sign = 1.0 - 2.0 * held
            if costs[place, k] - sign * gains[0, k] < noise[person, k]:
                mask, is_new, is_stale = mask ^ (1 << k), True, True
                simd.add_row(gains, 0, effects, first_feature + k, sign)
        drawn[person] = mask
    return drawn
