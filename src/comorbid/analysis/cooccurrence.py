"""Which features go together, from patterns of features and the people who have each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from comorbid.arrays import Bools, Floats

_PATTERNS_AT_ONCE = 1 << 16


class Pairs(NamedTuple):
    """Shares of people, as (features, features). Both diagonals hold the prevalences."""

    observed: Floats  # with both features
    independent: Floats  # the product of the two prevalences


def pairs(patterns: Bools, people: Floats) -> Pairs:
    """`patterns` is (patterns, features); `people` holds each one's count or survey weight."""
    shares, observed = people / people.sum(), np.zeros((patterns.shape[1],) * 2)
    for first in range(0, len(patterns), _PATTERNS_AT_ONCE):
        part = slice(first, first + _PATTERNS_AT_ONCE)
        observed += (patterns[part].T * shares[part]) @ patterns[part]
    prevalence = observed.diagonal()
    independent = np.outer(prevalence, prevalence)
    np.fill_diagonal(independent, prevalence)
    return Pairs(observed, independent)


def pairs_table(patterns: Bools, people: Floats) -> pd.DataFrame:
    """A row for each pair: feature_a, feature_b (from 1), observed, independent, ratio."""
    first, second = np.triu_indices(patterns.shape[1], 1)
    observed, independent = (shares[first, second] for shares in pairs(patterns, people))
    return pd.DataFrame(
        {
            "feature_a": first + 1,
            "feature_b": second + 1,
            "observed": observed,
            "independent": independent,
            "ratio": observed / np.where(independent > 0, independent, np.nan),
        }
    )


def commonest_patterns(
    patterns: Bools,
    people: Floats,
    n_patterns: int = 20,
    *,
    least_people: float = 0,
    weight: Floats | None = None,
) -> pd.DataFrame:
    """Commonest first: features (a tuple, from 1), people, share and, given `weight`, its share.

    `patterns` must be distinct. Those with fewer than `least_people` are left out.
    """
    order = np.argsort(-people, kind="stable")[:n_patterns]
    order = order[people[order] >= least_people]
    table = pd.DataFrame(
        {
            "features": [tuple((np.flatnonzero(has) + 1).tolist()) for has in patterns[order]],
            "people": people[order],
            "share": people[order] / people.sum(),
        }
    )
    if weight is not None:
        table["weighted_share"] = weight[order] / weight.sum()
    return table
