"""The likelihood with each person's features summed over a fixed list of patterns."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.model.enumeration import Candidates
from comorbid.model.layout import SparseRows
from comorbid.model.odds import expected_answers, ratios_of, total_normaliser
from comorbid.model.patterns import by_contrast, mark_missing, pattern_terms, sum_evidence
from comorbid.numerics import simd
from comorbid.numerics.jit import jit, jit_callee
from comorbid.numerics.simd import LANES, add_row, dot_rows, exp_in_place, log, padded, row_sums


class Groups(NamedTuple):
    """People with one row of answers and one list of possible patterns."""

    row: Ints
    people: Ints | Floats  # their number, or their weight in the likelihood
    begin: Ints  # into `pattern`
    end: Ints
    pattern: Ints  # indexes into `masks`
    masks: Ints


class Expectations(NamedTuple):
    posterior: Floats  # beside `Groups.pattern`: the expected number of people
    probabilities: Floats  # (patterns, columns)
    people: Floats  # (patterns,)
    answered: Floats  # (patterns, items) expected people who answered
    bits: Floats  # (patterns, padded 1 + features), with the bias always on
    holders: Floats  # (1 + features,)
    chosen: Floats  # (contrasts, padded 1 + features) the holders' expected answers


def groups_of(table: SparseRows, found: Candidates) -> Groups:
    rows = np.arange(len(table.counts))
    return Groups(rows, table.counts, found.start[:-1], found.start[1:], found.pattern, found.masks)


@jit
def expect(
    table: SparseRows, groups: Groups, contrasts: Floats, n_features: int, log_prior: Floats
) -> tuple[float, Floats, Expectations]:
    """Σ log Σ_z p(x | z) p(z), and its gradient in the intercept and first `n_features`.

    Further features of `contrasts` must be the same in all of a group's patterns. Their linear
    term is left out.
    """
    n_items, n_contrasts = table.blocks[1], contrasts.shape[1]
    probabilities, normalisers = pattern_terms(contrasts, groups.masks, table.blocks)
    transposed = by_contrast(contrasts[: 1 + n_features])
    bits, costs = _bits(groups.masks, n_features), row_sums(normalisers) - log_prior
    posterior, best_scores = _odds(table, groups, transposed, costs, bits, normalisers)
    chosen, answered = np.zeros(transposed.shape), np.zeros(normalisers.shape)
    people, log_totals = _count(table, groups, posterior, bits, chosen, answered)

    gradient, holders = np.empty((1 + n_features, n_contrasts)), np.zeros(1 + n_features)
    for k in range(1 + n_features):
        for f in range(n_contrasts):
            gradient[k, f] = chosen[f, k]
    predicted = np.empty((1, n_contrasts))
    for p in range(groups.masks.size):
        for level in range(1, table.blocks.size - 1):
            first, last = table.blocks[level], table.blocks[level + 1]
            out = predicted[0, first - n_items : last - n_items]
            block = probabilities[p, first:last]
            for d in range(out.size):
                out[d] = answered[p, d] * block[d]
        for k in range(1 + n_features):
            if bits[p, k]:
                holders[k] += people[p]
                add_row(gradient, k, predicted, 0, -1.0)
    expected = Expectations(posterior, probabilities, people, answered, bits, holders, chosen)
    return best_scores + log_totals, gradient, expected


@jit_callee
def sum_over_lists(
    table: SparseRows, groups: Groups, contrasts: Floats, log_prior: Floats
) -> tuple[float, Floats, Floats]:
    """`expect` in all the features, with only each pattern's expected people."""
    masks, n_features = groups.masks, len(contrasts) - 1
    if table.missing.size:
        log_likelihood, gradient, expected = expect(table, groups, contrasts, n_features, log_prior)
        return log_likelihood, gradient, expected.people
    ratios, costs = ratios_of(contrasts, table.blocks), np.empty(masks.size)
    for p in range(masks.size):
        costs[p] = total_normaliser(ratios, masks[p]) - log_prior[p]
    transposed, bits, by_item = by_contrast(contrasts), _bits(masks, n_features), np.empty((0, 0))
    posterior, best_scores = _odds(table, groups, transposed, costs, bits, by_item)
    chosen = np.zeros(transposed.shape)
    people, log_totals = _count(table, groups, posterior, bits, chosen, by_item)
    gradient = expected_answers(ratios, masks, people, table.blocks)
    for k in range(len(gradient)):
        for f in range(gradient.shape[1]):
            gradient[k, f] = chosen[f, k] - gradient[k, f]
    return best_scores + log_totals, gradient, people


@jit_callee
def _bits(masks: Ints, n_features: int) -> Floats:
    bits = np.zeros((masks.size, padded(1 + n_features)))
    for p in range(masks.size):
        bits[p, 0] = 1.0
        for k in range(n_features):
            bits[p, 1 + k] = (masks[p] >> k) & 1
    return bits


@jit_callee
def _odds(
    table: SparseRows,
    groups: Groups,
    transposed: Floats,
    costs: Floats,
    bits: Floats,
    normalisers: Floats,
) -> tuple[Floats, float]:
    """Each listed pattern's odds against its group's best, and the sum of the best scores.

    A pattern's cost is the sum of its `normalisers`, less its log prior.
    """
    odds = np.zeros(groups.pattern.size)
    evidence, marks = np.empty((1, bits.shape[1])), np.empty((1, table.blocks[1]))
    pattern, best_scores = groups.pattern, 0.0
    for g in range(groups.row.size):
        row = groups.row[g]
        sum_evidence(table, row, transposed, evidence)
        has_gaps = mark_missing(table, row, marks)
        best = -np.inf
        entries = range(np.uint64(groups.begin[g]), np.uint64(groups.end[g]))
        for e in entries:
            p = np.uint64(pattern[e])
            value = dot_rows(evidence, 0, bits, p) - costs[p]
            if has_gaps:
                value += dot_rows(marks, 0, normalisers, p)
            odds[e] = value
            best = value if value > best else best
        for e in entries:
            odds[e] -= best
        best_scores += groups.people[g] * best
    exp_in_place(odds)
    return odds, best_scores


@jit_callee
def _count(
    table: SparseRows, groups: Groups, odds: Floats, bits: Floats, chosen: Floats, answered: Floats
) -> tuple[Floats, float]:
    """Turn `odds` into expected people, and add up their answers by feature and by pattern."""
    n_patterns, n_items = groups.masks.size, table.blocks[1]
    people = np.zeros(n_patterns)
    marks, totals = np.empty((1, n_items)), np.empty(groups.row.size)
    pattern, answers = groups.pattern, table.answers
    for g in range(groups.row.size):
        row = groups.row[g]
        entries = range(np.uint64(groups.begin[g]), np.uint64(groups.end[g]))
        total = 0.0
        for e in entries:
            total += odds[e]
        totals[g] = total
        scale = groups.people[g] / total
        has_gaps = mark_missing(table, row, marks)
        for e in entries:
            p = np.uint64(pattern[e])
            share = odds[e] * scale
            odds[e] = share
            people[p] += share
            if has_gaps:
                add_row(answered, p, marks, 0, -share)
        for k in range(0, bits.shape[1], LANES):
            holders = simd.spread(0.0)
            for e in entries:
                holders = holders + simd.load(bits, pattern[e], k) * odds[e]
            for i in range(table.answer_start[row], table.answer_start[row + 1]):
                simd.accumulate(chosen, answers[np.uint64(i)], k, holders)
    log_totals = 0.0
    for g in range(totals.size):
        log_totals += groups.people[g] * log(totals[g])
    for i in range(len(answered)):
        for d in range(n_items):
            answered[i, d] += people[i]
    return people, log_totals


def information(expected: Expectations, contrast_item: Ints) -> Floats:
    """(1 + features, contrasts): the likelihood's curvature, were people's features known."""
    rates = expected.probabilities[:, expected.answered.shape[1] :]
    spread = expected.answered[:, contrast_item].clip(0) * rates * (1 - rates)
    return expected.bits[:, : len(expected.holders)].T @ spread


def evaluation_cost(table: SparseRows, groups: Groups) -> float:
    """Roughly the nanoseconds that `expect` takes, from sizes alone, so it never varies.

    The factors are the times of a call, a row, an answer, a listed pattern and a probability.
    """
    per_entry = 6 + (table.blocks[1] / 5 if len(table.missing) else 0)
    by_row = 30 * len(groups.row) + 3 * len(table.answers)
    return (
        5000 + by_row + per_entry * len(groups.pattern) + 4 * len(groups.masks) * table.blocks[-1]
    )
