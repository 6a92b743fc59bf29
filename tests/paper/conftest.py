import numpy as np
import pytest
from scipy.special import expit

from comorbid.paper.nesarc.items import group
from comorbid.paper.solution import Solution


@pytest.fixture
def solution_with():
    """Builds a solution from each feature's prevalence and its lifts by item or group."""

    def build(items, features, n_people=43093):
        rng = np.random.default_rng(0)
        lifts = np.array(
            [
                [by.get(i, by.get(group(i), by.get("others", 0.0))) for i in items]
                for _, by in features
            ]
        ).reshape(len(features), len(items))
        has = rng.random((n_people, len(features))) < [share for share, _ in features]
        bias = np.full(len(items), -3.0)
        baseline = expit(bias + has @ lifts).mean(axis=0)
        return Solution(tuple(items), np.vstack([bias, lifts]), has, baseline)

    return build
