import numpy as np
import pytest
from scipy.special import expit

from comorbid.data.answers import MISSING, Answers
from comorbid.model.features import FeatureModel
from comorbid.paper.starts import Search, without_repeats

N_PEOPLE, N_ITEMS = 4000, 18
EFFECTS = 3.0 * np.kron(np.eye(3), np.ones(6))


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(0)
    has = rng.random((N_PEOPLE, 3)) < [0.3, 0.2, 0.1]
    codes = (rng.random((N_PEOPLE, N_ITEMS)) < expit(has @ EFFECTS - 2.5)).astype(np.int8)
    codes[rng.random(codes.shape) < 0.02] = MISSING
    return Answers(codes, tuple(map(str, range(N_ITEMS))), (("0", "1"),) * N_ITEMS), has


def settled(answers, effects, prevalence):
    weights = np.kron(np.vstack([np.full(N_ITEMS, -2.5), effects]), [-0.5, 0.5])
    search = Search(answers, 1.0, 1.0, 8)
    model = FeatureModel.of_features(answers.items, answers.levels, weights, np.array(prevalence))
    return search, search.settled(model)


def test_a_repeat_and_half_of_a_feature_give_way_to_the_whole(planted):
    answers, has = planted
    half = has[:, 1] & (np.arange(N_PEOPLE) % 2 == 0)
    kept = without_repeats(answers, np.column_stack([half, has, has[:, 0]]))
    assert sorted(kept.sum(axis=0)) == sorted(has.sum(axis=0))


def test_a_feature_without_effect_is_deleted_and_no_other(planted):
    search, q = settled(planted[0], [*EFFECTS, np.zeros(N_ITEMS)], [0.3, 0.2, 0.1, 0.5])
    assert len(q.membership) == 4
    fewer = search.with_deletions(q)
    assert fewer.bound > q.bound
    assert search.model_of(fewer).prevalence == pytest.approx([0.3, 0.2, 0.1], abs=0.03)


@pytest.mark.parametrize("n_known", [1, 3])
def test_spare_features_start_from_what_is_unexplained_and_not_from_noise(planted, n_known):
    answers, has = planted
    search, q = settled(answers, EFFECTS[:n_known], [0.3, 0.2, 0.1][:n_known])
    membership, _ = search.with_spare_features(q, np.random.default_rng(0))
    assert membership.any(axis=0).tolist() == [True] * 3 + [False] * 5
    assert (np.corrcoef(has.T, membership[:, :3].T)[:3, 3:].max(axis=1) > 0.5).all()
