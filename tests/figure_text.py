"""Which texts of a figure overlap or are cut, as it would be saved."""

from itertools import combinations
from unittest.mock import patch

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from comorbid.report import style

SLACK = 0.5  # points: a text's box is a little larger than its letters


@style.house_style()
def text_faults(figure):
    figure.set_dpi(200)
    renderer, drawn, draw = FigureCanvasAgg(figure).get_renderer(), {}, Text.draw

    def record(text, renderer):
        """Only drawing tells which of an axis's labels are used."""
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[text] = None

    with patch.object(Text, "draw", record):
        figure.draw_without_rendering()
    corners = {text: _corners(text, renderer) for text in drawn}
    cut = [
        f"cut: {text.get_text()!r}"
        for text, points in corners.items()
        for box in (figure.bbox, text.get_clip_on() and text.get_clip_box())
        if box and box.count_contains(points) < len(points)
    ]
    return cut + [
        f"overlap: {first.get_text()!r} and {second.get_text()!r}"
        for first, second in combinations(corners, 2)
        if _meet(corners[first], corners[second])
    ]


def _corners(text, renderer):
    """Of the text's own rectangle. The upright boxes round slanted labels would always meet."""
    box, degrees = text.get_window_extent(renderer), text.get_rotation()
    text.set_rotation(0)
    half = text.get_window_extent(renderer).size / 2 - renderer.points_to_pixels(SLACK)
    text.set_rotation(degrees)
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    upright = half * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    return (box.min + box.max) / 2 + upright @ [[cos, sin], [-sin, cos]]


def _meet(first, second):
    """Two rectangles are apart if they are apart along a side of either."""
    if (first.min(0) > second.max(0)).any() or (second.min(0) > first.max(0)).any():
        return False
    sides = np.vstack([np.diff(first[:3], axis=0), np.diff(second[:3], axis=0)]).T
    a, b = first @ sides, second @ sides
    return bool(((a.min(0) < b.max(0)) & (b.min(0) < a.max(0))).all())
