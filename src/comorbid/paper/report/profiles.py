"""Figures 5 and 7 to 13: items' probabilities under chosen sets of features."""

from collections.abc import Iterator, Sequence
from textwrap import fill
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from comorbid.arrays import Floats
from comorbid.paper import overlap
from comorbid.paper.nesarc.items import group, label
from comorbid.paper.roles import (
    CRITERIA_ROLES,
    MODIFIERS,
    SPURIOUS,
    Roles,
    criteria_roles,
    disorder_roles,
    most_alike,
)
from comorbid.paper.solution import Solution
from comorbid.report import plots, style

PANEL_HEIGHT = 2.1  # inches
_ONE_ROW = 4  # the most entries, with the baseline, in a legend of one row
_NO_MODIFIER = "A modifier raises none of the disorders by itself, but some of the criteria."


class Panel(NamedTuple):
    title: str
    curves: Sequence[Sequence[int]]  # each a set of features; none makes the panel a notice


@style.house_style()
def disorders_figure(solution: Solution) -> Figure:
    figure = style.new_figure(4.3)
    ax = figure.subplots()
    curves = [[], *([feature] for feature in range(solution.n_features))]
    names = [label(item) for item in solution.items]
    _draw(ax, solution, disorder_roles(solution), curves, names, ratio=False)
    for name in ax.get_xticklabels():
        name.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")
    return figure


def criteria_figures(solution: Solution) -> Iterator[tuple[int, Figure]]:
    """Figures 7 to 13 with their numbers, one at a time to spare memory."""
    roles = criteria_roles(solution)
    panels = {
        7: [Panel("People with no feature, and everyone", [[]])],
        8: _describing(roles),
        9: _modifiers(roles),
        10: _with_companions(solution, roles, MODIFIERS[0], 4),
        11: _in_company(solution, roles),
        12: _with_companions(solution, roles, SPURIOUS, 1),
        13: _alike(solution),
    }
    for number in panels:
        yield number, _stack(solution, roles, panels[number], ratio=number > 7)


@style.house_style()
def bound_figure(bound: Floats) -> Figure:
    """Figure 6. The first steps dwarf the rest, so a second panel shows what is left to gain."""
    figure = style.new_figure(2.5)
    whole, rest = figure.subplots(1, 2)
    plots.traces(whole, bound, label="Lower bound (nats)")
    whole.set_title("(a) The variational lower bound", loc="left")
    gaps = bound[-1] - bound[:-1]
    rest.plot(range(1, len(bound)), gaps)
    rest.set_yscale("symlog", linthresh=1)
    rest.set(xlabel="Iteration", ylabel="Final bound less this one (nats)", xlim=whole.get_xlim())
    rest.set_ylim(bottom=0)
    rest.set_title("(b) What is left to gain", loc="left")
    return figure


def _describing(roles: Roles) -> list[Panel]:
    names, panels = list(CRITERIA_ROLES), []
    for both in zip(names[::2], names[1::2], strict=True):
        found = [role for role in both if role in roles]
        title = [f"{'; '.join(found).capitalize()}."] * bool(found)
        title += [f"No feature describes {role}." for role in both if role not in roles]
        curves = [[roles[role]] for role in found]
        panels.append(Panel(" ".join(title).removesuffix("."), curves and [[], *curves]))
    return panels


def _modifiers(roles: Roles) -> list[Panel]:
    curves = [[roles[role]] for role in MODIFIERS if role in roles]
    if not curves:
        return [Panel(f"No feature is a modifier. {_NO_MODIFIER}", [])]
    title = "The modifiers" if len(curves) > 1 else "The modifier (there is no second one)"
    return [Panel(title, [[], *curves])]


def _with_companions(solution: Solution, roles: Roles, role: str, most: int) -> list[Panel]:
    if role not in roles:
        return [_vacant(role)]
    feature = roles[role]
    others = overlap.companions(solution.has, [feature])[:most]
    alone = [[feature]] * (most == 1)
    return [
        Panel(
            f"Feature {feature + 1} ({role}) added to feature {other + 1}",
            [[], *alone, [other], [other, feature]],
        )
        for other in others
    ] or [_solitary(feature, role)]


def _in_company(solution: Solution, roles: Roles) -> list[Panel]:
    role = MODIFIERS[1]
    if role not in roles:
        return [_vacant(role)]
    feature = roles[role]
    return [
        Panel(
            f"Feature {feature + 1} ({role}) added to {_name(others, {}).lower()}",
            [[], others, [*others, feature]],
        )
        for others in overlap.company(solution.has, feature)[:2]
    ] or [_solitary(feature, role)]


def _alike(solution: Solution) -> list[Panel]:
    if (found := most_alike(solution)) is None:
        return [Panel("There is no most alike pair: fewer than two features were kept.", [])]
    first, second, correlation = found
    title = f"The most alike pair (their log odds correlate at {correlation:.2f})"
    return [Panel(title, [[], [first], [second]])] + [
        Panel(
            f"Each with their commonest companion, feature {other + 1}",
            [[], [first, other], [second, other]],
        )
        for other in overlap.companions(solution.has, [first, second])[:1]
    ]


def _vacant(role: str) -> Panel:
    meaning = (
        "A spurious feature raises none of the disorders, and leaves people with fewer criteria "
        "than no feature does."
        if role == SPURIOUS
        else _NO_MODIFIER
    )
    return Panel(f"No feature has the role “{role}” in this run. {meaning}", [])


def _solitary(feature: int, role: str) -> Panel:
    return Panel(f"Feature {feature + 1} ({role}) never comes with another", [[], [feature]])


@style.house_style()
def _stack(solution: Solution, roles: Roles, panels: list[Panel], ratio: bool) -> Figure:
    heights = [PANEL_HEIGHT + 0.6 * (len(panels) == 1) if p.curves else 0.7 for p in panels]
    figure = style.new_figure(sum(heights) + style.STAMP_HEIGHT)
    axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    numbers = [item.rpartition("_")[2] for item in solution.items]
    for ax, panel, letter in zip(axes, panels, "abcd", strict=False):
        title = f"({letter}) {panel.title}" if len(panels) > 1 else panel.title
        if panel.curves:
            _draw(ax, solution, roles, panel.curves, numbers, ratio)
            ax.tick_params(axis="x", labelrotation=0, length=0)
            ax.set_title(title, loc="left", pad=30 if len(panel.curves) < _ONE_ROW else 42)
        else:
            ax.text(0.5, 0.5, fill(title, 100), ha="center", va="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[], facecolor=style.BAND)
            ax.spines[:].set_visible(False)
    if panels[-1].curves:
        axes[-1].set_xlabel("Criterion of each personality disorder")
    return figure


def _draw(
    ax: Axes,
    solution: Solution,
    roles: Roles,
    curves: Sequence[Sequence[int]],
    names: Sequence[str],
    ratio: bool,
) -> None:
    plots.profiles(
        ax,
        {_name(features, roles): solution.probability(features) for features in curves},
        names,
        baseline=np.where(solution.baseline > 0, solution.baseline, np.nan),  # a log has no 0
        groups=[group(item) for item in solution.items],
        ratio=ratio,
        log=True,
        label="Ratio to the baseline" if ratio else "Probability",
        baseline_label="Baseline (everyone)",
        legend_columns=_ONE_ROW if len(curves) < _ONE_ROW else 3,
    )
    low, high = ax.get_ylim()
    steps = (1, 2, 5) if high / low < 200 else (1, 3) if high / low < 10000 else (1,)
    ax.yaxis.set_major_locator(LogLocator(subs=steps, numticks=12))
    ax.yaxis.set_minor_locator(NullLocator())


def _name(features: Sequence[int], roles: Roles) -> str:
    if not features:
        return "No feature"
    if len(features) > 1:
        return "Features " + " + ".join(str(feature + 1) for feature in sorted(features))
    played = [f" ({role})" for role, feature in roles.items() if feature == features[0]]
    return f"Feature {features[0] + 1}{''.join(played)}"
