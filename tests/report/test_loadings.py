"""The traits' loadings, as a table and a figure."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.mixed_designs import Mixed
from comorbid import InputError, LatentFeatures, plots

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("n_levels", [2, 4])
def test_loadings_are_the_planted_slopes_on_a_normal_response(n_levels):
    planted = Mixed(6000, ("normal", "normal"), n_items=5, n_levels=n_levels).plant(0)
    table = pd.DataFrame(planted.answers.codes, columns=planted.answers.items)
    model = LatentFeatures("hybrid", ordered=n_levels > 2, n_chains=1).fit(table)
    found = model.loadings_.pivot(index="trait", columns="item", values="loading")[table.columns]
    truth = planted.effects / np.sqrt(planted.effects**2 + 1.702**2)
    np.testing.assert_allclose(found.to_numpy()[np.argsort(-found["item_1"])], truth, atol=0.06)
    communality = model.loadings_["communality"][:10]
    np.testing.assert_allclose(communality, truth.sum(axis=0) ** 2, atol=0.06)

    ax = plots.heat_map(model)
    assert {label.get_text() for label in ax.get_yticklabels()} == set(table.columns)
    assert f"{found.max().max():.2f}"[1:] in {text.get_text() for text in ax.texts}
    with pytest.raises(InputError, match="no chains"):
        plots.trace(model)
