"""The working tree against a git revision, at the same time, in under ten minutes.

It fails if the fits are slower, predict held-out people worse, or no longer converge.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import gmean

from benchmarks.designs import Design
from benchmarks.harness import NESARC, REAL_DATA, SURVEYS, print_table, real_answers
from comorbid.data.answers import MISSING

ROOT = Path(__file__).parents[1]
# Times as long. One table's time depends on how long its chains happen to need.
MOST_OVERALL, MOST_FOR_ONE = 1.1, 2.0
MOST_LOSS = 0.01  # of a held-out person's log-likelihood, and two standard errors
PLANTED = {
    "5,000 × 30, correlated": (Design(5000, 30, 5, (0.07, 0.3), correlation=0.6), "correlated"),
    "7,000 × 40, 8 features": (Design(7000, 40, 8, (0.015, 0.3), scattered=True), "correlated"),
    "3,000 × 25, gaps": (Design(3000, 25, 4, levels=(3, 5), missing=0.3), "correlated"),
    "43,093 × 20": (Design(43_093, 20, 3, (0.02, 0.07), scattered=True), "correlated"),
    "3,000 × 70, 14 features": (Design(3000, 70, 14, (0.05, 0.2)), "correlated"),
    **{
        f"500 × 20, {method}": (Design(500, 20, 3, (0.2, 0.45)), method)
        for method in ("exact", "laplace", "variational")
    },
}
# It uses only the public names, which every release has.
WORKER = """
import pickle, sys, time, warnings
from comorbid import LatentFeatures

warnings.simplefilter("ignore")
results = []
for table, method in pickle.load(open(sys.argv[1], "rb")):
    held, training = table[::5], table[[row % 5 > 0 for row in range(len(table))]]
    few = training[:: max(len(training) // 300, 1)]
    options = {"method": method, "n_jobs": 1, "handle_unknown": "missing"}
    options["as_typed"] = [f"x{n}" for n in range(table.shape[1])]  # so that both read it alike
    many = {"n_features": 13} if method == "correlated" and table.shape[1] > 60 else {}
    LatentFeatures(n_iter=12, n_chains=1, **options, **many).fit(few)  # compiles
    start = time.process_time()
    fits = [LatentFeatures(random_state=seed, **options).fit(training) for seed in (0, 1)]
    seconds = (time.process_time() - start) / 2
    settled = method != "correlated" or all(m.convergence_["r_hat"].max() <= 1.05 for m in fits)
    results.append((seconds, sum(m.score_samples(held) for m in fits) / 2, settled))
pickle.dump(results, open(sys.argv[2], "wb"))
"""


def tables() -> dict[str, tuple[np.ndarray, str]]:
    real = [NESARC, *(name for name in SURVEYS if name != "bfi.csv")] * REAL_DATA.is_dir()
    found = {name: (real_answers(name).codes, "hybrid") for name in real}
    found |= {f"synthetic, {n}": (d.plant(0)[0].codes, m) for n, (d, m) in PLANTED.items()}
    return {name: (np.where(x == MISSING, np.nan, x), m) for name, (x, m) in found.items()}


def main(revision: str = "HEAD") -> None:
    work = tables()
    if hasattr(os, "sched_setaffinity"):  # A shared machine's cores differ in speed, so use one.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        Path(folder, "tables").write_bytes(pickle.dumps(list(work.values())))
        sources = {"before": Path(folder, "src"), "now": ROOT / "src"}
        running = [
            subprocess.Popen(
                [sys.executable, "-c", WORKER, "tables", side],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(source)},
            )
            for side, source in sources.items()
        ]
        if {process.wait() for process in running} != {0}:
            sys.exit("A fit failed.")
        results = [pickle.loads(Path(folder, side).read_bytes()) for side in sources]

    rows, ratios = [], []
    for name, before, now in zip(work, *results, strict=True):
        ratios.append(now[0] / before[0])
        gains = now[1] - before[1]
        faults = {
            "slower": ratios[-1] > MOST_FOR_ONE,
            "predicts worse": -gains.mean() > max(MOST_LOSS, 2 * gains.std() / len(gains) ** 0.5),
            "not converged": before[2] and not now[2],
        }
        figures = f"{before[0]:.1f}", f"{now[0]:.1f}", f"{ratios[-1]:.2f}", f"{gains.mean():+.4f}"
        rows.append([name, *figures, ", ".join(fault for fault, is_so in faults.items() if is_so)])
    overall = gmean(ratios)
    rows.append(
        ["geometric mean", "", "", f"{overall:.2f}", "", "slower" * int(overall > MOST_OVERALL)]
    )
    print_table(
        ["table", f"{revision}, processor s", "now", "ratio", "held-out gain", "fault"], rows
    )
    sys.exit("There is a regression." if any(row[-1] for row in rows) else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
