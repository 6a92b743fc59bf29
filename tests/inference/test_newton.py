"""Newton's method with a poor guess at the curvature."""

import numpy as np

from comorbid.inference import newton

CURVATURES = np.array([100.0, 1.0, 0.1])


def counted(calls):
    def evaluate(position):
        calls.append(position)
        return -CURVATURES @ (position - 1) ** 2 / 2, -CURVATURES * (position - 1)

    return evaluate


def test_a_guess_that_overshoots_is_mended_and_serves_the_next_ascent():
    covariance, first, second = newton.Covariance(), [], []
    for calls, start in ((first, np.zeros(3)), (second, np.full(3, 1.5))):
        found, ended = newton.maximise(
            counted(calls), lambda _: np.eye(3), start, 0, 1e-10, covariance=covariance
        )
        assert ended
        np.testing.assert_allclose(found, 1, atol=1e-3)
    assert len(second) < len(first) <= 6


def test_it_gives_up_on_what_it_cannot_beat():
    calls = []
    _, ended = newton.maximise(
        counted(calls), lambda _: 1e-3 * np.eye(3), np.zeros(3), 1, to_beat=1000.0
    )
    assert not ended and len(calls) < 10
