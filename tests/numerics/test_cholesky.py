import numpy as np
import pytest

from comorbid.numerics.cholesky import inverse_root, inverse_roots


def test_both_roots_give_the_inverse():
    factor = np.random.default_rng(0).normal(size=(9, 5))
    root = inverse_root(matrix := factor.T @ factor)
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(matrix))
    np.testing.assert_allclose(inverse_roots(matrix[None])[0], root)


@pytest.mark.parametrize("last", [0, -1, np.nan])
def test_a_matrix_without_one_is_an_error(last):
    with pytest.raises(np.linalg.LinAlgError):
        inverse_root(np.diag([1.0, last]))
