"""A check of what the two-step method assumes: that covariates move no answer directly."""

import numpy as np
import pandas as pd

from comorbid.analysis.study.conditioning import Conditioning
from comorbid.analysis.study.entries import Batch
from comorbid.analysis.study.measurement import Measurement
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.analysis.study.sample import Sample
from comorbid.arrays import Floats
from comorbid.model.features import FeatureModel


def direct_effects(
    conditioning: Conditioning, sample: Sample, measurement: Measurement, model: FeatureModel
) -> pd.DataFrame:
    """Score tests of each answer's residuals against each covariate, as `z`.

    Their variance leaves out that the conditioning model was fitted, so they err towards 0.
    An item's commonest answer has no row. Nor has one that few people gave or few didn't, as its
    `z` would give away their covariates.
    """
    columns = conditioning.predictors.columns

    def moments(batch: Batch) -> tuple[Floats, ...]:
        given, answered = measurement.answers(sample.codes[batch.rows])
        x = sample.distinct.take(batch.rows[batch.person]).covariates if sample.columns else None
        rates = answered * batch.mean(measurement.rates(batch.states, x))
        x = batch.x[:, 1:].T * batch.weights
        spread = x * batch.x[:, 1:].T
        return x @ (given - rates), spread @ (given - rates) ** 2, spread @ (rates * (1 - rates))

    scores, observed, expected = conditioning.total(moments)
    # The larger variance, so that neither a few answers nor their absence makes a large z.
    variance = np.maximum(observed, expected) * sample.rows.design_effect
    z = scores / np.sqrt(variance.clip(1e-12))
    answers = [
        (item, level) for item, own in zip(model.items, model.levels, strict=True) for level in own
    ]
    people = np.bincount(sample.row[conditioning.people], minlength=len(sample.codes))
    gave, answered = measurement.head_counts(sample.codes, people)
    shown = np.argsort(measurement.category)
    shown = shown[np.minimum(gave, answered - gave)[shown] >= LEAST_PEOPLE]
    rows = []
    for (variable, level, *_), own in zip(columns, z, strict=True):
        if level is None or np.sum(variable.values[conditioning.people] == level) >= LEAST_PEOPLE:
            name = variable.levels[level] if variable.levels and level is not None else ""
            for at in shown:
                rows.append((variable.name, name, *answers[measurement.category[at]], own[at]))
    if not rows:
        return pd.DataFrame()
    return pd.DataFrame(rows, columns=["covariate", "level", "item", "category", "z"])
