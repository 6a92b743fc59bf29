import numpy as np
import pytest
from scipy.special import expit, logsumexp

from comorbid.data.answers import MISSING, level_offsets
from comorbid.model.features import FeatureModel
from comorbid.model.logits import centred
from comorbid.model.prior import (
    FeaturePrior,
    free_coefficients,
    joint_shares,
    log_odds_ratios,
    renumbered,
    thin,
)
from comorbid.model.scoring import score
from comorbid.numerics.bits import to_bits, to_masks


def random_prior(n_features, seed=0):
    """With the features in no particular order."""
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(0.2, 0.8, (1 + n_features, n_features))
    coefficients[0] -= 2
    coefficients *= free_coefficients(n_features)
    return FeaturePrior(renumbered(coefficients, rng.permutation(n_features)))


def enumerated(prior):
    has = to_bits(np.arange(1 << prior.n_features), prior.n_features)
    rates = expit(prior.coefficients[0] + has @ prior.coefficients[1:])
    return has, np.where(has, rates, 1 - rates).prod(axis=1)


@pytest.mark.kernel
@pytest.mark.parametrize("n_features", [0, 1, 4, 9])
def test_probabilities_and_their_pairs(n_features):
    prior = random_prior(n_features)
    has, chance = enumerated(prior)
    assert chance.sum() == pytest.approx(1)
    np.testing.assert_allclose(np.exp(prior.log_probability(has)), chance)
    np.testing.assert_allclose(joint_shares(prior.coefficients), (has.T * chance) @ has)


def test_odds_ratios_of_two_features_are_their_slope():
    prior = FeaturePrior(np.array([[-1.0, -2.0], [0.0, 1.5], [0.0, 0.0]]))
    assert log_odds_ratios(joint_shares(prior.coefficients)) == pytest.approx([1.5])


def test_many_features_pairs_are_near_the_enumerated_ones():
    prior = random_prior(17)
    nearby = FeaturePrior(prior.coefficients * 1.05)
    found = joint_shares(np.array([prior.coefficients, nearby.coefficients]))
    for shares, own in zip(found, (prior, nearby), strict=True):
        has, chance = enumerated(own)
        np.testing.assert_allclose(shares, (has.T * chance) @ has, rtol=0.03)


def test_draws_follow_the_probabilities():
    prior, n_people = random_prior(4), 100_000
    chance = enumerated(prior)[1]
    counts = np.bincount(to_masks(prior.draw(n_people, np.random.default_rng(0))), minlength=16)
    assert (np.abs(counts - n_people * chance) < 4.5 * np.sqrt(n_people * chance) + 1).all()


def test_a_flip_renames_the_patterns_and_nothing_else():
    prior, which = random_prior(5), np.array([True, False, True, True, False])
    has, chance = enumerated(prior)
    np.testing.assert_allclose(np.exp(prior.flipped(which).log_probability(has ^ which)), chance)


def test_fitting_returns_the_regressions():
    coefficients = np.array([[-1, -2, -1.5], [0, 2, -1], [0, 0, 1], [0, 0, 0]])
    has, chance = enumerated(FeaturePrior(coefficients))
    fitted = FeaturePrior.fitted(has, 1e6 * chance, variance=9.0)
    np.testing.assert_allclose(fitted.coefficients, coefficients, atol=0.02)


def test_thinning_keeps_heavy_entries_and_the_total():
    mass = np.append([50.0, 20.0], np.full(1000, 0.03))
    kept, weights = thin(mass, 32)
    assert len(kept) == 32 and list(weights[:2]) == [50, 20]
    assert weights.sum() == pytest.approx(mass.sum())


@pytest.mark.parametrize(("n_features", "tolerance"), [(3, 1e-9), (14, 0.02)])
def test_scoring_against_enumeration(n_features, tolerance):
    rng, prior = np.random.default_rng(1), random_prior(n_features)
    n_levels = rng.integers(2, 5, 30)
    weights = rng.normal(size=(1 + n_features, n_levels.sum())) * 1.5
    weights[1:] *= rng.random(weights[1:].shape) < 0.3
    levels = tuple(tuple(map(str, range(n))) for n in n_levels)
    has, chance = enumerated(prior)
    items = tuple(map(str, range(30)))
    model = FeatureModel.of_features(
        items, levels, centred(weights, n_levels), chance @ has, prior.coefficients
    )
    codes = model.sample(25, rng)[0]
    codes[rng.random(codes.shape) < 0.2] = MISSING
    codes[0] = MISSING
    logs, scores = np.log(model.probabilities(has)), score(model, codes)
    for person, row in enumerate(codes):
        given = (level_offsets(n_levels)[:-1] + row)[row != MISSING]
        joint = logs[:, given].sum(axis=1) + np.log(chance)
        assert scores.log_likelihood[person] == pytest.approx(logsumexp(joint), abs=tolerance)
        expected = np.exp(joint - logsumexp(joint)) @ has
        np.testing.assert_allclose(scores.membership[person], expected, atol=tolerance)
