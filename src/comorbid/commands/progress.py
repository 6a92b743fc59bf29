"""A progress bar for each chain, shown only on a terminal."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from comorbid.arrays import Arrays
from comorbid.inference.chain import Chain, Monitor

_SECONDS_BEFORE_SHOWING = 1.0


@contextmanager
def progress_bars(monitors: Sequence[Monitor], n_iter: int) -> Iterator[list[Monitor]]:
    with ExitStack() as bars:
        shown: list[Monitor] = []
        for index, monitor in enumerate(monitors):
            bar = tqdm(
                desc=f"chain {index + 1}",
                total=n_iter,
                unit="sweep",
                position=index,
                leave=False,
                miniters=0,
                delay=_SECONDS_BEFORE_SHOWING,
                disable=None,  # which means: unless standard error is a terminal
            )
            shown.append(_Shown(monitor, bars.enter_context(bar)))
        yield shown


class _Shown(Monitor):
    def __init__(self, inner: Monitor, bar: tqdm) -> None:
        self._inner, self._bar = inner, bar

    def result(self) -> Chain | None:
        return self._inner.result()

    def resume(self) -> Arrays | None:
        return self._inner.resume()

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        self._inner.tick(done, snapshot)
        self._bar.set_postfix_str("" if done else "finding a start", refresh=False)
        self._bar.update(done - self._bar.n)

    def finish(self, chain: Chain) -> None:
        self._inner.finish(chain)
        self._bar.update(self._bar.total - self._bar.n)
