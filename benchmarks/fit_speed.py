"""A `correlated` fit against StepMix and `exact`. Synthetic data.

Arguments name the tables.
"""

import sys
from collections.abc import Iterator

from benchmarks.designs import Design, recovered, stand_in_criteria
from benchmarks.harness import print_table, timed, warm_up
from benchmarks.peers import LatentClasses
from comorbid.analysis.fitting import fit_answers
from comorbid.analysis.mixing import mixed_well
from comorbid.data.answers import Answers
from comorbid.model.features import FeatureModel
from comorbid.settings import Settings

# Each table, and what it is timed against. None is the stand-in's criteria.
TABLES = {
    "disorders": (Design(43_093, 20, 3, (0.02, 0.07), scattered=True), "StepMix"),
    "stand-in": (None, "exact"),
    "many": (Design(5000, 125, 25, (0.03, 0.15)), "exact"),
}


def plant(design: Design | None) -> tuple[Answers, FeatureModel]:
    if design is not None:
        return design.plant(0)
    answers, planted = stand_in_criteria(0)
    truth = FeatureModel.of_features(
        answers.items, answers.levels, planted.weights, planted.has.mean(0)
    )
    return answers, truth


def measure(design: Design | None, rival: str) -> Iterator[object]:
    answers, truth = plant(design)
    n_jobs = 1 if rival == "StepMix" else 2  # StepMix can use only one core.
    ours, fit = timed(lambda: fit_answers(answers, Settings("correlated"), n_jobs))
    if rival == "StepMix":
        theirs = LatentClasses(answers).seconds
    else:
        theirs = timed(lambda: fit_answers(answers, Settings(rival), n_jobs))[0]
    yield f"{len(answers.codes):,} × {len(answers.items)}, {truth.n_features} features"
    yield "yes" if recovered(truth, fit.model) and mixed_well(fit) else "NO"
    yield from (rival, n_jobs, f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.1f}×")


if __name__ == "__main__":
    warm_up(many_features=True)
    warm_up("exact")
    header = ["table", "right and converged", "against", "cores", "seconds", "theirs", "ratio"]
    print_table(header, (list(measure(*TABLES[name])) for name in sys.argv[1:] or TABLES))
