"""How a feature that is not reported is described."""

from collections.abc import Sequence

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.inference.correlated.selection import LEAST_HOLDERS

ELSEWHERE = "from another explanation"
_LEADING_ITEMS = 3


def leading_items(effects: Floats, people: float, items: Sequence[str], n_levels: Ints) -> str:
    """Those that a feature moves most, unless they would give away a few people's answers."""
    if people < LEAST_HOLDERS:
        return ""
    strength = np.add.reduceat(effects**2, level_offsets(n_levels)[:-1])
    return ", ".join(items[d] for d in np.argsort(-strength, kind="stable")[:_LEADING_ITEMS])
