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
from comorbid.inference.metric import Metric
from comorbid.model import layout
from comorbid.model.engine import Engine
from comorbid.model.prior import joint_shares
from comorbid.model.states import States
from comorbid.model.structure import Structure
from comorbid.numerics.bits import index_patterns

_FIRST_MODULES = layout.__name__, density.__name__  # whose kernels a fit needs before any other


@contextmanager
def precompiling(is_wanted: bool) -> Iterator[None]:
    listener = _Listener(is_wanted and not hasattr(sys, "frozen"))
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
        if self._may_start and started.data["dispatcher"].__module__ in _FIRST_MODULES:
            self._may_start = False
            path = [str(own) for own in sys.path]
            script = f"import sys; sys.path = {path!r}; import {__name__} as m; m.compile_others()"
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                self.process = subprocess.Popen([sys.executable, "-c", script], **quiet)

    def on_end(self, ended: event.Event) -> None:
        pass


def compile_others() -> None:
    """First those that a fit needs last, so that the two processes meet in the middle."""
    has = np.eye(3, dtype=bool)
    objective = Objective(distinct_rows(has.astype(np.int8), np.full(3, 2))[0])
    structure = Structure.of(objective.rows)
    engine = Engine(States.of(structure, structure.zeros()), objective.rows)
    engine.likelihood(structure.zeros().flat())
    engine.posterior_sample(engine.terms(structure.zeros()), 1.0)
    position, packed, metric = np.zeros(1), np.zeros(1, np.int64), Metric.of_diagonal(np.ones(1))
    here = linked.Evaluation(0.0, position, 0.0, position)
    paths = Paths(position[None], position, np.arange(1), position)
    _compile(linked.transitions, packed, position, here, metric, paths, Trace.blank(1, 1))
    prior = fitted_prior(has, np.ones(3))
    index_patterns(np.arange(2))
    objective.lists(Contrasts(np.zeros((4, 3)), prior))
    joint_shares(prior.coefficients)
    _compile(linked.maximise, packed, position, metric, 1, 0.0, 0.0)


def _compile(kernel: Any, *examples: Any) -> None:
    kernel.compile(tuple(map(numba.typeof, examples)))
