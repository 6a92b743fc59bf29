"""What the benchmarks share: timing, the real surveys, StepMix, and printing."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from benchmarks.designs import Design
from comorbid import DataWarning
from comorbid.analysis.fitting import fit_answers
from comorbid.arrays import Codes, Floats
from comorbid.data.answers import MISSING, Answers, distinct_rows
from comorbid.inference.chain import Settings
from comorbid.paper.nesarc.extract import extract, to_answers
from comorbid.reading.load import load_survey

Result = TypeVar("Result")
REAL_DATA = Path(os.environ.get("COMORBID_DATA", Path(__file__).parents[2] / "shared" / "data"))
NESARC = "NESARC extract"
SURVEYS: dict[str, dict[str, Any]] = {
    "ncsr.csv": {},
    "DPQ_J.XPT": {"id_column": "SEQN", "missing": ["7", "9"]},
    "ctn0094.csv": {"id_column": "who"},
    "election.csv": {"exclude": ["VOTE3", "AGE", "EDUC", "GENDER", "PARTY"]},
    "gss82.csv": {},
    "bfi.csv": {"exclude": ["gender", "education", "age"]},
}


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def warm_up() -> None:
    """Compile or load the default method's kernels, so that no timing includes that."""
    fit_answers(Design(200, 10, 1, (0.3, 0.3)).plant(0)[0], Settings(n_iter=12, n_chains=1))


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


class LatentClasses:
    """StepMix with 1 to 12 classes and 10 starts each on grouped rows, chosen by BIC."""

    def __init__(self, answers: Answers, most_classes: int = 12) -> None:
        from stepmix import StepMix

        rows = distinct_rows(answers.codes, answers.n_levels)[0]
        kind = "binary" if answers.n_levels.max() == 2 else "categorical"
        kind += "_nan" if (rows.codes == MISSING).any() else ""
        table, best = _with_nan(rows.codes), np.inf
        for n_classes in range(1, most_classes + 1):
            model = StepMix(n_classes, measurement=kind, n_init=10, random_state=0, progress_bar=0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model.fit(table, sample_weight=rows.counts)
            # StepMix's own BIC ignores the weights.
            fit = model.score(table, sample_weight=rows.counts) * rows.n_people
            n_parameters = n_classes * (answers.n_levels - 1).sum() + n_classes - 1
            bic = n_parameters * np.log(rows.n_people) - 2 * fit
            if bic < best:
                best, self.model, self.n_classes = bic, model, n_classes

    def log_likelihood(self, codes: Codes) -> Floats:
        """For each person."""
        from scipy.special import logsumexp

        by_class = self.model._mm.log_likelihood(_with_nan(codes))
        return logsumexp(by_class + np.log(self.model.weights_), axis=1)


def _with_nan(codes: Codes) -> Floats:
    return np.where(codes == MISSING, np.nan, codes)
