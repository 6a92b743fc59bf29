"""Following each feature through the draws of a chain, where it has no fixed place or sense."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from comorbid.analysis.matching import Signatures, paired
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import Rows
from comorbid.inference.chain import Draw
from comorbid.inference.correlated.selection import LEAST_HOLDERS
from comorbid.inference.orient import inverted

ABSENT = -1
_DRAWS_TO_SCAN = 40  # enough to meet any feature that a fair share of the draws have
_LEAST_SHARE = 0.1  # of the draws; a rarer feature is not worth listing


class Sightings(NamedTuple):
    """Where known features are in a chain. Both parts are (draws, known features)."""

    place: Ints  # into `FeaturePool.features`, or ABSENT
    sign: Floats  # -1 where the draw has it upside down, 0 where it is absent

    @property
    def share(self) -> Floats:
        return (self.place != ABSENT).mean(axis=0)


class FeaturePool:
    """All the features of all the draws of one chain."""

    def __init__(self, draws: list[Draw], rows: Rows) -> None:
        self.rows = rows
        self.biases = np.array([draw.weights[0] for draw in draws])
        parts = [draws[0], *(draw._replace(weights=draw.weights[1:]) for draw in draws[1:])]
        self.features = Draw(*(np.concatenate(field) for field in zip(*parts, strict=True)))
        self.bounds = np.cumsum([0] + [len(draw.holders) for draw in draws])
        self.signatures = Signatures.of(self.features, rows)

    def find(self, known: Signatures) -> Sightings:
        likeness = known.likeness(self.signatures)
        index = np.full((len(self.biases), len(likeness)), ABSENT)
        sign = np.zeros(index.shape)
        for draw, (first, last) in enumerate(pairwise(self.bounds)):
            ours, theirs = paired(likeness[:, first:last])
            index[draw, ours] = first + theirs
            sign[draw, ours] = np.sign(likeness[ours, first + theirs])
        return Sightings(index, sign)

    def recurring(self) -> Signatures:
        """The features that a fair share of the draws have, upright, the most regular first."""
        sums, seen = self.signatures.take(slice(0)), np.zeros(0)
        n_draws = len(self.biases)
        for draw in range(n_draws - 1, -1, -max(1, n_draws // _DRAWS_TO_SCAN)):
            here = self.signatures.take(slice(self.bounds[draw], self.bounds[draw + 1]))
            likeness = sums.scaled(1 / seen).likeness(here)
            old, again = paired(likeness)
            upright = here.take(again).scaled(np.sign(likeness[old, again]))
            for total, part in zip(sums, upright, strict=True):
                total[old] += part
            seen[old] += 1
            fresh = np.setdiff1d(np.arange(len(here.log_odds)), again)
            sums, seen = sums.joined(here.take(fresh)), np.append(seen, np.ones(len(fresh)))
        known = sums.scaled(1 / seen)
        order = np.argsort(-seen, kind="stable")
        known = known.take(order[seen[order] >= _LEAST_SHARE * min(n_draws, _DRAWS_TO_SCAN)])
        # Noise can start one feature twice; the two would then share out its sightings.
        known = known.take(self._distinct(known))
        sightings = self.find(known)
        found = sightings.share > 0
        mean = self.average(Sightings(sightings.place[:, found], sightings.sign[:, found]))
        signatures = Signatures.of(mean, self.rows)
        # A handful of people can't show which way a feature points, so they are its holders.
        is_tiny = np.minimum(mean.holders, self.rows.n_people - mean.holders) < LEAST_HOLDERS
        turn = np.where(is_tiny, signatures.log_odds > 0, inverted(mean, self.rows))
        return signatures.scaled(np.where(turn, -1.0, 1.0))

    def _distinct(self, known: Signatures) -> Bools:
        """Drops any that is like an earlier one and seldom in the same draw with it."""
        present = 1.0 * (self.find(known).place != ABSENT)
        together = present.T @ present
        twins = (known.likeness(known) != 0) & (together < 0.5 * np.diag(together))
        return ~np.triu(twins, 1).any(axis=0)

    def aligned(self, sightings: Sightings) -> tuple[Floats, Floats]:
        """Each draw's weights (bias first) and prevalences of the known features, NaN if absent.

        Other features pass their average effect to the bias.
        """
        index, sign = sightings
        weights, prevalence = self.features.weights[1:], self.features.prevalence
        to_bias = prevalence.copy()
        to_bias[index[index != ABSENT]] = sign[index != ABSENT] < 0
        totals = np.cumsum(np.vstack([0 * self.biases[0], to_bias[:, None] * weights]), axis=0)
        biases = self.biases + np.diff(totals[self.bounds], axis=0)
        sign = np.where(index == ABSENT, np.nan, sign)
        return (
            np.concatenate([biases[:, None], sign[..., None] * weights[index]], axis=1),
            (sign < 0) + sign * prevalence[index],
        )

    def average(self, sightings: Sightings) -> Draw:
        """The mean of each known feature over the draws that have it. Each must be in one."""
        weights, prevalence = self.aligned(sightings)
        index, sign = sightings
        seen, turned = np.abs(sign).sum(axis=0), (sign < 0).sum(axis=0)
        holders = (sign * self.features.holders[index]).sum(axis=0) + turned * self.rows.n_people
        answers = (sign[..., None] * self.features.answer_counts[index]).sum(axis=0)
        answers += turned[:, None] * self.rows.answer_counts
        return Draw(
            np.nanmean(weights, axis=0),
            np.nanmean(prevalence, axis=0),
            holders / seen,
            answers / seen[:, None],
        )
