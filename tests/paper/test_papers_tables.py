"""People who have just the features of the paper's tables 1 to 5 earn the paper's verdicts."""

from itertools import combinations, product

import numpy as np
import pytest

from comorbid.paper import overlap
from comorbid.paper.claims import Case, claims_of, judge, paper_roles
from comorbid.paper.measures import Findings
from comorbid.paper.nesarc.codebook import N_PEOPLE
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.structure import Structure

# In percent: each feature, then each pair, row by row. From Ruiz et al., JMLR 15 (2014).
TABLE_1 = "7.48 3.30 2.27  0.28 0.12 0.09"
TABLES_2_AND_3 = """
43.45 19.01 15.28 13.99 11.76 8.97 7.54 6.91 1.86 1.43
9.92 8.96 8.48 5.67 7.22 4.92 3.85 1.46 1.42
4.43 4.54 3.67 1.90 1.43 2.08 0.71 0.21
3.29 2.18 3.00 2.02 1.58 0.54 0.20
2.79 1.91 2.39 1.40 1.25 0.03
1.31 1.35 0.85 0.57 0.00
1.10 0.80 0.44 0.14
0.65 0.28 0.00
0.51 0.07
0.00
"""
TABLE_2_SINGLE = "13.48 3.62 2.22 1.34 2.27 0.49 0.76 1.07 0 0"
TABLE_5 = """
0000000000 15185  1000000000  5811  0100000000  1561  1100000000  1389  1010000000  1021
0000100000   977  1000010000   958  0010000000   956  1001000000   946  1000100000   687
0001000000   576  1000001000   553  0100100000   495  1000000100   486  0000000100   460
0110000000   451  1000000001   438  1010010000   414  0101000000   385  1101000000   370
"""
# The measures that need Z alone.
DECIDED = ("percent_", "none_sig", "nearly_ind", "most_", "commonest_", "modifiers_", "exists")


def people_with(n_features, shares, exact_patterns):
    """A Z with these shares of features and pairs, and of whole patterns, by iterative scaling."""
    patterns = np.array(list(product([False, True], repeat=n_features)))
    sets = [*combinations(range(n_features), 1), *combinations(range(n_features), 2)]
    targets = [
        (patterns[:, features].all(axis=1), float(share) / 100)
        for features, share in zip(sets, shares.split(), strict=True)
    ]
    targets += [((patterns == one).all(axis=1), share) for one, share in exact_patterns]
    fitted = np.full(len(patterns), 1 / len(patterns))
    for _ in range(300):
        for chosen, share in targets:
            fitted[chosen] *= share / max(fitted[chosen].sum(), 1e-300)
            fitted[~chosen] *= (1 - share) / fitted[~chosen].sum()
    people = np.diff(np.rint(N_PEOPLE * fitted.cumsum()), prepend=0).astype(int)
    has = np.repeat(patterns, people, axis=0)
    for chosen, share in targets:
        assert people[chosen].sum() / N_PEOPLE == pytest.approx(share, abs=3e-4)
    return has


@pytest.fixture(scope="module")
def criteria():
    singles = np.array(TABLE_2_SINGLE.split(), dtype=float) / 100
    words = TABLE_5.split()
    commonest = [
        (np.array(list(bits)) == "1", int(people) / N_PEOPLE)
        for bits, people in zip(words[::2], words[1::2], strict=True)
    ]
    return people_with(10, TABLES_2_AND_3, [*zip(np.eye(10), singles, strict=True), *commonest])


def verdicts(experiment, items, has):
    n_features = has.shape[1]
    log_odds, baseline = np.zeros((1 + n_features, len(items))), np.full(len(items), 0.5)
    structure = Structure(items, log_odds, has, baseline)
    roles = {role: number - 1 for number, role in paper_roles(experiment).items()}
    facts = {"features": n_features, "variational_features": n_features}
    table = judge(Case(experiment, Findings(structure, roles, None, structure, facts)))
    decided = [
        claim.id
        for claim in claims_of(experiment)
        if claim.fact == "features" or (claim.measure or "").startswith(DECIDED)
    ]
    return table.set_index("claim")["verdict"][decided]


def test_table_1_agrees_but_for_its_known_misprint():
    found = verdicts("disorders", DISORDERS, people_with(3, TABLE_1, []))
    assert len(found) == 14
    assert list(found.index[found != "agrees"]) == ["disorders.not_significant"]


def test_tables_2_to_5_agree(criteria):
    found = verdicts("criteria", CRITERIA, criteria)
    assert len(found) > 50 and "criteria.paranoid_most_correlated" in found
    assert list(found.index[found != "agrees"]) == []


def test_the_standard_errors_span_about_the_papers_3_to_42(criteria):
    apart = np.sort(overlap.standard_errors_apart(criteria[:, :9])[np.triu_indices(9, 1)])
    assert apart[1] < 2  # the two pairs that it calls uncorrelated
    assert (apart[2], apart[-1]) == pytest.approx((3.1, 40.3), abs=0.4)
