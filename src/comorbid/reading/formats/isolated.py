"""A reader in a Python of its own, for a C library that some damaged files crash.

A crash would otherwise end the command without a word, or take a notebook's kernel with it.
"""

import pickle
import subprocess
import sys
from collections.abc import Callable

from comorbid.reading.formats.table import Table

_START = f"import sys; sys.path = sys.argv[1:]; import {__name__} as reader; reader.serve()"


def read_isolated(reader: Callable[[], Table]) -> Table:
    """Returns or raises what `reader` does. It must be picklable."""
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    # Its exit status can't be had where SIGCHLD is ignored, so only its answer counts.
    answer = subprocess.run(command, input=pickle.dumps(reader), capture_output=True).stdout
    try:
        outcome = pickle.loads(answer)
    except (EOFError, pickle.UnpicklingError):
        raise RuntimeError("its reader crashed") from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def serve() -> None:
    try:
        outcome = pickle.load(sys.stdin.buffer)()
    except Exception as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
