import gc
import pickle
import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest

from comorbid.numerics.linking import Linked, caller, unpacked

pytestmark = pytest.mark.kernel


class Fixed(NamedTuple):
    matrix: np.ndarray
    nothing: None
    more: tuple


@numba.njit
def product(packed, kind, vector):
    matrix, _, (offset, factors) = unpacked(packed, kind)
    if vector[0] < 0:
        raise ValueError("negative")
    return offset, (matrix * vector).sum(axis=1) * factors


def test_a_kernel_gets_its_arrays_back_from_python_and_from_a_kernel_and_can_raise():
    matrix = np.arange(12.0).reshape(3, 4)[:, ::2]
    linked = Linked(product, Fixed(matrix, None, (-7, np.array([1, 2, 3], np.uint16))))
    call = caller((0, np.empty(0)))
    outer = numba.njit(lambda packed, vector: call(packed, vector))
    for offset, values in (linked(np.array([1, 10])), outer(linked.packed, np.array([1.0, 10]))):
        assert offset == -7 and values.tolist() == [20, 128, 324]
    with pytest.raises(ValueError, match="negative"):
        outer(linked.packed, -np.ones(2))
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(linked)


def test_the_arrays_live_as_long_as_their_addresses():
    matrix = np.ones((3, 4))[:, ::2]
    packed = Linked(product, Fixed(matrix, None, (0, np.ones(3, np.uint16)))).packed
    matrix = weakref.ref(matrix)
    gc.collect()
    assert matrix() is not None
    del packed
    assert matrix() is None
