"""How the default's time and memory grow with people and items. Synthetic data."""

import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.designs import Design, recovered
from benchmarks.harness import print_table, timed, warm_up
from comorbid.analysis.fitting import fit_answers
from comorbid.model.scoring import score
from comorbid.settings import Settings

SIZES = {
    "tenfold": [(4000, 20), (40_000, 20), (4000, 200)],
    "million": [(100_000, 52), (1_000_000, 52)],
}


def measure(design: Design) -> tuple[float, float, bool]:
    """Seconds to fit, and peak gigabytes to fit and then score everyone."""
    warm_up()
    answers, truth = design.plant(0)
    seconds, fit = timed(lambda: fit_answers(answers, Settings()))
    score(fit.model, answers.codes)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return seconds, peak, recovered(truth, fit.model)


def rows(sizes: list[tuple[int, int]], n_levels: int) -> Iterator[list[object]]:
    first = 0.0
    for n_people, n_items in sizes:
        design = Design(n_people, n_items, 3, (0.05, 0.2), levels=(n_levels, n_levels))
        # A process each, so that one peak doesn't hide the next.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak, right = pool.submit(measure, design).result()
        first = first or seconds
        figures = [f"{seconds:.1f}", f"{seconds / first:.1f}×", f"{peak:.2f}"]
        yield [f"{n_people:,} × {n_items}", n_levels, *figures, "yes" if right else "NO"]


if __name__ == "__main__":
    for name in sys.argv[1:] or SIZES:
        header = ["table", "levels", "seconds", "against the first", "peak GB", "right"]
        print_table(header, (row for n_levels in (2, 5) for row in rows(SIZES[name], n_levels)))
