"""The plots that a fit's report and the paper's figures share: an `ax`, arrays and labels in.

Labels are plain text, never maths. `groups` gives each item's group; neighbours that share one
are set off together.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.ticker import FuncFormatter, MaxNLocator

from comorbid.arrays import Floats
from comorbid.report import fonts, style
from comorbid.report.layout import across, width_of
from comorbid.report.text import for_matplotlib

_LEAST_FONT_SIZE = 5
_RATIO_LIMITS = (2, 4, 10, 30, 100)


class Scale(NamedTuple):
    """Of colour, from −`top` to `top`."""

    label: str
    top: float
    ticks: tuple[str, str, str]


def heat_map(
    ax: Axes,
    ratios: Floats,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    label: str,
    groups: Sequence[str] | None = None,
    limit: float | None = None,
    colour_ax: Axes | None = None,
) -> QuadMesh:
    """`ratios` (rows, columns) on a log scale of colour, its key titled `label`."""
    limit = limit or ratio_limit(ratios)
    scale = Scale(label, np.log(limit), (f"≤ 1/{limit:g}", "1", f"≥ {limit:g}"))
    texts = [list(map(_ratio_text, row)) for row in ratios.tolist()]
    logs = np.log(ratios.clip(1e-300))
    return coloured_cells(ax, logs, texts, rows, columns, scale, groups=groups, colour_ax=colour_ax)


def coloured_cells(
    ax: Axes,
    values: Floats,
    texts: Sequence[Sequence[str]],
    rows: Sequence[str],
    columns: Sequence[str],
    scale: Scale,
    *,
    groups: Sequence[str] | None = None,
    colour_ax: Axes | None = None,
) -> QuadMesh:
    """NaN is blank. The `texts` are printed too, if the cells have room for them all."""
    top = scale.top
    mesh = ax.pcolormesh(
        np.arange(len(columns) + 1) - 0.5,
        np.arange(len(rows) + 1) - 0.5,
        values,
        cmap=style.DIVERGING,
        vmin=-top,
        vmax=top,
        edgecolors="white",
        linewidth=0.4,
    )
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    name_ticks(ax.yaxis, rows)
    level = across(columns, ax.bbox.width / ax.figure.dpi / max(len(columns), 1))
    name_ticks(ax.xaxis, level or columns, rotation=0 if level else 90)
    _rule_off(ax, groups)

    key = ax.figure.colorbar(mesh, ax=ax, cax=colour_ax, label=scale.label)
    key.outline.set_visible(False)
    key.set_ticks([-top, 0, top], labels=scale.ticks)
    _print_cells(ax, values / top, texts)
    return mesh


def _ratio_text(ratio: float) -> str:
    text = f"{ratio:.{2 if ratio < 1.995 else 1 if ratio < 9.95 else 0}f}"
    return ">99" if ratio >= 99.5 else "<.01" if 0 < ratio < 0.005 else text


def _print_cells(ax: Axes, depths: Floats, texts: Sequence[Sequence[str]]) -> None:
    width, height = np.array(ax.bbox.size) / ax.figure.dpi / depths.shape[::-1]
    scale = min(0.9 * width / width_of("0.00"), height / 0.11, 1)
    if scale * style.SMALL_FONT_SIZE < _LEAST_FONT_SIZE:
        return
    for row, column in np.argwhere(np.isfinite(depths)):
        if texts[row][column]:
            ax.text(
                column,
                row,
                texts[row][column],
                size=scale * style.SMALL_FONT_SIZE,
                color="white" if abs(depths[row, column]) > 0.6 else "black",
                ha="center",
                va="center_baseline",
            )


def ratio_limit(ratios: Floats) -> float:
    """A round ratio at which a colour scale can end."""
    spread = np.abs(np.log(ratios[np.isfinite(ratios)].clip(1e-300))).max(initial=0)
    return next((limit for limit in _RATIO_LIMITS if np.log(limit) >= spread), _RATIO_LIMITS[-1])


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
        limit=limit,
        colour_ax=colour_ax,
    )
    rows, columns = np.nonzero(np.tril(np.isnan(ratios)))
    ax.plot(columns, rows, linestyle="", marker="x", markeredgewidth=0.6, color=style.GREY)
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
    """A tick at 0, 1, … for each name: never maths, in fonts that can draw it."""
    labels = [for_matplotlib(name) for name in names]
    axis.set_ticks(range(len(names)), labels, family=fonts.families(names), rotation=rotation)


def _rule_off(ax: Axes, groups: Sequence[str] | None) -> None:
    sizes = Counter(groups or ())
    pairs = enumerate(pairwise(groups or ()))
    edges = [i + 0.5 for i, (one, other) in pairs if one != other and sizes[one] + sizes[other] > 2]
    if edges:
        ax.hlines(edges, 0, 1, transform=ax.get_yaxis_transform(), color="0.55", linewidth=0.5)
