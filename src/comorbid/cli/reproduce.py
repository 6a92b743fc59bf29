"""`comorbid reproduce`: Snakemake on the workflow that ships with the package."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from comorbid.cli.stages import Stages
from comorbid.errors import InputError
from comorbid.storage.atomic import explaining_faults

_CONFIG_FLAGS = ("--config", "-C")
_PROFILE_FLAGS = ("--profile", "--workflow-profile")
_SECONDS_BETWEEN_LOOKS = 0.2
_PROFILES = "workflow/profiles"


def reproduce(
    nesarc: Path | None,
    period: str | None,
    out: Path | None,
    seed: int | None,
    snakemake_args: list[str],
) -> int:
    """Returns Snakemake's exit status."""
    if sys.platform == "win32":
        raise InputError(
            "`comorbid reproduce` needs Linux or macOS. On Windows, install comorbid inside WSL "
            "(`wsl --install`) and run it there. `fit` and `apply` need no WSL."
        )
    folder = (out or Path("results")).resolve()
    if seed is not None and seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number, 0 or more.")
    if nesarc is not None:
        _check_nesarc(nesarc, period)
    given = {"nesarc": nesarc and str(nesarc.resolve()), "period": period, "seed": seed}
    settings = [
        f"{key}={json.dumps(value, ensure_ascii=False)}"
        for key, value in given.items()
        if value is not None
    ]
    command = [sys.executable, "-m", "snakemake", *_arguments(folder, settings, snakemake_args)]
    with _claimed(folder) as claim:
        if "--verbose" in snakemake_args:
            return _run(command, claim, None, lambda: None)
        path = folder / "logs" / "snakemake.log"
        with explaining_faults(folder):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(b"")
        # A file and not a pipe, so that Snakemake never waits for us, nor ends with us.
        with path.open("ab") as log, closing(Stages(path)) as stages:
            status = _run(command, claim, log, stages.update)
    stages.conclude(status)
    return status


def _run(command: list[str], claim: int, log: BinaryIO | None, watch: Callable[[], None]) -> int:
    with subprocess.Popen(command, pass_fds=[claim], stderr=log) as snakemake:
        try:
            while snakemake.poll() is None:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
                watch()
        except KeyboardInterrupt:
            # Snakemake got the interrupt too, and needs time to remove its lock.
            snakemake.wait()
            raise
    watch()
    return snakemake.returncode


def snakefile() -> Path:
    """The wheel's copy, or else the checkout's."""
    package = Path(__file__).parents[1]
    bundled = package / "bundle" / "Snakefile"
    return bundled if bundled.is_file() else package.parents[1] / "Snakefile"


def _arguments(folder: Path, settings: list[str], users: list[str]) -> list[str]:
    """The user's come last, so they win. Snakemake heeds one --config only: ours joins theirs."""
    ours = ["--snakefile", str(snakefile()), "--directory", str(folder), "--cores", "all"]
    ours += ["--rerun-incomplete", "--scheduler", "greedy"]  # The default runs a solver.
    # A profile that ships with the workflow goes by its bare name.
    profiles = {path.name: str(path) for path in (snakefile().parent / _PROFILES).iterdir()}
    users = [
        profiles.get(argument, argument) if flag in _PROFILE_FLAGS else argument
        for flag, argument in pairwise(["", *users])
    ]
    for place, argument in enumerate(users):
        flag, _, attached = argument.partition("=")
        if flag in _CONFIG_FLAGS:
            joined = [flag, *settings, *filter(None, [attached])]
            return [*ours, *users[:place], *joined, *users[place + 1 :]]
    return [*(["--config", *settings] if settings else []), *ours, *users]


def _check_nesarc(path: Path, period: str | None) -> None:
    """Read the file now: inside a job, its fault would be one line among Snakemake's many."""
    from comorbid.paper.nesarc.extract import extract
    from comorbid.paper.nesarc.items import PERIODS

    extract(path, period=period or PERIODS[0])


@contextmanager
def _claimed(folder: Path) -> Iterator[int]:
    """Keep other runs out of the folder, for as long as any process holds the file descriptor."""
    from comorbid.storage.lock import locking  # only once the system is known to be suitable

    state = folder / ".snakemake"
    with locking(folder, ".snakemake/reproduce.lock") as (claim, is_held):
        with explaining_faults(folder):
            tempfile.TemporaryFile(dir=folder).close()
        if not is_held:  # Snakemake's own lock must do
            yield claim.fileno()
            return
        if claim.tell():  # the last run was killed, and left Snakemake's lock behind
            shutil.rmtree(state / "locks", ignore_errors=True)
        # Any other is a plain `snakemake`'s, and not ours to lift.
        if not any(state.glob("locks/*")):
            claim.write(b"running")
        yield claim.fileno()
        if not any(state.glob("locks/*")):
            claim.truncate(0)
