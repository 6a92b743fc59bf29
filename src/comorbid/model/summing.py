"""The engine's sum over rows and states, compiled. `Engine._summed` is its plain form."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.numerics import simd
from comorbid.numerics.jit import jit
from comorbid.numerics.memory import aligned
from comorbid.numerics.simd import LANES

_NEGLIGIBLE = 16.0  # States this far below a row's best log probability are skipped.
_IMPOSSIBLE = -1e30  # the log probability of the states that only fill up the last vectors
_LEAST_LOG = -100.0  # Subnormal numbers would be slow.
# States are scored four vectors at a time, to keep the pipeline full, and are skipped in pairs.
_ABREAST, _PAIR = 4 * LANES, 2 * LANES


class Sums(NamedTuple):
    by_row: Floats  # log-likelihoods
    means: Floats  # (rows, 1 + latents) of the design, under each row's posterior
    counts: Floats  # beside the table: Σ_rows weight × uses × posterior
    pulls: Floats  # (traits, states): Σ_rows weight × evidence × posterior


def sum_over_states(
    evidence: Floats,
    design: Floats,
    uses: sparse.csr_array,
    table: Floats,
    weights: Floats,
    first_trait: int,
    first_prior: int,
) -> Sums:
    """Each row uses exactly one of the table's rows from `first_prior` on."""
    n_states = design.shape[1]
    width = -(-n_states // _ABREAST) * _ABREAST
    wide_design, wide_table = aligned(len(design), width), aligned(len(table), width)
    wide_design[:, :n_states], wide_table[:, :n_states] = design, table
    wide_table[first_prior:, n_states:] = _IMPOSSIBLE
    listed = uses.indptr.astype(np.int64), uses.indices.astype(np.int64), uses.data
    by_row, means, counts, pulls = _sum(
        evidence, wide_design, listed, wide_table, weights, first_trait
    )
    return Sums(by_row, means, counts[:, :n_states], pulls[first_trait:, :n_states])


@jit
def _sum(
    evidence: Floats,
    design: Floats,
    uses: tuple[Ints, Ints, Floats],
    table: Floats,
    weights: Floats,
    first_trait: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    start, term, factor = uses
    (n_rows, width), n_states = evidence.shape, design.shape[1]
    by_row, means = np.empty(n_rows), np.ones((n_rows, width))
    counts, pulls = aligned(len(table), n_states), aligned(width, n_states)
    joint, kept = aligned(1, n_states), np.empty(n_states // _PAIR, np.int64)
    best = np.empty(kept.size)
    for row in range(n_rows):
        own, top = range(np.uint64(start[row]), np.uint64(start[row + 1])), -np.inf
        for s in range(0, n_states, _ABREAST):
            a = b = c = d = simd.spread(0.0)
            for i in own:
                t, scale = np.uint64(term[i]), factor[i]
                a = a + simd.load(table, t, s) * scale
                b = b + simd.load(table, t, s + LANES) * scale
                c = c + simd.load(table, t, s + 2 * LANES) * scale
                d = d + simd.load(table, t, s + 3 * LANES) * scale
            for k in range(np.uint64(1), np.uint64(width)):
                scale = evidence[row, k]
                a = a + simd.load(design, k, s) * scale
                b = b + simd.load(design, k, s + LANES) * scale
                c = c + simd.load(design, k, s + 2 * LANES) * scale
                d = d + simd.load(design, k, s + 3 * LANES) * scale
            simd.store(joint, 0, s, a)
            simd.store(joint, 0, s + LANES, b)
            simd.store(joint, 0, s + 2 * LANES, c)
            simd.store(joint, 0, s + 3 * LANES, d)
            at = np.uint64(s // _PAIR)
            best[at] = first_best = simd.largest(simd.maximum(a, b))
            best[at + np.uint64(1)] = second_best = simd.largest(simd.maximum(c, d))
            top = max(top, first_best, second_best)

        n_kept, totals = 0, simd.spread(0.0)
        for pair in range(best.size):
            kept[np.uint64(n_kept)] = pair * _PAIR
            n_kept += best[pair] > top - _NEGLIGIBLE
        for j in range(n_kept):
            s = kept[j]
            a = simd.exp(simd.maximum(simd.load(joint, 0, s) - top, _LEAST_LOG))
            b = simd.exp(simd.maximum(simd.load(joint, 0, s + LANES) - top, _LEAST_LOG))
            simd.store(joint, 0, s, a)
            simd.store(joint, 0, s + LANES, b)
            totals = totals + (a + b)
        total = simd.total(totals)
        by_row[row], share = evidence[row, 0] + top + np.log(total), weights[row] / total

        for i in own:
            scale, t = share * factor[i], term[i]
            for j in range(n_kept):
                s = kept[j]
                simd.accumulate(counts, t, s, simd.load(joint, 0, s) * scale)
                simd.accumulate(counts, t, s + LANES, simd.load(joint, 0, s + LANES) * scale)
        for k in range(1, width):
            a = b = simd.spread(0.0)
            scale = share * evidence[row, k]
            for j in range(n_kept):
                s = kept[j]
                first, second = simd.load(joint, 0, s), simd.load(joint, 0, s + LANES)
                a = a + first * simd.load(design, k, s)
                b = b + second * simd.load(design, k, s + LANES)
                if k >= first_trait:
                    simd.accumulate(pulls, k, s, first * scale)
                    simd.accumulate(pulls, k, s + LANES, second * scale)
            means[row, k] = simd.total(a + b) / total
    return by_row, means, counts, pulls
