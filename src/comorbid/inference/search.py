"""The one loop that searches through models, with the moves that a method gives it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from comorbid.arrays import Arrays
from comorbid.inference.chain import Chain

Best = TypeVar("Best")
Move = Callable[[], object]


class GreedySearch(ABC, Generic[Best]):
    """It repeats a move while that gains, then takes the next, until a whole round gains nothing.

    A move fits some models, and replaces `_best` if the criterion prefers one of them.
    """

    def __init__(self, moves: Sequence[Move]) -> None:
        self._moves = moves
        self._best: Best | None = None
        self._n_steps = self._turn = self._failures = 0
        self._work = 0  # roughly nanoseconds, counted so that no result depends on the clock

    @property
    def best(self) -> Best:
        assert self._best is not None
        return self._best

    @property
    def done(self) -> int:
        return self._n_steps

    @property
    def steps_left(self) -> int:
        return len(self._moves) - self._failures

    @property
    def finished(self) -> bool:
        return not self.steps_left

    def advance(self, rng: object = None) -> None:
        """A search whose moves are random was given its generator at the start."""
        self._n_steps += 1
        if (before := self._best) is None:
            self._begin()
            return
        self._moves[self._turn]()
        if self._best is not before and self._has_gained(before):
            self._failures = 0
            return
        self._turn, self._failures = (self._turn + 1) % len(self._moves), self._failures + 1
        if not self.steps_left and self._reopen():
            self._failures = 0

    def snapshot(self) -> Arrays:
        counters = [self._n_steps, self._turn, self._failures, self._work]
        return {"counters": np.array(counters)} | self._found()

    def restore(self, stored: Arrays) -> None:
        self._n_steps, self._turn, self._failures, self._work = stored["counters"].tolist()

    def chain(self) -> Chain:
        return Chain([], {}, extra=self.snapshot())

    @abstractmethod
    def _begin(self) -> None:
        """Set `_best` for the first time."""

    @abstractmethod
    def _has_gained(self, before: Best) -> bool:
        """Whether `_best` is so much better than before that every move deserves another try."""

    @abstractmethod
    def _reopen(self) -> bool:
        """After a round without gain: whether the search goes on, under changed terms."""

    @abstractmethod
    def _found(self) -> Arrays:
        """The models so far, for a checkpoint or for the search's outcome."""
