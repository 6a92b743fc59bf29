"""Features behind yes-or-no items, found or planted, in the terms that the paper discusses."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from comorbid.analysis.fit import Fit
from comorbid.analysis.matching import match
from comorbid.arrays import Bools, Floats
from comorbid.model.scoring import Scores
from comorbid.paper.result import Result

ALIKE = 0.85  # the correlation of log odds above which two features count as the same
SIZE_FACTOR = 2  # and the most by which their shares of people may differ


def log_odds_of(weights: Floats) -> Floats:
    """From weights on each item's levels 0 and 1."""
    return weights[:, 1::2] - weights[:, ::2]


def count_alike(effects: Floats, others: Floats) -> int:
    """How many features of two (features, items) arrays of log odds pair off as the same."""
    return int((match(effects, others)[2] > ALIKE).sum())


def alike_in_size(share: float, other: float) -> bool:
    return max(share, other) <= SIZE_FACTOR * min(share, other)


def expected_people(scores: Scores) -> Bools:
    """A Z in which each pattern is as common as the posteriors expect. Its rows are in no order.

    Unlike a threshold it keeps the doubtful cases, and unlike a draw it adds no noise.
    """
    people = np.diff(np.rint(scores.pattern_people.cumsum()), prepend=0).astype(int)
    return np.repeat(scores.patterns, people, axis=0)


@dataclass(frozen=True)
class Structure:
    items: tuple[str, ...]
    log_odds: Floats  # (1 + features, items), the intercept first
    has: Bools  # (people, features)
    baseline: Floats  # (items,) the share of all people with each item

    @classmethod
    def of(cls, result: Result) -> "Structure":
        return cls.of_fit(result.fit, result.has)

    @classmethod
    def of_fit(cls, fit: Fit, has: Bools | None = None) -> "Structure":
        """Without `has` nobody has a feature, which will do for roles: they go by effects alone."""
        model = fit.model
        has = np.zeros((fit.n_people, model.n_features), dtype=bool) if has is None else has
        return cls(model.items, log_odds_of(model.weights), has, fit.answer_rates[1::2])

    @property
    def n_features(self) -> int:
        return self.has.shape[1]

    @property
    def effects(self) -> Floats:
        return self.log_odds[1:]

    @property
    def shares(self) -> Floats:
        return self.has.mean(axis=0)

    def counterparts(self, effects: Floats, shares: Floats) -> dict[int, int]:
        """For each feature here, the one among others that is the same in effects and in size."""
        own = self.shares
        return {
            int(ours): int(theirs)
            for ours, theirs, correlation in zip(*match(self.effects, effects), strict=True)
            if correlation > ALIKE and alike_in_size(own[ours], shares[theirs])
        }

    def probability(self, features: Iterable[int] = ()) -> Floats:
        """Of each item, for a person with just these features (from 0)."""
        return expit(self.log_odds[0] + self.effects[list(features)].sum(axis=0))

    def ratio(self, features: Iterable[int] = ()) -> Floats:
        """That over the baseline. An item that nobody has counts as half a person's."""
        return self.probability(features) / np.maximum(self.baseline, 0.5 / len(self.has))

    def holders(self, features: Sequence[int]) -> Bools:
        """Who has at least these features."""
        return np.asarray(self.has[:, list(features)].all(axis=1))

    def holders_of_only(self, features: Sequence[int]) -> Bools:
        return self.holders(features) & (self.has.sum(axis=1) == len(features))
