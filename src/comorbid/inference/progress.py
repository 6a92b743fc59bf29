"""A progress bar for each chain, shown only on a terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from comorbid.arrays import Arrays
from comorbid.inference.chain import Chain, Monitor, Relay
from comorbid.progress import progress_bar
from comorbid.settings import N_FOLDS, N_RESAMPLES, Settings

_COUNTER = "{desc}: {n_fmt} {unit} [{elapsed}{postfix}]"


@contextmanager
def progress_bars(monitors: Sequence[Monitor], settings: Settings) -> Iterator[list[Monitor]]:
    with ExitStack() as bars:
        shown: list[Monitor] = []
        for index, monitor in enumerate(monitors):
            if not settings.kind.searches:
                bar = _bar(index, f"chain {index + 1}", settings.iterations, "sweep")
            elif index < settings.n_chains:
                bar = _bar(index, f"search {index + 1}", None, "numbers of features tried")
            else:
                stage = settings.stages[index - settings.n_chains]
                total, unit = {
                    "structure": (None, "moves"),
                    "sampling": (settings.n_iter, "iterations"),
                    "validation": (1 + N_FOLDS + N_RESAMPLES, "fits"),
                }[stage]
                bar = _bar(index, stage, total, unit)
            shown.append(_Shown(monitor, bars.enter_context(bar)))
        yield shown


def _bar(index: int, name: str, total: int | None, unit: str) -> tqdm:
    layout = None if total else _COUNTER
    return progress_bar(name, total, unit, position=index, miniters=0, bar_format=layout)


class _Shown(Relay):
    def __init__(self, inner: Monitor, bar: tqdm) -> None:
        super().__init__(inner)
        self._bar = bar

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        super().tick(done, snapshot)
        self._bar.set_postfix_str("" if done else "finding a start", refresh=False)
        self._bar.update(done - self._bar.n)

    def finish(self, chain: Chain) -> None:
        super().finish(chain)
        self._bar.set_postfix_str("done", refresh=False)
        self._bar.update((self._bar.total or self._bar.n) - self._bar.n)
