"""A fit's checks of itself, boiled down to what the report says about them."""

from typing import Any, NamedTuple

import numpy as np

from comorbid.analysis.advice import Misfits, mixed_well, unsettled
from comorbid.analysis.fit import Fit
from comorbid.analysis.study.predictors import LEAST_PEOPLE

N_LISTED = 6


class Convergence(NamedTuple):
    n_quantities: int
    r_hat: float  # the worst
    ess: float  # the worst
    settled: bool  # a few weights may fail by chance
    n_failing: int
    worst: list[dict[str, Any]]  # some of those that fail


def convergence_verdict(fit: Fit) -> Convergence | None:
    """None where nothing could be measured."""
    table = fit.convergence
    if table.empty or table["r_hat"].isna().all():
        return None
    failing = table[unsettled(fit)]
    return Convergence(
        n_quantities=len(table),
        r_hat=table["r_hat"].max(),
        ess=table["ess_bulk"].min()
        if fit.warmup is None
        else table.filter(like="ess").min(axis=None),
        settled=mixed_well(fit),
        n_failing=len(failing),
        worst=failing.nlargest(N_LISTED, "r_hat").to_dict("records"),
    )


def misfit_verdict(misfits: Misfits, n_people: int) -> dict[str, Any] | None:
    """None where nothing was checked."""
    if not misfits.n_checked:
        return None
    worst = misfits.off[:N_LISTED]
    if "observed" in worst:
        people = np.rint(worst["observed"] * n_people)
        worst = worst.assign(rare=(worst["observed"] > 0) & (people < LEAST_PEOPLE))
    return misfits._asdict() | {"n_off": len(misfits.off), "worst": worst.to_dict("records")}
