"""Room for a figure's text, in inches.

Margins are worked out from the labels' widths, because matplotlib's layout engines draw a figure
twice more, and the report has to be quick.
"""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from comorbid.report import fonts, style
from comorbid.report.text import for_matplotlib, one_line

FOOT = 0.45 + style.STAMP_HEIGHT
LINE = 0.12
_LABEL_ROOM = 2.6
_ROW_HEIGHTS = {1: 0.16, 2: 0.27, 3: 0.39}  # by the lines in a label


def width_of(line: str) -> float:
    """Summed letter by letter, which is quick. A little is added for the rounding to pixels."""
    return 1.04 * sum(map(_advance, line))


@cache
def _advance(letter: str) -> float:
    font = FontProperties(family=fonts.families([letter]), size=style.SMALL_FONT_SIZE)
    # Ink is what is measured, so a space has a width only between other letters.
    around, alone = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{letter}|", "||")
    )
    return (around - alone) / 72


def fitted(text: str, room: float, most_lines: int = 3) -> str:
    """Small text on lines no wider than `room`. Only a word that is wider than that is broken."""
    rest, lines = one_line(text), list[str]()
    while len(rest) > 1 and width_of(rest) > room:
        is_last = len(lines) == most_lines - 1
        widths = accumulate(map(width_of, rest[:-1]), initial=width_of("…" * is_last))
        end = max(sum(width <= room for width in widths) - 1, 1)
        breaks = [at for at in range(1, end + 1) if rest[at] == " " or rest[at - 1] in "_-/."]
        end = breaks[-1] if breaks else end
        if is_last:
            return "\n".join([*lines, rest[:end].rstrip(";,:") + "…"])
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return "\n".join([*lines, rest])


def row_label(wording: str, ending: str = "", room: float = _LABEL_ROOM) -> str:
    """If something must go, it is the end of the wording, and never the answer that follows it."""
    label = fitted(wording + ending, room)
    if ending and label.endswith("…"):
        return f"{fitted(wording, room, 2)}\n{fitted(ending.lstrip(':,'), room, 1)}"
    return label


def measure(labels: Sequence[str]) -> tuple[float, float]:
    """The margin that labels with their line breaks need, and the height of a row."""
    lines = [label.split("\n") for label in labels]
    widest = max(width_of(line) for own in lines for line in own)
    return widest + 0.15, _ROW_HEIGHTS[max(map(len, lines))]


def across(titles: Sequence[str], room: float) -> list[str] | None:
    """Titles for columns of this width, if all fit with no word broken or lost."""
    lines = [fitted(title, room - 0.05) for title in titles]
    return lines if " ".join(lines).split() == " ".join(titles).split() else None


def panel_titles(titles: Sequence[str], room: float) -> tuple[list[str], float]:
    """Each fitted to a panel, with the height of the tallest. A line break in a title is kept."""
    parts = (title.partition("\n") for title in titles)
    titles = [
        f"{head}\n{fitted(rest, room)}" if rest else fitted(head, room, 4)
        for head, _, rest in parts
    ]
    return titles, 0.12 + LINE * max(title.count("\n") + 1 for title in titles)


def set_title(ax: Axes, title: str) -> None:
    family = fonts.families([title])
    ax.set_title(for_matplotlib(title), y=1, size=style.SMALL_FONT_SIZE, family=family)


def place(figure: Figure, left: float, width: float, height: float, raised: float = 0) -> Axes:
    box = np.array([left, FOOT + raised, width, height]) / np.tile(figure.get_size_inches(), 2)
    ax = figure.add_axes(tuple(box))
    ax.set_title("", y=1)  # a title of given height saves measuring every label
    return ax
