"""Coded answers, the form in which every method receives its data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from comorbid.arrays import Codes, Floats, Ints

MISSING = -1


def level_offsets(n_levels: Ints) -> Ints:
    """Where each item starts on the category axis, which lists every level of every item."""
    return np.concatenate([[0], np.cumsum(n_levels)]).astype(np.int64)


@dataclass(frozen=True)
class Rows:
    """The distinct rows of a table, sorted, so that the people's order leaves no trace."""

    codes: Codes  # (rows, items)
    counts: Ints  # (rows,) people who gave each row
    n_levels: Ints  # (items,)
    survey_weights: Floats | None = None  # (rows,) each row's total, scaled to sum to `n_people`
    design_effect: float = 1.0  # how many of these people are worth one drawn at random
    ordered: tuple[int, ...] = ()  # the items that are scales
    squared_weights: Floats | None = None  # (rows,) the total of its people's squared weights

    @property
    def weights(self) -> Floats:
        """How much each row counts in the likelihood."""
        return (
            self.counts.astype(np.float64) if self.survey_weights is None else self.survey_weights
        )

    @property
    def n_people(self) -> int:
        return int(self.counts.sum())

    def effective_people(self, shares: Floats) -> Floats:
        """Kish's effective size of groups, given each row's share in each as (rows, groups)."""
        people = self.weights @ shares
        if self.squared_weights is None:
            return people
        return people**2 / (self.squared_weights @ shares).clip(1e-300)

    @cached_property
    def answer_counts(self) -> Floats:
        """How many people gave each answer, along the category axis."""
        return np.concatenate(
            [
                np.bincount(column - MISSING, self.weights, levels + 1)[1:]
                for column, levels in zip(self.codes.T, self.n_levels, strict=True)
            ]
        )


def distinct_rows(codes: Codes, n_levels: Ints) -> tuple[Rows, Ints]:
    """Group equal rows. Also returns each person's index into the groups."""
    codes = np.ascontiguousarray(codes, dtype=np.int8)
    as_bytes = codes.view(f"V{codes.shape[1]}").ravel()
    _, first, row_of, counts = np.unique(
        as_bytes, return_index=True, return_inverse=True, return_counts=True
    )
    rows = Rows(codes[first], counts.astype(np.int64), np.asarray(n_levels, dtype=np.int64))
    return rows, row_of.astype(np.int64)


@dataclass(frozen=True)
class Answers:
    """People by items. A code indexes its item's `levels`, or is `MISSING`."""

    codes: Codes
    items: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]

    @property
    def n_levels(self) -> Ints:
        return np.array([len(levels) for levels in self.levels], dtype=np.int64)

    @cached_property
    def rows(self) -> Rows:
        """What a fit sees. People who answered nothing tell it nothing, so they can't move it."""
        rows = distinct_rows(self.codes, self.n_levels)[0]
        # Codes sort as unsigned bytes, so a row of gaps comes last.
        if len(rows.counts) > 1 and (rows.codes[-1] == MISSING).all():
            return Rows(rows.codes[:-1], rows.counts[:-1], rows.n_levels)
        return rows


def thinned(rows: Rows, most_rows: int, rng: np.random.Generator) -> Rows:
    """A random sample of the people, with about `most_rows` distinct rows at most."""
    if len(rows.counts) <= most_rows:
        return rows
    share = 1.0
    while np.sum(1 - (1 - share) ** rows.counts) > most_rows:
        share *= 0.9
    counts = rng.binomial(rows.counts, share)
    kept = counts > 0
    some = replace(rows, codes=rows.codes[kept], counts=counts[kept])
    if rows.survey_weights is None:
        return some
    weights = (rows.survey_weights * counts / rows.counts)[kept]
    scale, squares = counts.sum() / weights.sum(), rows.squared_weights
    if squares is not None:
        squares = (squares * counts / rows.counts)[kept] * scale**2
    return replace(some, survey_weights=weights * scale, squared_weights=squares)
