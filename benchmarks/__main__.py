"""Every benchmark in turn, each in its own process."""

import os
import subprocess
import sys
import tempfile

from benchmarks.peers import RUN_FOLDER

BENCHMARKS = (
    "kernels",
    "gibbs_speed",
    "variational_speed",
    "fit_speed",
    "real_surveys",
    "command",
    "cores",
    "nesarc_memory",
    "recovery",
    "twins",
    "natures",
    "categories",
    "first_answer",
    "doors",
    "inventories",
    "stated",
    "fit_tests",
    "measurements",
    "seeds",
    "growth",
    "study",
    "comparisons",
    "records",
)

failed = []
with tempfile.TemporaryDirectory() as folder:
    os.environ.setdefault(RUN_FOLDER, folder)
    for name in BENCHMARKS:
        print(f"## python -m benchmarks.{name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
