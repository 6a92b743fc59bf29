"""For each row of answers, the patterns that could have produced it.

Nearly all of a person's posterior lies on a few patterns, and those are near each other. So we
score a list of seed patterns, then walk outwards one feature at a time from any that scores
within `depth` nats of the best. The cost grows with the number of features, not with 2**K.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Bools, Floats, Ints
from comorbid.model.enumeration import Candidates
from comorbid.model.layout import SparseRows
from comorbid.model.patterns import mark_missing, pattern_terms
from comorbid.model.prior import FeaturePrior, prior_terms
from comorbid.numerics.bits import find_slot, index_patterns, to_bits
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import add_row, dot_rows, exp, padded, row_sums

_CACHED_NUMBERS = 1 << 23


class Reach(NamedTuple):
    """How far to look."""

    depth: float  # in nats below the best pattern; a row given by n people looks log n deeper
    n_seeds: int  # with 2**K or more, every pattern is scored
    max_patterns: int  # a row


def find_candidates(
    table: SparseRows, contrasts: Floats, prior: FeaturePrior, reach: Reach
) -> Candidates:
    seeds = prior.likeliest(reach.n_seeds)
    seed_bits = np.ones((len(contrasts), len(seeds)))
    seed_bits[1:] = to_bits(seeds, prior.n_features).T
    start, masks, posterior, log_likelihood, crowded = _walk(
        table, contrasts, prior.coefficients, seeds, seed_bits, reach.depth, reach.max_patterns
    )
    distinct, pattern = index_patterns(masks)
    return Candidates(start, pattern, distinct, posterior, log_likelihood, crowded)


@jit
def by_contrast(contrasts: Floats) -> Floats:
    """The intercept and features transposed, and padded to whole vectors."""
    transposed = np.zeros((contrasts.shape[1], padded(len(contrasts))))
    for k in range(len(contrasts)):
        for f in range(contrasts.shape[1]):
            transposed[f, k] = contrasts[k, f]
    return transposed


@jit
def _walk(
    table: SparseRows,
    contrasts: Floats,
    coefficients: Floats,
    seeds: Ints,
    seed_bits: Floats,
    depth: float,
    max_patterns: int,
) -> tuple[Ints, Ints, Floats, Floats, Bools]:
    n_rows, n_items = table.counts.size, table.blocks[1]
    n_features, n_seeds = coefficients.shape[1], seeds.size
    walks = n_seeds < 1 << n_features
    most_scored = n_seeds + (max_patterns * n_features if walks else 0)
    transposed = by_contrast(contrasts)

    # Normalisers of the patterns met so far. The seeds come first, and stay when it is emptied.
    normalisers = pattern_terms(contrasts, seeds, table.blocks)[1]
    seed_totals = row_sums(normalisers)
    log_prior = prior_terms(coefficients, seeds)[0]
    for i in range(n_seeds):
        seed_totals[i] -= log_prior[i]
    seed_normalisers = np.ascontiguousarray(normalisers.T)
    width = n_items if table.missing.size else 0
    wanted = min(1 << n_features, _CACHED_NUMBERS // (32 + width), 64 * n_rows) if walks else 0
    capacity = 2
    while capacity < max(wanted, most_scored) + most_scored:
        capacity *= 2
    slots = np.empty(2 * capacity, np.int64)
    known = np.empty(capacity, np.int64)
    known_totals, known_normalisers = np.empty(capacity), np.empty((capacity, width))
    last_row = np.empty(capacity, np.int64)
    n_known = capacity

    # One row's scored patterns. `linear` is the score before the normalisers come off.
    masks, linear, scores = (
        np.empty(most_scored, np.int64),
        np.empty(most_scored),
        np.empty(most_scored),
    )
    shares, visited = np.empty(most_scored), np.empty(most_scored, np.bool_)
    evidence, marks = np.empty((1, transposed.shape[1])), np.empty((1, n_items))
    seed_scores = np.empty((1, n_seeds))
    fresh = np.empty(n_features, np.int64)
    found = np.empty(n_features, np.int64)
    for i in range(n_seeds):
        masks[i] = seeds[i]

    start = np.zeros(n_rows + 1, np.int64)
    kept_masks, kept_shares = np.empty(8 * n_rows, np.int64), np.empty(8 * n_rows)
    log_likelihood, crowded = np.empty(n_rows), np.zeros(n_rows, np.bool_)
    n_kept = 0
    for row in range(n_rows):
        if walks and n_known + most_scored > capacity:
            slots[:] = -1
            for i in range(n_seeds):
                slots[find_slot(slots, known, seeds[i])] = i
                known[i] = seeds[i]
            n_known = n_seeds

        evidence[:] = 0.0
        for i in range(table.answer_start[row], table.answer_start[row + 1]):
            add_row(evidence, 0, transposed, table.answers[i], 1.0)
        seed_scores[:] = 0.0
        for k in range(1 + n_features):
            add_row(seed_scores, 0, seed_bits, k, evidence[0, k])
        for i in range(n_seeds):
            linear[i] = seed_scores[0, i]
        for i in range(table.missing_start[row], table.missing_start[row + 1]):
            add_row(seed_scores, 0, seed_normalisers, table.missing[i], 1.0)
        for i in range(n_seeds):
            scores[i] = seed_scores[0, i] - seed_totals[i]
            visited[i] = False
        best = 0
        for i in range(n_seeds):
            if scores[i] > scores[best]:
                best = i

        reach = depth + np.log(table.counts[row])
        has_gaps = mark_missing(table, row, marks)
        n_scored, n_visited, cursor = n_seeds, 0, 0
        while walks:
            # Take the best first, so that the threshold is high before the walk spreads.
            while cursor < n_scored and (visited[cursor] or scores[cursor] < scores[best] - reach):
                cursor += 1
            here = cursor if visited[best] else best
            if here == n_scored or n_visited == max_patterns:
                crowded[row] = here < n_scored
                break
            visited[here] = True
            n_visited += 1
            n_fresh = 0
            for k in range(n_features):
                slot = find_slot(slots, known, masks[here] ^ (1 << k))
                if slots[slot] < 0:
                    slots[slot] = n_known + n_fresh
                    fresh[n_fresh] = known[n_known + n_fresh] = masks[here] ^ (1 << k)
                    n_fresh += 1
                found[k] = slots[slot]
            if n_fresh:
                normalisers = pattern_terms(contrasts, fresh[:n_fresh], table.blocks)[1]
                totals = row_sums(normalisers)
                log_prior = prior_terms(coefficients, fresh[:n_fresh])[0]
                for i in range(n_fresh):
                    known_totals[n_known], last_row[n_known] = totals[i] - log_prior[i], -1
                    for d in range(width):
                        known_normalisers[n_known, d] = normalisers[i, d]
                    n_known += 1
            for k in range(n_features):
                p = found[k]
                if p < n_seeds or last_row[p] == row:
                    continue
                last_row[p] = row
                sign = 1.0 - 2.0 * ((masks[here] >> k) & 1)
                masks[n_scored], visited[n_scored] = known[p], False
                linear[n_scored] = linear[here] + sign * evidence[0, 1 + k]
                scores[n_scored] = linear[n_scored] - known_totals[p]
                if has_gaps:
                    scores[n_scored] += dot_rows(marks, 0, known_normalisers, p)
                if scores[n_scored] > scores[best]:
                    best = n_scored
                n_scored += 1

        top, total = scores[best], 0.0
        for i in range(n_scored):
            shares[i] = exp(scores[i] - top)
            total += shares[i]
        log_likelihood[row] = top + np.log(total)
        if n_kept + n_scored > kept_masks.size:
            extra = max(n_scored, n_kept // 2)
            kept_masks = np.concatenate((kept_masks, np.empty(extra, np.int64)))
            kept_shares = np.concatenate((kept_shares, np.empty(extra)))
        for i in range(n_scored):
            if visited[i] if crowded[row] else scores[i] >= top - reach:
                kept_masks[n_kept], kept_shares[n_kept] = masks[i], shares[i] / total
                n_kept += 1
        if crowded[row] and not visited[best]:
            kept_masks[n_kept], kept_shares[n_kept] = masks[best], 1.0 / total
            n_kept += 1
        start[row + 1] = n_kept
    return start, kept_masks[:n_kept], kept_shares[:n_kept], log_likelihood, crowded
