"""The reported model against StepMix on real surveys, with every fifth person held out."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import NESARC, SURVEYS, print_table, real_answers
from benchmarks.peers import LatentClasses
from comorbid.analysis.fitting import fit_answers
from comorbid.inference.chain import Settings
from comorbid.model.scoring import score


def compare(name: str) -> Iterator[object]:
    answers = real_answers(name)
    is_held = np.arange(len(answers.codes)) % 5 == 0
    train, held = replace(answers, codes=answers.codes[~is_held]), answers.codes[is_held]
    fit, classes = fit_answers(train, Settings()), LatentClasses(train)
    ours, theirs = score(fit.model, held).log_likelihood, classes.log_likelihood(held)
    lead = ours - theirs
    yield name
    yield f"{ours.mean():.4f} ({fit.model.n_features})"
    yield f"{theirs.mean():.4f} ({classes.n_classes})"
    yield f"{lead.mean():+.4f} ± {lead.std() / np.sqrt(len(lead)):.4f}"


if __name__ == "__main__":
    header = ["survey", "comorbid (features)", "StepMix (classes)", "lead ± s.e."]
    print_table(header, (list(compare(name)) for name in sys.argv[1:] or [NESARC, *SURVEYS]))
