"""The Laplace marginal and its parts, against the printed formulas and against quadrature."""

import numpy as np
import pytest
from scipy.special import log_expit, log_softmax, logsumexp, softmax

from benchmarks import plain_gibbs
from comorbid.data.answers import MISSING, distinct_rows, level_offsets
from comorbid.ibp.laplace import map_weights
from comorbid.ibp.laplace.curvature import solve_dense, solve_woodbury, woodbury_is_faster
from comorbid.ibp.laplace.items import Problem
from comorbid.ibp.laplace.newton import evaluate, find_mode, gather
from comorbid.ibp.laplace.posterior import draw_contrasts
from comorbid.ibp.laplace.predictive import log_ratios
from comorbid.ibp.laplace.statistics import statistics_of
from comorbid.numerics.bits import to_masks

MIXED = [2, 3, 1, 2, 5, 2, 2, 4, 2, 3]


def table(n_people, n_levels, n_features, missing=0.15):
    rng, n_levels = np.random.default_rng(n_people), np.array(n_levels)
    has = rng.random((n_people, n_features)) < 0.4
    codes = rng.integers(0, n_levels, (n_people, len(n_levels))).astype(np.int8)
    codes[has[:, 0] & (rng.random(n_people) < 0.6)] = 0
    codes[rng.random(codes.shape) < missing] = MISSING
    return codes, n_levels, has


def fit(codes, n_levels, has, variance):
    rows, row_of = distinct_rows(codes, n_levels)
    problem = Problem.of(rows, variance)
    stats = statistics_of(problem, row_of, to_masks(has))
    mode = problem.zero_contrasts()[: 1 + has.shape[1]]
    return problem, stats, mode, find_mode(problem.items, stats, mode, len(mode))


def printed(answers, has, weights, variance):
    """One item as the paper has it, with a weight for every category: marginal, ∇f and -∇∇f."""
    design = np.column_stack([np.ones(len(has)), has])[answers != MISSING]
    chosen = np.eye(weights.shape[1])[answers[answers != MISSING]]
    chances = softmax(design @ weights, axis=1)
    curvature = np.eye(weights.size) / variance
    for z, p in zip(design, chances, strict=True):
        curvature += np.kron(np.outer(z, z), np.diag(p) - np.outer(p, p))
    height = (chosen * log_softmax(design @ weights, axis=1)).sum()
    height -= (weights**2).sum() / (2 * variance)
    gradient = design.T @ (chosen - chances) - weights / variance
    return height - np.linalg.slogdet(variance * curvature)[1] / 2, gradient, curvature


@pytest.mark.kernel
@pytest.mark.parametrize("variance", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("n_levels", [[2] * 9, MIXED, [30, 2]])
def test_mode_and_marginal_are_the_papers(n_levels, variance):
    codes, n_levels, has = table(40, n_levels, 2)
    weights = np.split(map_weights(codes, n_levels, has, variance), np.cumsum(n_levels)[:-1], 1)
    parts = [printed(x, has, w, variance) for x, w in zip(codes.T, weights, strict=True)]
    assert max(np.abs(gradient).max() for _, gradient, _ in parts) < 1e-6
    expected = sum(marginal for marginal, _, _ in parts)
    assert fit(codes, n_levels, has, variance)[3] == pytest.approx(expected, abs=2e-3)
    if variance <= 1:
        assert fit(codes, n_levels, has, variance)[3] == pytest.approx(expected, abs=1e-5)


def test_marginal_is_the_plain_samplers_and_ignores_empty_features():
    codes, n_levels, has = table(500, MIXED, 7)
    plain = plain_gibbs.start(codes, n_levels, has, 2.0)
    expected = plain_gibbs.log_marginal(plain, plain.mode)
    with_empty = np.insert(has, [2, 7], False, axis=1)
    assert fit(codes, n_levels, with_empty, 2.0)[3] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("n_levels", [2, 3])
def test_marginal_nears_quadrature_as_people_are_added(n_levels):
    """Over the weights of all categories, on a Gauss-Hermite grid fitted to the posterior."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(7)
    index = np.indices([7] * 2 * n_levels).reshape(2 * n_levels, -1).T
    errors = []
    for n_people in (30, 300, 3000):
        codes, levels, has = table(n_people, [n_levels], 1, missing=0)
        mode = map_weights(codes, levels, has, 1.0)
        root = np.linalg.cholesky(np.linalg.inv(printed(codes[:, 0], has, mode, 1.0)[2]))
        points = mode + (nodes[index] @ root.T).reshape(-1, 2, n_levels)
        counts = [np.bincount(codes[has[:, 0] == z, 0], minlength=n_levels) for z in (0, 1)]
        terms = (log_softmax(points.cumsum(axis=1), axis=2) * counts - points**2 / 2).sum((1, 2))
        terms += (np.log(masses[index] / masses.sum()) + nodes[index] ** 2 / 2).sum(axis=1)
        exact = logsumexp(terms) + np.log(np.diag(root)).sum()
        errors.append(abs(fit(codes, levels, has, 1.0)[3] - exact))
        assert errors[-1] < 5 / n_people
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.kernel
def test_two_categories_are_logistic_regression_with_twice_the_variance():
    codes, n_levels, has = table(60, [2], 2, missing=0)
    slopes = np.diff(map_weights(codes, n_levels, has, 1.5))[:, 0]
    design = np.column_stack([np.ones(60), has])
    residuals = codes[:, 0] - np.exp(log_expit(design @ slopes))
    np.testing.assert_allclose(design.T @ residuals, slopes / 3.0, atol=1e-9)


@pytest.fixture
def bundle():
    problem, stats, _, _ = fit(*table(30, MIXED, 2), 0.7)
    return gather(problem.items, stats, 0, 3)


def at(bundle, x):
    probabilities = np.empty((len(bundle.designs) * len(bundle.present), 8))
    gradient, value = np.empty_like(x), np.empty((1, 8))
    evaluate(bundle, x, probabilities, gradient, value)
    return value[0], gradient, probabilities


@pytest.mark.kernel
@pytest.mark.parametrize("solve", [solve_dense, solve_woodbury])
def test_gradient_and_both_solvers_against_finite_differences(bundle, solve):
    rng, used = np.random.default_rng(0), np.tile(bundle.present, (3, 1))
    x, right = rng.normal(size=(2, *used.shape)) * used
    _, gradient, probabilities = at(bundle, x)
    curvature = np.empty((8, len(x), len(x)))
    for i, unit in enumerate(np.eye(len(x))):
        nudge = 1e-5 * unit[:, None] * used
        above, below = at(bundle, x + nudge), at(bundle, x - nudge)
        np.testing.assert_allclose((above[0] - below[0]) / 2e-5, gradient[i], atol=1e-7)
        curvature[:, i] = ((below[1] - above[1]) / 2e-5 + unit[:, None] * (1 - used) / 0.7).T
    solution, log_det = right.copy(), np.zeros((1, 8))
    solve(bundle, probabilities, solution, log_det)
    expected = np.linalg.solve(curvature, right.T[..., None])[..., 0].T
    np.testing.assert_allclose(solution, expected, atol=1e-7)
    np.testing.assert_allclose(log_det[0], np.linalg.slogdet(curvature)[1], atol=1e-7)


def test_woodbury_is_the_dense_solve_and_is_chosen_for_many_categories():
    problem, stats, _, _ = fit(*table(400, [25, 20, 12, 2], 4), 1.0)
    bundle = gather(problem.items, stats, 0, 5)
    x = np.random.default_rng(0).normal(size=(5, 24, 8)) * bundle.present
    _, gradient, probabilities = at(bundle, x.reshape(-1, 8))
    results = [(gradient.copy(), np.zeros((1, 8))) for _ in range(2)]
    solve_dense(bundle, probabilities, *results[0])
    solve_woodbury(bundle, probabilities, *results[1])
    for dense, woodbury in zip(*results, strict=True):
        np.testing.assert_allclose(woodbury, dense, atol=1e-9)
    assert woodbury_is_faster(16, 5, 24)
    assert not woodbury_is_faster(16, 5, 1)


def test_drawn_weights_have_the_laplace_covariance():
    codes, n_levels, has = table(25, [2, 4], 1)
    problem, stats, mode, _ = fit(codes, n_levels, has, 2.0)
    rng, n_draws = np.random.default_rng(0), 3000
    draws = [problem.weights(draw_contrasts(problem, stats, mode, rng)) for _ in range(n_draws)]
    for answers, first, size in zip(codes.T, level_offsets(n_levels), n_levels, strict=False):
        centre = problem.weights(mode)[:, first : first + size]
        centring = np.kron(np.eye(2), np.eye(size) - 1 / size)
        expected = centring @ np.linalg.inv(printed(answers, has, centre, 2.0)[2]) @ centring
        offsets = (np.array(draws)[:, :, first : first + size] - centre).reshape(n_draws, -1)
        error = np.sqrt((np.outer(*[np.diag(expected)] * 2) + expected**2) / n_draws)
        assert (np.abs(offsets.T @ offsets / n_draws - expected) < 4 * error).all()


@pytest.mark.kernel
def test_proposal_ratios_are_the_likelihoods():
    codes, n_levels, has = table(30, MIXED, 3)
    problem, stats, mode, _ = fit(codes, n_levels, has, 1.0)
    weights, offsets = problem.weights(mode), level_offsets(n_levels)
    expected = np.zeros(30)
    for value, sign in ((True, 1), (False, -1)):
        logits = weights[0] + np.where([False, True, False], value, has) @ weights[1:]
        for answers, part in zip(codes.T, np.split(logits, offsets[1:-1], 1), strict=True):
            expected += sign * log_softmax(part, axis=1)[range(30), answers] * (answers != MISSING)
    row_of = distinct_rows(codes, n_levels)[1]
    found = log_ratios(problem.items, problem.lists, stats, mode, row_of, to_masks(has), 1)
    np.testing.assert_allclose(found, expected, atol=1e-12)
