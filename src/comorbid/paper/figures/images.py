"""Figure 4: the image experiment."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage

from comorbid.arrays import Bools, Floats
from comorbid.paper.images import BASES, SIDE, by_base
from comorbid.paper.result import Result
from comorbid.paper.structure import Structure
from comorbid.report import plots, style

_ROOMY = 5  # the most features whose titles fit in full


@style.house_style()
def images_figure(result: Result) -> Figure:
    structure = Structure.of(result)
    truth, pixels = result.details["bases"], result.details["pixels"]
    order = by_base(structure.effects)
    examples = _examples(truth)

    figure = style.new_figure(4.9)
    top, bottom = np.ravel(figure.subfigures(2, 1, False, height_ratios=(2.8, 2.1)))
    pictures, key = top.subfigures(1, 2, width_ratios=(11, 1))
    a, b, c, d = pictures.subfigures(2, 2, wspace=0.06).flat
    _strip(a, "(a) The base images", BASES * 1.0, [f"Base {k + 1}" for k in range(len(BASES))])
    alone = [structure.probability([feature]) for feature in order]
    names = [f"{'Feature ' * (len(order) <= _ROOMY)}{k + 1}" for k in order]
    _strip(b, "(b) Each feature found, alone", alone, names)
    _strip(c, "(c) Four images, and their bases", pixels[examples], _bits(truth[examples]))
    inferred = [structure.probability(np.flatnonzero(has)) for has in structure.has[examples]]
    titles = _bits(structure.has[examples][:, order])
    shade = _strip(d, "(d) The same, from their inferred features", inferred, titles)
    key.colorbar(shade, cax=key.add_axes((0.05, 0.1, 0.2, 0.75)), label="Probability of white")

    traces = result.fit.traces
    e, f = bottom.subplots(1, 2)
    plots.traces(e, traces["n_features"], label="$K_+$")
    e.set_ylim(bottom=0)
    e.set_title("(e) Features in use", loc="left")
    plots.traces(f, traces["log_likelihood"], label=r"$\log p(\mathbf{X} \mid \mathbf{Z})$")
    f.set_title("(f) Approximate log marginal likelihood", loc="left")
    return figure


def _examples(truth: Bools) -> list[int]:
    """The first image with no base, with one, with two and with three, or the nearest there is."""
    return [int(np.abs(truth.sum(axis=1) - count).argmin()) for count in range(4)]


def _bits(has: Bools) -> list[str]:
    between = " " * (has.shape[1] <= _ROOMY)
    return [between.join(str(int(on)) for on in row) for row in has]


def _strip(
    panel: SubFigure, title: str, pictures: Floats | Sequence[Floats], names: Sequence[str]
) -> AxesImage | None:
    panel.suptitle(title, x=0.02, ha="left", size=style.FONT_SIZE + 1)
    axes, shade = panel.subplots(1, max(len(pictures), len(BASES))), None
    for ax in axes:
        ax.set_axis_off()
    for ax, picture, name in zip(axes, pictures, names, strict=False):
        grid = picture.reshape(SIDE, SIDE)
        shade = ax.imshow(grid, cmap="gray", vmin=0, vmax=1, interpolation="none")
        ax.set_title(name, size=style.SMALL_FONT_SIZE)
        ax.set_axis_on()
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set_visible(True)
    return shade
