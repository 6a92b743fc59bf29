"""Two faults of Snakemake that no public interface mends. test_patches.py shows each."""

import inspect
import shlex
import sys
from pathlib import Path


def anchor_report(start: Path) -> None:
    """Make a relative `--report` path mean one in `start`, or it would replace our report.html.

    Snakemake shows a Snakefile nothing of that flag, so its setting is found among the callers.
    """
    for caller in inspect.stack(0):
        settings = caller.frame.f_locals.get("report_settings")
        if settings is not None and getattr(settings, "path", None):
            settings.path = start / settings.path


def quote_python() -> None:
    """Snakemake puts Python's path into shell commands bare, which fails if it holds a space."""
    if Path(sys.executable).exists():  # or else it is quoted already
        sys.executable = shlex.quote(sys.executable)
