"""A fit's checks of itself, boiled down to what the report says about them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from comorbid.analysis.advice import MISFIT_Z, missed, mixed_well, unsettled
from comorbid.analysis.fit import Fit
from comorbid.report.tables import LEAST_PEOPLE

N_LISTED = 6


class Convergence(NamedTuple):
    n_quantities: int
    r_hat: float  # the worst
    ess: float  # the worst
    settled: bool  # a few weights may fail by chance
    n_failing: int
    worst: list[dict[str, Any]]  # some of those that fail


class Misfits(NamedTuple):
    n_checked: int
    n_off: int
    worst: list[dict[str, Any]]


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


def misfits(checks: pd.DataFrame, n_people: int) -> Misfits | None:
    """The observed rates that lie furthest from the model's."""
    if checks.empty:
        return None
    off = missed(checks)
    worst = off.loc[off["z"].abs().nlargest(N_LISTED).index]
    rare = (worst["observed"] > 0) & (np.rint(worst["observed"] * n_people) < LEAST_PEOPLE)
    rows = worst.assign(rare=rare).to_dict("records")
    return Misfits(len(checks), len(off), rows)


def direct_effects(fit: Fit) -> Misfits | None:
    table = fit.direct_effects
    if table.empty:
        return None
    off = table[table["z"].abs() > MISFIT_Z]
    worst = off.loc[off["z"].abs().nlargest(N_LISTED).index]
    return Misfits(len(table), len(off), worst.to_dict("records"))
