"""Why features alone keep a search, a price and an optimiser of their own.

Each part does without one of those. Arguments name the parts: `search`, `price`, `optimiser`.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks import recovery
from benchmarks.designs import stand_in_criteria
from benchmarks.harness import NESARC, print_table, real_answers, warm_up
from comorbid.analysis import fitting
from comorbid.data.answers import Answers
from comorbid.inference.correlated import selection
from comorbid.inference.correlated.moves import Growth
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.hybrid.criterion import LEAST_SHARE
from comorbid.inference.structured.posterior import Fitter
from comorbid.settings import Settings

SEEDS = range(100, 104)


def search() -> Iterator[list[object]]:
    """Planted features (synthetic), by the default and by its start from traits alone."""
    no_features = patch.object(fitting, "search_settings", lambda _, s: replace(s, n_features=0))
    for design in (*recovery.INDEPENDENT[4:9:2], *recovery.DEPENDENT[4:7]):
        with no_features:
            without = recovery.tally(design, SEEDS, "hybrid")["exact"]
        yield [recovery.describe(design), recovery.tally(design, SEEDS, "hybrid")["exact"], without]


def price() -> Iterator[list[object]]:
    """The number of features, by their own rule and by the hybrid's price with no elbow."""
    tables = {name: real_answers(name) for name in (NESARC, "ncsr.csv", "ctn0094.csv", "ecpe.csv")}
    tables["the stand-in's criteria (synthetic), 8 planted"] = stand_in_criteria(0)[0]
    hybrids = patch.multiple(selection, LARGE_SHARE=LEAST_SHARE, ELBOW=np.inf)
    for name, answers in tables.items():
        own = _features(answers)
        with hybrids:
            yield [name, own, _features(answers)]


def _features(answers: Answers) -> str:
    fit = fitting.fit_answers(answers, Settings("correlated", n_iter=12))
    assert fit.uncertainty is not None
    return f"{fit.model.n_features}, of which {np.sum(fit.uncertainty.stability > 0.8)} stable"


def optimiser() -> Iterator[list[object]]:
    """From the same starts, up to five features: compiled L-BFGS, and Newton's on the grid."""
    for name in (NESARC, "ncsr.csv", "ecpe.csv"):
        rows, rng, seconds = real_answers(name).rows, np.random.default_rng(0), np.zeros(2)
        objective, fitter = Objective(rows), Fitter(rows)
        mode = objective.featureless()
        for size in range(1, 6):
            (point,), parameters = Growth(mode, rng).added(1), objective.parameters(size)
            times = [time.process_time()]
            mode = objective.optimise(point)
            times.append(time.process_time())
            other = fitter.fit(parameters.structure, parameters.values(parameters.position(point)))
            seconds += np.diff([*times, time.process_time()])
        gain = other.log_density - mode.log_density
        yield [name, f"{seconds[1] / seconds[0]:.1f}×", f"{gain:+.1f}"]


if __name__ == "__main__":
    warm_up("hybrid")
    parts = {
        search: ["planted features", f"exact of {len(SEEDS)}", "without their search"],
        price: ["table", "features", "at the hybrid's price"],
        optimiser: ["table", "Newton's time ÷ L-BFGS's", "its gain in log posterior"],
    }
    for part, header in parts.items():
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            print_table(header, part())
