import numba
import numpy as np
import pytest

from comorbid.numerics.linking import address_of, caller

pytestmark = pytest.mark.kernel


def test_a_kernel_is_called_by_its_address_and_can_raise():
    @numba.njit
    def scaled(values, factor):
        if factor < 0:
            raise ValueError("negative")
        return values.size, values * factor

    call = caller((0, np.empty(0)))
    outer = numba.njit(lambda address, values, factor: call(address, (values, factor)))
    address = address_of(scaled, np.empty(0), 0.0)
    size, values = outer(address, np.arange(3.0), 2.0)
    assert size == 3 and values.tolist() == [0, 2, 4]
    with pytest.raises(ValueError, match="negative"):
        outer(address, np.arange(3.0), -1.0)
