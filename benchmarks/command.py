"""The command on a synthetic table of 500 × 20, with and without compiling, and the workflow."""

import os
import subprocess
import sys
import tempfile

import pandas as pd

from benchmarks.designs import Design
from benchmarks.harness import print_table, timed

with tempfile.TemporaryDirectory() as folder:
    answers = Design(500, 20, 3, (0.2, 0.45)).plant(0)[0]
    pd.DataFrame(answers.codes, columns=answers.items).to_csv(f"{folder}/table.csv", index=False)
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}

    def seconds(*words: str) -> float:
        command = [sys.executable, "-m", "comorbid", *words]
        options = {"cwd": folder, "env": environment, "capture_output": True, "check": True}
        return timed(lambda: subprocess.run(command, **options))[0]

    first, *later = (seconds("fit", "table.csv", "--out", f"fit{n}") for n in range(4))
    rows = {"`comorbid fit`": min(later), "more, for compiling": first - min(later)}
    methods = "'correlated', 'laplace', 'variational', 'summary'"
    script = f"from comorbid.paper.jobs.kernels import compile_kernels as c; c({methods})"
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    rows["`comorbid reproduce`, compiled"] = seconds("reproduce")
print_table(["work", "seconds"], ([name, f"{value:.1f}"] for name, value in rows.items()))
