"""Tables 1 to 5, which count the people in Z."""

from itertools import combinations

import numpy as np
import pandas as pd

from comorbid.arrays import Floats
from comorbid.paper import overlap
from comorbid.paper.roles import criteria_roles, disorder_roles, role_of
from comorbid.paper.structure import Structure

N_PATTERNS = 20


def independence_table(structure: Structure) -> pd.DataFrame:
    """Table 1: a row for each feature, then one for each pair."""
    features, roles = range(structure.n_features), disorder_roles(structure)
    empirical, product = overlap.pair_shares(structure.has)
    apart = overlap.standard_errors_apart(structure.has)
    rows = []
    for chosen in [*combinations(features, 1), *combinations(features, 2)]:
        cell = chosen[0], chosen[-1]
        row = {
            "pattern": " ".join("1" if feature in chosen else "x" for feature in features),
            "role": " + ".join(role_of(feature, roles) for feature in chosen),
            "people": int(structure.holders(chosen).sum()),
            "empirical": empirical[cell],
        }
        if len(chosen) == 2:
            p_value = overlap.p_value(*structure.has.T[list(chosen)])
            row |= {"product": product[cell], "standard_errors": apart[cell], "p_value": p_value}
        rows.append(row)
    columns = ["pattern", "role", "people", "empirical", "product", "standard_errors", "p_value"]
    return pd.DataFrame(rows, columns=columns)


def criteria_tables(structure: Structure) -> dict[int, pd.DataFrame]:
    features, roles = range(structure.n_features), criteria_roles(structure)
    empirical, product = overlap.pair_shares(structure.has)
    total = empirical.diagonal()
    both = np.triu(empirical, 1) + np.tril(product, -1)
    np.fill_diagonal(both, np.nan)
    patterns = overlap.patterns_table(structure.has, N_PATTERNS)
    prevalence = {
        "feature": [feature + 1 for feature in features],
        "role": [role_of(feature, roles) for feature in features],
        "total_percent": 100 * total,
        "single_percent": [100 * structure.holders_of_only([k]).mean() for k in features],
    }
    commonest = {"rank": patterns.index + 1, "people": patterns["people"]} | {
        str(k + 1): [int(k + 1 in numbers) for numbers in patterns["features"]] for k in features
    }
    return {
        2: pd.DataFrame(prevalence),
        3: _square(100 * both),
        4: _square(100 * empirical / total[:, None]),
        5: pd.DataFrame(commonest),
    }


def _square(values: Floats) -> pd.DataFrame:
    numbers = np.arange(1, len(values) + 1)
    table = pd.DataFrame(values, columns=[str(number) for number in numbers])
    table.insert(0, "feature", numbers)
    return table
