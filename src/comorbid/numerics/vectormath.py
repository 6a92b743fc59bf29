"""`exp` and `log` without branches or library calls, so that loops over them vectorise."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.numerics.jit import jit, jit_inline

_LOG2_E = 1.4426950408889634
_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
EXP_LIMIT = 700.0


@jit_inline
def exp(x: float) -> float:
    """e**x to within 2 ulp, with x clamped to ±EXP_LIMIT."""
    x = min(max(x, -EXP_LIMIT), EXP_LIMIT)
    power = np.floor(x * _LOG2_E + 0.5)
    r = (x - power * _LN2_HIGH) - power * _LN2_LOW
    series = 1 / 479001600 + r * (1 / 6227020800)
    series = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * series))
    series = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * series))
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * series))
    series = 1.0 + r * (1.0 + r * (0.5 + r * series))
    return series * np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)


@jit_inline
def log(x: float) -> float:
    """The natural logarithm of a positive, normal, finite number, to within 2 ulp."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    t = s * s
    series = 2 / 15 + t * (2 / 17 + t * (2 / 19 + t * (2 / 21)))
    series = 2 / 9 + t * (2 / 11 + t * (2 / 13 + t * series))
    series = 2 / 3 + t * (2 / 5 + t * (2 / 7 + t * series))
    whole = np.float64(np.int32(power))
    return whole * _LN2_HIGH + (2.0 * s + (s * t * series + whole * _LN2_LOW))


@jit
def exp_in_place(values: Floats) -> None:
    for i in range(values.size):
        values[i] = exp(values[i])


@jit
def log_in_place(values: Floats) -> None:
    for i in range(values.size):
        values[i] = log(values[i])
