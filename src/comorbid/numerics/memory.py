"""Memory for vectors."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.numerics.jit import jit_callee
from comorbid.numerics.simd import LANES


@jit_callee
def unset(n_rows: int, width: int) -> Floats:
    """A matrix whose vectors don't straddle cache lines, which would halve their speed."""
    flat = np.empty(n_rows * width + LANES)
    first = -(np.int64(flat.ctypes.data) // 8) % LANES
    return flat[first : first + n_rows * width].reshape(n_rows, width)


@jit_callee
def aligned(n_rows: int, width: int) -> Floats:
    """Likewise, of zeros."""
    matrix = unset(n_rows, width)
    matrix.fill(0.0)
    return matrix
