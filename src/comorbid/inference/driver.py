"""The one loop that runs a chain of any method: resume, step, checkpoint, report progress."""

import json
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Protocol

import numpy as np

from comorbid.arrays import Arrays
from comorbid.data.answers import Rows
from comorbid.inference.chain import Chain, Monitor
from comorbid.inference.threads import Steps, run_to_end
from comorbid.settings import Settings


class Run(Protocol):
    """A chain under way. It may guess its `steps_left`, so that threads are shared out better."""

    @property
    def done(self) -> int:
        """Iterations made, for the progress bar. Steps that still seek a start leave it at 0."""

    @property
    def finished(self) -> bool:
        """The run alone says when it ends, so the number of steps needn't be known."""

    def advance(self, rng: np.random.Generator) -> None:
        """By a sweep, an iteration or one move of a search."""

    def snapshot(self) -> Arrays:
        """All that `Begin` needs to go on from here. The driver adds the generator, as "rng"."""

    def chain(self) -> Chain: ...


# From a snapshot or None to a run. Long work calls the second argument, which may raise to stop.
Begin = Callable[[Arrays | None, Callable[[], None]], Run]


def chain_of(rows: Rows, settings: Settings, rng: np.random.Generator) -> Begin:
    """A method's package is imported on demand, so that a fit loads only its own kernels."""
    return partial(import_module(settings.kind.module).init, rows, settings, rng)


def drive(begin: Begin, rng: np.random.Generator, monitor: Monitor) -> Chain:
    return run_to_end(steps(begin, rng, monitor))


def steps(begin: Begin, rng: np.random.Generator, monitor: Monitor) -> Steps[Chain]:
    if (kept := monitor.result()) is not None:
        return kept
    stored = monitor.resume()
    run: Run | None = None

    def tick() -> None:
        monitor.tick(0 if run is None else run.done)

    def snapshot() -> Arrays:
        assert run is not None
        return run.snapshot() | {"rng": np.array(json.dumps(rng.bit_generator.state))}

    run = begin(stored, tick)
    if stored is not None:
        rng.bit_generator.state = json.loads(str(stored["rng"]))
    while not run.finished:
        run.advance(rng)
        monitor.tick(run.done, snapshot)
        yield getattr(run, "steps_left", 0)
    chain = run.chain()
    monitor.finish(chain)
    return chain
