"""Synthetic tables whose latents are features, traits or both, drawn by none of our own models."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from scipy.stats import gamma, norm

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Answers

SHAPES = {
    "normal": lambda scores: scores,
    "skewed": lambda scores: (gamma.ppf(norm.cdf(scores), 2) - 2) / np.sqrt(2),
    "uniform": lambda scores: (norm.cdf(scores) - 0.5) * np.sqrt(12),
}


class Planted(NamedTuple):
    answers: Answers
    kinds: list[str]  # "feature", a shape, "general" or "link", for each row of `effects`
    effects: Floats  # (kinds, items): log odds for a feature or a standard deviation
    latents: Floats  # (people, kinds but links)
    links: list[tuple[int, int]]

    def kind_of(self, weights: Floats) -> str:
        """Of the planted thing that a fitted latent with these weights is most like."""
        return self.kinds[self.match(weights)]

    def match(self, weights: Floats) -> int:
        ends = np.cumsum(self.answers.n_levels)
        own = np.abs(weights[ends - 1] - weights[ends - self.answers.n_levels])
        return int((self.effects @ own / np.linalg.norm(self.effects, axis=1)).argmax())


@dataclass(frozen=True)
class Mixed:
    """Each latent has items of its own. Ordered answers follow a graded response model."""

    n_people: int
    latents: tuple[float | str, ...]  # a feature's prevalence, or a trait's shape
    n_items: int = 6  # for each latent
    correlation: float = 0.4  # of the normal scores from which all latents are made
    severity: bool = False  # a general trait that moves every item
    n_skips: int = 0  # pairs of a gate and a follow-up that is 0 unless the gate is 1
    n_levels: int = 2
    missing: float = 0.0

    def draw_latents(self, n_people: int, rng: np.random.Generator) -> Floats:
        shared = np.sqrt(self.correlation) * rng.normal(size=(n_people, 1))
        own = np.sqrt(1 - self.correlation) * rng.normal(size=(n_people, len(self.latents)))
        columns = [
            SHAPES[kind](scores) if isinstance(kind, str) else scores > norm.isf(kind)
            for kind, scores in zip(self.latents, (shared + own).T, strict=True)
        ]
        return np.column_stack(columns + [rng.normal(size=n_people)] * self.severity).astype(float)

    def plant(self, seed: int) -> Planted:
        rng = np.random.default_rng([seed, self.n_people, len(self.latents), self.n_items])
        kinds = [kind if isinstance(kind, str) else "feature" for kind in self.latents]
        n_own = len(kinds) * self.n_items
        effects = np.zeros((len(kinds) + self.severity, n_own + 2 * self.n_skips))
        intercepts = np.full(effects.shape[1], -0.8)
        for k, kind in enumerate(kinds):
            own = slice(k * self.n_items, (k + 1) * self.n_items)
            ranges = ((2.5, 4.0), (-3.0, -1.8)) if kind == "feature" else ((1.2, 2.2), (-2.0, 0.0))
            effects[k, own], intercepts[own] = (rng.uniform(*r, self.n_items) for r in ranges)
        if self.severity:
            effects[-1, :n_own] = rng.uniform(0.6, 1.0, n_own)
        links = [(n_own + 2 * skip, n_own + 2 * skip + 1) for skip in range(self.n_skips)]
        intercepts[n_own + 1 :: 2] = 0.5

        latents = self.draw_latents(self.n_people, rng)
        logits, uniforms = (
            intercepts + latents @ effects,
            rng.random((self.n_people, len(intercepts))),
        )
        steps = (np.arange(self.n_levels - 1) - (self.n_levels - 2) / 2) * 1.2
        codes = (uniforms[..., None] < expit(logits[..., None] - steps)).sum(axis=2).astype(np.int8)
        for gate, follow_up in links:
            codes[codes[:, gate] == 0, follow_up] = 0
        codes[rng.random(codes.shape) < self.missing] = MISSING
        items = tuple(f"item_{d + 1}" for d in range(codes.shape[1]))
        levels = (tuple(map(str, range(self.n_levels))),) * len(items)
        marks = [np.isin(np.arange(len(items)), pair) for pair in links]
        kinds += ["general"] * self.severity + ["link"] * self.n_skips
        return Planted(
            Answers(codes, items, levels), kinds, np.vstack([effects, *marks]), latents, links
        )


DESIGNS = {
    "3 features": Mixed(5000, (0.3, 0.2, 0.1)),
    "3 features, 4 items each": Mixed(2000, (0.35, 0.25, 0.15), n_items=4),
    "3 rare features": Mixed(20_000, (0.06, 0.04, 0.02), n_items=5),
    "2 features, ordered": Mixed(2000, (0.35, 0.15), n_levels=4, missing=0.05),
    "3 features and a severity": Mixed(5000, (0.3, 0.2, 0.1), severity=True),
    "3 features and 2 skips": Mixed(5000, (0.3, 0.2, 0.1), n_skips=2),
    "2 features and a trait": Mixed(5000, (0.3, 0.15, "normal")),
    "2 normal traits": Mixed(5000, ("normal", "normal")),
    "3 normal traits, 4 items each": Mixed(2000, ("normal",) * 3, n_items=4),
    "2 traits, ordered": Mixed(2000, ("normal", "normal"), n_levels=4, missing=0.05),
    "a skewed trait and a feature": Mixed(10_000, ("skewed", 0.2)),
    "a uniform and a skewed trait": Mixed(5000, ("uniform", "skewed")),
}
TOO_SMALL = {
    "300 people: 2 features and a trait": Mixed(300, (0.35, 0.25, "normal")),
    "3 items each: 2 features and a trait": Mixed(3000, (0.35, 0.25, "uniform"), n_items=3),
}
