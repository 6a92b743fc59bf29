"""A fit's checks of itself, boiled down to what the report says about them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.analysis.misfit import Misfits
from comorbid.analysis.mixing import mixed_well, unsettled
from comorbid.analysis.study.predictors import LEAST_PEOPLE
from comorbid.report.labels import short_labels
from comorbid.report.text import one_line

N_LISTED = 6


def worded(warnings: Iterable[str], fit: Fit, labels: Mapping[str, str]) -> list[str]:
    """With a column's label where they quote its name. A flag to paste keeps the names."""
    short = {**labels, **short_labels(fit.model.items, labels)}
    quoted = {repr(name): f"“{one_line(label)}”" for name, label in short.items() if label}
    if not quoted:
        return list(warnings)
    pattern = re.compile("|".join(map(re.escape, quoted)))
    parts = (warning.partition(" --") for warning in warnings)
    return [
        pattern.sub(lambda name: quoted[name[0]], said) + "".join(flag) for said, *flag in parts
    ]


def headed(warning: str) -> tuple[str, str]:
    """A warning's first sentence, which says what was seen, and the rest."""
    head, *rest = re.split(r"(?<=\.) (?=[A-Z])(?![^“]*”)", warning, maxsplit=1)
    return head, "".join(rest)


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
