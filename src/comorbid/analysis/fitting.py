"""Answers to a fit: the one path that the estimator, the command and the workflow share."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

import numpy as np
from threadpoolctl import threadpool_limits

from comorbid.analysis.combine import combine
from comorbid.analysis.fit import Fit
from comorbid.arrays import Arrays
from comorbid.data.answers import Answers
from comorbid.inference.chain import Chain, Monitor, Relay, Settings
from comorbid.inference.driver import drive, method_named

# On Windows, Ctrl-C is noticed only when a wait ends.
_SECONDS_A_WAIT = 0.2


def run_chain(
    answers: Answers, settings: Settings, index: int, monitor: Monitor | None = None
) -> Chain:
    """Chain number `index` (from 0), the same wherever and whenever it runs."""
    with threadpool_limits(1):
        return _run_chain(answers, settings, index, monitor or Monitor())


def combine_chains(answers: Answers, settings: Settings, chains: Sequence[Chain]) -> Fit:
    with threadpool_limits(1):
        return combine(answers, settings, chains)


def fit_answers(
    answers: Answers,
    settings: Settings,
    n_jobs: int | None = None,
    monitors: Sequence[Monitor] | None = None,
) -> Fit:
    """Run the chains on `n_jobs` threads (None: every core), each under its own monitor."""
    stop = threading.Event()
    watched = [_Stoppable(m, stop) for m in monitors or [Monitor()] * settings.n_chains]
    # The linear algebra library's own threads would make sums depend on the number of cores.
    with threadpool_limits(1), ThreadPoolExecutor(n_jobs or available_cores()) as pool:
        try:
            running = [
                pool.submit(_run_chain, answers, settings, index, monitor)
                for index, monitor in enumerate(watched)
            ]
            waiting = set(running)
            while waiting:
                ended, waiting = wait(waiting, _SECONDS_A_WAIT, FIRST_EXCEPTION)
                for chain in ended:
                    chain.result()
        finally:
            stop.set()
    return combine_chains(answers, settings, [chain.result() for chain in running])


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_chain(answers: Answers, settings: Settings, index: int, monitor: Monitor) -> Chain:
    rng = np.random.default_rng([settings.seed, index])
    return drive(method_named(settings.method), answers.rows, settings, rng, monitor)


class _Stoppable(Relay):
    """Ends a chain at its next tick once another has failed or the user has interrupted."""

    def __init__(self, inner: Monitor, stop: threading.Event) -> None:
        super().__init__(inner)
        self._stop = stop

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        super().tick(done, snapshot)
        if self._stop.is_set():
            raise KeyboardInterrupt
