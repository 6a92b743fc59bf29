"""The hybrid search's moves: each turns a solution into sketches of other structures."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from comorbid.data.answers import Rows
from comorbid.inference.hybrid.contests import Contest
from comorbid.inference.structured.leftovers import Leftovers
from comorbid.inference.structured.nature import CATEGORY, LINKED, Finding, own_effects, twins_of
from comorbid.inference.structured.posterior import Solution
from comorbid.inference.structured.sketch import MILD_SHAPE, Sketch
from comorbid.model.structure import MOST_CELLS, Structure, Trait

Pair = tuple[int, int]
_LINKS_AT_ONCE, _ITEMS_A_LINK = 12, 4  # A long table may take more.
# A latent takes up part of a pair's dependence, so a link is tried at this share of its price.
_PROMISING_LINK = 0.4
_EMPTYING_LINK = 3.0  # A Wald test understates a link whose table spans this, and empties a cell.
# A trait that is really a feature takes a shape beyond this, as flat or as skewed as it can be.
_EXTREME_SHAPE = 1.0
_SHARES = (0.35, 0.1)  # of the people, for a feature made from a flat and from a skewed trait
_BROAD = 0.6  # of the items, for a trait to be tried as a general one


def link_price(structure: Structure, rows: Rows) -> tuple[float, float]:
    """In BIC: for each of a link's parameters, and for its being the best of so many pairs."""
    n_pairs = max(structure.n_items * (structure.n_items - 1) / 2, 1)
    return float(np.log(rows.n_people / rows.design_effect)), float(2 * np.log(n_pairs))


def as_judged(sketch: Sketch, findings: Sequence[Finding]) -> Sketch:
    """Only categories stay features. Features that one trait replaces become that one trait."""
    is_stated = sketch.base.moves is not None
    gone: set[int] = set()
    to_convert = []
    for k in np.argsort([-len(found.items) for found in findings], kind="stable").tolist():
        found, linked = findings[k], sketch.with_links(findings[k].links)
        if found.nature == LINKED and not is_stated and not linked.structure.oversized_blocks:
            sketch, gone = linked, gone | {k}
        elif found.nature != CATEGORY and k not in gone:
            to_convert.append(k)
            twins = {t for t in found.twins if findings[t].nature != CATEGORY} - set(to_convert)
            gone |= set() if is_stated else twins

    places = list(range(len(sketch.latents)))
    for k in to_convert:
        sketch = sketch.as_trait(places.index(k), Trait())
        places = [*(other for other in places if other != k), k]
    return sketch.dropped(*map(places.index, gone))


def as_contested(solution: Solution, found: Sequence[Contest], features: Collection[int]) -> Sketch:
    """With these latents as its features, and with a shape for each trait that gains by one."""
    sketch, places = Sketch.of(solution), list(range(len(found)))
    for k, contest in enumerate(found):
        was_feature, trait = k < solution.n_features, sketch.latents[places.index(k)].trait
        if k in features and not was_feature:
            sketch = sketch.as_feature(places.index(k), contest.share)
            places.remove(k)
            places.insert(sketch.structure.n_features - 1, k)
        elif was_feature and k not in features:
            sketch = sketch.as_trait(places.index(k), Trait())
            places = [*(other for other in places if other != k), k]
        elif trait and not trait.shaped and contest.shape_gain > 0:
            shaped = trait._replace(shaped=True)
            sketch = sketch.replaced(places.index(k), trait=shaped, shape=contest.shape)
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


def new_trait(solution: Solution) -> Sketch:
    return Sketch.of(solution).with_traits(Leftovers(solution).trait_weights(), Trait())


def new_features(solution: Solution) -> Iterator[Sketch]:
    sketch = new_trait(solution)
    last = len(sketch.latents) - 1
    for turned in (sketch, sketch.flipped(np.arange(last + 1) == last)):
        yield turned.as_feature(last, _SHARES[0])


def general_traits(solution: Solution) -> Iterator[Sketch]:
    """Among traits alone a general one is a rotation of the others, so it is no move of its own."""
    structure, sketch = solution.structure, Sketch.of(solution)
    if any(trait.general for trait in structure.traits) or not structure.n_features:
        return
    sizes = sketch.sizes()
    for k, trait in enumerate(structure.traits, structure.n_features):
        is_broad = np.mean(sizes[k] > 0.25 * sizes[k].max()) > _BROAD
        if is_broad and structure.moves is None:
            yield sketch.replaced(k, trait=trait._replace(general=True))
    yield sketch.with_general_trait()


def to_traits(solution: Solution) -> Iterator[Sketch]:
    sketch = Sketch.of(solution)
    for k in range(solution.n_features):
        yield sketch.as_trait(k, Trait())
        twins = [t for t in twins_of(sketch.sizes()[: solution.n_features], k) if t > k]
        if twins and solution.structure.moves is None:
            yield sketch.as_trait(k, Trait(shaped=True)).dropped(*(t - 1 for t in twins))


def to_features(solution: Solution, only_extreme: bool) -> Iterator[Sketch]:
    sketch = Sketch.of(solution)
    for k, (skew, flatness) in enumerate(solution.values.shapes, solution.n_features):
        if max(abs(skew), flatness) > _EXTREME_SHAPE or not only_extreme:
            upright = sketch.flipped((np.arange(len(sketch.latents)) == k) & (skew < 0))
            yield upright.as_feature(k, _SHARES[bool(abs(skew) > flatness + _EXTREME_SHAPE)])


def with_shapes(solution: Solution, shaped: Collection[int]) -> Sketch:
    """These traits may take a shape, and the others are normal."""
    sketch = Sketch.of(solution)
    for t, trait in enumerate(solution.structure.traits):
        if trait.shaped != (t in shaped):
            shape = MILD_SHAPE if t in shaped else (0.0, 0.0)
            changed = trait._replace(shaped=t in shaped)
            sketch = sketch.replaced(solution.n_features + t, trait=changed, shape=shape)
    return sketch


def promising_links(solution: Solution, most_cells: int = MOST_CELLS) -> list[Pair]:
    structure, leftovers = solution.structure, Leftovers(solution)
    each, once = link_price(structure, solution.rows)
    sizes = np.outer(leftovers.sizes, leftovers.sizes)
    promise = np.triu((leftovers.pair_statistics() - sizes) / (each * sizes + once), 1)
    pairs: list[Pair] = []
    most = max(_LINKS_AT_ONCE, structure.n_items // _ITEMS_A_LINK)
    for flat in np.argsort(-promise, axis=None, kind="stable")[:most]:
        pair = divmod(int(flat), structure.n_items)
        wider = replace(structure, links=(*structure.links, *pairs, pair))
        block = next(items for items in wider.blocks if pair[0] in items)
        n_cells = np.prod([structure.n_levels[item] for item in block])
        if promise[pair] > _PROMISING_LINK and n_cells <= (most_cells if block[2:] else MOST_CELLS):
            pairs.append(pair)
    return pairs


def doubtful_links(solution: Solution) -> list[Pair]:
    """Those whose Wald statistics don't pay for them, the weakest first."""
    each, once = link_price(solution.structure, solution.rows)
    price = each * np.diff(solution.parameters.link_places) + once
    worth = solution.link_wald / solution.rows.design_effect / price
    tables = solution.structure.link_tables(solution.values.links)
    return [
        solution.structure.links[i]
        for i in np.argsort(worth)
        if worth[i] < 1 and np.ptp(tables[i]) < _EMPTYING_LINK
    ]
