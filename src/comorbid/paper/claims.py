"""The paper's claims beside what a run found, each with a verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from math import sqrt
from typing import Any

import pandas as pd
import yaml

from comorbid.paper.measures import MEASURES, Evidence, Value
from comorbid.paper.roles import among

TOLERANCE = 0.25  # of the reference value; counts and yes-or-no claims must match exactly
NOT_COMPARABLE = "not comparable"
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
    found: Evidence | None
    planted: Evidence | None = None  # given, it is the reference, not the paper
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
    for entry in _book()[experiment]["claims"]:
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
    return _book()[experiment].get("roles", {})


def close(found: Value, reference: Value, n_people: int | None = None) -> bool:
    """With `n_people`, the values are percentages, and two standard errors are allowed too."""
    if found is None or reference is None or not isinstance(reference, float):
        return found == reference
    noise = 200 * sqrt(max(reference / 100, 1 / n_people) / n_people) if n_people else 0
    return abs(found - reference) <= TOLERANCE * abs(reference) + noise


@cache
def _book() -> dict[str, Any]:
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


def _values(claim: Claim, experiment: str, evidence: Evidence | None) -> list[Value]:
    if evidence is None:
        return []
    if claim.measure is None:
        return [evidence.facts.get(str(claim.fact))]
    items = evidence.solution.items
    if not _has_all(items, claim.items or ()):
        return []
    values: list[Value] = []
    for numbers in claim.paper:
        roles = [paper_roles(experiment)[number] for number in numbers]
        if evidence.roles.keys() >= set(roles):
            features = [evidence.roles[role] for role in roles]
            chosen = among(items, claim.items or items)
            values.append(MEASURES[claim.measure](evidence, features, chosen))
        else:
            values.append(False if claim.measure == "exists" else None)
    return values


def _verdict(claim: Claim, case: Case, found: list[Value], planted: list[Value]) -> tuple[str, str]:
    if case.found is None or case.obstacle:
        return NOT_COMPARABLE, case.obstacle
    solution = case.found.solution
    if case.gap and (claim.needs is None or not _has_all(solution.items, claim.needs)):
        return NOT_COMPARABLE, case.gap
    words = AGAINST_PAPER if case.planted is None else AGAINST_PLANTED
    references = list(claim.paper.values()) if case.planted is None else planted
    cells = [pair for pair in zip(found, references, strict=True) if pair[1] is not None]
    if not cells:
        return NOT_COMPARABLE, "Nothing of this kind was planted."
    n_people = len(solution.has) if claim.in_percent else None
    n_close = sum(close(*cell, n_people) for cell in cells)
    if len(claim.paper) > 1:
        note = f"{n_close} of {len(cells)} cells are within the tolerance."
    elif found == [None]:
        note = "No feature has this role."
    else:
        note = "The claim is false of what was planted." if references[0] is False else ""
    return words[n_close == len(cells)], note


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
