"""The likelihood summed over all 2**K patterns, with no exp for each pattern of each row.

p(x, z) is a product of one factor for each feature, which depends on the row, and one for the
pattern, which doesn't. Rows go a block at a time: each row's evidence for each feature is added
up, `joint.py` sums over the patterns, and each row's answers are credited to its likely features.
"""

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.correlated.blocks import ABREAST, Blocks
from comorbid.inference.correlated.joint import (
    Workspace,
    sum_alike_rows,
    sum_other_rows,
    workspace,
)
from comorbid.inference.correlated.terms import Terms, fold, terms_of
from comorbid.numerics import simd
from comorbid.numerics.jit import jit_inline, jit_template
from comorbid.numerics.memory import aligned
from comorbid.numerics.simd import LANES

MOST_FEATURES = 12
_LARGEST_LOG_ODDS = 600.0  # Odds are multiplied, and overflow a little past e to the 700.


@jit_template
def sum_over_patterns(
    blocks: Blocks, contrasts: Floats, log_prior: Floats, membership: Floats
) -> tuple[float, Floats, Floats]:
    """Σ weights × log p(x), its gradient in `contrasts`, and each pattern's expected people.

    The intercept's linear term, which needs no sum over patterns, is left to the caller.
    `membership` (places, features), unless it is empty, gets each row's probabilities.
    """
    gradient, people = np.zeros(contrasts.shape), np.zeros(log_prior.size)
    for f in range(contrasts.shape[1]):
        reach = 0.0
        for k in range(len(contrasts)):
            reach += abs(contrasts[k, f])
        if not reach < _LARGEST_LOG_ODDS:
            return -np.inf, gradient, people
    levels = blocks.levels
    terms = terms_of(levels, contrasts, log_prior, blocks.gaps.size > 0)
    log_likelihood, counted, chosen = _sum_rows(blocks, terms, membership)

    n_patterns, n_items, totals, odds = counted.shape[1], levels[1], terms.totals, terms.odds
    for d in range(n_items):
        for p in range(0, n_patterns, LANES):
            answered = simd.load(counted, 0, p)
            if len(counted) > 1:
                answered = answered - simd.load(counted, 1 + d, p)
            simd.store(totals, d, p, answered / simd.load(totals, d, p))
    predicted = terms.effects  # They are no longer needed, and have the right shape.
    for level in range(1, levels.size - 1):
        for d in range(levels[level + 1] - levels[level]):
            f = levels[level] - n_items + d
            for p in range(0, n_patterns, LANES):
                simd.store(odds, f, p, simd.load(odds, f, p) * simd.load(totals, d, p))
            gradient[0, f] = -fold(odds, f, predicted, f, terms.n_features)
            for k in range(1, len(contrasts)):
                gradient[k, f] = chosen[f, k - 1] - predicted[f, k - 1]
    for p in range(n_patterns):  # Idle features, if any were added, are summed out.
        people[p & (people.size - 1)] += counted[0, p]
    return log_likelihood, gradient, people


@jit_template
def _sum_rows(blocks: Blocks, terms: Terms, membership: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, people by pattern in the rows of `terms.logs`, and holders' answers."""
    counted, chosen = aligned(*terms.logs.shape), aligned(*terms.effects.shape)
    work, n_features, log_likelihood = workspace(terms), terms.n_features, 0.0
    for block in range(blocks.is_alike.size):
        begin, size = blocks.start[block], blocks.start[block + 1] - blocks.start[block]
        _add_evidence(blocks, terms, work, begin, size, blocks.is_alike[block])
        _feature_factors(work, n_features, size)
        if blocks.is_alike[block]:
            sum_alike_rows(blocks, terms, work, begin, size, counted)
        sum_other_rows(blocks, terms, work, begin, size, counted)
        log_likelihood += _normalise(blocks.weights, work, n_features, begin, size, membership)
        _credit_answers(blocks, work.by_row, begin, size, chosen)
    return log_likelihood, counted, chosen


@jit_inline
def _add_evidence(
    blocks: Blocks, terms: Terms, work: Workspace, begin: int, size: int, is_alike: bool
) -> None:
    """Into `work.by_row`: the part of each row's log p(x, z) that is linear in each feature."""
    answers, answer_start, answer_end = blocks.answers, blocks.answer_start, blocks.answer_start[1:]
    gaps, gap_start = blocks.gaps, blocks.gap_start
    effects, slopes, by_row = terms.effects, terms.slopes, work.by_row
    for k in range(0, effects.shape[1], LANES):
        shared = simd.load(slopes, 0, k)
        for j in range(gap_start[begin], gap_start[begin + is_alike]):
            shared = shared + simd.load(slopes, gaps[j], k)
        for r in range(0, size, ABREAST):
            a = b = c = d = shared
            own = np.uint64((begin + r) // ABREAST)
            for i in range(np.uint64(answer_start[own]), np.uint64(answer_end[own])):
                a = a + simd.load(effects, np.int64(answers[i, 0]), k)
                b = b + simd.load(effects, np.int64(answers[i, 1]), k)
                c = c + simd.load(effects, np.int64(answers[i, 2]), k)
                d = d + simd.load(effects, np.int64(answers[i, 3]), k)
            simd.store(by_row, r, k, a)
            simd.store(by_row, r + 1, k, b)
            simd.store(by_row, r + 2, k, c)
            simd.store(by_row, r + 3, k, d)
        for r in range(0 if is_alike else size):
            for j in range(gap_start[begin + r], gap_start[begin + r + 1]):
                simd.accumulate(by_row, r, k, simd.load(slopes, gaps[j], k))


@jit_inline
def _feature_factors(work: Workspace, n_features: int, size: int) -> None:
    """The evidence as factors for having and lacking each feature, of which the larger is 1."""
    by_row, having, lacking, log_scale = work.by_row, work.having, work.lacking, work.log_scale
    for r in range(0, size, LANES):
        for k in range(0, n_features, LANES):
            simd.transpose(by_row, r, k, having)
        taken_out = simd.spread(0.0)
        for k in range(n_features):
            evidence = simd.load(having, k, r)
            excess, against = simd.maximum(evidence, 0.0), simd.is_less(evidence, 0.0)
            smaller = simd.exp(evidence - 2.0 * excess)
            simd.store(having, k, r, simd.maximum(smaller, 1.0 - against))
            simd.store(lacking, k, r, simd.maximum(smaller, against))
            taken_out = taken_out + excess
        simd.store(log_scale, 0, r, taken_out)
        simd.store(work.totals, 0, r, simd.spread(0.0))  # which marks a row as not yet summed


@jit_inline
def _normalise(
    weights: Floats, work: Workspace, n_features: int, begin: int, size: int, membership: Floats
) -> float:
    """The block's log-likelihood. `work.by_row` gets each row's expected people by feature."""
    by_row, holders, totals, log_scale = work.by_row, work.holders, work.totals, work.log_scale
    for r in range(size if len(membership) else 0):
        for k in range(membership.shape[1]):
            membership[begin + r, k] = holders[k, r] / totals[0, r]
    log_likelihood = simd.spread(0.0)
    for r in range(0, size, LANES):
        total, weight = simd.load(totals, 0, r), simd.load(weights, 0, begin + r)
        log_likelihood = log_likelihood + weight * (simd.log(total) + simd.load(log_scale, 0, r))
        scale = weight / total
        for k in range(n_features):
            simd.store(holders, k, r, simd.load(holders, k, r) * scale)
        for k in range(0, n_features, LANES):
            simd.transpose(holders, k, r, by_row)
    return simd.total(log_likelihood)


@jit_inline
def _credit_answers(blocks: Blocks, by_row: Floats, begin: int, size: int, chosen: Floats) -> None:
    """Add each row's expected holders to `chosen` (contrasts, features), at the row's answers."""
    answers, answer_start, answer_end = blocks.answers, blocks.answer_start, blocks.answer_start[1:]
    for k in range(0, by_row.shape[1], LANES):
        for r in range(0, size, ABREAST):
            a, b = simd.load(by_row, r, k), simd.load(by_row, r + 1, k)
            c, d = simd.load(by_row, r + 2, k), simd.load(by_row, r + 3, k)
            own = np.uint64((begin + r) // ABREAST)
            for i in range(np.uint64(answer_start[own]), np.uint64(answer_end[own])):
                given = answers[i, 0], answers[i, 1], answers[i, 2], answers[i, 3]
                simd.accumulate(chosen, np.int64(given[0]), k, a)
                simd.accumulate(chosen, np.int64(given[1]), k, b)
                simd.accumulate(chosen, np.int64(given[2]), k, c)
                simd.accumulate(chosen, np.int64(given[3]), k, d)
