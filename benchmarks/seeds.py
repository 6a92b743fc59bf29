"""Does a `correlated` fit converge on each real survey, and do five seeds give the same features?

Arguments name the surveys. A name that ends in + is fitted with its scales ordered.
"""

import sys
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from benchmarks.harness import LIKERT, NESARC, SURVEYS, print_table, real_answers
from comorbid.analysis.fit import STABLE_SHARE
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.matching import match
from comorbid.analysis.mixing import mixed_well
from comorbid.settings import Settings

N_SEEDS = 5


def agreement(name: str) -> Iterator[object]:
    answers = real_answers(name.removesuffix("+"))
    ordered = answers.items if name.endswith("+") else ()
    fits = [
        fit_answers(answers, Settings("correlated", seed=seed, ordered=ordered))
        for seed in range(N_SEEDS)
    ]
    stable = [
        fit.model.weights[1:][fit.uncertainty.stability >= STABLE_SHARE]
        for fit in fits
        if fit.uncertainty is not None
    ]
    yield name.replace("+", ", ordered")
    yield ", ".join(str(fit.model.n_features) for fit in fits)
    yield ", ".join(str(len(weights)) for weights in stable)
    yield f"{min(match(a, b)[2].min(initial=1) for a, b in combinations(stable, 2)):.3f}"
    yield f"{sum(map(mixed_well, fits))} of {N_SEEDS}"
    yield f"{max(fit.convergence['r_hat'].max() for fit in fits):.3f}"
    yield f"{np.median([fit.n_iterations for fit in fits]):,.0f}"


if __name__ == "__main__":
    header = ["survey", "features, seeds 0 to 4", "stable", "least correlation of matched effects"]
    header += ["converged", "worst R-hat", "median iterations"]
    names = sys.argv[1:] or [NESARC, *SURVEYS, *(f"{name}+" for name in LIKERT)]
    print_table(header, (list(agreement(name)) for name in names))
