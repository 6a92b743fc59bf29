import numba
import numpy as np
import pytest

from comorbid.numerics import simd
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import (
    accumulate,
    exp_in_place,
    load,
    log_in_place,
    spread,
    store,
    total,
)

pytestmark = pytest.mark.kernel


def mixture(x, y):
    value = (x + y) * 2.0 - 1.0 / y + (3.0 - x) / 4.0
    value += simd.is_less(x, y) - simd.is_equal(x, 1.0)
    value *= simd.maximum(x, -y)
    a, b, c, d = simd.totals(x, y, x * y, value)
    value = simd.minimum(value, 0.5) + (a + 2 * b + 3 * c + 4 * d + simd.largest(x * (1.0 - x)))
    return value - simd.sqrt(y) * total(x) + spread(0.5)


def apply(function, x, y):
    compiled = numba.njit(function)

    @numba.njit
    def kernel(x, y, out):
        for column in range(0, x.shape[1], 8):
            store(out, 0, column, load(x, 0, column))
            accumulate(out, 1, column, compiled(load(x, 0, column), load(y, 0, column)))

    out = np.zeros((2, len(x)))
    kernel(x[None], y[None], out)
    np.testing.assert_array_equal(out[0], x)
    return out[1]


def test_arithmetic_on_bytes_and_floats_is_numpys():
    x, y = np.arange(-3, 5, dtype=np.int8), np.linspace(0.5, 3, 8)
    np.testing.assert_allclose(apply(mixture, x, y), mixture(x.astype(float), y), rtol=1e-14)


def test_single_precision_is_widened():
    x, y = np.linspace(-3, 4, 8, dtype=np.float32), np.ones(8)
    np.testing.assert_array_equal(apply(lambda x, y: x / (3.0 * y), x, y), x.astype(float) / 3)


def test_a_square_is_turned_over():
    source, target = np.arange(160.0).reshape(10, 16), np.zeros((12, 10))
    jit(lambda a, b: simd.transpose(a, 1, 3, b))(source, target)
    np.testing.assert_array_equal(target, np.pad(source[1:9, 3:11].T, ((3, 1), (1, 1))))


def test_a_square_is_loaded_as_its_rows():
    @numba.njit
    def copy(source, target):
        for i, row in enumerate(simd.square(source, 1, 3)):
            store(target, i, 0, row)

    source, target = np.arange(160.0).reshape(10, 16), np.zeros((8, 8))
    copy(source, target)
    np.testing.assert_array_equal(target, source[1:9, 3:11])


def test_exp_is_accurate_and_clamped():
    x = np.concatenate([np.linspace(-720, 720, 800), np.linspace(-1, 1, 798), [-np.inf, np.inf]])
    found = apply(lambda x, _: simd.exp(x), x, x)
    np.testing.assert_allclose(found, np.exp(np.clip(x, -700, 700)), rtol=1e-15)


@pytest.mark.parametrize(("ours", "numpys"), [(simd.exp, np.exp), (simd.log, np.log)])
def test_nan_stays_nan_as_in_numpy(ours, numpys):
    x = np.array([np.nan, 0.5, -np.nan, 2.0, 3.0, 4.0, 5.0, np.nan])
    np.testing.assert_allclose(apply(lambda x, _: ours(x), x, x), numpys(x), equal_nan=True)
    of_one = jit(lambda x: ours(x))  # with the kernels' own licence to reorder arithmetic
    np.testing.assert_allclose([of_one(value) for value in x], numpys(x), equal_nan=True)


def test_log_is_accurate():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 800), 1 + np.linspace(-0.5, 0.5, 800) ** 9])
    np.testing.assert_allclose(apply(lambda x, _: simd.log(x), x, x), np.log(x), rtol=1e-15)


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="about compiled code")
def test_bounds_checks_see_the_last_lane():
    read = numba.njit(boundscheck=True)(lambda matrix, column: total(load(matrix, 0, column)))
    assert read(np.ones((1, 10)), 2) == 8
    with pytest.raises(IndexError):
        read(np.ones((1, 10)), 3)


def test_exp_and_log_of_single_floats_are_accurate():
    x = np.concatenate([np.linspace(-699, 699, 301), np.linspace(-1, 1, 100)])
    values = x.copy()
    jit(exp_in_place)(values)
    np.testing.assert_allclose(values, np.exp(x), rtol=1e-15)
    expected = np.log(values)
    jit(log_in_place)(values)
    np.testing.assert_allclose(values, expected, rtol=1e-15, atol=1e-16)


def test_rows_of_any_width_are_added_and_multiplied():
    @jit
    def kernel(matrix):
        simd.add_row(matrix, 0, matrix, 2, 0.5)
        return simd.dot_rows(matrix, 0, matrix, 1), simd.row_sums(matrix)

    for width in (1, 7, 8, 9, 24, 29):
        matrix = np.random.default_rng(0).normal(size=(3, width))
        expected = matrix + [[0.5], [0], [0]] * matrix[2]
        product, sums = kernel(matrix)
        np.testing.assert_allclose(matrix, expected)
        np.testing.assert_allclose([product, *sums], [expected[0] @ expected[1], *expected.sum(1)])
