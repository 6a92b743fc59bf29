"""A file's lines."""

import gzip
from collections.abc import Generator
from pathlib import Path


def read_lines(path: Path) -> Generator[str, None, None]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
        yield from file
