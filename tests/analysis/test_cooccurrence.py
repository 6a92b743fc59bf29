import numpy as np

from comorbid.analysis.cooccurrence import commonest_patterns, pairs, pairs_table

HAS = np.random.default_rng(0).random((300, 3)) < [0.5, 0.3, 0.1]
PATTERNS, PEOPLE = np.unique(HAS, axis=0, return_counts=True)


def test_pairs_equal_counting_people_one_by_one():
    table = pairs_table(PATTERNS, PEOPLE)
    assert len(table) == 3
    for row in table.itertuples():
        a, b = HAS[:, row.feature_a - 1], HAS[:, row.feature_b - 1]
        both, product = (a & b).mean(), a.mean() * b.mean()
        np.testing.assert_allclose(row[3:], [both, product, both / product])
    np.testing.assert_allclose(pairs(PATTERNS, PEOPLE).independent.diagonal(), HAS.mean(axis=0))


def test_a_feature_that_nobody_has_gives_no_ratio():
    assert pairs_table(np.array([[True, False]]), np.array([9.0]))["ratio"].isna().all()


def test_patterns_come_commonest_first_and_small_ones_are_left_out():
    patterns = np.array([[0, 1], [0, 0], [1, 1]], dtype=bool)
    people, weight = np.array([30.0, 68, 2]), np.array([1.0, 2, 1])
    table = commonest_patterns(patterns, people, least_people=5, weight=weight)
    assert table.to_numpy().tolist() == [[(), 68, 0.68, 0.5], [(2,), 30, 0.3, 0.25]]
