"""What is asked of a way to sum a row's latents out. Nothing else differs between models."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import Rows
from comorbid.model.structure import Structure, Values


class Likelihood(NamedTuple):
    total: float
    gradient: Floats  # in `Values.flat`
    by_row: Floats
    membership: Floats  # (rows, features): each row's posterior probabilities


class RowStates(NamedTuple):
    """Some states for each row, end to end. An *entry* is one state of one row."""

    start: Ints  # (rows + 1,) into the entries
    masks: Ints  # of features
    scores: Floats  # (entries, traits): the traits' normal scores, which are correlated
    shares: Floats

    @property
    def row(self) -> Ints:
        """Each entry's."""
        return np.arange(len(self.start) - 1).repeat(np.diff(self.start))

    def scaled(self, by_row: Floats) -> "RowStates":
        return self._replace(shares=self.shares * by_row.repeat(np.diff(self.start)))

    def run(self, rows: slice) -> "RowStates":
        start = self.start[rows.start : rows.stop + 1]
        entries = slice(start[0], start[-1])
        return RowStates(
            start - start[0], self.masks[entries], self.scores[entries], self.shares[entries]
        )

    def take(self, rows: Ints) -> "RowStates":
        """These rows' alone, in their order here."""
        sizes = np.diff(self.start)
        entries = np.isin(np.arange(len(sizes)), rows).repeat(sizes)
        start = np.append(0, sizes[rows].cumsum())
        return RowStates(start, self.masks[entries], self.scores[entries], self.shares[entries])

    @classmethod
    def of_patterns(cls, shares: Floats, least: float = 0.0) -> "RowStates":
        """From (rows, every pattern), with no traits, and without the shares of `least` or less."""
        row, masks = np.nonzero(shares > least)
        start = row.searchsorted(np.arange(len(shares) + 1))
        return cls(start, masks, np.empty((len(masks), 0)), shares[row, masks])

    @classmethod
    def joined(cls, runs: list["RowStates"]) -> "RowStates":
        start = np.cumsum(np.concatenate([[0], *(np.diff(run.start) for run in runs)]))
        _, masks, scores, shares = zip(*runs, strict=True)
        return cls(start, np.concatenate(masks), np.concatenate(scores), np.concatenate(shares))


class Posteriors(NamedTuple):
    """Those of some rows."""

    rows: Ints
    log_likelihood: Floats
    masks: Ints
    posterior: sparse.csr_array  # (rows, masks)
    traits: Floats  # (rows, traits): means, in standard deviations
    trait_errors: Floats  # and standard deviations
    care: Floats | float = 1.0  # each row's chance of it. The three before are given that.


class Integrator(Protocol):
    structure: Structure
    rows: Rows

    @property
    def cost(self) -> float:
        """Roughly the nanoseconds of `likelihood`, from sizes alone, so that it never varies."""

    def likelihood(self, values: Values) -> Likelihood:
        """It raises OverflowError for values that are impossible."""

    def posteriors(self, values: Values) -> Iterator[Posteriors]:
        """Run by run."""

    def likely_states(
        self, values: Values, least: Floats | float, rng: np.random.Generator | None = None
    ) -> RowStates:
        """With their posterior shares, which sum to the row's chance of care. States below a
        row's `least` share are sampled."""
