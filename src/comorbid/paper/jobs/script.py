"""How a workflow script runs: in its rule's log, on its rule's threads."""

import os
import resource
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from comorbid.errors import InputError

# Snakemake's `snakemake` object, with a rule's input, output, params, wildcards, log and threads.
Job = Any


def run(main: Callable[[Job], None], job: Job) -> None:
    """Call `main(job)` with all that it prints in the log. A failure is shown on screen too."""
    screen = os.fdopen(os.dup(sys.stderr.fileno()), "w")
    with screen, Path(job.log[0]).open("w", encoding="utf-8") as log:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
            os.dup2(log.fileno(), stream.fileno())
        try:
            # More threads in the linear algebra would make its sums depend on their number.
            with threadpool_limits(1):
                main(job)
            print(_cost())
        except Exception as error:
            expected = isinstance(error, InputError | OSError)
            message = str(error) if expected else traceback.format_exc()
            for place in (sys.stderr, screen):
                print(message, file=place)
            sys.exit(2 if expected else 1)


def _cost() -> str:
    used = resource.getrusage(resource.RUSAGE_SELF)
    megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"Done in {used.ru_utime + used.ru_stime:.1f} CPU seconds and {megabytes:.0f} MB."
