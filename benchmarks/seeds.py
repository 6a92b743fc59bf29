"""Do five seeds give the same stable features on real surveys?"""

import sys
from collections.abc import Iterator
from itertools import combinations

from benchmarks.harness import NESARC, print_table, real_answers
from comorbid.analysis.fit import STABLE_SHARE
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.matching import match
from comorbid.inference.chain import Settings


def agreement(name: str) -> Iterator[object]:
    answers, reported, stable = real_answers(name), [], []
    for seed in range(5):
        fit = fit_answers(answers, Settings(seed=seed))
        assert fit.uncertainty is not None
        reported.append(fit.model.n_features)
        stable.append(fit.model.weights[1:][fit.uncertainty.stability >= STABLE_SHARE])
    yield name
    yield ", ".join(map(str, reported))
    yield ", ".join(str(len(weights)) for weights in stable)
    yield f"{min(match(a, b)[2].min(initial=1) for a, b in combinations(stable, 2)):.3f}"


if __name__ == "__main__":
    header = ["survey", "features, seeds 0 to 4", "stable", "least correlation of matched weights"]
    print_table(header, (list(agreement(name)) for name in sys.argv[1:] or [NESARC, "ncsr.csv"]))
