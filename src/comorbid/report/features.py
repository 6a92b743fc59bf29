"""Features as a reader meets them: what each does to the answers, and a name made from that.

A feature may act only beside another, as one that worsens a depression does. So its profile
compares the people who have it with those who don't, whatever other features they have.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from comorbid.analysis.fit import Fit
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.model.features import softmax
from comorbid.model.prior import FeaturePrior, thin
from comorbid.reading.formats.cells import number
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
_INTERVAL_PATTERNS = 64
_INTERVAL_DRAWS = 400


class Profiles:
    """Answer probabilities (features, categories) for people with and without each feature."""

    def __init__(self, fit: Fit, labels: Mapping[str, str] | None = None) -> None:
        model = fit.model
        self.fit = fit
        self.labels = short_labels(model.items, labels or {})
        self.item_of = np.repeat(np.arange(len(model.items)), model.n_levels)
        self.is_scale = np.isin(model.items, fit.settings.ordered)
        self.is_adjusted = model.dependence is not None
        has, chance = model.prior.support(_PATTERNS)
        logits = model.weights[0] + has @ model.weights[1:]
        rates = softmax(logits, model.n_levels)
        # `undone` is what a feature's holders would answer without it, their other features kept.
        self.having, self.lacking, self._undone = np.empty((3, *model.weights[1:].shape))
        for k in range(model.n_features):
            # Each pattern is also used with this feature turned over, in case few have it.
            other = softmax(
                logits + np.outer(1 - 2.0 * has[:, k], model.weights[1 + k]), model.n_levels
            )
            held = model.prior.given_others(has, k)
            with_it, without = (
                np.where(has[:, k, None], *pair) for pair in ((rates, other), (other, rates))
            )
            self.having[k] = np.average(with_it, 0, chance * held + 1e-300)
            self._undone[k] = np.average(without, 0, chance * held + 1e-300)
            self.lacking[k] = np.average(without, 0, chance * (1 - held) + 1e-300)

    @cached_property
    def effects(self) -> Floats:
        """(features, categories): odds ratios with the other features held fixed."""
        return self.effects_of(self.fit.model.weights)

    def effects_of(self, weights: Floats) -> Floats:
        """Of an answer against the item's others, or for a scale, of each step up it."""
        n_levels, offsets = self.fit.model.n_levels, level_offsets(self.fit.model.n_levels)
        is_scale, own = self.is_scale[self.item_of], np.arange(len(self.item_of))
        factor = np.where(self.is_scale, 2, n_levels) / np.maximum(n_levels - 1, 1)
        category = np.where(is_scale, offsets[1:][self.item_of] - 1, own)
        return np.exp(weights[..., 1:, category] * factor[self.item_of])

    @cached_property
    def is_clear(self) -> Bools:
        """Beside `effects`: whether the 95% interval leaves out 1."""
        assert self.fit.uncertainty is not None
        low, high = self.effects_of(self.fit.uncertainty.weights)
        return (low > 1) | (high < 1)

    @property
    def odds_ratios(self) -> Floats:
        """What a heat map shows. Features that go together would all look alike unadjusted."""
        if self.is_adjusted:
            return np.where(self.is_clear, self.effects, np.nan)
        return _odds(self.having) / _odds(self.lacking)

    def plotted(self, rates: Floats) -> Floats:
        """Rates along the category axis, with a scale's answers as "this or higher"."""
        ends = level_offsets(self.fit.model.n_levels)[1:][self.item_of]
        totals = np.cumsum(rates, axis=-1)
        return np.where(self.is_scale[self.item_of], totals[..., ends - 1] - totals + rates, rates)

    @cached_property
    def _shifts(self) -> Floats:
        return self.plotted(self.having) - self.plotted(self._undone)

    @cached_property
    def names(self) -> list[str]:
        """The user's name for each feature, or else its leading items."""
        return self.names_from(self.item_labels)

    @property
    def item_labels(self) -> list[str]:
        return [self.labels.get(item, item) for item in self.fit.model.items]

    def names_from(self, item_names: Sequence[str]) -> list[str]:
        pairs = zip(self.fit.given_names, self.leading_items(item_names), strict=True)
        return [given or leading for given, leading in pairs]

    def leading_items(self, item_names: Sequence[str]) -> list[str]:
        """For each feature, those with an answer that it makes likelier by the most."""
        model, offsets = self.fit.model, level_offsets(self.fit.model.n_levels)
        items, names = shorten_apart(item_names, ITEM_WIDTH), []
        for shifts in self._shifts:
            sizes = np.where(self.is_scale[self.item_of], np.abs(shifts), shifts)
            rises = np.maximum.reduceat(sizes, offsets[:-1])
            leading = np.argsort(-rises, kind="stable")[:MOST_NAMED]
            parts = []
            for item in leading[rises[leading] >= NAMED_SHARE * rises.max()]:
                levels = model.levels[item]
                level = sizes[offsets[item] : offsets[item + 1]].argmax()
                if self.is_scale[item]:
                    parts.append(_direction(items[item], levels, shifts[offsets[item] + level] > 0))
                    continue
                answer = "" if level == _yes(levels) else f": {shorten(levels[level], 40)}"
                parts.append(items[item] + answer)
            names.append("; ".join(parts))
        return names

    def shown(self, most: int, features: slice = slice(None)) -> Ints:
        """The categories worth a row in a figure, in the table's order.

        Of two levels one says it all, and a scale is cut near its median.
        Past `most` rows, those that the features move least go.
        """
        model = self.fit.model
        moved = np.abs(self._shifts)[features].max(axis=0, initial=0)
        shown: list[int] = []
        overall = self.plotted(self.fit.answer_rates)
        for first, levels in zip(level_offsets(model.n_levels), model.levels, strict=False):
            own = slice(first, first + len(levels))
            if self.is_scale[self.item_of[first]]:
                shown.append(first + 1 + np.abs(overall[own][1:] - 0.5).argmin())
            elif len(levels) == 2:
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
        chain, draw, items = chain[picked], draw[picked], np.unique(self.item_of[categories])
        columns = np.flatnonzero(np.isin(self.item_of, items))
        # The estimate goes first. Where a draw lacks another feature, nobody has that one.
        weights = np.nan_to_num(
            np.concatenate([model.weights[None], draws["weights"][chain, draw]])
        )
        if self.is_adjusted:
            priors = list(map(FeaturePrior, draws["dependence"][chain, draw]))
        else:
            shares = np.nan_to_num(draws["prevalence"][chain, draw])
            priors = list(map(FeaturePrior.of_prevalence, shares))
        has, chance = model.prior.support(_PATTERNS)
        has[:, feature] = True
        chance = chance * model.prior.given_others(has, feature)
        kept, chance = thin(chance, _INTERVAL_PATTERNS)
        has = has[kept]
        chances = np.array([prior.log_probability(has) for prior in (model.prior, *priors)])
        chances = chance * np.exp(chances - chances[0]) + 1e-300
        logits = weights[:, :1, columns] + (1.0 * has) @ weights[:, 1:, columns]
        rates = np.zeros((len(weights), len(self.item_of)))
        rates[:, columns] = np.einsum("mp,mpc->mc", chances, softmax(logits, model.n_levels[items]))
        odds = _odds(self.plotted(rates / chances.sum(axis=1, keepdims=True))[:, categories])
        # Taking ratios to the estimate cancels the error that comes of using so few patterns.
        odds = odds[1:] / odds[0] * _odds(self.plotted(self.having[feature])[categories])
        return np.quantile(odds / (1 + odds), [0.025, 0.975], axis=0)


def feature_names(fit: Fit, labels: Mapping[str, str] | None = None) -> list[str]:
    return Profiles(fit, labels).names


def _direction(item: str, levels: tuple[str, ...], rises: bool) -> str:
    if all(number(level) is not None for level in levels):
        return f"{item}: {'higher' if rises else 'lower'}"
    return f"{item}: towards {shorten(levels[-1 if rises else 0], 40)}"


def _odds(probability: Floats) -> Floats:
    probability = probability.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    return probability / (1 - probability)


def _yes(levels: tuple[str, ...]) -> int | None:
    """Which of two levels means that the person has what the item names, if that is clear."""
    for index, level in enumerate(levels if len(levels) == 2 else ()):
        if level.casefold() in _AFFIRMATIVE or (level == "1" and "0" in levels):
            return index
    return None
