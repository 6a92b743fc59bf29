"""The causes of what was not recovered, and the verdicts on the paper's main findings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from comorbid.paper.causes import Causes
from comorbid.paper.claims import Case, judge
from comorbid.paper.main_findings import main_findings
from comorbid.paper.measures import findings_in
from comorbid.paper.nesarc.extract import to_answers
from comorbid.paper.nesarc.items import DISORDERS
from tests.paper.test_claims import GENERAL, MOOD, SUBSTANCE, TWELVE, judged

CLEAR = [GENERAL, SUBSTANCE, MOOD]
FAINT = (0.2, {"Mood": 1.2, "Anxiety": 1.2})


def causes(found, planted, *, answering=None, is_protocol=True):
    """`answering` is the structure behind the answers, if that is not the planted one."""
    source = answering or planted
    log_odds = source.log_odds[0] + source.has @ source.effects
    said = np.random.default_rng(1).logistic(size=log_odds.shape) < log_odds
    answers = to_answers(pd.DataFrame(said, columns=planted.items))
    ours, truth = (findings_in("disorders", one, planted) for one in (found, planted))
    case = Case("disorders", ours, truth, is_protocol=is_protocol)
    table = judge(case)
    named = Causes("disorders", truth, answers, 0.5).of(case, table)
    assert [bool(cause) for cause in named] == list(table["verdict"] == "not recovered")
    return dict(zip(table["claim"].str.removeprefix("disorders."), named, strict=True))


def with_fewer(structure, feature):
    has = structure.has.copy()
    has[: int(0.4 * len(has)), feature] = False
    return replace(structure, has=has)


def test_a_missed_feature_is_the_cause_of_the_claims_that_need_it(structure_with):
    planted = structure_with(DISORDERS, CLEAR, 10000)
    found = causes(replace(planted, has=planted.has[:, :2], log_odds=planted.log_odds[:3]), planted)
    assert found["count"] == found["internalizing"] == found["table_1a_3"] == "missed feature"
    assert found["externalizing"] == ""
    none = replace(planted, has=planted.has[:, :0], log_odds=planted.log_odds[:1])
    assert causes(none, planted)["externalizing"] == "missed feature"


def test_the_threshold_is_a_cause_only_for_a_faint_feature_and_the_papers_method(structure_with):
    faint = structure_with(DISORDERS, [GENERAL, SUBSTANCE, FAINT], 10000)
    assert causes(with_fewer(faint, 2), faint)["table_1a_3"] == "threshold"
    assert causes(with_fewer(faint, 2), faint, is_protocol=False)["table_1a_3"] == "estimation"
    assert causes(with_fewer(faint, 0), faint)["table_1a_1"] == "estimation"


def test_independence_is_the_cause_where_faint_features_come_together(structure_with):
    found = structure_with(DISORDERS, [GENERAL, SUBSTANCE, FAINT], 10000)
    has = found.has.copy()
    has[:, 2] |= has[:, 1]
    assert "independence" in causes(found, replace(found, has=has))["table_1b_2_3"]


def test_the_data_are_the_cause_where_the_answers_lack_what_was_planted(structure_with):
    planted = structure_with(DISORDERS, CLEAR, 10000)
    found = with_fewer(planted, 0)
    assert causes(found, planted, answering=found)["table_1a_1"] == "data"


def outcomes(table):
    table = table.assign(cause="").pipe(lambda rows: rows.join(rows.add_suffix("_default")))
    return {finding.name: finding.protocol for finding in main_findings(table)}


@pytest.mark.parametrize(
    ("items", "features", "verdict", "reason"),
    [
        (DISORDERS, CLEAR, "agrees", ""),
        (DISORDERS, [GENERAL, SUBSTANCE], "partly agrees", "It finds 2."),
        (DISORDERS, [], "differs", "It finds 0."),
        (TWELVE, CLEAR, "the paper's way", ""),
        (TWELVE, [*CLEAR, (0.01, {"drug_abuse": 5})], "partly the paper's way", "It finds 4."),
        # Nothing fails here, but a part of the finding can't be seen.
        (TWELVE[:-2], [SUBSTANCE, MOOD], "partly the paper's way", "lacks all or part of 10"),
    ],
)
def test_a_finding_goes_by_its_deciding_claims(structure_with, items, features, verdict, reason):
    table = judged(structure_with(items, features), n_lacking=20 - len(items))
    outcome = outcomes(table)["three_features"]
    assert (outcome.verdict, bool(outcome.reasons)) == (verdict, bool(reason))
    assert reason in " ".join(outcome.reasons)


def test_a_finding_holds_only_partly_if_half_its_claims_fail(structure_with):
    commoner = [(3 * share, effects) for share, effects in CLEAR]
    outcome = outcomes(judged(structure_with(DISORDERS, commoner)))["independence"]
    assert (outcome.verdict, outcome.n_held, outcome.n_compared) == ("partly agrees", 2, 8)


def test_a_reason_tells_what_was_found_even_where_the_claim_was_not_planted(structure_with):
    found = structure_with(DISORDERS, CLEAR)
    has = found.has.copy()
    has[:1000, :2] = True
    outcome = outcomes(judged(found, replace(found, has=has), "synthetic"))["independence"]
    assert outcome.verdict == "not recovered"
    assert outcome.reasons[0].startswith("Found, but not planted: The three features are nearly")


def test_a_skipped_experiment_has_no_verdict_and_says_why():
    outcome = outcomes(judged(None))["independence"]
    assert (outcome.verdict, outcome.reasons) == (
        "not comparable",
        ["Skipped: the file has none of the disorders."],
    )
