"""Keeping `snakemake --report` from writing over the workflow's own `report.html`."""

import inspect
from pathlib import Path


def anchor_report(start: Path) -> None:
    """Make a relative `--report` path mean one in `start`, not in the output folder.

    Snakemake shows a Snakefile nothing of that flag, so its setting is found among the callers.
    """
    for caller in inspect.stack(0):
        settings = caller.frame.f_locals.get("report_settings")
        if settings is not None and getattr(settings, "path", None):
            settings.path = start / settings.path
