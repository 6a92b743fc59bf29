"""Keeping every thread busy while chains of unequal length run side by side."""

import functools
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import nullcontext, suppress
from itertools import count
from math import inf
from queue import Empty, PriorityQueue
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")
Map = Callable[[Callable[[int], Any], Iterable[int]], Iterable[Any]]
Steps = Generator[int, None, Result]  # Work that pauses to yield a guess at the steps left.


def in_turns(runs: Sequence[Steps[Result]], map_: Map = map) -> list[Result]:
    """Each run's result. A free thread takes one step of the run with the most left to do.

    So the runs end at nearly the same time. Were each run whole, the last would have one thread.
    """
    waiting: PriorityQueue[tuple[float, int, int]] = PriorityQueue()
    results, turns = {}, count()  # Of equals, the one that has waited longest goes first.
    for index in range(len(runs)):
        waiting.put((-inf, next(turns), index))

    def work(_: int) -> None:
        with suppress(Empty):
            while True:
                index = waiting.get_nowait()[-1]
                try:
                    waiting.put((-next(runs[index]), next(turns), index))
                except StopIteration as end:
                    results[index] = end.value

    list(map_(work, range(len(runs))))
    return [results[index] for index in range(len(runs))]


def run_to_end(run: Steps[Result]) -> Result:
    """One run's result, on this thread."""
    return in_turns([run])[0]


class unlocked_property(functools.cached_property[Result], Generic[Result]):  # noqa: N801
    """A `cached_property` without Python 3.11's lock, which all of a class's instances share."""

    def __init__(self, function: Callable[[Any], Result]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
