"""Why a planted claim was not recovered.

A cause is a limit under which the claim fails even for the planted model, given the same answers.
Several may each be enough.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from comorbid.data.answers import Answers
from comorbid.ibp import laplace
from comorbid.model.features import FeatureModel
from comorbid.model.prior import FeaturePrior
from comorbid.model.scoring import Scores, score
from comorbid.paper.claims import AGAINST_PLANTED, Case, judge
from comorbid.paper.measures import Findings, findings_in
from comorbid.paper.structure import Structure, expected_people, log_odds_of

DATA, MISSED, THRESHOLD, INDEPENDENCE = "data", "missed feature", "threshold", "independence"
ESTIMATION = "estimation"  # none of the limits
BETWEEN_CAUSES = "; "
_WEAK_PRIOR = 100.0  # a variance that leaves the planted people to decide


class Causes:
    def __init__(
        self, experiment: str, truth: Findings, answers: Answers, threshold: float | None
    ) -> None:
        """`threshold` is that of the paper's protocol, if it has one."""
        self.experiment, self.truth, self.planted = experiment, truth, truth.structure
        self.answers, self.threshold = answers, threshold

    def of(self, case: Case, claims: pd.DataFrame) -> list[str]:
        """For each row of `judge(case)`: its causes if it is not recovered, or else nothing."""
        failed = _failed(claims)
        if case.found is None or not failed:
            return [""] * len(claims)
        limits = {MISSED: self._without_missed(case.found.structure)}
        if case.is_protocol:
            if self.threshold is not None:
                cut = self._scores.membership > self.threshold
                limits[THRESHOLD] = replace(self.planted, has=cut)
            independent = score(self._model, self.answers.codes)
            limits[INDEPENDENCE] = replace(self.planted, has=expected_people(independent))
        fails = {cause: self._fails(structure) for cause, structure in limits.items()}
        # What the answers can't show is no fault of a method's.
        hidden = self._fails(replace(self.planted, has=expected_people(self._scores)))

        def causes(claim: str) -> str:
            found = [DATA] if claim in hidden else [c for c in fails if claim in fails[c]]
            return BETWEEN_CAUSES.join(found) or ESTIMATION

        return [causes(claim) if claim in failed else "" for claim in claims["claim"]]

    @cached_property
    def _model(self) -> FeatureModel:
        """The planted effects and shares, with independent features."""
        weights = np.kron(self.planted.log_odds, [-0.5, 0.5]).astype(np.float64)
        return FeatureModel.of_features(
            self.planted.items, self.answers.levels, weights, self.planted.shares
        )

    @cached_property
    def _scores(self) -> Scores:
        """Under the planted model, with the features' dependence."""
        has = self.planted.has
        prior = FeaturePrior.fitted(has, np.ones(len(has)), _WEAK_PRIOR)
        model = self._model
        about = model.items, model.levels, model.weights, model.prevalence, prior.coefficients
        return score(FeatureModel.of_features(*about), self.answers.codes)

    def _without_missed(self, found: Structure) -> Structure:
        """The planted features that were found, with effects that make up for the others."""
        kept = sorted(self.planted.counterparts(found.effects, found.shares))
        if len(kept) == self.planted.n_features:
            return self.planted
        has = np.ascontiguousarray(self.planted.has[:, kept])
        weights = laplace.map_weights(self.answers.codes, self.answers.n_levels, has, _WEAK_PRIOR)
        return replace(self.planted, log_odds=log_odds_of(weights), has=has)

    def _fails(self, structure: Structure) -> set[str]:
        found = findings_in(self.experiment, structure, self.planted)
        return _failed(judge(Case(self.experiment, found, self.truth)))


def _failed(claims: pd.DataFrame) -> set[str]:
    return set(claims["claim"][claims["verdict"] == AGAINST_PLANTED[False]])
