"""Drawing each person's features, for models with too many to sum over.

Each unit (see `units`) accepts or rejects its part of a Hamiltonian path by itself, so the steps
can be as long as in one small model.
"""

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.inference.correlated.flips import redraw
from comorbid.inference.correlated.objective import Mode
from comorbid.inference.correlated.units import PatternCounts, Units, count, predict
from comorbid.inference.linked import turning_steps
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.model.shrinkage import SPIKE_SCALE, shrink
from comorbid.numerics.bits import index_patterns, to_bits
from comorbid.numerics.simd import LANES, padded

_LARGEST_LOGIT = 600.0


class Augmentation:
    """Metropolis on people's patterns, between HMC's moves on the parameters given those."""

    def __init__(self, mode: Mode) -> None:
        objective, n_features, self.mode = mode.objective, mode.n_features, mode
        counts, layout, table = objective.rows.counts, objective.layout, objective.table
        self._row = np.repeat(np.arange(len(counts)), counts)
        self.weights = (objective.weights / counts)[self._row]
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
        exists = np.where(np.isin(np.arange(start[-1]), column), 1.0, 0.0)[None]
        n_deep = int(np.flatnonzero(depth != 1).max(initial=-1)) + 1
        self._units = Units(start, exists, column, n_deep)
        self.contrast_columns = column[: len(layout.contrast_item)]
        self._n_units = LANES * len(depth)

        # The expansion lists all the contrasts and then all the coefficients, each by feature.
        target, source, factor = mode.parameters.expansion
        places = np.arange(1 + n_features)[:, None] * start[-1] + column
        places, units = (
            np.append(*(part.ravel() for part in np.hsplit(whole, [len(layout.contrast_item)])))
            for whole in (places, np.broadcast_to(unit, places.shape))
        )
        shape = (1 + n_features) * start[-1], len(mode.position)
        self._to_logits = sparse.csr_array((factor, (places[target], source)), shape)
        self._from_logits = self._to_logits.T.tocsr()
        self.unit = np.zeros(len(mode.position), np.int64)
        self.unit[source] = units[target]
        self._column_unit = np.zeros(start[-1], np.int64)
        self._column_unit[column] = unit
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

    def redraw(self, masks: Ints, position: Floats, rng: np.random.Generator) -> Ints:
        uniforms = rng.random((len(masks), padded(self.mode.n_features) // LANES))
        table = self.mode.objective.table
        return redraw(table, self._units, self._row, masks, self._logits(position), uniforms)

    def transition(
        self,
        masks: Ints,
        start: Floats,
        metric: Metric,
        momentum: Floats,
        step: float,
        n_steps: int,
        uniforms: Floats,
    ) -> tuple[Floats, float, Floats]:
        """The next position, log p(x, z) there, and each unit's chance of acceptance."""
        counted, chosen = self.statistics(masks)
        shrinkage = self.mode.parameters.shrinkage
        (kick, drift), position = turning_steps(step), start.copy()
        before, gradient = self.likelihood(counted, chosen, start, True)
        error = before - self._energy(start, momentum)
        after = before
        for n in range(n_steps + 1):
            gradient = gradient + shrink(shrinkage, position)[1]
            velocity = kick_and_drift(metric, momentum, gradient, kick / (1 + (n in (0, n_steps))))
            if n < n_steps:
                position += drift * velocity
                after, gradient = self.likelihood(counted, chosen, position, n == n_steps - 1)
        error += self._energy(position, momentum) - after
        # Where odds are capped, the likelihood would seem to rise without end.
        error[self._column_unit[np.abs(self._logits(position)).sum(axis=0) > _LARGEST_LOGIT]] = (
            np.inf
        )
        chances = np.exp(-np.nan_to_num(error, nan=np.inf).clip(0))
        accepted = uniforms < chances
        return (
            np.where(accepted[self.unit], position, start),
            float(np.where(accepted, after, before).sum()),
            chances[np.unique(self.unit)],
        )

    def advance(
        self,
        masks: Ints,
        position: Floats,
        metric: Metric,
        step: float,
        n_steps: int,
        rng: np.random.Generator,
    ) -> tuple[Ints, Floats, float, float]:
        """One iteration. Also gives log p(x, z), and the lower quartile of the units' chances."""
        masks, momentum = self.redraw(masks, position, rng), rng.standard_normal(len(position))
        position, fit, chances = self.transition(
            masks, position, metric, momentum, step, n_steps, rng.random(self._n_units)
        )
        return masks, position, fit, float(np.sort(chances)[len(chances) // 4])

    def statistics(self, masks: Ints) -> tuple[PatternCounts, Floats]:
        """All that the likelihood needs of these patterns: who has them, and what they chose."""
        gaps, whole, n_features = self._has_gaps, ~self._has_gaps, self.mode.n_features
        distinct, index = index_patterns(masks[whole])
        held = np.append(distinct, masks[gaps])
        order = np.argsort(held, kind="stable")
        people = np.bincount(index, self.weights[whole]).astype(np.float64)
        counted = PatternCounts(
            held[order],
            np.append(people, self.weights[gaps])[order],
            np.append(np.full(len(distinct), self._row[whole.argmax()]), self._row[gaps])[order],
        )
        table, column = self.mode.objective.table, self._units.column
        answers = count(table, self._row, masks, self.weights, len(column) - n_features, n_features)
        design = to_bits(2 * counted.masks + 1, 1 + n_features)
        chosen = np.zeros((1 + n_features, self._units.start[-1]))
        chosen[:, column] = np.hstack(
            [answers.T[: 1 + n_features], (design.T * counted.weights) @ design[:, 1:]]
        )
        return counted, chosen

    def likelihood(
        self, counted: PatternCounts, chosen: Floats, position: Floats, with_values: bool
    ) -> tuple[Floats, Floats]:
        """Each unit's part of log p(x, z), if that is wanted, and the gradient."""
        logits, table = self._logits(position), self.mode.objective.table
        normalisers, predicted = predict(table, self._units, counted, logits, with_values)
        linear = np.bincount(self._column_unit, (chosen * logits).sum(axis=0), self._n_units)
        return linear - normalisers, self._from_logits @ (chosen - predicted).ravel()

    def _logits(self, position: Floats) -> Floats:
        return (self._to_logits @ position).reshape(1 + self.mode.n_features, -1)

    def _energy(self, position: Floats, momentum: Floats) -> Floats:
        """By unit: the kinetic energy, less the log prior."""
        precision, first, size, *_ = self.mode.parameters.shrinkage
        terms = (momentum**2 + precision * position**2) / 2
        if size.any():
            squares = self.mode.parameters.by_effect(position**2).ravel()[size > 0]
            first, size = first[size > 0], size[size > 0]
            terms[first] += (1 + size) / 2 * np.log1p(squares / (size * SPIKE_SCALE**2))
        return np.bincount(self.unit, terms, self._n_units).astype(np.float64)
