"""A fit's warnings. Each says what was seen and what to do next."""

import re
import shlex
from collections.abc import Iterator

import pandas as pd

from comorbid.analysis.fit import STABLE_SHARE, Fit
from comorbid.analysis.misfit import (
    on_misfit,
)
from comorbid.analysis.mixing import (
    on_mixing,
)
from comorbid.analysis.study.advice import (
    on_design,
    on_regressions,
)
from comorbid.inference.correlated.selection import LEAST_HOLDERS, UNSETTLED
from comorbid.inference.structured.nature import CONTINUUM, LINKED
from comorbid.reading.formats.cells import listed
from comorbid.settings import MOST_SEARCHED

TOLERATED_DIVERGENCES = 0.01  # of the transitions: too few to move a 95% interval
NEAR_TIE = 2.0  # of BIC, or of the log posterior


def advise(fit: Fit) -> Iterator[str]:
    if not fit.settings.model:
        yield from _on_fitting(fit)
    yield from _on_invariance(fit)
    yield from on_misfit(fit)
    yield from on_design(fit)
    yield from on_regressions(fit)


def _on_fitting(fit: Fit) -> Iterator[str]:
    settings, n_people = fit.settings, fit.n_searched or fit.n_people
    if n_people < 2 * LEAST_HOLDERS and not fit.model.n_features:
        yield (
            f"With answers from only {n_people} {'person' if n_people == 1 else 'people'}, no "
            f"feature can be found: at least {LEAST_HOLDERS} must have one, and {LEAST_HOLDERS} "
            "lack it. Most features take a few hundred people to find."
        )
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
        yield from on_mixing(fit)


def _on_invariance(fit: Fit) -> Iterator[str]:
    if fit.invariance.empty:
        return
    items = fit.invariance[1:]
    stuck = items[items["differs"] & ~items["freed"]].sort_values("gap", ascending=False)
    where = "between the groups" if len(fit.groups) else "between the waves"
    where += " or groups" * ("groups_column" in fit.waves)
    remedy = (
        "The evidence is not strong, or too few would be left to compare by, so they stay shared"
    )
    if fit.settings.model:
        where, remedy = "than in the saved model", "They are held as they were saved"
    if len(stuck):
        yield (
            f"Some items work differently {where}: {listed(stuck['item'].tolist())}, by up to "
            f"{100 * stuck['gap'].max():.0f} points. {remedy}, and may distort the comparison. "
            "Check their wording and coding, or leave them out."
        )
    elif fit.invariance["differs"][0] and not items["differs"].any():
        yield (
            f"Taken together, the items work differently {where}, though no single one stands "
            f"out. The largest gap in an answer's rate is {100 * items['gap'].max():.0f} points. "
            "Treat a difference in prevalence of about that size with caution."
        )


def _on_solution(fit: Fit) -> Iterator[str]:
    assert fit.uncertainty is not None
    n_features = fit.model.n_features
    yield from _on_natures(fit)
    if not fit.settings.kind.has_traits:
        yield from _on_selection(fit)
    n_fixed = (fit.settings.n_features or 0) + (fit.settings.n_traits or 0) or len(
        fit.settings.structure
    )
    if fit.model.structure.n_latents == MOST_SEARCHED > n_fixed:
        kinds = "features and traits" if fit.model.n_traits else "features"
        yield (
            f"The search reached its cap of {MOST_SEARCHED} {kinds}, so some may be missing. "
            "Fit fewer items at a time."
        )
    for name, own in (("features", n_features), ("traits", fit.model.n_traits)):
        if (wanted := getattr(fit.settings, f"n_{name}")) not in (None, own):
            yield f"No solution with {wanted} {name} could be fitted. This one has {own}."
    if len(
        rare := fit.resamples.query(f"returned < {STABLE_SHARE} * resamples")
        if len(fit.resamples)
        else ()
    ):
        yield (
            f"{_features(rare).capitalize()} returned in fewer than {STABLE_SHARE:.0%} of the "
            "resamples, and may well not turn up in another sample. Treat that as tentative."
        )
    n_iterations = fit.settings.n_chains * (fit.n_iterations - fit.n_warmup)
    if (fit.n_divergent or 0) > TOLERATED_DIVERGENCES * n_iterations:
        yield (
            f"{fit.n_divergent:,} of the sampler's {n_iterations:,} transitions diverged, so it "
            "may have missed a part of the posterior, and the intervals may be too narrow. That "
            "happens where an answer all but settles a feature. Fit with fewer features."
        )
    shaky = (fit.uncertainty.stability < STABLE_SHARE).nonzero()[0] + 1
    if len(shaky):
        yield (
            f"Fewer than {STABLE_SHARE:.0%} of the {fit.settings.n_chains} independent searches "
            f"found feature {', '.join(map(str, shaky))}. Treat that as tentative. More chains "
            "search more widely, and fewer features are usually steadier."
        )
    tied = fit.rivals[fit.rivals["behind"] < NEAR_TIE] if len(fit.rivals) else fit.rivals
    if fit.settings.solution > 1:
        yield (
            f"This is the rival solution {fit.settings.solution}, as was asked. The best one is "
            f"{-fit.rivals['behind'].min():.1f} ahead in log posterior. Say so if you report it."
        )
    elif len(tied):
        yield (
            f"A rival solution without feature {tied['lacks'].iloc[0]} fits almost as well (its "
            f"log posterior is {tied['behind'].iloc[0]:.1f} behind). The data hardly choose "
            "between the two, so describe both."
        )


def _on_selection(fit: Fit) -> Iterator[str]:
    n_features, chosen = fit.model.n_features, fit.selection[fit.selection["chosen"]].iloc[0]
    if not chosen["accepted"]:
        yield (
            f"The data don't identify the given structure: {chosen['reason']}. Give the weak "
            "feature more items, or merge it with another."
            if fit.settings.structure
            else f"The rule would not accept the {n_features} features that were asked for: "
            f"{chosen['reason']}. Leave the number open, or compare the rows of selection.csv."
        )
    if len(given_up := fit.selection[fit.selection["reason"] == UNSETTLED]):
        most = given_up["n_features"].max()
        yield (
            f"The rule accepted {most} features, but their chains did not converge, so this fit "
            f"has {n_features}. To see the others, with rough intervals, add --features {most}."
        )


def _on_natures(fit: Fit) -> Iterator[str]:
    table, lead = fit.natures, fit.trait_lead
    if not len(table):
        return
    if len(cuts := table[table["nature"] == CONTINUUM]):
        has_traits = fit.settings.kind.has_traits
        remedy = "with fewer --features" if has_traits else "by the default, --method hybrid"
        yield (
            f"A continuous trait fits better than {_features(cuts)}. The prevalence of such a "
            "feature is only the share of people above a cut that the model chose on a scale. It "
            "is no count of people with a condition, and would change with other items. Fit again "
            f"{remedy}."
        )
    elif lead is not None and lead > NEAR_TIE and not fit.is_sparse:
        yield (
            f"One continuous trait fits these answers better than all the features do (its BIC is "
            f"{lead:,.0f} lower). They may be only cuts along one scale. Fit again with --method "
            "hybrid."
        )
    for gate, behind in table[table["gate"] != ""].groupby("gate", sort=False):
        yield (
            f"Hardly anyone gives the answers of {_features(behind)} without {gate!r}. If those "
            "questions were skipped after a no, such a feature is only the people who were asked. "
            "Name the skip with --gate."
        )
    if len(linked := table[(table["nature"] == LINKED) & (table["gate"] == "")]):
        item = f"(?:{'|'.join(map(re.escape, fit.model.items))})"  # A name may hold "; " too.
        flags = shlex.join(
            re.findall(f"(?:^|; )({item}:{item})(?=; |$)", "; ".join(linked["links"]))
        )
        yield (
            f"Direct links between a few items explain {_features(linked)} better than anything "
            "hidden does. Often one of them repeats another, or is asked only after it. Fit again "
            f"with --linked {flags} or with --gate for a skip."
        )


def _features(table: pd.DataFrame) -> str:
    """Such as "features 1 and 2", or "feature 1 and trait 2"."""
    parts = []
    for kind in ("feature", "trait"):
        if numbers := [str(number) for number in table.get(kind, ()) if number]:
            *others, last = numbers
            parts.append(f"{kind}s {', '.join(others)} and {last}" if others else f"{kind} {last}")
    return " and ".join(parts)
