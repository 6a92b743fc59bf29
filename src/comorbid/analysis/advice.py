"""A fit's warnings. Each says what was seen and what to do next."""

from collections.abc import Iterator

import pandas as pd

from comorbid.analysis.fit import STABLE_SHARE, Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.inference.chain import MOST_SEARCHED
from comorbid.inference.diagnostics import LEAST_ESS, LEAST_PREVALENCE_ESS, MOST_R_HAT

# Among hundreds of weights, a few fail those limits by chance.
TOLERATED_WEIGHTS = 0.05
# A rate is missed when it is off both beyond chance and by enough to matter.
MISFIT_Z = 4.0
MISFIT_RATIO = 0.2
FEW_DEGREES = 8  # of freedom, below which the design's variances are themselves unreliable
_MOST_BLANKS = 4
NEAR_TIE = 2.0  # of BIC, or of the log posterior


def advise(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    if settings.kind.searches:
        yield from _on_solution(fit)
    elif fit.n_explanations > 1:
        remedy = "more chains" if settings.kind.optimises else "the method 'exact'"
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
    yield from _on_design(fit)
    yield from _on_regressions(fit)


def unsettled(fit: Fit) -> pd.Series:
    """Which rows of `fit.convergence` miss the limits."""
    table = fit.convergence
    if not fit.settings.kind.searches:
        return (table["r_hat"] > MOST_R_HAT) | (table["ess_bulk"] < LEAST_ESS)
    needed = _is_prevalence(table).map({True: LEAST_PREVALENCE_ESS, False: LEAST_ESS})
    return (table["r_hat"] > MOST_R_HAT) | (table[["ess_bulk", "ess_tail"]].min(axis=1) < needed)


def mixed_well(fit: Fit) -> bool:
    poor, is_prevalence = unsettled(fit), _is_prevalence(fit.convergence)
    tolerated = 0 if fit.settings.kind.searches else TOLERATED_WEIGHTS
    return not (poor[is_prevalence].any() or poor[~is_prevalence].mean() > tolerated)


def _is_prevalence(table: pd.DataFrame) -> pd.Series:
    return table["quantity"].str.startswith("prevalence")


def _on_solution(fit: Fit) -> Iterator[str]:
    assert fit.uncertainty is not None
    n_features, lead = fit.model.n_features, fit.trait_lead
    if lead is not None and lead > -NEAR_TIE:
        how = f"better (its BIC is {lead:,.0f} lower)" if lead > NEAR_TIE else "as well"
        yield (
            f"One continuous trait of severity fits these answers {how}. The features may be no "
            "more than cuts along one scale. Say so if you report them, or use an item response "
            "model instead."
        )
    chosen = fit.selection.iloc[n_features]
    if not chosen["accepted"]:
        yield (
            f"The rule would not accept the {n_features} features that were asked for: "
            f"{chosen['reason']}. Leave the number open, or compare the rows of selection.csv."
        )
    if n_features == MOST_SEARCHED and fit.settings.n_features is None:
        yield (
            f"The search reached its cap of {MOST_SEARCHED} features, so some may be missing. "
            "Fit fewer items at a time."
        )
    shaky = (fit.uncertainty.stability < STABLE_SHARE).nonzero()[0] + 1
    if len(shaky):
        yield (
            f"Fewer than {STABLE_SHARE:.0%} of the {fit.settings.n_chains} independent searches "
            f"found feature {', '.join(map(str, shaky))}. Treat that as tentative. More chains "
            "search more widely, and fewer features are usually steadier."
        )
    tied = fit.rivals[fit.rivals["behind"] < NEAR_TIE]
    if len(tied):
        yield (
            f"A rival solution without feature {tied['lacks'].iloc[0]} fits almost as well (its "
            f"log posterior is {tied['behind'].iloc[0]:.1f} behind). The data hardly choose "
            "between the two, so describe both."
        )


def missed(table: pd.DataFrame) -> pd.DataFrame:
    off = (table["observed"] - table["predicted"]).abs() > MISFIT_RATIO * table["predicted"]
    return table[off & (table["z"].abs() > MISFIT_Z)]


def _on_mixing(fit: Fit) -> Iterator[str]:
    table = fit.convergence
    more = f"Fit again with {4 * max(fit.n_iterations, 150)} iterations."
    if len(table) and table["r_hat"].isna().all():
        yield f"The chains are too short to judge their convergence. {more}"
        return
    poor = unsettled(fit)
    if not mixed_well(fit):
        yield (
            f"The chains have not mixed well: {poor.sum()} of {len(table)} quantities have R-hat "
            f"above {MOST_R_HAT} or too few effective draws (worst: "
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


def _on_design(fit: Fit) -> Iterator[str]:
    for design in fit.design.to_dict("records"):
        if n_single := design["n_single_strata"]:
            unit = "cluster" if design["clusters_column"] else "person"
            yield (
                f"{n_single:,} of the {design['n_strata']:,} strata "
                f"{'has' if n_single == 1 else 'have'} only one {unit}. A single {unit} is "
                "compared with the mean of all, which errs towards wide intervals. If the "
                "survey's manual says to merge such a stratum with another, do that instead."
            )
        if (degrees := design["degrees_of_freedom"]) < FEW_DEGREES:
            yield (
                f"The design has only {degrees} degree{'s' * (degrees > 1)} of freedom (clusters "
                "less strata), so the intervals are wide and rough. Check that the clusters are "
                "the primary sampling units, and that their strata are given."
            )


def _on_regressions(fit: Fit) -> Iterator[str]:
    blanks = [
        f"feature {row['feature']} by {row['covariate']!r}"
        + (f" at level {row['level']!r}" if row["level"] else "")
        + f" ({row['note']})"
        for row in fit.covariates.to_dict("records")
        if row["note"]
    ]
    yield from _on_blanks("odds ratio", blanks, "Merge rare levels, or leave the covariate out.")
    blanks = [
        f"feature {row['feature']} on {row['outcome']!r} ({row['note']})"
        for row in fit.outcomes.to_dict("records")
        if row["note"]
    ]
    yield from _on_blanks("effect", blanks, "An estimate takes more people with each outcome.")
    for row in fit.regressions[:1].to_dict("records"):
        if row["references_moved"]:
            yield (
                f"The reference level of {row['references_moved']} has fewer than {LEAST_PEOPLE} "
                "people in the regressions, so the commonest level took its place."
            )
        if n_levels := row["levels_not_shown"]:
            yield (
                f"The covariates have {n_levels} level{'s' * (n_levels > 1)} with fewer than "
                f"{LEAST_PEOPLE} people. Such a level is adjusted for but not shown, since its "
                "people could be recognised. Merge it with another."
            )


def _on_blanks(what: str, blanks: list[str], remedy: str) -> Iterator[str]:
    if blanks:
        rest = len(blanks) - _MOST_BLANKS
        more = f"; and {rest:,} more" if rest > 0 else ""
        yield f"No {what} is given for {'; '.join(blanks[:_MOST_BLANKS])}{more}. {remedy}"
