import numpy as np
import pytest
from scipy.optimize import minimize

from comorbid.numerics.cholesky import inverse_roots
from comorbid.numerics.logistic import chained_regressions

pytestmark = pytest.mark.kernel


@pytest.mark.parametrize("width", [1, 2, 7, 20])
def test_inverse_roots_against_lapack(width):
    factors = np.random.default_rng(width).normal(size=(3, width, width + 2))
    stack = factors @ factors.transpose(0, 2, 1)
    expected = np.linalg.inv(np.linalg.cholesky(stack))
    np.testing.assert_allclose(inverse_roots(stack), expected, rtol=1e-8, atol=1e-10)


def test_chained_regressions_against_a_general_optimiser():
    rng, variance = np.random.default_rng(0), 4.0
    has = rng.normal(size=(4, 60)) + rng.normal(size=60) > 0.5
    design, people = np.vstack([np.ones(60), has]), rng.uniform(0, 5, 60)

    def loss(own, k):
        log_odds = own @ design[: k + 1]
        return people @ (np.logaddexp(0, log_odds) - has[k] * log_odds) + own @ own / (2 * variance)

    expected = np.zeros((5, 4))
    for k in range(4):
        expected[: k + 1, k] = minimize(loss, np.zeros(k + 1), (k,)).x
    # Newton's method stops after a step under 0.1, which leaves an error of about its square.
    np.testing.assert_allclose(chained_regressions(design, people, variance), expected, atol=0.01)
