"""What each latent does to a measurement or a count, in the item's own units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Answers, Rows, level_offsets
from comorbid.data.measure import Measure
from comorbid.model.features import FeatureModel
from comorbid.model.rates import item_rates, unlinked_rates

MEAN, MEDIAN, SPREAD, DIFFERENCE = "mean", "median", "standard deviation", "difference in means"
_MOST_DRAWS = 600
_MOST_LEANING = 0.3  # standard deviations within a range. A long tail would overshoot.


def measurement_tables(
    answers: Answers, model: FeatureModel, draws: dict[str, Floats], rows: Rows, membership: Floats
) -> dict[str, Any]:
    """Fields of `Fit`. `membership` is that of `rows`."""
    if not answers.measures:
        return {}
    logits, rates = _drawn_rates(model, draws)
    offsets, rng = level_offsets(model.n_levels), np.random.default_rng(0)
    figures, slopes, observed = [], [], list[dict[str, Any]]()
    for measure in answers.measures:
        item = model.items.index(measure.item)
        own = slice(offsets[item], offsets[item + 1])
        summaries = _summaries(measure, rates[..., own], rng)
        for place, latent in enumerate(_latents(model)):
            shown = [name for name in summaries if place or name != DIFFERENCE]
            about = latent | {"item": measure.item}
            figures += [
                about | {"measure": name} | _limits(summaries[name][:, place]) for name in shown
            ]
            if place:
                effects = logits[:, place, own] - logits[:, 0, own]
                per_score = (
                    effects
                    @ (measure.scores * measure.people)
                    / (measure.scores**2 @ measure.people)
                )
                slopes.append(about | _limits(np.exp(per_score)))
        observed += _observed(measure, rows.codes[:, item], rows.weights, membership)
    tables = {"measurements": figures, "measurement_slopes": slopes, "distributions": observed}
    return {name: pd.DataFrame(own) for name, own in tables.items()}


def _latents(model: FeatureModel) -> list[dict[str, int]]:
    """Nobody's, each feature's, and each trait's columns."""
    features = [
        {"feature": k} | ({"trait": 0} if model.n_traits else {})
        for k in range(1 + model.n_features)
    ]
    return features + [{"feature": 0, "trait": t + 1} for t in range(model.n_traits)]


def _drawn_rates(model: FeatureModel, draws: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Logits and rates (draws, 1 + latents, categories): with no feature and average traits, then
    with each feature alone, then with each trait one standard deviation up."""
    stacked = {
        name: np.concatenate(draws[name])
        for name in ("weights", "slopes", "links")
        if name in draws
    }
    kept = slice(None, None, -(-len(stacked["weights"]) // _MOST_DRAWS))
    logits = np.concatenate(
        [stacked[name][kept] for name in ("weights", "slopes") if name in stacked], axis=1
    )
    logits[:, 1:] += logits[:, :1]
    if "links" not in stacked:
        return logits, unlinked_rates(model.structure, logits)
    pairs = zip(logits, stacked["links"][kept], strict=True)
    return logits, np.array([item_rates(model.structure, *pair) for pair in pairs])


def _summaries(measure: Measure, rates: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """(draws, 1 + latents). Within a range, values lean the way that the ranges' rates do."""
    errors = np.array(measure.spreads) / np.sqrt(measure.people)
    means = (measure.means + errors * rng.normal(size=(len(rates), len(errors))))[:, None]
    if measure.edges:
        ratios, spreads = np.log(rates.clip(1e-12) / measure.people), np.array(measure.spreads)
        leaning = spreads * np.gradient(ratios, measure.means, axis=2)
        means = means + spreads * leaning.clip(-_MOST_LEANING, _MOST_LEANING)
    mean = (rates * means).sum(axis=2)
    variance = (rates * ((means - mean[..., None]) ** 2 + np.square(measure.spreads))).sum(axis=2)

    below = np.cumsum(rates, axis=2).clip(1e-9, 1 - 1e-9)
    middle = (below < 0.5).sum(axis=2, keepdims=True).clip(0, len(measure.edges))
    top, share = (np.take_along_axis(own, middle, axis=2)[..., 0] for own in (below, rates))
    middle, bottom = middle[..., 0], (top - share).clip(1e-9)
    median = measure.quantiles(middle.astype(np.int8), ((0.5 - bottom) / share).clip(0, 1))
    if (
        not measure.is_count
    ):  # Between two edges, it is the group's own distribution that is smooth.
        edges, at = np.array(measure.edges), middle.clip(1, max(len(measure.edges) - 1, 1))
        low, high = ndtri(bottom), ndtri(top)
        inner = edges[at - 1] - (edges[at % len(edges)] - edges[at - 1]) * low / (high - low).clip(
            1e-9
        )
        median = np.where(
            (middle > 0) & (middle < len(edges)) & ~measure.is_heap[middle], inner, median
        )
    return {MEAN: mean, MEDIAN: median, SPREAD: np.sqrt(variance), DIFFERENCE: mean - mean[:, :1]}


def _limits(values: Floats) -> dict[str, float]:
    return dict(
        zip(("estimate", "low", "high"), np.quantile(values, [0.5, 0.025, 0.975]), strict=True)
    )


def _observed(
    measure: Measure, codes: np.ndarray, weights: Floats, membership: Floats
) -> Iterator[dict[str, Any]]:
    """The ranges' shares among the people with and without each feature, by their probabilities."""
    known = codes != MISSING
    for k, has in enumerate(membership[known].T, 1):
        having, lacking = (
            np.bincount(codes[known], weights[known] * own, len(measure.people))
            for own in (has, 1 - has)
        )
        for level, with_it, without in zip(
            measure.levels, having / having.sum(), lacking / lacking.sum(), strict=True
        ):
            yield {
                "feature": k,
                "item": measure.item,
                "category": level,
                "with_feature": with_it,
                "without_feature": without,
            }
