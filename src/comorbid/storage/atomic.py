"""Files that appear whole or not at all."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from comorbid.errors import InputError

# Virus scanners and indexers hold a new file for a moment.
SECONDS_TO_RETRY = (0.05, 0.2, 0.75)


class InUseError(InputError):
    """Another program holds a file open, which on Windows and its shares forbids moving it."""


class WriteError(InputError):
    """The disk refused a file."""


@contextmanager
def explaining_faults(place: Path) -> Iterator[None]:
    """Turn the system's errors while writing to `place` into a message with a remedy."""
    try:
        yield
    except (OSError, WriteError) as error:
        # The outermost place is the one that the user knows.
        fault = error.__cause__ if isinstance(error, WriteError) else error
        assert isinstance(fault, OSError)
        cause = (fault.strerror or str(fault)).lower()
        if fault.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = f"the disk is full or a quota is used up ({cause})"
            remedy = "Free some space and try again"
        elif fault.errno in (errno.ENOTDIR, errno.EEXIST):
            cause, remedy = "a file stands where a folder is needed", "Choose another place"
        else:
            remedy = "Choose a place that you may write to"
        raise WriteError(
            f"{place} can't be written: {cause}. {remedy}; what was there is unchanged."
        ) from fault


@contextmanager
def replacing(path: Path, personal: bool = False) -> Iterator[Path]:
    """A temporary path, with the same ending, that takes the place of `path` on success.

    A `personal` file is readable by its owner alone, from before anything is written in it.
    """
    path = Path(path)
    temporary = path.parent / f".partial-{secrets.token_hex(6)}{''.join(path.suffixes[-2:])}"
    try:
        with explaining_faults(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            if personal:
                temporary.touch(mode=0o600, exist_ok=False)
            yield temporary
            flush(temporary)
            move(temporary, path, known_as=path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def move(source: Path, target: Path, known_as: Path) -> None:
    """Rename over any `target`. `known_as` is whichever of the two the user may have open."""
    pauses = iter(SECONDS_TO_RETRY)
    while True:
        try:
            source.replace(target)
            return
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY) or known_as.is_dir():
                raise
            if (pause := next(pauses, None)) is None:
                raise InUseError(
                    f"{known_as} can't be replaced: it is open in another program, such as Excel, "
                    "or is read-only. Close it, and run the same command again."
                ) from error
            time.sleep(pause)


def flush(path: Path) -> None:
    """Wait until a file is on the disk, so that a power cut can't leave it named but empty."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def copy_file(source: Path, target: Path, personal: bool, start: bytes = b"") -> None:
    with (
        replacing(target, personal) as temporary,
        temporary.open("wb") as copy,
        source.open("rb") as file,
    ):
        copy.write(start)
        shutil.copyfileobj(file, copy)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode(errors="replace"))
