"""The hybrid search's moves: each turns a solution into sketches of other structures."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from comorbid.inference.hybrid.beginning import FEW_LATENTS
from comorbid.inference.hybrid.contests import Contest
from comorbid.inference.hybrid.criterion import link_price
from comorbid.inference.structured.leftovers import Leftovers
from comorbid.inference.structured.nature import beside_traits, own_effects, trait_rivals, twins_of
from comorbid.inference.structured.posterior import Solution
from comorbid.inference.structured.sketch import MILD_SHAPE, Sketch
from comorbid.model.states import MOST_ENUMERATED
from comorbid.model.structure import MOST_CELLS, Trait
from comorbid.model.traits import FLOOR_SHAPE
from comorbid.settings import Settings

Pair = tuple[int, int]
_LINKS_AT_ONCE, _ITEMS_A_LINK = 12, 4  # A long table may take more.
# A latent takes up part of a pair's dependence, so a link is tried at this share of its price.
_PROMISING_LINK = 0.4
# A trait that is really a feature takes a shape beyond this, as flat or as skewed as it can be.
_EXTREME_SHAPE = 1.0
_BROAD, _SLIGHT = 0.6, 0.25  # of the items, and of a feature's largest effect
_SHARES = (0.35, 0.1)  # of the people, for a feature made from a flat and from a skewed trait


def as_contested(
    sketch: Sketch, found: Sequence[Contest], settings: Settings, shapes: bool
) -> Sketch:
    """Each latent as what won its contest, as far as the user's numbers allow."""
    gains = np.array([contest.feature_gain for contest in found])
    if sketch.base.bifactor:  # No latent has items of its own, so only the user makes features.
        gains = np.array([-1 - bool(one.trait and one.trait.general) for one in sketch.latents])
    n_features = int(np.sum(gains > 0)) if settings.n_features is None else settings.n_features
    if settings.n_traits is not None:
        n_features = max(len(found) - settings.n_traits, 0)
    features = np.argsort(-gains, kind="stable")[:n_features].tolist()
    structure, keys = sketch.structure, [latent.key for latent in sketch.latents]
    mixed = {at for k, t in structure.mixtures for at in (k, structure.n_features + t)}
    for k, contest in enumerate(found):
        at = [latent.key for latent in sketch.latents].index(keys[k])
        trait = sketch.latents[at].trait
        is_feature = k in features
        if k in mixed or (trait and trait.general):  # Its own items have another cause too.
            continue
        if is_feature and trait:
            sketch = sketch.as_feature(at, contest.share)
        elif not (is_feature or trait):
            sketch = sketch.as_trait(at, Trait())
        elif trait and shapes and not trait.shaped and contest.shape_gain > 0:
            sketch = sketch.replaced(at, trait=trait._replace(shaped=True), shape=contest.shape)
    return sketch


def drops(solution: Solution, which: Collection[int], n_tried: int = 2) -> Iterator[Sketch]:
    """Without one of these latents, those that add least to the others first."""
    sketch = Sketch.of(solution)
    correlation = sketch.correlation() + 1e-6 * np.eye(len(sketch.latents))
    importance = solution.wald.sum(axis=1) / np.linalg.inv(correlation).diagonal()
    return map(sketch.dropped, sorted(which, key=lambda k: importance[k])[:n_tried])


def few_items(solution: Solution, most: int = 3) -> list[int]:
    """The latents that mostly move two items, or up to `most`."""
    sketch = Sketch.of(solution)
    n_items = np.count_nonzero(own_effects(sketch, solution.wald, solution.rows), axis=1)
    return np.flatnonzero((n_items >= 2) & (n_items <= most)).tolist()


def to_links(solution: Solution, latents: Collection[int], links: bool = True) -> Sketch:
    """Without these latents. One that moves few items leaves a link between its leading two."""
    sketch = Sketch.of(solution)
    sizes, sketch = sketch.sizes(), sketch.dropped(*latents)
    for k in sorted({*latents} & {*few_items(solution)}) if links else ():
        linked = sketch.with_links([tuple(np.argsort(-sizes[k])[:2].tolist())])
        sketch = sketch if linked.structure.oversized_blocks else linked
    return sketch


def beside_severity(sketch: Sketch) -> Iterator[Sketch]:
    """Features with a general trait. One that moves most items may be a cut through that trait."""
    if not 1 < len(sketch.latents) <= MOST_ENUMERATED:
        return
    sizes = sketch.sizes()
    breadth = np.mean(sizes > _SLIGHT * sizes.max(axis=1, keepdims=True), axis=1)
    if breadth.max() > _BROAD:
        yield sketch.as_trait(len(breadth) - 1 - int(breadth[::-1].argmax()), Trait(general=True))
    if len(sketch.latents) <= FEW_LATENTS:
        yield sketch.with_general_trait()


def to_traits(solution: Solution, shapes: bool, are_all_tried: bool) -> Iterator[Sketch]:
    """The verdict's rivals: of every feature, or only of those that share a trait's items."""
    sketch = Sketch.of(solution)
    beside, sizes = beside_traits(sketch), sketch.sizes()[: solution.n_features]
    for k in range(solution.n_features):
        if k in beside:
            yield from trait_rivals(sketch, k, shapes)
        elif are_all_tried:
            yield (changed := sketch.as_trait(k, Trait(shaped=shapes)))
            twins = [t for t in twins_of(sizes, k) if t > k]
            if twins and solution.structure.moves is None:
                yield changed.dropped(*(t - 1 for t in twins))


def to_features(solution: Solution) -> Iterator[Sketch]:
    """Of the traits with extreme shapes, or of every stated one."""
    sketch = Sketch.of(solution)
    for k, (skew, flatness) in enumerate(solution.values.shapes, solution.n_features):
        if max(abs(skew), flatness) > _EXTREME_SHAPE or solution.structure.moves is not None:
            upright = sketch.flipped((np.arange(len(sketch.latents)) == k) & (skew < 0))
            yield upright.as_feature(k, _SHARES[bool(abs(skew) > flatness + _EXTREME_SHAPE)])


def other_mixtures(solution: Solution) -> Iterator[Sketch]:
    """A tied feature with weights of its own, and one that shares a trait's items as a mixture."""
    structure, sketch = solution.structure, Sketch.of(solution)
    for k in sorted(beside_traits(sketch)):
        if k in structure.tied:
            yield sketch.replaced(k, tied=False)
        else:
            yield sketch.as_mixture(k, tied=k in dict(structure.mixtures))


def other_shapes(solution: Solution) -> Iterator[Sketch]:
    """Every trait with a shape, without the mildest shape, and the most skewed with floors."""
    sketch, first = Sketch.of(solution), solution.n_features
    is_shaped, (skew, flatness) = solution.structure.is_shaped, solution.values.shapes.T
    if not is_shaped.all():
        shaped = sketch
        for t in np.flatnonzero(~is_shaped).tolist():
            trait = solution.structure.traits[t]._replace(shaped=True)
            shaped = shaped.replaced(first + t, trait=trait, shape=MILD_SHAPE)
        yield shaped
    floored = sketch
    for t in np.flatnonzero(
        (np.abs(skew) > _EXTREME_SHAPE) & (np.abs(skew) < FLOOR_SHAPE)
    ).tolist():
        floored = floored.replaced(first + t, shape=(np.sign(skew[t]) * (FLOOR_SHAPE + 0.5), 0.0))
    if floored is not sketch:
        yield floored
    if is_shaped.any():
        t = int(np.where(is_shaped, np.abs(skew) + flatness.clip(0), np.inf).argmin())
        trait = solution.structure.traits[t]._replace(shaped=False)
        yield sketch.replaced(first + t, trait=trait, shape=(0.0, 0.0))


def promising_links(
    solution: Solution, most_cells: int = MOST_CELLS, least: float = _PROMISING_LINK
) -> list[Pair]:
    structure, leftovers = solution.structure, Leftovers(solution, for_links=True)
    each, once = link_price(structure, solution.rows)
    sizes = np.outer(leftovers.sizes, leftovers.sizes)
    promise = (leftovers.pair_statistics() - sizes) / (each * sizes + once)
    promise[np.tri(structure.n_items, dtype=bool) | (sizes == 0)] = -np.inf
    for pair in structure.links:
        promise[pair] = -np.inf
    pairs: list[Pair] = []
    most = max(_LINKS_AT_ONCE, structure.n_items // _ITEMS_A_LINK)
    for flat in np.argsort(-promise, axis=None, kind="stable")[:most]:
        pair = divmod(int(flat), structure.n_items)
        wider = replace(structure, links=(*structure.links, *pairs, pair))
        block = next(items for items in wider.blocks if pair[0] in items)
        n_cells = np.prod([structure.n_levels[item] for item in block])
        if promise[pair] > least and n_cells <= (most_cells if block[2:] else MOST_CELLS):
            pairs.append(pair)
    return pairs


def doubtful_links(solution: Solution, most: float = 1.0) -> list[Pair]:
    """Those whose Wald statistics pay less than `most` times their price, the weakest first."""
    each, once = link_price(solution.structure, solution.rows)
    price = each * np.diff(solution.parameters.link_places) + once
    worth = solution.link_wald / solution.rows.design_effect / price
    return [solution.structure.links[i] for i in np.argsort(worth) if worth[i] < most]
