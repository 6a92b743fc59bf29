"""A method's trial: fitted without the held-out people, timed, and scored on them."""

import time
from collections.abc import Callable
from typing import NamedTuple

from comorbid.analysis.fit import Fit
from comorbid.arrays import Floats
from comorbid.data.answers import Answers
from comorbid.model.scoring import score
from comorbid.paper.people import Split, of_people


class Trial(NamedTuple):
    weights: Floats
    log_likelihood: Floats  # of each held-out person
    seconds: float  # of CPU time, over all threads


def hold_out(answers: Answers, seed: int, fit: Callable[[Answers], Fit]) -> Trial:
    """`fit` gets the training people in the split's order, so any subsample comes first."""
    split = Split.of(answers, seed)
    started = time.process_time()
    model = fit(of_people(answers, split.training)).model
    seconds = time.process_time() - started
    return Trial(model.weights, score(model, answers.codes[split.held_out]).log_likelihood, seconds)
