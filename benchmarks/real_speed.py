"""The time to a converged default fit on each real survey, against StepMix and mirt.

The fits are those of `held_out`, to four people in five. Arguments name the surveys. mirt needs
`Rscript` and its package, and is left out without them.
"""

import sys
from collections.abc import Iterator

from scipy.stats import gmean

from benchmarks.harness import NESARC, SURVEYS, print_table, timed, training_and_held, warm_up
from benchmarks.peers import PEERS, peer_fit
from comorbid.analysis.advice import mixed_well
from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Settings


def measure(name: str) -> tuple[list[object], list[float]]:
    """A row of the table, and how many times sooner than each peer, with one core for each."""
    answers = training_and_held(name)[0]
    one, fit = timed(lambda: fit_answers(answers, Settings(), n_jobs=1))
    peers = [peer_fit(peer, name) for peer in PEERS]
    row = [name, "yes" if mixed_well(fit) else "NO", f"{one:.1f}"]
    row += [f"{'' if peer.finished else 'over '}{peer.seconds / one:.1f}×" for peer in peers]
    return row, [peer.seconds / one for peer in peers]


def rows(names: list[str]) -> Iterator[list[object]]:
    ratios = []
    for name in names:
        row, sooner = measure(name)
        ratios.append(sooner)
        yield row
    yield ["**geometric mean**", "", "", *(f"{ratio:.1f}×" for ratio in gmean(ratios))]


if __name__ == "__main__":
    warm_up()
    header = ["survey", "converged", "seconds, one core", *PEERS]
    print_table(header, rows(sys.argv[1:] or [NESARC, *SURVEYS]))
