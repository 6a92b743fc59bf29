"""Answers to a fit: the one path that the estimator, the command and the workflow share."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from importlib import import_module

import numpy as np
from threadpoolctl import threadpool_limits

from comorbid.analysis.combine import combine
from comorbid.analysis.fit import Fit
from comorbid.arrays import Arrays
from comorbid.data.answers import Answers
from comorbid.inference.chain import Chain, Monitor, Settings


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
            for finished in wait(running, return_when=FIRST_EXCEPTION).done:
                finished.result()
        finally:
            stop.set()
    return combine_chains(answers, settings, [chain.result() for chain in running])


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_chain(answers: Answers, settings: Settings, index: int, monitor: Monitor) -> Chain:
    if (kept := monitor.result()) is not None:
        return kept
    method = import_module(f"comorbid.inference.{settings.method}")
    rng = np.random.default_rng([settings.seed, index])
    chain = method.run_chain(answers.rows, settings, rng, monitor)
    monitor.finish(chain)
    return chain


class _Stoppable(Monitor):
    """Ends a chain at its next tick once another has failed or the user has interrupted."""

    def __init__(self, inner: Monitor, stop: threading.Event) -> None:
        self._inner, self._stop = inner, stop

    def result(self) -> Chain | None:
        return self._inner.result()

    def finish(self, chain: Chain) -> None:
        self._inner.finish(chain)

    def resume(self) -> Arrays | None:
        return self._inner.resume()

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        self._inner.tick(done, snapshot)
        if self._stop.is_set():
            raise KeyboardInterrupt
