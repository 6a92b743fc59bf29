"""Turning the columns of a run's Z the right way up."""

import numpy as np

from comorbid.arrays import Bools, Floats
from comorbid.data.answers import Answers
from comorbid.inference.chain import Draw
from comorbid.inference.orient import flip, inverted


def upright(answers: Answers, has: Bools, weights: Floats) -> tuple[Bools, Floats]:
    """The same Z and weights with every inverted feature turned over."""
    counts = [
        has[column == level].sum(axis=0)
        for column, n_levels in zip(answers.codes.T, answers.n_levels, strict=True)
        for level in range(n_levels)
    ]
    draw = Draw(weights, has.mean(axis=0), has.sum(axis=0), np.transpose(counts))
    which = inverted(draw, answers.rows)
    return has ^ which, flip(draw, which, answers.rows).weights
