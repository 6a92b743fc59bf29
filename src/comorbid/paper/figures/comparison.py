"""The figure that compares the methods."""

import pandas as pd
from matplotlib.figure import Figure

from comorbid.report import style

_PANELS = {
    "features": ("Features found", "{:.0f}"),
    "gain": ("Held-out gain (nats a person)", "{:.3f}"),
    "cpu_seconds": ("CPU time (seconds)", "{:.1f}"),
}


@style.house_style()
def comparison_figure(table: pd.DataFrame) -> Figure:
    """A row of panels for each experiment, and a bar for each method."""
    experiments = dict(list(table.groupby("experiment", sort=False)))
    heights = [len(rows) for rows in experiments.values()]
    figure = style.new_figure(0.75 + 0.45 * len(heights) + 0.3 * sum(heights))
    grid = figure.subplots(len(heights), 3, squeeze=False, sharey="row", height_ratios=heights)
    for axes, (experiment, rows) in zip(grid, experiments.items(), strict=True):
        colours = [style.COLOURS["(paper)" not in method] for method in rows["method"]]
        for ax, (column, (label, number)) in zip(axes, _PANELS.items(), strict=True):
            bars = ax.barh(rows["method"], rows[column], 0.65, color=colours)
            texts = [number.format(value).replace("-", "−") for value in rows[column]]
            if column == "features" and "planted" in rows:
                texts = [
                    f"{row.features} ({row.recovered} of {row.planted} planted)"
                    for row in rows.itertuples()
                ]
            ax.bar_label(bars, texts, padding=3, size=style.SMALL_FONT_SIZE)
            ax.margins(x=0.02 + 0.07 * max(map(len, texts)))
            if not rows[column].any():
                ax.set_xlim(0, 1)
            ax.locator_params(axis="x", nbins=4, integer=column == "features")
            ax.tick_params(axis="y", length=0)
            ax.set_xlabel(label if ax in grid[-1] else "")
        axes[0].invert_yaxis()
        axes[0].set_title(f"The {experiment}", loc="left")
    return figure
