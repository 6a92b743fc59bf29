"""What follows from fixed features: the weights' posterior, and the features of new people."""

import numpy as np
from scipy.special import expit

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import MISSING, distinct_rows
from comorbid.errors import InputError
from comorbid.inference.laplace.items import Problem
from comorbid.inference.laplace.newton import evaluate, find_mode, gather, solve
from comorbid.inference.laplace.tally import Tally, count_people, drop_empty_patterns, tally_people
from comorbid.model.features import MAX_FEATURES
from comorbid.model.lanes import LANES
from comorbid.model.patterns import to_bits, to_masks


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


def fit_mode(problem: Problem, tally: Tally, contrasts: Floats, n_features: int) -> Floats:
    """Move `contrasts` to the mode. Returns log p(answers | Z) by item, in the layout's order."""
    by_item = np.empty_like(problem.items.n_levels)
    find_mode(problem.items, tally, contrasts, 1 + n_features, by_item)
    return by_item[0, : problem.layout.n_items]


def map_weights(codes: Codes, n_levels: Ints, has: Bools, weight_variance: float) -> Floats:
    """B_MAP: the likeliest weights (1 + features, categories), given who has which feature."""
    rows, row_of = distinct_rows(codes, n_levels)
    problem = Problem.of(rows, weight_variance)
    tally = tally_people(problem, row_of, checked_masks(has, len(codes)))
    contrasts = problem.zero_contrasts()
    fit_mode(problem, tally, contrasts, has.shape[1])
    return problem.weights(contrasts[: 1 + has.shape[1]])


def draw_contrasts(
    problem: Problem, tally: Tally, mode: Floats, rng: np.random.Generator
) -> Floats:
    """A draw from the Laplace approximation N(mode, H⁻¹), as mode + H⁻¹ N(0, H)."""
    items, contrasts = problem.items, mode.copy()
    width, unused = len(mode), np.empty((1, LANES))
    for index, depth in enumerate(items.depths[items.depths > 0]):
        bundle = gather(items, tally, index, width)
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


class _Predictive:
    """log p(a new person's answers | their pattern, the others), as a ratio of Laplace marginals.

    It is a sum over items, so one fit for each level, with every item given that level, serves
    everybody who tries the pattern.
    """

    def __init__(self, codes: Codes, n_levels: Ints, has: Bools, variance: float) -> None:
        levels = np.arange(n_levels.max())[:, None]
        probes = np.where(levels < n_levels, levels, MISSING).astype(np.int8)
        rows, row_of = distinct_rows(np.vstack([codes, probes]), n_levels)
        self._problem, self._probes = Problem.of(rows, variance), row_of[len(codes) :, None]
        masks = checked_masks(has, len(codes))
        self._tally = tally_people(self._problem, row_of[: len(codes)], masks)
        self._mode, self._n_features = self._problem.zero_contrasts(), has.shape[1]
        self._base = fit_mode(self._problem, self._tally, self._mode, self._n_features)
        layout = self._problem.layout
        self._user_order = np.argsort(layout.category[: layout.n_items])
        self._tables: dict[int, Floats] = {}

    def __call__(self, codes: Codes, masks: Ints) -> Floats:
        patterns, index = np.unique(masks, return_inverse=True)
        tables = np.array([self._table(int(pattern)) for pattern in patterns])
        return tables[index[:, None], codes, np.arange(codes.shape[1])].sum(axis=1)

    def _table(self, pattern: int) -> Floats:
        """(levels + 1, items). The last row, which `MISSING` indexes, is zero."""
        if pattern not in self._tables:
            table = np.zeros((len(self._probes) + 1, len(self._base)))
            mask, lists = np.array([pattern]), self._problem.lists
            for level, row in enumerate(self._probes):
                count_people(self._tally, lists, row, mask, 1)
                mode = self._mode[: 1 + self._n_features].copy()
                table[level] = fit_mode(self._problem, self._tally, mode, self._n_features)
                table[level] -= self._base
                count_people(self._tally, lists, row, mask, -1)
            drop_empty_patterns(self._tally)
            self._tables[pattern] = table[:, self._user_order]
        return self._tables[pattern]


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
    """Each new person's features after `n_iter` Gibbs passes, with `has` held fixed.

    Each is sampled alone, from no features, as customer N + 1 who takes no new dish. Those new
    people who are `pinned` keep none.
    """
    free = np.ones(len(new_codes), dtype=bool) if pinned is None else ~pinned
    result = np.zeros((len(new_codes), has.shape[1]), dtype=bool)
    if not free.any():
        return result
    predictive = _Predictive(codes, np.asarray(n_levels), has, weight_variance)
    answers, masks = new_codes[free], np.zeros(free.sum(), np.int64)
    holders, current = has.sum(axis=0), predictive(answers, masks)
    for _ in range(n_iter):
        for feature in np.flatnonzero(holders):
            prior_logit = np.log(holders[feature] / (len(has) + 1 - holders[feature]))
            other = predictive(answers, masks ^ 1 << feature)
            sign = 1 - 2 * (masks >> feature & 1)
            flips = rng.random(len(masks)) < expit(other - current + sign * prior_logit)
            masks[flips] ^= 1 << feature
            current[flips] = other[flips]
    result[free] = to_bits(masks, has.shape[1])
    return result
