"""Each integrator against plain loops, and the kernels for features alone against the grid."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

from comorbid.data.answers import MISSING, Rows, distinct_rows
from comorbid.inference.correlated.gibbs import Augmentation
from comorbid.inference.correlated.objective import Objective
from comorbid.inference.structured.curvature import row_scores
from comorbid.model import traits
from comorbid.model.features import FeatureModel
from comorbid.model.grid import Grid
from comorbid.model.importance import Importance
from comorbid.model.information import item_information
from comorbid.model.integrator import RowStates
from comorbid.model.joint import joint_of
from comorbid.model.lattice import sharpness
from comorbid.model.listed import Groups
from comorbid.model.parameters import Parameters
from comorbid.model.rates import answer_logits, item_rates, logits_of, unlinked_rates
from comorbid.model.scoring import score, score_rows
from comorbid.model.states import GridStates, sampled_states
from comorbid.model.structure import Structure, Trait
from tests.slow_model import (
    EVERYTHING,
    MIXED,
    answers_probability,
    random_position,
    random_rows,
    row_probability,
)

STRUCTURES = [
    EVERYTHING,
    Structure((2, 1, 3)),
    Structure((2, 2, 3, 2), n_features=2, moves=((0, 1, 2), (2, 3)), links=((0, 3),)),
    Structure((3, 3, 2), ordered=(0, 1), traits=(Trait(shaped=True),), links=((0, 1),)),
    Structure((3, 4, 2), ordered=(0, 1), traits=(Trait(),), links=((0, 1),), adjacent=True),
    MIXED,
]


def grid_at(structure, n_rows=12, spread=0.5, fineness=0.4):
    rng, parameters = np.random.default_rng(0), Parameters(structure)
    position = random_position(parameters, spread, rng)
    states = GridStates(structure, sharpness(structure, parameters.values(position)), fineness)
    return Grid(states, random_rows(structure, n_rows, rng)), parameters, position


def importance_like(grid, values, n_states):
    by_row = np.full(len(grid.rows.counts), n_states)
    return Importance(grid.structure, grid.rows, values, grid.states.precision, by_row)


def as_model(structure, values, **fields):
    levels = tuple(tuple(map(str, range(n))) for n in structure.n_levels)
    items, prevalence = tuple(map(str, range(len(levels)))), np.full(structure.n_features, 0.5)
    dependence = values.regressions[: 1 + structure.n_features]
    return FeatureModel(items, levels, structure, values, prevalence, dependence, **fields)


def slopes_of(function, position):
    steps = 1e-5 * np.eye(len(position))
    return np.transpose([(function(position + s) - function(position - s)) / 2e-5 for s in steps])


def covariates_of(rows):
    return np.zeros((len(rows.counts), 0)) if rows.covariates is None else rows.covariates


@pytest.mark.kernel
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_grid_is_the_slow_definition(structure):
    grid, parameters, position = grid_at(structure, 4, 0.8, fineness=0.2)
    values, points, rows = parameters.values(position), grid.states.lattice, grid.rows
    roots = traits.correlation_root(values.mixing)
    own = traits.SPREAD * traits.trait_values(roots, values.shapes, structure.is_shaped, points).T
    slow = [
        row_probability(structure, values, points, own, *row)
        for row in zip(covariates_of(rows), rows.codes, strict=True)
    ]
    found, (posteriors,) = grid.likelihood(values), grid.posteriors(values)
    np.testing.assert_allclose(found.by_row, np.log(slow), atol=1e-6)
    np.testing.assert_allclose(posteriors.log_likelihood, np.log(slow), atol=1e-10)
    assert found.total == pytest.approx(rows.counts @ np.log(slow))


@pytest.mark.kernel
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_joint_of_a_rows_own_states_is_the_slow_definition(structure):
    grid, parameters, position = grid_at(structure, 2, 0.8, fineness=0.2)
    values, rows, joint = parameters.values(position), grid.rows, joint_of(structure)
    rng, root = np.random.default_rng(1), traits.correlation_root(values.mixing)
    masks, scores = (
        rng.integers(1 << structure.n_features, size=12),
        rng.normal(size=(12, len(root))),
    )
    states, slow = RowStates(np.array([0, 3, 12]), masks, scores, rng.normal(size=12)), []
    for row, design, normal in zip(states.row, joint.design(values, states), scores, strict=True):
        x, has = covariates_of(rows)[row], design[1 : 1 + structure.n_features]
        point = np.linalg.solve(root, normal)
        rates = expit(np.array([1, *has, *point, *x]) @ values.regressions)
        prior = np.where(has, rates, 1 - rates).prod() / root.diagonal().prod()
        prior *= stats.norm.pdf(point - x @ values.shifts).prod()
        slow.append(prior * answers_probability(structure, values, design[1:], x, rows.codes[row]))
    logs = np.log(slow) + states.shares
    by_row, shares, *_ = joint.sums(joint.numbers(values), rows, states, rows.weights, 1)
    np.testing.assert_allclose(by_row, [logsumexp(logs[:3]), logsumexp(logs[3:])], atol=2e-4)
    np.testing.assert_allclose(shares, np.exp(logs - by_row[states.row]), atol=2e-4)


@pytest.mark.parametrize("n_states", [None, 20, 300])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_gradient_and_each_rows_score_are_the_slopes(structure, n_states):
    grid, parameters, position = grid_at(structure, 5, fineness=1.0)
    values = parameters.values(position)
    integrator = importance_like(grid, values, n_states) if n_states else grid
    slopes = slopes_of(lambda at: integrator.likelihood(parameters.values(at)).by_row, position)
    gradient = parameters.gradient(integrator.likelihood(values).gradient, values)
    np.testing.assert_allclose(gradient, grid.rows.weights @ slopes, atol=1e-4)
    ((_, scores),) = row_scores(
        parameters, values, grid.rows, integrator.likely_states(values, 1e-12)
    )
    # A lattice's prior is a normal one only as far as it reaches.
    np.testing.assert_allclose(scores, slopes, atol=1e-5 if n_states else 0.05)


@pytest.mark.kernel
@pytest.mark.parametrize("structure", STRUCTURES)
def test_importance_sampling_agrees_with_the_grid(structure):
    grid, parameters, position = grid_at(structure, 2, 0.4, fineness=1.0)
    values = parameters.values(position)
    (exact,), (sampled,) = (
        grid.posteriors(values),
        importance_like(grid, values, 280).posteriors(values),
    )
    for name in ("log_likelihood", "traits", "trait_errors"):
        np.testing.assert_allclose(getattr(sampled, name), getattr(exact, name), atol=0.04)
    np.testing.assert_allclose(
        sampled.posterior.toarray(), exact.posterior.toarray()[:, sampled.masks], atol=0.03
    )


def test_both_integrators_bear_a_link_that_makes_up_for_huge_logits():
    """As between two numbers that nearly repeat each other."""
    structure = Structure((3, 3), traits=(Trait(),), links=((0, 1),))
    values, codes = structure.zeros(), np.indices((3, 3), np.int8).reshape(2, -1).T
    values.weights[0] = [[0, 75, 150] * 2, [0, 1, 2] * 2]
    values.links[:] = -np.add.outer([0, 75, 150], [0, 75, 150]).ravel() + 150
    rows = distinct_rows(codes, np.array([3, 3]))[0]
    grid = Grid(GridStates(structure, sharpness(structure, values)), rows)
    exact, sampled = (way.likelihood(values) for way in (grid, importance_like(grid, values, 280)))
    assert exact.by_row.min() > -4
    np.testing.assert_allclose(sampled.by_row, exact.by_row, atol=0.02)


def test_some_rows_keep_the_states_that_they_had_among_all():
    grid, parameters, position = grid_at(EVERYTHING, 40)
    values, places = parameters.values(position), np.array([1, 2, 17, 39])
    whole = importance_like(grid, values, 400)
    later = parameters.values(position + 0.05)
    expected = whole.likelihood(later).by_row[places]
    found = whole.among(grid.rows.take(places), places).likelihood(later)
    np.testing.assert_allclose(found.by_row, expected, atol=1e-12)


@pytest.mark.kernel
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_answers_rates_are_the_slow_definition(structure):
    _, parameters, position = grid_at(structure, 2, 0.8, fineness=0.2)
    values, rng = parameters.values(position), np.random.default_rng(0)
    latents, x = rng.normal(size=structure.n_latents), rng.normal(size=structure.n_covariates)
    logits = answer_logits(values, np.append(1, latents)[None], x[None])
    items = np.arange(structure.n_items)
    slow = [
        answers_probability(structure, values, latents, x, np.where(items == item, level, MISSING))
        for item in items
        for level in range(structure.n_levels[item])
    ]
    np.testing.assert_allclose(item_rates(structure, logits, values.links)[0], slow, atol=1e-12)


@pytest.mark.kernel
@pytest.mark.parametrize(("place", "size"), [(0, 1e4), (0, np.nan), (0, -9.0)])
def test_impossible_values_are_refused(place, size):
    grid, parameters, position = grid_at(replace(STRUCTURES[3], links=()), 5, fineness=0.2)
    sampled = importance_like(grid, parameters.values(position), 8)
    position[parameters.item_places[0][place]] = size  # The last makes two thresholds cross.
    for integrator in [grid] + [sampled] * (not size > 0):
        with pytest.raises(OverflowError), np.errstate(all="ignore"):
            integrator.likelihood(parameters.values(position))


@pytest.mark.kernel
def test_likely_states_are_kept_and_the_others_sampled_systematically():
    grid, parameters, position = grid_at(Structure((2, 3, 2, 2), n_features=5), 5, 1.0)
    values, least = parameters.values(position), np.geomspace(0.003, 0.3, 5)[:, None]
    shares = next(grid.posteriors(values)).posterior.toarray()
    lottery = np.minimum(shares / least, 1).cumsum(axis=1) + np.random.default_rng(3).random((5, 1))
    expected = np.diff(np.floor(lottery), prepend=0) * np.maximum(shares, least)
    states, found = grid.likely_states(values, least[:, 0], np.random.default_rng(3)), 0 * shares
    found[states.row, states.masks] = states.shares
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True))
    assert (found[shares < least] > 0).any() and (found == 0).any()


@pytest.mark.parametrize(
    ("n_features", "is_stated"), [(3, False), (3, True), (12, False), (13, False)]
)
def test_the_kernels_for_features_alone_agree_with_the_grid(n_features, is_stated):
    moves = ((0, 1, 2), (2, 3), (0, 4)) if is_stated else None
    structure = Structure((2, 3, 4, 2, 2), (2,), n_features, moves=moves, adjacent=True)
    grid, parameters, position = grid_at(structure, 9)
    objective, size = Objective(grid.rows, moves=moves), 1 << n_features
    expected = grid.likelihood(parameters.values(position))
    gradient = parameters.gradient(expected.gradient) + parameters.log_prior(position)[1]
    begin, masks = size * np.arange(9), np.arange(size)
    every = Groups(np.arange(9), objective.weights, begin, begin + size, np.tile(masks, 9), masks)
    for lists in [every] + [None] * (n_features <= 12):
        found = objective.density(n_features, lists)(position)
        assert found.log_likelihood == pytest.approx(expected.total)
        np.testing.assert_allclose(found.gradient, gradient, atol=1e-4)


def test_drawn_and_walked_features_agree_with_the_grid_past_twelve():
    structure = Structure((2, 3, 4, 2, 2), (2,), 14, adjacent=True)
    grid, parameters, position = grid_at(structure, 4, spread=0.8)
    grid = Grid(grid.states, replace(grid.rows, counts=np.ones(4, np.int64)))
    values, masks = parameters.values(position), np.array([5, 0, 9000, 16383])
    expected, scores = grid.likelihood(values), score_rows(as_model(structure, values), grid.rows)
    np.testing.assert_allclose(scores.log_likelihood, expected.by_row, atol=0.03)
    np.testing.assert_allclose(scores.membership, expected.membership, atol=0.03)

    drawn = Augmentation(Objective(grid.rows).mode_at(14, position))
    gradient = drawn.likelihood(*drawn.statistics(masks), position, True)[1]
    states = RowStates(np.arange(5), masks, np.empty((4, 0)), np.ones(4))
    by_value = joint_of(structure).gradient(values, grid.rows, states)
    np.testing.assert_allclose(gradient, parameters.gradient(by_value), atol=1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_structure_maps_its_free_vector_to_arrays_and_back(structure):
    _, parameters, position = grid_at(structure)
    values = parameters.values(position)
    np.testing.assert_allclose(parameters.nearest(values), position)
    is_free = np.repeat(structure.free_weights, structure.n_levels, axis=2)
    is_free[0, [1 + k for k in structure.tied]] = True
    assert not values.weights[~is_free].any()
    assert Structure.from_json(json.loads(json.dumps(structure.to_json()))) == structure
    intercepts = values.weights[0, 0]
    np.testing.assert_allclose(
        logits_of(structure, unlinked_rates(structure, intercepts)), intercepts, atol=1e-9
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_priors_gradient_is_its_slope(structure):
    _, parameters, position = grid_at(structure, spread=0.8)
    slopes = slopes_of(lambda at: parameters.log_prior(at)[0], position)
    np.testing.assert_allclose(parameters.log_prior(position)[1], slopes, atol=1e-5)


def test_a_graded_items_information_is_the_variance_of_its_scores():
    grid, parameters, position = grid_at(Structure((5,), (0,), 1))
    values, codes = parameters.values(position), np.arange(5, dtype=np.int8)[:, None]
    rows, design = distinct_rows(codes, np.array([5]))[0], np.ones((1, 2))
    having = RowStates(np.arange(6), np.ones(5, np.int64), np.empty((5, 0)), np.ones(5))
    ((_, scores),) = row_scores(parameters, values, rows, having)
    expected = (scores.T * unlinked_rates(grid.structure, values.weights[0].sum(axis=0))) @ scores
    ((_, found),) = item_information(parameters, values.weights[0], design, np.ones(1), np.ones(1))
    np.testing.assert_allclose(found[0], expected[:5, :5], atol=1e-9)


@pytest.mark.parametrize(
    ("n_features", "n_traits"), [(0, 1), (0, 3), (0, 4), (0, 5), (0, 40), (20, 20), (39, 1)]
)
def test_steep_latents_are_summed_out_at_any_size(n_features, n_traits):
    """Independent latents with items of their own, whose integral is a product of easy ones."""
    n_latents, rng = n_features + n_traits, np.random.default_rng(0)
    structure = Structure((2,) * 6 * n_latents, n_features=n_features, traits=(Trait(),) * n_traits)
    values, grid = structure.zeros(), np.linspace(-8, 8, 401)
    intercepts, slopes = rng.normal(-1, 1, (n_latents, 6)), rng.uniform(1, 2.5, (n_latents, 6))
    intercepts[:n_features] -= 1
    slopes[:n_features] += 2
    values.regressions[0], values.weights[0, 0, 1::2] = -2, intercepts.ravel()
    values.weights[0, 1:, 1::2] = np.kron(np.eye(n_latents), np.ones(6)) * slopes.ravel()
    values.weights[0, 1 + n_features :] /= traits.SPREAD
    mass = np.tile(stats.norm.pdf(grid) * 0.04, (n_latents, 1))
    mass[:n_features] = np.isclose(grid, 0) * expit(2) + np.isclose(grid, 1) * expit(-2)

    model = as_model(structure, values)
    codes = model.sample(150, rng)[0]
    rates = expit(intercepts[..., None] + slopes[..., None] * grid)
    given = codes.reshape(150, n_latents, 6).swapaxes(0, 1)
    joint = (
        np.exp(given @ np.log(rates) + (1 - given) @ np.log1p(-rates.clip(0, 1 - 1e-16))).swapaxes(
            0, 1
        )
        * mass
    )
    scores, means = score(model, codes), joint @ grid / joint.sum(axis=2)
    errors = scores.log_likelihood - np.log(joint.sum(axis=2)).sum(axis=1)
    assert abs(errors.mean()) < 0.005 and np.abs(errors).mean() < (0.02 if n_latents > 5 else 0.005)
    assert np.abs(np.hstack([scores.membership, scores.traits]) - means).mean() < 0.015
    spreads = np.sqrt((joint @ grid**2 / joint.sum(axis=2) - means**2)[:, n_features:])
    assert np.abs(scores.trait_errors - spreads).mean() < 0.015
    alone = score(model, codes[7:8])
    np.testing.assert_allclose(alone.traits, scores.traits[7:8], atol=1e-12)


def test_simulated_people_have_the_likelihoods_probabilities():
    structure = replace(EVERYTHING, n_covariates=0, direct=())
    _, parameters, position = grid_at(structure)
    model = as_model(structure, parameters.values(position))
    rows = distinct_rows(model.sample(60_000, np.random.default_rng(0))[0], model.n_levels)[0]
    expected = 60_000 * np.exp(score_rows(model, rows).log_likelihood)
    common = expected > 20
    statistic = ((rows.counts - expected)[common] ** 2 / expected[common]).sum()
    assert common.sum() > 100 and stats.chi2.sf(statistic, common.sum()) > 0.001
    nobody = Rows(np.full((1, 7), MISSING, np.int8), np.ones(1, np.int64), model.n_levels)
    assert score_rows(model, nobody).log_likelihood == pytest.approx(0, abs=1e-9)


def test_sampled_states_stand_for_the_prior_here_and_nearby():
    structure = Structure((2,), n_features=9, traits=(Trait(),))
    _, parameters, position = grid_at(structure, fineness=1.0)
    states = sampled_states(structure, parameters.values(position), 32_768)
    exact = GridStates(structure, 4 * np.eye(1), 2.0)
    for values in map(parameters.values, (position, position + 0.1)):
        found, expected = (some.chances(values)[0] @ some.regressors for some in (states, exact))
        np.testing.assert_allclose(found, expected, atol=0.01)


@pytest.mark.parametrize("shape", [(0, -30), (5, -30), (0, 30), (-5, 30), (2, 1)])
def test_every_shape_is_standard_and_has_one_peak(shape):
    scores = np.linspace(-4.5, 4.5, 2001)
    values, mass = traits.shaped(scores[None], np.array([shape], float))[0], stats.norm.pdf(scores)
    assert np.average(values, weights=mass) == pytest.approx(0, abs=1e-3)
    assert np.average(values**2, weights=mass) == pytest.approx(1, abs=0.02)
    slopes = np.diff(np.log(mass / np.gradient(values))[1:-1])
    slopes = np.sign(slopes[np.abs(slopes) > 1e-6])
    assert (np.diff(slopes) <= 0).all()
