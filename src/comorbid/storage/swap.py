"""Putting a new result in the place of an old one, so that the two never mix.

Every old file moves out, `run.json` first, before any new one moves in, `run.json` last. So at
any moment the folder holds files of one result only, and all of them if it holds `run.json`.
A swap that was cut short is undone: where each file lies says how far it had got.
"""

import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from comorbid.storage.atomic import explaining_faults, flush, move
from comorbid.storage.manifest import RECORD, WORK, output_names, read_manifest


def make_work_folder(folder: Path) -> None:
    """It holds checkpoints and an earlier result's people, so only its owner may enter."""
    work = folder / WORK
    work.mkdir(mode=0o700, parents=True, exist_ok=True)
    if (mode := work.stat().st_mode) & 0o077:  # An earlier release left it.
        with suppress(OSError):  # Some shared drives have no permissions.
            work.chmod(mode & 0o7700)


class Swap:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._new, self._old = folder / WORK / "new", folder / WORK / "old"

    def publish(
        self,
        write: Callable[[Path], None],
        check: Callable[[list[str]], object] = lambda names: None,
    ) -> None:
        """Put all that `write` makes in the empty folder that it is given into this one, or none.

        The earlier result's files go, and any others in the way. `check` is given the new files'
        names, and has the last word.
        """
        with explaining_faults(self._folder):
            self.settle()
            try:
                make_work_folder(self._folder)
                self._new.mkdir()
                write(self._new)
                names = output_names(self._new)
                for name in names:
                    flush(self._new / name)
                check(names)
                earlier = read_manifest(self._folder)
                going = {*names, *(earlier.files if earlier else ())}
                replaced = [name for name in output_names(self._folder) if name in going]
                self._old.mkdir()
                self._move(_record_last(replaced)[::-1], self._folder, self._old)
                self._move(_record_last(names), self._new, self._folder)
            finally:
                self.settle()

    def settle(self) -> None:
        """Undo a swap that didn't finish, and clear up. This too may be cut short and run again."""
        unpublished = read_manifest(self._new)
        if unpublished is not None and self._old.exists():
            moved_in = [name for name in unpublished.files if not (self._new / name).exists()]
            present = set(output_names(self._folder))
            self._move([name for name in moved_in if name in present], self._folder, self._new)
            # From here on no file in the folder is new, and a second go must not think so.
            (self._new / RECORD).rename(self._old / ".undoing")
        if (self._old / ".undoing").exists():
            self._move(_record_last(output_names(self._old)), self._old, self._folder)
        for leftover in (self._old, self._new):
            if leftover.exists():
                shutil.rmtree(leftover)
        with suppress(OSError):  # It may hold checkpoints.
            (self._folder / WORK).rmdir()

    def _move(self, names: list[str], source: Path, target: Path) -> None:
        for name in names:
            (target / name).parent.mkdir(exist_ok=True)
            move(source / name, target / name, known_as=self._folder / name)


def _record_last(names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: name == RECORD)
