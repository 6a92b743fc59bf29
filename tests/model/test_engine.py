"""The engine against plain loops, and every kernel against the engine."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from comorbid.data.answers import MISSING, Rows, distinct_rows
from comorbid.inference.correlated.gibbs import Augmentation
from comorbid.inference.correlated.objective import Objective
from comorbid.model import traits
from comorbid.model.engine import Engine
from comorbid.model.features import FeatureModel
from comorbid.model.full import FullModel
from comorbid.model.listed import Groups
from comorbid.model.parameters import Parameters, shrink
from comorbid.model.scoring import score, score_rows
from comorbid.model.states import States
from comorbid.model.structure import Structure, Trait
from tests.slow_model import EVERYTHING, random_rows, row_probability

STRUCTURES = [
    EVERYTHING,
    Structure((2, 1, 3)),
    Structure((2, 2, 3, 2), n_features=2, moves=((0, 1, 2), (2, 3)), links=((0, 3),)),
    Structure((3, 3, 2), ordered=(0, 1), traits=(Trait(shaped=True),), links=((0, 1),)),
]


def engine_at(structure, n_rows=12, spread=0.5, fineness=0.4):
    rng, parameters = np.random.default_rng(0), Parameters(structure)
    position = rng.normal(0, spread, parameters.size)
    states = States.of(structure, parameters.values(position), fineness)
    return Engine(states, random_rows(structure, n_rows, rng)), parameters, position


def as_model(structure, values):
    levels = tuple(tuple(map(str, range(n))) for n in structure.n_levels)
    first = 1 + structure.n_features
    summary = values.weights[0, :first], np.full(first - 1, 0.5), values.regressions[:first]
    return FeatureModel(
        tuple(map(str, range(len(levels)))), levels, *summary, FullModel(structure, values)
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_engine_is_the_slow_definition(structure):
    engine, parameters, position = engine_at(structure)
    values, points, rows = parameters.values(position), engine.states.points, engine.rows
    own = engine.states.design(values)[1 + structure.n_features :, : len(points)].T
    x = np.zeros((12, 0)) if rows.covariates is None else rows.covariates
    slow = [
        row_probability(structure, values, points, own, *row)
        for row in zip(x, rows.codes, strict=True)
    ]
    found = engine.plain_likelihood(values)
    np.testing.assert_allclose(found.by_row, np.log(slow), atol=1e-10)
    assert found.total == pytest.approx(rows.counts @ np.log(slow))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_gradient_and_each_rows_score_are_the_slopes(structure):
    engine, parameters, position = engine_at(structure)

    def by_row(at):
        return engine.plain_likelihood(parameters.values(at)).by_row

    steps = 1e-5 * np.eye(parameters.size)
    slopes = np.transpose(
        [(by_row(position + own) - by_row(position - own)) / 2e-5 for own in steps]
    )
    terms = engine.terms(parameters.values(position))
    shares = engine.posterior_sample(terms, 1e-12)
    scores = parameters.gradient(engine.scores(terms, np.arange(12), shares).flat())
    np.testing.assert_allclose(scores, slopes, atol=1e-5)
    people = sparse.csr_array(shares * engine.weights[:, None])
    whole = engine.likelihood(terms.values.flat()).gradient
    for gradient in (whole, engine.gradient_of(terms, people).flat()):
        np.testing.assert_allclose(
            parameters.gradient(gradient), engine.weights @ slopes, atol=1e-4
        )


@pytest.mark.kernel
@pytest.mark.parametrize(
    ("structure", "spread"), [(EVERYTHING, 2.0), *((own, 1.0) for own in STRUCTURES[1:])]
)
def test_the_compiled_sum_is_the_plain_one(structure, spread):
    engine, parameters, position = engine_at(structure, 5, spread, fineness=0.2)
    values = parameters.values(position)
    fast, plain = engine.likelihood(values.flat()), engine.plain_likelihood(values)
    for name in ("by_row", "means", "people"):
        np.testing.assert_allclose(getattr(fast, name), getattr(plain, name), atol=1e-6)
    np.testing.assert_allclose(fast.gradient, plain.gradient, atol=1e-5)


@pytest.mark.kernel
def test_a_logit_that_would_overflow_is_refused():
    engine, parameters, position = engine_at(STRUCTURES[3], 5, fineness=0.2)
    for size in (1e4, np.nan):
        position[0] = size
        with pytest.raises(OverflowError), np.errstate(all="ignore"):
            engine.likelihood(parameters.values(position).flat())


@pytest.mark.kernel
def test_likely_states_are_kept_and_the_others_sampled_systematically():
    engine, parameters, position = engine_at(EVERYTHING, 5, 1.0, fineness=0.2)
    terms, least = engine.terms(parameters.values(position)), np.geomspace(0.003, 0.3, 5)[:, None]
    ((_, _, shares),) = engine.posteriors(terms)
    lottery = np.minimum(shares / least, 1).cumsum(axis=1) + np.random.default_rng(3).random((5, 1))
    expected = np.diff(np.floor(lottery), prepend=0) * np.maximum(shares, least)
    found = engine.posterior_sample(terms, least[:, 0], np.random.default_rng(3)).toarray()
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True))
    assert (found[shares < least] > 0).any() and (found == 0).any()


@pytest.mark.parametrize(
    ("n_features", "is_stated"), [(3, False), (3, True), (12, False), (13, False)]
)
def test_the_default_methods_kernels_agree_with_the_engine(n_features, is_stated):
    moves = ((0, 1, 2), (2, 3), (0, 4)) if is_stated else None
    structure = Structure((2, 3, 4, 2, 2), (2,), n_features, moves=moves)
    engine, parameters, position = engine_at(structure, 9)
    objective, size = Objective(engine.rows, moves=moves), 1 << n_features
    expected = engine.plain_likelihood(parameters.values(position))
    gradient = parameters.gradient(expected.gradient) + shrink(parameters.shrinkage, position)[1]
    begin, masks = size * np.arange(9), np.arange(size)
    every = Groups(np.arange(9), objective.weights, begin, begin + size, np.tile(masks, 9), masks)
    for lists in [every] + [None] * (n_features <= 12):
        found = objective.density(n_features, lists)(position)
        assert found.log_likelihood == pytest.approx(expected.total)
        np.testing.assert_allclose(found.gradient, gradient, atol=1e-8)


def test_drawn_and_walked_features_agree_with_the_engine_past_twelve():
    structure = Structure((2, 3, 4, 2, 2), (2,), 14)
    engine, parameters, position = engine_at(structure, 4, spread=0.8)
    engine = Engine(engine.states, replace(engine.rows, counts=np.ones(4, np.int64)))
    values, masks = parameters.values(position), np.array([5, 0, 9000, 16383])
    terms, expected = engine.terms(values), engine.plain_likelihood(values)
    scores = score_rows(replace(as_model(structure, values), full=None), engine.rows)
    np.testing.assert_allclose(scores.log_likelihood, expected.by_row, atol=0.03)
    np.testing.assert_allclose(scores.membership, expected.means[:, 1:], atol=0.03)

    drawn = Augmentation(Objective(engine.rows).mode_at(14, position))
    gradient = drawn.likelihood(*drawn.statistics(masks), position, True)[1]
    people = sparse.csr_array((np.ones(4), (np.arange(4), masks)), (4, 1 << 14))
    np.testing.assert_allclose(
        gradient, parameters.gradient(engine.gradient_of(terms, people).flat()), atol=1e-9
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_structure_maps_its_free_vector_to_arrays_and_back(structure):
    _, parameters, position = engine_at(structure)
    values = parameters.values(position)
    np.testing.assert_allclose(parameters.nearest(values), position)
    is_free = np.repeat(structure.free_weights, structure.n_levels, axis=2)
    assert not values.weights[~is_free].any()
    assert Structure.from_json(json.loads(json.dumps(structure.to_json()))) == structure


@pytest.mark.parametrize(("n_traits", "tolerance"), [(1, 1e-3), (3, 5e-3), (5, 0.06)])
def test_the_lattice_sums_steep_traits_out(n_traits, tolerance):
    """Independent traits with items of their own, whose integral is a product of easy ones."""
    structure = Structure((2,) * 5 * n_traits, traits=(Trait(),) * n_traits)
    values, rng = structure.zeros(), np.random.default_rng(0)
    intercepts, slopes = rng.normal(-1, 1, (n_traits, 5)), rng.uniform(1, 2.5, (n_traits, 5))
    values.weights[0, 0, 1::2] = intercepts.ravel()
    values.weights[0, 1:, 1::2] = (
        np.kron(np.eye(n_traits), np.ones(5)) * slopes.ravel() / traits.SPREAD
    )
    model = as_model(structure, values)
    codes, grid = model.sample(300, rng)[0], np.linspace(-8, 8, 801)
    signs = 2.0 * codes.reshape(300, n_traits, 5, 1) - 1
    joint = stats.logistic.cdf(signs * (intercepts[..., None] + slopes[..., None] * grid)).prod(
        axis=2
    )
    joint *= stats.norm.pdf(grid) * 0.02
    scores, means = score(model, codes), joint @ grid / joint.sum(axis=2)
    assert np.abs(scores.log_likelihood - np.log(joint.sum(axis=2)).sum(axis=1)).mean() < tolerance
    assert np.abs(scores.traits - means).mean() < tolerance
    errors = np.sqrt(joint @ grid**2 / joint.sum(axis=2) - means**2)
    assert np.abs(scores.trait_errors - errors).mean() < tolerance


def test_simulated_people_have_the_likelihoods_probabilities():
    structure = replace(EVERYTHING, n_covariates=0, direct=())
    _, parameters, position = engine_at(structure)
    model = as_model(structure, parameters.values(position))
    rows = distinct_rows(model.sample(60_000, np.random.default_rng(0))[0], model.n_levels)[0]
    expected = 60_000 * np.exp(score_rows(model, rows).log_likelihood)
    common = expected > 20
    statistic = ((rows.counts - expected)[common] ** 2 / expected[common]).sum()
    assert common.sum() > 100 and stats.chi2.sf(statistic, common.sum()) > 0.001
    nobody = Rows(np.full((1, 6), MISSING, np.int8), np.ones(1, np.int64), model.n_levels)
    assert score_rows(model, nobody).log_likelihood == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("shape", [(0, -30), (5, -30), (0, 30), (-5, 30), (2, 1)])
def test_every_shape_is_standard_and_has_one_peak(shape):
    scores = np.linspace(-4.5, 4.5, 2001)
    values, mass = traits.shaped(scores[None], np.array([shape], float))[0], stats.norm.pdf(scores)
    assert np.average(values, weights=mass) == pytest.approx(0, abs=1e-3)
    assert np.average(values**2, weights=mass) == pytest.approx(1, abs=0.02)
    slopes = np.diff(np.log(mass / np.gradient(values))[1:-1])
    slopes = np.sign(slopes[np.abs(slopes) > 1e-6])
    assert (np.diff(slopes) <= 0).all()
