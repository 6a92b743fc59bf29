"""Each finished feature through the command, from the file to the report, on two cores.

Arguments are words that a row's name must have. `evenness` times forty planted tables in Python.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.categories import plain_fit
from benchmarks.harness import REAL_DATA, print_table, warm_up
from benchmarks.mixed_designs import Mixed

NHANES = "surveys/nhanes_conditions.csv --id SEQN --missing 7 9 --exclude RIDRETH3 HUQ071"
DESIGN = "--weights WTINT2YR --strata SDMVSTRA --clusters SDMVPSU"
BODY = "labelled/body_measures.csv"
PLANTED = {
    "small": Mixed(500, (0.3, 0.2, "normal", "normal"), n_items=5),
    "wide": Mixed(5000, (0.3, 0.15) + ("normal",) * 8, n_levels=5),
    "large": Mixed(100_000, ("normal",) * 20, n_items=5, n_levels=5),
}
# After `comorbid fit`. A table is one of `PLANTED`, or lies among the real data.
COMMANDS = {
    "planted, 500 × 20": "small",
    "planted, 5,000 × 60, 10 latents": "wide",
    "PHQ-9": "surveys/DPQ_J.XPT --id SEQN",
    "PROMIS anxiety, 766 × 29": "surveys/promis_anxiety.csv",
    "body measures, 507 × 23 numbers": f"{BODY} --exclude age sex --continuous NUMBERS",
    "BFI-2, 1,733 × 60": "inventories/bfi2.csv",
    "SAPA inventory, 4,000 × 135": "inventories/spi.csv.gz --columns ITEMS",
    "NHDS, 151,551 × 533": "records/nhds2010.csv.gz --id id --codes dx --columns dx01 "
    "--code-length 3 --min-people 100",
    "a stated structure": "surveys/ecpe.csv --structure {data}/structures/ecpe.csv",
    "a design and covariates": f"{NHANES} {DESIGN} --covariates RIDAGEYR RIAGENDR",
    "a design and groups": f"{NHANES} {DESIGN} --groups RIAGENDR",
    "waves": "surveys/addhealth.csv --waves w",
    "survival": "records/nafld.csv.gz --survival futime:status --covariates age male",
    "validation": "surveys/gss08.csv --validate",
    # Last, since a command's peak memory starts from this process's.
    "planted, 100,000 × 100, 20 traits": "large",
}


def run(*words: object) -> list[str]:
    """Its seconds, its processor seconds, and its peak memory in GB."""
    command = [sys.executable, "-m", "comorbid", *map(str, words)]
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    figures = time.perf_counter() - started, sum(used[:2]), used.ru_maxrss / 1e6
    return ["FAILED"] if status else [f"{figure:.1f}" for figure in figures]


def commands(folder: Path, wanted: list[str]) -> Iterator[list[str]]:
    for number, (name, command) in enumerate(COMMANDS.items()):
        if wanted and not any(word in name for word in wanted):
            continue
        table, *flags = shlex.split(command.format(data=shlex.quote(str(REAL_DATA))))
        path, out = REAL_DATA / table, folder / str(number)
        if table in PLANTED:
            answers, path = PLANTED[table].plant(100).answers, folder / f"{table}.csv"
            pd.DataFrame(answers.codes, columns=answers.items).to_csv(path, index=False)
        elif flags[-1:] in (["NUMBERS"], ["ITEMS"]):
            columns = pd.read_csv(path, nrows=0).columns
            flags[-1:] = columns.drop(["age", "sex"]) if table == BODY else columns[10:]
        yield [name, *run("fit", path, *flags, "--out", out)]
        if table == "large":
            yield [
                "`apply` to those",
                *run("apply", out / "model.npz", path, "--out", folder / "s"),
            ]


def evenness() -> list[str]:
    kinds = [(0.3, 0.15), (0.3, "normal"), ("normal", "normal"), ("skewed", 0.2), ("uniform",) * 2]
    seconds = []
    for seed in range(40):
        design = Mixed(2000, kinds[seed % 5], n_levels=(2, 3, 4, 5)[seed % 4])
        answers, started = design.plant(100 + seed).answers, time.process_time()
        plain_fit(answers)
        seconds.append(time.process_time() - started)
    return [f"{value:.1f}" for value in np.quantile(seconds, [0, 0.5, 1])]


if __name__ == "__main__":
    warm_up("hybrid")
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["work", "seconds", "processor seconds", "GB"], commands(Path(scratch), sys.argv[1:])
        )
    if "evenness" in (sys.argv[1:] or ["evenness"]):
        print_table(
            ["40 planted tables of 2,000 × 12: quickest", "median", "slowest"], [evenness()]
        )
