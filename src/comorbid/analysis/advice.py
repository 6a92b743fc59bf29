"""A fit's warnings. Each says what was seen and what to do next."""

from collections.abc import Iterator

import pandas as pd

from comorbid.analysis.fit import STABLE_SHARE, Fit

MOST_R_HAT = 1.05
LEAST_ESS = 100
# Among hundreds of weights, a few fail those limits by chance.
TOLERATED_WEIGHTS = 0.05
# A rate is missed when it is off both beyond chance and by enough to matter.
MISFIT_Z = 4.0
MISFIT_RATIO = 0.2


def advise(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    if fit.n_explanations > 1:
        remedy = "more chains" if settings.method == "exact" else "the method 'exact'"
        yield (
            f"The {settings.n_chains} chains settled on {fit.n_explanations} different "
            f"explanations. This is the best-supported one, found by {len(fit.chains_used)} of "
            f"them. Rely only on features that all chains found, or fit again with {remedy}."
        )
    elif fit.uncertainty is not None and (fit.uncertainty.stability < STABLE_SHARE).any():
        shaky = (fit.uncertainty.stability < STABLE_SHARE).nonzero()[0] + 1
        yield (
            f"Fewer than {STABLE_SHARE:.0%} of the draws have feature "
            f"{', '.join(map(str, shaky))}. Treat that as tentative: settling it takes more "
            "people or more items."
        )
    if fit.uncertainty is not None:
        yield from _on_mixing(fit)
    yield from _on_misfit(fit)


def unsettled(table: pd.DataFrame) -> pd.Series:
    return (table["r_hat"] > MOST_R_HAT) | (table["ess_bulk"] < LEAST_ESS)


def mixed_well(table: pd.DataFrame) -> bool:
    poor, is_prevalence = unsettled(table), table["quantity"].str.startswith("prevalence")
    return not (poor[is_prevalence].any() or poor[~is_prevalence].mean() > TOLERATED_WEIGHTS)


def missed(table: pd.DataFrame) -> pd.DataFrame:
    off = (table["observed"] - table["predicted"]).abs() > MISFIT_RATIO * table["predicted"]
    return table[off & (table["z"].abs() > MISFIT_Z)]


def _on_mixing(fit: Fit) -> Iterator[str]:
    table = fit.convergence
    more = f"Fit again with {4 * max(fit.settings.iterations, 150)} iterations."
    if len(table) and table["r_hat"].isna().all():
        yield f"The chains are too short to judge their convergence. {more}"
        return
    poor = unsettled(table)
    if not mixed_well(table):
        yield (
            f"The chains have not mixed well: {poor.sum()} of {len(table)} quantities have R-hat "
            f"above {MOST_R_HAT} or fewer than {LEAST_ESS} effective draws (worst: "
            f"{table['r_hat'].max():.2f} and {table['ess_bulk'].min():.0f}), so the intervals "
            f"are rough. {more}"
        )


def _on_misfit(fit: Fit) -> Iterator[str]:
    for table, kind, names, remedy in (
        (
            fit.item_checks,
            "answers",
            ["item", "category"],
            "If it was asked only of some people, leave it out.",
        ),
        (
            fit.pair_checks,
            "pairs of items",
            ["item_a", "item_b"],
            "If one of the two repeats the other, or is asked only after it, leave it out.",
        ),
    ):
        off = missed(table)
        if len(off):
            worst = off.loc[off["z"].abs().idxmax()]
            yield (
                f"The features miss the rates of {len(off)} of {len(table)} {kind}. The worst "
                f"is {' with '.join(repr(worst[name]) for name in names)}, which is "
                f"{'commoner' if worst['z'] > 0 else 'rarer'} than predicted. {remedy}"
            )
