"""The one criterion by which the hybrid ranks models. See docs/method.md."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING, Rows
from comorbid.inference.correlated.selection import LARGE_A_HOLDER, LEAST_HOLDERS
from comorbid.inference.optimum import Optimum
from comorbid.inference.orient import answer_rates
from comorbid.inference.structured.nature import (
    LEAST_LEAD,
    OWN_SHARE,
    beside_traits,
    can_show_a_category,
    own_effects,
)
from comorbid.inference.structured.sketch import Sketch
from comorbid.model.careless import AT_RANDOM, shares
from comorbid.model.dip import REAL_DIP, dips
from comorbid.model.shrinkage import LEAST_COUNT, least_count
from comorbid.model.structure import Structure
from comorbid.model.traits import correlation_root
from comorbid.settings import Settings

CLOSE = 6.0  # A model that is less than this behind is a close rival: the odds are under 20 to 1.
LEAST_ITEMS = 3  # that a latent must move. Two would be a link, unless the user asks for it.
MOST_CORRELATION = 0.95  # of two traits
# In a large survey every slight misfit lowers BIC. So each latent after the first must also gain
# this share of what the start gains over independent items, or a feature `LARGE_A_HOLDER`.
LEAST_SHARE = 0.005
LEAST_AT_RANDOM = 0.01  # of the people. Fewer are as likely the illest, or a tail of the model.
_FEW_UNASKED = 0.1  # of the people, and as a difference in prevalence
_PARALLEL = 0.9  # the cosine from which two features' weights are steps on one scale
_LEAST_ENTROPY = 0.5  # of a feature beside traits. With less, its dip rests on the model's form.
# Among several traits, a tied feature can point at any misfit of their shapes.
_LEAST_IF_AIMED = 0.75
_LARGE_EFFECT = 0.5  # of a latent's second largest. Among few people no test would call it clear.


class Criterion(NamedTuple):
    """BIC, with a price for each link that was found and for each latent after the first."""

    settings: Settings
    n_stated_links: int
    up: Floats  # see `upward`
    due: float = 0.0  # a latent's price, in log-likelihood for each person

    def scaled_by(self, start: Optimum) -> "Criterion":
        rows = start.rows
        independent = rows.answer_counts @ np.log(answer_rates(rows).clip(1e-300))
        # A long inventory has more latents to share its gain.
        share = LEAST_SHARE * least_count(len(rows.n_levels)) / LEAST_COUNT
        return self._replace(due=share * max(start.log_likelihood - independent, 0) / rows.n_people)

    def of(self, model: Optimum) -> float:
        return model.bic + self.price(model.structure, model.rows, model.prevalence)

    def rank(self, model: Optimum) -> tuple[int, int, float]:
        """The least is the best."""
        n_faults = len(self.faulty(model)) + has_outliers(model)
        return self.excess(model.structure), n_faults, self.of(model)

    def price(self, structure: Structure, rows: Rows, prevalence: Floats | None = None) -> float:
        """What is added to BIC. Without the features' prevalences, the least that it may be."""
        held = np.zeros(structure.n_features) if prevalence is None else prevalence
        dues = np.minimum(self.due, LARGE_A_HOLDER * np.minimum(held, 1 - held))
        # Categories have a spread inside. So neither a tied feature nor a general trait is extra.
        dues[list(structure.tied)] = 0
        dues = np.append(dues, [self.due * (not trait.general) for trait in structure.traits])
        dues *= rows.n_people / rows.design_effect
        n_found = max(len(structure.links) - self.n_stated_links, 0)
        price = n_found * link_price(structure, rows)[1] + 2 * (dues.sum() - dues.max(initial=0))
        return float(price - 2 * structure.n_latents * np.log(self.settings.alpha))

    def excess(self, structure: Structure) -> int:
        """How far it is from the numbers that the user fixed."""
        settings = self.settings
        pairs = (settings.n_features, structure.n_features), (settings.n_traits, structure.n_traits)
        return sum(abs(wanted - number) for wanted, number in pairs if wanted is not None)

    def faulty(self, model: Optimum) -> list[int]:
        """The latents that the data can't pin down, and the features that make no two groups."""
        structure, rows, n_features = model.structure, model.rows, model.n_features
        if not structure.n_latents or structure.moves is not None:
            return []
        sketch = Sketch.of(model)
        sizes = sketch.sizes()
        is_own = own_effects(sketch, model.wald, rows, 0) > 0
        second = np.sort(sizes, axis=1)[:, -2:][:, :1]
        is_own |= sizes >= _LARGE_EFFECT * second
        least = np.full(structure.n_latents, LEAST_ITEMS)
        least[n_features:] -= self.settings.n_traits is not None
        root = correlation_root(model.values.mixing)
        is_twin = np.abs(np.tril(root @ root.T, -1)).max(axis=1, initial=0) > MOST_CORRELATION
        people = rows.n_people * np.minimum(model.prevalence, 1 - model.prevalence)
        is_no_group = (people < LEAST_HOLDERS) | (dips(structure, model.values) > REAL_DIP)
        weights = model.weights[1 : 1 + n_features]
        weights = weights / np.linalg.norm(weights, axis=1, keepdims=True).clip(1e-12)
        is_step = np.abs(np.tril(weights @ weights.T, -1)).max(axis=1, initial=0) > _PARALLEL
        is_step[list(dict(structure.mixtures))] = False
        is_no_group |= is_step
        for k in beside_traits(sketch):
            is_aimed = k in structure.tied and structure.n_traits > 1
            is_no_group[k] |= model.entropy[k] < (_LEAST_IF_AIMED if is_aimed else _LEAST_ENTROPY)
            items = np.flatnonzero(sizes[k] >= OWN_SHARE * second[k]).tolist()
            is_no_group[k] |= not can_show_a_category(structure, items)
        for k in range(n_features):
            is_no_group[k] |= _is_among_the_unasked(model, k, sizes[k], self.up)
        is_faulty = (is_own.sum(axis=1) < least) | np.append(is_no_group, is_twin)
        return np.flatnonzero(is_faulty).tolist()


def _is_among_the_unasked(model: Optimum, feature: int, sizes: Floats, up: Floats) -> bool:
    """After a skip nothing checks who has a feature, so a fit may hand it to those who said no."""
    rows, leading = model.rows, np.argsort(-sizes)[:LEAST_ITEMS]
    unasked = rows.weights * (rows.codes[:, leading] == MISSING).all(axis=1)
    if not _FEW_UNASKED < unasked.sum() / rows.weights.sum() < 1:
        return False
    has, is_leading = model.membership[:, feature], np.isin(range(len(sizes)), leading)
    excess = np.average(has, 0, unasked) - np.average(has, 0, rows.weights - unasked)
    rise = model.weights[1 + feature] @ (up * is_leading.repeat(rows.n_levels))
    return bool(np.sign(rise) * excess > _FEW_UNASKED)


def may_replace(found: Optimum, before: Optimum) -> bool:
    """Features are not given up for a mere price, nor for traits that fit worse.

    A faint feature's effects are larger than those of a trait in its place, so they count for more
    parameters, though they are no more free.
    """
    if found.n_features >= before.n_features:
        return True
    if found.structure.n_latents == before.structure.n_latents:
        return found.log_likelihood > before.log_likelihood - LEAST_LEAD * before.rows.design_effect
    return bool(before.structure.traits) or found.bic < before.bic


def has_outliers(model: Optimum) -> bool:
    """Whether too few answer at random for that to be the reason."""
    if AT_RANDOM not in (kinds := model.structure.careless):
        return False
    share = shares(model.values.careless)[kinds.index(AT_RANDOM)]
    return bool(share < max(LEAST_AT_RANDOM, LEAST_HOLDERS / model.rows.n_people))


def link_price(structure: Structure, rows: Rows) -> tuple[float, float]:
    """In BIC: for each of a link's parameters, and for its being the best of so many pairs."""
    n_pairs = max(structure.n_items * (structure.n_items - 1) / 2, 1)
    return float(np.log(rows.n_people / rows.design_effect)), float(2 * np.log(n_pairs))
