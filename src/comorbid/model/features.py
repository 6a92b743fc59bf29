"""A fitted model: binary features that shift each item's log-odds."""

from dataclasses import dataclass

import numpy as np

from comorbid.arrays import Bools, Codes, Floats, Ints
from comorbid.model.full import FullModel
from comorbid.model.logits import draw_answers, softmax
from comorbid.model.prior import FeaturePrior

# A person's features are the bits of one signed 64-bit integer.
MAX_FEATURES = 62


@dataclass(frozen=True)
class FeatureModel:
    """Everything needed to score or simulate a person."""

    items: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    weights: Floats  # (1 + features, categories); row 0 is the bias
    prevalence: Floats  # (features,)
    dependence: Floats | None = None  # `FeaturePrior.coefficients`; None for independent features
    # With traits, links or direct effects this is the model, and the rest sums up its features.
    full: FullModel | None = None

    @property
    def prior(self) -> FeaturePrior:
        if self.dependence is None:
            return FeaturePrior.of_prevalence(self.prevalence)
        return FeaturePrior(self.dependence)

    @property
    def n_features(self) -> int:
        return len(self.prevalence)

    @property
    def n_traits(self) -> int:
        return self.full.structure.n_traits if self.full else 0

    @property
    def n_levels(self) -> Ints:
        return np.array([len(levels) for levels in self.levels], dtype=np.int64)

    @property
    def latent_names(self) -> list[str]:
        """The columns of people's scores."""
        names = [f"feature_{k + 1}" for k in range(self.n_features)]
        return names + [f"trait_{t + 1}" for t in range(self.n_traits)]

    @property
    def answer_names(self) -> list[str]:
        """The category axis, as "item=level"."""
        named = zip(self.items, self.levels, strict=True)
        return [f"{item}={level}" for item, levels in named for level in levels]

    def probabilities(self, has: Bools) -> Floats:
        """Answer probabilities (patterns, categories) under each row of `has`."""
        if self.full:  # for the average person in all else
            zeros = np.zeros((len(has), self.n_traits))
            return self.full.rates(np.column_stack([np.ones(len(has)), has, zeros]))
        return softmax(self.weights[0] + has @ self.weights[1:], self.n_levels)

    def sample(self, n_people: int, rng: np.random.Generator) -> tuple[Codes, Bools]:
        """Simulated people: their answers and their features."""
        if self.full:
            return self.full.sample(n_people, rng)
        has = self.prior.draw(n_people, rng)
        return draw_answers(self.weights, has, self.n_levels, rng), has
