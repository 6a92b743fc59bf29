"""How a workflow script runs: in its rule's log, on its rule's threads."""

import gc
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
    # Searching the libraries' objects for garbage, while compiling and at exit, takes seconds.
    gc.freeze()
    gc.set_threshold(50_000)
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
            gc.freeze()
        except Exception as error:
            expected = isinstance(error, InputError | OSError)
            message = str(error) if expected else traceback.format_exc()
            for place in (sys.stderr, screen):
                print(f"The rule {job.rule} failed: {message}", file=place)
            sys.exit(2 if expected else 1)


def _cost() -> str:
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(part.ru_utime + part.ru_stime for part in used)
    megabytes = sum(part.ru_maxrss for part in used) / 2 ** (20 if sys.platform == "darwin" else 10)
    return f"Done in {seconds:.1f} CPU seconds and {megabytes:.0f} MB."
