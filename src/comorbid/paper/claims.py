"""The paper's claims beside what a run found, each with a verdict."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from math import sqrt
from typing import Any

import pandas as pd
import yaml
from scipy.special import stdtrit

from comorbid.arrays import Ints
from comorbid.paper.images import BASES, image_facts
from comorbid.paper.measures import MEASURES, Findings, Value
from comorbid.paper.nesarc.codebook import N_PEOPLE
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS
from comorbid.paper.result import Result
from comorbid.paper.roles import among, criteria_roles, disorder_roles
from comorbid.paper.structure import Structure

TOLERANCE = 0.25  # of the reference value; counts and yes-or-no claims must match exactly
# A file with fewer of the survey's people than this share is not the paper's data.
ENOUGH_PEOPLE = 0.9
NOT_COMPARABLE = "not comparable"
FALSE_OF_BOTH = "false of both"
AGAINST_PAPER = {True: "agrees", False: "differs"}
AGAINST_PLANTED = {True: "recovered", False: "not recovered"}
COLUMNS = ("claim", "experiment", "statement", "paper", "planted", "found", "verdict", "note")

Numbers = tuple[int, ...]  # features, as the paper numbers them


@dataclass(frozen=True)
class Claim:
    id: str
    says: str
    paper: dict[Numbers, Value]  # one entry, or the cells of a table
    measure: str | None = None
    fact: str | None = None
    items: Sequence[str] | None = None
    needs: Sequence[str] | None = None

    @property
    def in_percent(self) -> bool:
        return (self.measure or self.fact or "").startswith("percent")


@dataclass(frozen=True)
class Case:
    """All that one experiment's claims are judged on."""

    experiment: str
    found: Findings | None
    planted: Findings | None = None  # given, it is the reference, not the paper
    obstacle: str = ""  # why no claim can be compared
    gap: str = ""  # why claims that need every item can't be


def judge(case: Case) -> pd.DataFrame:
    rows = [
        _row(claim, case)
        for claim in claims_of(case.experiment)
        if case.planted is not None or None not in claim.paper.values()
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def claims_of(experiment: str) -> Iterator[Claim]:
    for entry in _claims_file()[experiment]["claims"]:
        given = {key: entry.get(key) for key in ("measure", "fact", "items", "needs")}
        claim = Claim(f"{experiment}.{entry['id']}", entry["says"], {}, **given)
        paper = entry.get("paper")
        if not isinstance(paper, dict):
            yield replace(claim, paper={tuple(entry.get("features", ())): paper})
            continue
        cells = {tuple(map(int, str(key).split())): value for key, value in paper.items()}
        if entry.get("as_one"):
            yield replace(claim, paper=cells)
            continue
        for numbers, value in cells.items():
            says = claim.says.format(features=_named(numbers, experiment))
            name = "_".join(map(str, [claim.id, *numbers]))
            yield replace(claim, id=name, says=says, paper={numbers: value})


def paper_roles(experiment: str) -> dict[int, str]:
    """The role of each of the paper's features."""
    return _claims_file()[experiment].get("roles", {})


def close(found: Value, reference: Value, n_people: int | None = None) -> bool:
    """With `n_people`, the values are percentages, and two standard errors are allowed too."""
    if found is None or reference is None or not isinstance(reference, float):
        return found == reference
    noise = 200 * sqrt(max(reference / 100, 1 / n_people) / n_people) if n_people else 0
    return abs(found - reference) <= TOLERANCE * abs(reference) + noise


def prediction_interval(counts: Ints) -> tuple[int, int]:
    """Where 95% of further runs would put a count, by Student's t, to the nearest whole numbers."""
    reach = stdtrit(len(counts) - 1, 0.975) * counts.std(ddof=1) * sqrt(1 + 1 / len(counts))
    return max(round(counts.mean() - reach), 0), round(counts.mean() + reach)


@cache
def _claims_file() -> dict[str, Any]:
    return yaml.safe_load((files(__package__) / "claims.yaml").read_text("utf-8"))


def _named(numbers: Numbers, experiment: str) -> str:
    names = " and ".join(f"{number} ({paper_roles(experiment)[number]})" for number in numbers)
    return f"feature{'s' * (len(numbers) > 1)} {names}"


def _row(claim: Claim, case: Case) -> tuple[str, ...]:
    found, planted = (_values(claim, case.experiment, one) for one in (case.found, case.planted))
    verdict, note = _verdict(claim, case, found, planted)
    shown = (
        _shown(values, claim.in_percent) for values in (list(claim.paper.values()), planted, found)
    )
    return claim.id, case.experiment, claim.says, *shown, verdict, note


def _values(claim: Claim, experiment: str, findings: Findings | None) -> list[Value]:
    if findings is None:
        return []
    if claim.measure is None:
        return [findings.facts.get(str(claim.fact))]
    items = findings.structure.items
    if not _has_all(items, claim.items or ()):
        return []
    values: list[Value] = []
    for numbers in claim.paper:
        roles = [paper_roles(experiment)[number] for number in numbers]
        if findings.roles.keys() >= set(roles):
            features = [findings.roles[role] for role in roles]
            chosen = among(items, claim.items or items)
            values.append(MEASURES[claim.measure](findings, features, chosen))
        else:
            values.append(False if claim.measure == "exists" else None)
    return values


def _verdict(claim: Claim, case: Case, found: list[Value], planted: list[Value]) -> tuple[str, str]:
    if case.found is None or case.obstacle:
        return NOT_COMPARABLE, case.obstacle
    structure = case.found.structure
    if case.gap and (claim.needs is None or not _has_all(structure.items, claim.needs)):
        return NOT_COMPARABLE, case.gap
    paper = list(claim.paper.values())
    references = paper if case.planted is None else planted
    cells = [cell for cell in zip(found, references, paper, strict=True) if cell[1] is not None]
    if not cells:
        return NOT_COMPARABLE, "Nothing of this kind was planted."
    n_people = len(structure.has) if claim.in_percent else None
    n_close = sum(close(ours, reference, n_people) for ours, reference, _ in cells)
    holds, notes = n_close == len(cells), [case.found.notes.get(str(claim.fact), "")]
    if (values := case.found.over_seeds.get(str(claim.fact))) is not None:
        low, high = prediction_interval(values)
        holds = cells[0][1] in range(low, high + 1)
        notes.append(
            f"Of {len(values)} seeds, {(values == cells[0][1]).sum()} give the paper's value. They "
            f"give {values.min()} to {values.max()}, and predict {low} to {high} for 95% of runs."
        )
    elif len(claim.paper) > 1:
        notes.append(f"{n_close} of {len(cells)} cells are within the tolerance.")
    elif found == [None]:
        notes.append("No feature has this role.")
    verdict = (AGAINST_PAPER if case.planted is None else AGAINST_PLANTED)[holds]
    if case.planted is not None and None not in paper:
        of_found, of_planted = (all(close(c[i], c[2], n_people) for c in cells) for i in (0, 1))
        if not of_planted:
            verdict = FALSE_OF_BOTH if holds and not of_found else verdict
            notes.append("The claim is false of what was planted.")
    return verdict, " ".join(filter(None, notes))


def _has_all(items: Sequence[str], names: Sequence[str]) -> bool:
    return all(among(items, [name]).any() for name in names)


def _shown(values: list[Value], in_percent: bool) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return ""
    if len(values) > 1:
        return f"{len(known)} cells"
    if isinstance(known[0], bool):
        return "yes" if known[0] else "no"
    if isinstance(known[0], float):
        return f"{known[0]:.2f}%" if in_percent else f"{known[0]:.1f}"
    return str(known[0])


def claims_table(
    results: dict[str, Result],
    planted: dict[str, Structure | None],
    *,
    lacking: Collection[str],
    kind: str,
    keep_above: int,
) -> pd.DataFrame:
    """The rows of `claims.csv`.

    `results` has "images", and "gibbs" with "variational" and "protocol" unless they were skipped.
    `lacking` are the items that are absent, or built without some of their columns.
    A feature of the disorders counts if more than `keep_above` people have it, and lack it.
    """
    parts = [judge(_images_case(results["images"])).assign(data="synthetic")]
    for case, items in (
        (_disorders_case(results, planted["disorders"], keep_above), DISORDERS),
        (_criteria_case(results, planted["criteria"]), CRITERIA),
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
    n_people = len(case.found.structure.has)
    if n_people < ENOUGH_PEOPLE * N_PEOPLE:
        return replace(case, obstacle=f"The file has {n_people:,} of the {N_PEOPLE:,} people.")
    if n_lacking:
        return replace(case, gap=f"The file lacks all or part of {n_lacking} of the {experiment}.")
    return case


def _images_case(result: Result) -> Case:
    structure, early = Structure.of(result), result.details["bases_found_early"]
    traces = result.details["n_features"]
    over_seeds = {"features": traces[:, -1], "most_features": traces.max(axis=1)}
    facts = image_facts(result) | {name: int(values[0]) for name, values in over_seeds.items()}
    notes = {
        "features": f"The last sweep's features all count. The fit reports {structure.n_features}.",
        "bases_found_early": f"{(early == len(BASES)).sum()} of {len(early)} seeds have them all.",
    }
    return Case("images", Findings(structure, {}, None, None, facts, over_seeds, notes))


def _disorders_case(results: dict[str, Result], planted: Structure | None, keep_above: int) -> Case:
    def findings(first: Structure, second: Structure, counts: Sequence[int]) -> Findings:
        facts: dict[str, float] = {"features": counts[0], "variational_features": counts[1]}
        return Findings(first, disorder_roles(first), planted, second, facts)

    if "gibbs" not in results:
        return Case("disorders", None)
    gibbs, variational = results["gibbs"], results["variational"]
    counts = [int((one.details["holders"] > keep_above).sum()) for one in (gibbs, variational)]
    found = findings(Structure.of(gibbs), Structure.of(variational), counts)
    found.notes["features"] = (
        f"Of the last sweep's {len(gibbs.details['holders'])} features, those of over {keep_above} "
        f"people count. The fit reports {found.structure.n_features}."
    )
    truth = findings(planted, planted, [planted.n_features] * 2) if planted else None
    return Case("disorders", found, truth)


def _criteria_case(results: dict[str, Result], planted: Structure | None) -> Case:
    def findings(structure: Structure, facts: dict[str, float | bool]) -> Findings:
        facts = facts | {"features": structure.n_features}
        return Findings(structure, criteria_roles(structure), planted, facts=facts)

    if "protocol" not in results:
        return Case("criteria", None)
    facts = {name: value.item() for name, value in results["protocol"].details.items()}
    found = findings(Structure.of(results["protocol"]), facts)
    return Case("criteria", found, findings(planted, {"converged": True}) if planted else None)
