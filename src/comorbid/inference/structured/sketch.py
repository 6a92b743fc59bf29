"""Starting values for a structure that differs a little from one that was fitted.

A sketch holds simulated people's latents and the weights on those. Moves edit both, as one would
edit a table, and `start` then finds the new structure's values that match.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from comorbid.arrays import Bools, Floats
from comorbid.data.answers import level_offsets
from comorbid.inference.optimum import Optimum
from comorbid.inference.structured.posterior import ROUGH, Fitter, Solution
from comorbid.model.prior import thin
from comorbid.model.rates import graded_effects, logits_of, unlinked_rates
from comorbid.model.shrinkage import DEPENDENCE_VARIANCE
from comorbid.model.structure import Structure, Trait, Values
from comorbid.model.traits import SPREAD, correlation_root, mixing_of

MILD_SHAPE = (0.3, -1.0)  # near the normal, yet where the likelihood has a slope in both
_LAST = 1 << 30
_PEOPLE = 400  # simulated, each with a weight
_NEWTON_STEPS = 6
_LEAST_VARIANCE = 0.05  # of any combination of standardised traits, at the start


@dataclass(frozen=True)
class Latent:
    values: Floats  # (people,) as they enter the design
    weights: Floats  # (categories,)
    trait: Trait | None = None  # None for a feature
    shape: tuple[float, float] = (0.0, 0.0)
    moves: tuple[int, ...] | None = None
    place: int = _LAST  # among the latents that the user named
    key: object = field(default_factory=object)  # It stays the same through every edit.
    # For a feature of `Structure.mixtures`: its trait's key, its spread, and whether it is tied.
    inside: object = None
    spread: float = 0.0
    tied: bool = False


@dataclass(frozen=True)
class Sketch:
    base: Structure  # for its items and covariates
    mass: Floats  # (people,) summing to 1
    intercepts: Floats  # (1 + covariates, categories)
    latents: tuple[Latent, ...]  # the features first
    links: dict[tuple[int, int], Floats]
    rates: Floats  # (categories,) that the intercepts should keep, were there no links
    careless: dict[int, float] = field(default_factory=dict)  # each kind's log odds

    @classmethod
    def of(cls, optimum: Optimum) -> "Sketch":
        structure, values, (design, mass) = optimum.structure, optimum.values, optimum.population
        copies = np.ceil(mass * _PEOPLE).astype(int).clip(1)
        state = np.random.default_rng(0).permutation(np.arange(len(mass)).repeat(copies))
        kept, mass = thin((mass / copies)[state], 3 * _PEOPLE)
        design, mass, weights = design[:, state[kept]], mass / mass.sum(), values.weights[0]
        traits = [None] * structure.n_features + list(structure.traits)
        shapes = [(0.0, 0.0)] * structure.n_features + list(map(tuple, values.shapes))
        moves = structure.moves or [None] * structure.n_latents
        places = structure.places or [_LAST] * structure.n_latents
        latents = list(map(Latent, design[1:], weights[1:], traits, shapes, moves, places))
        for (k, t), spread in zip(structure.mixtures, values.spreads, strict=True):
            inside, tied = latents[structure.n_features + t].key, k in structure.tied
            latents[k] = replace(latents[k], inside=inside, spread=spread, tied=tied)
        return cls(
            structure,
            mass,
            values.weights[:, 0],
            tuple(latents),
            dict(zip(structure.links, structure.link_tables(values.links), strict=True)),
            mass @ unlinked_rates(structure, design.T @ weights),
            dict(zip(structure.careless, values.careless.tolist(), strict=True)),
        )

    @property
    def structure(self) -> Structure:
        traits = tuple(latent.trait for latent in self.latents if latent.trait is not None)
        everything, moves = tuple(range(self.base.n_items)), None
        places: tuple[int, ...] = ()
        if self.base.moves is not None:
            moves = tuple(everything if own.moves is None else own.moves for own in self.latents)
            places = tuple(own.place for own in self.latents)
        n_features = len(self.latents) - len(traits)
        keys = [latent.key for latent in self.latents[n_features:]]
        mixtures = tuple(
            (k, keys.index(latent.inside))
            for k, latent in enumerate(self.latents[:n_features])
            if latent.inside in keys
        )
        return replace(
            self.base,
            n_features=n_features,
            traits=traits,
            moves=moves,
            places=places,
            links=tuple(self.links),
            mixtures=mixtures,
            tied=tuple(k for k, _ in mixtures if self.latents[k].tied),
            careless=tuple(self.careless),
        )

    def fit(
        self,
        fitter: Fitter,
        tolerance: float = ROUGH,
        rival: float = np.inf,
        fineness: float = 1.0,
    ) -> Solution:
        return fitter.fit(self.structure, self.start(), tolerance, rival, fineness)

    def start(self) -> Values:
        structure, (design, weights) = self.structure, self.matrices()
        values, n_features = structure.zeros(), structure.n_features
        wanted = logits_of(structure, self.rates + 1e-9)
        for _ in range(3):
            predicted = self.mass @ unlinked_rates(structure, design.T @ weights)
            weights[0] += wanted - logits_of(structure, predicted + 1e-9)
        values.weights[:, 0], values.weights[0] = self.intercepts, weights
        values.links[:] = np.concatenate([[], *self.links.values()], axis=None)
        values.shapes[:] = np.reshape([own.shape for own in self.latents[n_features:]], (-1, 2))
        values.spreads[:] = [self.latents[k].spread for k, _ in structure.mixtures]
        values.careless[:] = list(self.careless.values())
        for gaps, k in zip(values.gaps, structure.tied, strict=True):
            gaps[:] = np.linalg.lstsq(weights[1 + n_features :].T, weights[1 + k])[0]

        scores = self._standardised(design[1 + n_features :])
        is_specific = np.array([not trait.general for trait in structure.traits], bool)
        correlation = (scores * self.mass) @ scores.T * np.outer(is_specific, is_specific)
        correlation *= not structure.bifactor
        np.fill_diagonal(correlation, 1)
        correlation *= 1 - max(_LEAST_VARIANCE - np.linalg.eigvalsh(correlation).min(initial=1), 0)
        np.fill_diagonal(correlation, 1)
        values.mixing[:] = mixing_of(correlation)
        design[1 + n_features :] = np.linalg.solve(correlation_root(values.mixing), scores)
        for k in range(n_features):
            is_used = is_specific & (k not in dict(structure.mixtures))
            used = np.r_[: 1 + k, 1 + n_features + np.flatnonzero(is_used)]
            values.regressions[used, k] = _logistic(design[used], design[1 + k], self.mass)
        return values

    def within(self, base: Structure) -> "Sketch":
        """With the covariates and links of `base`, all at zero, and its kind of scales."""
        design, weights = self.matrices()
        if base.graded != self.base.graded:
            rates = unlinked_rates(self.base, design.T @ weights)
            weights[1:] *= graded_effects(base, rates, self.mass)
            weights[0] = logits_of(base, self.rates + 1e-9) - design[1:] @ self.mass @ weights[1:]
        latents = (
            replace(old, weights=new) for old, new in zip(self.latents, weights[1:], strict=True)
        )
        intercepts = np.pad(weights[:1], ((0, base.n_covariates), (0, 0)))
        moved = replace(self, base=base, intercepts=intercepts, latents=tuple(latents))
        return moved.with_links(base.links)

    def with_latents(self, latents: Sequence[Latent]) -> "Sketch":
        return replace(self, latents=tuple(sorted(latents, key=lambda own: own.trait is not None)))

    def replaced(self, index: int, **changes: Any) -> "Sketch":
        """A latent that changes its kind becomes the last of its new kind."""
        latents, changed = list(self.latents), replace(self.latents[index], **changes)
        if (changed.trait is None) == (latents[index].trait is None):
            latents[index] = changed
        else:
            latents = [*latents[:index], *latents[index + 1 :], changed]
        return self.with_latents(latents)

    def dropped(self, *indexes: int) -> "Sketch":
        """The other latents take over what they can predict of the dropped ones."""
        if mixed := [k for k, _ in self.structure.mixtures if k in indexes]:
            return self._unmixed(mixed[0]).dropped(*indexes)
        design, weights = self.matrices()
        kept = [0, *(1 + k for k in range(len(self.latents)) if k not in indexes)]
        weighted = design[kept] * self.mass
        products = weighted @ design[kept].T + 1e-4 * np.eye(len(kept))
        weights = np.linalg.solve(products, weighted @ design.T) @ weights
        latents = [
            replace(self.latents[k - 1], weights=own)
            for k, own in zip(kept[1:], weights[1:], strict=True)
        ]
        intercepts = np.vstack([weights[0], self.intercepts[1:]])
        return replace(self, intercepts=intercepts, latents=tuple(latents))

    def as_trait(self, feature: int, trait: Trait) -> "Sketch":
        """The people with the feature become the top of a normal trait."""
        own, shape = self.latents[feature], MILD_SHAPE if trait.shaped else (0.0, 0.0)
        share = np.clip(self.mass @ own.values, 1e-3, 1 - 1e-3)
        place = np.random.default_rng(feature).uniform(0.02, 0.98, len(self.mass))
        values = SPREAD * ndtri(np.where(own.values, 1 - share * place, (1 - share) * place))
        gap = SPREAD * np.exp(-(ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi) / (share - share**2)
        intercepts = self.intercepts.copy()
        intercepts[0] += share * own.weights
        moved = replace(self, intercepts=intercepts)
        return moved.replaced(
            feature, values=values, weights=own.weights / gap, trait=trait, shape=shape
        )

    def as_feature(self, trait: int, share: float) -> "Sketch":
        """The top `share` of the people, give or take some noise, get the feature."""
        own = self.latents[trait]
        noisy = own.values + 0.3 * SPREAD * np.random.default_rng(trait).normal(size=len(self.mass))
        has = noisy > np.quantile(noisy, 1 - share, weights=self.mass, method="inverted_cdf")
        low, high = (
            np.average(own.values, weights=self.mass * side + 1e-12) for side in (~has, has)
        )
        intercepts = self.intercepts.copy()
        intercepts[0] += low * own.weights
        moved = replace(self, intercepts=intercepts)
        return moved.replaced(
            trait, values=1.0 * has, weights=own.weights * (high - low), trait=None
        )

    def with_traits(self, weights: Floats, trait: Trait) -> "Sketch":
        """One for each row of `weights`. They are independent of each other and of the rest."""
        design, root = self.matrices()[0], np.sqrt(self.mass)
        noise = np.random.default_rng(len(design)).normal(size=(len(weights), len(root)))
        scores = np.linalg.qr((np.vstack([design, noise]) * root).T)[0].T[len(design) :] / root
        added = (
            Latent(SPREAD * values, row, trait) for values, row in zip(scores, weights, strict=True)
        )
        return self.with_latents([*self.latents, *added])

    def as_mixture(self, feature: int, tied: bool) -> "Sketch":
        """Its weights take over the traits' differences in means, and its people get a spread of
        their own on the trait that is most like it."""
        latents, has = list(self.latents), self.latents[feature].values > 0
        weights, intercepts = latents[feature].weights, self.intercepts.copy()
        traits = [k for k, latent in enumerate(latents) if latent.trait]
        for k in traits:
            old = latents[k]
            low, high = (np.average(old.values, 0, self.mass * on + 1e-12) for on in (~has, has))
            within = old.values - np.where(has, high, low)
            scale = np.sqrt(self.mass @ within**2) / SPREAD
            weights = weights + (high - low) * old.weights
            intercepts[0] += low * old.weights
            latents[k] = replace(old, values=within / scale, weights=old.weights * scale)
        likeness = [
            weights @ latents[k].weights / np.linalg.norm(latents[k].weights) for k in traits
        ]
        k = traits[int(np.abs(likeness).argmax())]
        latents[k] = replace(latents[k], trait=Trait(), shape=(0.0, 0.0))
        latents[feature] = replace(
            latents[feature], weights=weights, inside=latents[k].key, tied=tied
        )
        return replace(self, intercepts=intercepts, latents=tuple(latents))

    def _unmixed(self, feature: int) -> "Sketch":
        """The reverse of `as_mixture`: the traits take over what they can of its weights."""
        latents, first, mixed = list(self.latents), self.structure.n_features, self.latents[feature]
        slopes, share = self.matrices()[1][1 + first :], self.mass @ mixed.values
        gaps, intercepts = np.linalg.lstsq(slopes.T, mixed.weights)[0], self.intercepts.copy()
        intercepts[0] += share * gaps @ slopes
        for k, gap in enumerate(gaps, first):
            values = latents[k].values + gap * (mixed.values - share)
            scale = np.sqrt(self.mass @ values**2) / SPREAD
            latents[k] = replace(
                latents[k], values=values / scale, weights=slopes[k - first] * scale
            )
        latents[feature] = replace(mixed, weights=mixed.weights - gaps @ slopes, inside=None)
        return replace(self, intercepts=intercepts, latents=tuple(latents))

    def with_general_trait(self) -> "Sketch":
        """It starts as a part of every other latent's effects."""
        weights = 0.4 * np.sum([own.weights for own in self.latents], axis=0)
        return self.with_traits(weights[None], Trait(general=True))

    def with_links(self, pairs: Sequence[tuple[int, int]]) -> "Sketch":
        n_levels = self.base.n_levels
        new = {(a, b): np.zeros((n_levels[a], n_levels[b])) for a, b in map(sorted, pairs)}
        return replace(self, links=dict(sorted((new | self.links).items())))

    def without_links(self, pairs: Sequence[tuple[int, int]]) -> "Sketch":
        return replace(self, links={k: v for k, v in self.links.items() if k not in pairs})

    def flipped(self, which: Bools) -> "Sketch":
        """The same model, with the chosen latents turned over."""
        sketch = self
        for index in np.flatnonzero(which).tolist():
            own, intercepts = self.latents[index], sketch.intercepts.copy()
            intercepts[0] += own.weights * (own.trait is None)
            sketch = replace(sketch, intercepts=intercepts).replaced(
                index,
                values=(own.trait is None) - own.values,
                weights=-own.weights,
                shape=(-own.shape[0], own.shape[1]),
                spread=-own.spread,
            )
        return sketch

    def on_items(self, items: Sequence[int]) -> "Sketch":
        """For `Rows.on_items`, with the items in rising order."""
        base, place = self.base, {old: new for new, old in enumerate(items)}
        offsets = level_offsets(np.array(base.n_levels))
        kept = np.concatenate([np.arange(offsets[d], offsets[d + 1]) for d in items])

        def among(own: Sequence[int]) -> tuple[int, ...]:
            return tuple(place[d] for d in own if d in place)

        return Sketch(
            Structure(
                tuple(base.n_levels[d] for d in items),
                among(base.ordered),
                moves=base.moves,
                measured=tuple((place[d], own) for d, own in base.measured if d in place),
                adjacent=base.adjacent,
            ),
            self.mass,
            self.intercepts[:1, kept],
            tuple(
                replace(own, weights=own.weights[kept], moves=own.moves and among(own.moves))
                for own in self.latents
            ),
            {
                (place[a], place[b]): v
                for (a, b), v in self.links.items()
                if len(among((a, b))) == 2
            },
            self.rates[kept],
            self.careless,
        )

    def sizes(self) -> Floats:
        """(latents, items): each effect's root mean square log odds ratio between two answers, or
        for a graded item its one log odds ratio."""
        n_levels, graded = np.array(self.base.n_levels), list(self.base.graded)
        scales = (n_levels - 1).clip(1) / 2
        scales[graded] *= n_levels[graded] * (n_levels[graded] + 1) / 6
        squares = np.add.reduceat(self.matrices()[1][1:] ** 2, level_offsets(n_levels)[:-1], axis=1)
        return np.sqrt(squares / scales)

    def correlation(self) -> Floats:
        scores = self._standardised(self.matrices()[0][1:])
        return (scores * self.mass) @ scores.T

    def matrices(self) -> tuple[Floats, Floats]:
        """The design (1 + latents, people) and its weights."""
        design = np.array([np.ones(len(self.mass)), *(own.values for own in self.latents)])
        return design, np.array([self.intercepts[0], *(own.weights for own in self.latents)])

    def _standardised(self, values: Floats) -> Floats:
        centred = values - (values @ self.mass)[:, None]
        return centred / np.sqrt(centred**2 @ self.mass + 1e-12)[:, None]


def _logistic(design: Floats, has: Floats, mass: Floats) -> Floats:
    people, ridge = 10 * _PEOPLE * mass, np.eye(len(design)) / DEPENDENCE_VARIANCE
    coefficients = np.zeros(len(design))
    coefficients[0] = np.log((people @ has + 0.5) / (people @ (1 - has) + 0.5))
    for _ in range(_NEWTON_STEPS):
        rates = expit(coefficients @ design)
        information = (design * people * rates * (1 - rates)) @ design.T + ridge
        step = np.linalg.solve(
            information, design @ (people * (has - rates)) - ridge @ coefficients
        )
        coefficients += step / max(1, np.abs(step).max() / 2)
    return coefficients
