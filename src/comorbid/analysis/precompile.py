"""A first fit compiles the likelihood, while a second process compiles the other kernels.

numba compiles one kernel at a time in a process. The two processes meet only in the kernel cache,
so if the second fails or lags, the fit compiles what it lacks.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numba
import numpy as np
from numba.core import event

from comorbid.data.answers import distinct_rows
from comorbid.inference import linked
from comorbid.inference.correlated import density
from comorbid.inference.correlated.objective import Objective, fitted_prior
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.leapfrog import Paths, Trace
from comorbid.model.engine import Engine
from comorbid.model.states import States
from comorbid.model.structure import Structure
from comorbid.numerics.bits import index_patterns


@contextmanager
def precompiling(n_threads: int) -> Iterator[None]:
    listener = _Listener(n_threads > 1 and not hasattr(sys, "frozen"))
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.process:
            listener.process.kill()
            listener.process.wait()


class _Listener(event.Listener):
    def __init__(self, may_start: bool) -> None:
        self._may_start = may_start
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, started: event.Event) -> None:
        if self._may_start and started.data["dispatcher"].__module__ == density.__name__:
            self._may_start = False
            path = [str(own) for own in sys.path]
            script = f"import sys; sys.path = {path!r}; import {__name__} as m; m.compile_others()"
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                self.process = subprocess.Popen([sys.executable, "-c", script], **quiet)

    def on_end(self, ended: event.Event) -> None:
        pass


def compile_others() -> None:
    """In the order in which a fit needs them. They call the likelihood only by its address."""
    has = np.eye(3, dtype=bool)
    objective = Objective(distinct_rows(has.astype(np.int8), np.full(3, 2))[0])
    position = np.zeros(objective.parameters(1).size)
    packed, metric = np.zeros(1, np.int64), objective.metric(1, position)
    here = linked.Evaluation(0.0, position, 0.0, position)
    _compile(linked.maximise, packed, position, metric, 1, 0.0, 0.0)
    objective.lists(Contrasts(np.zeros((4, 3)), fitted_prior(has, np.ones(3))))
    index_patterns(np.arange(2))
    paths = Paths(position[None], position, np.arange(1), position)
    _compile(linked.transitions, packed, position, here, metric, paths, Trace.blank(1, 1))
    structure = Structure.of(objective.rows)
    Engine(States.of(structure, structure.zeros()), objective.rows).likelihood(
        structure.zeros().flat()
    )


def _compile(kernel: Any, *examples: Any) -> None:
    kernel.compile(tuple(map(numba.typeof, examples)))
