"""Each measurement's distribution with and without the feature that moves it most."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comorbid.data.answers import level_offsets
from comorbid.report import style
from comorbid.report.features import Profiles
from comorbid.report.layout import FOOT, panel_titles, place, set_title

_ABREAST, _ROWS, _MOST_PANELS = 3, 4, 36
_HEIGHT, _GAP = 1.0, 0.45  # in inches
_N_TICKS = 4


def distributions(profiles: Profiles) -> Iterator[Figure]:
    """A panel for each item and feature that clearly moves it, or else that comes nearest to."""
    model, pairs = profiles.fit.model, []
    firsts = level_offsets(model.n_levels)
    for item in np.flatnonzero(profiles.is_measured).tolist():
        own = slice(firsts[item], firsts[item + 1])
        moved = np.abs(profiles.having - profiles.lacking)[:, own].sum(axis=1)
        clear = np.flatnonzero(profiles.is_clear[: model.n_features, firsts[item]]).tolist()
        pairs += [(item, k, moved[k]) for k in clear or [int(moved.argmax())]]
    pairs = sorted(sorted(pairs, key=lambda pair: -pair[2])[:_MOST_PANELS])
    step = (style.PAGE_WIDTH - 0.3) / _ABREAST
    for first in range(0, len(pairs), _ABREAST * _ROWS):
        part = pairs[first : first + _ABREAST * _ROWS]
        names = [f"{profiles.headings[k]}\n{profiles.item_labels[item]}" for item, k, _ in part]
        titles, above = panel_titles(names, step - 0.5)
        n_rows, pitch = -(-len(part) // _ABREAST), _HEIGHT + _GAP + above
        figure = style.new_figure(FOOT + n_rows * pitch, layout=None)
        for at, ((item, k, _), title) in enumerate(zip(part, titles, strict=True)):
            row, column = divmod(at, _ABREAST)
            ax = place(figure, 0.6 + column * step, step - 0.5, _HEIGHT, (n_rows - 1 - row) * pitch)
            draw_distribution(ax, profiles, item, k)
            ax.set_ylabel("People (%)" * (column == 0), size=style.SMALL_FONT_SIZE, labelpad=2)
            set_title(ax, title)
        figure.legend(*ax.get_legend_handles_labels(), loc="upper center", ncols=4, frameon=False)
        yield figure


def draw_distribution(ax: Axes, profiles: Profiles, item: int, feature: int) -> None:
    """The ranges take equal widths, so that a long tail can't squash the rest."""
    model, table = profiles.fit.model, profiles.fit.distributions
    first, last = level_offsets(model.n_levels)[item : item + 2]
    seen = table[(table["feature"] == feature + 1) & (table["item"] == model.items[item])]
    edges = np.arange(last - first + 1)
    for side, rates, colour in (
        ("without", profiles.lacking, style.GREY),
        ("with", profiles.having, style.COLOURS[1]),
    ):
        ax.stairs(100 * rates[feature, first:last], edges, color=colour, label=f"{side} it: model")
        dots = {"color": colour, "markersize": 2.5, "label": f"{side} it: observed"}
        ax.plot(edges[1:] - 0.5, 100 * seen[f"{side}_feature"], "o", **dots)  # type: ignore[arg-type]
    ticks = np.unique(np.linspace(1, last - first - 1, _N_TICKS).round().astype(int))
    starts = [f"{float(model.levels[item][at].split()[0]):.4g}" for at in ticks]
    ax.set_xticks(ticks, starts)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="y", nbins=3)
