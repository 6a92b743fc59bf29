"""The means and cross-products of the answers, in the data and under a model.

A *score* is a function of one item's answer. A *moment* is the mean of a score, or of the product
of two from different blocks. Score 0 is the constant 1, so every moment is a pair of scores.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from comorbid.analysis.scale.blocks import Block, Population
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets
from comorbid.model.items import Nominal
from comorbid.model.parameters import Parameters
from comorbid.model.structure import Structure, Values

_NUDGE = 1e-6
_ROWS_AT_ONCE = 4096


class Scores:
    """A scale's answers are paired by their ranks, and any other item's answer by answer.

    Scores are standardised among those who answered, and lie block by block.
    """

    def __init__(self, structure: Structure, rows: Rows, items: Ints) -> None:
        offsets, wanted = level_offsets(rows.n_levels), set(items)
        scales = {*structure.ordered, *dict(structure.measured)}
        self.blocks = [Block(structure, block) for block in structure.blocks if wanted & {*block}]
        found, self.of_cells = [(0, -1, True, 1.0)], []
        tables = [np.ones(1 + rows.n_levels.max())]
        for number, block in enumerate(self.blocks):
            of_cells = []
            for at, item in enumerate(block.items):
                counts = rows.answer_counts[offsets[item] : offsets[item + 1]]
                for values, is_paired in _functions(counts, item in scales) * (item in wanted):
                    shares = counts / counts.sum()
                    centred = values - shares @ values
                    centred /= np.sqrt(shares @ centred**2)
                    unusual = 1 - np.bincount(values, shares).max()
                    found.append((item, number, is_paired, unusual))
                    of_cells.append(centred[block.cells[:, at]])
                    tables.append(np.pad(centred, (0, len(tables[0]) - len(centred))))
            self.of_cells.append(np.transpose(of_cells))
        self._tables = np.array(tables)  # by level, and 0 for a missing answer
        self.item, self.block, self.is_paired, self.unusual = map(
            np.array, zip(*found, strict=True)
        )
        ends = self.block.searchsorted(np.arange(len(self.blocks) + 1))
        self.runs = [slice(*run) for run in pairwise(ends)]  # of each block's scores

    def of(self, codes: Codes) -> Iterator[tuple[slice, Floats, Floats]]:
        """Runs of rows, with their scores and whether each was answered."""
        for first in range(0, len(codes), _ROWS_AT_ONCE):
            run = slice(first, first + _ROWS_AT_ONCE)
            levels = codes[run, self.item]
            levels[:, 0] = 0
            yield run, self._tables[np.arange(len(self.item)), levels], 1.0 * (levels != MISSING)


def _functions(counts: Floats, is_scale: bool) -> list[tuple[Ints, bool]]:
    """Together they span an item's answers. Each comes with whether it is paired."""
    ranks, given = np.arange(len(counts)), np.flatnonzero(counts)
    if is_scale or len(counts) == 2:
        return [(ranks, True), *((1 * (ranks == level), False) for level in given[1:-1])]
    others = given[given != counts.argmax()]
    return [(1 * (ranks == level), counts[level] >= LEAST_PEOPLE) for level in others]


class Observed(NamedTuple):
    """Each is (scores, scores), among the people who answered both."""

    people: Floats
    weight: Floats
    products: Floats
    means: Floats  # of the first
    squares: Floats  # of the first

    @classmethod
    def of(cls, scores: Scores, rows: Rows) -> "Observed":
        totals, paired = np.zeros((5, *scores.item.shape * 2)), np.flatnonzero(scores.is_paired)
        for run, values, answered in scores.of(rows.codes):
            by_count, by_weight = (
                answered[:, paired].T * w[run] for w in (rows.counts, rows.weights)
            )
            totals[0, paired] += by_count @ answered
            totals[1, paired] += by_weight @ answered
            totals[2, paired] += by_weight * values[:, paired].T @ values
            totals[3, paired] += by_weight * values[:, paired].T @ answered
            totals[4, paired] += by_weight * values[:, paired].T ** 2 @ answered
        return cls(totals[0], totals[1], *totals[2:] / totals[1].clip(1e-300))

    def correlations(self) -> Floats:
        variances = (self.squares - self.means**2).clip(1e-12)
        return (self.products - self.means * self.means.T) / np.sqrt(variances * variances.T)


class Expected:
    """What a model says of the scores."""

    def __init__(self, scores: Scores, population: Population) -> None:
        self._scores, self._population, self._shares = scores, population, population.people.shares
        self._means = np.ones((len(self._shares), len(scores.item)))  # in each state
        within = np.zeros(scores.item.shape * 2)
        for block, run, values in zip(scores.blocks, scores.runs, scores.of_cells, strict=True):
            chances = population.chances(block)
            self._means[:, run] = chances @ values
            within[run, run] = values.T * (self._shares @ chances) @ values
        is_within = (scores.block[:, None] == scores.block) & (scores.block >= 0)
        self.products = np.where(is_within, within, self._means.T * self._shares @ self._means)

    def correlations(self) -> Floats:
        covariance = self.products - np.outer(self.products[0], self.products[0])
        deviations = np.sqrt(covariance.diagonal().clip(1e-12))
        return covariance / np.outer(deviations, deviations)

    def covariance(self, first: Ints, second: Ints) -> Floats:
        """Of one person's products: that between the states, and that within them."""
        scores, means, shares = self._scores, self._means, self._shares
        products = means[:, first] * means[:, second] - self.products[first, second]
        products *= np.sqrt(shares)[:, None]
        total, entries, spreads = products.T @ products, [], []
        for block, run, values in zip(scores.blocks, scores.runs, scores.of_cells, strict=True):
            spread = self._population.chances(block) @ _outer(values).reshape(len(values), -1)
            spread = spread.reshape(-1, *values.shape[1:] * 2) - _outer(means[:, run])
            moments, inside, partner = _touching(run, first, second)
            for score in np.unique(inside):
                its = inside == score
                other = means[:, partner] * spread[:, score, inside]
                total[np.ix_(moments[its], moments)] += means[:, partner[its]].T * shares @ other
            a, c = np.nonzero(np.outer(*[scores.is_paired[run]] * 2))
            entries.append(run.start + np.array([a, c]))
            spreads.append(spread[:, a, c])
        # Two products from the same two blocks also share the noise of both.
        (a, c), spread = np.hstack(entries), np.hstack(spreads)
        place = np.full(self.products.shape, -1)
        place[first, second] = np.arange(len(first))
        rows, columns = place[np.ix_(a, a)], place[np.ix_(c, c)]
        is_both = (rows >= 0) & (columns >= 0)
        total[rows[is_both], columns[is_both]] += (spread.T * shares @ spread)[is_both]
        return total

    def slopes(self, first: Ints, second: Ints) -> Floats:
        """(moments, parameters). The columns span all that the free parameters can change."""
        scores, population = self._scores, self._population
        regressors, structure = population.people.regressors, population.structure
        free = structure.free_weights.reshape(-1, structure.n_items)
        weighted, careful = regressors.T * self._shares[: len(regressors)], slice(len(regressors))
        columns, by_logit = [], []
        for block, run, values in zip(scores.blocks, scores.runs, scores.of_cells, strict=True):
            logits, links = population.logits(block), population.values.links
            moments, inside, partner = _touching(run, first, second)
            changes, by_links = block.slopes(logits, links, values)
            by_logit.append(changes)
            effects = [(np.zeros(1, int), by_links)]
            for item, start in zip(block.items, block.firsts, strict=True):
                kind = structure.kinds[item]
                its = changes[start : start + kind.n_levels]
                effects.append(
                    (np.zeros(1, int), np.tensordot(Nominal(kind.n_levels).basis.T, its, 1))
                )
                rows = np.flatnonzero(free[:, item])[1:]
                is_trait = rows % (1 + structure.n_latents) > structure.n_features
                for which, basis in (
                    (~is_trait, kind.basis),
                    (is_trait, structure.trait_bases[item]),
                ):
                    effects += [(rows[which], np.tensordot(basis.T, its, 1))] * bool(which.any())
            for rows, directions in effects:
                for change in directions:
                    columns.append(column := np.zeros((len(rows), len(first))))
                    moved = change[:, inside] * self._means[careful, partner]
                    column[:, moments] = weighted[rows] @ moved
        return np.vstack([*columns, self._latent_slopes(first, second, by_logit)]).T

    def _latent_slopes(self, first: Ints, second: Ints, by_logit: list[Floats]) -> Floats:
        """(parameters, moments), for those of the latents' distribution."""
        scores, population, means = self._scores, self._population, self._means
        parameters, people = Parameters(population.structure), population.people
        paired, nudged = np.flatnonzero(scores.is_paired), list[dict[int, Floats]]()
        partners = means[:, paired].T
        row = paired.searchsorted(first)
        columns = []
        for place in range(parameters.link_places[-1], parameters.size):
            step = parameters.values(_NUDGE * np.eye(1, parameters.size, place)[0])
            if step.mixing.any() and population.structure.moves is None:
                continue  # Free loadings can do all that a rotation does.
            there = population.at(Values(*map(np.add, population.values, step)))
            columns.append(np.zeros(len(first)))
            if (shares := (there.shares - people.shares) / _NUDGE).any():
                columns[-1] += (partners * shares @ means)[row, second]
            moves = (there.regressors - people.regressors) / _NUDGE
            nudged.append(
                {r: moves[:, r].copy() for r in np.flatnonzero(moves.any(axis=0)).tolist()}
            )
        careful = slice(len(people.regressors))
        for regressor in sorted(set().union(*nudged)):
            change = np.zeros((careful.stop, len(scores.item)))
            for block, run, slopes in zip(scores.blocks, scores.runs, by_logit, strict=True):
                weights = population.weights[regressor, block.categories]
                change[:, run] = np.tensordot(weights, slopes, 1)
            for column, moved in zip(columns, nudged, strict=True):
                if regressor in moved:
                    half = (
                        partners[:, careful] * (self._shares[careful] * moved[regressor]) @ change
                    )
                    whole = np.zeros(self.products.shape)
                    whole[paired] = half
                    column += whole[first, second] + whole[second, first]
        return np.reshape(columns, (-1, len(first)))


def moments_among(scores: Scores, usable: Bools) -> tuple[Ints, Ints]:
    """Each score's mean, and then those products that are `usable`. The first is paired."""
    is_pair = np.outer(scores.is_paired, scores.is_paired) & (scores.block[:, None] < scores.block)
    is_pair &= usable
    is_pair[0, 1:] = True
    first, second = np.nonzero(is_pair)
    return first, second


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None]


def _touching(run: slice, first: Ints, second: Ints) -> tuple[Ints, Ints, Ints]:
    """The moments with a score in a block: their places, that score within it, and the other."""
    is_first, is_second = ((run.start <= side) & (side < run.stop) for side in (first, second))
    moments = np.flatnonzero(is_first | is_second)
    inside, partner = np.where(is_first, [first, second], [second, first])[:, moments]
    return moments, inside - run.start, partner
