"""The bound and its updates, against the paper's in plain loops and against the exact evidence."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.special import log_expit, logsumexp

from benchmarks import plain_variational as plain
from benchmarks.designs import Design
from comorbid.errors import InputError
from comorbid.ibp.laplace import map_weights
from comorbid.ibp.variational import optimise
from comorbid.ibp.variational.ascent import Approximation, Model, iterate, tidy
from comorbid.ibp.variational.sticks import log_chances, update_sticks
from comorbid.ibp.variational.updates import (
    Weights,
    arrange,
    moments,
    update_membership,
    update_weights,
)

ALPHA, VARIANCE, K = 1.7, 0.8, 3


def anywhere(seed):
    """Mixed items with gaps, and parameters at random."""
    rows = Design(27, 4, 1, levels=(2, 4), missing=0.2).plant(seed)[0].rows
    model, rng = Model(arrange(rows), ALPHA, VARIANCE, K), np.random.default_rng(seed)
    shape = (1 + K, rows.n_levels.sum())
    membership = rng.random((K, model.data.counts.size)) * rng.random((K, 1))
    variances, sticks = rng.uniform(0.1, 0.7, shape), rng.uniform(0.5, 9, (2, K))
    return (
        rows,
        model,
        Approximation(membership, rng.normal(size=shape), variances, sticks, -np.inf),
    )


def plain_bound(rows, q):
    return plain.bound(plain.start(rows, ALPHA, VARIANCE, q))


@pytest.mark.parametrize("seed", range(5))
def test_no_single_update_lowers_the_bound(seed):
    rows, _, q = anywhere(seed)
    state = plain.start(rows, ALPHA, VARIANCE, q)
    updates = [plain.update_tau, plain.update_lambda, plain.update_nu, plain.update_xi]
    updates += [partial(plain.update_weights, k=k) for k in range(1 + K)]
    bounds = [plain.bound(state)]
    for index in np.random.default_rng(seed).integers(len(updates), size=120):
        updates[index](state)
        bounds.append(plain.bound(state))
    assert np.diff(bounds).min() > -1e-9
    assert bounds[-1] > bounds[0] + 10


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(2))
def test_each_fast_update_is_the_papers_and_raises_the_bound(seed):
    rows, model, q = anywhere(seed)
    state, bounds = plain.start(rows, ALPHA, VARIANCE, q), [plain_bound(rows, q)]
    weights, nu = Weights(q.means, q.variances), q.membership
    for _ in range(2):
        prior_logits = np.subtract(*log_chances(q.sticks))
        update_membership(model.data, weights.means, moments(weights), prior_logits, nu.copy(), nu)
        plain.update_nu(state)
        np.testing.assert_allclose(nu.T[: len(state.nu)], state.nu, atol=1e-9)
        bounds.append(plain_bound(rows, q))

        update_weights(model.data, weights, moments(weights), nu, VARIANCE)
        plain.update_xi(state)
        for k in (*range(1, K + 1), 0):
            plain.update_weights(state, k)
        plain.update_xi(state)
        np.testing.assert_allclose(weights, (state.phi, state.sigma2), atol=1e-9)
        bounds.append(plain_bound(rows, q))

        q.sticks[:] = update_sticks(q.sticks, model.holders(nu), model.n_people, ALPHA)
        plain.update_tau(state)
        plain.update_lambda(state)
        np.testing.assert_allclose(q.sticks, state.tau)
        bounds.append(plain_bound(rows, q))
    assert np.diff(bounds).min() > 0


@pytest.mark.kernel
@pytest.mark.parametrize("seed", range(3))
def test_the_fast_bound_is_the_full_bound_also_after_reordering(seed):
    rows, model, q = anywhere(seed)
    q = iterate(model, q)
    assert q.bound == pytest.approx(plain_bound(rows, q), abs=1e-9)
    tidied = tidy(model, q)
    assert tidied.bound == pytest.approx(plain_bound(rows, tidied), abs=1e-9)
    assert tidied.bound >= q.bound


def test_a_dropped_feature_is_one_that_nobody_has_with_weights_at_the_prior():
    rows, model, q = anywhere(0)
    q = iterate(model, q.of_features(np.arange(K - 1)))
    whole = q._replace(
        membership=np.pad(q.membership, ((0, 1), (0, 0))),
        means=np.pad(q.means, ((0, 1), (0, 0))),
        variances=np.pad(q.variances, ((0, 1), (0, 0)), constant_values=VARIANCE),
    )
    assert q.bound == pytest.approx(plain_bound(rows, whole), abs=1e-9)


def nudged(state, values, index, step):
    values[index] += step
    plain.multiply_out(state)
    bound = plain.bound(state)
    values[index] -= step
    plain.multiply_out(state)
    return bound


@pytest.mark.parametrize("k", [0, 2])
def test_the_derivatives_by_mean_and_variance_against_finite_differences(k):
    rows, _, q = anywhere(0)
    state, h = plain.start(rows, ALPHA, VARIANCE, q), 1e-4
    for c, sums in enumerate(zip(*plain.weight_sums(state, k), strict=True)):
        expected = []
        for values in (state.phi, state.sigma2):
            below, here, above = (nudged(state, values, (k, c), step) for step in (-h, 0, h))
            expected += [(above - below) / (2 * h), (above - 2 * here + below) / h**2]
        found = plain.derivatives(*sums, state.phi[k, c], state.sigma2[k, c], VARIANCE)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)


def test_the_bound_is_flat_in_every_parameter_at_the_fast_fixed_point():
    rows, model, q = anywhere(1)
    for _ in range(400):
        q = iterate(model, q)
    state = plain.start(rows, ALPHA, VARIANCE, q)
    for values in (state.tau, state.phi, state.sigma2, state.nu):
        for index in np.ndindex(values.shape):
            h = 1e-4 * (values[index] if values is state.nu else 1)
            rise = nudged(state, values, index, h) - nudged(state, values, index, -h)
            assert abs(rise) < 1e-8


def exact_log_evidence(codes, alpha, variance):
    """Two features and two categories an item: a sum over Z, with quadrature for all else."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(24)
    grid = np.indices([24] * 3).reshape(3, -1)
    slopes, log_mass = np.sqrt(2 * variance) * nodes[grid], np.log(masses / masses.sum())[grid]
    units, widths = np.polynomial.legendre.leggauss(20)
    v, v_mass = (units + 1) / 2, widths / 2 * alpha * ((units + 1) / 2) ** (alpha - 1)
    first, second, n = v[:, None], np.outer(v, v), len(codes)
    terms = []
    for bits in product([0, 1], repeat=2 * n):
        has = np.reshape(bits, (n, 2))
        m1, m2 = has.sum(axis=0)
        prior = first**m1 * (1 - first) ** (n - m1) * second**m2 * (1 - second) ** (n - m2)
        logits = slopes[0] + has @ slopes[1:]
        by_item = [log_expit((2 * x[:, None] - 1) * logits)[x >= 0].sum(axis=0) for x in codes.T]
        log_likelihood = logsumexp(by_item + log_mass.sum(axis=0), axis=1).sum()
        terms.append(np.log(v_mass @ prior @ v_mass) + log_likelihood)
    return logsumexp(terms)


@pytest.mark.parametrize(("variance", "widest_gap"), [(0.01, 1.0), (1.0, 4.0)])
def test_the_bound_lies_below_the_exact_evidence(variance, widest_gap):
    codes, rng = np.array([[1, 1], [1, -1], [0, 0]], dtype=np.int8), np.random.default_rng(0)
    options = {"alpha": 2, "weight_variance": variance, "truncation": 2, "max_iter": 500}
    bounds = optimise(codes, np.array([2, 2]), rng=rng, **options).chain.trace["bound"]
    assert 0 < exact_log_evidence(codes, 2, variance) - bounds[-1] < widest_gap


@pytest.fixture(scope="module")
def planted():
    answers, truth = Design(3000, 24, 3, prevalence=(0.1, 0.3)).plant(0)
    codes, has = truth.sample(3000, np.random.default_rng(1))
    options = {"alpha": 1, "weight_variance": 1, "truncation": 8, "max_iter": 1000}
    return codes, has, partial(optimise, codes, answers.n_levels, **options)


@pytest.mark.parametrize("warm", [False, True])
def test_a_fit_climbs_to_the_planted_features(planted, warm):
    codes, has, fit = planted
    start = (has, map_weights(codes, np.full(24, 2), has, 1.0)) if warm else None
    run = fit(rng=np.random.default_rng(0), start=start)
    assert run.converged and not run.chain.warnings
    assert np.diff(run.chain.trace["bound"]).min() >= 0
    assert run.membership.shape == has.shape
    assert np.diag(np.corrcoef(has.T, run.membership.T), 3).min() > 0.85
    (draw,) = run.chain.draws
    np.testing.assert_allclose(draw.prevalence, run.membership.mean(axis=0))
    np.testing.assert_allclose(draw.answer_counts[:, 1::2], run.membership.T @ codes)


def test_an_unfinished_or_full_fit_says_what_to_do(planted):
    _, _, fit = planted
    short = fit(rng=np.random.default_rng(0), max_iter=5)
    assert not short.converged and len(short.chain.trace["bound"]) == 5
    assert "Raise the number of iterations" in short.chain.warnings[0]
    assert "all 2 features" in fit(rng=np.random.default_rng(0), truncation=2).chain.warnings[0]


def test_a_start_of_the_wrong_shape_is_refused(planted):
    _, has, fit = planted
    with pytest.raises(InputError, match="for each person"):
        fit(rng=np.random.default_rng(0), start=(has[:10], np.zeros((4, 48))))
