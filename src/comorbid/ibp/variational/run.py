"""A variational fit from start to stopping rule."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Arrays, Bools, Codes, Floats, Ints
from comorbid.data.answers import Rows, distinct_rows
from comorbid.errors import InputError
from comorbid.ibp.variational.ascent import (
    Approximation,
    Ascent,
    Model,
    starting_approximation,
)
from comorbid.ibp.variational.starts import cold_start, warm_start
from comorbid.ibp.variational.updates import arrange
from comorbid.inference.chain import Chain, Draw
from comorbid.model.features import MAX_FEATURES
from comorbid.model.logits import centred
from comorbid.settings import Settings

TRUNCATION = 25
# The fit has converged once so many iterations together gain less than this share of the bound.
WINDOW = 20
TOLERANCE = 1e-6


class VariationalRun(NamedTuple):
    membership: Floats  # ν (people, features) in a new order, without the empty features
    weights: Floats  # φ (1 + features, categories), summing to zero within an item
    chain: Chain
    converged: bool


def has_converged(bounds: list[float]) -> bool:
    if len(bounds) <= WINDOW:
        return False
    return bounds[-1] - bounds[-1 - WINDOW] <= TOLERANCE * max(abs(bounds[-1]), 1.0)


def optimise(
    codes: Codes,
    n_levels: Ints,
    *,
    alpha: float,
    weight_variance: float,
    truncation: int,
    max_iter: int,
    rng: np.random.Generator,
    start: tuple[Bools, Floats] | None = None,
) -> VariationalRun:
    """Maximise the bound, from `start` (who has which feature, and the weights) or from cold.

    If `start` has more features than `truncation`, the commonest are used.
    """
    if not 1 <= truncation <= MAX_FEATURES:
        raise InputError(f"The truncation is {truncation}. Give a number from 1 to {MAX_FEATURES}.")
    rows, row_of = distinct_rows(codes, n_levels)
    model = Model(arrange(rows), float(alpha), float(weight_variance), truncation)
    guess = (
        cold_start(model, rows, rng) if start is None else warm_start(model, row_of, *start, rng)
    )
    run = _Run(model, rows, max_iter, Ascent.at(starting_approximation(model, *guess)))
    while not run.finished:
        run.advance(rng)
    membership, chain = run.held.membership.T[row_of], run.chain()
    return VariationalRun(membership, chain.draws[0].weights, chain, has_converged(run.bounds))


def init(
    rows: Rows,
    settings: Settings,
    rng: np.random.Generator,
    snapshot: Arrays | None,
    tick: Callable[[], None],
) -> "_Run":
    variance = 1.0 if settings.weight_variance is None else settings.weight_variance
    model = Model(arrange(rows), float(settings.alpha), float(variance), TRUNCATION)
    if snapshot is None:
        start = starting_approximation(model, *cold_start(model, rows, rng))
        return _Run(model, rows, settings.iterations, Ascent.at(start))

    def stored(name: str) -> Approximation:
        membership, means, variances, sticks, bound = (
            np.array(snapshot[f"{name}.{part}"], order="C") for part in Approximation._fields
        )
        return Approximation(membership, means, variances, sticks, float(bound))

    ascent = Ascent(stored("q"), stored("before"), int(snapshot["streak"]))
    return _Run(model, rows, settings.iterations, ascent, *snapshot["trace"].tolist())


@dataclass
class _Run:
    model: Model
    rows: Rows
    max_iter: int
    ascent: Ascent
    bounds: list[float] = field(default_factory=list)
    n_features: list[float] = field(default_factory=list)

    @property
    def done(self) -> int:
        return len(self.bounds)

    @property
    def finished(self) -> bool:
        return self.done >= self.max_iter or has_converged(self.bounds)

    @property
    def held(self) -> Approximation:
        return self.ascent.q.of_features(_held(self.model, self.ascent.q))

    def advance(self, rng: np.random.Generator) -> None:
        """It draws no random numbers."""
        self.ascent = self.ascent.step(self.model)
        self.bounds.append(self.ascent.q.bound)
        self.n_features.append(float(len(_held(self.model, self.ascent.q))))

    def snapshot(self) -> Arrays:
        arrays = {
            f"{name}.{part}": np.asarray(value)
            for name in ("q", "before")
            for part, value in getattr(self.ascent, name)._asdict().items()
        }
        trace = np.array([self.bounds, self.n_features])
        return arrays | {"streak": np.array(self.ascent.streak), "trace": trace}

    def chain(self) -> Chain:
        truncation, max_iter, warnings = self.model.truncation, self.max_iter, []
        if not has_converged(self.bounds):
            warnings.append(
                f"The variational bound had not settled after {max_iter} iterations. "
                f"Raise the number of iterations, say to {max(4 * max_iter, 200)}."
            )
        if self.n_features and self.n_features[-1] == truncation:
            warnings.append(
                f"The variational fit uses all {truncation} features that its truncation allows, "
                "and may need more. Lower alpha, or use the method 'exact'."
            )
        trace = {"bound": np.array(self.bounds), "n_features": np.array(self.n_features)}
        return Chain([_summary(self.held, self.rows)], trace, tuple(warnings))


def _held(model: Model, q: Approximation) -> Ints:
    """The features that at least half a person is expected to have."""
    return np.flatnonzero(model.holders(q.membership) >= 0.5)


def _summary(q: Approximation, rows: Rows) -> Draw:
    people = q.membership[:, : len(rows.counts)] * rows.counts
    answer_counts = np.zeros((len(people), rows.n_levels.sum()))
    for k, held in enumerate(people):
        answer_counts[k] = replace(rows, counts=held).answer_counts
    holders = people.sum(axis=1)
    weights = centred(q.means, rows.n_levels)
    return Draw(weights, np.minimum(holders / rows.n_people, 1), holders, answer_counts)
