"""For each experiment, what its claims are judged on and what stands in the way."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from comorbid.paper.bases import image_facts
from comorbid.paper.claims import Case, judge
from comorbid.paper.measures import Evidence
from comorbid.paper.nesarc.codebook import N_PEOPLE
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.outcome import Outcome
from comorbid.paper.roles import criteria_roles, disorder_roles
from comorbid.paper.solution import Solution

# A file with fewer of the survey's people than this share is not the paper's data.
ENOUGH_PEOPLE = 0.9


def claims_table(
    outcomes: dict[str, Outcome],
    planted: dict[str, Solution | None],
    *,
    lacking: Collection[str],
    kind: str,
) -> pd.DataFrame:
    """The rows of `claims.csv`.

    `outcomes` has "images", and "gibbs" with "variational" and "protocol" unless they were skipped.
    `lacking` are the items that are absent, or built without some of their columns.
    """
    images = outcomes["images"]
    evidence = Evidence(Solution.of(images), {}, facts=image_facts(images))
    parts = [judge(Case("images", evidence)).assign(data="synthetic")]
    for case, items in (
        (_disorders_case(outcomes, planted["disorders"]), DISORDERS),
        (_criteria_case(outcomes, planted["criteria"]), CRITERIA),
    ):
        n_lacking = len(set(items).intersection(lacking))
        parts.append(judge(with_limits(case, kind, n_lacking)).assign(data=kind))
    return pd.concat(parts, ignore_index=True)


def with_limits(case: Case, kind: str, n_lacking: int) -> Case:
    """Add what keeps claims from being compared."""
    experiment = case.experiment
    if case.found is None:
        return replace(case, obstacle=f"Skipped: the file has none of the {experiment}.")
    if case.planted is not None:
        return case
    if kind == "synthetic":
        return replace(case, obstacle="The file is synthetic, and what it hides is not on record.")
    n_people = len(case.found.solution.has)
    if n_people < ENOUGH_PEOPLE * N_PEOPLE:
        return replace(case, obstacle=f"The file has {n_people:,} of the {N_PEOPLE:,} people.")
    if n_lacking:
        return replace(case, gap=f"The file lacks all or part of {n_lacking} of the {experiment}.")
    return case


def _disorders_case(outcomes: dict[str, Outcome], planted: Solution | None) -> Case:
    def evidence(solution: Solution, second: Solution) -> Evidence:
        return Evidence(solution, disorder_roles(solution), planted, second)

    if "gibbs" not in outcomes:
        return Case("disorders", None)
    found = evidence(Solution.of(outcomes["gibbs"]), Solution.of(outcomes["variational"]))
    return Case("disorders", found, evidence(planted, planted) if planted else None)


def _criteria_case(outcomes: dict[str, Outcome], planted: Solution | None) -> Case:
    def evidence(solution: Solution, facts: dict[str, float | bool]) -> Evidence:
        return Evidence(solution, criteria_roles(solution), planted, facts=facts)

    if "protocol" not in outcomes:
        return Case("criteria", None)
    facts = {name: value.item() for name, value in outcomes["protocol"].details.items()}
    found = evidence(Solution.of(outcomes["protocol"]), facts)
    return Case("criteria", found, evidence(planted, {"converged": True}) if planted else None)
