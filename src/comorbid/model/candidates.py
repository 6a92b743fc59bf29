"""For each row of answers, the patterns that could have produced it.

Nearly all of a person's posterior lies on a few patterns, and those are near each other. So we
score a list of seed patterns, then walk outwards one feature at a time from any that scores
within `depth` nats of the best. The cost grows with the number of features, not with 2**K.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Bools, Floats, Ints
from comorbid.model.enumeration import Candidates, enumerate_patterns
from comorbid.model.layout import SparseRows
from comorbid.model.odds import Ratios, ratios_of, total_normaliser
from comorbid.model.patterns import by_contrast, mark_missing, pattern_terms, sum_evidence
from comorbid.model.prior import FeaturePrior, prior_terms
from comorbid.numerics.bits import find_slot, index_patterns, lowest_bit, to_bits
from comorbid.numerics.jit import jit, jit_callee, jit_inline
from comorbid.numerics.simd import LANES, dot_rows, exp, load, padded, spread, store

_MEMO_NUMBERS = 1 << 23  # 64 MB
_MEMO_OVERHEAD = 32  # numbers a pattern besides its normalisers, with room for rounding up
_MEMO_A_ROW = 64  # patterns; a small table needs no more


class Reach(NamedTuple):
    """How far to look."""

    depth: float  # in nats below the best pattern; a row given by n people looks log n deeper
    n_seeds: int  # with 2**K or more, every pattern is scored
    max_patterns: int  # a row


class _Model(NamedTuple):
    contrasts: Floats
    coefficients: Floats  # of the prior
    items: Ratios
    features: Ratios  # each is like an item of two levels


class _Seeds(NamedTuple):
    """A pattern's *cost* is the sum of its log normalisers, less its log prior."""

    masks: Ints
    bits: Floats  # (1 + features, padded seeds)
    costs: Floats  # (1, padded seeds)
    normalisers: Floats  # (items, padded seeds)


class _Memo(NamedTuple):
    """The patterns that any row has met, the seeds first. It is emptied when full."""

    slots: Ints  # a hash table of indexes into `masks`
    masks: Ints
    costs: Floats
    normalisers: Floats  # (patterns, items), or with no columns if no row has gaps
    last_row: Ints  # that scored the pattern
    neighbours: Ints  # (features,) the places of the last pattern's


class _Scored(NamedTuple):
    """The patterns that one row has met, the seeds first."""

    masks: Ints
    sums: Floats  # (2, patterns) the contrasts of the row's answers; and log p(x, z), the *score*
    visited: Bools  # its neighbours are scored too


def find_candidates(
    table: SparseRows, contrasts: Floats, prior: FeaturePrior, reach: Reach
) -> Candidates:
    if reach.n_seeds >= 1 << prior.n_features:
        found = enumerate_patterns(table, contrasts, prior, reach.depth)
        distinct, pattern = index_patterns(found.pattern)
        return found._replace(pattern=pattern, masks=distinct)
    seeds = _seeds(table, contrasts, prior, reach.n_seeds)
    size = padded(len(seeds.masks)) + reach.max_patterns * prior.n_features
    scored = _Scored(np.resize(seeds.masks, size), np.empty((2, size)), np.empty(size, bool))
    memo, model = _empty_memo(table, prior.n_features, size), (contrasts, prior.coefficients)
    start, masks, posterior, fit, crowded = _score_rows(table, model, reach, seeds, memo, scored)
    distinct, pattern = index_patterns(masks)
    return Candidates(start, pattern, distinct, posterior, fit, crowded)


def _seeds(table: SparseRows, contrasts: Floats, prior: FeaturePrior, how_many: int) -> _Seeds:
    masks = prior.likeliest(how_many)
    repeated = np.resize(masks, padded(len(masks)))
    bits = np.ones((len(contrasts), len(repeated)))
    bits[1:] = to_bits(repeated, prior.n_features).T
    normalisers = pattern_terms(contrasts, repeated, table.blocks)[1]
    costs = normalisers.sum(axis=1) - prior_terms(prior.coefficients, repeated)[0]
    return _Seeds(masks, bits, costs[None], np.ascontiguousarray(normalisers.T))


def _empty_memo(table: SparseRows, n_features: int, most_a_row: int) -> _Memo:
    width = int(table.blocks[1]) if table.missing.size else 0
    affordable = _MEMO_NUMBERS // (_MEMO_OVERHEAD + width)
    wanted = min(1 << n_features, affordable, _MEMO_A_ROW * len(table.counts))
    size = 1 << int(max(wanted, most_a_row) + most_a_row - 1).bit_length()
    slots, masks, last_row, near = (
        np.empty(n, np.int64) for n in (2 * size, size, size, n_features)
    )
    return _Memo(slots, masks, np.empty(size), np.empty((size, width)), last_row, near)


@jit
def _score_rows(
    table: SparseRows,
    parameters: tuple[Floats, Floats],
    reach: Reach,
    seeds: _Seeds,
    memo: _Memo,
    scored: _Scored,
) -> tuple[Ints, Ints, Floats, Floats, Bools]:
    """The parts of `Candidates`, with a mask for each entry. `parameters`: contrasts, prior."""
    (contrasts, coefficients), n_rows, n_seeds = parameters, table.counts.size, seeds.masks.size
    features = ratios_of(coefficients, np.arange(3) * coefficients.shape[1])
    model = _Model(contrasts, coefficients, ratios_of(contrasts, table.blocks), features)
    effects = by_contrast(contrasts)
    evidence, marks = np.empty((1, effects.shape[1])), np.empty((1, table.blocks[1]))
    start, masks, shares = np.zeros(n_rows + 1, np.int64), np.empty(0, np.int64), np.empty(0)
    log_likelihood, crowded = np.empty(n_rows), np.empty(n_rows, np.bool_)
    n_known = 0
    for row in range(n_rows):
        if row == 0 or n_known + scored.masks.size > memo.masks.size:
            n_known = _forget(memo, seeds.masks)
        sum_evidence(table, row, effects, evidence)
        _score_seeds(table, row, evidence, seeds, scored)
        depth = reach.depth + np.log(table.counts[row])
        limits = n_seeds, depth, reach.max_patterns
        n_scored, n_known, best, crowded[row] = _walk(
            table, model, row, evidence, marks, limits, memo, n_known, scored
        )
        if start[row] + n_scored > masks.size:
            extra = n_scored + masks.size
            masks = np.concatenate((masks, np.empty(extra, np.int64)))
            shares = np.concatenate((shares, np.empty(extra)))
        n_kept, log_likelihood[row] = _keep(
            scored, n_scored, best, depth, crowded[row], masks[start[row] :], shares[start[row] :]
        )
        start[row + 1] = start[row] + n_kept
    return start, masks[: start[-1]], shares[: start[-1]], log_likelihood, crowded


@jit_inline
def _forget(memo: _Memo, seeds: Ints) -> int:
    """Leave only the seeds in the memo. Returns their number."""
    memo.slots[:] = -1
    for i in range(seeds.size):
        memo.slots[find_slot(memo.slots, memo.masks, seeds[i])] = i
        memo.masks[i] = seeds[i]
    return seeds.size


@jit_inline
def _score_seeds(
    table: SparseRows, row: int, evidence: Floats, seeds: _Seeds, scored: _Scored
) -> None:
    for i in range(0, seeds.costs.size, LANES):
        total = spread(0.0)
        for k in range(len(seeds.bits)):
            total = total + load(seeds.bits, k, i) * evidence[0, k]
        store(scored.sums, 0, i, total)
        for j in range(table.missing_start[row], table.missing_start[row + 1]):
            total = total + load(seeds.normalisers, table.missing[j], i)
        store(scored.sums, 1, i, total - load(seeds.costs, 0, i))
    scored.visited[: seeds.masks.size] = False


@jit_inline
def _walk(
    table: SparseRows,
    model: _Model,
    row: int,
    evidence: Floats,
    marks: Floats,
    limits: tuple[int, float, int],
    memo: _Memo,
    n_known: int,
    scored: _Scored,
) -> tuple[int, int, int, bool]:
    """Score the neighbours of each pattern that is near the best, for as long as it is allowed.

    Returns how many are scored and known, the best, and whether any near one was left unvisited.
    """
    n_seeds, depth, max_patterns = limits
    masks, linear, scores, visited = scored.masks, scored.sums[0], scored.sums[1], scored.visited
    _, known, costs, normalisers, last_row, neighbours = memo
    has_gaps = mark_missing(table, row, marks)
    n_scored, best, cursor, here = n_seeds, 0, 0, 0
    for i in range(n_seeds):
        if scores[i] > scores[best]:
            best = i
    for n_visited in range(max_patterns + 1):
        # Take the best first, so that the threshold is high before the walk spreads.
        while cursor < n_scored and (visited[cursor] or scores[cursor] < scores[best] - depth):
            cursor += 1
        here = cursor if visited[best] else best
        if here == n_scored or n_visited == max_patterns:
            break
        visited[here] = True
        n_known = _look_up(model, table.blocks, masks[here], memo, n_known)
        for k in range(neighbours.size):
            p = neighbours[k]
            if p < n_seeds or last_row[p] == row:
                continue
            last_row[p] = row
            sign = 1.0 - 2.0 * ((masks[here] >> k) & 1)
            masks[n_scored], visited[n_scored] = known[p], False
            linear[n_scored] = linear[here] + sign * evidence[0, 1 + k]
            scores[n_scored] = linear[n_scored] - costs[p]
            if has_gaps:
                scores[n_scored] += dot_rows(marks, 0, normalisers, p)
            if scores[n_scored] > scores[best]:
                best = n_scored
            n_scored += 1
    return n_scored, n_known, best, here < n_scored


@jit_inline
def _look_up(model: _Model, blocks: Ints, mask: int, memo: _Memo, size: int) -> int:
    """Set `memo.neighbours` for a pattern, adding those that are new. Returns the memo's size."""
    slots, masks, end = memo.slots, memo.masks, size
    for k in range(memo.neighbours.size):
        slot = find_slot(slots, masks, mask ^ (1 << k))
        if slots[slot] < 0:
            slots[slot], masks[end] = end, mask ^ (1 << k)
            end += 1
        memo.neighbours[k] = slots[slot]
    for p in range(size, end):
        memo.last_row[p] = -1
        memo.costs[p] = total_normaliser(model.items, masks[p]) + _prior_cost(model, masks[p])
    if end > size and memo.normalisers.shape[1]:
        _fill_in(model, blocks, memo, size, end)
    return end


@jit_inline
def _prior_cost(model: _Model, mask: int) -> float:
    """−log p(z)"""
    cost, held = total_normaliser(model.features, mask), mask
    while held:
        k, rest = lowest_bit(held), 2 * mask + 1
        while rest:
            cost -= model.coefficients[lowest_bit(rest), k]
            rest &= rest - 1
        held &= held - 1
    return cost


@jit_callee
def _fill_in(model: _Model, blocks: Ints, memo: _Memo, first: int, end: int) -> None:
    normalisers = pattern_terms(model.contrasts, memo.masks[first:end], blocks)[1]
    for i in range(end - first):
        for d in range(memo.normalisers.shape[1]):
            memo.normalisers[first + i, d] = normalisers[i, d]


@jit_callee
def _keep(
    scored: _Scored, size: int, best: int, depth: float, crowded: bool, masks: Ints, shares: Floats
) -> tuple[int, float]:
    """Write the patterns that matter and their shares. Returns their number, and log p(x)."""
    own, scores, visited = scored.masks, scored.sums[1], scored.visited
    top, total, n_kept = scores[best], 0.0, 0
    for i in range(size):
        shares[i] = exp(scores[i] - top)
        total += shares[i]
    for i in range(size):
        if (visited[i] or i == best) if crowded else scores[i] >= top - depth:
            masks[n_kept], shares[n_kept] = own[i], shares[i] / total
            n_kept += 1
    return n_kept, top + np.log(total)
