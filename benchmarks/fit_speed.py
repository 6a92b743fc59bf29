"""A default fit against StepMix and `exact`, and on two cores against one. Synthetic data.

Arguments name the tables.
"""

import sys
from collections.abc import Iterator

from benchmarks.designs import Design, recovered, stand_in_criteria
from benchmarks.harness import print_table, timed, warm_up
from benchmarks.peers import LatentClasses
from comorbid.analysis.advice import mixed_well
from comorbid.analysis.fitting import fit_answers
from comorbid.data.answers import Answers
from comorbid.inference.chain import Settings
from comorbid.model.features import FeatureModel

# Each table, and what the default is timed against. None is the stand-in's criteria.
TABLES = {
    "small": (Design(500, 20, 3, (0.2, 0.45)), ""),
    "disorders": (Design(43_093, 20, 3, (0.02, 0.07), scattered=True), "StepMix"),
    "stand-in": (None, "exact"),
    "many": (Design(5000, 125, 25, (0.03, 0.15)), "exact"),
}


def plant(design: Design | None) -> tuple[Answers, FeatureModel]:
    if design is not None:
        return design.plant(0)
    answers, planted = stand_in_criteria(0)
    truth = FeatureModel(answers.items, answers.levels, planted.weights, planted.has.mean(0))
    return answers, truth


def measure(design: Design | None, rival: str) -> Iterator[object]:
    answers, truth = plant(design)
    one, _ = timed(lambda: fit_answers(answers, Settings(), n_jobs=1))
    two, fit = timed(lambda: fit_answers(answers, Settings(), n_jobs=2))
    yield f"{len(answers.codes):,} × {len(answers.items)}, {truth.n_features} features"
    yield "yes" if recovered(truth, fit.model) and mixed_well(fit) else "NO"
    yield from (f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}×")
    if rival == "StepMix":
        seconds = LatentClasses(answers).seconds
        yield f"StepMix, one core: {seconds:.0f} s, {seconds / one:.0f}×"
    elif rival:
        seconds, _ = timed(lambda: fit_answers(answers, Settings(rival), n_jobs=2))
        yield f"`{rival}`, two cores: {seconds:.0f} s, {seconds / two:.1f}×"
    else:
        yield ""


if __name__ == "__main__":
    warm_up(many_features=True)
    warm_up("exact")
    header = ["table", "right and converged", "seconds, one core", "two cores", "gain", "against"]
    print_table(header, (list(measure(*TABLES[name])) for name in sys.argv[1:] or TABLES))
