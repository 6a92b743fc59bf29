"""Whether a fit's chains have mixed, and the warning if not."""

from collections.abc import Iterator

import pandas as pd

from comorbid.analysis.fit import Fit
from comorbid.inference.diagnostics import LEAST_ESS, LEAST_PREVALENCE_ESS, MOST_R_HAT

# Among hundreds of weights, a few fail those limits by chance.
TOLERATED_WEIGHTS = 0.05
_APART = 1.5  # an R-hat at which the chains have found no common answer


def unsettled(fit: Fit) -> pd.Series:
    """Which rows of `fit.convergence` miss the limits."""
    table = fit.convergence
    if table.empty:
        return pd.Series(dtype=bool)
    if not fit.settings.kind.searches:
        return (table["r_hat"] > MOST_R_HAT) | (table["ess_bulk"] < LEAST_ESS)
    needed = _is_prevalence(table).map({True: LEAST_PREVALENCE_ESS, False: LEAST_ESS})
    return (table["r_hat"] > MOST_R_HAT) | (table[["ess_bulk", "ess_tail"]].min(axis=1) < needed)


def mixed_well(fit: Fit) -> bool:
    if fit.convergence.empty:
        return True
    poor, is_prevalence = unsettled(fit), _is_prevalence(fit.convergence)
    tolerated = 0 if fit.settings.kind.searches else TOLERATED_WEIGHTS
    return not (poor[is_prevalence].any() or poor[~is_prevalence].mean() > tolerated)


def _is_prevalence(table: pd.DataFrame) -> pd.Series:
    return table["quantity"].str.startswith("prevalence")


def on_mixing(fit: Fit) -> Iterator[str]:
    table = fit.convergence
    more = f"Fit again with {4 * max(fit.n_iterations, 150)} iterations."
    if len(table) and table["r_hat"].isna().all():
        yield f"The chains are too short to judge their convergence. {more}"
        return
    poor = unsettled(fit)
    if not mixed_well(fit):
        effect = f"the intervals are rough. {more}"
        if fit.settings.n_iter is None and (table["r_hat"][_is_prevalence(table)] > _APART).any():
            effect = (
                "neither the prevalences nor the intervals are fit to publish. Take the features "
                "as leads, and fit fewer with --features, or a group of like people with --where."
            )
        yield (
            f"The chains have not mixed well: {poor.sum()} of {len(table)} quantities have R-hat "
            f"above {MOST_R_HAT} or too few effective draws (worst: "
            f"{table['r_hat'].max():.3g} and {table['ess_bulk'].min():.0f}), so {effect}"
        )
