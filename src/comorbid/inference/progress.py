"""A progress bar for each chain, shown only on a terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from comorbid.arrays import Arrays
from comorbid.inference.chain import Chain, Monitor, Relay
from comorbid.progress import progress_bar


@contextmanager
def progress_bars(monitors: Sequence[Monitor], n_iter: int) -> Iterator[list[Monitor]]:
    with ExitStack() as bars:
        shown: list[Monitor] = []
        for index, monitor in enumerate(monitors):
            bar = progress_bar(f"chain {index + 1}", n_iter, "sweep", position=index, miniters=0)
            shown.append(_Shown(monitor, bars.enter_context(bar)))
        yield shown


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
        self._bar.update(self._bar.total - self._bar.n)
