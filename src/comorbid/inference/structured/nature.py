"""Whether a feature is a category, a cut through a continuum, or only a few linked items.

Each feature is set against those rivals on its own items and on those of its nearest latents.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets, thinned
from comorbid.inference.criteria import CLEAR_P
from comorbid.inference.structured.posterior import COARSE, Fitter, Solution
from comorbid.inference.structured.sketch import MILD_SHAPE, Sketch
from comorbid.inference.threads import Map
from comorbid.model.dip import REAL_DIP, dips
from comorbid.model.structure import Structure, Trait

CATEGORY, CONTINUUM, LINKED, UNCLEAR = "category", "continuum", "linked items", "unclear"
OWN_SHARE = 0.3  # A latent's own items have this share of its second largest effect, or more.
LEAST_FOR_A_CATEGORY = 4  # items. Two classes fit any three yes-or-no ones.
# A lead in log-likelihood counts from odds of 20 to 1, and from this many standard errors.
LEAST_LEAD, LEAST_Z = 3.0, 1.28
LEAST_BIC = 6.0  # for a rival that has fewer parameters
# Beside a trait, a feature may be no more than what that trait leaves. So more is asked of it.
LEAST_Z_BESIDE_TRAIT = 2.33
# So many more of a feature's people than of the others have one of its leading codes.
MARKED, MARKING_CODES, Z_IN_CODES = 0.85, 3, 3.0
_BEYOND_WALD = 4.0  # A Wald test misses a log odds ratio this large, as its answer may never occur.
_MOST_IN_WHOLE, _ROWS_IN_WHOLE = 10, 16_000  # for a second look at a feature in the whole model
_SAME_EFFECTS = 0.7  # A refitted latent that keeps less of its effects has become another.
_TWINS = 0.4  # the cosine from which two features' effects may be steps on one scale
_MOST_LINKED = 5  # items
# Behind a gate, an answer is this much rarer after a no than after a yes, even with a few more.
_SKIPPED_RATIO, _FEW_EXCEPTIONS, _ROWS_FOR_GATES = 0.005, 1, 20_000
# These bound the work: the items and people that a feature is judged on, and its neighbours.
_MOST_OWN, _MOST_ITEMS, _MOST_OTHERS, MOST_ROWS = 10, 24, 3, 4000
_OVERLAP_WEIGHT = 3.0  # In choosing neighbours, shared items count this much more than correlation.
_TOLERANCE = 0.3


class Finding(NamedTuple):
    nature: str
    items: tuple[int, ...]  # its own, the most moved first
    lead: float = np.nan  # in log-likelihood, over a trait in its place
    error: float = np.nan  # the lead's standard error (Vuong 1989)
    twins: tuple[int, ...] = ()  # the other features that one trait might replace with it
    trait_gain: float = np.nan  # the fall in BIC with a trait, in the place of its twins too
    link_gain: float = np.nan  # the fall in BIC with `links` in its place
    gate: int | None = None  # an item without which hardly anyone gives its items' answers
    beside_trait: bool = False  # whether the lead was measured with a further trait in both models
    links: tuple[tuple[int, int], ...] = ()  # those of its rival, from its first item to others
    dip: float = np.nan  # see `dips`, for a feature that shares its items with a trait


def own_effects(sketch: Sketch, wald: Floats, rows: Rows, share: float = OWN_SHARE) -> Floats:
    """`Sketch.sizes`, with 0 for those that are unclear or slight."""
    degrees = np.array([kind.basis.shape[1] for kind in sketch.base.kinds]).clip(1)
    sizes = sketch.sizes()
    sizes *= (wald > rows.design_effect * chdtri(degrees, CLEAR_P)) | (sizes > _BEYOND_WALD)
    return sizes * (sizes >= share * np.sort(sizes, axis=1)[:, -2:][:, :1])


def can_show_a_category(structure: Structure, items: Collection[int]) -> bool:
    """Each number says as much as several answers, so three of those will do."""
    is_measured = set(items) <= set(dict(structure.measured))
    return len(items) >= LEAST_FOR_A_CATEGORY - is_measured


def trait_rivals(sketch: Sketch, feature: int, shapes: bool = True) -> list[Sketch]:
    """For one that shares its items with traits: those take a shape, or another trait its place."""
    merged = sketch.dropped(feature)
    first = merged.structure.n_features
    sizes = np.vstack([merged.sizes()[first:], sketch.sizes()[feature]])
    for k in first + np.array(twins_of(sizes, len(sizes) - 1) * shapes, int):
        shaped = merged.structure.traits[k - first]._replace(shaped=True)
        merged = merged.replaced(k, trait=shaped, shape=MILD_SHAPE)
    is_tied = feature in sketch.structure.tied
    return [merged] + [sketch.as_trait(feature, Trait(shaped=shapes))] * (not is_tied)


def judge_among_codes(
    sketch: Sketch, wald: Floats, rows: Rows, has: Floats, variance: float | None, map_: Map
) -> list[Finding]:
    """Among rare codes a contest rests on a few of a feature's many, and turns on which those are.

    So a feature is a category if a few codes mark its people, or if its lead is large, and is
    otherwise unclear. `has` is each row's probability of each feature.
    """
    findings = judge_natures(sketch, wald, rows, variance, map_, looks_again=False)
    usual = _usual_answers(rows)
    for k, found in enumerate(findings):
        items = list(found.items)
        gave = (rows.codes[:, items] != usual[items]) & (rows.codes[:, items] != MISSING)
        holders, others = rows.weights * has[:, k], rows.weights * (1 - has[:, k])
        contrast = holders / holders.sum() - others / others.sum()
        leading = np.argsort(-contrast @ gave)[:MARKING_CODES]
        is_marked = contrast @ gave[:, leading].any(axis=1) > MARKED
        is_confirmed = found.nature == CATEGORY and _is_clear(found.lead, found.error, Z_IN_CODES)
        findings[k] = found._replace(nature=CATEGORY if is_marked or is_confirmed else UNCLEAR)
    return findings


def judge_chosen(
    sketch: Sketch, wald: Floats, rows: Rows, variance: float | None, map_: Map
) -> list[Finding]:
    """For features that a search has kept, though it could have taken traits.

    So a part of the model can only cast doubt on one, and the whole model may then remove it.
    """
    findings = judge_natures(sketch, wald, rows, variance, map_, looks_again=False)
    doubtful = [k for k, found in enumerate(findings) if found.nature in (CONTINUUM, UNCLEAR)]
    for k in doubtful:
        findings[k] = findings[k]._replace(nature=UNCLEAR)
    doubtful = [
        k
        for k in doubtful
        if can_show_a_category(sketch.base, findings[k].items)
        and findings[k].gate is None
        and not findings[k].beside_trait
    ]
    if doubtful and len(sketch.latents) <= _MOST_IN_WHOLE:
        effects = own_effects(sketch, wald, rows)
        latents, items = (tuple(range(size)) for size in effects.shape)
        whole = _Contest(sketch, effects, rows, variance, latents, items, _ROWS_IN_WHOLE)
        for k, (lead, error) in zip(doubtful, map_(whole.lead, doubtful), strict=True):
            if _is_clear(lead, error) and not findings[k].link_gain > 0:
                found = findings[k]._replace(nature=CATEGORY, lead=lead, error=error)
                findings[k] = _with_gate(found._replace(trait_gain=np.nan, twins=()), rows)
    return findings


def judge_natures(
    sketch: Sketch,
    wald: Floats,
    rows: Rows,
    variance: float | None = None,
    map_: Map = map,
    looks_again: bool = True,
) -> list[Finding]:
    """A finding for each feature. `wald` (latents, items) tests each effect."""
    effects, correlation = own_effects(sketch, wald, rows), sketch.correlation()
    features = range(sketch.structure.n_features)
    everything = tuple(range(len(effects))), tuple(range(effects.shape[1]))
    keys = [
        everything if k in beside_traits(sketch) else _neighbourhood(k, effects, correlation)
        for k in features
    ]
    distinct = [key for key in dict.fromkeys(keys) if len(key[1]) > 1]

    def fitted(index: int) -> _Contest:
        return _Contest(sketch, effects, rows, variance, *distinct[index])

    contests = dict(zip(distinct, map_(fitted, range(len(distinct))), strict=True))

    def each(work: Callable[[_Contest, int], Finding], which: list[int]) -> dict[int, Finding]:
        return dict(zip(which, map_(lambda k: work(contests[keys[k]], k), which), strict=True))

    found = {k: Finding(UNCLEAR, tuple(_ranked(effects[k]).tolist())) for k in features}
    found |= each(_Contest.judge, [k for k in features if keys[k] in contests])
    if not looks_again:
        return [_with_gate(found[k], rows) for k in features]
    doubtful = [
        k
        for k in features
        if found[k].nature in (CONTINUUM, UNCLEAR)
        and can_show_a_category(sketch.base, found[k].items)
        and not found[k].beside_trait
    ]
    rival_contests = list(dict.fromkeys(contests[keys[k]] for k in doubtful))
    list(map_(lambda i: rival_contests[i].add_general_trait(), range(len(rival_contests))))
    unsure = {k for k in features if found[k].nature == CONTINUUM}
    beside = [
        k
        for k in features
        if found[k].nature == CATEGORY
        and unsure & {*twins_of(effects, k)}
        and not sketch.structure.traits
    ]
    found |= each(lambda contest, k: contest.judge_beside_general(k, found[k]), doubtful)
    found |= each(lambda contest, k: contest.judge_beside(k, found[k], unsure), beside)
    return [_with_gate(found[k], rows) for k in features]


def _with_gate(found: Finding, rows: Rows) -> Finding:
    """Skipped questions that are coded no make a perfect category: the people who were asked."""
    if found.nature != CATEGORY:
        return found
    usual = _usual_answers(rows)
    rows = thinned(rows, _ROWS_FOR_GATES, np.random.default_rng(0))
    is_usual, own = rows.codes == usual, list(found.items)
    is_unusual = ~is_usual & (rows.codes != MISSING)
    gave = is_unusual[:, own] * rows.counts[:, None].astype(np.float32)
    shut, opened = is_usual.T @ gave, is_unusual.T @ gave
    expected = opened * ((rows.counts @ is_usual) / (rows.counts @ is_unusual).clip(1))[:, None]
    is_behind = (shut + _FEW_EXCEPTIONS < _SKIPPED_RATIO * expected) & (
        np.arange(len(usual))[:, None] != own
    )
    gate = int(is_behind.sum(axis=1).argmax())
    if is_behind[gate].sum() < len(own) / 2:
        return found
    if gate not in own:
        return found._replace(nature=UNCLEAR, gate=gate)
    own.remove(gate)
    return found._replace(nature=LINKED, gate=gate, links=tuple((gate, other) for other in own))


def _usual_answers(rows: Rows) -> Ints:
    by_item = np.split(rows.answer_counts, level_offsets(rows.n_levels)[1:-1])
    return np.array([counts.argmax() for counts in by_item])


def twins_of(effects: Floats, feature: int) -> list[int]:
    """The other features that move much the same items, the most alike first."""
    unit = effects / (np.linalg.norm(effects, axis=1, keepdims=True) + 1e-12)
    likeness = unit @ unit[feature] * (np.arange(len(unit)) != feature)
    return _ranked(likeness * (likeness > _TWINS)).tolist()


def beside_traits(sketch: Sketch) -> set[int]:
    """The features that move much the same items as some trait."""
    sizes, first = sketch.sizes(), sketch.structure.n_features
    sharing = {k for k in range(first) if max(twins_of(sizes, k), default=0) >= first}
    return sharing | set(dict(sketch.structure.mixtures))


def _ranked(effects: Floats) -> Ints:
    return np.argsort(-effects, kind="stable")[: np.count_nonzero(effects)]


def _neighbourhood(
    feature: int, effects: Floats, correlation: Floats
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The latents and items on which a feature is judged."""
    own = _ranked(effects[feature])[:_MOST_OWN]
    overlap = (effects[:, own] ** 2).sum(axis=1) / ((effects[feature, own] ** 2).sum() + 1e-9)
    nearness = np.abs(correlation[feature]) + _OVERLAP_WEIGHT * overlap
    nearness[feature] = np.inf
    latents = np.argsort(-nearness, kind="stable")[: 1 + _MOST_OTHERS]
    # Items that no latent clearly moves come last, and only where the whole model is refitted.
    rank = np.full(effects.shape[1], _MOST_ITEMS if len(latents) == len(effects) else np.inf, float)
    for latent in latents:
        ranked = _ranked(effects[latent])
        rank[ranked] = np.minimum(rank[ranked], np.arange(len(ranked)))
    # An item that a latent left out moves would seem to depend on its neighbours by degree.
    has_other_causes = np.delete(effects, latents, axis=0).sum(axis=0) > 0
    rank[has_other_causes] = np.inf
    if len(latents) < len(effects):
        alone = own[~has_other_causes[own]]
        rank[alone if len(alone) >= LEAST_FOR_A_CATEGORY else own] = -1
    items = np.argsort(rank, kind="stable")[: min(_MOST_ITEMS, np.isfinite(rank).sum())]
    return tuple(sorted(latents.tolist())), tuple(sorted(items.tolist()))


class _Contest:
    """Some latents and their items, fitted on their own."""

    def __init__(
        self,
        sketch: Sketch,
        effects: Floats,
        rows: Rows,
        variance: float | None,
        latents: tuple[int, ...],
        items: tuple[int, ...],
        most_rows: int = MOST_ROWS,
    ) -> None:
        self._effects, self._latents, self._items = effects, latents, items
        self._whole = sketch.base
        sample = thinned(rows.on_items(items), most_rows, np.random.default_rng(0))
        self._fitter = Fitter(sample, variance)
        others = set(range(len(effects))) - set(latents)
        self._base = self._fit(sketch.dropped(*others).on_items(items))
        self._sketch = Sketch.of(self._base)
        self._traits: dict[int, Solution] = {}  # each feature's best rival with a trait
        self._general: Solution | None = None

    def judge(self, feature: int) -> Finding:
        base, own = self._base, self._latents.index(feature)
        items = tuple(_ranked(self._effects[feature]).tolist())
        if own in beside_traits(self._sketch):
            return self._judge_mixture(own, items)
        trait = self._fit(self._sketch.as_trait(own, Trait(shaped=True)))
        found = Finding(UNCLEAR, items, *_lead(base, trait))
        is_same = _kept(base.weights[1 + own], trait.weights[-1], exactly=False) > _SAME_EFFECTS

        twins = twins_of(self._effects[list(self._latents[: base.n_features])][:, self._items], own)
        if twins:
            fewer = Sketch.of(trait).dropped(*(k - (k > own) for k in twins))
            merged = self._fit(fewer, rival=min(base, trait, key=_bic))
            if merged.bic < trait.bic:
                trait, found = merged, found._replace(twins=tuple(self._latents[k] for k in twins))
        if twins and trait.bic > base.bic and not found.twins:
            both = self._fit(Sketch.of(trait).as_trait(twins[0] - (twins[0] > own), Trait()), base)
            trait = min(trait, both, key=_bic)
        self._traits[feature] = trait
        found = found._replace(trait_gain=base.bic - trait.bic)

        if 2 <= len(items) <= _MOST_LINKED and set(items) <= set(self._items):
            found = self._with_links(own, found, len(items))
            if found.link_gain > 0 and len(items) > 2:  # Its leading pair may be enough.
                pair = self._with_links(own, found, 2)
                found = pair if pair.link_gain > found.link_gain else found

        if found.link_gain > max(LEAST_BIC, found.trait_gain):
            return found._replace(nature=LINKED)
        # A trait that wins only by having fewer parameters must also outweigh the feature's lead.
        saves_enough = found.trait_gain - 2 * max(found.lead, 0) > LEAST_BIC
        if is_same and (_is_clear(-found.lead, found.error) or saves_enough):
            return found._replace(nature=CONTINUUM)
        is_best = not (found.trait_gain > 0 or found.link_gain > 0)
        if (
            is_best
            and can_show_a_category(self._whole, items)
            and _is_clear(found.lead, found.error)
        ):
            return found._replace(nature=CATEGORY)
        return found

    def lead(self, feature: int) -> tuple[float, float]:
        """Over a trait of free shape in its place, with the standard error."""
        trait = self._sketch.as_trait(self._latents.index(feature), Trait(shaped=True))
        return _lead(self._base, self._fit(trait))

    def _judge_mixture(self, own: int, items: tuple[int, ...]) -> Finding:
        base, trait = self._base, min(map(self._fit, trait_rivals(self._sketch, own)), key=_bic)
        lead, error = _lead(base, trait)
        dip = float(dips(base.structure, base.values)[own])
        is_category = (
            can_show_a_category(self._whole, items)
            and _is_clear(lead, error, LEAST_Z_BESIDE_TRAIT)
            and trait.bic > base.bic
        )
        nature = CONTINUUM if dip > REAL_DIP else CATEGORY if is_category else UNCLEAR
        gain = base.bic - trait.bic
        return Finding(nature, items, lead, error, trait_gain=gain, beside_trait=True, dip=dip)

    def _with_links(self, own: int, found: Finding, n_items: int) -> Finding:
        links = tuple((found.items[0], other) for other in found.items[1:n_items])
        place = self._items.index
        linked = self._sketch.dropped(own).with_links([(place(a), place(b)) for a, b in links])
        if linked.structure.oversized_blocks:
            return found if n_items == 2 else self._with_links(own, found, 2)
        gain = self._base.bic - self._fit(linked, rival=self._base).bic
        return found._replace(link_gain=gain, links=links)

    def add_general_trait(self) -> None:
        """A true feature's trait can win only by taking in a severity that moves all items."""
        base = self._base
        if base.n_features < 2 or base.structure.traits:
            return
        self._general = self._fit(self._sketch.with_general_trait())
        # One of the features may be no more than a cut through that severity.
        widest = max(self._traits, key=lambda k: np.count_nonzero(self._effects[k, self._items]))
        if np.count_nonzero(self._effects[widest, self._items]) > len(self._items) / 2:
            self._general = min(self._general, self._traits[widest], key=_bic)

    def judge_beside_general(self, feature: int, found: Finding) -> Finding:
        general, rival = self._general, self._traits[feature]
        if general is None or general is rival or general.bic > rival.bic + LEAST_BIC:
            return found
        return self._judged_in(general, feature, found) or found

    def judge_beside(self, feature: int, found: Finding, continua: set[int]) -> Finding:
        """A category that shares its items with continua must stand once those are traits."""
        sketch = self._sketch
        for twin in sorted(continua & {*twins_of(self._effects, feature)}, reverse=True):
            if twin in self._latents:
                sketch = sketch.as_trait(self._latents.index(twin), Trait())
        if sketch is self._sketch:
            return found
        return self._judged_in(self._fit(sketch), feature, found) or found._replace(nature=UNCLEAR)

    def _judged_in(self, context: Solution, feature: int, found: Finding) -> Finding | None:
        """None if in this other model the feature changes, is not needed, or loses to a trait."""
        before = self._base.weights[1 + self._latents.index(feature)]
        features = context.weights[1 : 1 + context.n_features]
        kept = [min(_kept(before, own, exactly) for exactly in (True, False)) for own in features]
        if max(kept, default=0) < _SAME_EFFECTS:
            return None
        own, sketch = int(np.argmax(kept)), Sketch.of(context)
        lead, error = _lead(context, self._fit(sketch.as_trait(own, Trait(shaped=True))))
        if lead <= 0 or self._fit(sketch.dropped(own), rival=context).bic < context.bic:
            return None
        nature = CATEGORY if _is_clear(lead, error, LEAST_Z_BESIDE_TRAIT) else UNCLEAR
        return found._replace(nature=nature, lead=lead, error=error, beside_trait=True)

    def _fit(self, sketch: Sketch, rival: Solution | None = None) -> Solution:
        return sketch.fit(self._fitter, _TOLERANCE, rival.bic if rival else np.inf, COARSE)


def _lead(first: Solution, second: Solution) -> tuple[float, float]:
    rows, gaps = first.rows, first.likelihood.by_row - second.likelihood.by_row
    lead = float(rows.weights @ gaps)
    variance = rows.weights @ (gaps - lead / rows.weights.sum()) ** 2
    return lead / rows.design_effect, float(np.sqrt(variance / rows.design_effect))


def _is_clear(lead: float, error: float, least_z: float = LEAST_Z) -> bool:
    return lead >= max(LEAST_LEAD, least_z * error)


def _kept(before: Floats, after: Floats, exactly: bool) -> float:
    """The share of the effects `before` that are in `after`; or, not `exactly`, their cosine."""
    length = np.linalg.norm(before) * np.linalg.norm(before if exactly else after)
    return float(abs(before @ after) / (length + 1e-12))


def _bic(solution: Solution) -> float:
    return solution.bic
