"""The updates of ξ, ν, φ and σ², eight distinct rows to an instruction.

With e = exp(φ + σ²/2), a person's expected odds of an answer are e_0 Π_k (1 - ν_k + ν_k e_k).
ξ is not stored: each pass starts by setting it to its optimum, one over an item's summed odds.
The product without feature k is the whole product divided by that feature's factor.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Codes, Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets
from comorbid.numerics.jit import jit, jit_inline
from comorbid.numerics.simd import (
    LANES,
    Vector,
    accumulate,
    exp,
    is_equal,
    load,
    log,
    maximum,
    spread,
    store,
    total,
)

# Under a very wide prior e would overflow. Any narrower q still gives a bound.
LARGEST_VARIANCE = 16.0
# ν is kept above e to the minus this, as smaller numbers would turn subnormal and slow.
_LOWEST_LOGIT = 100.0
_NO_EXPOSURE = 1e-200  # Below this nobody could give the answer, and its log would underflow.
_NEWTON_STEPS, _NEWTON_TOLERANCE = 200, 1e-11  # The bound must never fall, so solve to rounding.


class Data(NamedTuple):
    """Distinct rows, padded to whole vectors with rows that nobody gave."""

    codes: Codes  # (items, rows)
    counts: Floats  # (1, rows)
    offsets: Ints  # (items + 1,) on the category axis


class Weights(NamedTuple):
    """q(B). Both are (1 + features, categories)."""

    means: Floats
    variances: Floats


def arrange(rows: Rows) -> Data:
    padding = (0, -len(rows.counts) % LANES)
    codes = np.ascontiguousarray(np.pad(rows.codes.T, ((0, 0), padding)))
    counts = np.pad(rows.counts, padding).astype(np.float64)
    return Data(codes, counts[None], level_offsets(rows.n_levels))


def moments(weights: Weights) -> Floats:
    """e: the expected exponential of each weight."""
    return np.exp(weights.means + weights.variances / 2)


def weights_bound(weights: Weights, variance: float) -> float:
    """E log p(B) + the entropy of q(B)."""
    ratio = weights.variances / variance
    return float((1 + np.log(ratio) - ratio - weights.means**2 / variance).sum() / 2)


@jit_inline
def _factor(held: Vector, moment: float) -> Vector:
    return held * moment + (1.0 - held)


@jit_inline
def _answered(data: Data, item: int, n: int) -> Vector:
    return 1.0 - is_equal(load(data.codes, item, n), MISSING)


@jit
def update_membership(
    data: Data, means: Floats, e: Floats, prior_logits: Floats, old: Floats, new: Floats
) -> float:
    """ξ, then ν feature by feature, from `old` into `new` (features, rows). Returns ν's entropy."""
    n_features, n_categories = len(old), e.shape[1]
    odds, given = np.empty((n_categories, LANES)), np.empty((n_categories, LANES))
    entropy = spread(0.0)
    for n in range(0, old.shape[1], LANES):
        for c in range(n_categories):
            store(odds, c, 0, spread(e[0, c]))
        for k in range(n_features):
            held = load(old, k, n)
            for c in range(n_categories):
                store(odds, c, 0, load(odds, c, 0) * _factor(held, e[1 + k, c]))
        for d in range(data.offsets.size - 1):
            first, last = data.offsets[d], data.offsets[d + 1]
            summed = spread(0.0)
            for c in range(first, last):
                summed += load(odds, c, 0)
            xi = _answered(data, d, n) / summed
            for c in range(first, last):
                store(odds, c, 0, load(odds, c, 0) * xi)
                store(given, c, 0, is_equal(load(data.codes, d, n), c - first))

        # Each turn puts back the factor of the feature before and takes out its own.
        previous = spread(0.0)
        for k in range(n_features):
            held, gain, cost = load(old, k, n), spread(prior_logits[k]), spread(0.0)
            for c in range(n_categories):
                others = load(odds, c, 0) * _factor(previous, e[k, c]) / _factor(held, e[1 + k, c])
                store(odds, c, 0, others)
                cost += others * (e[1 + k, c] - 1.0)
                gain += load(given, c, 0) * means[1 + k, c]
            logit = maximum(gain - cost, -_LOWEST_LOGIT)
            against = 1.0 + exp(-logit)
            previous = 1.0 / against
            store(new, k, n, previous)
            entropy += load(data.counts, 0, n) * (log(against) + (1.0 - previous) * logit)
    return total(entropy)


@jit
def best_weight(chosen: float, exposure: float, variance: float) -> tuple[float, float]:
    """The φ and σ² that maximise chosen φ - exposure e - (φ² + σ²) / 2 variance + log σ.

    Both follow from the expected count m = exposure e, so Newton's method seeks log m alone.
    """
    if exposure < _NO_EXPOSURE:
        return variance * chosen, min(variance, LARGEST_VARIANCE)
    log_exposure = np.log(exposure)
    log_m = np.log(chosen + 1 / variance)
    for _ in range(_NEWTON_STEPS):
        m = np.exp(log_m)
        width = min(1 / (1 / variance + m), LARGEST_VARIANCE)
        excess = log_m - log_exposure - variance * (chosen - m) - width / 2
        slope = 1 + variance * m + (width < LARGEST_VARIANCE) * m * width * width / 2
        log_m -= max(excess / slope, -1.0)
        if abs(excess / slope) < _NEWTON_TOLERANCE:
            break
    return log_m - log_exposure - width / 2, width


@jit
def _start_item(
    data: Data, d: int, e: Floats, membership: Floats, odds: Floats, scale: Floats
) -> Floats:
    """Set `scale` to each row's people times ξ, and `odds` (levels, rows) to its odds times that.

    Returns the holders' answers, (levels * (1 + features), LANES), still to be summed over lanes.
    """
    first, n_levels, width = data.offsets[d], data.offsets[d + 1] - data.offsets[d], len(e)
    chosen = np.zeros((n_levels * width, LANES))
    for n in range(0, membership.shape[1], LANES):
        whole, people = spread(0.0), load(data.counts, 0, n)
        for r in range(n_levels):
            product, given = spread(e[0, first + r]), people * is_equal(load(data.codes, d, n), r)
            accumulate(chosen, r * width, 0, given)
            for k in range(1, width):
                held = load(membership, k - 1, n)
                product *= _factor(held, e[k, first + r])
                accumulate(chosen, r * width + k, 0, held * given)
            store(odds, r, n, product)
            whole += product
        store(scale, 0, n, people * _answered(data, d, n) / whole)
        for r in range(n_levels):
            store(odds, r, n, load(odds, r, n) * load(scale, 0, n))
    return chosen


@jit
def _update_category(
    weights: Weights,
    e: Floats,
    c: int,
    membership: Floats,
    chosen: Floats,
    odds: Floats,
    variance: float,
) -> float:
    """Feature by feature, then the bias, whose factor is left out of `odds` (1, rows).

    Returns the sum of the people's expected logits for this answer.
    """
    width, logits = len(e), 0.0
    for turn in range(1, width + 1):
        # Each turn puts back the factor of the feature before and takes out its own.
        k, exposure = turn % width, spread(0.0)
        moment, restored = e[k, c], e[turn - 1, c]
        for n in range(0, odds.shape[1], LANES):
            others = load(odds, 0, n)
            if turn > 1:
                others *= _factor(load(membership, turn - 2, n), restored)
            held = load(membership, k - 1, n) if k else spread(1.0)
            others /= _factor(held, moment)
            store(odds, 0, n, others)
            exposure += held * others
        answers = total(load(chosen, k, 0))
        mean, scatter = best_weight(answers, total(exposure), variance)
        weights.means[k, c], weights.variances[k, c] = mean, scatter
        e[k, c] = np.exp(mean + scatter / 2)
        logits += answers * mean
    return logits


@jit
def update_weights(
    data: Data, weights: Weights, e: Floats, membership: Floats, variance: float
) -> float:
    """Item by item: ξ, then φ and σ² of each category. `weights` and `e` change in place.

    Returns the bound on E log p(X | Z, B) afterwards, with ξ at its optimum again.
    """
    n_rows, most_levels = membership.shape[1], 0
    for d in range(data.offsets.size - 1):
        most_levels = max(most_levels, data.offsets[d + 1] - data.offsets[d])
    odds, scale = np.empty((most_levels, n_rows)), np.empty((1, n_rows))
    bound = 0.0
    for d in range(data.offsets.size - 1):
        first, n_levels = data.offsets[d], data.offsets[d + 1] - data.offsets[d]
        chosen = _start_item(data, d, e, membership, odds, scale)
        for r in range(n_levels):
            bound += _update_category(
                weights, e, first + r, membership, chosen[r * len(e) :], odds[r : r + 1], variance
            )
        normalisers = spread(0.0)
        for n in range(0, n_rows, LANES):
            whole = spread(0.0)
            for r in range(n_levels):
                whole += load(odds, r, n) * e[0, first + r]
            unused = is_equal(load(scale, 0, n), 0.0)
            whole = (whole + unused) / (load(scale, 0, n) + unused)
            normalisers += load(data.counts, 0, n) * log(whole)
        bound -= total(normalisers)
    return bound
