"""The quantities and tests by which claims.yaml is checked. None knows the paper's numbers.

Each takes the evidence, then the features that a claim is about (ours, from 0), then a mask of
the items that it is about.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from comorbid.arrays import Bools
from comorbid.paper import overlap
from comorbid.paper.nesarc.items import group
from comorbid.paper.roles import (
    CRITERIA_ROLES,
    MODIFIERS,
    SPURIOUS,
    Roles,
    among,
    raised_groups,
)
from comorbid.paper.solution import Solution, count_alike

CLEARLY = 1.5  # a ratio that counts as a real difference


@dataclass(frozen=True)
class Evidence:
    solution: Solution
    roles: Roles
    planted: Solution | None = None
    variational: Solution | None = None  # the second fit of the disorders
    facts: dict[str, float | bool] = field(default_factory=dict)  # about the run itself


Value = float | bool | None  # None: there is nothing to measure
Features = list[int]
Measure = Callable[[Evidence, Features, Bools], Value]
MEASURES: dict[str, Measure] = {}


def _measure(function: Measure) -> Measure:
    MEASURES[function.__name__] = function
    return function


@_measure
def feature_count(evidence: Evidence, features: Features, items: Bools) -> Value:
    return evidence.solution.n_features


@_measure
def planted_found(evidence: Evidence, features: Features, items: Bools) -> Value:
    assert evidence.planted is not None
    return count_alike(evidence.planted.lifts, evidence.solution.lifts)


@_measure
def planted_found_variationally(evidence: Evidence, features: Features, items: Bools) -> Value:
    assert evidence.planted is not None and evidence.variational is not None
    return count_alike(evidence.planted.lifts, evidence.variational.lifts)


@_measure
def algorithms_agree(evidence: Evidence, features: Features, items: Bools) -> Value:
    gibbs, variational = evidence.solution, evidence.variational
    assert variational is not None
    return gibbs.n_features == variational.n_features == count_alike(gibbs.lifts, variational.lifts)


@_measure
def exists(evidence: Evidence, features: Features, items: Bools) -> Value:
    """Only reached if every feature of the claim has a counterpart."""
    return True


@_measure
def disorders_described(evidence: Evidence, features: Features, items: Bools) -> Value:
    return len(_describing(evidence))


@_measure
def percent_with(evidence: Evidence, features: Features, items: Bools) -> Value:
    return 100 * evidence.solution.holders(features).mean()


@_measure
def percent_with_only(evidence: Evidence, features: Features, items: Bools) -> Value:
    return 100 * evidence.solution.holders_of_only(features).mean()


@_measure
def percent_if_independent(evidence: Evidence, features: Features, items: Bools) -> Value:
    return 100 * evidence.solution.has[:, features].mean(axis=0).prod()


@_measure
def percent_given_first(evidence: Evidence, features: Features, items: Bools) -> Value:
    first = evidence.solution.holders(features[:1])
    return 100 * evidence.solution.holders(features)[first].mean() if first.any() else None


@_measure
def above_baseline(evidence: Evidence, features: Features, items: Bools) -> Value:
    """A person with just these features is above the baseline on all the items."""
    return bool((evidence.solution.ratio(features)[items] > 1).all())


@_measure
def below_baseline(evidence: Evidence, features: Features, items: Bools) -> Value:
    return bool((evidence.solution.ratio(features)[items] < 1).all())


@_measure
def each_above_baseline(evidence: Evidence, features: Features, items: Bools) -> Value:
    return all(above_baseline(evidence, [feature], items) for feature in features)


@_measure
def raises_each_group(evidence: Evidence, features: Features, items: Bools) -> Value:
    """By the rule of the roles: at least half of a group's items are above the baseline."""
    return _groups(evidence, items) <= set(raised_groups(evidence.solution, features[0]))


@_measure
def adds_to(evidence: Evidence, features: Features, items: Bools) -> Value:
    """Whatever else a person has, the feature raises the odds of each group's items on average."""
    return min(_mean_lifts(evidence, features[0], items)) > 0


@_measure
def each_takes_from(evidence: Evidence, features: Features, items: Bools) -> Value:
    return all(max(_mean_lifts(evidence, feature, items)) < 0 for feature in features)


@_measure
def raises_most(evidence: Evidence, features: Features, items: Bools) -> Value:
    """The feature raises these items more, on average, than the rest of their group."""
    solution = evidence.solution
    rest = among(solution.items, _groups(evidence, items)) & ~items
    log_ratio = np.log(solution.ratio(features))
    return bool(log_ratio[items].mean() > log_ratio[rest].mean())


@_measure
def first_raises_more(evidence: Evidence, features: Features, items: Bools) -> Value:
    first, second = evidence.solution.lifts[features][:, items]
    return bool((first > second).all())


@_measure
def share_a_leading_feature(evidence: Evidence, features: Features, items: Bools) -> Value:
    lifts = evidence.solution.lifts[:, items]
    return len(set(lifts.argmax(axis=0))) == 1 if len(lifts) else None


@_measure
def several_paths(evidence: Evidence, features: Features, items: Bools) -> Value:
    """Two features or more each raise every item's odds clearly."""
    return bool(((evidence.solution.lifts > np.log(CLEARLY)).sum(axis=0) >= 2).all())


@_measure
def each_keeps_to_its_disorder(evidence: Evidence, features: Features, items: Bools) -> Value:
    return (
        all(
            set(raised_groups(evidence.solution, feature)) <= set(CRITERIA_ROLES[role])
            for role, feature in _describing(evidence).items()
        )
        if _describing(evidence)
        else None
    )


@_measure
def others_lie_between(evidence: Evidence, features: Features, items: Bools) -> Value:
    """Most other criteria are above those of people with no feature, yet below the baseline."""
    solution, between = evidence.solution, []
    for role, feature in _describing(evidence).items():
        others = ~among(solution.items, CRITERIA_ROLES[role])
        between += list(((solution.lifts[feature] > 0) & (solution.ratio([feature]) < 1))[others])
    return bool(np.mean(between) > 0.5) if between else None


@_measure
def modifiers_seldom_alone(evidence: Evidence, features: Features, items: Bools) -> Value:
    has = evidence.solution.has
    alone = has[has.sum(axis=1) == 1]
    modifiers = [evidence.roles[role] for role in MODIFIERS if role in evidence.roles]
    describing = list(_describing(evidence).values())
    if not modifiers or not describing:
        return None
    shares = [alone[:, some].sum() / max(has[:, some].sum(), 1) for some in (modifiers, describing)]
    return bool(shares[0] < shares[1])


@_measure
def commonest_companions(evidence: Evidence, features: Features, items: Bools) -> Value:
    """The first feature's commonest companions are the others."""
    found = overlap.companions(evidence.solution.has, features[:1])
    return set(found[: len(features) - 1]) == set(features[1:])


@_measure
def nearly_independent(evidence: Evidence, features: Features, items: Bools) -> Value:
    observed, product = overlap.pair_shares(evidence.solution.has[:, features])
    return bool(((observed <= CLEARLY * product) & (product <= CLEARLY * observed)).all())


@_measure
def none_significant(evidence: Evidence, features: Features, items: Bools) -> Value:
    columns = evidence.solution.has.T[features]
    return all(overlap.p_value(*pair) >= overlap.SIGNIFICANT for pair in combinations(columns, 2))


@_measure
def percent_of_pairs_above_chance(evidence: Evidence, features: Features, items: Bools) -> Value:
    """By three standard errors or more."""
    apart = _pairs_apart(evidence)
    return 100 * float(np.mean(apart >= 3)) if len(apart) else None


@_measure
def most_standard_errors(evidence: Evidence, features: Features, items: Bools) -> Value:
    return max(_pairs_apart(evidence), default=None)


@_measure
def most_correlated(evidence: Evidence, features: Features, items: Bools) -> Value:
    return bool(overlap.correlations(evidence.solution.has).sum(axis=0).argmax() == features[0])


def _describing(evidence: Evidence) -> Roles:
    return {role: feature for role, feature in evidence.roles.items() if role in CRITERIA_ROLES}


def _groups(evidence: Evidence, items: Bools) -> set[str]:
    return {group(item) for item in np.array(evidence.solution.items)[items]}


def _mean_lifts(evidence: Evidence, feature: int, items: Bools) -> list[float]:
    solution = evidence.solution
    return [
        float(solution.lifts[feature, items & among(solution.items, [name])].mean())
        for name in _groups(evidence, items)
    ]


def _pairs_apart(evidence: Evidence) -> np.ndarray:
    """Standard errors from independence of each pair, leaving out a spurious feature."""
    has = evidence.solution.has
    real = [k for k in range(has.shape[1]) if k != evidence.roles.get(SPURIOUS)]
    return overlap.standard_errors_apart(has[:, real])[np.triu_indices(len(real), 1)]
