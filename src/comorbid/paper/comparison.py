"""Methods side by side: on held-out people, and feature by feature."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.analysis.matching import match
from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Answers
from comorbid.model.scoring import score
from comorbid.paper.people import Split, of_people
from comorbid.paper.structure import Structure, log_odds_of


class Validation(NamedTuple):
    weights: Floats
    prevalence: Floats
    log_likelihood: Floats  # of each held-out person
    seconds: float  # of CPU time, over all threads


def hold_out(answers: Answers, seed: int, fit: Callable[[Answers], Fit]) -> Validation:
    """`fit` gets the training people in the split's order, so any subsample comes first."""
    split = Split.of(answers, seed)
    started = time.process_time()
    model = fit(of_people(answers, split.training)).model
    seconds = time.process_time() - started
    held_out = score(model, answers.codes[split.held_out]).log_likelihood
    return Validation(model.weights, model.prevalence, held_out, seconds)


def compare_methods(
    answers: Answers, seed: int, validations: dict[str, Validation], planted: Structure | None
) -> pd.DataFrame:
    """A row for each method."""
    best = max((validation.log_likelihood for validation in validations.values()), key=np.mean)
    independent = independent_items(answers, seed).mean()
    rows = []
    for method, validation in validations.items():
        effects, behind = log_odds_of(validation.weights)[1:], best - validation.log_likelihood
        row: dict[str, object] = {"method": method, "features": len(effects)}
        if planted is not None:
            row |= {
                "planted": planted.n_features,
                "recovered": len(planted.counterparts(effects, validation.prevalence)),
            }
        row |= {
            "held_out_log_likelihood": validation.log_likelihood.mean(),
            "gain": validation.log_likelihood.mean() - independent,
            "behind_best": behind.mean(),
            "standard_error": behind.std() / np.sqrt(len(behind)),
            "cpu_seconds": round(float(validation.seconds), 1),
        }
        rows.append(row)
    return pd.DataFrame(rows)


def independent_items(answers: Answers, seed: int) -> Floats:
    """Each held-out person's log probability if the items had nothing to do with each other."""
    split = Split.of(answers, seed)
    counts = of_people(answers, split.training).rows.answer_counts.reshape(-1, 2) + 0.5
    log_rates = np.log(counts / counts.sum(axis=1, keepdims=True))
    codes = answers.codes[split.held_out]
    return np.where(codes == MISSING, 0, log_rates[np.arange(len(counts)), codes]).sum(axis=1)


def agreement(gibbs: Structure, variational: Structure) -> pd.DataFrame:
    """The two fits' features paired off. One that is left over has a row to itself."""
    ours, theirs, correlations = match(gibbs.effects, variational.effects)
    both = (gibbs.has[:, ours] & variational.has[:, theirs]).sum(axis=0)
    either = (gibbs.has[:, ours] | variational.has[:, theirs]).sum(axis=0)
    table = pd.DataFrame(
        {
            "gibbs_feature": ours + 1,
            "variational_feature": theirs + 1,
            "correlation": correlations,
            "overlap_percent": 100 * both / np.maximum(either, 1),
        }
    )
    for name, structure in (("gibbs", gibbs), ("variational", variational)):
        shares = {
            f"{name}_feature": np.arange(1, structure.n_features + 1),
            f"{name}_percent": 100 * structure.has.mean(axis=0),
        }
        table = table.merge(pd.DataFrame(shares), how="outer")
    return table.astype({"gibbs_feature": "Int64", "variational_feature": "Int64"})
