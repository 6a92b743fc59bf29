"""Groups side by side: their prevalences and co-occurrence, and the differences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from comorbid.analysis.compare.estimates import (
    LIMITS,
    latent_columns,
    latent_means,
    p_values,
    pair_log_odds,
)
from comorbid.analysis.compare.sharing import Mode
from comorbid.arrays import Floats


def differences_table(mode: Mode, groups: Sequence[str]) -> pd.DataFrame:
    """`Fit.group_differences`"""
    parts, (a, b) = mode.sharing.parts, np.triu_indices(len(groups), 1)

    def differences(stack: Floats) -> Floats:
        means = latent_means(parts, stack)
        return (means[b] - means[a]).T.ravel()

    table = pd.DataFrame(
        latent_columns(parts.structure, latent) | {"group": groups[j], "reference": groups[i]}
        for latent in range(parts.structure.n_latents)
        for i, j in zip(a.tolist(), b.tolist(), strict=True)
    )
    table[["difference", *LIMITS]] = limits = mode.limits(differences)
    return table.assign(p=p_values(mode, limits))


def pairs_table(mode: Mode, groups: Sequence[str]) -> pd.DataFrame:
    """`Fit.group_pairs`"""
    parts = mode.sharing.parts
    table = pd.DataFrame(
        {"feature_a": a + 1, "feature_b": b + 1, "group": group}
        for a, b in np.transpose(np.triu_indices(parts.structure.n_features, 1))
        for group in groups
    )
    if table.empty:
        return table

    def with_contrasts(stack: Floats) -> Floats:
        own = pair_log_odds(parts, stack)
        return np.append(own.T, (own - own[0]).T)

    own, contrasts = np.split(mode.limits(with_contrasts), 2)
    contrasts[:: len(groups)] = np.nan
    table[["odds_ratio", *LIMITS]] = np.exp(own)
    table[["ratio", "ratio_low", "ratio_high"]] = np.exp(contrasts)
    return table.assign(p=p_values(mode, contrasts))
