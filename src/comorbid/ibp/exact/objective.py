"""Local optima of the posterior, and the evidence by which the search compares them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from comorbid.arrays import Floats
from comorbid.data.answers import Rows
from comorbid.ibp.exact.marginal import MarginalDensity, evaluate, linked, pack, unpack
from comorbid.ibp.exact.prior import VARIANCE_SCALE, VARIANCE_SHAPE, Prior
from comorbid.inference.chain import Draw
from comorbid.inference.linked import maximise
from comorbid.inference.metric import Metric
from comorbid.inference.orient import flip, inverted
from comorbid.model.candidates import Reach, find_candidates
from comorbid.model.layout import tabulate
from comorbid.model.listed import Expectations, Groups, evaluation_cost, groups_of, information
from comorbid.model.patterns import centre
from comorbid.model.prior import FeaturePrior

# A round of L-BFGS is short, since each row's list of patterns and the variances go stale.
_EVALUATIONS_A_ROUND, _MOST_ROUNDS = 20, 25
_SETTLED = 0.25  # nats a round, well under the margin by which the search prefers an optimum
_LARGEST_LOG_ODDS = 25.0  # of a prevalence, so that it never rounds to 0 or 1
_REACH = Reach(depth=5.0, n_seeds=64, max_patterns=256)
_MOST_ENUMERATED = 8  # features, up to which scoring every pattern is quicker than a walk
_LISTING_COST = 6  # in evaluations
# A feature pays the smaller of these, in nats. In a large survey every slight misfit is
# significant, and the faint features that patch it come in many equally good versions.
PENALTY_A_PERSON = 0.002
PENALTY_A_HOLDER = 0.1


class IbpParameters(NamedTuple):
    log_odds: Floats  # (features,) of prevalence
    contrasts: Floats  # (1 + features, contrasts)
    variances: Floats  # of the bias and of the weights

    @property
    def prior(self) -> FeaturePrior:
        return FeaturePrior.independent(self.log_odds)


@dataclass(frozen=True)
class Optimum:
    """A point, at or on the way to a local optimum, with all that is known about it."""

    point: IbpParameters
    evidence: float
    groups: Groups
    expected: Expectations
    curvature: Floats  # over positions
    better_variances: Floats

    @property
    def n_features(self) -> int:
        return len(self.point.log_odds)


class IbpEvidence:
    """One table's posterior. Counts its work, so that budgets don't depend on the clock."""

    def __init__(self, rows: Rows, prior: Prior, tick: Callable[[], None] = lambda: None) -> None:
        self.rows, self.prior, self._tick = rows, prior, tick
        self.layout, self.table = tabulate(rows)
        self.work = 0.0

    def featureless(self) -> Optimum:
        bias = self.layout.contrasts(np.log(self.rows.answer_counts[None] + 0.5))
        return self.optimise(
            IbpParameters(np.empty(0), bias, np.full(2, self.prior.starting_variance))
        )

    def point_of(self, weights: Floats, prevalence: Floats) -> IbpParameters:
        variances = np.full(2, self.prior.starting_variance)
        return IbpParameters(logit(prevalence), self.layout.contrasts(weights), variances)

    def optimise(self, point: IbpParameters, to_beat: float = -np.inf) -> Optimum:
        """The nearest optimum, upright. Gives up early when it won't reach `to_beat`."""
        optimum, oriented = self.evaluate(point), False
        for _ in range(_MOST_ROUNDS):
            self._tick()
            before, optimum = optimum, self._ascend(optimum)
            gain = optimum.evidence - before.evidence
            if optimum.evidence + 2 * max(gain, 0) + 1 < to_beat:
                break  # Two more rounds at this pace, and a nat to spare, would not be enough.
            if gain < _SETTLED:
                draw = self.draw(optimum)
                upside_down = inverted(draw, self.rows)
                if oriented or not upside_down.any():
                    break
                draw, oriented = flip(draw, upside_down, self.rows), True
                turned = self.point_of(draw.weights, draw.prevalence)
                optimum = self.evaluate(turned._replace(variances=optimum.point.variances))
        return optimum

    def evaluate(self, point: IbpParameters) -> Optimum:
        n_features = len(point.log_odds)
        point = point._replace(log_odds=point.log_odds.clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
        reach = (
            _REACH._replace(n_seeds=1 << n_features) if n_features <= _MOST_ENUMERATED else _REACH
        )
        found = find_candidates(self.table, point.contrasts, point.prior, reach)
        groups = groups_of(self.table, found)
        expected = evaluate(self._target(point, groups), pack(point.log_odds, point.contrasts))[2]
        self._spend(groups, _LISTING_COST)

        levels = self.layout.contrast_levels
        variance = point.variances[np.minimum(np.arange(1 + n_features), 1), None]
        precision = information(expected, self.layout.contrast_item)
        sharpening = variance * precision * levels / (levels - 1)
        squares = (point.contrasts * centre(point.contrasts, self.table.blocks)).sum(axis=1)
        prevalence = expit(point.log_odds)
        spread = self.rows.n_people * prevalence * (1 - prevalence) + 1

        # Laplace's approximation, with the diagonal of the curvature that known features would
        # give. That overstates the curvature, so it errs towards fewer features.
        evidence = found.log_likelihood @ self.table.counts
        evidence -= 0.5 * (squares @ (1 / variance[:, 0]) + np.log1p(sharpening).sum())
        evidence += np.sum(np.log(self.prior.alpha * (1 - prevalence)) - 0.5 * np.log(spread))
        evidence -= np.minimum(
            PENALTY_A_PERSON * self.rows.n_people, PENALTY_A_HOLDER * spread
        ).sum()
        better = point.variances
        if self.prior.fixed_variance is None:
            evidence -= np.sum(VARIANCE_SHAPE * np.log(better) + VARIANCE_SCALE / better)
            determined = (sharpening / (1 + sharpening)).sum(axis=1)
            better = np.array(
                [
                    (2 * VARIANCE_SCALE + squares[part].sum())
                    / (2 * VARIANCE_SHAPE + determined[part].sum())
                    for part in (slice(0, 1), slice(1, None))
                ]
            )
        curvature = pack(spread, precision + (1 - 1 / levels) / variance)
        return Optimum(point, float(evidence), groups, expected, curvature, better)

    def draw(self, optimum: Optimum) -> Draw:
        expected, n_features = optimum.expected, optimum.n_features
        answered = expected.bits[:, 1 : 1 + n_features].T @ expected.answered
        chosen = expected.chosen[:, 1 : 1 + n_features].T
        return Draw(
            self.layout.weights(optimum.point.contrasts),
            expit(optimum.point.log_odds),
            expected.holders[1:],
            self.layout.answer_counts(answered, chosen),
        )

    def best_bias(self, weights: Floats, prevalence: Floats) -> Floats:
        """The bias that goes best with features that stay as they are."""
        optimum = self.evaluate(self.point_of(weights, prevalence))
        bias = slice(optimum.n_features, optimum.n_features + len(self.layout.contrast_item))
        for _ in range(_MOST_ROUNDS):
            rigid = np.full(len(optimum.curvature), np.inf)
            rigid[bias] = optimum.curvature[bias]
            before, optimum = optimum, self._ascend(replace(optimum, curvature=rigid))
            if abs(optimum.evidence - before.evidence) < _SETTLED:
                break
        return self.layout.weights(optimum.point.contrasts)[0]

    def _ascend(self, optimum: Optimum) -> Optimum:
        point = optimum.point._replace(variances=optimum.better_variances)
        position, _, n_evaluations = maximise(
            linked(self._target(point, optimum.groups)).packed,
            pack(point.log_odds, point.contrasts),
            Metric.of_diagonal(optimum.curvature),
            _EVALUATIONS_A_ROUND,
            _SETTLED / 100,
            -np.inf,
        )
        self._spend(optimum.groups, n_evaluations)
        return self.evaluate(IbpParameters(*unpack(position, optimum.n_features), point.variances))

    def _target(self, point: IbpParameters, groups: Groups) -> MarginalDensity:
        return MarginalDensity(
            self.table, groups, len(point.log_odds), point.contrasts[:0], point.variances
        )

    def _spend(self, groups: Groups, n_evaluations: int) -> None:
        self.work += n_evaluations * evaluation_cost(self.table, groups)
