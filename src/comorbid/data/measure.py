"""A number as an item. Its values are grouped into ranges, and its own distribution is left free.

So neither its units nor its shape matter: skew, outliers and heaps are all in the intercepts. A
latent tilts that distribution, in two ways that between them shift it and change its spread.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from comorbid.arrays import Bools, Codes, Floats

MOST_RANGES, LEAST_PEOPLE = 14, 8  # in all, and in the first and the last
_FURTHEST = 2.6  # The edges are evenly spaced in normal scores, out to here if people allow.
_TAIL_POWER = 4.0  # Past the outer edges the density falls as a power, so that outliers are cheap.

OR_MORE = " or more"

Tilts = tuple[tuple[float, ...], ...]


class Measure(NamedTuple):
    """A value is in range r if edges[r − 1] ≤ value < edges[r]."""

    item: str
    is_count: bool
    edges: tuple[float, ...]
    people: tuple[int, ...]  # in each range
    means: tuple[float, ...]
    spreads: tuple[float, ...]  # standard deviations within each range

    @classmethod
    def of(cls, item: str, values: Floats, is_count: bool) -> "Measure":
        """`values` has no gaps. Each range has enough people to give away nobody's value."""
        values, n_people = np.sort(values), len(values)
        reach = min(-ndtri(min(LEAST_PEOPLE / n_people, 0.4)), _FURTHEST)
        wanted = n_people * ndtr(np.linspace(-reach, reach, MOST_RANGES - 1))
        steps, cuts = np.flatnonzero(np.diff(values)) + 1, [0]
        least = min(LEAST_PEOPLE, n_people // 2)
        for place in wanted if len(steps) else ():
            cut = int(steps[np.abs(steps - place).argmin()])
            if cut - cuts[-1] >= least and n_people - cut >= least:
                cuts.append(cut)
        edges = [
            values[at - 1] + 1 if is_count else _between(*values[at - 1 : at + 1])
            for at in cuts[1:]
        ]
        parts = np.split(values, cuts[1:])
        summaries = (
            tuple(float(f"{own(part):.12g}") for part in parts) for own in (np.mean, np.std)
        )
        return cls(item, is_count, tuple(map(float, edges)), tuple(map(len, parts)), *summaries)

    def to_json(self) -> list[Any]:
        return [*self[:2], *map(list, self[2:])]

    @classmethod
    def from_json(cls, stored: list[Any]) -> "Measure":
        return cls(stored[0], stored[1], *map(tuple, stored[2:]))

    @property
    def levels(self) -> tuple[str, ...]:
        if self.is_count:
            ranges = zip((0, *self.edges), self.edges, strict=False)
            names = [f"{a:.0f}" if b == a + 1 else f"{a:.0f} to {b - 1:.0f}" for a, b in ranges]
            return (*names, f"{self.edges[-1]:.0f}{OR_MORE}")
        edges = [f"{edge:.15g}" for edge in self.edges]
        between = (f"{a} to {b}" for a, b in zip(edges, edges[1:], strict=False))
        return (f"under {edges[0]}", *between, edges[-1] + OR_MORE)

    @property
    def scores(self) -> Floats:
        """Each range's mean normal score."""
        heights = np.exp(-(self._edge_scores**2) / 2) / np.sqrt(2 * np.pi)
        return -np.diff(np.pad(heights, 1)) / self._shares

    @property
    def tilts(self) -> Tilts:
        """Two functions of the ranges. A latent adds a mix of them to their log odds.

        A tilt by a count itself turns one negative binomial into another. One by the normal scores
        and their squares turns one normal into any other, after any rising transformation.
        """
        means = np.array(self.means)
        pair = (np.log1p(means), means) if self.is_count else (self.scores, self.scores**2)
        return tuple(tuple(np.round(own, 9).tolist()) for own in pair[: len(self.edges)])

    def codes(self, values: Floats) -> Codes:
        return np.where(np.isnan(values), -1, np.searchsorted(self.edges, values, "right")).astype(
            np.int8
        )

    def log_density(self, values: Floats) -> Floats:
        """Of each value within its range, or for a count its log probability there. 0 for a gap."""
        is_known = ~np.isnan(values)
        values = np.where(is_known, values, self.edges[0])
        ranges = self.codes(values).astype(np.int64)
        step = 1.0 if self.is_count else 1e-6 * np.abs(np.diff(self.means)).min()
        (low, above), (high, beyond) = (self._within(values + own, ranges) for own in (0, step))
        share = np.where(ranges == len(self.edges), above - beyond, high - low)
        return np.log((share / step).clip(1e-300)) * is_known

    def quantiles(self, ranges: Codes, shares: Floats) -> Floats:
        """The value with this share of its range below it."""
        knots, scores = self._knots
        below = np.append(0, np.cumsum(self._shares))[ranges] + shares * self._shares[ranges]
        values = np.interp(ndtri(below.clip(1e-12, 1 - 1e-12)), scores, knots)
        for end, sign, rest in ((0, -1, shares), (len(self.edges), 1, 1 - shares)):
            distance = self._tail(end) * (rest.clip(1e-12) ** (-1 / _TAIL_POWER) - 1)
            values = np.where(ranges == end, knots[-1 if end else 0] + sign * distance, values)
        if self.is_count:
            values = np.floor(np.where(ranges == 0, shares * self.edges[0], values))
        return np.where(self.is_heap[ranges], np.array(self.means)[ranges], values)

    @property
    def is_heap(self) -> Bools:
        """The ranges that hold a single value."""
        return np.array(self.spreads) <= 1e-9 * np.abs(self.means)

    def _within(self, values: Floats, ranges: np.ndarray) -> tuple[Floats, Floats]:
        """The shares of these ranges below and above the values."""
        knots, scores = self._knots
        start = np.append(0, np.cumsum(self._shares))[ranges]
        below = (ndtr(np.interp(values, knots, scores)) - start) / self._shares[ranges]
        lowest, highest = (
            (1 + (sign * (values - edge)).clip(0) / self._tail(end)) ** -_TAIL_POWER
            for end, sign, edge in ((0, -1, knots[0]), (len(self.edges), 1, knots[-1]))
        )
        below = np.where(ranges == 0, values / knots[0] if self.is_count else lowest, below)
        return below, highest

    def _tail(self, end: int) -> float:
        """The scale at which an open range has its observed mean."""
        distance = abs(self.means[end] + self.is_count / 2 - self.edges[-1 if end else 0])
        return (_TAIL_POWER - 1) * max(distance, 1e-3 * np.abs(np.diff(self.means)).min())

    @property
    def _shares(self) -> Floats:
        return np.array(self.people) / sum(self.people)

    @property
    def _edge_scores(self) -> Floats:
        return ndtri(np.cumsum(self._shares)[:-1])

    @property
    def _knots(self) -> tuple[Floats, Floats]:
        return np.array(self.edges), self._edge_scores


def _between(low: float, high: float) -> float:
    """The roundest number near the middle of two neighbouring values."""
    middle = low + (high - low) / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 17))
    return next((own for own in rounded if abs(own - middle) <= (high - low) / 8), high)
