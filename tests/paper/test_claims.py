import re
from dataclasses import replace

import numpy as np
import pytest

from comorbid.paper.claims import (
    Case,
    claims_of,
    close,
    findings_of,
    judge,
    prediction_interval,
    with_limits,
)
from comorbid.paper.measures import MEASURES, Findings, findings_in
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.roles import among, criteria_roles
from tests.paper.test_roles import LIKE_THE_PAPER

GENERAL = (0.0748, {"Personality": 4, "others": 2})
SUBSTANCE = (0.033, {"Substance use": 4, "antisocial": 3})
MOOD = (0.0227, {"Mood": 4, "Anxiety": 4, "nicotine_dependence": 2})
LEFT_OUT = ("bipolar", "dysthymia", "specific_phobia", *DISORDERS[-5:])
TWELVE = [item for item in DISORDERS if item not in LEFT_OUT]  # as in our partial real file


def judged(found, planted=None, kind="nesarc", n_lacking=0, experiment="disorders"):
    both = (findings_in(experiment, one, planted) if one else None for one in (found, planted))
    return judge(with_limits(Case(experiment, *both), kind, n_lacking))


def verdicts(*arguments, column="verdict", **options):
    table = judged(*arguments, **options)
    return dict(zip(table["claim"].str.partition(".")[2], table[column], strict=True))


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


def test_a_partial_file_points_one_way_unless_what_it_lacks_may_decide(structure_with):
    def directions(items, features, n_people=37151):
        structure = structure_with(items, features, n_people)
        return verdicts(structure, n_lacking=20 - len(items), column="direction")

    found = directions(TWELVE, [SUBSTANCE, MOOD, GENERAL, (0.01, {"drug_abuse": 5})])
    assert found["general"] == found["apart"] == found["independent"] == "the paper's way"
    assert found["count"] == "another way"
    assert found["externalizing_antisocial"] == found["table_1a_1"] == ""
    assert directions(TWELVE, [SUBSTANCE, MOOD])["general"] == "another way"
    found = directions(TWELVE[:-2], [SUBSTANCE, MOOD])
    assert found["general"] == found["count"] == found["related"] == ""
    assert (
        directions(DISORDERS, [GENERAL, SUBSTANCE, MOOD], 20000)["table_1a_1"] == "the paper's way"
    )
    for n_people in (94, 43093):
        assert set(directions(DISORDERS, [GENERAL, SUBSTANCE, MOOD], n_people).values()) == {""}


@pytest.mark.parametrize(
    ("modifier", "against_planted", "against_paper"),
    [
        (LIKE_THE_PAPER[1], "recovered", "agrees"),
        ((0.019, LIKE_THE_PAPER[1][1]), "not recovered", "differs"),
        ((0.19, {"Dependent": -1, "paranoid_7": 3}), "not recovered", "agrees"),
    ],
)
def test_a_remnant_or_a_stranger_in_a_role_earns_nothing(
    structure_with, modifier, against_planted, against_paper
):
    planted = structure_with(CRITERIA, LIKE_THE_PAPER[:3])
    found = structure_with(CRITERIA, [LIKE_THE_PAPER[0], modifier, LIKE_THE_PAPER[2]])
    stand_in = verdicts(found, planted, "synthetic", experiment="criteria")
    assert stand_in["describes_2"] == stand_in["lowers_dependent_2"] == against_planted
    assert (stand_in["planted"], stand_in["describes_1"]) == (against_planted, "recovered")
    assert verdicts(found, experiment="criteria")["describes_2"] == against_paper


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


@pytest.mark.parametrize("experiment", ["images", "disorders", "criteria"])
def test_each_finding_names_real_claims_and_none_twice(experiment):
    ids = [claim.id.partition(".")[2] for claim in claims_of(experiment)]
    findings = findings_of(experiment).values()
    named = [name for finding in findings for name in [*finding["main"], *finding["details"]]]
    assert len(named) == len(set(named))
    assert all(any(re.fullmatch(rf"{name}(_\d+)*", one) for one in ids) for name in named)
    assert {name for finding in findings for name in finding["main"]} <= set(ids)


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
