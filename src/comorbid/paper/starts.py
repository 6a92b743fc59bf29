"""A start for the variational fit of the criteria, which only reaches the nearest optimum.

The paper starts from the pairs' features. It doesn't say what becomes of their repeats, what ν
starts at, or how the truncation's other features start. Here the answers alone decide.
"""

import numpy as np
from scipy.special import expit, logit

from comorbid.arrays import Bools, Codes, Floats
from comorbid.data.answers import MISSING, Answers, distinct_rows
from comorbid.ibp.variational.ascent import (
    Approximation,
    Ascent,
    Model,
    starting_approximation,
)
from comorbid.ibp.variational.updates import arrange
from comorbid.inference.orient import answer_rates
from comorbid.model.features import FeatureModel
from comorbid.model.logits import centred, draw_answers, sum_by_item
from comorbid.paper.structure import ALIKE, log_odds_of

# Iterations: to let a start settle, and to judge a deletion.
SETTLING, AFTER_DELETION = 30, 8
# A residual component counts if its eigenvalue exceeds 1 by this many times what noise gives.
ABOVE_NOISE = 1.5
_ROUNDS = 3


def without_repeats(answers: Answers, has: Bools) -> Bools:
    """Each feature once, the most telling first.

    Every pair finds the avoidant feature again, and some split a feature in two. Such columns
    correlate alike with the criteria. The one that correlates most stands for them.
    """
    profiles = _standardised(has).T @ _standardised(answers.codes == 1) / len(has)
    shapes = _standardised(profiles.T)
    alike = np.abs(shapes.T @ shapes) / len(shapes) > ALIKE
    kept: list[int] = []
    for column in np.argsort(-(profiles**2).sum(axis=1), kind="stable"):
        if not alike[column, kept].any():
            kept.append(column)
    return has[:, kept]


class Search:
    """Short runs of the variational updates on one set of people."""

    def __init__(self, answers: Answers, alpha: float, variance: float, truncation: int) -> None:
        self.answers = answers
        self.rows, self.row_of = distinct_rows(answers.codes, answers.n_levels)
        self.model = Model(arrange(self.rows), float(alpha), float(variance), truncation)

    def settled(self, model: FeatureModel) -> Approximation:
        """From a guess at each person's posterior under the model."""
        # Adding a number to both of an item's weights changes no probability, but it changes the
        # bound, which is tightest near here. Centred weights drive ν to 0 or 1, where it sticks.
        means = model.weights - sum_by_item(model.weights * answer_rates(self.rows), model.n_levels)
        membership = _membership(model, self.rows.codes).T
        padding = (0, self.model.data.counts.size - len(self.rows.counts))
        return self._ascend(np.pad(membership, ((0, 0), padding)), means, SETTLING)

    def model_of(self, q: Approximation) -> FeatureModel:
        prevalence = q.membership @ self.model.data.counts[0] / len(self.row_of)
        weights = centred(q.means, self.rows.n_levels)
        return FeatureModel.of_features(
            self.answers.items, self.answers.levels, weights, prevalence
        )

    def with_deletions(self, q: Approximation) -> Approximation:
        """Drop features while that raises the bound. The updates alone take ages to empty one."""
        # First those that tell people apart least.
        spread = q.membership.var(axis=1) * log_odds_of(q.means)[1:].var(axis=1)
        for k in np.argsort(spread, kind="stable"):
            rest = q.of_features(np.delete(np.arange(len(spread)), k))
            rest.means[0] += self.model_of(q).prevalence[k] * q.means[1 + k]
            rival = self._ascend(rest.membership, rest.means, AFTER_DELETION)
            if rival.bound > q.bound:
                return self.with_deletions(rival)
        return q

    def with_spare_features(
        self, q: Approximation, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each person's ν, and φ, with a new feature for each pattern that `q` leaves unexplained.

        The patterns are the residuals' principal components, kept by parallel analysis: beside
        those of answers simulated from the fit.
        """
        model, codes = self.model_of(q), self.answers.codes
        membership = q.membership.T[self.row_of]
        has = rng.random(membership.shape) < membership
        simulated = draw_answers(model.weights, has, model.n_levels, rng)
        simulated[codes == MISSING] = MISSING
        residuals, noise = _residuals(model, codes), _residuals(model, simulated)
        values, vectors = np.linalg.eigh(residuals.T @ residuals / len(codes))
        by_chance = np.linalg.eigvalsh(noise.T @ noise / len(codes))[-1]
        n_new = int((values - 1 > ABOVE_NOISE * max(by_chance - 1, 0.01)).sum())
        n_new = min(n_new, self.model.truncation - model.n_features)
        loadings = _varimax(vectors[:, ::-1][:, :n_new])
        # A feature's strongest effects raise criteria. About 4% of the people start with it.
        scores = _standardised(residuals @ loadings * np.sign((loadings**3).sum(axis=0)))
        membership = np.hstack([membership, expit(3 * (scores - 2))])
        # The rest of the truncation starts with nobody.
        n_empty = self.model.truncation - membership.shape[1]
        means = np.pad(q.means, ((0, n_new + n_empty), (0, 0)))
        return np.pad(membership, ((0, 0), (0, n_empty))), means

    def _ascend(self, membership: Floats, means: Floats, n_iter: int) -> Approximation:
        ascent = Ascent.at(starting_approximation(self.model, membership, means))
        for _ in range(n_iter):
            ascent = ascent.step(self.model)
        return ascent.q.of_features(np.flatnonzero(self.model.holders(ascent.q.membership) >= 1))


def _membership(model: FeatureModel, codes: Codes) -> Floats:
    """Each feature's probability given the others at theirs, in turn.

    With many weak features, summing over their patterns would take minutes.
    """
    intercepts, effects = np.split(log_odds_of(model.weights).astype(np.float32), [1])
    answered, met = (codes != MISSING).astype(np.float32), (codes == 1).astype(np.float32)
    membership = np.tile(model.prevalence.astype(np.float32), (len(codes), 1))
    log_odds = np.tile(intercepts + model.prevalence @ effects, (len(codes), 1)).astype(np.float32)
    for k in list(range(model.n_features)) * _ROUNDS:
        log_odds -= np.outer(membership[:, k], effects[k])
        odds = np.exp(log_odds.clip(max=30))
        cost = np.einsum("nd,nd->n", answered, np.log((1 + odds * np.exp(effects[k])) / (1 + odds)))
        membership[:, k] = expit(logit(model.prevalence[k]) + met @ effects[k] - cost)
        log_odds += np.outer(membership[:, k], effects[k])
    return membership.astype(np.float64)


def _residuals(model: FeatureModel, codes: Codes) -> Floats:
    log_odds = log_odds_of(model.weights)
    fitted = expit(log_odds[0] + _membership(model, codes) @ log_odds[1:])
    return _standardised(np.where(codes == MISSING, 0, codes - fitted))


def _varimax(loadings: Floats) -> Floats:
    """The rotation in which each component rests on few items."""
    rotated = loadings
    for _ in range(50):
        gradient = loadings.T @ (rotated**3 - rotated * (rotated**2).mean(axis=0))
        left, _, right = np.linalg.svd(gradient)
        rotated = loadings @ left @ right
    return rotated


def _standardised(columns: Floats | Bools) -> Floats:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-12)
