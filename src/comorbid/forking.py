"""Work in a copy of this process: beside other work, or where a library may crash."""

import ctypes
import faulthandler
import os
import pickle
import signal
import socket
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Result = TypeVar("Result")
_PR_SET_PDEATHSIG = 1


@contextmanager
def forked(
    work: Callable[..., Result],
    name: str,
    may_fork: bool = True,
    prepare: Callable[[], object] | None = None,
) -> Iterator[Callable[..., Result]]:
    """Start `work`. The function that this gives waits, and returns or raises what `work` did.

    With `prepare`, the copy starts that instead, and `work` waits for that function's arguments.
    Where the system can't fork, that function is `work` itself.
    """
    if not (may_fork and hasattr(os, "fork")):
        yield work
        return
    ours, theirs = socket.socketpair()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, which it doesn't use
        child = os.fork()
    if not child:
        try:
            ours.close()
            _serve(work, prepare, theirs)
        finally:
            os._exit(0)
    theirs.close()

    def result(*arguments: object) -> Result:
        try:
            if prepare:
                ours.sendall(pickle.dumps(arguments, pickle.HIGHEST_PROTOCOL))
            outcome = _received(ours)
        except (EOFError, ConnectionError, pickle.UnpicklingError):
            raise RuntimeError(f"{name} crashed") from None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    try:
        yield result
    finally:
        ours.close()
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _serve(
    work: Callable[..., object], prepare: Callable[[], object] | None, parent: socket.socket
) -> None:
    faulthandler.disable()
    if sys.platform == "linux":  # If its parent were killed, it would go on and hold its locks.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    arguments = ()
    if prepare:
        with suppress(Exception):  # `work` will meet the same fault, and report it.
            prepare()
        arguments = _received(parent)
    try:
        outcome = work(*arguments)
    except Exception as error:
        outcome = error
    with parent.makefile("wb") as stream:
        pickle.dump(outcome, stream, pickle.HIGHEST_PROTOCOL)


def _received(connection: socket.socket) -> Any:
    with connection.makefile("rb") as stream:
        return pickle.load(stream)
