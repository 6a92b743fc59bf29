"""A process of its own for a reader whose C library can crash on a damaged file."""

import faulthandler
import os
import pickle
import signal
import warnings
from collections.abc import Callable

from comorbid.reading.formats.table import Table


def isolated(read: Callable[[], Table]) -> Table:
    """What `read` returns or raises. Where the system can't fork, it runs in this process."""
    if not hasattr(os, "fork"):
        return read()
    receiving, sending = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads, which it doesn't use
        child = os.fork()
    if not child:
        try:
            os.close(receiving)
            _send_outcome(read, sending)
        finally:
            os._exit(0)
    os.close(sending)
    try:
        with os.fdopen(receiving, "rb") as pipe:
            outcome = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        raise RuntimeError("its reader crashed") from None
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _send_outcome(read: Callable[[], Table], sending: int) -> None:
    faulthandler.disable()
    outcome: Table | Exception
    try:
        outcome = read()
    except Exception as error:
        outcome = error
    with os.fdopen(sending, "wb") as pipe:
        pickle.dump(outcome, pipe, pickle.HIGHEST_PROTOCOL)
