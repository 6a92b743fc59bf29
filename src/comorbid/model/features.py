"""A fitted model: binary features that shift each item's log-odds."""

from dataclasses import dataclass

import numpy as np

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.model.prior import FeaturePrior

# A person's features are the bits of one signed 64-bit integer.
MAX_FEATURES = 62


def sum_by_item(values: Floats, n_levels: Ints) -> Floats:
    """Replace each entry on the category axis (the last) by the sum over its item."""
    sums = np.add.reduceat(values, level_offsets(n_levels)[:-1], axis=-1)
    return np.repeat(sums, n_levels, axis=-1)


def centred(weights: Floats, n_levels: Ints) -> Floats:
    """The equivalent weights that sum to zero within each item."""
    return weights - sum_by_item(weights, n_levels) / np.repeat(n_levels, n_levels)


def softmax(logits: Floats, n_levels: Ints) -> Floats:
    """Each item's answer probabilities, along the category axis."""
    top = np.maximum.reduceat(logits, level_offsets(n_levels)[:-1], axis=-1)
    odds = np.exp(logits - np.repeat(top, n_levels, axis=-1))
    return odds / sum_by_item(odds, n_levels)


def draw_answers(weights: Floats, has: Bools, n_levels: Ints, rng: np.random.Generator) -> Codes:
    """Answers of people whose features are `has` (people, features)."""
    offsets = level_offsets(n_levels)
    codes = np.empty((len(has), len(n_levels)), dtype=np.int8)
    design = has.astype(np.float64)
    for item in range(len(n_levels)):
        block = weights[:, offsets[item] : offsets[item + 1]]
        logits = block[0] + design @ block[1:]
        codes[:, item] = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
    return codes


@dataclass(frozen=True)
class FeatureModel:
    """Everything needed to score or simulate a person."""

    items: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    weights: Floats  # (1 + features, categories); row 0 is the bias
    prevalence: Floats  # (features,)
    dependence: Floats | None = None  # `FeaturePrior.coefficients`; None for independent features

    @property
    def prior(self) -> FeaturePrior:
        if self.dependence is None:
            return FeaturePrior.of_prevalence(self.prevalence)
        return FeaturePrior(self.dependence)

    @property
    def n_features(self) -> int:
        return len(self.prevalence)

    @property
    def n_levels(self) -> Ints:
        return np.array([len(levels) for levels in self.levels], dtype=np.int64)

    @property
    def answer_names(self) -> list[str]:
        """The category axis, as "item=level"."""
        named = zip(self.items, self.levels, strict=True)
        return [f"{item}={level}" for item, levels in named for level in levels]

    def probabilities(self, has: Bools) -> Floats:
        """Answer probabilities (patterns, categories) under each row of `has`."""
        return softmax(self.weights[0] + has @ self.weights[1:], self.n_levels)

    def sample(self, n_people: int, rng: np.random.Generator) -> tuple[Codes, Bools]:
        """Simulated people: their answers and their features."""
        has = self.prior.draw(n_people, rng)
        return draw_answers(self.weights, has, self.n_levels, rng), has
