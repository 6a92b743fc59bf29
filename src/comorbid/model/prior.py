"""The prior on a person's pattern of features: each is a logistic regression on earlier ones.

That is normalised by construction, so nothing here needs all 2**K patterns. Independent features
are the case with no slopes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from comorbid.arrays import Bools, Floats, Ints
from comorbid.numerics import simd
from comorbid.numerics.bits import lowest_bit, to_bits, to_masks
from comorbid.numerics.jit import jit, jit_callee
from comorbid.numerics.logistic import chained_regressions
from comorbid.numerics.simd import LANES, add_row, padded

LEAST_PREVALENCE = 1e-12
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly round a circle.
MOST_PATTERNS = 1 << 14
_TERMS_A_TASK = 1 << 19


class FeaturePrior(NamedTuple):
    """logit p(z_k = 1 | earlier features) = coefficients[0, k] + Σ_l z_l coefficients[1 + l, k]."""

    coefficients: Floats  # (1 + features, features)

    @classmethod
    def independent(cls, log_odds: Floats) -> "FeaturePrior":
        return cls(np.vstack([log_odds, np.zeros((len(log_odds),) * 2)]))

    @classmethod
    def of_prevalence(cls, prevalence: Floats) -> "FeaturePrior":
        return cls.independent(logit(prevalence.clip(LEAST_PREVALENCE, 1 - LEAST_PREVALENCE)))

    @classmethod
    def fitted(cls, has: Bools, people: Floats, variance: float) -> "FeaturePrior":
        """The regressions, in the order of the columns, for `people` with each row of `has`."""
        design = np.ones((1 + has.shape[1], len(has)))
        design[1:] = has.T
        return cls(chained_regressions(design, np.array(people, np.float64), float(variance)))

    @property
    def n_features(self) -> int:
        return self.coefficients.shape[1]

    def order(self) -> list[int]:
        """The features, each after all that it is regressed on."""
        waiting, order = list(range(self.n_features)), []
        while waiting:
            free = ~self.coefficients[1:][np.ix_(waiting, waiting)].any(axis=0)
            if not free.any():
                raise ValueError("the features' regressions go round in a circle")
            order.append(waiting.pop(int(free.argmax())))
        return order

    def log_probability(self, has: Bools) -> Floats:
        return prior_terms(np.ascontiguousarray(self.coefficients), to_masks(has))[0]

    def given_others(self, has: Bools, feature: int) -> Floats:
        """For each pattern, the probability of one feature given all the others."""
        own = np.arange(self.n_features) == feature
        return expit(self.log_probability(has | own) - self.log_probability(has & ~own))

    def draw(self, n_people: int, rng: np.random.Generator) -> Bools:
        uniforms = rng.random((n_people, self.n_features))
        has = np.zeros(uniforms.shape, dtype=bool)
        for k in self.order():
            has[:, k] = uniforms[:, k] < expit(self._log_odds(has, k))
        return has

    def support(self, most: int) -> tuple[Bools, Floats]:
        """All patterns and their probabilities, or else `most` that stand for them without bias.

        Likely patterns are all kept, and the others sampled systematically.
        """
        has, chance = np.zeros((1, self.n_features), dtype=bool), np.ones(1)
        for k in self.order():
            rate = expit(self._log_odds(has, k))
            has, chance = np.vstack([has, has]), np.append(chance * (1 - rate), chance * rate)
            has[len(rate) :, k] = True
            if len(has) > most:
                kept, chance = thin(chance, most, (k + 1) * _GOLDEN % 1)
                has = has[kept]
        return has, chance / chance.sum()

    def likeliest(self, how_many: int) -> Ints:
        """The masks of the most probable patterns, or nearly so where features depend."""
        masks, scores = np.zeros(1, np.int64), np.zeros(1)
        for k in self.order():
            log_odds = self._log_odds(to_bits(masks, self.n_features), k)
            scores = scores - np.logaddexp(0, log_odds)
            masks = np.concatenate([masks, masks | (1 << k)])
            scores = np.concatenate([scores, scores + log_odds])
            if len(masks) > how_many:
                best = np.argsort(-scores, kind="stable")[:how_many]
                masks, scores = masks[best], scores[best]
        return masks

    def flipped(self, which: Bools) -> "FeaturePrior":
        """The same distribution, with having and lacking swapped for the chosen features."""
        coefficients = flip_rows(self.coefficients, which)
        coefficients[:, which] *= -1
        return FeaturePrior(coefficients)

    def _log_odds(self, has: Bools, feature: int) -> Floats:
        return self.coefficients[0, feature] + has @ self.coefficients[1:, feature]


def free_coefficients(n_features: int) -> Bools:
    """(1 + features, features): those that are not zero when features come in their own order."""
    return np.triu(np.ones((1 + n_features, n_features), dtype=bool))


def flip_rows(coefficients: Floats, which: Bools) -> Floats:
    """An intercept and slopes on features, rewritten for 1 − z in the place of the chosen z."""
    flipped = coefficients.copy()
    flipped[0] += coefficients[1:][which].sum(axis=0)
    flipped[1:][which] *= -1
    return flipped


def renumbered(coefficients: Floats, order: Ints) -> Floats:
    """The same regressions, for a prior or a stack of them, with feature order[k] now k."""
    return np.ascontiguousarray(coefficients[..., np.append(0, 1 + order), :][..., order])


def joint_shares(
    coefficients: Floats, map_: Callable[..., Any] = map, most_patterns: int = MOST_PATTERNS
) -> Floats:
    """(..., features, features): the share of people with both, and prevalences on the diagonal.

    `coefficients` is a stack of similar priors, such as a posterior's draws, with one order.
    It is exact up to 14 features. Past that, patterns that stand for the mean prior are reweighted.
    """
    n_features = coefficients.shape[-1]
    stack = coefficients.reshape(int(np.prod(coefficients.shape[:-2])), 1 + n_features, n_features)
    middle = FeaturePrior(stack.mean(axis=0))
    has, chance = middle.support(most_patterns)
    scale = np.log(chance.clip(1e-300)) - middle.log_probability(has)
    masks = to_masks(has)
    parts = np.array_split(np.ascontiguousarray(stack), 1 + len(stack) * len(has) // _TERMS_A_TASK)
    sums = np.concatenate(list(map_(lambda part: _weighted_rates(part, masks, scale), parts)))
    # A later feature enters by its probability given the earlier ones, which spares much noise.
    given = sums[:, :, :n_features] / sums[:, :, -1:].clip(1e-300)
    both = given[:, 0, :, None] * given[:, 1:]
    rank = np.argsort(middle.order())
    both = np.where(rank[:, None] < rank, both, both.swapaxes(1, 2))
    np.einsum("mkk->mk", both)[:] = given[:, 0]
    return both.reshape(*coefficients.shape[:-2], n_features, n_features)


def log_odds_ratios(joint: Floats) -> Floats:
    """(..., pairs) from `joint_shares`, in the order of `np.triu_indices`."""
    a, b = np.triu_indices(joint.shape[-1], 1)
    both = joint[..., a, b]
    only_a, only_b = joint[..., a, a] - both, joint[..., b, b] - both
    cells = np.log(np.clip([both, 1 - both - only_a - only_b, only_a, only_b], 1e-12, 1))
    return cells[0] + cells[1] - cells[2] - cells[3]


def thin(mass: Floats, most: float, offset: float = 0.5) -> tuple[Ints, Floats]:
    """About `most` of the entries at most, and the masses with which they stand for all."""
    ranked = np.sort(mass)[::-1][: int(most)]
    rest = mass.sum() - np.cumsum(ranked) + ranked
    least = max((rest / (most - np.arange(len(ranked)))).min(), 1e-300)
    lottery = np.cumsum(np.minimum(mass / least, 1)) + offset
    kept = np.flatnonzero(np.diff(np.floor(lottery), prepend=0) > 0)
    return kept, np.maximum(mass[kept], least)


@jit
def prior_terms(coefficients: Floats, masks: Ints) -> tuple[Floats, Floats]:
    """log p(z) (patterns,), and z less its regression's prediction (patterns, padded features)."""
    n_features = coefficients.shape[1]
    width = padded(max(n_features, 1))
    rows, real = np.zeros((2 * n_features + 1, width)), np.zeros((1, width))
    for k in range(n_features):
        real[0, k] = rows[1 + n_features + k, k] = 1.0
        for earlier in range(1 + n_features):
            rows[earlier, k] = coefficients[earlier, k]
    log_prior, residuals = np.zeros(masks.size), np.empty((masks.size, width))
    for p in range(masks.size):
        for k in range(0, width, LANES):
            log_odds, has, rest = simd.load(rows, 0, k), simd.spread(0.0), masks[p]
            while rest:
                log_odds = log_odds + simd.load(rows, 1 + lowest_bit(rest), k)
                has = has + simd.load(rows, 1 + n_features + lowest_bit(rest), k)
                rest &= rest - 1
            odds, counted = simd.exp(log_odds), simd.load(real, 0, k)
            log_prior[p] += simd.total(counted * (has * log_odds - simd.log(1.0 + odds)))
            simd.store(residuals, p, k, has - odds / (1.0 + odds))
    return log_prior, residuals


@jit_callee
def prior_gradient(residuals: Floats, masks: Ints, people: Floats, n_features: int) -> Floats:
    """Of Σ people × log p(z), as (1 + features, padded features), given `prior_terms`."""
    gradient = np.zeros((1 + n_features, residuals.shape[1]))
    for p in range(masks.size):
        add_row(gradient, 0, residuals, p, people[p])
        rest = masks[p]
        while rest:
            add_row(gradient, 1 + lowest_bit(rest), residuals, p, people[p])
            rest &= rest - 1
    return gradient


@jit
def _weighted_rates(stack: Floats, masks: Ints, scale: Floats) -> Floats:
    """For each prior, over everyone and over each feature's holders: the sum of each regression's
    prediction, and in the last column the sum of the patterns' weights."""
    n_features = stack.shape[2]
    sums, rates = (
        np.zeros((len(stack), 1 + n_features, 1 + n_features)),
        np.ones((1, 1 + n_features)),
    )
    for m in range(len(stack)):
        log_prior, residuals = prior_terms(stack[m], masks)
        own = sums[m]
        for p in range(masks.size):
            for k in range(n_features):
                rates[0, k] = ((masks[p] >> k) & 1) - residuals[p, k]
            weight, rest = simd.exp(log_prior[p] + scale[p]), masks[p]
            add_row(own, 0, rates, 0, weight)
            while rest:
                add_row(own, 1 + lowest_bit(rest), rates, 0, weight)
                rest &= rest - 1
    return sums
