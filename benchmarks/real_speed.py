"""The time to a converged default fit on each real survey, against StepMix and mirt.

Arguments name the surveys. mirt needs `Rscript` and its package, and is left out without them.
"""

import sys
from collections.abc import Iterator

from scipy.stats import gmean

from benchmarks.harness import NESARC, NOMINAL, SURVEYS, print_table, real_answers, timed, warm_up
from benchmarks.peers import HAS_R, LatentClasses, Traits
from comorbid.analysis.advice import mixed_well
from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Settings


def measure(name: str) -> tuple[list[object], list[float]]:
    answers = real_answers(name)
    one, _ = timed(lambda: fit_answers(answers, Settings(), n_jobs=1))
    two, fit = timed(lambda: fit_answers(answers, Settings(), n_jobs=2))
    peers = [timed(lambda: LatentClasses(answers))[0]]
    peers += [Traits(answers, name in NOMINAL).seconds] if HAS_R else []
    ours = [name, "yes" if mixed_well(fit) else "NO", f"{two:.1f}", f"{one / two:.2f}×"]
    return ours, [seconds / two for seconds in peers]


def rows(names: list[str]) -> Iterator[list[object]]:
    ratios = []
    for name in names:
        ours, theirs = measure(name)
        ratios.append(theirs)
        yield [*ours, *(f"{ratio:.1f}×" for ratio in theirs)]
    yield ["**geometric mean**", "", "", "", *(f"{ratio:.1f}×" for ratio in gmean(ratios))]


if __name__ == "__main__":
    warm_up()
    header = ["survey", "converged", "seconds", "two cores against one", "StepMix", "mirt"]
    print_table(header[: 5 + HAS_R], rows(sys.argv[1:] or [NESARC, *SURVEYS]))
