"""How well the answers tell who has each feature, as the model itself expects."""

import numpy as np
import pandas as pd
from scipy.special import entr

from comorbid.arrays import Floats
from comorbid.data.answers import Rows, thinned
from comorbid.model.features import FeatureModel
from comorbid.model.scoring import Scores, score_rows

_MOST_ROWS, _MOST_ROWS_IF_MANY, _MANY_FEATURES = 50_000, 10_000, 8
_N_STATES = 128  # for each row off a grid. Only sums over people are read from these scores.


def some_scored(model: FeatureModel, rows: Rows) -> tuple[Rows, Scores]:
    """All the rows or, of many, a sample, with their scores."""
    most = (
        _MOST_ROWS
        if model.n_features < _MANY_FEATURES and not model.n_traits
        else _MOST_ROWS_IF_MANY
    )
    rows = thinned(rows, most, np.random.default_rng(0))
    return rows, score_rows(model, rows, n_states=_N_STATES)


def classification_table(has: Floats, rows: Rows) -> pd.DataFrame:
    """Sensitivity and specificity are those of calling a feature present above one half."""
    weights = rows.weights / rows.weights.sum()
    share, called = (weights @ has).clip(1e-12, 1 - 1e-12), has > 0.5
    doubt = weights @ (entr(has) + entr(1 - has))
    return pd.DataFrame(
        {
            "feature": np.arange(1, has.shape[1] + 1),
            "entropy": (1 - doubt / (entr(share) + entr(1 - share))).clip(0, 1),
            "sensitivity": (weights @ (has * called) / share).clip(0, 1),
            "specificity": (weights @ ((1 - has) * ~called) / (1 - share)).clip(0, 1),
            "relative_entropy": 1 - doubt / np.log(2),
        }
    )
