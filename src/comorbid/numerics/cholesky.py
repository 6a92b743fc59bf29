"""Inverse Cholesky factors. For a small matrix, a call to LAPACK costs more than the work."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from comorbid.arrays import Floats
from comorbid.numerics.jit import jit


def inverse_root(matrix: Floats) -> Floats:
    """`inverse_roots` of one matrix, by LAPACK. Raises `LinAlgError` if it has none."""
    factor, failed = dpotrf(matrix.T, lower=True)
    root, status = dtrtri(factor, lower=True, overwrite_c=True)
    if failed or status or not np.isfinite(root).all():  # LAPACK lets NaN through.
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return root


@jit
def inverse_roots(stack: Floats) -> Floats:
    """For each positive definite A, the lower-triangular R with RᵀR = A⁻¹.

    Only A's lower triangle is read.
    """
    n_matrices, width, _ = stack.shape
    roots, lower = np.zeros(stack.shape), np.zeros((width, width))
    for m in range(n_matrices):
        for i in range(width):
            for j in range(i + 1):
                rest = stack[m, i, j]
                for k in range(j):
                    rest -= lower[i, k] * lower[j, k]
                if j < i:
                    lower[i, j] = rest * roots[m, j, j]
                else:
                    roots[m, i, i] = 1 / np.sqrt(rest)
            for k in range(i):
                factor = lower[i, k] * roots[m, i, i]
                for j in range(k + 1):
                    roots[m, i, j] -= factor * roots[m, k, j]
    return roots
