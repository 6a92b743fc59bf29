"""How the columns of Z overlap: tests of independence, and a feature's usual company."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from comorbid.analysis.cooccurrence import commonest_patterns, pairs
from comorbid.arrays import Bools, Floats

SIGNIFICANT = 0.05


def pair_shares(has: Bools) -> tuple[Floats, Floats]:
    """The paper's empirical and product probabilities, with the prevalences on both diagonals."""
    return pairs(has, np.ones(len(has)))


def correlations(has: Bools) -> Floats:
    """Between the columns. One that is constant correlates with nothing."""
    observed, independent = pair_shares(has)
    variance = observed.diagonal() * (1 - observed.diagonal())
    spread = np.sqrt(np.outer(variance, variance).clip(0))
    phi = (observed - independent) / np.where(spread > 0, spread, np.inf)
    np.fill_diagonal(phi, 1)
    return phi


def standard_errors_apart(has: Bools) -> Floats:
    """How far each pair's share is from the product, in binomial standard errors of the product."""
    observed, product = pair_shares(has)
    error = np.sqrt((product * (1 - product)).clip(0) / len(has))
    return (observed - product) / np.where(error > 0, error, np.inf)


def p_value(first: Bools, second: Bools) -> float:
    """Fisher's exact test of independence, two-sided."""
    from scipy.stats import fisher_exact  # slow to import, and few jobs need it

    cells = np.bincount(2 * first + second, minlength=4).reshape(2, 2)
    return float(fisher_exact(cells).pvalue)


def patterns_table(has: Bools, n_patterns: int) -> pd.DataFrame:
    patterns, people = np.unique(has, axis=0, return_counts=True)
    return commonest_patterns(patterns, people.astype(float), n_patterns).astype({"people": int})


def companions(has: Bools, features: Sequence[int]) -> list[int]:
    """The other features that holders of any of these have, commonest first."""
    counts = has[has[:, list(features)].any(axis=1)].sum(axis=0)
    order = np.argsort(-counts, kind="stable")
    return [int(other) for other in order if counts[other] and other not in features]


def companion_sets(has: Bools, feature: int) -> list[tuple[int, ...]]:
    """The sets of other features that a feature's holders have, commonest first."""
    found = patterns_table(has[has[:, feature]], len(has))["features"]
    sets = [tuple(number - 1 for number in numbers if number - 1 != feature) for numbers in found]
    return [others for others in sets if others]
