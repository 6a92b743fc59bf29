"""The paper's sampler: features given the answers, with the weights integrated out by Laplace."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Arrays, Bools, Codes, Floats, Ints
from comorbid.data.answers import Rows, distinct_rows
from comorbid.ibp.laplace.items import Problem
from comorbid.ibp.laplace.moves import Block, LaplaceState, sweep
from comorbid.ibp.laplace.newton import find_mode
from comorbid.ibp.laplace.posterior import checked_masks, draw_contrasts
from comorbid.ibp.laplace.statistics import statistics_of
from comorbid.inference.chain import Chain, Draw, keeps_draw
from comorbid.model.features import MAX_FEATURES
from comorbid.numerics.bits import to_bits, to_masks
from comorbid.settings import Settings

# Fewer blocks mean fewer Newton solves, but more proposals that the Laplace ratio turns down.
N_BLOCKS = 32
_CROWDED = (
    f"A chain reached the limit of {MAX_FEATURES} features and could add no more. "
    "Lower alpha, or fit fewer items at a time."
)


class GibbsRun(NamedTuple):
    has: Bools  # (people, features) after the last sweep
    weights: Floats  # their mode
    chain: Chain
    snapshots: dict[int, tuple[Bools, Floats]]  # the same two after so many sweeps


class GibbsSampler:
    """Between sweeps its whole state is `masks` and `mode`, with no gaps among the features."""

    def __init__(
        self,
        problem: Problem,
        row_of: Ints,
        masks: Ints,
        free: Ints,
        alpha: float,
        block_size: int | None = None,
    ) -> None:
        self.problem, self.row_of, self.masks, self.free = problem, row_of, masks, free
        self.alpha, self.block_size = float(alpha), block_size or -(-len(free) // N_BLOCKS) or 1
        self.mode = problem.zero_contrasts()
        self.crowded = False
        self._settle()

    @property
    def has(self) -> Bools:
        return to_bits(self.masks, self.n_features)

    @property
    def weights(self) -> Floats:
        return self.problem.weights(self.mode[: 1 + self.n_features])

    def step(self, rng: np.random.Generator) -> None:
        order = rng.permutation(self.free)
        people = Block(self.row_of[order], self.masks[order])
        state = LaplaceState(self.stats, self.mode, np.array([self.log_marginal]))
        items, lists = self.problem.items, self.problem.lists
        self.crowded |= sweep(items, lists, state, people, self.block_size, self.alpha, rng)
        self.masks[order] = people.masks
        self._settle()

    def restore(self, masks: Ints, mode: Floats, log_marginal: float) -> None:
        self.masks = masks.copy()
        self._settle()
        self.mode, self.log_marginal = mode.copy(), log_marginal

    def draw(self, rng: np.random.Generator) -> Draw:
        """The state, with weights and prevalences drawn given the features."""
        problem, stats, width = self.problem, self.stats, 1 + self.n_features
        size, holders = stats.size[0], stats.holders[1:width].astype(np.float64)
        gaps = to_bits(stats.patterns[:size], self.n_features).T @ stats.gaps[:size]
        answered = holders[:, None] - gaps[:, : problem.layout.n_items]
        return Draw(
            problem.weights(draw_contrasts(problem, stats, self.mode[:width], rng)),
            rng.beta(holders, len(self.masks) + 1 - holders),
            holders,
            problem.layout.answer_counts(answered, stats.chosen[1:width, problem.columns]),
        )

    def _settle(self) -> None:
        """Close the gaps that dead features left, and count afresh."""
        held = int(np.bitwise_or.reduce(self.masks))
        for feature in reversed(range(held.bit_length())):
            if not held >> feature & 1:
                below = (1 << feature) - 1
                self.masks = self.masks & below | self.masks >> 1 & ~below
                self.mode[1 + feature : -1] = self.mode[2 + feature :]
        self.n_features = held.bit_count()
        self.mode[1 + self.n_features :] = 0
        self.stats = statistics_of(self.problem, self.row_of, self.masks, self.block_size)
        self.log_marginal = find_mode(
            self.problem.items, self.stats, self.mode, 1 + self.n_features
        )


class _Run:
    """What a run has gathered so far."""

    def __init__(self, sampler: GibbsSampler, n_iter: int) -> None:
        self.sampler, self.n_iter, self.done = sampler, n_iter, 0
        self.draws: list[Draw] = []
        self.trace = {"n_features": np.zeros(n_iter), "log_likelihood": np.zeros(n_iter)}

    @property
    def finished(self) -> bool:
        return self.done == self.n_iter

    def chain(self) -> Chain:
        trace = {name: values[: self.done].copy() for name, values in self.trace.items()}
        return Chain(self.draws, trace, (_CROWDED,) if self.sampler.crowded else ())

    def advance(self, rng: np.random.Generator) -> None:
        self.sampler.step(rng)
        self.trace["n_features"][self.done] = self.sampler.n_features
        self.trace["log_likelihood"][self.done] = self.sampler.log_marginal
        if keeps_draw(self.done, self.n_iter):
            self.draws.append(self.sampler.draw(rng))
        self.done += 1

    def snapshot(self) -> Arrays:
        state = {"masks": self.sampler.masks.copy(), "mode": self.sampler.mode.copy()}
        return self.chain().to_arrays() | state

    def restore(self, snapshot: Arrays) -> None:
        chain = Chain.from_arrays(snapshot)
        self.draws, self.done = chain.draws, len(chain.trace["n_features"])
        for name, values in chain.trace.items():
            self.trace[name][: self.done] = values
        log_marginal = float(chain.trace["log_likelihood"][-1])
        self.sampler.restore(snapshot["masks"], snapshot["mode"], log_marginal)
        self.sampler.crowded = bool(chain.warnings)


def gibbs(
    codes: Codes,
    n_levels: Ints,
    start: Bools,
    *,
    alpha: float,
    weight_variance: float,
    n_iter: int,
    rng: np.random.Generator,
    pinned: Bools | None = None,
    snapshots: Collection[int] = (),
) -> GibbsRun:
    """`n_iter` sweeps from `start` (people, features). `pinned` people are held at no features."""
    rows, row_of = distinct_rows(codes, n_levels)
    free = np.ones(len(codes), dtype=bool) if pinned is None else ~pinned
    masks = checked_masks(start, len(codes)) * free
    sampler = GibbsSampler(
        Problem.of(rows, weight_variance), row_of, masks, np.flatnonzero(free), alpha
    )
    run, taken = _Run(sampler, n_iter), {}
    for done in range(n_iter + 1):
        if done:
            run.advance(rng)
        if done in snapshots:
            taken[done] = sampler.has, sampler.weights
    return GibbsRun(sampler.has, sampler.weights, run.chain(), taken)


def init(
    rows: Rows,
    settings: Settings,
    rng: np.random.Generator,
    snapshot: Arrays | None,
    tick: Callable[[], None],
) -> _Run:
    """A chain on everybody from the paper's start: one feature, held by a random half."""
    variance = 1.0 if settings.weight_variance is None else settings.weight_variance
    row_of = np.repeat(np.arange(len(rows.counts)), rows.counts)
    masks = to_masks(rng.random((len(row_of), 1)) < 0.5)
    everybody = np.arange(len(row_of))
    sampler = GibbsSampler(Problem.of(rows, variance), row_of, masks, everybody, settings.alpha)
    run = _Run(sampler, settings.iterations)
    if snapshot is not None:
        run.restore(snapshot)
    return run
