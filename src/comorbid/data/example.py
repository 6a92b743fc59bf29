"""A small synthetic survey to try the program on. Nobody in it is real."""

import hashlib

import numpy as np

N_PEOPLE = 1000
SHARE_MISSING = 0.02
BASE_LOG_ODDS = -3.0
EFFECT = 4.2  # on the log-odds of a feature's own symptoms
# Each planted feature's prevalence and symptoms. Two symptoms are shared.
FEATURES = {
    "low mood": (0.25, ("low_mood", "loss_of_interest", "guilt", "tiredness", "poor_sleep")),
    "anxiety": (0.16, ("worry", "restlessness", "muscle_tension", "panic_attacks", "poor_sleep")),
    "drinking": (0.09, ("craving", "binge_drinking", "failed_to_cut_down", "shakes", "guilt")),
}
DEGREES = (0.5, 0.45)  # the mean and spread of low mood as a trait, in units of `EFFECT`
UNRELATED = {"hay_fever": -1.4}  # a symptom of no feature, with its log-odds
SYMPTOMS = (*dict.fromkeys(s for _, own in FEATURES.values() for s in own), *UNRELATED)


def example_csv(by_degree: bool = False) -> bytes:
    """The table, with the same bytes every time. `by_degree` makes low mood a continuous trait."""
    rng = np.random.default_rng(0)
    prevalence = np.array([share for share, _ in FEATURES.values()])
    effects = EFFECT * np.array([[s in own for s in SYMPTOMS] for _, own in FEATURES.values()])
    has = 1.0 * (rng.random((N_PEOPLE, len(FEATURES))) < prevalence)
    if by_degree:
        has[:, 0] = rng.normal(*DEGREES, N_PEOPLE)
    log_odds = np.array([UNRELATED.get(s, BASE_LOG_ODDS) for s in SYMPTOMS]) + has @ effects
    answers = np.where(rng.random(log_odds.shape) < 1 / (1 + np.exp(-log_odds)), "yes", "no")
    answers[rng.random(answers.shape) < SHARE_MISSING] = ""
    rows = [[f"synthetic-{n:04}", *row] for n, row in enumerate(answers.tolist(), 1)]
    return "".join(",".join(row) + "\n" for row in [["id", *SYMPTOMS], *rows]).encode()


def example_hashes() -> set[str]:
    """How a fit knows these tables under any file name, and marks its results as synthetic."""
    return {hashlib.sha256(example_csv(by_degree)).hexdigest() for by_degree in (False, True)}
