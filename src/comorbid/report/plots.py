"""The plots that a fit's report and the paper's figures share: an `ax`, arrays and labels in.

Labels are plain text, never maths. `groups` gives each item's group; neighbours that share one
are set off together.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.ticker import FuncFormatter, MaxNLocator

from comorbid.arrays import Floats
from comorbid.report import fonts, style
from comorbid.report.text import for_matplotlib, wrap

LABEL_WIDTH = 44
MOST_ANNOTATED = 12
_RATIO_LIMITS = (2, 4, 10, 30, 100)


def heat_map(
    ax: Axes,
    values: Floats,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    label: str,
    groups: Sequence[str] | None = None,
    name_groups: bool = True,
    ratio: bool = False,
    limit: float | None = None,
    colour_ax: Axes | None = None,
) -> QuadMesh:
    """`values` (rows, columns) in colour, with a key titled `label`. NaN is blank.

    Ratios diverge from 1 on a log scale, signed values from 0; others run from 0 to `limit`.
    """
    if ratio:
        limit = limit or ratio_limit(values)
        values, top = np.log(values.clip(1e-300)), np.log(limit)
    else:
        top = limit or float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    signed = ratio or bool((values < 0).any())
    mesh = ax.pcolormesh(
        np.arange(len(columns) + 1) - 0.5,
        np.arange(len(rows) + 1) - 0.5,
        values,
        cmap=style.DIVERGING if signed else style.SEQUENTIAL,
        vmin=-top if signed else 0,
        vmax=top,
        edgecolors="white",
        linewidth=0.4,
    )
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    name_ticks(ax.yaxis, rows)
    name_ticks(ax.xaxis, columns, rotation=90 if max(map(len, columns), default=0) > 4 else 0)
    _rule_off(ax, groups)
    for name, first, last in _runs(groups if name_groups else None):
        where = ax.get_yaxis_transform()
        ax.text(1.01, (first + last) / 2, **_plain(name), transform=where, va="center")

    key = ax.figure.colorbar(mesh, ax=ax, cax=colour_ax, label=label)
    key.outline.set_visible(False)
    if ratio:
        key.set_ticks([-top, 0, top], labels=[f"≤ 1/{limit:g}", "1", f"≥ {limit:g}"])
    return mesh


def ratio_limit(ratios: Floats) -> float:
    """A round ratio at which a colour scale can end."""
    spread = np.abs(np.log(ratios[np.isfinite(ratios)].clip(1e-300))).max(initial=0)
    return next((limit for limit in _RATIO_LIMITS if np.log(limit) >= spread), _RATIO_LIMITS[-1])


def profiles(
    ax: Axes,
    curves: Mapping[str, Floats],
    items: Sequence[str],
    *,
    baseline: Floats | None = None,
    groups: Sequence[str] | None = None,
    ratio: bool = False,
    log: bool = False,
    label: str = "Probability",
    baseline_label: str = "Baseline",
    legend_columns: int = 4,
) -> None:
    """Several named curves over the items, with a legend above. `ratio` divides by `baseline`."""
    # A gap in the line between groups, whose order means nothing.
    gaps = [first for _, first, _ in _runs(groups)[1:]]
    positions = np.insert(np.arange(len(items), dtype=float), gaps, np.nan)
    scale = np.where(baseline > 0, baseline, np.nan) if ratio and baseline is not None else 1.0
    lines, names = [], list(curves)
    for index, curve in enumerate(curves.values()):
        heights = np.insert(curve / scale, gaps, np.nan)
        lines += ax.plot(positions, heights, **style.series_style(index))
    if baseline is not None:
        heights = np.insert(baseline / scale, gaps, np.nan)
        lines += ax.plot(positions, heights, "--", marker="_", color=style.GREY, zorder=1.9)
        names.append(baseline_label)

    if log:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        ax.set_ylim(bottom=0)
    ax.set_xlim(-0.6, len(items) - 0.4)
    ax.set_ylabel(label)
    ax.grid(axis="y")
    name_ticks(ax.xaxis, items, rotation=90)
    for index, (name, first, last) in enumerate(_runs(groups)):
        if index % 2 == 0:
            ax.axvspan(first - 0.5, last + 0.5, color=style.BAND, linewidth=0, zorder=0)
        where = ax.get_xaxis_transform()
        ax.text((first + last) / 2, 1.01, **_plain(name), transform=where, ha="center", va="bottom")
    ax.legend(
        lines,
        [for_matplotlib(wrap(name, LABEL_WIDTH)) for name in names],
        prop={"family": fonts.families(names), "size": style.SMALL_FONT_SIZE},
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        borderaxespad=2.2 if groups else 0.5,
        ncols=legend_columns,
    )


def profile(
    ax: Axes,
    having: Floats,
    lacking: Floats,
    baseline: Floats,
    rows: Sequence[str] | None,
    *,
    interval: Floats | None = None,
    groups: Sequence[str] | None = None,
) -> None:
    """One feature, in percent, a row for each answer: with it, without it, and among everyone."""
    at, colour = np.arange(len(having)), style.COLOURS[0]
    ax.hlines(at, 0, 1, color=style.BAND, linewidth=0.6, zorder=0)
    ax.plot(having, at, "o", color=colour, zorder=3, label="With the feature")
    if interval is not None:
        ax.hlines(at, *interval, color=colour, linewidth=2.2, alpha=0.45, label="95% interval")
    ax.plot(lacking, at, "o", color=style.GREY, mfc="white", mew=0.7, label="Without it")
    ax.plot(baseline, at, "|", color="black", markersize=7, label="Baseline (everyone)")
    ax.set(xlim=(-0.04, 1.04), ylim=(len(at) - 0.5, -0.5))
    ax.set_xticks([0, 0.5, 1], ["0", "50", "100"])
    ax.tick_params(axis="y", length=0)
    name_ticks(ax.yaxis, rows or [])
    _rule_off(ax, groups)


def cooccurrence(
    ax: Axes,
    observed: Floats,
    independent: Floats,
    labels: Sequence[str],
    *,
    limit: float | None = None,
    colour_ax: Axes | None = None,
) -> QuadMesh:
    """Each pair's share of people over what independence gives, as a lower triangle.

    Both arrays are (features, features), for two features or more. NaN crosses a pair out.
    """
    ratios = (observed / np.where(independent > 0, independent, np.nan))[1:, :-1]
    ratios[np.triu_indices(len(ratios), 1)] = np.nan
    mesh = heat_map(
        ax,
        ratios,
        labels[1:],
        labels[:-1],
        label="Observed ÷ independent",
        ratio=True,
        limit=limit,
        colour_ax=colour_ax,
    )
    rows, columns = np.nonzero(np.tril(np.isnan(ratios)))
    ax.plot(columns, rows, linestyle="", marker="x", markeredgewidth=0.6, color=style.GREY)
    if len(labels) <= MOST_ANNOTATED:
        for row, column in np.argwhere(np.isfinite(ratios)):
            value = ratios[row, column]
            dark = abs(np.log(max(value, 1e-300))) > 0.6 * mesh.get_clim()[1]
            ax.text(
                column,
                row,
                **_plain(f"{value:.2f}" if value < 10 else f"{value:.0f}"),
                color="white" if dark else "black",
                ha="center",
                va="center",
            )
    return mesh


def traces(
    ax: Axes,
    values: Floats,
    *,
    label: str,
    warmup: int = 0,
    used: Collection[int] | None = None,
) -> None:
    """`values` (chains, iterations), warm-up shaded. Chains not in `used` (from 0) are dotted."""
    values = np.atleast_2d(values)
    for chain, trace in enumerate(values):
        kept = used is None or chain in used
        ax.plot(
            np.arange(1, len(trace) + 1),
            trace,
            linestyle="-" if kept else ":",
            marker="o" if np.isfinite(trace).sum() == 1 else "",
            color=style.series_style(chain)["color"],
            linewidth=0.7 if len(values) > 1 else 1.1,
            label=f"Chain {chain + 1}" + ("" if kept else " (not used)"),
        )
    if warmup:
        ax.axvspan(0, warmup, color=style.BAND, linewidth=0, zorder=0, label="Warm-up")
    finite = values[np.isfinite(values)]
    whole = bool((finite == finite.round()).all())
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=whole, min_n_ticks=1 if whole else 2))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda v, _: f"{v:,.9g}".replace("-", "−")))
    ax.set(xlabel="Iteration", ylabel=label)
    ax.set_xlim(left=0)


def name_ticks(axis: Axis, names: Sequence[str], rotation: float = 0) -> None:
    """A tick at 0, 1, … for each name: wrapped, never maths, in fonts that can draw it."""
    labels = [for_matplotlib(wrap(name, LABEL_WIDTH)) for name in names]
    axis.set_ticks(range(len(names)), labels, family=fonts.families(names), rotation=rotation)


def _plain(text: str) -> dict[str, Any]:
    family = fonts.families([text])
    return {"s": for_matplotlib(text), "family": family, "size": style.SMALL_FONT_SIZE}


def _runs(groups: Sequence[str] | None) -> list[tuple[str, int, int]]:
    """Each run of one group: its name, its first position and its last."""
    runs, first = [], 0
    for name, members in groupby(groups or ()):
        size = len(list(members))
        runs.append((name, first, first + size - 1))
        first += size
    return runs


def _rule_off(ax: Axes, groups: Sequence[str] | None) -> None:
    edges = [first - 0.5 for _, first, _ in _runs(groups)[1:]]
    if edges:
        ax.hlines(edges, 0, 1, transform=ax.get_yaxis_transform(), color="0.55", linewidth=0.5)
