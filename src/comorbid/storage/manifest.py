"""Which files in a folder are a result's own, and which result they belong to."""

import hashlib
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from comorbid import __version__
from comorbid.analysis.fit import TABLES
from comorbid.data.survey import Survey
from comorbid.settings import Settings, settings_record
from comorbid.storage.archive import plain_value

RECORD = "run.json"
LOCK, WORK = ".comorbid.lock", ".comorbid-work"
FOR_EXCEL = "for-excel"
SUBFOLDERS = ("figures", "tables", FOR_EXCEL)
# The files whose names are known before a fit. The report adds figures and tables of its own.
FORESEEN = {
    *(
        "features.csv",
        "traits.csv",
        "weights.csv",
        "people.csv",
        "model.npz",
        "report.html",
        "tables.docx",
    ),
    *(f"tables/{name}.csv" for name, table in TABLES.items() if table.has_file),
    RECORD,
}
PERSONAL = {"people.csv", *(f"tables/{name}.csv" for name in TABLES if TABLES[name].personal)}
_IN_SUBFOLDER = re.compile(r"(tables|for-excel)/[a-z_\d]+\.csv|figures/[a-z_\d]+\.(pdf|png)")
_SHA256 = re.compile(r"[\da-f]{64}")


class Manifest(NamedTuple):
    """What a folder's `run.json` says of the result there."""

    result: str  # see `result_id`
    files: dict[str, str]  # name: SHA-256, without `run.json` itself


def read_manifest(folder: Path) -> Manifest | None:
    """None if there is no `run.json`, or if it isn't one of ours."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        files = {n: s for n, s in record["files"].items() if _is_output(n) and _SHA256.fullmatch(s)}
        return Manifest(record["result"], files)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def output_names(folder: Path) -> list[str]:
    """Whatever in `folder` has a name of a kind that a fit writes, whoever made it."""
    places = [folder, *(folder / name for name in SUBFOLDERS if (folder / name).is_dir())]
    names = (path.relative_to(folder).as_posix() for place in places for path in place.iterdir())
    return sorted(name for name in names if _is_output(name))


def result_holding(path: Path) -> Path | None:
    """The folder of the result, finished or not, of which this existing file is a part."""
    for place in (path.parent.resolve() / path.name, path.resolve()):  # a link, and its target
        for folder in place.parents:
            manifest = read_manifest(folder)
            names = [LOCK, *((RECORD, *manifest.files) if manifest else ())]
            files = filter(Path.exists, (folder / name for name in names))
            if place.is_relative_to(folder / WORK) or any(map(place.samefile, files)):
                return folder
    return None


def _is_output(name: str) -> bool:
    return name in FORESEEN or bool(_IN_SUBFOLDER.fullmatch(name))


def result_id(survey: Survey, settings: Settings) -> str:
    """Equal for two runs only if they would write the same numbers about the same people."""
    answers = survey.answers
    described = [
        __version__,
        settings_record(settings),
        survey.source.sha256,
        answers.items,
        answers.levels,
        survey.coding,
        survey.weights_column,
        survey.ids,
    ]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True, default=plain_value).encode())
    digest.update(np.ascontiguousarray(answers.codes).data)
    if survey.weights is not None:
        digest.update(np.ascontiguousarray(survey.weights).data)
    for variable in survey.study.variables:
        digest.update(json.dumps([variable.name, variable.levels]).encode())
        digest.update(np.ascontiguousarray(variable.values).data)
    for groups in (survey.strata, survey.clusters):
        if groups is not None:
            digest.update(np.ascontiguousarray(groups).data)
    return digest.hexdigest()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
