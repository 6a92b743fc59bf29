"""`comorbid reproduce`: Snakemake on the workflow that ships with the package."""

import json
import os
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

from comorbid.errors import InputError

_CONFIG_FLAGS = ("--config", "-C")
_PROFILE_FLAGS = ("--profile", "--workflow-profile")
_PROFILES = "workflow/profiles"


def reproduce(
    nesarc: Path | None,
    period: str | None,
    out: Path | None,
    seed: int | None,
    snakemake_args: list[str],
) -> int:
    """Returns Snakemake's exit status."""
    folder = (out or Path("results")).resolve()
    if seed is not None and seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number, 0 or more.")
    if nesarc is not None:
        _check_nesarc(nesarc, period)
    _check_writable(folder)
    given = {"nesarc": nesarc and str(nesarc.resolve()), "period": period, "seed": seed}
    settings = [
        f"{key}={json.dumps(value, ensure_ascii=False)}"
        for key, value in given.items()
        if value is not None
    ]
    command = [sys.executable, "-m", "snakemake", *_arguments(folder, settings, snakemake_args)]
    with subprocess.Popen(command) as snakemake:
        try:
            return snakemake.wait()
        except KeyboardInterrupt:
            # Snakemake got the interrupt too, and needs time to remove its lock.
            snakemake.wait()
            raise


def snakefile() -> Path:
    """The wheel's copy, or else the checkout's."""
    package = Path(__file__).parents[1]
    bundled = package / "bundle" / "Snakefile"
    return bundled if bundled.is_file() else package.parents[1] / "Snakefile"


def _arguments(folder: Path, settings: list[str], users: list[str]) -> list[str]:
    """The user's come last, so they win. Snakemake heeds one --config only: ours joins theirs."""
    ours = ["--snakefile", str(snakefile()), "--directory", str(folder), "--cores", "all"]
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
    from comorbid.data.nesarc.extract import extract

    extract(path, **({"period": period} if period else {}))


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"Can't write in {folder}: {cause}. Give another --out.") from error
