"""The tables of what a model has beside features: natures, traits, links and stated effects."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from comorbid.analysis.loadings import Responses
from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Rows, level_offsets, yes_level
from comorbid.inference.diagnostics import central_interval
from comorbid.inference.structured.nature import Finding
from comorbid.inference.structured.stated import ZeroTest
from comorbid.model.features import FeatureModel
from comorbid.model.scoring import Scores
from comorbid.model.structure import Structure
from comorbid.model.traits import SPREAD

Draws = dict[str, Floats]
A_STEP_UP, ABOVE_ANY_CUT = "a step up", "above any cut"  # what a scale's odds ratio is for
BETWEEN_QUARTILES = "upper quartile against lower"
_N_BINS, _TAILS = 25, 0.002  # of the picture of people's spread, whose end bins take in the tails
_LEAST_IN_BIN = 5  # people


def natures_table(
    findings: Sequence[Finding], order: Sequence[int], items: Sequence[str]
) -> pd.DataFrame:
    """Feature k of the table is order[k] of `findings`."""
    number = {own: k for k, own in enumerate(order, 1)}
    return pd.DataFrame(
        {
            "feature": number[k],
            "nature": found.nature,
            "n_items": len(found.items),
            "lead": found.lead,
            "error": found.error,
            "trait_gain": found.trait_gain,
            "twins": " and ".join(map(str, sorted(number[twin] for twin in found.twins))),
            "link_gain": found.link_gain,
            "links": ""
            if not found.link_gain > 0
            else "; ".join(f"{items[a]}:{items[b]}" for a, b in found.links),
            "beside_trait": found.beside_trait,
            "dip": found.dip,
            "gate": "" if found.gate is None else items[found.gate],
        }
        for k, found in ((k, findings[k]) for k in order)
    )


def tables_of_draws(model: FeatureModel, draws: Draws, rates: Floats) -> dict[str, pd.DataFrame]:
    if model.structure.is_plain:
        return {}
    answers = [
        (item, level) for item, own in zip(model.items, model.levels, strict=True) for level in own
    ]
    slopes = [
        {"trait": t + 1, "item": item, "category": level}
        for t in range(model.n_traits)
        for item, level in answers
    ]
    tables = {
        "slopes": pd.DataFrame(slopes),
        "links": pd.DataFrame(_links(model, draws, rates)),
        "associations": pd.DataFrame(_associations(model, draws)),
        "direct_estimates": pd.DataFrame(_direct(model, draws)),
    }
    if slopes:
        tables["slopes"]["slope"] = draws["slopes"].mean(axis=(0, 1)).ravel()
        tables["slopes"][["low", "high"]] = central_interval(draws["slopes"]).reshape(2, -1).T
    return tables


def traits_table(
    model: FeatureModel, draws: Draws, scores: Scores, rows: Rows, names: Sequence[str]
) -> pd.DataFrame:
    if not model.n_traits:
        return pd.DataFrame()
    is_shaped, is_general = np.array(model.structure.traits, bool).T
    low, high = central_interval(draws["skewness"])
    return pd.DataFrame(
        {
            "trait": np.arange(1, model.n_traits + 1),
            "name": pd.Series(names, dtype=str),
            "general": is_general,
            "normal": ~is_shaped,
            "skewness": draws["skewness"].mean(axis=(0, 1)),
            "low": low,
            "high": high,
            "reliability": _reliability(scores, rows.weights),
        }
    )


def fixed_zeros_table(
    tests: Sequence[ZeroTest], model: FeatureModel, structure: Structure
) -> pd.DataFrame:
    """The most rejected first. `p_adjusted` is Holm's, for their number."""
    rows, responses = [], Responses.of(model) if tests and model.n_traits else None
    for test in tests:
        is_trait = test.latent >= model.n_features
        weights = test.weights * (SPREAD if is_trait else 1)
        level, factor = _contrast(model, structure, test.item, weights)
        rows.append(
            {"feature": 0 if is_trait else test.latent + 1}
            | ({"trait": max(test.latent + 1 - model.n_features, 0)} if model.n_traits else {})
            | {"item": model.items[test.item], "statistic": test.statistic, "df": test.degrees}
            | {
                "p": chdtrc(test.degrees, test.statistic),
                "category": _named(model, structure, test.item, level),
            }
            | {"odds_ratio": np.exp(np.clip(factor * weights[level], -30, 30))}
        )
        if responses and is_trait:
            slope = weights @ responses.contrasts[np.sort(responses.ranked[test.item]), test.item]
            rows[-1]["loading"] = slope / np.sqrt(1 + responses.explained[test.item])
    if not rows:
        return pd.DataFrame()
    table = pd.DataFrame(rows).sort_values(
        ["p", "statistic"], ascending=[True, False], ignore_index=True
    )
    return table.assign(
        p_adjusted=(table["p"] * np.arange(len(table), 0, -1)).cummax().clip(upper=1)
    )


def spread_table(model: FeatureModel, rows: Rows) -> pd.DataFrame:
    """People by the sum of a latent's weights on their answers, in standard deviations.

    Their probabilities of a feature would show two peaks whatever lay behind the answers.
    """
    weights = model.values.weights[0, 1:]
    names = [f"feature {k + 1}" for k in range(model.n_features)]
    names += [f"trait {t + 1}" for t in range(model.n_traits)]
    totals, offsets = np.zeros((len(names), len(rows.counts))), level_offsets(rows.n_levels)
    for codes, own, counts in zip(
        rows.codes.T,
        np.split(weights, offsets[1:-1], axis=1),
        np.split(rows.answer_counts, offsets[1:-1]),
        strict=True,
    ):
        centred = own - (own @ counts / max(counts.sum(), 1))[:, None]
        totals += centred[:, codes] * (codes != MISSING)
    parts = []
    for name, total in zip(names, totals, strict=True):
        total = total / np.sqrt(np.average(total**2, weights=rows.weights) + 1e-12)
        ends = np.quantile(total, [_TAILS, 1 - _TAILS], weights=rows.weights, method="inverted_cdf")
        edges = np.linspace(ends[0] - 1e-9, ends[1] + 1e-9, _N_BINS + 1)
        shares, people = (
            np.histogram(total.clip(*ends), edges, weights=w)[0]
            for w in (rows.weights, rows.counts)
        )
        shares = shares / shares.sum() * (people >= _LEAST_IN_BIN)
        parts.append(
            pd.DataFrame({"latent": name, "score": (edges[1:] + edges[:-1]) / 2, "share": shares})
        )
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _reliability(scores: Scores, weights: Floats) -> Floats:
    """The share of each trait's variance that people's scores carry."""
    spread = np.average((scores.traits - np.average(scores.traits, 0, weights)) ** 2, 0, weights)
    return spread / (spread + np.average(scores.trait_errors**2, 0, weights))


def _limits(values: Floats, name: str) -> dict[str, float]:
    return dict(zip((name, "low", "high"), np.quantile(values, [0.5, 0.025, 0.975]), strict=True))


def _contrast(
    model: FeatureModel, structure: Structure, item: int, sizes: Floats
) -> tuple[int, float]:
    """The level whose centred weight, times the factor, is the item's log odds ratio.

    That is a step up a scale, "yes" against "no", or else the most moved answer against the rest.
    """
    levels = model.levels[item]
    level = yes_level(levels)
    if item in structure.ordered or (level is None and len(levels) == 2):
        return len(levels) - 1, 2 / (len(levels) - 1)
    level = int(np.abs(sizes).argmax()) if level is None else level
    return level, len(levels) / max(len(levels) - 1, 1)


def _named(
    model: FeatureModel, structure: Structure, item: int, level: int, in_link: bool = False
) -> str:
    if item in structure.graded and not in_link:
        return ABOVE_ANY_CUT
    return A_STEP_UP if item in structure.ordered else model.levels[item][level]


def _in_a_link(model: FeatureModel, item: int, sizes: Floats, rates: Floats) -> tuple[Floats, str]:
    """An item's contrast of its levels, and its name. A number's is between its quartiles, since
    the ends of two numbers hardly ever meet."""
    structure, contrast = model.structure, np.zeros(len(sizes))
    if item not in dict(structure.measured):
        level, factor = _contrast(model, structure, item, sizes)
        contrast[level] = factor
        return contrast, _named(model, structure, item, level, in_link=True)
    below = np.cumsum(np.split(rates, level_offsets(model.n_levels)[1:-1])[item])
    low, high = below.searchsorted([0.25, 0.75]).clip(max=[len(sizes) - 2, len(sizes) - 1])
    contrast[[low, max(high, low + 1)]] = -1, 1
    return contrast, BETWEEN_QUARTILES


def _links(model: FeatureModel, draws: Draws, rates: Floats) -> Iterator[dict[str, Any]]:
    structure = model.structure
    tables = structure.link_tables(draws["links"]) if structure.links else []
    for (a, b), table in zip(structure.links, tables, strict=True):
        mean = table.mean(axis=(0, 1))
        first, first_name = _in_a_link(model, a, np.abs(mean).max(axis=1), rates)
        second, second_name = _in_a_link(model, b, first @ mean, rates)
        yield (
            {"item_a": model.items[a], "item_b": model.items[b]}
            | _limits(np.exp(first @ table @ second), "odds_ratio")
            | {"category_a": first_name, "category_b": second_name}
        )


def _associations(model: FeatureModel, draws: Draws) -> Iterator[dict[str, Any]]:
    def row(a: str, b: str, measure: str, values: Floats) -> Iterator[dict[str, Any]]:
        if values.any():  # A general trait's are zero by definition.
            yield {"latent_a": a, "latent_b": b, "measure": measure} | _limits(values, "estimate")

    if not model.n_traits:
        return
    for at, (a, b) in enumerate(np.transpose(np.triu_indices(model.n_features, 1)) + 1):
        yield from row(
            f"feature {a}", f"feature {b}", "odds ratio", np.exp(draws["log_odds_ratio"][..., at])
        )
    for k, t in np.ndindex(model.n_features, model.n_traits):
        yield from row(
            f"feature {k + 1}",
            f"trait {t + 1}",
            "difference in means",
            draws["separation"][..., k, t],
        )
    for at, (k, t) in enumerate(model.structure.mixtures):
        ratios = np.exp(draws["spreads"][..., at])
        yield from row(f"feature {k + 1}", f"trait {t + 1}", "ratio of spreads", ratios)
    for at, (a, b) in enumerate(np.transpose(np.triu_indices(model.n_traits, 1)) + 1):
        yield from row(
            f"trait {a}", f"trait {b}", "correlation", np.tanh(draws["fisher_z"][..., at])
        )


def _direct(model: FeatureModel, draws: Draws) -> Iterator[dict[str, Any]]:
    offsets, structure = level_offsets(model.n_levels), model.structure
    for at, _, item in structure.direct:
        column, own = (
            model.covariates[at],
            draws["direct"][:, :, at, offsets[item] : offsets[item + 1]],
        )
        level, factor = _contrast(model, structure, item, own.mean(axis=(0, 1)))
        is_nominal = own.shape[2] > 2 and item not in structure.ordered
        for shown in range(own.shape[2]) if is_nominal else [level]:
            yield (
                {"covariate": column.name, "level": column.level or "", "item": model.items[item]}
                | {"category": _named(model, structure, item, shown)}
                | _limits(
                    np.exp((factor * own[..., shown] / column.scale).clip(-600, 600)), "odds_ratio"
                )
                | {"reference": column.reference}
            )
