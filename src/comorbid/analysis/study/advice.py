"""The warnings about a survey's design and its regressions."""

from collections.abc import Iterator, Mapping
from typing import Any

from comorbid.analysis.fit import Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.analysis.study.sample import is_dominated
from comorbid.analysis.study.tables import SEPARATES

FEW_DEGREES = 8  # of freedom, below which the design's variances are themselves unreliable
_MOST_BLANKS = 4


def on_design(fit: Fit) -> Iterator[str]:
    for design in fit.design.to_dict("records"):
        if n_single := design["n_single_strata"]:
            unit = "cluster" if design["clusters_column"] else "person"
            yield (
                f"{n_single:,} of the {design['n_strata']:,} strata "
                f"{'has' if n_single == 1 else 'have'} only one {unit}. A single {unit} is "
                "compared with the mean of all, which errs towards wide intervals. If the "
                "survey's manual says to merge such a stratum with another, do that instead."
            )
        degrees = design["degrees_of_freedom"]
        if degrees < FEW_DEGREES and "n_replicates" in design:
            yield (
                f"The replicates have only {degrees} degree{'s' * (degrees != 1)} of freedom among "
                "the people analysed, so the intervals are wide and rough. Check that the table "
                "has all of them."
            )
        elif degrees < FEW_DEGREES:
            yield (
                f"The design has only {degrees} degree{'s' * (degrees != 1)} of freedom (clusters "
                "less strata, among the people analysed), so the intervals are wide and rough. "
                "Check that the clusters are the primary sampling units, and that their strata "
                "are given."
            )
        if is_dominated(n_fitted := design["n_fitted"], design["kish_effect"]):
            yield (
                f"A few people hold so much of the weight that the {n_fitted:,} are worth about "
                f"{n_fitted / design['kish_effect']:.0f} with equal weights. Features may be "
                "missed, and no estimate can be trusted. Check the largest weights, and trim them."
            )


def changing_hazards(fit: Fit) -> list[str]:
    """The terms whose hazard ratio has a trend in time, at 5% over all of them (Bonferroni)."""
    rows = [row for row in fit.hazards.to_dict("records") if row["p_trend"] >= 0]
    return [
        (f"{row['covariate']!r}" if row["covariate"] else _latent(row))
        + f" at level {row['level']!r}" * bool(row["level"])
        + f" (its ratio {'rises' if row['z_trend'] > 0 else 'falls'} with time)"
        for row in rows
        if row["p_trend"] * len(rows) < 0.05
    ]


def _latent(row: Mapping[Any, Any]) -> str:
    return f"feature {row['feature']}" if row["feature"] else f"trait {row['trait']}"


def on_regressions(fit: Fit) -> Iterator[str]:
    blanks = [
        f"{_latent(row)} by {row['covariate']!r}"
        + (f" at level {row['level']!r}" if row["level"] else "")
        + f" ({row['note']})"
        for row in fit.covariates.to_dict("records")
        if row["note"]
    ]
    yield from _on_blanks("odds ratio", blanks, "Merge rare levels, or leave the covariate out.")
    blanks, separated = [], list[str]()
    for row in (row for row in fit.outcomes.to_dict("records") if row["note"]):
        level = f" at {row['event']!r}" * bool(row.get("reference"))
        blank = f"{_latent(row)} on {row['outcome']!r}{level} ({row['note']})"
        (separated if row["note"].startswith(SEPARATES) else blanks).append(blank)
    yield from _on_blanks(
        "effect",
        separated,
        "The separation is perfect or nearly so, which makes the ratio 0 or infinite however many "
        "people there are. Check whether the outcome is defined from the items, or they from it.",
    )
    if not separated:  # Beside a separation, the other effects are undetermined because of it.
        yield from _on_blanks("effect", blanks, "An estimate takes more people with each outcome.")
    if changing := changing_hazards(fit):
        yield (
            f"The hazards are not proportional for {', '.join(changing[:_MOST_BLANKS])}. Such a "
            "hazard ratio is an average over this follow-up, and the curves hide its change. "
            "Report it as that, or censor the times earlier and fit again."
        )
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
