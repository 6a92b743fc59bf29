"""Which feature plays which of the paper's parts. docs/workflow.md states these rules.

Features come commonest first, so where several fit a role the first takes it.
"""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.arrays import Bools
from comorbid.paper.nesarc.items import group
from comorbid.paper.structure import Structure

Roles = dict[str, int]  # a role that no feature plays is left out

# The groups of items that each role is about.
DISORDER_ROLES = {
    "general": ("Personality",),
    "externalizing": ("Substance use",),
    "internalizing": ("Mood", "Anxiety"),
}
CRITERIA_ROLES = {
    "obsessive-compulsive": ("Obsessive-compulsive",),
    "antisocial": ("Antisocial",),
    "paranoid": ("Paranoid",),
    "schizoid": ("Schizoid",),
    "histrionic": ("Histrionic",),
    "avoidant and dependent": ("Avoidant", "Dependent"),
}
MODIFIERS = ("first modifier", "second modifier")
TWIN = "second avoidant and dependent"
SPURIOUS = "spurious"
NO_ROLE = "other"


def among(items: Sequence[str], names: Collection[str]) -> Bools:
    """Which items are named, themselves or by their group."""
    return np.array([item in names or group(item) in names for item in items], dtype=bool)


def raised_groups(structure: Structure, feature: int) -> list[str]:
    """The groups in which this feature alone puts at least half the items above the baseline."""
    above = structure.ratio([feature]) > 1
    groups = dict.fromkeys(map(group, structure.items))
    return [name for name in groups if above[among(structure.items, [name])].mean() >= 0.5]


def subject(structure: Structure, feature: int, roles: dict[str, tuple[str, ...]]) -> str | None:
    """Of the roles with a group that a feature raises, the one whose items it raises most."""
    log_ratio = np.log(structure.ratio([feature]))
    raised = set(raised_groups(structure, feature))
    rises = {
        role: log_ratio[among(structure.items, groups)].mean()
        for role, groups in roles.items()
        if raised.intersection(groups)
    }
    return max(rises, key=rises.__getitem__, default=None)


def disorder_roles(structure: Structure) -> Roles:
    roles: Roles = {}
    for feature in range(structure.n_features):
        if role := subject(structure, feature, DISORDER_ROLES):
            roles.setdefault(role, feature)
    return roles


def criteria_roles(structure: Structure) -> Roles:
    roles: Roles = {}
    for feature in range(structure.n_features):
        role = subject(structure, feature, CRITERIA_ROLES)
        if role == "avoidant and dependent":
            suits: Sequence[str] = (role, TWIN)
        elif role is not None:
            suits = (role,)
        elif structure.probability([feature]).sum() < structure.probability().sum():
            suits = (SPURIOUS,)
        else:
            suits = MODIFIERS
        if vacant := [name for name in suits if name not in roles]:
            roles[vacant[0]] = feature
    return roles


ROLES_IN = {"disorders": disorder_roles, "criteria": criteria_roles}


def role_of(feature: int, roles: Roles) -> str:
    return next((role for role in roles if roles[role] == feature), NO_ROLE)


def role_names(experiment: str, fit: Fit) -> list[str]:
    roles = ROLES_IN[experiment](Structure.of_fit(fit))
    return [role_of(feature, roles) for feature in range(fit.model.n_features)]


def nearest(structure: Structure, role: str, roles: Roles) -> int | None:
    """The feature to draw for a role of the criteria that none plays. No claim is judged on it."""
    features = range(structure.n_features)
    # Each feature's mean log ratio over each disorder that the file has.
    rises = {
        name: np.array([np.log(structure.ratio([k]))[items].mean() for k in features])
        for name, groups in CRITERIA_ROLES.items()
        if (items := among(structure.items, groups)).any()
    }
    if role == SPURIOUS:
        return min(features, key=lambda k: structure.probability([k]).sum(), default=None)
    if role in MODIFIERS:
        ranked = sorted(features, key=lambda k: max(rise[k] for rise in rises.values()))
        first = roles.get(MODIFIERS[0], ranked[0] if ranked else None)
        others = [k for k in ranked if k != first]
        return others[0] if role == MODIFIERS[1] and others else first
    return int(rises[role].argmax()) if role in rises and features else None


def cast(structure: Structure, roles: Roles, role: str) -> tuple[int | None, str]:
    """The feature to draw for a role, and a caveat if it doesn't play it."""
    if role in roles:
        return roles[role], ""
    feature = nearest(structure, role, roles)
    drawn = "" if feature is None else f" Feature {feature + 1} is only the nearest."
    return feature, f"No feature has the role “{role}”.{drawn}"


def most_alike(structure: Structure) -> tuple[int, int, float] | None:
    """The two features whose log odds correlate most over the items, and that correlation."""
    if structure.n_features < 2 or len(structure.items) < 2:
        return None
    centred = structure.effects - structure.effects.mean(axis=1, keepdims=True)
    unit = centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-12)
    alike = unit @ unit.T
    first, second = max(combinations(range(structure.n_features), 2), key=lambda pair: alike[pair])
    return first, second, float(alike[first, second])
