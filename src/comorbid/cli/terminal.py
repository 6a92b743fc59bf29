"""Writing to the terminal."""

import os
import sys
from collections.abc import Iterable


def say(text: str) -> None:
    """A reader that goes away, as `head` does, must not cost the user the fit."""
    try:
        print(text, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)
