"""The sampler's kernels for a structured model, against plain sums."""

import numpy as np
import pytest

from comorbid.inference.sampling import structured
from comorbid.inference.structured.posterior import Fitter, Posterior
from comorbid.model.parameters import Parameters, shrink
from comorbid.model.states import States
from tests.slow_model import EVERYTHING, random_rows

pytestmark = pytest.mark.kernel


def somewhere():
    rng, parameters = np.random.default_rng(0), Parameters(EVERYTHING)
    position = rng.normal(0, 0.5, parameters.size)
    states = States.of(EVERYTHING, parameters.values(position), 0.2)
    return Posterior(Fitter(random_rows(EVERYTHING, 5, rng)), parameters, states), position, rng


def test_the_exact_density_is_the_engines_with_the_prior():
    posterior, position, _ = somewhere()
    parameters, density = posterior.parameters, structured.exact(posterior)
    plain = posterior.engine.plain_likelihood(parameters.values(position))
    (log_prior, slope), found = shrink(parameters.shrinkage, position), density(position)
    assert found.log_likelihood == pytest.approx(plain.total)
    assert found.log_density == pytest.approx(plain.total + log_prior)
    np.testing.assert_allclose(
        found.gradient, parameters.gradient(plain.gradient) + slope, atol=1e-5
    )
    position[0] = 1e4
    assert density(position).log_density == -np.inf


def test_the_quadratic_density_expands_the_likelihood_and_keeps_the_prior():
    posterior, position, rng = somewhere()
    here, shrinkage = posterior.at(position), posterior.parameters.shrinkage
    root, step = rng.normal(size=(3, len(position))), rng.normal(size=len(position))
    found = structured.quadratic(here, root.T @ root)(position + step)
    slope = posterior.parameters.gradient(here.likelihood.gradient)
    fit = here.log_likelihood + slope @ step - np.sum((root @ step) ** 2) / 2
    log_prior, pull = shrink(shrinkage, position + step)
    assert (found.log_likelihood, found.log_density) == pytest.approx((fit, fit + log_prior))
    np.testing.assert_allclose(found.gradient, slope - root.T @ root @ step + pull)
