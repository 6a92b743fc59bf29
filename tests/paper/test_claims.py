from dataclasses import replace

import numpy as np
import pytest

from comorbid.paper.claims import Case, claims_of, close, judge, prediction_interval, with_limits
from comorbid.paper.measures import MEASURES, Findings
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.roles import among, criteria_roles, disorder_roles

GENERAL = (0.0748, {"Personality": 4, "others": 2})
SUBSTANCE = (0.033, {"Substance use": 4, "antisocial": 3})
MOOD = (0.0227, {"Mood": 4, "Anxiety": 4, "nicotine_dependence": 2})


def verdicts(found, planted=None, kind="nesarc", n_lacking=0):
    def findings(structure):
        if structure is None:
            return None
        counts = dict.fromkeys(["features", "variational_features"], structure.n_features)
        return Findings(structure, disorder_roles(structure), planted, structure, counts)

    case = with_limits(Case("disorders", findings(found), findings(planted)), kind, n_lacking)
    table = judge(case)
    return dict(zip(table["claim"].str.removeprefix("disorders."), table["verdict"], strict=True))


def test_results_like_the_papers_agree(structure_with):
    found = verdicts(structure_with(DISORDERS, [GENERAL, SUBSTANCE, MOOD]))
    for claim in ("count", "general_raises_all", "apart", "nicotine", "table_1a_1", "table_1b_1_2"):
        assert found[claim] == "agrees"
    assert "planted" not in found


def test_other_results_differ(structure_with):
    found = verdicts(structure_with(DISORDERS, [(0.2, SUBSTANCE[1]), GENERAL]))
    for claim in ("count", "internalizing", "apart", "table_1a_2", "table_1a_3", "several_paths"):
        assert found[claim] == "differs"
    assert found["table_1a_1"] == "agrees"


def test_dependent_features_fail_the_claims_of_independence(structure_with):
    structure = structure_with(DISORDERS, [GENERAL, SUBSTANCE, MOOD])
    structure.has[:400, :2] = True
    found = verdicts(structure)
    assert found["independent"] == found["not_significant"] == "differs"


def test_the_stand_in_is_judged_against_what_was_planted_and_never_agrees(structure_with):
    planted = structure_with(DISORDERS, [(0.3, GENERAL[1]), SUBSTANCE, MOOD])
    same = verdicts(planted, planted, "synthetic")
    assert set(same.values()) == {"recovered", "false of both"}
    assert same["count"] == same["table_1a_2"] == same["planted"] == "recovered"
    assert same["table_1a_1"] == same["several_paths"] == "false of both"
    found = verdicts(structure_with(DISORDERS, [GENERAL, SUBSTANCE]), planted, "synthetic")
    assert found["planted"] == found["table_1a_1"] == found["apart"] == "not recovered"


def test_a_partial_file_compares_only_the_claims_that_it_has_items_for(structure_with):
    found = verdicts(structure_with(DISORDERS[:12], [SUBSTANCE, MOOD]), n_lacking=8)
    assert found["apart"] == found["externalizing"] == "agrees"
    for claim in ("count", "general", "externalizing_antisocial", "table_1a_2"):
        assert found[claim] == "not comparable"


def test_nothing_is_compared_without_input_on_few_people_or_on_unexplained_synthetic_data(
    structure_with,
):
    features = [GENERAL, SUBSTANCE, MOOD]
    for found in (
        verdicts(None),
        verdicts(structure_with(DISORDERS, features, n_people=94)),
        verdicts(structure_with(DISORDERS, features), kind="synthetic"),
    ):
        assert set(found.values()) == {"not comparable"}


def test_a_table_is_recovered_only_if_every_cell_is(structure_with):
    features = [
        (0.4, {"Obsessive-compulsive": 3}),
        (0.2, {"Antisocial": 3}),
        (0.1, {"Paranoid": 3}),
    ]
    planted = structure_with(CRITERIA, features)
    has = planted.has.copy()
    has[:, 2] &= ~has[:, 1]
    found, truth = (
        Findings(structure, criteria_roles(structure), planted)
        for structure in (replace(planted, has=has), planted)
    )
    row = judge(Case("criteria", found, truth)).set_index("claim").loc["criteria.table_3"]
    assert (row["verdict"], row["note"][:6]) == ("not recovered", "2 of 3")


@pytest.mark.parametrize(
    ("found", "reference", "n_people", "expected"),
    [
        (4, 3, None, False),
        (11, 10, None, False),
        (True, True, None, True),
        (None, True, None, False),
        (9.0, 7.48, 43093, True),
        (10.0, 7.48, 43093, False),
        (10.0, 7.48, 500, True),
        (0.5, 0.0, 43093, False),
    ],
)
def test_tolerance(found, reference, n_people, expected):
    assert close(found, reference, n_people) == expected


def test_the_claims_file_names_real_measures_and_items_and_uses_every_measure():
    used = set()
    for experiment, items in (("disorders", DISORDERS), ("criteria", CRITERIA)):
        for claim in claims_of(experiment):
            used.add(claim.measure)
            for name in [*(claim.items or ()), *(claim.needs or ())]:
                assert among(items, [name]).any(), claim.id
    assert used - {None} == set(MEASURES)


@pytest.mark.parametrize(
    ("peaks", "verdict"), [([8, 9, 10, 8, 9, 10], "agrees"), ([6, 5, 6, 7, 6, 5], "differs")]
)
def test_a_random_peak_is_judged_against_its_spread_over_seeds(structure_with, peaks, verdict):
    facts, spread = {"most_features": peaks[0]}, {"most_features": np.array(peaks)}
    findings = Findings(structure_with(DISORDERS, []), {}, facts=facts, over_seeds=spread)
    row = judge(Case("images", findings)).set_index("claim").loc["images.most_features"]
    assert (row["found"], row["verdict"]) == (str(peaks[0]), verdict)


def test_the_interval_holds_about_95_percent_of_further_runs():
    counts = np.random.default_rng(0).poisson(30, (2000, 11))
    intervals = np.array([prediction_interval(row) for row in counts[:, 1:]])
    inside = (intervals[:, 0] <= counts[:, 0]) & (counts[:, 0] <= intervals[:, 1])
    assert inside.mean() == pytest.approx(0.95, abs=4 * np.sqrt(0.05 * 0.95 / len(counts)))
