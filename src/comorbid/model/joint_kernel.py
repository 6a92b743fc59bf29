"""log p(row, state) and its gradient, for any structure and for states that are a row's own.

A *predictor* is one number that is linear in the latents and the covariates. A yes-or-no or graded
item has one, and any other item has one for each level after its first. A *batch* of one row's
states lies along the columns of the work arrays, so that every step runs in vectors.
"""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.model.traits import SPREAD
from comorbid.numerics import simd
from comorbid.numerics.jit import jit, jit_borrower, jit_callee, jit_inline
from comorbid.numerics.memory import aligned
from comorbid.numerics.products import product
from comorbid.numerics.simd import LANES, padded

BATCH = 136  # states. An odd number of vectors keeps the arrays' rows apart in the cache.
CURVE_REACH, CURVE_STEPS = 8, 32  # A shaped trait is tabulated so far out, and so finely.
_LARGEST = 60.0  # predictor, so that a product of eight items' odds can't overflow
WIDEST = 300.0  # in a block's log odds. A link between two numbers can make up for nearly as much.
_LEAST_CHANCE, _ITEMS_A_LOG = 1e-37, 8  # Their product can't underflow.
# Columns of `Work.levels`: an answer's odds, the slope in their log, and the chance of reaching it.
_ODDS, _SLOPE, _REACHES = 0, LANES, 2 * LANES


class Items(NamedTuple):
    """What a structure fixes. Single items have faster ways than blocks of linked ones."""

    first_level: Ints  # (items + 1,) on the category axis
    first_predictor: Ints  # (items + 1,)
    is_cumulative: Bools  # It is graded, or has two levels.
    singles: Ints  # such items as are not linked,
    nominals: Ints  # and the others that are not
    members: Ints  # (blocks, most items), filled up with −1
    first_cell: Ints  # (blocks + 1,)
    cells: Ints  # (cells, most items): each member's answer, on the category axis
    is_shaped: Bools
    mixtures: Ints  # (pairs, 2)
    n_features: int
    n_covariates: int


class Numbers(NamedTuple):
    """`Values`, as the kernels take them. Matrices have a multiple of `products.ROWS` rows."""

    effects: Floats  # (predictors, 1 + latents + covariates)
    trait_effects: Floats  # (traits, predictors)
    # (categories + 1,) the odds against each level or a higher one, where the predictor is zero
    against: Floats
    higher: Floats  # and the odds of a higher one
    room: Floats  # 1 less the product of those two,
    by_room: Floats  # and that product over it
    cell_odds: Floats  # from the links
    regressions: Floats  # (features, 1 + latents + covariates), on the independent scores
    trait_regressions: Floats  # (traits, features)
    inverse: Floats  # (traits, traits), from the correlated scores to the independent ones
    transposed: Floats
    means: Floats  # (1 + covariates, traits) of the independent scores
    curves: Floats  # (traits, 4, steps): the trait, its slope, and its slopes in its two shapes
    spreads: Floats


class Work(NamedTuple):
    """A batch. The caller sets `masks` and `scores`, and `evaluate` the rest."""

    masks: Ints
    scores: Floats
    log_joint: Floats  # (1, batch)
    design: Floats  # [1, features, traits, covariates]
    regressors: Floats  # the same, with independent scores in the place of the traits
    bends: Floats  # (3 × traits, batch): the three slopes of each of `Numbers.curves`
    # Slopes of `log_joint` in the predictors, the features' log odds, the scores through the prior
    # alone, and the scores' means.
    residuals: Floats
    surprises: Floats
    prior_pulls: Floats
    errors: Floats
    pulls: Floats  # and in the traits, once `pull` has run
    # Slopes in single numbers, with their places among [thresholds, cells, shapes].
    further: Floats
    places: Ints
    scratch: Floats
    levels: Floats  # (categories, 3 × lanes), for a block
    mass: Floats  # (1, batch) with which each state counts
    weighted: Floats  # (padded width, batch): `design` or `regressors` times that
    turned: Floats  # (2 × batch, padded width): both, transposed


@jit_callee
def new_work(items: Items, numbers: Numbers) -> Work:
    width, n_traits = numbers.effects.shape[1], len(numbers.inverse)
    n_further = 2 * items.singles.size + len(items.cells) + items.first_level[-1]
    work = Work(
        np.zeros(BATCH, np.int64),
        aligned(n_traits, BATCH),
        aligned(1, BATCH),
        aligned(width, BATCH),
        aligned(width, BATCH),
        aligned(3 * n_traits, BATCH),
        aligned(len(numbers.effects), BATCH),
        aligned(len(numbers.regressions), BATCH),
        aligned(n_traits, BATCH),
        aligned(n_traits, BATCH),
        aligned(n_traits, BATCH),
        aligned(n_further, BATCH),
        np.zeros(n_further, np.int64),
        aligned(max(n_traits, 1), BATCH),
        aligned(items.first_level[-1], 3 * LANES),
        aligned(1, BATCH),
        aligned(padded(width), BATCH),
        aligned(2 * BATCH, padded(width)),
    )
    work.design[0].fill(1.0)
    work.regressors[0].fill(1.0)
    return work


@jit_borrower
def evaluate(items: Items, numbers: Numbers, work: Work, codes: Codes, x: Floats, n: int) -> int:
    """For the first `n` states, which are whole vectors. It gives the rows of `further` in use."""
    _fill_latents(items, numbers, work, x, n)
    _fill_prior(items, numbers, work, x, n)
    product(work.residuals, numbers.effects, work.design, len(work.design), n, False)
    n_further = _singles(items, numbers, work, codes, n)
    for item in items.nominals:
        _nominal(items, work, item, codes[item], n)
    for block in range(len(items.members)):
        n_further = _block(items, numbers, work, codes, n, block, n_further)
    return n_further


@jit_borrower
def pull(items: Items, numbers: Numbers, work: Work, n: int) -> None:
    product(work.pulls, numbers.trait_effects, work.residuals, items.first_predictor[-1], n, False)


@jit_inline
def _fill_latents(items: Items, numbers: Numbers, work: Work, x: Floats, n: int) -> None:
    design, regressors, first_trait = work.design, work.regressors, 1 + items.n_features
    for k in range(items.n_features):
        for s in range(n):
            design[1 + k, s] = regressors[1 + k, s] = (work.masks[s] >> k) & 1
    for column in range(x.size):
        for s in range(0, n, LANES):
            simd.store(design, len(design) - x.size + column, s, simd.spread(x[column]))
            simd.store(regressors, len(design) - x.size + column, s, simd.spread(x[column]))
    curves, last = numbers.curves, 2 * CURVE_REACH * CURVE_STEPS - 1e-9
    for t in range(items.is_shaped.size):
        for s in range(0, n, LANES):
            simd.store(design, first_trait + t, s, simd.load(work.scores, t, s) * SPREAD)
            simd.store(work.bends, 3 * t, s, simd.spread(SPREAD))
        for s in range(n if items.is_shaped[t] else 0):
            place = (work.scores[t, s] + CURVE_REACH) * CURVE_STEPS
            place = min(place, last) if place > 0 else 0.0
            at = int(place)
            for part in range(4):
                low = curves[t, part, at]
                value = low + (place - at) * (curves[t, part, at + 1] - low)
                if part:
                    work.bends[3 * t + part - 1, s] = value
                else:
                    design[first_trait + t, s] = value
    for i in range(len(items.mixtures)):
        k, t = items.mixtures[i, 0], items.mixtures[i, 1]
        for s in range(0, n, LANES):
            scale = simd.exp((simd.load(design, 1 + k, s) - 0.5) * numbers.spreads[i])
            simd.store(design, first_trait + t, s, simd.load(design, first_trait + t, s) * scale)
            for at in range(3 * t, 3 * t + 3):
                simd.store(work.bends, at, s, simd.load(work.bends, at, s) * scale)


@jit_borrower
def _fill_prior(items: Items, numbers: Numbers, work: Work, x: Floats, n: int) -> None:
    n_traits, first_trait, log_joint = items.is_shaped.size, 1 + items.n_features, work.log_joint
    product(work.errors, numbers.inverse, work.scores, n_traits, n, False)
    scale = 1.0
    for t in range(n_traits):
        scale *= numbers.inverse[t, t] / np.sqrt(2 * np.pi)
    log_joint.fill(np.log(scale))
    for t in range(n_traits):
        mean = numbers.means[0, t]
        for column in range(x.size):
            mean += x[column] * numbers.means[1 + column, t]
        for s in range(0, n, LANES):
            independent = simd.load(work.errors, t, s)
            error = independent - mean
            simd.store(work.regressors, first_trait + t, s, independent)
            simd.store(work.errors, t, s, error)
            simd.store(work.scratch, t, s, -error)
            simd.accumulate(log_joint, 0, s, error * error * -0.5)
    product(work.surprises, numbers.regressions, work.regressors, len(work.regressors), n, False)
    for k in range(items.n_features):
        for s in range(0, n, LANES):
            log_odds = simd.minimum(simd.load(work.surprises, k, s), simd.EXP_LIMIT)
            has, odds = simd.load(work.regressors, 1 + k, s), simd.exp(log_odds)
            simd.accumulate(log_joint, 0, s, has * log_odds - simd.log(1.0 + odds))
            simd.store(work.surprises, k, s, has - odds / (1.0 + odds))
    if n_traits:
        product(work.scratch, numbers.trait_regressions, work.surprises, items.n_features, n, True)
        product(work.prior_pulls, numbers.transposed, work.scratch, n_traits, n, False)


@jit_inline
def _odds(predictor: simd.Vector) -> simd.Vector:
    return simd.exp(simd.maximum(simd.minimum(predictor, _LARGEST), -_LARGEST))


@jit_inline
def _singles(items: Items, numbers: Numbers, work: Work, codes: Codes, n: int) -> int:
    """An answer's chance is that of reaching its level, of going no higher, and a constant."""
    residuals, further, chances, n_further = work.residuals, work.further, work.scratch, 0
    for s in range(0, n, LANES):
        simd.store(chances, 0, s, simd.spread(1.0))
    for item in items.singles:
        f, level = items.first_predictor[item], items.first_level[item] + codes[item]
        if codes[item] < 0:
            for s in range(0, n, LANES):
                simd.store(residuals, f, s, simd.spread(0.0))
            continue
        against, higher = numbers.against[level], numbers.higher[level]
        room, by_room = numbers.room[level], numbers.by_room[level]
        for s in range(0, n, LANES):
            odds = _odds(simd.load(residuals, f, s))
            low, high = odds + against, 1.0 + odds * higher
            share = 1.0 / (low * high)
            short, beyond = high * share * against, low * share * odds * higher
            chance = simd.load(chances, 0, s) * (odds * share * room + _LEAST_CHANCE)
            simd.store(chances, 0, s, chance)
            simd.store(residuals, f, s, short - beyond)
            simd.store(further, n_further, s, short + by_room)
            simd.store(further, n_further + 1, s, -(beyond + by_room))
        work.places[n_further], work.places[n_further + 1] = level, level + 1
        n_further += 2
        if n_further % (2 * _ITEMS_A_LOG) == 0:
            _take_logs(work.log_joint, chances, n)
    _take_logs(work.log_joint, chances, n)
    return n_further


@jit_inline
def _take_logs(log_joint: Floats, chances: Floats, n: int) -> None:
    for s in range(0, n, LANES):
        simd.accumulate(log_joint, 0, s, simd.log(simd.load(chances, 0, s)))
        simd.store(chances, 0, s, simd.spread(1.0))


@jit_inline
def _nominal(items: Items, work: Work, item: int, code: int, n: int) -> None:
    first, last, residuals = (
        items.first_predictor[item],
        items.first_predictor[item + 1],
        work.residuals,
    )
    for s in range(0, n, LANES):
        if code < 0:
            for f in range(first, last):
                simd.store(residuals, f, s, simd.spread(0.0))
            continue
        top = _top(residuals, first, last, s)
        whole = simd.exp(-top)
        given = simd.load(residuals, first + code - 1, s) - top if code else -top
        for f in range(first, last):
            odds = simd.exp(simd.maximum(simd.load(residuals, f, s) - top, -WIDEST))
            simd.store(residuals, f, s, odds)
            whole = whole + odds
        simd.accumulate(work.log_joint, 0, s, given - simd.log(whole))
        by_odds = -1.0 / whole
        for f in range(first, last):
            simd.store(residuals, f, s, simd.load(residuals, f, s) * by_odds)
        if code:
            simd.accumulate(residuals, first + code - 1, s, simd.spread(1.0))


@jit_inline
def _top(predictors: Floats, first: int, last: int, s: int) -> simd.Vector:
    """The largest logit. A number that the latents all but fix has some in the hundreds."""
    top = simd.spread(0.0)
    for f in range(first, last):
        top = simd.maximum(top, simd.load(predictors, f, s))
    return top


@jit_inline
def _block(
    items: Items, numbers: Numbers, work: Work, codes: Codes, n: int, block: int, n_further: int
) -> int:
    """A cell's odds are the product of its answers' odds and its links'. A row with gaps fits
    several cells."""
    cells, members, levels, further = items.cells, items.members, work.levels, work.further
    first, last = items.first_cell[block], items.first_cell[block + 1]
    n_members, at = 0, n_further - first
    while n_members < members.shape[1] and members[block, n_members] >= 0:
        n_members += 1
    fits = work.places[n_further : at + last]
    fits.fill(1)
    for i in range(n_members):
        code, its = codes[members[block, i]], cells[first:last]
        given = items.first_level[members[block, i]] + code
        for cell in range(fits.size if code >= 0 else 0):
            fits[cell] &= its[cell, i] == given
    # The cells come in runs, along which only the last member's answer changes.
    run = items.first_level[members[block, n_members - 1] + 1] - cells[first, n_members - 1]
    end, fastest = n_further, cells[first, n_members - 1]
    for s in range(0, n, LANES):
        for i in range(n_members):
            _fill_levels(items, numbers, work, members[block, i], s)
        whole, fitting = simd.spread(1e-300), simd.spread(1e-300)
        for cell in range(first, last, run):
            others = simd.spread(1.0)
            for i in range(n_members - 1):
                others = others * simd.load(levels, cells[np.uint64(cell), i], _ODDS)
            for j in range(run):
                odds = (
                    others
                    * numbers.cell_odds[np.uint64(cell + j)]
                    * simd.load(levels, fastest + j, _ODDS)
                )
                simd.store(further, at + cell + j, s, odds)
                whole = whole + odds
                if work.places[np.uint64(at + cell + j)]:
                    fitting = fitting + odds
        if_not = -1.0 / whole
        if_fits = if_not + 1.0 / fitting
        simd.accumulate(work.log_joint, 0, s, simd.log(_LEAST_CHANCE - fitting * if_not))
        for cell in range(first, last, run):
            total = simd.spread(0.0)
            for j in range(run):
                scale = if_fits if work.places[np.uint64(at + cell + j)] else if_not
                slope = simd.load(further, at + cell + j, s) * scale
                simd.store(further, at + cell + j, s, slope)
                simd.accumulate(levels, fastest + j, _SLOPE, slope)
                total = total + slope
            for i in range(n_members - 1):
                simd.accumulate(levels, cells[np.uint64(cell), i], _SLOPE, total)
        end = at + last
        for i in range(n_members):
            end = _pass_on(items, numbers, work, members[block, i], s, end)
    for cell in range(fits.size):
        fits[cell] = items.first_level[-1] + 1 + first + cell
    return end


@jit_inline
def _fill_levels(items: Items, numbers: Numbers, work: Work, item: int, s: int) -> None:
    first, last = np.uint64(items.first_level[item]), np.uint64(items.first_level[item + 1])
    f, levels, one = items.first_predictor[item], work.levels, np.uint64(1)
    for level in range(first, last):
        simd.store(levels, level, _SLOPE, simd.spread(0.0))
    if items.is_cumulative[item]:
        odds, reaches = _odds(simd.load(work.residuals, f, s)), simd.spread(1.0)
        for level in range(first + one, last):
            share = 1.0 / (odds + numbers.against[level])
            stops = share * (numbers.against[level] * numbers.room[level - one])
            simd.store(levels, level - one, _ODDS, reaches * stops)
            reaches = odds * share
            simd.store(levels, level, _REACHES, reaches)
        simd.store(levels, last - one, _ODDS, reaches)
        return
    n_predictors = items.first_predictor[item + 1] - f
    top = _top(work.residuals, f, f + n_predictors, s)
    simd.store(levels, first, _ODDS, simd.exp(simd.maximum(-top, -WIDEST)))
    for j in range(n_predictors):
        odds = simd.exp(simd.maximum(simd.load(work.residuals, f + j, s) - top, -WIDEST))
        simd.store(levels, items.first_level[item] + 1 + j, _ODDS, odds)


@jit_inline
def _pass_on(items: Items, numbers: Numbers, work: Work, item: int, s: int, n_further: int) -> int:
    """From the slopes in an item's levels to those in its predictors and thresholds."""
    first, last = items.first_level[item], items.first_level[item + 1]
    f, levels, total = items.first_predictor[item], work.levels, simd.spread(0.0)
    if not items.is_cumulative[item]:
        for level in range(first + 1, last):
            simd.store(work.residuals, f + level - first - 1, s, simd.load(levels, level, _SLOPE))
        return n_further
    for level in range(first + 1, last):
        reaches = simd.load(levels, level, _REACHES)
        this = 1.0 + numbers.by_room[np.uint64(level)] - reaches
        below = reaches + numbers.by_room[np.uint64(level - 1)]
        slope = simd.load(levels, level, _SLOPE) * this
        slope = slope - simd.load(levels, level - 1, _SLOPE) * below
        simd.store(work.further, n_further, s, slope)
        work.places[np.uint64(n_further)], n_further, total = level, n_further + 1, total + slope
    simd.store(work.residuals, f, s, total)
    return n_further


@jit
def sum_over_entries(
    items: Items,
    numbers: Numbers,
    codes: Codes,
    covariates: Floats,
    states: tuple[Ints, Ints, Floats, Floats],
    weights: Floats,
    rivals: Floats,
    gradients: Floats,
) -> tuple[Floats, Floats, Floats]:
    """With a weight for each row, `states` have log importance weights in the place of shares. It
    then gives each row's log-likelihood, each entry's posterior share, and each row's posterior
    means of the latents and of their squares. With no weights, the shares are taken as they are.

    The gradient is added to `gradients`, which has a row for each row, one for all, or none. With
    `careless.rivals` it counts each row by its chance of care, and the rest is as if it had care.
    """
    n_rows, n_latents = len(codes), items.n_features + items.is_shaped.size
    found = np.zeros(n_rows), states[3].copy(), np.zeros((n_rows, 2, n_latents))
    people = codes, covariates, weights, rivals
    _sum_rows(items, numbers, new_work(items, numbers), people, states, found, gradients)
    return found


@jit_borrower
def _sum_rows(
    items: Items,
    numbers: Numbers,
    work: Work,
    people: tuple[Codes, Floats, Floats, Floats],
    states: tuple[Ints, Ints, Floats, Floats],
    found: tuple[Floats, Floats, Floats],
    gradients: Floats,
) -> None:
    (codes, covariates, weights, rivals), (start, masks, scores, _) = people, states
    (by_row, shares, moments), mass = found, work.mass
    for row in range(len(codes)):
        first, last, n_further, weight = start[row], start[row + 1], -1, 1.0
        if weights.size:
            top, total = -np.inf, 0.0
            for at in range(first, last, BATCH):
                size = _load(work, masks, scores, at, last)
                n_further = evaluate(
                    items, numbers, work, codes[row], covariates[row], padded(size)
                )
                before, batch = top, shares[at : at + size]
                for s in range(size):
                    batch[s] += work.log_joint[0, s]
                    top = max(top, batch[s])
                simd.store(mass, 0, padded(size) - LANES, simd.spread(0.0))
                for s in range(size):
                    mass[0, s] = simd.exp(batch[s] - top)
                fading = np.exp(before - top)
                total = total * fading + _add_moments(moments[row], fading, work.design, mass, size)
            by_row[row], weight = top + np.log(total), weights[row]
            if rivals.size:
                weight /= 1 + np.exp(min(rivals[row] - by_row[row], 100.0))
            entries, whole = shares[first:last], by_row[row]
            for i in range(entries.size):
                entries[i] = simd.exp(max(entries[i] - whole, -100.0))
            for k in range(moments.shape[2]):
                moments[row, 0, k] /= total
                moments[row, 1, k] /= total
        for at in range(first, last if len(gradients) else first, BATCH):
            size = _load(work, masks, scores, at, last)
            if n_further < 0 or last - first > BATCH:
                n_further = evaluate(
                    items, numbers, work, codes[row], covariates[row], padded(size)
                )
            batch = shares[at : at + size]
            simd.store(mass, 0, padded(size) - LANES, simd.spread(0.0))
            for s in range(size):
                mass[0, s] = batch[s] * weight
            gradient = gradients[min(row, len(gradients) - 1)]
            _add_gradient(items, numbers, work, size, n_further, gradient)


@jit_inline
def _load(work: Work, masks: Ints, scores: Floats, first: int, last: int) -> int:
    """A batch of entries, whose last is repeated to fill its vector. It gives their number."""
    size = min(last - first, BATCH)
    for s in range(np.uint64(padded(size))):
        entry = np.uint64(first) + np.minimum(s, np.uint64(size - 1))
        work.masks[s] = masks[entry]
        for t in range(np.uint64(scores.shape[1])):
            work.scores[t, s] = scores[entry, t]
    return size


@jit_inline
def _add_moments(moments: Floats, fading: float, design: Floats, mass: Floats, size: int) -> float:
    for k in range(moments.shape[1]):
        first, second = simd.spread(0.0), simd.spread(0.0)
        for s in range(0, size, LANES):
            weighted = simd.load(design, 1 + k, s) * simd.load(mass, 0, s)
            first, second = first + weighted, second + weighted * simd.load(design, 1 + k, s)
        moments[0, k] = fading * moments[0, k] + simd.total(first)
        moments[1, k] = fading * moments[1, k] + simd.total(second)
    return _dot(design, 0, mass, size)


@jit_inline
def _dot(slopes: Floats, row: simd.Index, mass: Floats, size: int) -> float:
    total = simd.spread(0.0)
    for s in range(0, size, LANES):
        total = total + simd.load(slopes, row, s) * simd.load(mass, 0, s)
    return simd.total(total)


@jit_borrower
def _add_gradient(
    items: Items,
    numbers: Numbers,
    work: Work,
    size: int,
    n_further: int,
    gradient: Floats,
) -> None:
    """It holds four matrices, with a row for each of `residuals`, `surprises`, `prior_pulls` and
    `errors`. The first has a column for each of `design`, and the rest for each of `regressors`.
    Then come the thresholds, the cells, the shapes and the spreads."""
    mass, turned = work.mass, work.turned
    wide, n_traits, n_rows = turned.shape[1], items.is_shaped.size, len(work.errors)
    for half, source in enumerate((work.design, work.regressors)):
        for k in range(len(source)):
            for s in range(0, size, LANES):
                simd.store(work.weighted, k, s, simd.load(source, k, s) * simd.load(mass, 0, s))
        for k in range(0, wide, LANES):
            for s in range(0, size, LANES):
                simd.transpose(work.weighted, k, s, turned[BATCH * half :])
    at = 0
    for part, slopes in enumerate((work.residuals, work.surprises, work.prior_pulls, work.errors)):
        target = gradient[at : at + len(slopes) * wide].reshape(len(slopes), wide)
        product(target, slopes, turned[BATCH * min(part, 1) :], size, wide, True)
        at += target.size
    for t in range(n_traits):  # the normal density's determinant
        place = at - (2 * n_rows - t) * wide + 1 + items.n_features + t
        gradient[place] += numbers.inverse[t, t] * _dot(work.design, 0, mass, size)
    for i in range(np.uint64(n_further)):
        gradient[np.uint64(at + work.places[i])] += _dot(work.further, i, mass, size)
    at += items.first_level[-1] + 1 + len(items.cells)
    is_bent = len(items.mixtures) > 0
    for t in range(n_traits):
        is_bent |= items.is_shaped[t]
    if is_bent:
        pull(items, numbers, work, padded(size))
    for t in range(n_traits):
        if not items.is_shaped[t]:
            continue
        for s in range(0, size, LANES):
            simd.store(work.scratch, 0, s, simd.load(work.pulls, t, s) * simd.load(mass, 0, s))
        for part in range(2):
            gradient[at + 2 * t + part] += _dot(work.bends, 3 * t + 1 + part, work.scratch, size)
    for i in range(len(items.mixtures)):
        k, t = items.mixtures[i, 0], items.mixtures[i, 1]
        for s in range(0, size, LANES):
            side = (simd.load(work.design, 1 + k, s) - 0.5) * simd.load(mass, 0, s)
            simd.store(work.scratch, 0, s, simd.load(work.pulls, t, s) * side)
        slope = _dot(work.design, 1 + items.n_features + t, work.scratch, size)
        gradient[at + 2 * n_traits + i] += slope
