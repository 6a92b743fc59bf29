"""The paper's claims beside what a run found, each with a verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from math import sqrt
from typing import Any

import pandas as pd
import yaml
from scipy.special import stdtrit

from comorbid.arrays import Ints
from comorbid.paper.measures import MEASURES, Findings, Value
from comorbid.paper.nesarc.codebook import N_PEOPLE
from comorbid.paper.roles import CRITERIA_ROLES, DISORDER_ROLES, among
from comorbid.paper.structure import alike_in_size

TOLERANCE = 0.25  # of the reference value; counts and yes-or-no claims must match exactly
# A file with fewer of the survey's people than this share is not the paper's data.
ENOUGH_PEOPLE = 0.9
ENOUGH_FOR_A_DIRECTION = 3500  # people: the paper learnt its features of the disorders from these
NOT_COMPARABLE = "not comparable"
FALSE_OF_BOTH = "false of both"
AGAINST_PAPER = {True: "agrees", False: "differs"}
AGAINST_PLANTED = {True: "recovered", False: "not recovered"}
DIRECTIONS = {True: "the paper's way", False: "another way"}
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
    protocol: bool | None = None
    finding: str = ""  # the main finding that it supports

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
    is_partial: bool = False  # real, and too little for a verdict, but enough to show a direction
    is_protocol: bool = True  # found by the paper's algorithms


def judge(case: Case) -> pd.DataFrame:
    unlike = unlike_features(case)
    rows = [
        _row(claim, case, unlike)
        for claim in claims_of(case.experiment)
        if case.planted is not None or None not in claim.paper.values()
    ]
    return pd.DataFrame(rows, columns=[*COLUMNS, "finding", "direction"])


def claims_of(experiment: str) -> Iterator[Claim]:
    supports = {
        f"{experiment}.{claim}": name
        for name, finding in findings_of(experiment).items()
        for claim in [*finding["main"], *finding["details"]]
    }
    for entry in _claims_file()[experiment]["claims"]:
        given = {key: entry.get(key) for key in ("measure", "fact", "items", "needs", "protocol")}
        name = f"{experiment}.{entry['id']}"
        claim = Claim(name, entry["says"], {}, finding=supports[name], **given)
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
            finding = supports.get(name, claim.finding)
            yield replace(claim, id=name, says=says, paper={numbers: value}, finding=finding)


def findings_of(experiment: str) -> dict[str, dict[str, Any]]:
    return _claims_file()[experiment]["findings"]


def paper_roles(experiment: str) -> dict[int, str]:
    """The role of each of the paper's features."""
    return _claims_file()[experiment].get("roles", {})


def unlike_features(case: Case) -> dict[str, str]:
    """The roles whose feature is not the reference's, each with the reason.

    A role goes by a rough rule, so a remnant of a feature, or another feature, may have it.
    """
    found, planted = case.found, case.planted
    if found is None or (planted is None and (case.obstacle or case.gap)):
        return {}
    shares = found.structure.shares
    if planted is None:
        sizes, same = _papers_shares(case.experiment), None
    else:
        sizes = {role: planted.structure.shares[k] for role, k in planted.roles.items()}
        pairs = planted.structure.counterparts(found.structure.effects, shares)
        same = [
            role for role, k in found.roles.items() if pairs.get(planted.roles.get(role, -1)) == k
        ]
    unlike = {}
    for role, feature in found.roles.items():
        if role in sizes and not alike_in_size(shares[feature], sizes[role]):
            unlike[role] = (
                f"The “{role}” found is in {shares[feature]:.1%} of people, not {sizes[role]:.1%}."
            )
        elif role in sizes and same is not None and role not in same:
            unlike[role] = f"The “{role}” found has other effects than were planted."
    return unlike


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


def _papers_shares(experiment: str) -> dict[str, float]:
    entries = _claims_file()[experiment]
    return {
        entries["roles"][number]: percent / 100
        for claim in entries["claims"]
        if claim["id"] == entries.get("shares")
        for number, percent in claim["paper"].items()
    }


def _roles_in(claim: Claim, experiment: str) -> list[str]:
    return [paper_roles(experiment)[number] for number in sorted(set().union(*claim.paper))]


def _named(numbers: Numbers, experiment: str) -> str:
    names = " and ".join(f"{number} ({paper_roles(experiment)[number]})" for number in numbers)
    return f"feature{'s' * (len(numbers) > 1)} {names}"


def _row(claim: Claim, case: Case, unlike: dict[str, str]) -> tuple[str, ...]:
    if claim.protocol and not case.is_protocol:
        case = Case(case.experiment, None, obstacle="It is about the paper's own algorithm.")
    found, planted = (_values(claim, case.experiment, one) for one in (case.found, case.planted))
    doubts = [unlike[role] for role in _roles_in(claim, case.experiment) if role in unlike]
    verdict, note = _verdict(claim, case, found, planted, doubts)
    shown = (
        _shown(values, claim.in_percent) for values in (list(claim.paper.values()), planted, found)
    )
    direction = _direction(claim, case, found)
    if case.found is not None and case.is_partial and verdict == NOT_COMPARABLE:
        # A direction itself says that the file is partial. Only missing items leave a claim none.
        note = _remark(claim, case.experiment, case.found, found) if direction else case.gap
    return claim.id, case.experiment, claim.says, *shown, verdict, note, claim.finding, direction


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


def _verdict(
    claim: Claim, case: Case, found: list[Value], planted: list[Value], doubts: list[str]
) -> tuple[str, str]:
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
    holds, notes = n_close == len(cells), [_remark(claim, case.experiment, case.found, found)]
    if (values := case.found.over_seeds.get(str(claim.fact))) is not None:
        low, high = prediction_interval(values)
        holds = cells[0][1] in range(low, high + 1)
        notes.append(
            f"Of {len(values)} seeds, {(values == cells[0][1]).sum()} give the paper's value. They "
            f"give {values.min()} to {values.max()}, and predict {low} to {high} for 95% of runs."
        )
    elif len(claim.paper) > 1:
        notes.append(f"{n_close} of {len(cells)} cells are within the tolerance.")
    verdict = (AGAINST_PAPER if case.planted is None else AGAINST_PLANTED)[holds and not doubts]
    if case.planted is not None and None not in paper:
        of_found, of_planted = (all(close(c[i], c[2], n_people) for c in cells) for i in (0, 1))
        if not of_planted:
            verdict = FALSE_OF_BOTH if holds and not of_found else verdict
            notes.append("The claim is false of what was planted.")
    if holds and verdict != FALSE_OF_BOTH:
        notes += doubts
    return verdict, " ".join(filter(None, notes))


def _remark(claim: Claim, experiment: str, findings: Findings, found: list[Value]) -> str:
    if found != [None]:
        return findings.notes.get(str(claim.fact), "")
    vacant = [f"“{role}”" for role in _roles_in(claim, experiment) if role not in findings.roles]
    return f"No feature has the role {' or '.join(vacant)}." if vacant else "Too little was found."


def _direction(claim: Claim, case: Case, found: list[Value]) -> str:
    """Which way a partial file points. Empty where what it lacks may decide the answer."""
    if not case.is_partial or case.found is None or not found:
        return ""
    structure, paper = case.found.structure, list(claim.paper.values())
    if case.gap:
        groups = [
            (DISORDER_ROLES | CRITERIA_ROLES).get(r, ()) for r in _roles_in(claim, case.experiment)
        ]
        is_seen = all(among(structure.items, names).any() for names in groups)
        # Fewer items change every share, and may give fewer features but hardly more.
        is_fewer = type(paper[0]) is int and (found[0] or 0) < paper[0]
        if not is_seen or is_fewer or isinstance(paper[0], float):
            return ""
    n_people = len(structure.has) if claim.in_percent else None
    return DIRECTIONS[all(close(*cell, n_people) for cell in zip(found, paper, strict=True))]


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
    gap = f"The file lacks all or part of {n_lacking} of the {experiment}." if n_lacking else ""
    few = f"The file has {n_people:,} of the {N_PEOPLE:,} people."
    obstacle = few if n_people < ENOUGH_PEOPLE * N_PEOPLE else ""
    is_partial = bool(obstacle or gap) and n_people >= ENOUGH_FOR_A_DIRECTION
    return replace(case, obstacle=obstacle, gap=gap, is_partial=is_partial)
