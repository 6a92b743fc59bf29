"""Methods side by side: on held-out people, and feature by feature."""

import numpy as np
import pandas as pd

from comorbid.analysis.matching import match
from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Answers
from comorbid.paper.people import Split, of_people
from comorbid.paper.solution import Solution, count_alike, log_odds_of
from comorbid.paper.trials import Trial


def compare_trials(
    answers: Answers, seed: int, trials: dict[str, Trial], planted: Solution | None
) -> pd.DataFrame:
    """A row for each method."""
    best = max((trial.log_likelihood for trial in trials.values()), key=np.mean)
    independent = independent_items(answers, seed).mean()
    rows = []
    for method, trial in trials.items():
        lifts, behind = log_odds_of(trial.weights)[1:], best - trial.log_likelihood
        row: dict[str, object] = {"method": method, "features": len(lifts)}
        if planted is not None:
            row |= {"planted": planted.n_features, "recovered": count_alike(planted.lifts, lifts)}
        row |= {
            "held_out_log_likelihood": trial.log_likelihood.mean(),
            "gain": trial.log_likelihood.mean() - independent,
            "behind_best": behind.mean(),
            "standard_error": behind.std() / np.sqrt(len(behind)),
            "cpu_seconds": round(float(trial.seconds), 1),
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


def agreement(gibbs: Solution, variational: Solution) -> pd.DataFrame:
    """The two fits' features paired off. One that is left over has a row to itself."""
    ours, theirs, correlations = match(gibbs.lifts, variational.lifts)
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
    for name, solution in (("gibbs", gibbs), ("variational", variational)):
        shares = {
            f"{name}_feature": np.arange(1, solution.n_features + 1),
            f"{name}_percent": 100 * solution.has.mean(axis=0),
        }
        table = table.merge(pd.DataFrame(shares), how="outer")
    return table.astype({"gibbs_feature": "Int64", "variational_feature": "Int64"})
