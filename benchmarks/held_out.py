"""The default against `exact`, StepMix and mirt on real surveys, with every fifth person held out.

Arguments name the surveys. mirt needs `Rscript` and its package, and is left out without them.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import NESARC, NOMINAL, SURVEYS, print_table, real_answers
from benchmarks.peers import HAS_R, LatentClasses, Traits
from comorbid.analysis.fitting import fit_answers
from comorbid.arrays import Floats
from comorbid.inference.chain import Settings
from comorbid.model.scoring import score


def lead(ours: Floats, theirs: Floats, size: int) -> str:
    gaps = ours - theirs
    return f"{gaps.mean():+.4f} ± {gaps.std() / np.sqrt(len(gaps)):.4f} ({size})"


def compare(name: str) -> Iterator[object]:
    answers = real_answers(name)
    is_held = np.arange(len(answers.codes)) % 5 == 0
    train, held = replace(answers, codes=answers.codes[~is_held]), answers.codes[is_held]
    models = [
        fit_answers(train, settings).model
        for settings in (Settings(), Settings("exact"), Settings(n_features=0))
    ]
    ours, exact, none = (score(model, held).log_likelihood for model in models)
    yield name
    yield f"{ours.mean():.4f} ({models[0].n_features})"
    yield f"{(ours - none).mean() / (exact - none).mean():.1%} ({models[1].n_features})"
    classes = LatentClasses(train)
    yield lead(ours, classes.log_likelihood(held), classes.n_classes)
    traits = Traits(train, name in NOMINAL) if HAS_R else None
    yield lead(ours, traits.log_likelihood(held), traits.n_dimensions) if traits else "no R"


if __name__ == "__main__":
    header = ["survey", "comorbid (features)", "share of `exact`'s gain (features)"]
    header += ["lead over StepMix (classes)", "lead over mirt (dimensions)"]
    print_table(header, (list(compare(name)) for name in sys.argv[1:] or [NESARC, *SURVEYS]))
