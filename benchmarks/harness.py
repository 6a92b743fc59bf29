"""What the benchmarks share: timing, the real surveys, and printing."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from benchmarks.designs import Design
from comorbid import DataWarning
from comorbid.analysis.fitting import fit_answers
from comorbid.arrays import Codes
from comorbid.data.answers import Answers
from comorbid.inference.correlated.enumerated import MOST_FEATURES
from comorbid.paper.nesarc.extract import extract, to_answers
from comorbid.reading.load import load_survey
from comorbid.settings import Settings

Result = TypeVar("Result")
REAL_DATA = Path(os.environ.get("COMORBID_DATA", Path(__file__).parents[2] / "shared" / "data"))
NESARC = "NESARC extract"
CONDITIONS = ["MCQ010", *(f"MCQ160{letter}" for letter in "ANBCDEFMGKOL"), "MCQ220"]
CONDITIONS += ["BPQ020", "BPQ080", "DIQ010", "KIQ022"]
# As distributed, with zeros where they were skipped.
FOLLOW_UPS = ["inte,weig,mSle,moto,mFat,repr,conc,suic,even,ctrl,edge,gFat,irri,gCon,musc,gSle"]
SURVEYS: dict[str, dict[str, Any]] = {
    "ncsr.csv": {"as_typed": FOLLOW_UPS},
    "DPQ_J.XPT": {"id_column": "SEQN", "missing": ["7", "9"]},
    "ctn0094.csv": {"id_column": "who"},
    "election.csv": {"exclude": ["VOTE3", "AGE", "EDUC", "GENDER", "PARTY"]},
    "gss82.csv": {},
    "bfi.csv": {"exclude": ["gender", "education", "age"]},
    "ecpe.csv": {"id_column": "id"},
    "cheating.csv": {"exclude": ["GPA"]},
    "nhanes_conditions.csv": {"columns": CONDITIONS, "missing": ["7", "9"]},
}
NOMINAL = ("gss82.csv", "nhanes_conditions.csv")  # Their levels are not read in a scale's order.
LIKERT = ("DPQ_J.XPT", "election.csv", "bfi.csv")


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def warm_up(method: str = "correlated", many_features: bool = False) -> None:
    """Compile or load a method's kernels, so that no timing includes that."""
    answers = Design(200, 10, 1, (0.3, 0.3)).plant(0)[0]
    fit_answers(answers, Settings(method, n_iter=12, n_chains=1))
    if many_features:
        fit_answers(answers, Settings(method, n_iter=12, n_chains=1, n_features=MOST_FEATURES + 1))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def real_answers(name: str) -> Answers:
    if not REAL_DATA.is_dir():
        print(f"Skipped: no real surveys in {REAL_DATA}. COMORBID_DATA names them.")
        raise SystemExit
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        if name == NESARC:
            path = REAL_DATA / "nesarc" / "diagnoses_43093.csv.gz"
            return to_answers(extract(path, period="lifetime").disorders)
        return load_survey(REAL_DATA / "surveys" / name, **SURVEYS[name]).answers


def training_and_held(name: str) -> tuple[Answers, Codes]:
    """Every fifth person of a real survey is held out."""
    answers = real_answers(name)
    is_held = np.arange(len(answers.codes)) % 5 == 0
    return replace(answers, codes=answers.codes[~is_held]), answers.codes[is_held]
