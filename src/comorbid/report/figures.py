"""The figures of a fit's report.

Margins are worked out here from the labels' widths, because matplotlib's layout engines draw a
figure twice more, and the report has to be quick.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from comorbid.analysis.cooccurrence import Pairs
from comorbid.analysis.fit import Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.arrays import Bools, Floats, Ints
from comorbid.report import fonts, plots, style
from comorbid.report.features import ITEM_WIDTH, Profiles
from comorbid.report.text import for_matplotlib, one_line, shorten, shorten_apart, wrap

MOST_ROWS = 200  # over all the parts of a heat map
PROFILES_ABREAST = 4
TRACE_NAMES = {
    "log_likelihood": "Log-likelihood",
    "bound": "Variational bound",
    "n_features": "Features, tiny ones included",
}
# In inches.
_TALLEST_HEAT_MAP = 7.0
_TALLEST_PROFILE = 5.5
_ROW_HEIGHTS = {1: 0.15, 2: 0.26, 3: 0.37}  # by the lines in a label
_FOOT = 0.45 + style.STAMP_HEIGHT
_KEY_WIDTH = 0.95
_TITLE_LETTERS = 28


class AnswerRows(NamedTuple):
    """The rows of a heat map or a profile."""

    categories: Ints
    labels: list[str]
    groups: list[str] | None  # rules off the items that take several rows


def answer_rows(profiles: Profiles, categories: Ints, effects: bool = False) -> AnswerRows:
    """A scale's row is a step up it where `effects` are shown, and otherwise a cut of it."""
    model, items = profiles.fit.model, profiles.item_of[categories]
    drawable = {item: label for item, label in profiles.labels.items() if fonts.drawable(label)}
    worded = [drawable.get(item, item) for item in model.items]
    # What no font here can draw is given by its position, which the page's table of items has too.
    names = [
        name if fonts.drawable(name) else f"item {position}"
        for position, name in enumerate(shorten_apart(worded, ITEM_WIDTH), 1)
    ]
    levels = [
        level if fonts.drawable(level) else f"answer {position}"
        for own in model.levels
        for position, level in enumerate(shorten_apart(own, 24), 1)
    ]
    labels = []
    for item, category in zip(items, categories, strict=True):
        answer = levels[category]
        if profiles.is_scale[item]:
            answer = "" if effects else f"≥\N{NO-BREAK SPACE}{answer}"
        labels.append(f"{names[item]}: {answer}" if answer else names[item])
    several = len(set(items)) < len(items)
    return AnswerRows(categories, labels, [str(item) for item in items] if several else None)


def draw_heat_map(
    ax: Axes,
    profiles: Profiles,
    categories: Ints,
    limit: float | None = None,
    key: Axes | None = None,
) -> QuadMesh:
    rows = answer_rows(profiles, categories, effects=True)
    ax.set_xlabel("Feature")
    return plots.heat_map(
        ax,
        profiles.odds_ratios[:, categories].T,
        rows.labels,
        _titles(profiles.fit),
        label=("Adjusted odds ratio" if profiles.is_adjusted else "Odds ratio")
        + "\n(scales: a step up)" * bool(profiles.is_scale.any()),
        groups=rows.groups,
        limit=limit,
        colour_ax=key,
    )


def draw_profile(
    ax: Axes, profiles: Profiles, feature: int, rows: AnswerRows, labelled: bool = True
) -> None:
    plots.profile(
        ax,
        profiles.plotted(profiles.having[feature])[rows.categories],
        profiles.plotted(profiles.lacking[feature])[rows.categories],
        profiles.plotted(profiles.fit.answer_rates)[rows.categories],
        rows.labels if labelled else None,
        interval=profiles.interval(feature, rows.categories),
        groups=rows.groups,
    )


def draw_cooccurrence(
    ax: Axes,
    pairs: Pairs,
    limit: float | None = None,
    key: Axes | None = None,
    titles: Sequence[str] = (),
) -> QuadMesh:
    ax.set(xlabel="Feature", ylabel="Feature")
    titles = titles or [str(k + 1) for k in range(len(pairs.observed))]
    return plots.cooccurrence(ax, *pairs, titles, limit=limit, colour_ax=key)


def draw_trace(ax: Axes, fit: Fit, name: str) -> None:
    values = fit.traces[name]
    # The default method's chains all sample the one solution that its searches chose.
    used = range(len(values)) if fit.settings.kind.searches else fit.chains_used
    label = TRACE_NAMES.get(name, one_line(name))
    plots.traces(ax, values, label=label, warmup=fit.n_warmup, used=used)


def too_few(observed: Floats, independent: Floats, n_people: int) -> Bools:
    """The pairs that hardly anyone has, or would be expected to have."""
    return np.maximum(observed, independent) * n_people < LEAST_PEOPLE


def heat_maps(profiles: Profiles) -> Iterator[Figure]:
    """One figure, or several on one colour scale if the rows would overflow a page."""
    shown, n_features = profiles.shown(MOST_ROWS), len(profiles.having)
    limit = plots.ratio_limit(profiles.odds_ratios[:, shown])
    margin, row_height = _measure(answer_rows(profiles, shown, effects=True).labels)
    width = min(0.6 * n_features, style.PAGE_WIDTH - margin - _KEY_WIDTH)
    left = margin + (style.PAGE_WIDTH - margin - width - _KEY_WIDTH) / 2
    room = _title_room(profiles.fit)
    for part in _pages(shown, profiles.item_of[shown], int(_TALLEST_HEAT_MAP / row_height)):
        height = max(len(part) * row_height, 0.9)
        figure = style.new_figure(_FOOT + room + height + 0.12, layout=None)
        ax = _place(figure, left, width, height, room)
        draw_heat_map(ax, profiles, part, limit, _place_key(figure, left + width, height, room))
        if width / n_features < 0.16:
            ax.tick_params(axis="x", labelrotation=90, labelsize=5.5)
        yield figure


def most_profile_rows(profiles: Profiles) -> int:
    row_height = _measure(answer_rows(profiles, profiles.shown(MOST_ROWS)).labels)[1]
    return int(_TALLEST_PROFILE / row_height)


def profile_blocks(fit: Fit) -> list[range]:
    """The features (from 0) that share each figure of profiles."""
    n_features = fit.model.n_features
    blocks = np.array_split(np.arange(n_features), -(-n_features // PROFILES_ABREAST))
    return [range(block[0], block[-1] + 1) for block in blocks]


def profile_panels(profiles: Profiles, block: range, most_rows: int) -> Figure:
    """Some features abreast, over the answers that they move most."""
    features = slice(block.start, block.stop)
    rows = answer_rows(profiles, profiles.shown(most_rows, features))
    margin, row_height = _measure(rows.labels)
    height = max(len(rows.labels) * row_height, 0.4)
    step = (style.PAGE_WIDTH - margin) / len(block)
    letters = max(int(step * 12), 8)
    titles = [f"Feature {k + 1}" for k in block]
    for column, name in enumerate(profiles.fit.given_names[features]):
        if name and fonts.drawable(name):
            titles[column] += "\n" + wrap(shorten(name, 2 * letters), letters)
    lines = max(title.count("\n") for title in titles)
    figure = style.new_figure(_FOOT + height + 0.55 + 0.16 * lines, layout=None)
    for column, feature in enumerate(block):
        ax = _place(figure, margin + column * step, step - 0.22, height)
        draw_profile(ax, profiles, feature, rows, labelled=column == 0)
        ax.set_title(for_matplotlib(titles[column]), y=1, family=fonts.families(titles))
    middle = (margin + style.PAGE_WIDTH) / 2 / style.PAGE_WIDTH
    below = (style.STAMP_HEIGHT + 0.08) / figure.get_figheight()
    figure.text(middle, below, "Probability of the answer (%)", ha="center")
    figure.legend(*ax.get_legend_handles_labels(), loc="upper center", ncols=4)
    return figure


def cooccurrence(fit: Fit, table: pd.DataFrame) -> Figure:
    """`table` has a row for each pair, with `weighted_` columns if there are weights."""
    hidden = too_few(table["observed"], table["independent"], fit.n_people)
    weighted = {"Unweighted": "", "Survey-weighted": "weighted_"}
    panels = {}
    for title, kind in (weighted if "weighted_ratio" in table else {"": ""}).items():
        shares = np.ones((2, fit.model.n_features, fit.model.n_features))
        columns = table[f"{kind}observed"].mask(hidden), table[f"{kind}independent"]
        shares[:, table["feature_b"] - 1, table["feature_a"] - 1] = columns
        panels[title] = Pairs(*shares)
    every = np.array([p.observed / p.independent.clip(1e-300) for p in panels.values()])
    gap, n_cells, room = 0.55, fit.model.n_features - 1, _title_room(fit)
    width = style.PAGE_WIDTH - _KEY_WIDTH - room
    side = min(max(0.5 * n_cells, 1.6), width / len(panels) - gap, 4.6)
    figure = style.new_figure(_FOOT + room + side + 0.3, layout=None)
    left = room + (width - len(panels) * (side + gap)) / 2
    key = _place_key(figure, left + len(panels) * (side + gap), side, room)
    for column, (title, pairs) in enumerate(panels.items()):
        ax = _place(figure, left + gap + column * (side + gap), side, side, room)
        key.clear()
        draw_cooccurrence(ax, pairs, plots.ratio_limit(every), key, _titles(fit))
        ax.tick_params(labelleft=not (column and room))
        ax.set_title(title, y=1)
        if side / n_cells < 0.3:
            for number in ax.texts:
                number.set_fontsize(5)
        if side / n_cells < 0.16:
            ax.tick_params(labelsize=5)
            ax.tick_params(axis="x", labelrotation=90)
    return figure


def traces(fit: Fit) -> Figure:
    names = [name for name in TRACE_NAMES if name in fit.traces]
    legend_rows = min(len(fit.traces[names[0]]), len(style.COLOURS)) // 5 + 1
    figure = style.new_figure(_FOOT + 1.7 + 0.18 * legend_rows, layout=None)
    step = style.PAGE_WIDTH / len(names)
    for column, name in enumerate(names):
        margin = 0.6 if name == "n_features" else 1.0
        ax = _place(figure, column * step + margin, step - margin - 0.2, 1.55)
        draw_trace(ax, fit, name)
    if len(fit.traces[names[0]]) <= len(style.COLOURS):
        figure.legend(*ax.get_legend_handles_labels(), loc="upper center", ncols=5)
    return figure


def draw_selection(ax: Axes, fit: Fit) -> None:
    """BIC by the number of features. No features at all would squash the rest, so it may go."""
    table, chosen = fit.selection, fit.model.n_features
    table = table[table["n_features"] >= min(1, max(chosen - 1, 0))]
    size, above = table["n_features"], table["bic"] - table["bic"][chosen]
    ax.plot(size, above, color=style.GREY, linewidth=0.8)
    for label, rows, marks in (
        ("accepted", table["accepted"] & ~table["chosen"], {"marker": "o"}),
        ("passed over", ~table["accepted"] & ~table["chosen"], {"marker": "o", "mfc": "white"}),
        ("chosen", table["chosen"], {"marker": "D", "color": style.COLOURS[1], "markersize": 6}),
    ):
        if rows.any():
            look: dict[str, Any] = {"color": style.COLOURS[0], "markersize": 5, **marks}
            ax.plot(size[rows], above[rows], linestyle="", label=label, **look)
    if len(fit.trait):
        level = fit.trait["bic"][0] - table["bic"][chosen]
        ax.axhline(level, color=style.COLOURS[2], linestyle="--", label="one continuous trait")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set(xlabel="Number of features", ylabel="BIC less that of the chosen\n(lower is better)")


def selection(fit: Fit) -> Figure:
    figure = style.new_figure(_FOOT + 2.2, layout=None)
    ax = _place(figure, 1.6, style.PAGE_WIDTH - 2.8, 1.85)
    draw_selection(ax, fit)
    figure.legend(*ax.get_legend_handles_labels(), loc="upper center", ncols=4)
    return figure


def _titles(fit: Fit) -> list[str]:
    return [
        shorten(title, _TITLE_LETTERS) if fonts.drawable(title) else str(number)
        for number, title in enumerate(fit.titles, 1)
    ]


def _title_room(fit: Fit) -> float:
    """What the features' names need along an axis, beyond what their numbers do."""
    return _measure(_titles(fit))[0] - 0.15 if any(fit.names) else 0.0


def _pages(categories: Ints, items: Ints, most: int) -> list[Ints]:
    """Parts of about equal length, cut between items."""
    n_parts = -(-len(items) // most)
    cuts = [np.searchsorted(items, items[len(items) * i // n_parts]) for i in range(1, n_parts)]
    return np.split(categories, cuts)


def _measure(labels: Sequence[str]) -> tuple[float, float]:
    """The margin that these labels need, and the height of a row."""
    wrapped = [wrap(label, plots.LABEL_WIDTH).split("\n") for label in labels]
    font = FontProperties(family=fonts.families(labels), size=style.SMALL_FONT_SIZE)
    widest = max(
        text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
        for lines in wrapped
        for line in lines
    )
    return min(widest / 72 * 1.04 + 0.15, 4.5), _ROW_HEIGHTS[max(map(len, wrapped))]


def _place(figure: Figure, left: float, width: float, height: float, raised: float = 0) -> Axes:
    box: Floats = np.array([left, _FOOT + raised, width, height]) / np.tile(
        figure.get_size_inches(), 2
    )
    ax = figure.add_axes(tuple(box))
    ax.set_title("", y=1)  # a title of given height saves measuring every label
    return ax


def _place_key(figure: Figure, plot_right: float, plot_height: float, raised: float) -> Axes:
    height = min(plot_height, 1.8)
    return _place(figure, plot_right + 0.15, 0.12, height, raised + plot_height - height)
