"""The posterior of prevalences and weights with each person's features summed out.

The sum runs over a fixed list of patterns for each group of people. A *position* is the flat
vector that the search optimises and the Hamiltonian move updates: the features' log odds of
prevalence, then the contrasts of the bias and of those features.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.model.candidates import Candidates, by_contrast
from comorbid.model.layout import SparseRows
from comorbid.model.patterns import centre, mark_missing, pattern_terms
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import add_row, dot_rows, exp_in_place, log, row_sums


class Groups(NamedTuple):
    """People with one row of answers and one list of possible patterns."""

    row: Ints
    people: Ints
    begin: Ints  # into `pattern`
    end: Ints
    pattern: Ints  # indexes into `masks`
    masks: Ints


class Target(NamedTuple):
    """A density over positions."""

    table: SparseRows
    groups: Groups
    n_features: int
    held: Floats  # (further features, contrasts): in the patterns, but not in the position
    variances: Floats  # of the bias and of the features' weights


class Expectations(NamedTuple):
    log_density: float
    gradient: Floats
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


def pack(log_odds: Floats, contrasts: Floats) -> Floats:
    return np.concatenate([log_odds, contrasts.ravel()])


def unpack(position: Floats, n_features: int) -> tuple[Floats, Floats]:
    return position[:n_features], position[n_features:].reshape(1 + n_features, -1)


@jit
def evaluate(target: Target, position: Floats) -> Expectations:
    """log p(X | π, B) + log p(B) + Σ log(1 − π), with its gradient.

    The last term is the beta process's density, α π⁻¹ dπ, on the scale of log odds.
    """
    table, groups, n_features = target.table, target.groups, target.n_features
    n_items, n_contrasts = table.blocks[1], target.held.shape[1]
    log_odds = position[:n_features]
    moving = position[n_features:].reshape(1 + n_features, n_contrasts)
    probabilities, normalisers = pattern_terms(
        np.concatenate((moving, target.held)), groups.masks, table.blocks
    )
    transposed, prior = by_contrast(moving, log_odds)
    bits = np.zeros((groups.masks.size, prior.shape[1]))
    for p in range(groups.masks.size):
        bits[p, 0] = 1.0
        for k in range(n_features):
            bits[p, 1 + k] = (groups.masks[p] >> k) & 1

    posterior, log_density = _odds(table, groups, transposed, prior, bits, normalisers)
    chosen = np.zeros(transposed.shape)
    answered, people, log_totals = _count(table, groups, posterior, bits, chosen)
    log_density += log_totals

    predicted = np.zeros((1 + n_features, n_contrasts))
    holders = np.zeros(1 + n_features)
    expected = np.empty((1, n_contrasts))
    for p in range(groups.masks.size):
        for level in range(1, table.blocks.size - 1):
            first, last = table.blocks[level], table.blocks[level + 1]
            out, block = expected[0, first - n_items : last - n_items], probabilities[p, first:last]
            for d in range(out.size):
                out[d] = answered[p, d] * block[d]
        for k in range(1 + n_features):
            if bits[p, k]:
                holders[k] += people[p]
                add_row(predicted, k, expected, 0, 1.0)

    gradient = np.empty(position.size)
    centred = centre(moving, table.blocks)
    for k in range(n_features):
        softplus = max(log_odds[k], 0.0) + np.log1p(np.exp(-abs(log_odds[k])))
        log_density -= (holders[0] + 1) * softplus
        gradient[k] = holders[1 + k] - (holders[0] + 1) * np.exp(log_odds[k] - softplus)
    for k in range(1 + n_features):
        precision = 1 / target.variances[min(k, 1)]
        log_density -= 0.5 * precision * dot_rows(moving, k, centred, k)
        for f in range(n_contrasts):
            slope = chosen[f, k] - predicted[k, f] - precision * centred[k, f]
            gradient[n_features + k * n_contrasts + f] = slope
    return Expectations(
        log_density, gradient, posterior, probabilities, people, answered, bits, holders, chosen
    )


@jit
def _odds(
    table: SparseRows,
    groups: Groups,
    transposed: Floats,
    prior: Floats,
    bits: Floats,
    normalisers: Floats,
) -> tuple[Floats, float]:
    """Each listed pattern's odds against its group's best, and the sum of the best scores."""
    totals = row_sums(normalisers)
    odds = np.zeros(groups.pattern.size)
    evidence, marks = np.empty(prior.shape), np.empty((1, table.blocks[1]))
    pattern, answers = groups.pattern, table.answers
    best_scores = 0.0
    for g in range(groups.row.size):
        row = groups.row[g]
        evidence[:] = 0.0
        add_row(evidence, 0, prior, 0, 1.0)
        for i in range(table.answer_start[row], table.answer_start[row + 1]):
            add_row(evidence, 0, transposed, answers[np.uint64(i)], 1.0)
        has_gaps = mark_missing(table, row, marks)
        best = -np.inf
        entries = range(np.uint64(groups.begin[g]), np.uint64(groups.end[g]))
        for e in entries:
            p = np.uint64(pattern[e])
            value = dot_rows(evidence, 0, bits, p) - totals[p]
            if has_gaps:
                value += dot_rows(marks, 0, normalisers, p)
            odds[e] = value
            best = value if value > best else best
        for e in entries:
            odds[e] -= best
        best_scores += groups.people[g] * best
    exp_in_place(odds)
    return odds, best_scores


@jit
def _count(
    table: SparseRows, groups: Groups, odds: Floats, bits: Floats, chosen: Floats
) -> tuple[Floats, Floats, float]:
    """Turn `odds` into expected people, and add up their answers by feature and by pattern."""
    n_patterns, n_items = groups.masks.size, table.blocks[1]
    answered, people = np.zeros((n_patterns, n_items)), np.zeros(n_patterns)
    membership, marks = np.empty((1, bits.shape[1])), np.empty((1, n_items))
    totals = np.empty(groups.row.size)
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
        membership[:] = 0.0
        for e in entries:
            p = np.uint64(pattern[e])
            share = odds[e] * scale
            odds[e] = share
            people[p] += share
            add_row(membership, 0, bits, p, share)
            if has_gaps:
                add_row(answered, p, marks, 0, -share)
        for i in range(table.answer_start[row], table.answer_start[row + 1]):
            add_row(chosen, answers[np.uint64(i)], membership, 0, 1.0)
    log_totals = 0.0
    for g in range(totals.size):
        log_totals += groups.people[g] * log(totals[g])
    for i in range(n_patterns):
        for d in range(n_items):
            answered[i, d] += people[i]
    return answered, people, log_totals


def information(expected: Expectations, contrast_item: Ints) -> Floats:
    """(1 + features, contrasts): the likelihood's curvature, were people's features known."""
    rates = expected.probabilities[:, expected.answered.shape[1] :]
    spread = expected.answered[:, contrast_item].clip(0) * rates * (1 - rates)
    return expected.bits[:, : len(expected.holders)].T @ spread


def evaluation_cost(table: SparseRows, groups: Groups) -> float:
    """Roughly the nanoseconds that `evaluate` takes, from sizes alone, so it never varies."""
    per_entry = 6 + (table.blocks[1] / 5 if len(table.missing) else 0)
    by_row = 30 * len(groups.row) + 3 * len(table.answers)
    return (
        5000 + by_row + per_entry * len(groups.pattern) + 4 * len(groups.masks) * table.blocks[-1]
    )
