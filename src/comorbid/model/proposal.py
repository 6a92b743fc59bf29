"""States for each row, drawn from a close likeness of its posterior, with importance weights.

1. Conjugate gradients find the mode of the row's normal scores.
2. A walk from that pattern of features lists the likely ones, each with a mode of its own.
3. Probes on each side of the mode give the posterior's mean, its covariance and its skew.
4. Patterns get states by their shares. The scores are a Latin hypercube, in mirrored pairs.

It asks the model only for log p(row, state) and its slopes, so it serves every kind of item. A
row's states depend on nothing but that row and the model.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Codes, Floats, Ints
from comorbid.model.joint_kernel import BATCH, Items, Numbers, Work, evaluate, new_work, pull
from comorbid.numerics import simd
from comorbid.numerics.jit import jit, jit_borrower, jit_callee, jit_inline
from comorbid.numerics.products import product
from comorbid.numerics.simd import LANES, padded

_STEPS = np.array([0.0, 0.1, 0.3, 0.6, 1.0, 1.6, 2.8, 5.0])  # One vector is a whole line search.
_MOST_CLIMBS, _NEAR_MODE = 12, 0.1  # and the squared distance, in standard deviations
_MOST_WALKS, _MOST_VISITS, _DEPTH = 4, 96, 12.0  # A walk goes on from patterns this near the best.
_PROBE = np.sqrt(3.0)  # standard deviations, as in Gauss-Hermite quadrature
_MOST_SKEW = 0.22  # More would not be monotone.
_TEMPER = 0.8  # Unlikely patterns get more states than their share.
# The quantiles 0.42 × (logit u + 2u − 1) are nearly normal ones, with tails that never run out.
_LOGISTIC = 0.42
_PRIME = 2**31 - 1


class _Row(NamedTuple):
    items: Items
    numbers: Numbers
    work: Work
    codes: Codes
    x: Floats
    offsets: Floats
    vectors: Floats  # (4, traits), and
    square: Floats  # (traits, traits), to work in


class _Patterns(NamedTuple):
    masks: Ints
    logs: Floats  # log p(row, pattern), to second order and but for a constant
    slopes: Floats  # (patterns, traits) in the scores
    is_visited: np.ndarray


@jit
def draw_states(
    items: Items,
    numbers: Numbers,
    codes: Codes,
    covariates: Floats,
    root: Floats,
    offsets: Floats,
    usual: int,
    n_pairs: Ints,
) -> tuple[Ints, Ints, Floats, Floats]:
    """The parts of `RowStates`, with log importance weights for shares.

    root rootᵀ is a guess at a posterior's covariance, and `usual` is the likeliest pattern. Each
    feature adds its row of `offsets` to the scores, so that flipping it keeps them near their mode.
    """
    n_traits, n_features, n_rows = items.is_shaped.size, items.n_features, len(codes)
    work, most, room = new_work(items, numbers), 1 + _MOST_VISITS * n_features, 0
    for row in range(n_rows):
        room += 2 * n_pairs[row]
    start, masks = np.zeros(n_rows + 1, np.int64), np.empty(room, np.int64)
    scores, log_weights = np.empty((room, n_traits)), np.empty(room)
    patterns = _Patterns(
        np.empty(most, np.int64),
        np.empty(most),
        np.empty((most, n_traits)),
        np.empty(most, np.bool_),
    )
    guess, axes = _covariance(root, n_traits), np.zeros(root.shape)
    vectors, square = np.zeros((4, n_traits)), np.zeros((n_traits, n_traits))
    turned, sides = np.zeros(root.shape), np.ones(n_traits)
    for t in range(n_traits):
        for j in range(n_traits):
            turned[j, t] = root[t, j]
        sides[t] = -1.0 if numbers.trait_effects[t].sum() < 0 else 1.0
    for row in range(n_rows):
        here = _Row(items, numbers, work, codes[row], covariates[row], offsets, vectors, square)
        centre, skews, best, n_listed = np.zeros(n_traits), np.zeros(n_traits), 0, 1
        patterns.masks[0], patterns.logs[0] = usual, 0.0
        patterns.slopes[0].fill(0.0)
        for _ in range(_MOST_WALKS):
            mask = patterns.masks[best]
            _climb(here, mask, centre, guess)
            if n_features:
                n_visits = min(n_features + n_pairs[row] // 2, _MOST_VISITS)
                n_listed, best = _walk(here, mask, centre, guess, patterns, n_visits)
            if best == 0 or not n_traits:
                break
        log_volume = 0.0
        if n_traits:
            _add_product(centre, guess, patterns.slopes[best], 1.0)
            log_volume = _probe(here, patterns.masks[best], centre, (root, turned), axes, skews)
        lot, first = _hashed(codes[row]), start[row]
        lot, last, listed = _deal(patterns, n_listed, n_pairs[row], lot, log_weights, first)
        _fill_uniforms(scores[first:last], lot, sides)
        _transform(work, scores[first:last], log_weights[first:last], axes, skews)
        covariance, middle = _covariance(axes, n_traits if n_listed > 1 else 0), centre.copy()
        for i in range(last - first):
            if n_listed > 1 and (i == 0 or listed[i] != listed[i - 1]):
                for t in range(n_traits):
                    middle[t] = centre[t]
                _add_product(middle, covariance, patterns.slopes[listed[i]], 1.0)
                _add_product(middle, covariance, patterns.slopes[best], -1.0)
            masks[first + i] = patterns.masks[listed[i]]
            log_weights[first + i] += log_volume
            for t in range(n_traits):
                scores[first + i, t] += middle[t] + _offset(offsets, masks[first + i], t)
        start[row + 1] = last
    return start, masks[: start[-1]], scores[: start[-1]], log_weights[: start[-1]]


@jit_borrower
def _score_slopes(here: _Row, n: int) -> None:
    """Evaluate `n` states, and leave the slopes in their scores in `work.pulls`."""
    work = here.work
    for t in range(here.items.is_shaped.size if len(here.offsets) else 0):
        for s in range(padded(n)):
            work.scores[t, s] += _offset(here.offsets, work.masks[s], t)
    evaluate(here.items, here.numbers, work, here.codes, here.x, padded(n))
    pull(here.items, here.numbers, work, padded(n))
    for t in range(here.items.is_shaped.size):
        for s in range(0, n, LANES):
            by_answers = simd.load(work.pulls, t, s) * simd.load(work.bends, 3 * t, s)
            simd.store(work.pulls, t, s, by_answers + simd.load(work.prior_pulls, t, s))


@jit_inline
def _offset(offsets: Floats, mask: int, trait: int) -> float:
    total = 0.0
    for k in range(len(offsets)):
        total += offsets[k, trait] * ((mask >> k) & 1)
    return total


@jit_inline
def _set_states(work: Work, mask: int, centre: Floats, n: int) -> None:
    for s in range(padded(n)):
        work.masks[s] = mask
    for t in range(centre.size):
        for s in range(0, n, LANES):
            simd.store(work.scores, t, s, simd.spread(centre[t]))


@jit_borrower
def _climb(here: _Row, mask: int, centre: Floats, guess: Floats) -> None:
    work, n_traits, last_size = here.work, centre.size, np.inf
    here.vectors.fill(0.0)
    direction, slope, before, newton = (
        here.vectors[0],
        here.vectors[1],
        here.vectors[2],
        here.vectors[3],
    )
    for _ in range(_MOST_CLIMBS if n_traits else 0):
        _set_states(work, mask, centre, LANES)
        for t in range(n_traits):
            for s in range(LANES):
                work.scores[t, s] += _STEPS[s] * direction[t]
        _score_slopes(here, LANES)
        lane, rise, fall = 0, 0.0, 0.0
        for lane in range(LANES):  # to the first that is past the top
            rise, fall = fall, 0.0
            for t in range(n_traits):
                fall += work.pulls[t, lane] * direction[t]
            if not fall > 0:
                break
        back = fall / (fall - rise) if lane and fall < 0 else 0.0
        for t in range(n_traits):
            centre[t] += (_STEPS[lane] - back * (_STEPS[lane] - _STEPS[lane - 1])) * direction[t]
            before[t], newton[t] = slope[t], 0.0
            slope[t] = (1 - back) * work.pulls[t, lane] + back * work.pulls[t, max(lane - 1, 0)]
        _add_product(newton, guess, slope, 1.0)
        size = change = 0.0
        for t in range(n_traits):
            size += slope[t] * newton[t]
            change += (slope[t] - before[t]) * newton[t]
        if not size > _NEAR_MODE:
            return
        memory, last_size = max(change / last_size, 0.0) if lane else 0.0, size
        for t in range(n_traits):
            direction[t] = newton[t] + memory * direction[t]


@jit_callee
def _walk(
    here: _Row, mask: int, centre: Floats, guess: Floats, patterns: _Patterns, n_visits: int
) -> tuple[int, int]:
    """List the neighbours of the best patterns, from `mask` on. It gives their number, and the
    best. A pattern's log joint counts what its scores would gain by moving to their own mode."""
    work, (masks, logs, slopes, is_visited) = here.work, patterns
    visited, moves = np.empty(n_visits, np.int64), np.empty(centre.size)
    n_listed, best, at = 0, 0, 0
    for visit in range(n_visits):
        visited[visit] = mask
        _set_states(work, mask, centre, here.items.n_features + 1)
        n_new = 0 if visit else 1
        for k in range(here.items.n_features):
            is_new = True
            for earlier in range(visit):
                apart = visited[earlier] ^ mask ^ (1 << k)
                is_new &= (apart & (apart - 1)) != 0
            if is_new:
                work.masks[n_new], n_new = mask ^ (1 << k), n_new + 1
        _score_slopes(here, n_new)
        for s in range(n_new):
            masks[n_listed], logs[n_listed] = work.masks[s], work.log_joint[0, s]
            for t in range(centre.size):
                slopes[n_listed, t], moves[t] = work.pulls[t, s], 0.0
            _add_product(moves, guess, slopes[n_listed], 0.5)
            for t in range(centre.size):
                logs[n_listed] += moves[t] * slopes[n_listed, t]
            best = n_listed if logs[n_listed] > logs[best] else best
            is_visited[n_listed], n_listed = False, n_listed + 1
        is_visited[at], at = True, -1
        for i in range(n_listed):
            if not is_visited[i] and logs[i] > (logs[best] - _DEPTH if at < 0 else logs[at]):
                at = i
        if at < 0:
            break
        mask = masks[at]
    return n_listed, best


@jit_borrower
def _probe(
    here: _Row, mask: int, centre: Floats, roots: tuple[Floats, Floats], axes: Floats, skews: Floats
) -> float:
    """Move `centre` to the posterior's mean, and set the `axes` of its covariance and their skews.

    `roots` are the root and its transpose. It gives the log of the axes' determinant.
    """
    work, n_traits, (root, turned) = here.work, centre.size, roots
    _set_states(work, mask, centre, 2 * n_traits + 1)
    for t in range(n_traits):
        for j in range(n_traits):
            work.scores[t, 2 * j] += _PROBE * root[t, j]
            work.scores[t, 2 * j + 1] -= _PROBE * root[t, j]
    _score_slopes(here, 2 * n_traits + 1)
    slopes = work.scratch  # along the columns of `root`
    product(slopes, turned, work.pulls, n_traits, padded(2 * n_traits + 1), False)

    lower, slope, variances, middle = here.square, here.vectors[0], here.vectors[1], 2 * n_traits
    for i in range(n_traits):  # Cholesky's factor of the precision
        diagonal = (slopes[i, 2 * i + 1] - slopes[i, 2 * i]) / (2 * _PROBE)
        pivot, least = diagonal, root[i, i] ** 2 / 2  # No posterior is much wider than the prior.
        for j in range(i):
            rest = slopes[i, 2 * j + 1] - slopes[i, 2 * j] + slopes[j, 2 * i + 1] - slopes[j, 2 * i]
            rest /= 4 * _PROBE
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = rest / lower[j, j]
            pivot -= lower[i, j] ** 2
        if not pivot > least:  # Shapes and links can bend it away. Then this axis stands alone.
            lower[i].fill(0.0)
            pivot = diagonal if diagonal > least else least
        lower[i, i] = np.sqrt(pivot)
        variances[i] = 1 / simd.dot_rows(lower, i, lower, i)
    for i in range(n_traits):
        slope[i] = slopes[i, middle]
        for j in range(n_traits):
            third = (slopes[i, 2 * j] + slopes[i, 2 * j + 1] - 2 * slopes[i, middle]) / _PROBE**2
            slope[i] += third * variances[j] / 2
            if i == j:
                skews[i] = min(max(third * variances[i] ** 1.5 / 6, -_MOST_SKEW), _MOST_SKEW)
        for k in range(i):
            slope[i] -= lower[i, k] * slope[k]
        slope[i] = min(max(slope[i] / lower[i, i], -2.0), 2.0)
        for t in range(n_traits):
            rest = turned[i, t]
            for k in range(i):
                rest -= lower[i, k] * axes[t, k]
            axes[t, i] = rest / lower[i, i]
    _add_product(centre, axes, slope, 1.0)
    log_volume = 0.0
    for i in range(n_traits):
        log_volume += np.log(root[i, i] / lower[i, i])
    return log_volume


@jit_callee
def _deal(
    patterns: _Patterns, n_listed: int, n_pairs: int, lot: int, log_weights: Floats, first: int
) -> tuple[int, int, Ints]:
    """Share the pairs of states out, by systematic sampling. With no traits, one state is all that
    a pattern needs. It gives the next lot, where the row's entries end, and each one's pattern."""
    logs, has_traits, top, total = patterns.logs, patterns.slopes.shape[1] > 0, -np.inf, 0.0
    for i in range(n_listed):
        top = max(top, logs[i])
    for i in range(n_listed):
        logs[i] = simd.exp(_TEMPER * (logs[i] - top))
        total += logs[i]
    lot, n_lots = _next(lot), n_pairs if has_traits else 2 * n_pairs
    lottery, n_dealt, listed, last = lot / _PRIME, 0, np.empty(2 * n_pairs, np.int64), first
    for i in range(n_listed):
        expected = logs[i] / total * n_lots
        lottery += expected
        n_won = min(int(lottery + 1e-9), n_lots) - n_dealt
        n_states = 2 * n_won if has_traits else min(n_won, 1)
        for _ in range(n_states):
            listed[last - first], log_weights[last] = i, -np.log(n_states * min(expected, 1.0))
            last += 1
        n_dealt += n_won
    return lot, last, listed


@jit_borrower
def _fill_uniforms(scores: Floats, lot: int, sides: Floats) -> None:
    """On (−1, 1). Each trait's sizes are one from each of equal ranges, in random order.

    `sides` turn with the traits, so that a trait that is turned over gets the mirrored states.
    """
    n_pairs = len(scores) // 2
    for t in range(scores.shape[1]):
        for pair in range(n_pairs):
            lot = _next(lot)
            other, sign = (lot >> 1) * (pair + 1) >> 30, 1 - 2 * (lot & 1)
            lot = _next(lot)
            scores[2 * pair, t] = scores[2 * other, t]
            scores[2 * other, t] = sides[t] * sign * (pair + lot / _PRIME) / n_pairs
        for pair in range(n_pairs):
            scores[2 * pair + 1, t] = -scores[2 * pair, t]


@jit_borrower
def _transform(
    work: Work, scores: Floats, log_weights: Floats, axes: Floats, skews: Floats
) -> None:
    """From uniforms to departures from the mean. The weights take in the proposal's density."""
    n_traits, draws = skews.size, work.errors
    for first in range(0, len(scores) if n_traits else 0, BATCH):
        size = min(len(scores) - first, BATCH)
        for s in range(padded(size)):
            for t in range(n_traits):
                draws[t, s] = scores[first + min(s, size - 1), t]
        for s in range(0, size, LANES):
            logs, stretch = simd.spread(0.0), simd.spread(1.0)
            for t in range(n_traits):
                uniform = simd.load(draws, t, s)
                below, above = 1.0 + uniform, 1.0 - uniform
                normal = (simd.log(below / above) + uniform) * _LOGISTIC
                # A square near the middle, and a straight line far out. Its mean is 0.87.
                damping = 1.0 / (1.0 + normal * normal / 9.0)
                bend = normal * simd.sqrt(damping)
                simd.store(draws, t, s, normal + (normal * bend - 0.87) * skews[t])
                stretch = stretch * (1.0 + bend * (1.0 + damping) * skews[t])
                stretch = stretch * (4.0 / (below * above) + 2.0) * _LOGISTIC
                if t % 16 == 15:
                    logs, stretch = logs + simd.log(stretch), simd.spread(1.0)
            simd.store(work.scratch, 0, s, logs + simd.log(stretch))
        product(work.scores, axes, draws, n_traits, padded(size), False)
        for s in range(size):
            log_weights[first + s] += work.scratch[0, s]
            for t in range(n_traits):
                scores[first + s, t] = work.scores[t, s]


@jit_callee
def _covariance(root: Floats, size: int) -> Floats:
    covariance = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = simd.dot_rows(root, i, root, j)
    return covariance


@jit_borrower
def _add_product(target: Floats, matrix: Floats, vector: Floats, scale: float) -> None:
    for i in range(vector.size):
        total = 0.0
        for j in range(vector.size):
            total += matrix[i, j] * vector[j]
        target[i] += scale * total


@jit_inline
def _next(lot: int) -> int:
    """Lehmer's generator. Its state is one number, so each row can have a stream of its own."""
    return lot * 48271 % _PRIME


@jit_inline
def _hashed(codes: Codes) -> int:
    lot = 1
    for code in codes:
        lot = 1 + (_next(lot) ^ (lot >> 15) ^ (int(code) + 2) * 40503) % (_PRIME - 1)
    return _next(lot)
