"""What all methods share: their output, and how they are watched."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Arrays, Floats


class Draw(NamedTuple):
    """One state of a sampler, or the variational optimum, with features in any order or sense."""

    weights: Floats  # (1 + features, categories), summing to zero within an item
    prevalence: Floats  # (features,)
    holders: Floats  # (features,) people who have each feature
    answer_counts: Floats  # (features, categories) the holders' answers


class Chain(NamedTuple):
    """The outcome of one run of one method."""

    draws: list[Draw]  # after warm-up, thinned as `keeps_draw` says
    trace: dict[str, Floats]  # a value each iteration: "n_features", "log_likelihood" or "bound"
    warnings: tuple[str, ...] = ()
    extra: Arrays = {}  # for a method whose outcome is not draws of features

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {f"trace.{name}": np.asarray(v) for name, v in self.trace.items()}
        arrays |= {f"extra.{name}": values for name, values in self.extra.items()}
        arrays["warnings"] = np.array(self.warnings, dtype=str)
        arrays["draws.sizes"] = np.array([len(d.holders) for d in self.draws], dtype=np.int64)
        for field, values in zip(Draw._fields, zip(*self.draws, strict=True), strict=False):
            arrays[f"draws.{field}"] = np.concatenate(values)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Chain":
        """Undo `to_arrays`, ignoring any other entries."""
        sizes, draws = arrays["draws.sizes"], []
        if len(sizes):
            fields = [
                np.split(arrays[f"draws.{field}"], np.cumsum(sizes + (field == "weights"))[:-1])
                for field in Draw._fields
            ]
            draws = [Draw(*values) for values in zip(*fields, strict=True)]
        trace = {k.removeprefix("trace."): v for k, v in arrays.items() if k.startswith("trace.")}
        extra = {k.removeprefix("extra."): v for k, v in arrays.items() if k.startswith("extra.")}
        return cls(draws, trace, tuple(str(text) for text in arrays["warnings"]), extra)


MAX_DRAWS = 500


def n_warmup(n_iter: int) -> int:
    return n_iter // 3


def keeps_draw(iteration: int, n_iter: int) -> bool:
    """Whether a sampler stores its state after this sweep (from 0). The last is always kept."""
    stride = -(-(n_iter - n_warmup(n_iter)) // MAX_DRAWS)
    return iteration >= n_warmup(n_iter) and (n_iter - 1 - iteration) % stride == 0


class Monitor:
    """A chain's only link to the outside: progress, checkpoints and interruption.

    This one does nothing. A chain resumed from any snapshot ends as an unbroken one does.
    """

    def result(self) -> Chain | None:
        """The whole chain, if an earlier run finished it."""
        return None

    def finish(self, chain: Chain) -> None:
        """Called once, when the chain has ended."""

    def resume(self) -> Arrays | None:
        """The snapshot to go on from, if there is one."""
        return None

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        """Called often, with the iterations done. It may take the snapshot, or raise to stop."""


class Relay(Monitor):
    """Passes everything on to another monitor. A subclass adds to that."""

    def __init__(self, inner: Monitor) -> None:
        self._inner = inner

    def result(self) -> Chain | None:
        return self._inner.result()

    def finish(self, chain: Chain) -> None:
        self._inner.finish(chain)

    def resume(self) -> Arrays | None:
        return self._inner.resume()

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        self._inner.tick(done, snapshot)
