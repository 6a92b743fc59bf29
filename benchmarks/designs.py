"""Synthetic tables with planted features, and the test of whether a fit found them."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import logit
from scipy.stats import norm

from comorbid.analysis import matching
from comorbid.arrays import Bools, Floats, Ints
from comorbid.data.answers import MISSING, Answers
from comorbid.model.features import FeatureModel
from comorbid.model.logits import centred, draw_answers
from comorbid.paper.nesarc.extract import extract, to_answers
from comorbid.paper.nesarc.planting import PlantedFeatures
from comorbid.paper.nesarc.standin import write_standin

LEAST_CORRELATION = 0.85


@dataclass(frozen=True)
class Design:
    """Every item has one common answer. A feature raises a rare answer of each of its items."""

    n_people: int
    n_items: int
    n_features: int
    prevalence: tuple[float, float] = (0.05, 0.3)  # the range, spread evenly on a log scale
    scattered: bool = False  # each feature on items drawn at random, so that they overlap
    levels: tuple[int, int] = (2, 2)
    missing: float = 0.0
    correlation: float = 0.0  # between the normal scores that are cut to give the features
    opposed: bool = False  # every second feature's score is turned round, so it excludes the others
    nested: bool = False  # only people with the first feature have the last
    ordered: bool = False  # a feature moves its items up their scales

    def draw_features(self, n_people: int, rng: np.random.Generator) -> Bools:
        """Cut from normal scores, which is not the prior of any of our methods."""
        prevalence = np.geomspace(*self.prevalence[::-1], self.n_features)
        signs = (-1) ** (np.arange(self.n_features) * self.opposed)
        shared = np.sqrt(self.correlation) * rng.normal(size=(n_people, 1))
        own = np.sqrt(1 - self.correlation) * rng.normal(size=(n_people, self.n_features))
        has = shared * signs + own < norm.ppf(prevalence)
        if self.nested:
            has[:, -1] = has[:, 0] & (rng.random(n_people) < prevalence[-1] / prevalence[0])
        return has

    def odds_ratios(self) -> Floats:
        """(features, features) in the population, from a million simulated people."""
        return sample_odds_ratios(self.draw_features(1_000_000, np.random.default_rng(0)))

    def plant(self, seed: int) -> tuple[Answers, FeatureModel]:
        rng = np.random.default_rng([seed, self.n_people, self.n_items, self.n_features])
        n_levels = rng.integers(self.levels[0], self.levels[1] + 1, self.n_items)
        offsets = np.cumsum(n_levels) - n_levels
        weights = np.zeros((1 + self.n_features, n_levels.sum()))
        weights[0] = rng.uniform(-3.5, -2.0, n_levels.sum())
        weights[0, offsets] = 0
        for feature in range(self.n_features):
            # A lone feature gets half the items: weights that are all alike correlate with nothing.
            items = np.array_split(np.arange(self.n_items), max(2, self.n_features))[feature]
            if self.scattered:
                items = rng.choice(self.n_items, max(6, self.n_items // 5), replace=False)
            raised = offsets[items] + rng.integers(1, n_levels[items])
            effects = rng.uniform(2.5, 4.5, len(items))
            weights[1 + feature, raised] = effects
            for item, effect in zip(items, effects, strict=True) if self.ordered else ():
                scale = slice(offsets[item], offsets[item] + n_levels[item])
                weights[1 + feature, scale] = np.linspace(0, 1.25 * effect, n_levels[item])
        if self.ordered:
            weights[0] *= np.concatenate([np.linspace(0, 1.25, n) for n in n_levels])
        prevalence = np.geomspace(*self.prevalence[::-1], self.n_features)

        codes = draw_answers(weights, self.draw_features(self.n_people, rng), n_levels, rng)
        for column in codes.T:
            column[rng.random(self.n_people) < self.missing] = MISSING
        items = tuple(f"item_{d + 1}" for d in range(self.n_items))
        levels = tuple(tuple(str(level) for level in range(n)) for n in n_levels)
        truth = FeatureModel.of_features(items, levels, centred(weights, n_levels), prevalence)
        return Answers(codes, items, levels), truth


def planted_codes(
    n_people: int, n_codes: int, n_features: int, seed: int = 0
) -> tuple[Answers, FeatureModel]:
    """Rare codes, and features of 1 to 8% that each give eight of them to 20 to 60% of holders."""
    rng = np.random.default_rng([seed, n_codes, n_features])
    # A person has about three codes by chance, however many there are.
    rates = np.exp(rng.uniform(np.log(0.1), np.log(3), n_codes)) * 3.5 / n_codes
    weights = np.zeros((1 + n_features, n_codes, 2))
    weights[0, :, 1] = logit(rates)
    for effects in weights[1:]:
        own = rng.choice(n_codes, 8, replace=False)
        effects[own, 1] = logit(rng.uniform(0.2, 0.6, len(own))) - weights[0, own, 1]
    items, levels = tuple(f"C{code:04}" for code in range(n_codes)), (("0", "1"),) * n_codes
    weights = centred(weights.reshape(1 + n_features, -1), np.full(n_codes, 2))
    truth = FeatureModel.of_features(items, levels, weights, np.geomspace(0.08, 0.01, n_features))
    return Answers(truth.sample(n_people, rng)[0], items, levels), truth


def noisy_inventory(n_people: int, n_items: int, seed: int = 0) -> Answers:
    """Yes-or-no items as in a personality inventory: three weak traits, and eight narrow ones."""
    rng = np.random.default_rng([seed, n_people, n_items])
    slopes = rng.normal(0, 0.15, (11, n_items))
    own = rng.choice(3, n_items, p=[0.42, 0.42, 0.16])
    slopes[own, np.arange(n_items)] = rng.uniform(0.3, 1.2, n_items)
    for narrow in slopes[3:]:
        narrow[rng.choice(n_items, 5, replace=False)] += rng.uniform(0.6, 2.0, 5)
    logits = rng.normal(0, 1, n_items) + rng.normal(size=(n_people, len(slopes))) @ slopes
    codes = (rng.logistic(size=logits.shape) < logits).astype(np.int8)
    codes[
        rng.random(codes.shape) < rng.choice([0, 0.02, 0.3], (n_people, 1), p=[0.7, 0.27, 0.03])
    ] = MISSING
    return Answers(codes, tuple(f"item_{d + 1}" for d in range(n_items)), (("0", "1"),) * n_items)


def sample_odds_ratios(has: Bools) -> Floats:
    ones = has.astype(np.float64)
    both = ones.T @ ones
    only = both.diagonal()[:, None] - both
    with np.errstate(divide="ignore"):
        return both * (len(has) - both - only - only.T) / (only * only.T)


def stand_in_criteria(seed: int) -> tuple[Answers, PlantedFeatures]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "standin.csv")
        planted = write_standin(path, seed=seed)
        return to_answers(extract(path, period="12-month").criteria), planted.criteria


def match(truth: FeatureModel, found: FeatureModel) -> tuple[Ints, Ints, Floats]:
    """Planted and found features paired off, with the correlation of each pair's log odds ratios.

    The ratios are against each item's first answer: centred weights would correlate more easily.
    """
    first = np.cumsum(truth.n_levels) - truth.n_levels

    def ratios(model: FeatureModel) -> Floats:
        against_first = np.repeat(model.weights[1:, first], truth.n_levels, axis=1)
        return np.delete(model.weights[1:] - against_first, first, axis=1)

    return matching.match(ratios(truth), ratios(found))


def recovered(truth: FeatureModel, found: FeatureModel) -> bool:
    """No extra, none lost, none inverted."""
    same_number = truth.n_features == found.n_features
    return same_number and bool((match(truth, found)[2] > LEAST_CORRELATION).all())
