"""One look for every figure, and saving that gives the same bytes each time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from comorbid.report.fonts import MAIN_FONT

# Okabe and Ito's palette, without its faint yellow. Markers differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">")
GREY = "#666666"
BAND = "#F0F0F0"
DIVERGING = "RdBu_r"
PAGE_WIDTH = 7.0  # inches
FONT_SIZE = 8.0
SMALL_FONT_SIZE = 7.0
STAMP = "SYNTHETIC DATA: not a finding about real people"
STAMP_HEIGHT = 0.18  # inches kept free at the foot of a synthetic figure

_SETTINGS: dict[Any, Any] = {
    "font.family": [MAIN_FONT],
    "font.size": FONT_SIZE,
    "axes.titlesize": FONT_SIZE + 1,
    "axes.labelsize": FONT_SIZE,
    "xtick.labelsize": SMALL_FONT_SIZE,
    "ytick.labelsize": SMALL_FONT_SIZE,
    "legend.fontsize": SMALL_FONT_SIZE,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "grid.color": "#DDDDDD",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "savefig.dpi": 200,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Build figures inside this, or decorate with it. A user's own matplotlibrc has no say."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _SETTINGS):
        yield


def new_figure(
    height: float, width: float = PAGE_WIDTH, layout: Literal["constrained"] | None = "constrained"
) -> Figure:
    """A figure in inches that needs no screen and that pyplot doesn't hold on to."""
    return Figure(figsize=(width, height), layout=layout)


def series_style(index: int) -> dict[str, Any]:
    """The colour and marker of a curve. No two of the first 63 are alike."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


@house_style()
def save_figure(figure: Figure, stem: Path, synthetic: bool, *, quick: bool = False) -> None:
    """Write `stem`.pdf and `stem`.png, stamped if the data were synthetic.

    Journals ask for TrueType fonts in a PDF. `quick` embeds outlines (Type 3) instead, which
    takes half the time and works with every font.
    """
    mpl.rcParams["pdf.fonttype"] = 3 if quick else 42
    if synthetic:
        stamp(figure)
    stem.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(f"{stem}.png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    figure.set_layout_engine(None)  # laid out once, the two files look the same
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


def stamp(figure: Figure) -> None:
    """Mark a figure as made from synthetic data, once."""
    if any(text.get_text() == STAMP for text in figure.texts):
        return
    engine: Any = figure.get_layout_engine()
    if engine is not None and "rect" in engine.get():
        foot = STAMP_HEIGHT / figure.get_figheight()
        engine.set(rect=(0, foot, 1, 1 - foot))
    corner = figure.transFigure + ScaledTranslation(-0.05, 0.05, figure.dpi_scale_trans)
    figure.text(1, 0, STAMP, transform=corner, ha="right", size=SMALL_FONT_SIZE, color="#B34700")
