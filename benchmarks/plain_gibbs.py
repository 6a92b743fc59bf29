"""The Laplace Gibbs sampler written plainly: the speed baseline, and the tests' reference.

It is compiled, groups people by pattern, uses contrasts (so two categories cost one unknown a
feature) and starts Newton from the last mode. It solves again for every entry of Z.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.ibp.laplace.newton import DECREMENT
from comorbid.model.features import MAX_FEATURES
from comorbid.numerics.bits import to_masks
from comorbid.numerics.jit import jit


class Plain(NamedTuple):
    codes: Codes  # (people, items)
    n_levels: Ints
    variance: float
    masks: Ints  # (people,)
    patterns: Ints  # (people + 1,) of which the first size[0] are in use
    size: Ints
    people: Ints  # (people + 1,) of each pattern
    counts: Floats  # (people + 1, items, levels) each pattern's answers
    holders: Ints  # (MAX_FEATURES,)
    mode: Floats  # (items, 1 + MAX_FEATURES, levels - 1) contrasts with level 0


def start(codes: Codes, n_levels: Ints, has: Bools, variance: float) -> Plain:
    (n_people, n_items), most = codes.shape, int(n_levels.max())
    state = Plain(
        np.ascontiguousarray(codes),
        n_levels,
        float(variance),
        to_masks(has),
        np.zeros(n_people + 1, np.int64),
        np.zeros(1, np.int64),
        np.zeros(n_people + 1, np.int64),
        np.zeros((n_people + 1, n_items, most)),
        np.pad(has.sum(axis=0), (0, MAX_FEATURES - has.shape[1])),
        np.zeros((n_items, 1 + MAX_FEATURES, most - 1)),
    )
    for person in range(n_people):
        _count(state, person, 1)
    return state


@jit
def _count(state: Plain, person: int, change: int) -> None:
    p = 0
    while p < state.size[0] and state.patterns[p] != state.masks[person]:
        p += 1
    if p == state.size[0]:
        state.patterns[p] = state.masks[person]
        state.size[0] += 1
    state.people[p] += change
    for d in range(state.n_levels.size):
        if state.codes[person, d] >= 0:
            state.counts[p, d, state.codes[person, d]] += change
    if state.people[p] == 0:
        last = state.size[0] = state.size[0] - 1
        state.patterns[p], state.people[p] = state.patterns[last], state.people[last]
        state.people[last] = 0
        for d in range(state.n_levels.size):
            for r in range(state.n_levels[d]):
                state.counts[p, d, r] = state.counts[last, d, r]
                state.counts[last, d, r] = 0.0


@jit
def _move(state: Plain, person: int, mask: int) -> None:
    for change in (-1, 1):
        _count(state, person, change)
        for k in range(MAX_FEATURES):
            state.holders[k] += change * (state.masks[person] >> k & 1)
        state.masks[person] = mask


@jit
def derivatives(
    state: Plain, d: int, held: Ints, x: Floats, gradient: Floats, hessian: Floats
) -> float:
    """Item d's log posterior at x, its gradient, and the lower triangle of minus its Hessian.

    Row p of `held` is the number of pattern p's features, bias included, and then their indexes.
    """
    depth = state.n_levels[d] - 1
    hessian[:] = 0.0
    value = 0.0
    for i in range(gradient.size):
        gradient[i] = 0.0
        for j in range(i - i % depth, i - i % depth + depth):
            hessian[i, j] = ((i == j) - 1 / (depth + 1)) / state.variance
            gradient[i] -= hessian[i, j] * x[j]
        value += gradient[i] * x[i] / 2
    chances = np.empty(depth)
    for p in range(state.size[0]):
        answered, normaliser = state.counts[p, d, 0], 1.0
        for r in range(depth):
            logit = 0.0
            for a in range(1, held[p, 0] + 1):
                logit += x[held[p, a] * depth + r]
            value += state.counts[p, d, r + 1] * logit
            answered += state.counts[p, d, r + 1]
            chances[r] = np.exp(logit)
            normaliser += chances[r]
        value -= answered * np.log(normaliser)
        for r in range(depth):
            chance = chances[r] / normaliser
            for a in range(1, held[p, 0] + 1):
                gradient[held[p, a] * depth + r] += state.counts[p, d, r + 1] - answered * chance
            for s in range(depth):
                term = answered * chance * ((r == s) - chances[s] / normaliser)
                for a in range(1, held[p, 0] + 1):
                    for b in range(1, a + 1):
                        hessian[held[p, a] * depth + r, held[p, b] * depth + s] += term
    return value


@jit
def _cholesky_solve(matrix: Floats, right: Floats, solution: Floats) -> float:
    """Returns the log determinant."""
    log_det = 0.0
    for i in range(right.size):
        for j in range(i + 1):
            entry = matrix[i, j]
            for m in range(j):
                entry -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = entry / matrix[j, j] if j < i else np.sqrt(entry)
        log_det += 2 * np.log(matrix[i, i])
        entry = right[i]
        for j in range(i):
            entry -= matrix[i, j] * solution[j]
        solution[i] = entry / matrix[i, i]
    for i in range(right.size - 1, -1, -1):
        solution[i] /= matrix[i, i]
        for j in range(i):
            solution[j] -= matrix[i, j] * solution[i]
    return log_det


@jit
def list_features(state: Plain) -> tuple[Ints, Ints]:
    """The live features, from 1 with 0 for the bias, and the `held` of `derivatives`."""
    live = np.append(0, 1 + np.flatnonzero(state.holders))
    held = np.zeros((state.size[0], 1 + live.size), np.int64)
    for p in range(state.size[0]):
        for k in range(live.size):
            if (2 * state.patterns[p] + 1) >> live[k] & 1:
                held[p, 0] += 1
                held[p, held[p, 0]] = k
    return live, held


@jit
def log_marginal(state: Plain, mode: Floats) -> float:
    """The Laplace log p(X | Z). Newton starts from `mode` and leaves its answer there."""
    live, held = list_features(state)
    width, result = live.size, 0.0
    for d in range(state.n_levels.size):
        depth = state.n_levels[d] - 1
        size = width * depth
        x, gradient, step = np.empty(size), np.empty(size), np.zeros(size)
        for i in range(size):
            x[i] = mode[d, live[i // depth], i % depth]
        hessian, best = np.empty((size, size)), -np.inf
        while True:
            value = derivatives(state, d, held, x, gradient, hessian)
            if not value >= best - 1e-9 * (1 - best):
                step /= 2
                x -= step
                continue
            best, log_det = value, _cholesky_solve(hessian, gradient, step)
            decrement = 0.0
            for i in range(size):
                decrement += gradient[i] * step[i]
                x[i] += step[i]
            if decrement < DECREMENT:
                break
        for i in range(size):
            mode[d, live[i // depth], i % depth] = x[i]
        prior = width * np.log(state.n_levels[d]) + size * np.log(state.variance)
        result += value - (log_det + prior) / 2
    return result


@jit
def _try(state: Plain, person: int, mask: int, current: float, need: float) -> float:
    """Give a person `mask` if log p(X | Z) gains more than `need`. Returns log p(X | Z)."""
    old, mode = state.masks[person], state.mode.copy()
    _move(state, person, mask)
    other = log_marginal(state, mode)
    if other - current <= need:
        _move(state, person, old)
        return current
    for index in np.ndindex(mode.shape):
        state.mode[index] = mode[index]
    return other


@jit
def sweep(state: Plain, free: Ints, alpha: float, rng: np.random.Generator) -> float:
    """Gibbs on each shared entry, then Metropolis on the person's own features from their prior."""
    n_people, current = state.masks.size, log_marginal(state, state.mode)
    for person in free:
        own, live = 0, np.flatnonzero(state.holders)
        for k in live[np.argsort(rng.random(live.size))]:
            has = state.masks[person] >> k & 1
            others = state.holders[k] - has
            if others == 0:
                own |= 1 << k
                continue
            need = rng.logistic() - (1 - 2 * has) * np.log(others / (n_people - others))
            current = _try(state, person, state.masks[person] ^ 1 << k, current, need)
        mask, n_new = state.masks[person] & ~own, rng.poisson(alpha / n_people)
        for k in range(MAX_FEATURES):
            if n_new and (state.holders[k] == 0 or own >> k & 1):
                mask, n_new = mask | 1 << k, n_new - 1
        if mask != state.masks[person]:
            current = _try(state, person, mask, current, np.log(rng.random()))
    return current
