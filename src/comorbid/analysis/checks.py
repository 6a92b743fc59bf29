"""Observed against predicted rates, for items and for pairs of items."""

import numpy as np
import pandas as pd

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Rows, level_offsets
from comorbid.inference.orient import answer_rates
from comorbid.model.features import FeatureModel, sum_by_item

MOST_PAIRS = 5000  # Past this, the table keeps the worst.
_MOST_PATTERNS = 1 << 15
_ROWS_AT_ONCE = 4096


def check_rates(model: FeatureModel, rows: Rows) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables `Fit.item_checks` and `Fit.pair_checks`."""
    observed, offsets = answer_rates(rows), level_offsets(rows.n_levels)
    usual = np.array([np.argmax(part) for part in np.split(observed, offsets[1:-1])])
    has, chance = model.prior.support(_MOST_PATTERNS)
    predicted, together = np.zeros(len(observed)), np.zeros((len(usual), len(usual)))
    for first in range(0, len(has), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        rates = model.probabilities(has[part])
        unusual = 1 - rates[:, offsets[:-1] + usual]
        predicted += chance[part] @ rates
        together += (unusual.T * chance[part]) @ unusual

    both, asked = np.zeros(together.shape), np.zeros(together.shape)
    for first in range(0, len(rows.counts), _ROWS_AT_ONCE):
        codes, counts = (x[first : first + _ROWS_AT_ONCE] for x in (rows.codes, rows.weights))
        answered = 1.0 * (codes != MISSING)
        unusual = answered * (codes != usual)
        both += (unusual.T * counts) @ unusual
        asked += (answered.T * counts) @ answered

    scale = 1 / rows.design_effect
    simulated = 0 if len(has) == 1 << model.n_features else 1 / _MOST_PATTERNS
    names = np.array(model.items, dtype=object)
    items = pd.DataFrame(
        {
            "item": np.repeat(names, rows.n_levels),
            "category": [level for levels in model.levels for level in levels],
            **_compared(
                observed,
                predicted,
                scale * sum_by_item(rows.answer_counts, rows.n_levels),
                simulated,
            ),
        }
    )
    a, b = np.nonzero(np.triu(asked, 1))
    columns = _compared(both[a, b] / asked[a, b], together[a, b], scale * asked[a, b], simulated)
    worst = np.sort(np.argsort(-np.abs(columns["z"]), kind="stable")[:MOST_PAIRS])
    kept = {name: values[worst] for name, values in columns.items()}
    return items, pd.DataFrame({"item_a": names[a[worst]], "item_b": names[b[worst]], **kept})


def _compared(
    observed: Floats, predicted: Floats, people: Floats, simulated: float
) -> dict[str, Floats]:
    # On the arcsine scale a rate's variance is the same everywhere, so rare answers aren't flagged
    # for a single person.
    gap = 2 * (np.arcsin(np.sqrt(observed.clip(0, 1))) - np.arcsin(np.sqrt(predicted.clip(0, 1))))
    z = gap / np.sqrt(1 / np.maximum(people, 1) + simulated)
    return {"observed": observed, "predicted": predicted, "z": np.where(people > 0, z, 0.0)}
