"""A chain's state on disk, so that an interrupted fit goes on from where it was."""

import hashlib
import json
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import scipy

from comorbid import __version__
from comorbid.arrays import Arrays
from comorbid.data.answers import Answers
from comorbid.data.study import Study
from comorbid.inference.chain import Chain, Monitor
from comorbid.methods import METHODS
from comorbid.settings import Settings, settings_record
from comorbid.sources import source_hash, source_of, with_imports
from comorbid.storage.archive import Damaged, read_archive, write_archive

SECONDS_APART = 2.0
# A save is followed by at least this many times its length in work.
WORK_PER_SAVE = 30


def fingerprint(answers: Answers, settings: Settings, study: Study | None = None) -> str:
    """Changes with anything that could change a chain: the data, the settings or the code."""
    rows, code = answers.rows, _code_version(settings.method)
    described = [settings_record(settings), answers.items, answers.levels, code]
    digest = hashlib.sha256(json.dumps(described).encode())
    for array in (rows.codes, rows.counts):
        digest.update(np.ascontiguousarray(array).data)
    if study is not None and study.has_design and settings.kind.searches:
        replicates = (study.replicates.factors, study.replicates.scales) if study.replicates else ()
        for part in (
            answers.codes,
            study.relative_weights,
            study.strata,
            study.clusters,
            *replicates,
        ):
            digest.update(b"none" if part is None else np.ascontiguousarray(part).data)
    if study is not None and (settings.direct or settings.validate):
        digest.update(np.ascontiguousarray(answers.codes).data)
        for variable in study.variables:
            digest.update(json.dumps([variable.name, variable.levels]).encode())
            digest.update(np.ascontiguousarray(variable.values).data)
    return digest.hexdigest()


@cache
def _code_version(method: str) -> str:
    versions = [__version__, np.__version__, scipy.__version__, numba.__version__]
    code = with_imports(
        source_of(
            "comorbid.analysis.summary" if METHODS[method].searches else "comorbid.inference.driver"
        ),
        source_of(METHODS[method].module),
    )
    return " ".join([*versions, source_hash(code)])


class _Saved(NamedTuple):
    finished: bool
    done: int
    arrays: Arrays


class Checkpoint(Monitor):
    """Saves one chain every few seconds, and once more when it has finished."""

    def __init__(self, path: Path, fingerprint: str) -> None:
        self._path, self._fingerprint = Path(path), fingerprint
        self._passed_over = False
        self._due: float | None = None

    def result(self) -> Chain | None:
        saved = self._read()
        if saved is None or not saved.finished:
            return None
        _say(f"Resuming from the checkpoint {self._path}: this chain had finished.")
        return Chain.from_arrays(saved.arrays)

    def resume(self) -> Arrays | None:
        self._due = time.monotonic() + SECONDS_APART
        saved = self._read()
        if saved is None or saved.finished:
            return None
        where = f"after iteration {saved.done:,}" if saved.done else "in the search for a start"
        _say(f"Resuming from the checkpoint {self._path}, {where}.")
        return saved.arrays

    def tick(self, done: int, snapshot: Callable[[], Arrays] | None = None) -> None:
        started = time.monotonic()
        if self._due is None:
            self._due = started + SECONDS_APART
        if snapshot is not None and started >= self._due:
            self._write(snapshot(), finished=False, done=int(done))
            ended = time.monotonic()
            self._due = ended + max(SECONDS_APART, WORK_PER_SAVE * (ended - started))

    def finish(self, chain: Chain) -> None:
        self._write(chain.to_arrays(), finished=True, done=0)

    def _write(self, arrays: Arrays, finished: bool, done: int) -> None:
        header = {"fingerprint": self._fingerprint, "finished": finished, "done": done}
        write_archive(self._path, "checkpoint", header, arrays)
        self._passed_over = False

    def _read(self) -> _Saved | None:
        if self._passed_over or not self._path.exists():
            return None
        try:
            header, arrays = read_archive(self._path, "checkpoint")
            if header.get("fingerprint") == self._fingerprint:
                return _Saved(header["finished"], header["done"], arrays)
            problem = "is from other data, settings or code"
        except (OSError, Damaged):
            problem = "is damaged"
        self._passed_over = True
        _say(f"Warning: the checkpoint {self._path} {problem}. Its chain starts again.")
        return None


def _say(message: str) -> None:
    sys.stderr.write(message + "\n")  # one write, as chains speak from several threads
