"""Whether the image experiment found the bases."""

import numpy as np
from scipy.special import expit

from comorbid.analysis.matching import match
from comorbid.arrays import Floats
from comorbid.paper.image_data import BASES
from comorbid.paper.outcome import Outcome
from comorbid.paper.solution import Solution, count_alike, log_odds_of

ALMOST_NEVER = 0.05
MOSTLY = 0.9


def by_base(lifts: Floats) -> list[int]:
    """The features in the order of the bases that they are most like, then any left over."""
    bases, features, _ = match(BASES * 1.0, lifts)
    matched = [int(feature) for feature in features[np.argsort(bases)]]
    return matched + [feature for feature in range(len(lifts)) if feature not in matched]


def image_facts(outcome: Outcome) -> dict[str, float | bool]:
    solution = Solution.of(outcome)
    facts: dict[str, float | bool] = {
        "features": solution.n_features,
        "bases_found": count_alike(BASES * 1.0, solution.lifts),
        "bases_found_early": count_alike(BASES * 1.0, log_odds_of(outcome.details["early"])[1:]),
        "most_features": int(outcome.fit.traces["n_features"].max()),
    }
    if solution.n_features:
        bases, features, _ = match(BASES * 1.0, solution.lifts)
        white = expit(solution.log_odds[0] + solution.lifts[features])
        right = outcome.details["bases"][:, bases] == solution.has[:, features]
        facts["black_stays_black"] = bool(white[~BASES[bases]].mean() < ALMOST_NEVER)
        facts["percent_white"] = 100 * float(white[BASES[bases]].mean())
        facts["z_mostly_right"] = bool(right.mean() >= MOSTLY)
    return facts
