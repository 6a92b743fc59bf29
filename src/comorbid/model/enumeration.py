"""Each row's posterior over all 2**K patterns, for a model with few features."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Bools, Floats, Ints
from comorbid.model.layout import SparseRows
from comorbid.model.patterns import by_contrast, pattern_terms, sum_evidence
from comorbid.model.prior import FeaturePrior, prior_terms
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import add_row, exp

_SHARES_AT_ONCE = 1 << 17  # so that the kernel's buffers stay in the processor's cache


class Candidates(NamedTuple):
    start: Ints  # (rows + 1,) into `pattern`
    pattern: Ints  # indexes into `masks`
    masks: Ints
    posterior: Floats  # beside `pattern`; a row's sum falls short of 1 by what was left out
    log_likelihood: Floats  # (rows,) over every pattern scored, kept or not
    crowded: Bools  # (rows,) more patterns matter than were kept


def enumerate_patterns(
    table: SparseRows, contrasts: Floats, prior: FeaturePrior, depth: float
) -> Candidates:
    """Those within `depth` of a row's best log probability, or log n more if n people gave it."""
    masks, n_rows = np.arange(1 << prior.n_features), len(table.counts)
    normalisers = np.ascontiguousarray(pattern_terms(contrasts, masks, table.blocks)[1].T)
    base = prior_terms(np.ascontiguousarray(prior.coefficients), masks)[0] - normalisers.sum(axis=0)
    contrasts, least = np.ascontiguousarray(contrasts), np.exp(-depth) / table.counts
    log_likelihood, sizes, parts = np.empty(n_rows), np.empty(n_rows, np.int64), []
    step = max(_SHARES_AT_ONCE // len(masks), 1)
    for first in range(0, n_rows, step):
        rows = first, min(first + step, n_rows)
        parts.append(
            _likely(table, *rows, contrasts, base, normalisers, least, log_likelihood, sizes)
        )
    pattern, posterior = map(np.concatenate, zip(*parts, strict=True))
    start = np.append(0, np.cumsum(sizes))
    return Candidates(start, pattern, masks, posterior, log_likelihood, np.zeros(n_rows, bool))


@jit
def _likely(
    table: SparseRows,
    first: int,
    last: int,
    contrasts: Floats,
    base: Floats,
    normalisers: Floats,
    least: Floats,
    log_likelihood: Floats,
    sizes: Ints,
) -> tuple[Ints, Floats]:
    """These rows' kept patterns and their shares. It fills in `log_likelihood` and `sizes`."""
    n_patterns, n_kept, effects = base.size, 0, by_contrast(contrasts)
    most = (last - first) * n_patterns
    pattern, shares = np.empty(most, np.int64), np.empty(most)
    evidence, scores = np.empty((1, effects.shape[1])), np.empty((1, n_patterns))
    own = scores[0]
    for row in range(first, last):
        sum_evidence(table, row, effects, evidence)
        own[0] = evidence[0, 0]
        for k in range(len(contrasts) - 1):
            with_it, gain = own[1 << k : 2 << k], evidence[0, 1 + k]
            for p in range(with_it.size):
                with_it[p] = own[p] + gain
        for i in range(table.missing_start[row], table.missing_start[row + 1]):
            add_row(scores, 0, normalisers, table.missing[i], 1.0)
        top, total, before = -np.inf, 0.0, n_kept
        for p in range(n_patterns):
            own[p] += base[p]
            top = max(top, own[p])
        for p in range(n_patterns):
            own[p] = exp(own[p] - top)
            total += own[p]
        for p in range(n_patterns):
            if own[p] >= least[row]:
                pattern[n_kept], shares[n_kept] = p, own[p] / total
                n_kept += 1
        log_likelihood[row], sizes[row] = top + np.log(total), n_kept - before
    return pattern[:n_kept].copy(), shares[:n_kept].copy()
