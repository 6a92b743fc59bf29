"""`comorbid report`: a result's tables, figures and pages again, in the user's names."""

import json
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from comorbid.analysis.fit import Fit
from comorbid.cli.terminal import say
from comorbid.errors import InputError
from comorbid.report.privacy import StandIns
from comorbid.report.results import draft_from_record
from comorbid.report.text import one_line
from comorbid.storage.atomic import copy_file, explaining_faults
from comorbid.storage.lock import locking
from comorbid.storage.manifest import LOCK, PERSONAL, RECORD, file_sha256, read_manifest
from comorbid.storage.model_file import load_model
from comorbid.storage.released import upgraded_result
from comorbid.storage.swap import Swap


def report(args: Namespace) -> None:
    folder = Path(args.folder)
    no_result = f"{folder} holds no finished result. Give the folder that `comorbid fit` wrote."
    if not folder.is_dir():
        raise InputError(no_result)
    with locking(folder, LOCK):
        with explaining_faults(folder):
            (swap := Swap(folder)).settle()
        if (manifest := read_manifest(folder)) is None:
            raise InputError(no_result)
        fit, coding, _ = load_model(folder / "model.npz")
        fit = _named(fit, args.names or ())

        def check(coming: Iterable[str]) -> None:
            _check_unedited(folder, {*manifest.files, *coming}, manifest.files)

        check(())
        record, fit = upgraded_result(folder, json.loads((folder / RECORD).read_bytes()), fit)
        record["files"] = {name: sha for name, sha in manifest.files.items() if name in PERSONAL}

        def write(draft: Path) -> None:
            for name in PERSONAL:  # The model file can't give these again.
                if (folder / name).is_file():
                    copy_file(folder / name, draft / name, personal=True)
            with threadpool_limits(1):
                draft_from_record(draft, fit, record, coding)

        swap.publish(write, check)
    for key, name in _names(fit).items():
        say(f"  {key:>2}  {one_line(name) or '(named by its items)'}")
    for note in StandIns(fit, coding).notes():
        say(note)
    say(f"Open {folder / 'report.html'} to read the results.")


def _names(fit: Fit) -> dict[str, str]:
    traits = {f"T{t}": name for t, name in enumerate(fit.traits.get("name", ()), 1)}
    return {str(k): name for k, name in enumerate(fit.given_names, 1)} | traits


def _named(fit: Fit, words: Iterable[str]) -> Fit:
    """With its names changed by each NUMBER=NAME. No name after the sign drops the old one."""
    names, seen = _names(fit), set()
    for word in words:
        key, sign, name = (one_line(part) for part in word.partition("="))
        kind, number = ("trait", key[1:]) if key[:1] in ("t", "T") else ("feature", key)
        if not (sign and number.isdecimal()):
            raise InputError(
                f"--names has {word!r}. Give NUMBER=NAME, such as '1=Low mood', or for a trait "
                "'t1=Severity'."
            )
        if (key := "T" * (kind == "trait") + str(int(number))) not in names:
            known = f"Choose from {', '.join(names)}." if names else "This result has none."
            raise InputError(f"There is no {kind} {number}. {known}")
        if key in seen:
            raise InputError(f"--names names {kind} {number} twice. Give it one name.")
        seen.add(key)
        names[key] = name
    given, n_features = list(names.values()), fit.model.n_features
    for name in filter(None, given):
        if given.count(name) > 1:
            raise InputError(f"Two features or traits would be named {name!r}. Give each its own.")
    traits = fit.traits.assign(name=given[n_features:]) if len(fit.traits) else fit.traits
    features = tuple(given[:n_features])
    return replace(fit, names=features if any(features) else (), traits=traits)


def _check_unedited(folder: Path, names: set[str], written: dict[str, str]) -> None:
    for name in sorted(names - {RECORD, *PERSONAL}):
        path = folder / name
        if path.exists() and (path.is_dir() or file_sha256(path) != written.get(name)):
            raise InputError(
                f"{path} is not as the fit wrote it, and would be lost. Put the fit's own file "
                "back, or move this one elsewhere, and run the same command again."
            )
