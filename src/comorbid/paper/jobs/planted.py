"""The record of what the stand-in hides. Only verdicts and comparisons read it, never a fit."""

from scipy.special import expit

from comorbid.paper.jobs.steps import load_arrays
from comorbid.paper.solution import Solution, log_odds_of


def load_planted(path: str | None, experiment: str) -> Solution | None:
    if not path:
        return None
    arrays = load_arrays(path)
    items, weights, has = (arrays[f"{experiment}.{name}"] for name in ("items", "weights", "has"))
    log_odds = log_odds_of(weights)
    baseline = expit(log_odds[0] + has @ log_odds[1:]).mean(axis=0)
    return Solution(tuple(items.tolist()), log_odds, has, baseline)
