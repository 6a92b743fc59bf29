"""Work in a copy of this process: beside other work, or where a library may crash."""

import faulthandler
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def forked(
    work: Callable[[], Result], name: str, may_fork: bool = True
) -> Iterator[Callable[[], Result]]:
    """Start `work`. The function that this gives waits, and returns or raises what `work` did.

    Where the system can't fork, that function is `work` itself.
    """
    if not (may_fork and hasattr(os, "fork")):
        yield work
        return
    receiving, sending = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, which it doesn't use
        child = os.fork()
    if not child:
        try:
            os.close(receiving)
            _send_outcome(work, sending)
        finally:
            os._exit(0)
    os.close(sending)

    def result() -> Result:
        try:
            outcome = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            raise RuntimeError(f"{name} crashed") from None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    try:
        with os.fdopen(receiving, "rb") as pipe:
            yield result
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _send_outcome(work: Callable[[], object], sending: int) -> None:
    faulthandler.disable()
    try:
        outcome = work()
    except Exception as error:
        outcome = error
    with os.fdopen(sending, "wb") as pipe:
        pickle.dump(outcome, pipe, pickle.HIGHEST_PROTOCOL)
