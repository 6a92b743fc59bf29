"""The one loop that runs a chain of any method: resume, step, checkpoint, report progress.

A method is a package with the two functions of `Method`.
"""

import json
from collections.abc import Callable
from importlib import import_module
from typing import Protocol

import numpy as np

from comorbid.arrays import Arrays
from comorbid.data.answers import Rows
from comorbid.inference.chain import Chain, Monitor
from comorbid.inference.threads import Steps, run_to_end
from comorbid.methods import METHODS
from comorbid.settings import Settings


class Run(Protocol):
    """A chain under way. It may guess its `steps_left`, so that threads are shared out better."""

    @property
    def done(self) -> int:
        """Iterations made, for the progress bar. Steps that still seek a start leave it at 0."""

    @property
    def finished(self) -> bool:
        """The run alone says when it ends, so the number of steps needn't be known."""

    def snapshot(self) -> Arrays:
        """All that `init` needs to go on from here. The driver adds the generator, as "rng"."""

    def chain(self) -> Chain: ...


class Method(Protocol):
    def init(
        self,
        rows: Rows,
        settings: Settings,
        rng: np.random.Generator,
        snapshot: Arrays | None,
        tick: Callable[[], None],
    ) -> Run:
        """A new run, or the one in `snapshot`. Long work calls `tick`, which may raise to stop."""

    def step(self, run: Run, rng: np.random.Generator) -> None:
        """Move the run on, by a sweep, an iteration or one move of a search."""


def method_named(name: str) -> Method:
    """Imported on demand, so that a fit loads the kernels of its own method only."""
    return import_module(METHODS[name].module)


def drive(
    method: Method, rows: Rows, settings: Settings, rng: np.random.Generator, monitor: Monitor
) -> Chain:
    return run_to_end(steps(method, rows, settings, rng, monitor))


def steps(
    method: Method, rows: Rows, settings: Settings, rng: np.random.Generator, monitor: Monitor
) -> Steps[Chain]:
    if (kept := monitor.result()) is not None:
        return kept
    stored = monitor.resume()
    run: Run | None = None

    def tick() -> None:
        monitor.tick(0 if run is None else run.done)

    def snapshot() -> Arrays:
        assert run is not None
        return run.snapshot() | {"rng": np.array(json.dumps(rng.bit_generator.state))}

    run = method.init(rows, settings, rng, stored, tick)
    if stored is not None:
        rng.bit_generator.state = json.loads(str(stored["rng"]))
    while not run.finished:
        method.step(run, rng)
        monitor.tick(run.done, snapshot)
        yield getattr(run, "steps_left", 0)
    chain = run.chain()
    monitor.finish(chain)
    return chain
