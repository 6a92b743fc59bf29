"""The sampler's kernel for a structured model, against the posterior that the search climbs."""

from dataclasses import replace

import numpy as np
import pytest

from comorbid.inference.sampling import structured
from comorbid.inference.structured.posterior import Fitter
from comorbid.model.parameters import Parameters
from tests.slow_model import EVERYTHING, random_position, random_rows


@pytest.mark.kernel
def test_the_sampled_density_is_the_posterior():
    structure, rng = replace(EVERYTHING, traits=()), np.random.default_rng(0)
    parameters = Parameters(structure)
    position = random_position(parameters, 0.5, rng)
    posterior = Fitter(random_rows(structure, 5, rng)).posterior(parameters, position)
    here, density = posterior.at(position), structured.exact(posterior)
    found = density(position)
    assert found.log_likelihood == pytest.approx(here.log_likelihood)
    assert found.log_density == pytest.approx(here.log_density)
    np.testing.assert_allclose(found.gradient, here.gradient, atol=1e-5)
    position[0] = 1e4
    assert density(position).log_density == -np.inf
