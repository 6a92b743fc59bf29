"""What one chain says: which of its features have real support, and how good the whole is."""

from dataclasses import dataclass

import numpy as np

from comorbid.analysis.matching import Signatures
from comorbid.arrays import Ints
from comorbid.data.answers import Rows, thinned
from comorbid.ibp.exact.objective import IbpEvidence
from comorbid.ibp.exact.prior import Prior
from comorbid.ibp.exact.proposals import dropped
from comorbid.ibp.exact.search import ROWS_TO_FINISH
from comorbid.ibp.pool import FeaturePool
from comorbid.inference.chain import Draw
from comorbid.inference.correlated.selection import LEAST_HOLDERS
from comorbid.settings import Settings

LEAST_SHARE = 0.5  # of a chain's own draws
TINY, UNSTABLE, WEAK = "held by too few people", "comes and goes", "adds too little to the fit"


@dataclass(frozen=True)
class ChainSolution:
    pool: FeaturePool
    recurring: Signatures
    reasons: list[str]  # beside `recurring`: why it is set aside, or "" if it is supported
    evidence: float

    @property
    def supported(self) -> Signatures:
        return self.recurring.take(np.array([not reason for reason in self.reasons], dtype=bool))


class Selector:
    """Weighs sets of features by the evidence that the search uses."""

    def __init__(self, rows: Rows, settings: Settings) -> None:
        # The paper's methods are judged where they stopped, and not helped to a better optimum.
        self._optimises = settings.kind.optimises
        prior = Prior.of(settings)
        if not self._optimises and prior.fixed_variance is None:
            prior = prior._replace(fixed_variance=1.0)
        sample = thinned(rows, ROWS_TO_FINISH, np.random.default_rng(settings.seed))
        self._objective = IbpEvidence(sample, prior)
        self._accepted: list[tuple[Signatures, float]] = []

    def select(self, pool: FeaturePool) -> ChainSolution:
        recurring = pool.recurring()
        sightings = pool.find(recurring)
        holders = recurring.holders(pool.rows.n_people)
        reasons = [
            TINY if people < LEAST_HOLDERS else UNSTABLE if share < LEAST_SHARE else ""
            for people, share in zip(holders, sightings.share, strict=True)
        ]
        likely = np.flatnonzero([not reason for reason in reasons])
        candidates = recurring.take(likely)
        for accepted, evidence in self._accepted:
            if _same(accepted, candidates):
                return ChainSolution(pool, recurring, reasons, evidence)
        kept, evidence = self._prune(pool.average(pool.find(candidates)))
        self._accepted.append((candidates.take(kept), evidence))
        for weak in np.delete(likely, kept):
            reasons[weak] = WEAK
        return ChainSolution(pool, recurring, reasons, evidence)

    def _prune(self, mean: Draw) -> tuple[Ints, float]:
        """Drop each feature without which the evidence is higher, the least missed first."""
        objective, kept = self._objective, list(range(len(mean.prevalence)))
        best = objective.evaluate(objective.point_of(mean.weights, mean.prevalence))
        order = np.argsort([-objective.evaluate(dropped(best.point, k)).evidence for k in kept])
        # Empty features go before any optimisation, in which they could take on another's part.
        for optimises in (False, True)[: 1 + self._optimises]:
            best = objective.optimise(best.point) if optimises else best
            for feature in [k for k in order if k in kept]:
                point = dropped(best.point, kept.index(feature))
                rival = (
                    objective.optimise(point, best.evidence)
                    if optimises
                    else objective.evaluate(point)
                )
                if rival.evidence > best.evidence:
                    best = rival
                    kept.remove(feature)
                elif not optimises:
                    break
        return np.array(kept, dtype=np.int64), best.evidence


def _same(first: Signatures, second: Signatures) -> bool:
    alike = first.likeness(second) != 0
    return len(alike) == alike.shape[1] and alike.any(axis=0).all() and alike.any(axis=1).all()
