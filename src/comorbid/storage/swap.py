"""Putting a new result in the place of an old one, so that the two never mix.

Every old file moves out, `run.json` first, before any new one moves in, `run.json` last. So at
any moment the folder holds files of one result only, and all of them if it holds `run.json`.
A swap that was cut short is undone: where each file lies says how far it had got.
"""

import shutil
from pathlib import Path

from comorbid.storage.manifest import RECORD, output_names, read_manifest


class Swap:
    def __init__(self, folder: Path, work: Path) -> None:
        self._folder = folder
        self.new = work / "new"  # where the caller writes the whole new result
        self._old = work / "old"

    def run(self, replaced: list[str]) -> None:
        """Publish what is in `new`, in the place of the files named in `replaced`."""
        self._old.mkdir()
        _move(_record_last(replaced)[::-1], self._folder, self._old)
        _move(_record_last(output_names(self.new)), self.new, self._folder)

    def settle(self) -> None:
        """Undo a swap that didn't finish, and clear up. This too may be cut short and run again."""
        unpublished = read_manifest(self.new)
        if unpublished is not None and self._old.exists():
            moved_in = [name for name in unpublished.files if not (self.new / name).exists()]
            present = set(output_names(self._folder))
            _move([name for name in moved_in if name in present], self._folder, self.new)
            # From here on no file in the folder is new, and a second go must not think so.
            (self.new / RECORD).rename(self._old / ".undoing")
        if (self._old / ".undoing").exists():
            _move(_record_last(output_names(self._old)), self._old, self._folder)
        for leftover in (self._old, self.new):
            if leftover.exists():
                shutil.rmtree(leftover)


def _record_last(names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: name == RECORD)


def _move(names: list[str], source: Path, target: Path) -> None:
    for name in names:
        (target / name).parent.mkdir(exist_ok=True)
        (source / name).replace(target / name)
