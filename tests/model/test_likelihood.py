"""The likelihood's kernels and the scoring of people, against obvious code."""

import numpy as np
import pytest
from scipy.special import logsumexp

from comorbid.data.answers import MISSING, distinct_rows, level_offsets
from comorbid.model import candidates, pattern_lists, scoring
from comorbid.model.candidates import Reach
from comorbid.model.features import FeatureModel
from comorbid.model.layout import Layout, tabulate
from comorbid.model.logits import centred, softmax
from comorbid.model.patterns import centre, pattern_terms
from comorbid.numerics.bits import to_bits

N_LEVELS = np.array([2, 4, 1, 3, 2, 2, 5, 2, 2, 3])


def random_model(n_features, scale=1.5):
    rng = np.random.default_rng(n_features)
    weights = centred(scale * rng.normal(size=(1 + n_features, N_LEVELS.sum())), N_LEVELS)
    levels = tuple(tuple("abcde"[:n]) for n in N_LEVELS)
    return FeatureModel.of_features(
        tuple("ABCDEFGHIJ"), levels, weights, rng.uniform(0.05, 0.4, n_features)
    )


def people_with_gaps(model, n_people):
    rng = np.random.default_rng(0)
    codes = model.sample(n_people, rng)[0]
    codes[rng.random(codes.shape) < 0.25] = MISSING
    codes[0] = MISSING
    return codes


def brute_force(model, codes):
    has = to_bits(np.arange(1 << model.n_features), model.n_features)
    log_rates = np.log(model.probabilities(has))
    prior = np.log(np.where(has, model.prevalence, 1 - model.prevalence)).sum(axis=1)
    given = [(level_offsets(N_LEVELS)[:-1] + row)[row != MISSING] for row in codes]
    joint = np.array([prior + log_rates[:, columns].sum(axis=1) for columns in given])
    total = logsumexp(joint, axis=1)
    return total, np.exp(joint - total[:, None]) @ has


@pytest.mark.kernel
@pytest.mark.parametrize("scale", [1.5, 900.0])
def test_pattern_terms_are_the_softmax(scale):
    model, masks = random_model(3, scale), np.arange(8)
    layout = Layout.of(N_LEVELS, model.weights[0])
    contrasts = layout.contrasts(model.weights)
    rates, normalisers = pattern_terms(contrasts, masks, layout.blocks)
    logits = model.weights[0] + to_bits(masks, 3) @ model.weights[1:]
    np.testing.assert_allclose(layout.by_category(rates), softmax(logits, N_LEVELS), atol=1e-11)
    parts = np.split(logits, level_offsets(N_LEVELS)[1:-1], axis=1)
    references = logits[:, layout.category[: layout.n_items]].sum(axis=1)
    expected = sum(logsumexp(part, axis=1) for part in parts) - references
    np.testing.assert_allclose(normalisers.sum(axis=1), expected)
    np.testing.assert_allclose(layout.weights(contrasts), model.weights, atol=1e-10)
    squares = (contrasts * centre(contrasts, layout.blocks)).sum()
    assert squares == pytest.approx((model.weights**2).sum())


@pytest.mark.kernel
@pytest.mark.parametrize("n_features", [0, 1, 4])
def test_scores_sum_over_every_pattern(n_features):
    model = random_model(n_features)
    codes = people_with_gaps(model, 12)
    scores = scoring.score(model, codes, np.arange(12.0))
    log_likelihood, membership = brute_force(model, codes)
    np.testing.assert_allclose(scores.log_likelihood, log_likelihood, atol=1e-9)
    np.testing.assert_allclose(scores.membership, membership, atol=1e-9)
    weighted = scores.pattern_weight @ scores.patterns
    np.testing.assert_allclose(weighted, np.arange(12.0) @ membership, atol=1e-7)


@pytest.mark.kernel
def test_the_walk_finds_what_enumeration_finds(monkeypatch):
    monkeypatch.setattr(pattern_lists, "MOST_ENUMERATED", 0)
    monkeypatch.setattr(pattern_lists, "_NEARBY", Reach(depth=30.0, n_seeds=2, max_patterns=64))
    model = random_model(5)
    codes = people_with_gaps(model, 6)
    np.testing.assert_allclose(
        scoring.score(model, codes).log_likelihood, brute_force(model, codes)[0], atol=1e-7
    )


def test_a_walk_is_the_same_when_its_memo_fills_up(monkeypatch):
    model, reach = random_model(14, 0.5), Reach(depth=6.0, n_seeds=5, max_patterns=20)
    layout, table = tabulate(distinct_rows(people_with_gaps(model, 60), N_LEVELS)[0])
    arguments = table, layout.contrasts(model.weights), model.prior, reach
    roomy = candidates.find_candidates(*arguments)
    monkeypatch.setattr(candidates, "_MEMO_NUMBERS", 0)
    assert roomy.crowded.any()
    for found, expected in zip(candidates.find_candidates(*arguments), roomy, strict=True):
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("scale", [0.3, 1.5])
def test_many_features_are_scored_closely_and_one_by_one_alike(scale):
    model = random_model(15, scale)
    codes = people_with_gaps(model, 40)
    scores = scoring.score(model, codes)
    log_likelihood, membership = brute_force(model, codes)
    np.testing.assert_allclose(scores.log_likelihood, log_likelihood, atol=0.05)
    np.testing.assert_allclose(scores.membership, membership, atol=0.05)
    np.testing.assert_allclose(scoring.score(model, codes[7:8]).membership[0], scores.membership[7])
