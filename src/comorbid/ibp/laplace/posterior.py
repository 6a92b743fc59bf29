"""What follows from fixed features: the weights' posterior, and the features of new people."""

import numpy as np
from scipy.special import expit

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import distinct_rows
from comorbid.errors import InputError
from comorbid.ibp.laplace.items import Problem
from comorbid.ibp.laplace.newton import evaluate, find_mode, gather, solve
from comorbid.ibp.laplace.predictive import log_ratios
from comorbid.ibp.laplace.statistics import (
    RunningStatistics,
    drop_empty_patterns,
    statistics_of,
    toggle,
)
from comorbid.model.features import MAX_FEATURES
from comorbid.numerics.bits import to_bits, to_masks
from comorbid.numerics.simd import LANES


def checked_masks(has: Bools, n_people: int) -> Ints:
    if has.ndim != 2 or len(has) != n_people:
        raise InputError(
            f"The features have shape {has.shape}. Give a row for each of the {n_people} people."
        )
    if has.shape[1] > MAX_FEATURES:
        raise InputError(
            f"There are {has.shape[1]} features. Keep the {MAX_FEATURES} commonest, or fewer."
        )
    return to_masks(has)


def _mode_given(problem: Problem, row_of: Ints, has: Bools) -> Floats:
    stats = statistics_of(problem, row_of, checked_masks(has, len(row_of)))
    contrasts = problem.zero_contrasts()[: 1 + has.shape[1]]
    find_mode(problem.items, stats, contrasts, len(contrasts))
    return contrasts


def map_weights(codes: Codes, n_levels: Ints, has: Bools, weight_variance: float) -> Floats:
    """B_MAP: the likeliest weights (1 + features, categories), given who has which feature."""
    rows, row_of = distinct_rows(codes, n_levels)
    problem = Problem.of(rows, weight_variance)
    return problem.weights(_mode_given(problem, row_of, has))


def draw_contrasts(
    problem: Problem, stats: RunningStatistics, mode: Floats, rng: np.random.Generator
) -> Floats:
    """A draw from the Laplace approximation N(mode, H⁻¹), as mode + H⁻¹ N(0, H)."""
    items, contrasts = problem.items, mode.copy()
    width, unused = len(mode), np.empty((1, LANES))
    for index, depth in enumerate(items.depths[items.depths > 0]):
        bundle = gather(items, stats, index, width)
        n_patterns = len(bundle.designs)
        columns = (items.starts[:depth, None] + index * LANES + np.arange(LANES)).ravel()
        x = np.ascontiguousarray(mode[:, columns]).reshape(-1, LANES)
        probabilities = np.empty((n_patterns * depth, LANES))
        evaluate(bundle, x, probabilities, np.empty_like(x), unused)

        # The prior's precision has the form of the likelihood's, with even chances.
        even = np.broadcast_to(bundle.present / bundle.n_levels, (width, depth, LANES))
        noise = _count_noise(even, bundle.n_levels / items.variance, rng)
        chances = probabilities.reshape(n_patterns, depth, LANES)
        by_pattern = _count_noise(chances, bundle.answered[:n_patterns], rng)
        noise += to_bits(bundle.designs, width).T @ by_pattern
        solve(bundle, probabilities, noise.reshape(-1, LANES), unused)
        contrasts[:, columns] += noise
    return contrasts


def _count_noise(chances: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
    """Gaussian noise with the covariance of multinomial counts, less the reference's."""
    noise = np.sqrt(chances) * rng.normal(size=chances.shape)
    rest = np.sqrt(np.maximum(1 - chances.sum(axis=1), 0))
    overall = noise.sum(axis=1) + rest * rng.normal(size=rest.shape)
    noise = np.sqrt(trials)[:, None] * (noise - chances * overall[:, None])
    return noise.reshape(len(noise), -1)


def sample_new_people(
    codes: Codes,
    has: Bools,
    new_codes: Codes,
    n_levels: Ints,
    *,
    weight_variance: float,
    n_iter: int,
    rng: np.random.Generator,
    pinned: Bools | None = None,
) -> Bools:
    """Each new person's features after `n_iter` Gibbs passes, with the features held fixed.

    Each is sampled alone, from no features, as customer N + 1 who takes no new dish, with the
    weights at their mode given `has`. Those new people who are `pinned` keep none.
    """
    free = np.ones(len(new_codes), dtype=bool) if pinned is None else ~pinned
    rows, row_of = distinct_rows(np.vstack([codes, new_codes[free]]), n_levels)
    problem, holders = Problem.of(rows, weight_variance), has.sum(axis=0)
    mode = _mode_given(problem, row_of[: len(codes)], has)
    row_of, masks = row_of[len(codes) :], np.zeros(free.sum(), np.int64)
    stats = statistics_of(problem, row_of, masks, spare=len(masks))
    for _ in range(n_iter):
        for k in np.flatnonzero(holders).tolist():
            logits = log_ratios(problem.items, problem.lists, stats, mode, row_of, masks, k)
            logits += np.log(holders[k] / (len(has) + 1 - holders[k]))
            changed = np.flatnonzero((rng.random(len(masks)) < expit(logits)) != masks >> k & 1)
            toggle(stats, problem.lists, row_of, masks, changed, k)
            drop_empty_patterns(stats)
    result = np.zeros((len(new_codes), has.shape[1]), dtype=bool)
    result[free] = to_bits(masks, has.shape[1])
    return result
