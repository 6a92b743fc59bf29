"""The kernels of the default method against slow, obvious code."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import expit, logsumexp

from comorbid.data.answers import MISSING, distinct_rows, level_offsets
from comorbid.inference.correlated.density import linked
from comorbid.inference.correlated.gibbs import Augmentation
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.correlated.parameters import Contrasts
from comorbid.inference.metric import Metric, kick_and_drift
from comorbid.model import shrinkage as priors
from comorbid.model.listed import Groups
from comorbid.model.logits import softmax
from comorbid.model.prior import FeaturePrior
from comorbid.numerics.bits import to_bits

pytestmark = pytest.mark.kernel
N_LEVELS = np.array([2, 4, 3, 2, 4])


def objective_of(n_people=70, n_levels=N_LEVELS, missing=0.15):
    rng = np.random.default_rng(0)
    codes = rng.integers(n_levels, size=(n_people, len(n_levels)))
    codes[rng.random(codes.shape) < missing] = MISSING
    rows = distinct_rows(codes, n_levels)[0]
    weights = rng.uniform(0.5, 2, len(rows.counts))
    return Objective(replace(rows, survey_weights=weights, ordered=(1,)))


def log_joint(objective, n_features, position):
    """(rows, patterns)"""
    parameters, rows = objective.parameters(n_features), objective.rows
    weights, coefficients = parameters.weights(position), parameters.coefficients(position)
    has = to_bits(np.arange(1 << n_features), n_features)
    rates = expit(coefficients[0] + has @ coefficients[1:])
    log_prior = np.log(np.where(has, rates, 1 - rates)).sum(axis=1)
    logs = np.log(softmax(weights[0] + has @ weights[1:], rows.n_levels))
    offsets = level_offsets(rows.n_levels)[:-1]
    return np.array([logs[:, (offsets + r)[r >= 0]].sum(axis=1) + log_prior for r in rows.codes])


def log_posterior(objective, n_features, position):
    """From the weights alone, as docs/method.md states it."""
    parameters = objective.parameters(n_features)
    weights, coefficients = parameters.weights(position), parameters.coefficients(position)
    total = objective.weights @ logsumexp(log_joint(objective, n_features, position), axis=1)
    total -= (weights[0] ** 2).sum() / 2 / priors.INTERCEPT_VARIANCE
    total -= (coefficients[0] ** 2).sum() / 2 / priors.PREVALENCE_VARIANCE
    total -= (coefficients[1:] ** 2).sum() / 2 / priors.DEPENDENCE_VARIANCE
    for item, own in enumerate(np.split(weights[1:], np.cumsum(N_LEVELS)[:-1], axis=1)):
        n_effects = 1 if item in objective.rows.ordered else N_LEVELS[item] - 1
        between = (own[:, :, None] - own[:, None]) ** 2
        mean_square = between.sum(axis=(1, 2)) / (N_LEVELS[item] * (N_LEVELS[item] - 1))
        total -= (n_effects * mean_square / 4 / priors.EFFECT_VARIANCE).sum()
        total -= (1 + n_effects) / 2 * np.log1p(mean_square / (2 * priors.SPIKE_SCALE**2)).sum()
    return total


def every_pattern_listed(objective, n_features):
    n_rows, masks = len(objective.weights), np.arange(1 << n_features)
    begin, pattern = np.arange(n_rows) * len(masks), np.tile(masks, n_rows)
    return Groups(np.arange(n_rows), objective.weights, begin, begin + len(masks), pattern, masks)


@pytest.mark.parametrize(
    ("n_features", "listed"),
    [(0, False), (2, False), (5, False), (7, False), (9, False), (3, True)],
)
def test_the_density_and_its_gradient(n_features, listed):
    objective, rng = objective_of(), np.random.default_rng(n_features)
    position = rng.normal(size=objective.parameters(n_features).size)
    lists = every_pattern_listed(objective, n_features) if listed else None
    here = objective.density(n_features, lists)(position)
    assert here.log_density == pytest.approx(log_posterior(objective, n_features, position))
    joint = log_joint(objective, n_features, position)
    people = objective.weights @ np.exp(joint - logsumexp(joint, axis=1, keepdims=True))
    np.testing.assert_allclose(here.people, people, atol=1e-10)
    nudges = np.eye(len(position)) if n_features < 4 else rng.normal(size=(6, len(position)))
    for nudge in 1e-6 * nudges:
        ends = [log_posterior(objective, n_features, position + s * nudge) for s in (1, -1)]
        assert here.gradient @ nudge == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-5, abs=1e-11)


@pytest.mark.parametrize("n_features", [1, 5, 9])
def test_rows_that_share_their_gaps(n_features):
    """Skip patterns put rows with gaps into whole vectors, and over 128 alike into two blocks."""
    rng = np.random.default_rng(0)
    codes = rng.integers(N_LEVELS, size=(400, 5))
    codes[:40, 0] = codes[20:60, 3] = MISSING
    objective = Objective(replace(distinct_rows(codes, N_LEVELS)[0], ordered=(1,)))
    blocks = objective.blocks
    is_whole = np.diff(blocks.run_start) > 1
    n_gaps = np.diff(blocks.gap_start)[is_whole]
    assert list(n_gaps).count(0) == 2 and set(n_gaps) == {0, 1, 2} and not is_whole[-1]
    position, nudge = rng.normal(size=(2, objective.parameters(n_features).size))
    here = objective.density(n_features)(position)
    ends = [log_posterior(objective, n_features, position + s * nudge) for s in (1e-6, -1e-6)]
    assert here.log_density == pytest.approx(np.mean(ends))
    assert here.gradient @ nudge == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)
    mode, joint = (
        objective.mode_at(n_features, position),
        log_joint(objective, n_features, position),
    )
    shares = np.exp(joint - logsumexp(joint, axis=1, keepdims=True))
    np.testing.assert_allclose(mode.membership, shares @ mode.has, atol=1e-10)


@pytest.mark.parametrize("missing", [0.0, 0.02])
def test_interactions_that_underflow_are_summed_in_logs(missing):
    objective = objective_of(11, np.full(300, 2), missing)
    rows = objective.rows
    contrasts = np.array([[-20.0], [20.0], [20.0]]) * np.ones(300)
    point = Contrasts(contrasts, FeaturePrior.independent(np.zeros(2)))
    found = objective.density(2)(objective.parameters(2).position(point))
    weights = objective.layout.weights(contrasts)
    logs = np.log(softmax(weights[0] + to_bits(np.arange(4), 2) @ weights[1:], rows.n_levels))
    joint = [logs[:, (2 * np.arange(300) + r)[r >= 0]].sum(axis=1) for r in rows.codes]
    expected = rows.weights @ logsumexp(np.array(joint) + np.log(0.25), axis=1)
    assert found.log_likelihood == pytest.approx(expected)
    shares = np.exp(joint - logsumexp(joint, axis=1, keepdims=True))
    np.testing.assert_allclose(found.people, rows.weights @ shares, atol=1e-9)
    position = objective.parameters(2).position(point)
    nudge = 1e-6 * np.sin(np.arange(len(position)))
    up, down = (objective.density(2)(position + s * nudge)[0] for s in (1, -1))
    assert found.gradient @ nudge == pytest.approx((up - down) / 2, rel=1e-4)


def test_an_ordered_item_moves_in_even_steps():
    parameters = objective_of().parameters(2)
    position = np.random.default_rng(0).normal(size=parameters.size)
    steps = np.diff(parameters.weights(position)[1:, 2:6])
    np.testing.assert_allclose(steps, steps[:, :1] * np.ones(3))
    np.testing.assert_allclose(parameters.position(parameters.point(position)), position)


def test_the_information_is_the_curvature_given_the_features():
    objective, rng = objective_of(missing=0.0), np.random.default_rng(0)
    parameters, n_rows = objective.parameters(2), len(objective.weights)
    position, pattern = rng.normal(size=parameters.size), rng.integers(4, size=n_rows)
    entry = np.arange(n_rows)
    target = objective.density(
        2, Groups(entry, objective.weights, entry, entry + 1, pattern, entry[:4])
    )
    flat = linked(
        target.fixed._replace(shrinkage=priors.Shrinkage(0 * position, entry[:0], entry[:0]))
    )
    curvature = [
        flat(position - nudge).gradient - flat(position + nudge).gradient
        for nudge in 1e-5 * np.eye(len(position))
    ]
    people = np.bincount(pattern, objective.weights)
    blocks = parameters.information(position, to_bits(entry[:4], 2), people, np.ones(5))
    whole = block_diag(*(matrix for _, stack in blocks for matrix in stack))
    np.testing.assert_allclose(whole, np.array(curvature) / 2e-5, atol=1e-6)


def augmented(n_people, n_levels, n_features=5):
    objective, rng = objective_of(n_people, n_levels), np.random.default_rng(0)
    position = rng.normal(size=objective.parameters(n_features).size)
    rows = np.repeat(np.arange(len(objective.weights)), objective.rows.counts)
    masks = rng.integers(1 << n_features, size=len(rows))
    return Augmentation(objective.mode_at(n_features, position)), position, rows, masks


@pytest.mark.parametrize(
    ("n_people", "n_levels", "size"),
    [(30, N_LEVELS, 5), (3, np.repeat([3, 2], 210), 5), (40, np.full(3, 2), 9)],
)
def test_features_flip_at_the_exact_log_odds(n_people, n_levels, size):
    augmentation, position, rows, masks = augmented(n_people, n_levels, size)
    joint, expected = log_joint(augmentation.mode.objective, size, position), masks.copy()
    uniforms = np.random.default_rng(1).random((len(rows), 1 + size // 8))
    for k in range(size):
        chance = np.exp((joint[rows, expected ^ (1 << k)] - joint[rows, expected]).clip(max=0))
        for person, own in enumerate(uniforms[:, k // 8]):
            flips, p = own < chance[person], chance[person]
            uniforms[person, k // 8] = own / p if flips else (own - p) / (1 - p)
            expected[person] ^= int(flips) << k
    assert (expected != masks).any()
    drawn = augmentation.redraw(masks, position, np.random.default_rng(1))
    np.testing.assert_array_equal(drawn, expected)


def test_the_likelihood_given_the_features():
    augmentation, position, rows, masks = augmented(70, N_LEVELS)
    objective, nudge = augmentation.mode.objective, np.sin(np.arange(len(position)))
    weights = (objective.weights / objective.rows.counts)[rows]
    ends = [
        weights @ log_joint(objective, 5, position + s * nudge)[rows, masks] for s in (1e-6, -1e-6)
    ]
    by_unit, gradient = augmentation.likelihood(*augmentation.statistics(masks), position, True)
    assert by_unit.sum() == pytest.approx(np.mean(ends))
    assert gradient @ nudge == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)


def test_the_metric_multiplies_by_the_inverse_of_its_blocks():
    rng = np.random.default_rng(0)
    roots = [rng.normal(size=shape) for shape in ((3, 2, 9), (1, 35, 50), (2, 9, 20))]
    stacks = [root @ root.swapaxes(1, 2) for root in roots]
    gradient = rng.normal(size=6 + 35 + 18)
    product = kick_and_drift(Metric.of_blocks(stacks), np.zeros(len(gradient)), gradient, 1.0)
    whole = block_diag(*(matrix for stack in stacks for matrix in stack))
    np.testing.assert_allclose(product, np.linalg.solve(whole, gradient), atol=1e-6)


@pytest.mark.parametrize("n_directions", [1, 6])
def test_a_widened_metric_adds_its_directions_to_the_covariance(n_directions):
    rng = np.random.default_rng(0)
    root, directions = rng.normal(size=(1, 11, 20)), rng.normal(size=(n_directions, 11))
    precision, gradient = root @ root.swapaxes(1, 2), rng.normal(size=11)
    metric = Metric.of_blocks([precision]).widened(directions)
    product = kick_and_drift(metric, np.zeros(11 + n_directions), gradient, 1.0)
    covariance = np.linalg.inv(precision[0]) + directions.T @ directions
    np.testing.assert_allclose(product, covariance @ gradient, atol=1e-5)
