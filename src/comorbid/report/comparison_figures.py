"""Pictures of groups side by side, and of the flows between waves."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from comorbid.report import fonts, style
from comorbid.report.comparisons import kind_of
from comorbid.report.features import Profiles
from comorbid.report.figures import panel_names
from comorbid.report.layout import fitted, panel_titles, set_title
from comorbid.report.plots import name_ticks
from comorbid.report.text import for_matplotlib

_LABEL_ROOM = 2.3  # inches
_BAR = 0.08  # half a bar's width, in waves
_MOST_ABREAST = 4  # waves, for two panels in a row
_FLOWS = {"Persistence": style.COLOURS[0], "Onset": style.COLOURS[1], "Remission": style.COLOURS[2]}


def comparison_figures(profiles: Profiles) -> Iterator[Figure]:
    if len(profiles.fit.transitions):
        yield _flows(profiles)
    elif kind_of(profiles.fit):
        yield _side_by_side(profiles)


def _side_by_side(profiles: Profiles) -> Figure:
    fit, kind = profiles.fit, kind_of(profiles.fit)
    table, n_features = getattr(fit, f"{kind}s"), fit.model.n_features
    levels = _drawable(list(dict.fromkeys(table[kind])), kind)
    values = table["prevalence"].fillna(table.get("mean", np.nan))
    limits = np.reshape([values, table["low"], table["high"]], (3, -1, len(levels)))
    names = [fitted(name.replace("\n", ": "), _LABEL_ROOM, 2) for name in panel_names(profiles)]
    blocks = [own for own in (profiles.order[:n_features], profiles.order[n_features:]) if own]

    height = len(names) * max(0.13 * (len(levels) + 1), 0.4) + 0.6 * len(blocks)
    figure = style.new_figure(height + 0.35 + 0.17 * (len(levels) // 4))
    axes = figure.subplots(len(blocks), squeeze=False, height_ratios=list(map(len, blocks)))[:, 0]
    for ax, latents in zip(axes, blocks, strict=True):
        for at, level in enumerate(levels):
            rows = np.arange(len(latents)) + (at + 1) / (len(levels) + 1) - 0.5
            estimate, low, high = limits[:, latents, at]
            look = style.series_style(at)
            ax.hlines(rows, low, high, color=look["color"])
            ax.plot(estimate, rows, linestyle="", label=level, **look)
        for row in range(0, len(latents), 2):
            ax.axhspan(row - 0.5, row + 0.5, color=style.BAND, zorder=0, linewidth=0)
        name_ticks(ax.yaxis, [names[latent] for latent in latents])
        ax.tick_params(axis="y", length=0)
        ax.grid(axis="x")
        ax.set(ylim=(len(latents) - 0.5, -0.5), xlabel="Mean, in standard deviations")
        if latents[0] < n_features:
            ax.set(xlim=(0, None), xlabel="Prevalence")
            ax.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(
        axes[0].lines,
        [for_matplotlib(fitted(level, 1.3, 1)) for level in levels],
        loc="outside upper right",
        ncols=4,
        prop={"family": fonts.families(levels), "size": style.SMALL_FONT_SIZE},
    )
    return figure


def _flows(profiles: Profiles) -> Figure:
    fit = profiles.fit
    waves = _drawable(list(dict.fromkeys(fit.waves["wave"])), "wave")
    n_columns = 2 if len(waves) <= _MOST_ABREAST and len(profiles.order) > 1 else 1
    n_rows, room = -(-len(profiles.order) // n_columns), style.PAGE_WIDTH / n_columns - 0.7
    figure = style.new_figure(2.1 * n_rows + 0.4)
    titles = panel_titles(panel_names(profiles), room)[0]
    for at, k in enumerate(profiles.order, 1):
        ax = figure.add_subplot(n_rows, n_columns, at)
        own = (table[table["feature"] == k + 1] for table in (fit.waves, fit.transitions))
        _draw_flows(ax, *own)
        name_ticks(ax.xaxis, [fitted(wave, room / len(waves), 2) for wave in waves])
        set_title(ax, titles[k])
    keys = [Patch(color=colour, alpha=0.5, label=name) for name, colour in _FLOWS.items()]
    keys.insert(0, Patch(color=style.COLOURS[0], label="Has the feature"))
    figure.legend(handles=keys, loc="outside upper right", ncols=4)
    return figure


def _draw_flows(ax: Axes, waves: pd.DataFrame, transitions: pd.DataFrame) -> None:
    """At each wave, those with the feature lie below those without."""
    shares = waves["prevalence"].to_numpy()
    kept = shares[:-1] * transitions["estimate"].to_numpy()[1::2]
    x = np.linspace(_BAR, 1 - _BAR, 40)
    along = (1 - np.cos(np.linspace(0, np.pi, len(x)))) / 2
    for at, (before, after, both) in enumerate(zip(shares, shares[1:], kept, strict=False)):
        bands = [(0, 0, both), (before, both, after - both), (both, after, before - both)]
        for colour, (start, end, width) in zip(_FLOWS.values(), bands, strict=True):
            lower = start + (end - start) * along
            ax.fill_between(at + x, lower, lower + width, color=colour, alpha=0.5, linewidth=0)
    places = np.arange(len(shares))
    ax.bar(places, 1 - shares, 2 * _BAR, shares, color="#DDDDDD")
    bars = ax.bar(places, shares, 2 * _BAR, color=style.COLOURS[0])
    ax.bar_label(bars, [f"{share:.0%}" for share in shares], size=style.SMALL_FONT_SIZE, padding=2)
    top = max((shares[:-1] + shares[1:] - kept).max(), shares.max())
    ax.set(ylim=(0, min(1.25 * top, 1)), xlabel="Wave", ylabel="Share of people")
    ax.yaxis.set_major_formatter(PercentFormatter(1))


def _drawable(names: Sequence[str], kind: str) -> list[str]:
    return [name if fonts.drawable(name) else f"{kind} {at}" for at, name in enumerate(names, 1)]
