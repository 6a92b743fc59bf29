"""Figures 1 to 3, which explain the model and use no data."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch

from comorbid.arrays import Bools
from comorbid.report import style

_PALE = "#C9DFEE"
_RADIUS = 0.36


def draw_buffet(n_people: int, alpha: float, rng: np.random.Generator) -> Bools:
    """Z from the Indian buffet process, its columns in the order of their first use."""
    has = np.zeros((n_people, 0), dtype=bool)
    for person in range(n_people):
        has[person] = rng.random(has.shape[1]) < has.sum(axis=0) / (person + 1)
        new = np.zeros((n_people, rng.poisson(alpha / (person + 1))), dtype=bool)
        new[person] = True
        has = np.hstack([has, new])
    return has


@style.house_style()
def buffet_figure() -> Figure:
    n_people, n_empty = 10, 5
    has = draw_buffet(n_people, 3.0, np.random.default_rng(0))
    n_used = has.shape[1]
    shown = np.pad(has, ((0, 0), (0, n_empty)))
    figure = style.new_figure(2.9, 4.4)
    ax = figure.subplots()
    colours = ListedColormap([style.BAND, style.COLOURS[0]])
    ax.pcolormesh(shown, cmap=colours, edgecolors="white", linewidth=1)
    for (person, feature), on in np.ndenumerate(shown):
        ink = "white" if on else style.GREY
        ax.text(feature + 0.5, person + 0.55, str(int(on)), color=ink, ha="center", va="center")
    width = n_used + n_empty
    ax.text(width + 0.7, n_people / 2, r"$\cdots$", ha="center", va="center", size=12)
    _span(ax, (0, -0.5), (n_used, -0.5))
    ax.text(n_used / 2, -0.9, "$K_+$ features in use", ha="center")
    _span(ax, (0, n_people + 0.5), (width + 1.3, n_people + 0.5), "->")
    ax.text(width / 2, n_people + 0.9, r"$K \to \infty$ features", ha="center", va="top")
    _span(ax, (-0.5, 0), (-0.5, n_people))
    ax.text(-0.9, n_people / 2, "$N$ people", ha="right", va="center", rotation=90)
    ax.set(xlim=(-1.8, width + 1.5), ylim=(n_people + 1.7, -1.7), aspect="equal")
    ax.set_axis_off()
    return figure


@style.house_style()
def sticks_figure() -> Figure:
    lengths = np.cumprod([1, 0.8, 0.7, 0.65, 0.6])
    figure = style.new_figure(2.3, 4.4)
    ax = figure.subplots()
    steps = np.arange(1, len(lengths))
    ax.barh(0, 1, 0.5, color=style.GREY)
    ax.barh(steps, lengths[1:], 0.5, color=style.COLOURS[0], label="Kept")
    ax.barh(steps, -np.diff(lengths), 0.5, left=lengths[1:], color=_PALE, label="Discarded")
    ax.vlines(lengths[1:-1], steps[:-1] + 0.25, steps[1:] - 0.25, style.GREY, ":", linewidth=0.7)
    for k in steps.tolist():
        product = "".join(f"v_{i}" for i in range(1, k + 1))
        ax.text(0.012, k, rf"$\omega_{k} = {product}$", color="white", va="center")
    ax.text(0.012, 0, "The whole stick", color="white", va="center")
    ax.text(0.1, len(lengths) - 0.25, r"$\vdots$", va="center", size=11)
    ax.set_yticks(steps, [f"$k = {k}$" for k in steps])
    ax.set(xlim=(0, 1), ylim=(len(lengths) + 0.2, -0.5))
    ax.set_xlabel(r"Length: $\omega_k$ is the probability of having feature $k$")
    ax.tick_params(axis="y", length=0)
    ax.legend(loc="lower right", title=r"$v_k \sim \mathrm{Beta}(\alpha, 1)$")
    return figure


@style.house_style()
def graph_figure() -> Figure:
    places = {
        r"\alpha": (0, 0),
        r"\mathbf{Z}": (1.3, 0),
        r"\mathbf{x}_{\cdot d}": (2.8, 0),
        r"\mathbf{B}^d": (4.2, 0.55),
        r"\mathbf{b}_0^d": (4.2, -0.55),
        r"\sigma_B^2": (5.7, 0),
    }
    alpha, features, answers, weights, intercept, variance = places
    figure = style.new_figure(1.9, 4.4)
    ax = figure.subplots()
    for name, place in places.items():
        if name not in (alpha, variance):
            fill = _PALE if name == answers else "white"
            ax.add_patch(Circle(place, _RADIUS, facecolor=fill, edgecolor="black", linewidth=0.8))
        ax.text(*place, f"${name}$", ha="center", va="center", size=11)
    causes = {
        alpha: [features],
        features: [answers],
        variance: [weights, intercept],
        weights: [answers],
        intercept: [answers],
    }
    for cause, effects in causes.items():
        for effect in effects:
            start, end = np.array(places[cause]), np.array(places[effect])
            margin = _RADIUS * (end - start) / np.linalg.norm(end - start)
            _span(ax, tuple(start + margin), tuple(end - margin), "-|>")
    plate = FancyBboxPatch((2.25, -1.05), 2.5, 2.05, "round,pad=0.1", fill=False, linewidth=0.6)
    ax.add_patch(plate)
    ax.text(2.3, -1.0, r"$d = 1, \ldots, D$")
    ax.set(xlim=(-0.3, 6.1), ylim=(-1.25, 1.2), aspect="equal")
    ax.set_axis_off()
    return figure


def _span(ax: Axes, start: tuple[float, ...], end: tuple[float, ...], ends: str = "<->") -> None:
    arrow = FancyArrowPatch(
        (start[0], start[1]),
        (end[0], end[1]),
        arrowstyle=ends,
        mutation_scale=8,
        shrinkA=0,
        shrinkB=0,
        linewidth=0.8,
        color="black",
    )
    ax.add_patch(arrow)
