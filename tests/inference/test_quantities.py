from dataclasses import replace

import numpy as np
import pytest

from comorbid.inference.sampling.quantities import Quantities
from comorbid.model.prior import joint_shares


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 3, 1)])
def test_diagnostics_follow_their_quantities_when_features_are_renumbered(order):
    rng = np.random.default_rng(0)
    weights, separation = rng.normal(size=(2, 40, 5, 7)), rng.normal(size=(2, 40, 4, 2))
    weights[:, :, 2, 1] = separation[:, :, 1, 0] = 0  # Fixed ones have no diagnostics.
    coefficients = rng.normal(size=(2, 40, 5, 4)) * np.triu(np.ones((5, 4)))
    further = {"separation": separation, "links": rng.normal(size=(2, 40, 3))}
    joint = joint_shares(coefficients)
    quantities = Quantities(weights, coefficients, joint, np.array([2, 3, 2]), further)
    quantities.diagnostics()
    moved = quantities.renumbered(np.array(order))
    assert moved.known
    np.testing.assert_allclose(moved.diagnostics(), replace(moved, known=[]).diagnostics())
