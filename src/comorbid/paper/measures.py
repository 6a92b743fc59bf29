"""The quantities and tests by which claims.yaml is checked. None knows the paper's numbers.

Each takes the findings, then the features that a claim is about (ours, from 0), then a mask of
the items that it is about.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from comorbid.arrays import Bools, Ints
from comorbid.paper import overlap
from comorbid.paper.nesarc.items import group
from comorbid.paper.roles import (
    CRITERIA_ROLES,
    ROLES_IN,
    SPURIOUS,
    Roles,
    among,
    raised_groups,
)
from comorbid.paper.structure import Structure

CLEARLY = 1.5  # a ratio that counts as a real difference


@dataclass(frozen=True)
class Findings:
    structure: Structure
    roles: Roles
    planted: Structure | None = None
    variational: Structure | None = None  # the second fit of the disorders
    facts: dict[str, float | bool] = field(default_factory=dict)  # about the run itself
    over_seeds: dict[str, Ints] = field(default_factory=dict)  # a random fact, this run's first
    notes: dict[str, str] = field(default_factory=dict)  # by fact


def findings_in(experiment: str, structure: Structure, planted: Structure | None) -> Findings:
    """As if each of the paper's algorithms had converged on this structure."""
    counts = dict.fromkeys(["features", "variational_features"], structure.n_features)
    roles = ROLES_IN[experiment](structure)
    return Findings(structure, roles, planted, structure, counts | {"converged": True})


Value = float | bool | None  # None: there is nothing to measure
Features = list[int]
Measure = Callable[[Findings, Features, Bools], Value]
MEASURES: dict[str, Measure] = {}


def _measure(function: Measure) -> Measure:
    MEASURES[function.__name__] = function
    return function


@_measure
def planted_found(findings: Findings, features: Features, items: Bools) -> Value:
    assert findings.planted is not None
    return _n_same(findings.planted, findings.structure)


@_measure
def planted_found_variationally(findings: Findings, features: Features, items: Bools) -> Value:
    assert findings.planted is not None and findings.variational is not None
    return _n_same(findings.planted, findings.variational)


@_measure
def algorithms_agree(findings: Findings, features: Features, items: Bools) -> Value:
    assert findings.variational is not None
    n_alike = _n_same(findings.structure, findings.variational)
    return findings.facts["features"] == findings.facts["variational_features"] == n_alike


@_measure
def exists(findings: Findings, features: Features, items: Bools) -> Value:
    """Only reached if every feature of the claim has a counterpart."""
    return True


@_measure
def disorders_described(findings: Findings, features: Features, items: Bools) -> Value:
    return len(_describing(findings))


@_measure
def percent_with(findings: Findings, features: Features, items: Bools) -> Value:
    return 100 * findings.structure.holders(features).mean()


@_measure
def percent_with_only(findings: Findings, features: Features, items: Bools) -> Value:
    return 100 * findings.structure.holders_of_only(features).mean()


@_measure
def percent_if_independent(findings: Findings, features: Features, items: Bools) -> Value:
    return 100 * findings.structure.has[:, features].mean(axis=0).prod()


@_measure
def percent_given_first(findings: Findings, features: Features, items: Bools) -> Value:
    first = findings.structure.holders(features[:1])
    return 100 * findings.structure.holders(features)[first].mean() if first.any() else None


@_measure
def above_baseline(findings: Findings, features: Features, items: Bools) -> Value:
    """A person with just these features is above the baseline on all the items."""
    return bool((findings.structure.ratio(features)[items] > 1).all())


@_measure
def below_baseline(findings: Findings, features: Features, items: Bools) -> Value:
    return bool((findings.structure.ratio(features)[items] < 1).all())


@_measure
def each_above_baseline(findings: Findings, features: Features, items: Bools) -> Value:
    return all(above_baseline(findings, [feature], items) for feature in features)


@_measure
def raises_each_group(findings: Findings, features: Features, items: Bools) -> Value:
    """By the rule of the roles: at least half of a group's items are above the baseline."""
    return _groups(findings, items) <= set(raised_groups(findings.structure, features[0]))


@_measure
def adds_to(findings: Findings, features: Features, items: Bools) -> Value:
    """Whatever else a person has, the feature raises the odds of each group's items on average."""
    return min(_mean_effects(findings, features[0], items)) > 0


@_measure
def each_takes_from(findings: Findings, features: Features, items: Bools) -> Value:
    return all(max(_mean_effects(findings, feature, items)) < 0 for feature in features)


@_measure
def raises_most(findings: Findings, features: Features, items: Bools) -> Value:
    """The feature raises these items more, on average, than the rest of their group."""
    structure = findings.structure
    rest = among(structure.items, _groups(findings, items)) & ~items
    log_ratio = np.log(structure.ratio(features))
    return bool(log_ratio[items].mean() > log_ratio[rest].mean())


@_measure
def first_raises_more(findings: Findings, features: Features, items: Bools) -> Value:
    first, second = findings.structure.effects[features][:, items]
    return bool((first > second).all())


@_measure
def share_a_leading_feature(findings: Findings, features: Features, items: Bools) -> Value:
    effects = findings.structure.effects[:, items]
    return len(set(effects.argmax(axis=0))) == 1 if len(effects) else None


@_measure
def several_paths(findings: Findings, features: Features, items: Bools) -> Value:
    """Two features or more each raise every item's odds clearly."""
    return bool(((findings.structure.effects > np.log(CLEARLY)).sum(axis=0) >= 2).all())


@_measure
def each_keeps_to_its_disorder(findings: Findings, features: Features, items: Bools) -> Value:
    return (
        all(
            set(raised_groups(findings.structure, feature)) <= set(CRITERIA_ROLES[role])
            for role, feature in _describing(findings).items()
        )
        if _describing(findings)
        else None
    )


@_measure
def others_lie_between(findings: Findings, features: Features, items: Bools) -> Value:
    """Most other criteria are above those of people with no feature, yet below the baseline."""
    structure, between = findings.structure, []
    for role, feature in _describing(findings).items():
        others = ~among(structure.items, CRITERIA_ROLES[role])
        between += list(
            ((structure.effects[feature] > 0) & (structure.ratio([feature]) < 1))[others]
        )
    return bool(np.mean(between) > 0.5) if between else None


@_measure
def modifiers_seldom_alone(findings: Findings, features: Features, items: Bools) -> Value:
    has = findings.structure.has
    alone = has[has.sum(axis=1) == 1]
    describing = list(_describing(findings).values())
    if not describing:
        return None
    shares = [alone[:, some].sum() / max(has[:, some].sum(), 1) for some in (features, describing)]
    return bool(shares[0] < shares[1])


@_measure
def commonest_companions(findings: Findings, features: Features, items: Bools) -> Value:
    """The first feature's commonest companions are the others."""
    found = overlap.companions(findings.structure.has, features[:1])
    return set(found[: len(features) - 1]) == set(features[1:])


@_measure
def nearly_independent(findings: Findings, features: Features, items: Bools) -> Value:
    observed, product = overlap.pair_shares(findings.structure.has[:, features])
    return bool(((observed <= CLEARLY * product) & (product <= CLEARLY * observed)).all())


@_measure
def none_significant(findings: Findings, features: Features, items: Bools) -> Value:
    columns = findings.structure.has.T[features]
    return all(overlap.p_value(*pair) >= overlap.SIGNIFICANT for pair in combinations(columns, 2))


@_measure
def percent_of_pairs_above_chance(findings: Findings, features: Features, items: Bools) -> Value:
    """By three standard errors or more."""
    apart = _pairs_apart(findings)
    return 100 * float(np.mean(apart >= 3)) if len(apart) else None


@_measure
def most_standard_errors(findings: Findings, features: Features, items: Bools) -> Value:
    return max(_pairs_apart(findings), default=None)


@_measure
def most_correlated(findings: Findings, features: Features, items: Bools) -> Value:
    real = _not_spurious(findings)
    totals = overlap.correlations(findings.structure.has[:, real]).sum(axis=0)
    return real[totals.argmax()] == features[0]


def _n_same(first: Structure, second: Structure) -> int:
    return len(first.counterparts(second.effects, second.shares))


def _describing(findings: Findings) -> Roles:
    return {role: feature for role, feature in findings.roles.items() if role in CRITERIA_ROLES}


def _groups(findings: Findings, items: Bools) -> set[str]:
    return {group(item) for item in np.array(findings.structure.items)[items]}


def _mean_effects(findings: Findings, feature: int, items: Bools) -> list[float]:
    structure = findings.structure
    return [
        float(structure.effects[feature, items & among(structure.items, [name])].mean())
        for name in _groups(findings, items)
    ]


def _not_spurious(findings: Findings) -> Features:
    """The paper leaves its spurious feature out of all that it says of correlations."""
    return [k for k in range(findings.structure.n_features) if k != findings.roles.get(SPURIOUS)]


def _pairs_apart(findings: Findings) -> np.ndarray:
    """Each pair's standard errors from independence."""
    has = findings.structure.has[:, _not_spurious(findings)]
    return overlap.standard_errors_apart(has)[np.triu_indices(has.shape[1], 1)]
