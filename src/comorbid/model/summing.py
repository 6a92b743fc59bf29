"""The engine's sum over rows and states, compiled. `Engine._summed` is its plain form."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.numerics import simd
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import LANES

_NEGLIGIBLE = 20.0  # States this far below a row's best log probability are skipped.
_IMPOSSIBLE = -1e30  # the log probability of the states that only fill up the last vectors
_ABREAST = 2 * LANES  # Two vectors at a time keep the processor's pipeline full.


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
) -> Sums:
    n_states = design.shape[1]
    width = -(-n_states // _ABREAST) * _ABREAST
    wide_design, wide_table = np.zeros((len(design), width)), np.zeros((len(table), width))
    wide_design[:, :n_states], wide_table[:, :n_states] = design, table
    floor = np.zeros((1, width))
    floor[0, n_states:] = _IMPOSSIBLE
    listed = uses.indptr.astype(np.int64), uses.indices.astype(np.int64), uses.data
    by_row, means, counts, pulls = _sum(
        evidence, wide_design, listed, wide_table, floor, weights, first_trait
    )
    return Sums(by_row, means, counts[:, :n_states], pulls[first_trait:, :n_states])


@jit
def _sum(
    evidence: Floats,
    design: Floats,
    uses: tuple[Ints, Ints, Floats],
    table: Floats,
    floor: Floats,
    weights: Floats,
    first_trait: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    start, term, factor = uses
    (n_rows, width), n_states = evidence.shape, design.shape[1]
    by_row, means = np.empty(n_rows), np.ones((n_rows, width))
    counts, pulls = np.zeros(table.shape), np.zeros(design.shape)
    joint, kept = np.empty((1, n_states)), np.empty(n_states // _ABREAST, np.int64)
    for row in range(n_rows):
        own, highest = range(np.uint64(start[row]), np.uint64(start[row + 1])), simd.spread(-np.inf)
        for s in range(0, n_states, _ABREAST):
            a, b = simd.load(floor, 0, s), simd.load(floor, 0, s + LANES)
            for i in own:
                a = a + simd.load(table, term[i], s) * factor[i]
                b = b + simd.load(table, term[i], s + LANES) * factor[i]
            for k in range(1, width):
                a = a + simd.load(design, k, s) * evidence[row, k]
                b = b + simd.load(design, k, s + LANES) * evidence[row, k]
            simd.store(joint, 0, s, a)
            simd.store(joint, 0, s + LANES, b)
            highest = simd.maximum(highest, simd.maximum(a, b))

        top, n_kept, totals = simd.largest(highest), 0, simd.spread(0.0)
        for s in range(0, n_states, _ABREAST):
            best = simd.maximum(simd.load(joint, 0, s), simd.load(joint, 0, s + LANES))
            kept[n_kept] = s
            n_kept += simd.largest(best) > top - _NEGLIGIBLE
        for j in range(n_kept):
            for s in (kept[j], kept[j] + LANES):
                odds = simd.exp(simd.maximum(simd.load(joint, 0, s) - top, -5 * _NEGLIGIBLE))
                simd.store(joint, 0, s, odds)
                totals = totals + odds
        total = simd.total(totals)
        by_row[row], share = evidence[row, 0] + top + np.log(total), weights[row] / total

        for i in own:
            scale, t = share * factor[i], term[i]
            for j in range(n_kept):
                for s in (kept[j], kept[j] + LANES):
                    simd.accumulate(counts, t, s, simd.load(joint, 0, s) * scale)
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
