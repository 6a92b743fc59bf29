"""The output folder of `comorbid fit`, from before the work starts until the result is there."""

import shutil
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from comorbid.data.survey import Survey
from comorbid.errors import InputError
from comorbid.inference.chain import Monitor
from comorbid.settings import Settings
from comorbid.storage.atomic import InUseError, explaining_faults
from comorbid.storage.checkpoints import Checkpoint, fingerprint
from comorbid.storage.lock import locking
from comorbid.storage.manifest import (
    FORESEEN,
    LOCK,
    RECORD,
    SUBFOLDERS,
    WORK,
    file_sha256,
    output_names,
    read_manifest,
    result_id,
)
from comorbid.storage.swap import Swap, make_work_folder


class RunFolder:
    """Entering takes the folder for this run, or raises `InputError` if the run mustn't have it."""

    def __init__(
        self, folder: Path, survey: Survey, settings: Settings, *, input_path: Path, overwrite: bool
    ) -> None:
        self._folder, self._survey, self._settings = Path(folder), survey, settings
        self._input, self._overwrite = Path(input_path), overwrite
        self._work = self._folder / WORK
        self._checkpoints = self._work / "checkpoints"
        self._swap = Swap(self._folder)
        self.finished = False  # this very result is there already

    def __enter__(self) -> Self:
        with ExitStack() as held, explaining_faults(self._folder):
            held.enter_context(locking(self._folder, LOCK))
            held.callback(self._tidy)
            self._try_writing()
            self._swap.settle()
            self.finished = self._check_contents()
            if self.finished:  # A kill just after publishing leaves them.
                shutil.rmtree(self._checkpoints, ignore_errors=True)
            else:
                make_work_folder(self._folder)
            self._held = held.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._held.close()

    def monitors(self) -> list[Monitor]:
        """A checkpoint for each chain. A run with other settings leaves these alone."""
        run = self._fingerprint()
        return [
            Checkpoint(self._checkpoints / f"{run[:12]}-chain-{chain}.npz", f"{run} {chain}")
            for chain in range(1, self._settings.n_monitors + 1)
        ]

    def publish(self, write: Callable[[Path], None]) -> None:
        """Put all that `write` makes in the folder that it is given into this one, or none."""
        try:
            self._swap.publish(write, self._check_contents)  # again: a fit may take hours
        except InUseError as error:
            raise InUseError(
                f"{error} The finished chains are kept, and won't run again."
            ) from error
        shutil.rmtree(self._work, ignore_errors=True)

    def _fingerprint(self) -> str:
        return fingerprint(self._survey.answers, self._settings, self._survey.study)

    def _try_writing(self) -> None:
        places = [self._folder / name for name in SUBFOLDERS]
        for place in [self._folder, *filter(Path.exists, places)]:
            with explaining_faults(place), tempfile.TemporaryFile(dir=place) as file:
                file.write(b"a full disk accepts an empty file")

    def _tidy(self) -> None:
        for empty in (self._checkpoints, self._work):
            with suppress(OSError):
                empty.rmdir()

    def _check_contents(self, coming: Iterable[str] = ()) -> bool:
        """Refuse to lose what is in the folder. True if that is this run's whole result."""
        earlier = read_manifest(self._folder)
        ours = {*FORESEEN, *coming, *(earlier.files if earlier else ())}
        present = [name for name in output_names(self._folder) if name in ours]
        for path in (self._folder / name for name in present):
            if path.exists() and self._input.exists() and path.samefile(self._input):
                raise InputError(
                    f"{path} is the input table, and a fit writes a file of that name. "
                    "Choose another --out, or rename the table."
                )
            if path.is_dir():
                raise InputError(
                    f"{path} is a folder, and a fit writes a file of that name. "
                    "Choose another --out, or move the folder."
                )
        if self._overwrite or not present:
            return False

        if earlier and earlier.result != result_id(self._survey, self._settings):
            raise self._refusal("a finished result from other data, options or settings")
        for name in present:
            if earlier is None or name not in (*earlier.files, RECORD):
                raise self._refusal(f"a {name} that is no part of a finished fit")
            if name != RECORD and file_sha256(self._folder / name) != earlier.files[name]:
                raise self._refusal(f"this result, but {name} has been changed since")
        return earlier is not None and set(earlier.files) <= set(present)

    def _refusal(self, contents: str) -> InputError:
        return InputError(
            f"{self._folder} already holds {contents}. "
            "Choose another --out, or add --overwrite to replace it."
        )
