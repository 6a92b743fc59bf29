"""Forest plots of a study's regressions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from comorbid.analysis.study.tables import ODDS_RATIO
from comorbid.arrays import Floats
from comorbid.report import fonts, style
from comorbid.report.exhibits import NOT_GIVEN, covariate_rows, outcome_label
from comorbid.report.features import Profiles
from comorbid.report.text import for_matplotlib, wrap

MOST_ROWS = 25  # in one figure
_MOST_PANELS = 4
_LABEL_WIDTH, _TITLES_WIDTH = 36, 76  # letters
_MOST_TICKS = 5


class Panel(NamedTuple):
    title: str
    labels: list[str]
    limits: Floats  # (rows, 3): the estimate, then its interval
    measure: str


def covariate_panels(profiles: Profiles, labels: Mapping[str, str]) -> list[Panel]:
    """One for each feature."""
    if profiles.fit.covariates.empty:
        return []
    by_feature = covariate_rows(profiles.fit, labels).groupby("feature")
    return [
        Panel(title, _drawable(rows["label"], "row"), _limits(rows), ODDS_RATIO)
        for title, (_, rows) in zip(_feature_titles(profiles), by_feature, strict=True)
    ]


def outcome_panels(profiles: Profiles, labels: Mapping[str, str]) -> list[Panel]:
    """One for each outcome."""
    if profiles.fit.outcomes.empty:
        return []
    parts = [rows for _, rows in profiles.fit.outcomes.groupby("outcome", sort=False)]
    titles = _drawable([outcome_label(rows.iloc[0], labels) for rows in parts], "outcome")
    return [
        Panel(title, _feature_titles(profiles), _limits(rows), rows["measure"].iloc[0])
        for title, rows in zip(titles, parts, strict=True)
    ]


def draw_forest(
    ax: Axes, panel: Panel, scaled_to: Floats | None = None, title_width: int = _TITLES_WIDTH
) -> None:
    """`scaled_to` holds the values that the axis must span, if not the panel's own."""
    (estimate, low, high), rows = panel.limits.T, np.arange(len(panel.labels))
    is_ratio = panel.measure == ODDS_RATIO
    null = float(is_ratio)
    ax.axvline(null, color=style.GREY, linewidth=0.7)
    ax.hlines(rows, low, high, color=style.COLOURS[0])
    ax.plot(estimate, rows, "s", color=style.COLOURS[0])
    for row in rows[np.isnan(estimate)]:
        ax.text(
            0.5, row, NOT_GIVEN, transform=ax.get_yaxis_transform(), ha="center", va="center",
            color=style.GREY, size=style.SMALL_FONT_SIZE, backgroundcolor="white",
        )  # fmt: skip
    spanned = np.append(panel.limits if scaled_to is None else scaled_to, null)
    if is_ratio:
        _scale_ratios(ax, min(np.nanmin(spanned) / 1.15, 0.78), max(np.nanmax(spanned) * 1.15, 1.3))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS - 1))
    labels = [for_matplotlib(wrap(label, _LABEL_WIDTH, 2)) for label in panel.labels]
    ax.set_yticks(rows, labels, family=fonts.families(labels))
    ax.set_title(
        for_matplotlib(wrap(panel.title, title_width)),
        size=style.SMALL_FONT_SIZE,
        family=fonts.families([panel.title]),
    )
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="y")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel=panel.measure.capitalize())


def forests(panels: Sequence[Panel], same_scale: bool) -> Iterator[Figure]:
    """Panels with the same rows, side by side, over as many figures as they need."""
    if not panels:
        return
    n_figures = -(-len(panels) // _MOST_PANELS)
    for first in range(0, len(panels[0].labels), MOST_ROWS):
        rows = slice(first, first + MOST_ROWS)
        cut = [p._replace(labels=p.labels[rows], limits=p.limits[rows]) for p in panels]
        everything = np.array([panel.limits for panel in cut]) if same_scale else None
        for chosen in np.array_split(np.arange(len(cut)), n_figures):
            figure = style.new_figure(1.15 + style.STAMP_HEIGHT + 0.28 * len(cut[0].labels))
            axes = figure.subplots(1, len(chosen), sharey=True, squeeze=False)[0]
            for ax, at in zip(axes, chosen, strict=True):
                draw_forest(ax, cut[at], everything, _TITLES_WIDTH // len(chosen))
            yield figure


def _scale_ratios(ax: Axes, low: float, high: float) -> None:
    ax.set(xscale="log", xlim=(low, high))
    fine = np.array([0.5, 0.67, 0.8, 1, 1.25, 1.5, 2])
    choices = [fine] if low > 0.4 and high < 2.5 else []
    choices += [base ** np.arange(-9.0, 10) for base in (2, 4, 10, 100, 1e4)]
    inside = [ticks[(low <= ticks) & (ticks <= high)] for ticks in choices]
    ticks = next((own for own in inside if len(own) <= _MOST_TICKS), inside[-1])
    ax.xaxis.set_major_locator(FixedLocator(ticks.tolist()))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}" if value >= 1 else f"{value:.2g}")


def _feature_titles(profiles: Profiles) -> list[str]:
    return [
        f"Feature {k}" + f": {name}" * fonts.drawable(name)
        for k, name in enumerate(profiles.names, 1)
    ]


def _drawable(names: "Sequence[str] | pd.Series", kind: str) -> list[str]:
    """What no font here can draw goes by its position in the table."""
    return [name if fonts.drawable(name) else f"{kind} {at}" for at, name in enumerate(names, 1)]


def _limits(rows: pd.DataFrame) -> Floats:
    return rows[["estimate", "low", "high"]].to_numpy(np.float64)
