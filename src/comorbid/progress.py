"""The progress bar of all long work."""

import shutil
from typing import Any

from tqdm import tqdm

SECONDS_BEFORE_SHOWING = 0.25


def progress_bar(description: str, total: int | None, unit: str, **options: Any) -> tqdm:
    """It shows only when standard error is a terminal, and is gone once the work is done."""
    columns, lines = shutil.get_terminal_size()  # tqdm draws nothing where no size is reported
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        ncols=columns - 1,
        nrows=lines,
        leave=False,
        delay=SECONDS_BEFORE_SHOWING,
        disable=None,
        **options,
    )
