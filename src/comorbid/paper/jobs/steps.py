"""The files under `steps/`, by which one rule hands its work to the next."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from comorbid.arrays import Arrays
from comorbid.paper.outcome import Outcome
from comorbid.storage.archive import read_archive, write_archive
from comorbid.storage.model_file import load_model, save_model


def save_arrays(path: str, arrays: Mapping[str, Any]) -> None:
    write_archive(Path(path), "step", {}, {name: np.asarray(a) for name, a in arrays.items()})


def load_arrays(path: str) -> Arrays:
    return read_archive(Path(path), "step")[1]


def save_outcome(paths: Sequence[str], outcome: Outcome) -> None:
    """An outcome takes two files: its fit, and all that concerns single people."""
    fit, people = paths
    save_model(Path(fit), outcome.fit, {})
    save_arrays(people, {"has": outcome.has, "membership": outcome.membership, **outcome.details})


def load_outcome(paths: Sequence[str]) -> Outcome:
    fit, people = paths
    arrays = load_arrays(people)
    return Outcome(load_model(Path(fit)).fit, arrays.pop("has"), arrays.pop("membership"), arrays)
