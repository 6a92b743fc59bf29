"""A synthetic study: the example's symptoms, with covariates, outcomes and a survey's design."""

import numpy as np

from comorbid.data.example import BASE_LOG_ODDS, FEATURES, SHARE_MISSING, SYMPTOMS, UNRELATED

N_STRATA, CLUSTERS_A_STRATUM, PEOPLE_A_CLUSTER = 20, 2, 100
N_PEOPLE = N_STRATA * CLUSTERS_A_STRATUM * PEOPLE_A_CLUSTER
EFFECT = 3.2  # on the log-odds of a feature's own symptoms
# For low mood, anxiety and drinking: log odds ratios, and for sick days a difference in means.
PER_TEN_YEARS = np.array([0.0, 0.0, -0.4])
OF_MEN = np.array([-0.6, -0.5, 0.9])
ON_ADMISSION = np.array([0.5, 0.0, 1.0])
ON_SICK_DAYS = np.array([4.0, 2.0, 0.0])
YOUNG, OVERSAMPLING = 35, 3  # People under this age were so many times as likely to be drawn.
HEADER = ",".join(["id,stratum,cluster,weight,age,sex,admitted,sick_days", *SYMPTOMS]) + "\n"


def example_study_csv() -> bytes:
    """The table, with the same bytes every time."""
    rng, ages = np.random.default_rng(0), np.arange(18, 81)
    cluster = np.arange(N_PEOPLE) // PEOPLE_A_CLUSTER
    chance = np.where(ages < YOUNG, OVERSAMPLING, 1)
    age, is_male = rng.choice(ages, N_PEOPLE, p=chance / chance.sum()), rng.random(N_PEOPLE) < 0.5

    # One uniform number a feature. Shared within a person or a cluster, it ties them together.
    own = rng.random((N_PEOPLE, len(FEATURES)))
    shared = rng.random(N_PEOPLE)
    shared = np.where(rng.random(N_PEOPLE) < 0.25, rng.random(cluster[-1] + 1)[cluster], shared)
    luck = np.where(rng.random(own.shape) < 0.45, shared[:, None], own)
    odds = np.array([share / (1 - share) for share, _ in FEATURES.values()])
    shifts = np.outer((age - 49) / 10, PER_TEN_YEARS) + np.outer(is_male - 0.5, OF_MEN)
    has = luck < _rate(np.log(odds) + shifts)

    effects = EFFECT * np.array([[s in own for s in SYMPTOMS] for _, own in FEATURES.values()])
    log_odds = np.array([UNRELATED.get(s, BASE_LOG_ODDS) for s in SYMPTOMS]) + has @ effects
    answers = np.where(rng.random(log_odds.shape) < _rate(log_odds), "yes", "no")
    answers[rng.random(answers.shape) < SHARE_MISSING] = ""
    admitted = rng.random(N_PEOPLE) < _rate(has @ ON_ADMISSION + 0.02 * (age - 49) - 2)
    sick_days = np.rint(rng.exponential(3 + has @ ON_SICK_DAYS)).astype(int)
    columns = [
        [f"synthetic-{n + 1:04}" for n in range(N_PEOPLE)],
        1 + cluster // CLUSTERS_A_STRATUM,
        1 + cluster % CLUSTERS_A_STRATUM,
        np.where(age < YOUNG, 500, 500 * OVERSAMPLING),
        age,
        np.where(is_male, "male", "female"),
        np.where(admitted, "yes", "no"),
        np.where(rng.random(N_PEOPLE) < SHARE_MISSING, "", sick_days.astype(str)),
        *answers.T,
    ]
    rows = zip(*(np.asarray(column).astype(str).tolist() for column in columns), strict=True)
    return (HEADER + "".join(",".join(row) + "\n" for row in rows)).encode()


def _rate(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))
