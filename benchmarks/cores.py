"""`correlated` on two cores against one, for all of each real survey and for synthetic tables.

Arguments name the tables.
"""

import sys
import time
from collections.abc import Iterator

from benchmarks.designs import Design, noisy_inventory
from benchmarks.fit_speed import TABLES, plant
from benchmarks.harness import NESARC, SURVEYS, print_table, real_answers, timed, warm_up
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.settings import Settings

# A shared machine's speed drifts, so the two alternate until either limit is met.
_MOST_REPEATS, _SECONDS = 3, 8
INVENTORIES = {f"inventory {seed}": seed for seed in range(10, 14)}
DESIGNS = {"small": Design(500, 20, 3, (0.2, 0.45))} | {n: d for n, (d, _) in TABLES.items()}


def measure(name: str) -> Iterator[object]:
    if name in INVENTORIES:
        answers = noisy_inventory(3570, 57, INVENTORIES[name])
    else:
        answers = plant(DESIGNS[name])[0] if name in DESIGNS else real_answers(name)
    one = two = busy = 0.0
    n_repeats = 0
    while n_repeats < _MOST_REPEATS and one < _SECONDS:
        one += timed(lambda: fit_answers(answers, Settings("correlated"), n_jobs=1))[0]
        started = time.process_time()
        seconds, fit = timed(lambda: fit_answers(answers, Settings("correlated"), n_jobs=2))
        two += seconds
        busy += time.process_time() - started
        n_repeats += 1
    yield from (name, n_repeats, f"{one / n_repeats:.1f}", f"{two / n_repeats:.1f}")
    yield from (f"{one / two:.2f}×", f"{busy / two:.2f}", fit.model.n_features, mixed_well(fit))


if __name__ == "__main__":
    warm_up(many_features=True)
    header = ["table", "repeats", "seconds, one core", "two cores", "gain", "cores kept busy"]
    header += ["features", "converged"]
    names = sys.argv[1:] or [NESARC, *SURVEYS, *DESIGNS, *INVENTORIES]
    print_table(header, (list(measure(name)) for name in names))
