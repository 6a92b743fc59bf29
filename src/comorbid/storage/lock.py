"""Keeping a second run out of a folder."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from filelock import lock_descriptor

from comorbid.errors import InputError
from comorbid.storage.atomic import explaining_faults


class Lock(NamedTuple):
    file: BinaryIO  # open for appending; a child that inherits it holds the lock too
    is_held: bool  # False where the file system has no locks


@contextmanager
def locking(folder: Path, name: str) -> Iterator[Lock]:
    """The system holds the lock, and drops it when the process ends in any way.

    Its file, `name` in `folder`, is removed afterwards unless something is written in it.
    """
    path = folder / name
    with explaining_faults(folder):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = _acquire(folder, path)
    try:
        yield lock
    finally:
        if os.name == "nt":  # It removes no open file, be it ours or a rival's.
            lock.file.close()
        with suppress(OSError):
            if not path.stat().st_size:
                path.unlink()
        lock.file.close()


def _acquire(folder: Path, path: Path) -> Lock:
    while True:
        file = path.open("ab", buffering=0)
        try:
            is_ours = lock_descriptor(file.fileno(), blocking=False)
        except OSError as error:
            sys.stderr.write(
                f"Warning: {folder} can't be locked ({error.strerror}). This run goes on: "
                "don't start another in that folder until it ends.\n"
            )
            return Lock(file, is_held=False)
        with suppress(FileNotFoundError):  # The last holder removed the file as we opened it.
            if is_ours and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return Lock(file, is_held=True)
        file.close()
        if not is_ours:
            raise InputError(
                f"{folder} is in use by another comorbid run. "
                "Wait for that run to end, or choose another --out."
            )
