"""Several chains to one answer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from comorbid.analysis.advice import advise
from comorbid.analysis.checks import check_rates
from comorbid.analysis.fit import Fit, Uncertainty
from comorbid.analysis.matching import Signatures
from comorbid.analysis.set_aside import ELSEWHERE, leading_items
from comorbid.arrays import Floats
from comorbid.data.answers import Answers
from comorbid.ibp.exact.objective import IbpEvidence
from comorbid.ibp.exact.prior import Prior
from comorbid.ibp.pool import FeaturePool
from comorbid.ibp.solution import ChainSolution, Selector
from comorbid.inference.chain import Chain
from comorbid.inference.diagnostics import (
    Diagnostics,
    central_interval,
    checked_categories,
    diagnose,
)
from comorbid.inference.orient import answer_rates
from comorbid.model.features import FeatureModel
from comorbid.settings import Settings

# Two chains agree when each has the other's supported features in this share of its draws.
_AGREEING_SHARE = 0.25


def combine(answers: Answers, settings: Settings, chains: Sequence[Chain]) -> Fit:
    rows, selector = answers.rows, Selector(answers.rows, settings)
    found = [selector.select(FeaturePool(chain.draws, rows)) for chain in chains]
    is_sampler = settings.kind.has_draws
    merit = [e.evidence for e in found] if is_sampler else [c.trace["bound"][-1] for c in chains]
    groups = _group_chains(found, merit)
    used = sorted(groups[0]) if is_sampler else groups[0][:1]

    known = found[groups[0][0]].supported
    aligned = [found[c].pool.aligned(found[c].pool.find(known)) for c in used]
    weights, prevalence = (np.array(part) for part in zip(*aligned, strict=True))
    order = np.argsort(-np.nanmean(prevalence, axis=(0, 1)), kind="stable")
    known, prevalence = known.take(order), prevalence[..., order]
    weights = weights[:, :, np.append(0, 1 + order)]
    means = [np.nanmean(values, axis=(0, 1)) for values in (weights, prevalence)]
    if settings.kind.optimises:
        # Features set aside may have carried much of a rare answer's rate. The bias takes it over.
        bias = IbpEvidence(rows, Prior.of(settings)).best_bias(*means)
        weights[:, :, 0] += bias - means[0][0]
        means[0][0] = bias
    model = FeatureModel.of_features(answers.items, answers.levels, *means)

    item_checks, pair_checks = check_rates(model, rows)
    fit = Fit(
        model,
        settings,
        len(answers.codes),
        answer_rates(rows),
        set_aside=_set_aside(answers, known, [found[c] for group in groups for c in group]),
        item_checks=item_checks,
        pair_checks=pair_checks,
        traces=_traces(chains),
        chains_used=tuple(sorted(groups[0])),
        n_explanations=len(groups),
    )
    if is_sampler:
        stability = np.mean([e.pool.find(known).share for e in found], axis=0)
        fit = replace(
            fit,
            uncertainty=Uncertainty(
                central_interval(prevalence), central_interval(weights), stability
            ),
            convergence=_convergence(model, prevalence, weights),
            draws={"prevalence": prevalence, "weights": weights},
        )
    from_chains = dict.fromkeys(text for c in used for text in chains[c].warnings)
    return replace(fit, warnings=(*advise(fit), *from_chains))


def _group_chains(found: list[ChainSolution], merit: Sequence[float]) -> list[list[int]]:
    """The chains grouped by solution, with the best group and each group's best chain first."""

    def has_all(one: ChainSolution, other: ChainSolution) -> bool:
        return bool((one.pool.find(other.supported).share >= _AGREEING_SHARE).all())

    groups: list[list[int]] = []
    for c in sorted(range(len(found)), key=lambda c: -merit[c]):
        for group in groups:
            if has_all(found[c], found[group[0]]) and has_all(found[group[0]], found[c]):
                group.append(c)
                break
        else:
            groups.append([c])
    return groups


def _convergence(model: FeatureModel, prevalence: Floats, weights: Floats) -> pd.DataFrame:
    answers, shown = model.answer_names, checked_categories(model.n_levels)
    names, results = [], []
    for k in range(1 + model.n_features):
        values = weights[:, :, k, shown]
        if k:
            values = np.concatenate([prevalence[:, :, k - 1, None], values], axis=2)
            names.append(f"prevalence[{k}]")
        names += [f"weight[{k}, {answers[c]}]" for c in shown]
        present = np.isfinite(values[:, :, 0])
        length = present.sum(axis=1).min()
        kept = [chain[here][:length] for chain, here in zip(values, present, strict=True)]
        results.append(diagnose(np.array(kept)))
    columns = dict(zip(Diagnostics._fields, np.hstack(results), strict=True))
    return pd.DataFrame({"quantity": pd.Series(names, dtype=str), **columns})


def _set_aside(answers: Answers, reported: Signatures, found: list[ChainSolution]) -> pd.DataFrame:
    """Every chain's other recurring features, once each."""
    seen, reasons = reported, []
    for solution in found:
        fresh = np.flatnonzero(~seen.likeness(solution.recurring).any(axis=0))
        seen = seen.joined(solution.recurring.take(fresh))
        reasons += [solution.reasons[k] or ELSEWHERE for k in fresh]
    others = seen.take(slice(len(reported.log_odds), None))
    n_people = answers.rows.n_people
    people = others.holders(n_people)
    leading = [
        leading_items(effects, size, answers.items, answers.n_levels)
        for effects, size in zip(others.direction, people, strict=True)
    ]
    table = pd.DataFrame(
        {
            "prevalence": people / n_people,
            "people": people,
            "stability": np.mean([e.pool.find(others).share for e in found], axis=0),
            "reason": pd.Series(reasons, dtype=str),
            "leading_items": pd.Series(leading, dtype=str),
        }
    )
    return table.sort_values("people", ascending=False, kind="stable", ignore_index=True)


def _traces(chains: Sequence[Chain]) -> dict[str, Floats]:
    traces = {}
    for name in chains[0].trace:
        traces[name] = np.full((len(chains), max(len(c.trace[name]) for c in chains)), np.nan)
        for padded, chain in zip(traces[name], chains, strict=True):
            padded[: len(chain.trace[name])] = chain.trace[name]
    return traces
