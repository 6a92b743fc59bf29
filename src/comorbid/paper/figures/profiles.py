"""Figures 5 and 7 to 13: items' probabilities under chosen sets of features."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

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
    cast,
    criteria_roles,
    disorder_roles,
    most_alike,
)
from comorbid.paper.structure import Structure
from comorbid.report import plots, style

PANEL_HEIGHT = 2.1  # inches
_AXIS_WIDTH = 6.3  # inches, at least
_LETTER_WIDTH = 0.055  # inches, in a group's name
_ONE_ROW = 4  # the most entries, with the baseline, in a legend of one row


class Panel(NamedTuple):
    title: str
    curves: Sequence[Sequence[int]]  # each a set of features
    caveat: str = ""  # that a feature drawn is only the nearest to its role


@style.house_style()
def disorders_figure(structure: Structure) -> Figure:
    figure = style.new_figure(4.3)
    ax = figure.subplots()
    curves = [[], *([feature] for feature in range(structure.n_features))]
    names = [label(item) for item in structure.items]
    _draw(ax, structure, disorder_roles(structure), curves, names, ratio=False)
    for name in ax.get_xticklabels():
        name.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")
    return figure


def criteria_figures(structure: Structure) -> Iterator[tuple[int, Figure]]:
    """Figures 7 to 13 with their numbers, one at a time to spare memory."""
    roles = criteria_roles(structure)
    panels = {
        7: [Panel("People with no feature, and everyone", [[]])],
        8: _describing(structure, roles),
        9: [_alone(structure, roles, "The modifiers", MODIFIERS)],
        10: _added(structure, roles, MODIFIERS[0], 4),
        11: _added(structure, roles, MODIFIERS[1], 2),
        12: _added(structure, roles, SPURIOUS, 1),
        13: _alike(structure),
    }
    for number in panels:
        yield number, _stack(structure, roles, panels[number], ratio=number > 7)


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


def _alone(structure: Structure, roles: Roles, title: str, wanted: Sequence[str]) -> Panel:
    features, caveats = zip(*(cast(structure, roles, role) for role in wanted), strict=True)
    curves = [[feature] for feature in dict.fromkeys(features) if feature is not None]
    return Panel(title, [[], *curves], "\n".join(filter(None, caveats)))


def _describing(structure: Structure, roles: Roles) -> list[Panel]:
    names = list(CRITERIA_ROLES)
    pairs = zip(names[::2], names[1::2], strict=True)
    return [_alone(structure, roles, "; ".join(both).capitalize(), both) for both in pairs]


def _added(structure: Structure, roles: Roles, role: str, most: int) -> list[Panel]:
    """A role's feature added to its commonest companions, or the second modifier to their sets."""
    feature, caveat = cast(structure, roles, role)
    if feature is None:
        return [Panel("People with no feature", [[]], caveat)]
    sets = (
        overlap.companion_sets(structure.has, feature)
        if role == MODIFIERS[1]
        else [(other,) for other in overlap.companions(structure.has, [feature])]
    )
    name = f"Feature {feature + 1} ({'nearest to ' * bool(caveat)}{role})"
    alone = [[feature]] * (role == SPURIOUS)
    return [
        Panel(
            f"{name} added to {_name(others, {}).lower()}",
            [[], *alone, others, [*others, feature]],
            caveat * (place == 0),
        )
        for place, others in enumerate(sets[:most])
    ] or [Panel(f"{name} never comes with another", [[], [feature]], caveat)]


def _alike(structure: Structure) -> list[Panel]:
    if (found := most_alike(structure)) is None:
        curves = [[], *([feature] for feature in range(structure.n_features))]
        return [Panel("All that was kept", curves, "There is no most alike pair of features.")]
    first, second, correlation = found
    title = f"The most alike pair (their log odds correlate at {correlation:.2f})"
    return [Panel(title, [[], [first], [second]])] + [
        Panel(
            f"Each with their commonest companion, feature {other + 1}",
            [[], [first, other], [second, other]],
        )
        for other in overlap.companions(structure.has, [first, second])[:1]
    ]


@style.house_style()
def _stack(structure: Structure, roles: Roles, panels: list[Panel], ratio: bool) -> Figure:
    n_caveats = sum(len(panel.caveat.splitlines()) for panel in panels)
    height = len(panels) * PANEL_HEIGHT + 0.6 * (len(panels) == 1) + 0.15 * n_caveats
    figure = style.new_figure(height + style.STAMP_HEIGHT)
    axes = figure.subplots(len(panels), squeeze=False)[:, 0]
    numbers = [item.rpartition("_")[2] for item in structure.items]
    for ax, panel, letter in zip(axes, panels, "abcd", strict=False):
        title = f"({letter}) {panel.title}" if len(panels) > 1 else panel.title
        _draw(ax, structure, roles, panel.curves, numbers, ratio)
        ax.tick_params(axis="x", length=0)
        pad = 30 if len(panel.curves) < _ONE_ROW else 42
        ax.set_title(f"{title}\n{panel.caveat}".strip(), loc="left", pad=pad)
    axes[-1].set_xlabel("Criterion of each personality disorder")
    return figure


def _draw(
    ax: Axes,
    structure: Structure,
    roles: Roles,
    curves: Sequence[Sequence[int]],
    names: Sequence[str],
    ratio: bool,
) -> None:
    """A line for each set of features, broken between groups, whose order means nothing."""
    groups = Counter(map(group, structure.items))
    edges, ends = _bands(groups), np.cumsum(list(groups.values()))
    middles = (edges[:-1] + edges[1:]) / 2
    places = np.concatenate(
        [
            middle + np.arange(n) - (n - 1) / 2
            for middle, n in zip(middles, groups.values(), strict=True)
        ]
    )
    baseline = np.where(structure.baseline > 0, structure.baseline, np.nan)  # a log has no 0

    def plot(heights: Floats, **look: Any) -> None:
        points = [places, heights / baseline if ratio else heights]
        ax.plot(*np.insert(points, ends[:-1], np.nan, axis=1), **look)

    for index, features in enumerate(curves):
        look = style.series_style(index)
        plot(structure.probability(features), label=_name(features, roles), **look)
    plot(baseline, label="Baseline (everyone)", ls="--", marker="_", color=style.GREY, zorder=1.9)

    for index, name in enumerate(groups):
        if index % 2 == 0:
            ax.axvspan(edges[index], edges[index + 1], color=style.BAND, linewidth=0, zorder=0)
        look = {"transform": ax.get_xaxis_transform(), "size": style.SMALL_FONT_SIZE}
        ax.text(middles[index], 1.01, name, ha="center", va="bottom", **look)
    columns = _ONE_ROW if len(curves) < _ONE_ROW else 3
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=2.2, ncols=columns)
    ax.set(yscale="log", xlim=(-0.1, edges[-1] + 0.1))
    ax.set_ylabel("Ratio to the baseline" if ratio else "Probability")
    ax.set_xticks(places, names)
    ax.grid(axis="y")
    ax.yaxis.set_major_formatter("{x:g}")
    low, high = ax.get_ylim()
    steps = (1, 2, 5) if high / low < 200 else (1, 3) if high / low < 10000 else (1,)
    ax.yaxis.set_major_locator(LogLocator(subs=steps, numticks=12))
    ax.yaxis.set_minor_locator(NullLocator())


def _bands(groups: Counter[str]) -> Floats:
    """The edges of the groups, in items. A group with too few items for its name is widened."""
    counts = np.array(list(groups.values()), dtype=float)
    shares = np.array([(len(name) + 1) * _LETTER_WIDTH / _AXIS_WIDTH for name in groups])
    widths = counts
    for _ in groups:  # widening one narrows the rest
        widths = np.maximum(counts, shares * widths.sum())
    return np.append(0, widths.cumsum())


def _name(features: Sequence[int], roles: Roles) -> str:
    if not features:
        return "No feature"
    if len(features) > 1:
        return "Features " + " + ".join(str(feature + 1) for feature in sorted(features))
    played = [f" ({role})" for role, feature in roles.items() if feature == features[0]]
    return f"Feature {features[0] + 1}{''.join(played)}"
