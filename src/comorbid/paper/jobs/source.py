"""The raw file of a run: which one it is, what it lacks, and what an earlier one left behind."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from comorbid.data.survey import Source
from comorbid.paper.nesarc.extract import extract
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.nesarc.reader import read_columns
from comorbid.storage.atomic import write_text


def identify(path: Path) -> Source:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    synthetic = read_columns(path, [], peek=True).synthetic
    return Source(path.name, digest, "synthetic" if synthetic else "nesarc")


def clear(paths: Iterable[Path], sparing: Path) -> None:
    """Remove these files and folders, but never the input `sparing`, nor a folder that holds it."""
    for path in paths:
        if sparing.resolve().is_relative_to(path.resolve()):
            continue
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
        if path.name == "run.json":  # a fit's last file
            with suppress(OSError):
                path.parent.rmdir()


def account_of(path: Path, period: str, criterion_rule: str) -> dict[str, Any]:
    """What the file has and lacks, as plain JSON values."""
    found = extract(path, period=period, criterion_rule=criterion_rule, peek=True)
    return {
        "counts": {
            "disorders": [found.disorders.shape[1], len(DISORDERS)],
            "criteria": [found.criteria.shape[1], len(CRITERIA)],
        },
        "absent_items": found.absent_items,
        "partial_items": found.partial_items,
        "absent_columns": found.absent_columns,
    }


def write_json(path: str, values: dict[str, Any]) -> None:
    write_text(Path(path), json.dumps(values, indent=2, ensure_ascii=False) + "\n")


def in_words(account: dict[str, Any]) -> Iterator[str]:
    for experiment, (present, total) in account["counts"].items():
        skipped = "" if present else " That experiment is skipped."
        yield f"The file gives {present} of the {total} {experiment}.{skipped}"
    for item, columns in account["partial_items"].items():
        yield f"Built in part: {item}, without {', '.join(columns)}."
    for kind in ("items", "columns"):
        if names := account[f"absent_{kind}"]:
            yield f"Absent {kind}: {', '.join(names)}."
