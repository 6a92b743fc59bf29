"""Features as a reader meets them: what each does to the answers, and a name made from that.

A feature may act only beside another, as one that worsens a depression does. So its profile
compares the people who have it with those who don't, whatever other features they have.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.arrays import Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.model.features import softmax
from comorbid.numerics.bits import to_bits
from comorbid.report.labels import short_labels
from comorbid.report.text import shorten, shorten_apart

ITEM_WIDTH = 110
MOST_NAMED = 3
# An item joins a name if the feature moves it at least this share as far as its leading item.
NAMED_SHARE = 0.4
MOST_LEVELS_SHOWN = 8
# Having the answer goes without saying after the name of a symptom.
_AFFIRMATIVE = {"yes", "y", "true", "present", "ticked", "checked", "selected"}
_LEAST_PROBABILITY = 1e-12
_PATTERNS = 1024
_INTERVAL_PATTERNS = 32
_INTERVAL_DRAWS = 400


class Profiles:
    """Answer probabilities (features, categories) for people with and without each feature."""

    def __init__(self, fit: Fit, labels: Mapping[str, str] | None = None) -> None:
        model = fit.model
        self.fit = fit
        self.labels = short_labels(model.items, labels or {})
        self.item_of = np.repeat(np.arange(len(model.items)), model.n_levels)
        self.having, self.lacking = np.empty((2, *model.weights[1:].shape))
        estimate = (model.weights[None], model.prevalence[None], model.n_levels)
        for feature in range(model.n_features):
            self.having[feature] = _rates(*estimate, feature, True, _PATTERNS)[0]
            self.lacking[feature] = _rates(*estimate, feature, False, _PATTERNS)[0]

    @property
    def odds_ratios(self) -> Floats:
        return _odds(self.having) / _odds(self.lacking)

    @cached_property
    def names(self) -> list[str]:
        """Each feature's leading items: those with an answer that it makes likelier by the most."""
        return self.names_from([self.labels.get(item, item) for item in self.fit.model.items])

    def names_from(self, item_names: Sequence[str]) -> list[str]:
        model, offsets = self.fit.model, level_offsets(self.fit.model.n_levels)
        items, names = shorten_apart(item_names, ITEM_WIDTH), []
        for shifts in self.having - self.lacking:
            rises = np.maximum.reduceat(shifts, offsets[:-1])
            leading = np.argsort(-rises, kind="stable")[:MOST_NAMED]
            parts = []
            for item in leading[rises[leading] >= NAMED_SHARE * rises.max()]:
                levels = model.levels[item]
                level = shifts[offsets[item] : offsets[item + 1]].argmax()
                answer = "" if level == _yes(levels) else f": {shorten(levels[level], 40)}"
                parts.append(items[item] + answer)
            names.append("; ".join(parts))
        return names

    def shown(self, most: int, features: slice = slice(None)) -> Ints:
        """The categories worth a row in a figure, in the table's order.

        Of two levels one says it all. Past `most` rows, those that the features move least go.
        """
        model = self.fit.model
        moved = np.abs(self.having - self.lacking)[features].max(axis=0, initial=0)
        shown: list[int] = []
        for first, levels in zip(level_offsets(model.n_levels), model.levels, strict=False):
            own = slice(first, first + len(levels))
            if len(levels) == 2:
                yes = _yes(levels)
                shown.append(first + (self.fit.answer_rates[own].argmin() if yes is None else yes))
            else:
                shown.extend(first + np.argsort(-moved[own], kind="stable")[:MOST_LEVELS_SHOWN])
        candidates = np.array(shown, dtype=np.int64)
        return np.sort(candidates[np.argsort(-moved[candidates], kind="stable")[:most]])

    def interval(self, feature: int, categories: Ints) -> Floats | None:
        """(2, categories): the 95% interval of `having[feature]`, if the fit has draws."""
        model, draws = self.fit.model, self.fit.draws
        if not draws:
            return None
        chain, draw = np.nonzero(np.isfinite(draws["prevalence"][:, :, feature]))
        picked = np.linspace(0, len(chain) - 1, min(len(chain), _INTERVAL_DRAWS)).astype(int)
        items = np.unique(self.item_of[categories])
        columns = np.flatnonzero(np.isin(self.item_of, items))
        # The estimate goes first. Where a draw lacks another feature, nobody has that one.
        weights, prevalence = (
            np.nan_to_num(np.concatenate([first[None], draws[name][chain[picked], draw[picked]]]))
            for name, first in (("weights", model.weights), ("prevalence", model.prevalence))
        )
        states = (weights[:, :, columns], prevalence, model.n_levels[items])
        odds = _odds(_rates(*states, feature, True, _INTERVAL_PATTERNS))
        odds = odds[:, np.searchsorted(columns, categories)]
        # Taking ratios to the estimate cancels the error that comes of using so few patterns.
        odds = odds[1:] / odds[0] * _odds(self.having[feature, categories])
        return np.quantile(odds / (1 + odds), [0.025, 0.975], axis=0)


def feature_names(fit: Fit, labels: Mapping[str, str] | None = None) -> list[str]:
    return Profiles(fit, labels).names


def _rates(
    weights: Floats, prevalence: Floats, n_levels: Ints, feature: int, held: bool, most: int
) -> Floats:
    """For each of a stack of models, the answer rates of the people with or without `feature`.

    It averages over all patterns of the other features, or over `most` evenly spread ones.
    """
    others = np.delete(np.arange(prevalence.shape[1]), feature)
    shares = prevalence[:, None, others]
    if 1 << len(others) <= most:
        has = to_bits(np.arange(1 << len(others)), len(others))[None]
        chance = np.where(has, shares, 1 - shares).prod(axis=2)
    else:
        grid = np.tile((np.arange(most)[:, None] + 0.5) / most, len(others))
        has = np.random.default_rng(0).permuted(grid, axis=0) < shares
        chance = np.full(has.shape[:2], 1 / most)
    own = weights[:, 0] + held * weights[:, 1 + feature]
    probabilities = softmax(own[:, None] + (1.0 * has) @ weights[:, 1 + others], n_levels)
    return np.einsum("mp,mpc->mc", chance, probabilities)


def _odds(probability: Floats) -> Floats:
    probability = probability.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    return probability / (1 - probability)


def _yes(levels: tuple[str, ...]) -> int | None:
    """Which of two levels means that the person has what the item names, if that is clear."""
    for index, level in enumerate(levels if len(levels) == 2 else ()):
        if level.casefold() in _AFFIRMATIVE or (level == "1" and "0" in levels):
            return index
    return None
