"""The paper's synthetic images: four shapes, each present by chance, with half their light lost."""

from hashlib import sha256
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Bools, Codes
from comorbid.data.answers import Answers
from comorbid.data.survey import Source, Survey

SIDE = 6
PRESENT = 0.3
STAYS_WHITE = 0.5

# The paper's text doesn't give its shapes. Ours take a corner each; a digit names the base.
_PICTURE = """
.1.222
1112.2
.1.222
3..444
33..4.
333.4.
"""
BASES = np.array([[pixel == base for pixel in "".join(_PICTURE.split())] for base in "1234"])


class Images(NamedTuple):
    answers: Answers  # an item for each pixel, row by row; "1" is white
    has: Bools  # (images, bases)


def make_images(count: int, rng: np.random.Generator) -> Images:
    has = rng.random((count, len(BASES))) < PRESENT
    white = (has @ BASES) & (rng.random((count, SIDE**2)) < STAYS_WHITE)
    return Images(as_survey(white.astype(np.int8)).answers, has)


def as_survey(pixels: Codes) -> Survey:
    items = tuple(f"pixel_{row + 1}_{column + 1}" for row, column in np.ndindex(SIDE, SIDE))
    source = Source("images", sha256(pixels.tobytes()).hexdigest(), "synthetic")
    return Survey(Answers(pixels, items, (("0", "1"),) * len(items)), source)
