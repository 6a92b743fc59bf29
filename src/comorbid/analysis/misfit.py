"""The rates that a model misses, and the warnings about those."""

import shlex
from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import pandas as pd
from scipy.special import ndtri

from comorbid.analysis.checks import MOST_PAIRED, MOST_PAIRS
from comorbid.analysis.fit import Fit

# A rate is missed when it is off both beyond chance and by enough to matter.
MISFIT_Z = 4.0
MISFIT_RATIO = 0.2
FALSE_ALARMS = 0.01  # Among many checks, the limit on z rises to keep to this chance of any.
_MOST_FLAGS = 3


def can_link(fit: Fit) -> bool:
    settings = fit.settings
    return settings.kind.searches and not settings.model


class Misfits(NamedTuple):
    n_checked: int
    limit: float  # on z
    off: pd.DataFrame  # the checks that fail, the worst first


def missed_answers(fit: Fit) -> Misfits:
    return _misfits(fit.item_checks, len(fit.item_checks))


def missed_pairs(fit: Fit) -> Misfits:
    table = fit.pair_checks
    n_pairs = comb(min(len(fit.model.items), MOST_PAIRED), 2)
    return _misfits(table, len(table) if len(table) < MOST_PAIRS else n_pairs)


def missed_direct_effects(fit: Fit) -> Misfits:
    return _misfits(fit.direct_effects, len(fit.direct_effects))


def _misfits(table: pd.DataFrame, n_checked: int) -> Misfits:
    if table.empty:
        return Misfits(0, MISFIT_Z, table)
    limit = max(MISFIT_Z, round(-ndtri(FALSE_ALARMS / 2 / n_checked), 1))
    off = table[table["z"].abs() > limit].sort_values("z", key=abs, ascending=False, kind="stable")
    if "predicted" in off:
        off = off[(off["observed"] - off["predicted"]).abs() > MISFIT_RATIO * off["predicted"]]
    return Misfits(n_checked, limit, off)


def pair_flag(flag: str, off: pd.DataFrame, first: str, second: str) -> str:
    """The flag with the first few pairs of these columns, ready to paste into a shell."""
    pairs = dict.fromkeys(f"{a}:{b}" for a, b in zip(off[first], off[second], strict=True))
    return shlex.join([flag, *list(pairs)[:_MOST_FLAGS]])


def on_misfit(fit: Fit) -> Iterator[str]:
    n_checked, _, off = missed_answers(fit)
    if len(off):  # The answer isn't named, as it could be one person's own words.
        yield (
            f"The model misses the rates of {len(off)} of {n_checked:,} answers. The worst is an "
            f"answer to {off['item'].iloc[0]!r}. If that was asked only of some people, leave it "
            "out."
        )
    n_checked, _, off = missed_pairs(fit)
    if len(off):
        worst, flag = off.iloc[0], pair_flag("--linked", off, "item_a", "item_b")
        yield (
            f"The model misses the rates of {'at least ' * (len(off) == MOST_PAIRS)}{len(off):,} "
            f"of {n_checked:,} pairs of items. The worst "
            f"is {worst['item_a']!r} with {worst['item_b']!r}, which is "
            f"{'commoner' if worst['z'] > 0 else 'rarer'} than predicted. If one of the two "
            "repeats the other, leave it out."
            + f" To let items depend on each other directly, add: {flag}"
            * can_link(fit)
        )
    n_checked, _, off = missed_direct_effects(fit)
    if len(off):
        yield (
            f"A covariate moves an answer beyond the features in {len(off)} of {n_checked:,} "
            "pairs, which can distort its odds ratios."
            + (
                " To give it an effect of its own on an item, add: "
                + pair_flag("--direct", off, "covariate", "item")
            )
            * (not fit.settings.model)
        )
