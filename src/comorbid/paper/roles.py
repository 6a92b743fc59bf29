"""Which feature plays which of the paper's parts. docs/workflow.md states these rules.

Features come commonest first, so where several fit a role the first takes it.
"""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from comorbid.arrays import Bools
from comorbid.paper.nesarc.items import group
from comorbid.paper.solution import Solution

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


def among(items: Sequence[str], names: Collection[str]) -> Bools:
    """Which items are named, themselves or by their group."""
    return np.array([item in names or group(item) in names for item in items], dtype=bool)


def raised_groups(solution: Solution, feature: int) -> list[str]:
    """The groups in which this feature alone puts at least half the items above the baseline."""
    above = solution.ratio([feature]) > 1
    groups = dict.fromkeys(map(group, solution.items))
    return [name for name in groups if above[among(solution.items, [name])].mean() >= 0.5]


def subject(solution: Solution, feature: int, roles: dict[str, tuple[str, ...]]) -> str | None:
    """Of the roles with a group that a feature raises, the one whose items it raises most."""
    log_ratio = np.log(solution.ratio([feature]))
    raised = set(raised_groups(solution, feature))
    rises = {
        role: log_ratio[among(solution.items, groups)].mean()
        for role, groups in roles.items()
        if raised.intersection(groups)
    }
    return max(rises, key=rises.__getitem__, default=None)


def disorder_roles(solution: Solution) -> Roles:
    roles: Roles = {}
    for feature in range(solution.n_features):
        if role := subject(solution, feature, DISORDER_ROLES):
            roles.setdefault(role, feature)
    return roles


def criteria_roles(solution: Solution) -> Roles:
    roles: Roles = {}
    for feature in range(solution.n_features):
        role = subject(solution, feature, CRITERIA_ROLES)
        if role == "avoidant and dependent":
            suits: Sequence[str] = (role, TWIN)
        elif role is not None:
            suits = (role,)
        elif solution.probability([feature]).sum() < solution.probability().sum():
            suits = (SPURIOUS,)
        else:
            suits = MODIFIERS
        if vacant := [name for name in suits if name not in roles]:
            roles[vacant[0]] = feature
    return roles


def most_alike(solution: Solution) -> tuple[int, int, float] | None:
    """The two features whose log odds correlate most over the items, and that correlation."""
    if solution.n_features < 2 or len(solution.items) < 2:
        return None
    centred = solution.lifts - solution.lifts.mean(axis=1, keepdims=True)
    unit = centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-12)
    alike = unit @ unit.T
    first, second = max(combinations(range(solution.n_features), 2), key=lambda pair: alike[pair])
    return first, second, float(alike[first, second])
