"""The one answer that a fit reports. It holds nothing about any single person."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from comorbid.arrays import Floats
from comorbid.inference.chain import Settings, n_warmup
from comorbid.model.features import FeatureModel

STABLE_SHARE = 0.8  # With four chains, every one must have the feature.


@dataclass(frozen=True)
class Uncertainty:
    """95% intervals, low then high on the first axis, and each feature's stability."""

    prevalence: Floats  # (2, features)
    weights: Floats  # (2, 1 + features, categories)
    stability: Floats  # (features,) share of all starts, or of all chains' draws, that have it


@dataclass(frozen=True)
class Fit:
    model: FeatureModel  # oriented, the commonest feature first
    settings: Settings
    n_people: int
    answer_rates: Floats  # (categories,) observed, among those who answered the item
    uncertainty: Uncertainty | None = None  # samplers only
    # Features left out of the model: prevalence, people, stability, reason, leading_items.
    set_aside: pd.DataFrame = field(default_factory=pd.DataFrame)
    # One row a matched quantity: quantity, r_hat, ess_bulk, ess_tail. Samplers only.
    convergence: pd.DataFrame = field(default_factory=pd.DataFrame)
    # item, category, observed, predicted, z
    item_checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    # item_a, item_b, observed, predicted, z: the rate of neither giving the commonest answer.
    pair_checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    # The used chains' matched draws, NaN where a draw lacks the feature:
    # "prevalence" (chains, draws, features), "weights" (chains, draws, 1 + features, categories).
    draws: dict[str, Floats] = field(default_factory=dict)
    # Every chain's `Chain.trace` as (chains, iterations), padded with NaN.
    traces: dict[str, Floats] = field(default_factory=dict)
    chains_used: tuple[int, ...] = (0,)  # those that found the reported solution, from 0
    n_explanations: int = 1  # above 1, the chains disagreed
    warnings: tuple[str, ...] = ()  # each says what to do next

    # The rest is from the method `correlated` only. Its draws also have "dependence"
    # (chains, draws, 1 + features, features) and "log_odds_ratio" (chains, draws, pairs).
    selection: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row a number of features
    # feature_a, feature_b, odds_ratio, low, high
    odds_ratios: pd.DataFrame = field(default_factory=pd.DataFrame)
    # Other solutions: solution, n_starts, behind (in log posterior), lacks (reported features).
    rivals: pd.DataFrame = field(default_factory=pd.DataFrame)
    # One row for one continuous trait: log_likelihood, n_parameters, bic.
    trait: pd.DataFrame = field(default_factory=pd.DataFrame)
    warmup: int | None = None
    n_searched: int | None = None  # the people behind `selection`
    # feature, entropy, sensitivity, specificity, relative_entropy
    classification: pd.DataFrame = field(default_factory=pd.DataFrame)

    # From a study; docs/study.md has the columns. With weights, `model` is the population's.
    design: pd.DataFrame = field(default_factory=pd.DataFrame)  # one row
    sample_shares: pd.DataFrame = field(default_factory=pd.DataFrame)  # prevalence, low, high
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    outcomes: pd.DataFrame = field(default_factory=pd.DataFrame)
    regressions: pd.DataFrame = field(default_factory=pd.DataFrame)  # who is in each
    direct_effects: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def is_weighted(self) -> bool:
        """Whether survey weights entered the likelihood."""
        return len(self.design) > 0 and bool(self.design["weights_column"][0])

    @property
    def n_iterations(self) -> int:
        """Of each chain, warm-up included."""
        if self.warmup is None:
            return self.settings.iterations
        return self.traces["log_likelihood"].shape[1]

    @property
    def n_warmup(self) -> int:
        if self.warmup is not None:
            return self.warmup
        return n_warmup(self.n_iterations) if self.settings.kind.has_draws else 0

    @property
    def trait_lead(self) -> float | None:
        """How much lower one continuous trait's BIC is than the features'."""
        if self.trait.empty or not self.model.n_features:
            return None
        return float(self.selection["bic"][self.model.n_features] - self.trait["bic"][0])

    def features_table(self) -> pd.DataFrame:
        """The rows of `features.csv`."""
        table = pd.DataFrame(
            {
                "feature": np.arange(1, self.model.n_features + 1),
                "prevalence": self.model.prevalence,
            }
        )
        if self.uncertainty is not None:
            table["low"], table["high"] = self.uncertainty.prevalence
            table["stability"] = self.uncertainty.stability
            table["stable"] = self.uncertainty.stability >= STABLE_SHARE
        if self.is_weighted:
            for name in ("prevalence", "low", "high"):
                table[f"weighted_{name}"] = table[name]
                table[name] = self.sample_shares.get(name, table[name])
        return table

    def weights_table(self) -> pd.DataFrame:
        """The rows of `weights.csv`."""
        model = self.model
        n_rows, n_categories = model.weights.shape
        table = pd.DataFrame(
            {
                "feature": np.repeat(np.arange(n_rows), n_categories),
                "item": list(np.repeat(np.array(model.items, object), model.n_levels)) * n_rows,
                "category": [level for levels in model.levels for level in levels] * n_rows,
                "weight": model.weights.ravel(),
            }
        )
        if self.uncertainty is not None:
            table["low"], table["high"] = self.uncertainty.weights.reshape(2, -1)
        return table
