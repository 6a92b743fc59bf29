"""The hybrid search's start from traits, and whether a start from features is worth seeking."""

from dataclasses import replace

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import Rows, thinned
from comorbid.inference.hybrid.contests import contests
from comorbid.inference.hybrid.criterion import LEAST_ITEMS
from comorbid.inference.structured.leftovers import Leftovers
from comorbid.inference.structured.nature import OWN_SHARE
from comorbid.inference.structured.posterior import Fitter, Solution
from comorbid.inference.structured.rotation import rotated
from comorbid.inference.structured.sketch import Sketch
from comorbid.inference.structured.stated import independent_items
from comorbid.model.shrinkage import LEAST_COUNT
from comorbid.model.structure import Structure, Trait
from comorbid.settings import MOST_SEARCHED, Settings

MOST_ROWS = 8000  # Past this, the structure is chosen on a sample of the people.
FEW_LATENTS, _FEW_ITEMS = 4, 19  # Up to either, features are quickly found.
# A table of few items starts with no more. From more, NHANES's conditions end at traits that
# differ by seed.
_MOST_FIRST_TRAITS = 3
_FEW_TRAITS = 1 / 3  # of the first latents, beside any that look like features


def searched_rows(rows: Rows) -> Rows:
    """The same people whatever the seed, so that it can't change the traits."""
    return thinned(rows, MOST_ROWS, np.random.default_rng(0))


def search_settings(rows: Rows, settings: Settings) -> Settings:
    """Those of the searches for features alone, which a hybrid with many traits does without."""
    if not settings.kind.has_traits:
        return settings.for_searches
    n_stated = len(settings.structure) or settings.n_traits or 0
    is_needless = n_stated > FEW_LATENTS or (not settings.structure and _has_many_traits(rows))
    return replace(settings, n_features=0 if is_needless else None)


def first_traits(empty: Solution, n_traits: int | None = None, least: int = 1) -> Sketch:
    """The leading directions of the items' correlations, rotated. `empty` has no latents."""
    leftovers = Leftovers(empty)
    if n_traits is None:
        n_clear = leftovers.n_directions(2 * price_of_a_trait(empty))
        n_items = empty.structure.n_items
        if n_items <= _FEW_ITEMS:
            n_clear = min(n_clear, _MOST_FIRST_TRAITS)
        n_traits = max(min(n_clear, n_items // LEAST_ITEMS), least)
    weights = leftovers.trait_weights(min(n_traits, MOST_SEARCHED))
    sketch = Sketch.of(empty).with_traits(weights, Trait())
    return rotated(sketch) or sketch


def price_of_a_trait(solution: Solution) -> float:
    """Roughly, in log-likelihood: BIC's for small effects on all items."""
    structure, rows = solution.structure, solution.rows
    n_effects = sum(basis.shape[1] for basis in structure.trait_bases)
    n_parameters = LEAST_COUNT * n_effects + structure.n_latents
    return n_parameters * float(np.log(rows.n_people / rows.design_effect)) / 2


def large_effects(sketch: Sketch) -> Floats:
    """`Sketch.sizes`, with 0 for those that are slight."""
    sizes = sketch.sizes()
    return sizes * (sizes >= OWN_SHARE * sizes.max(axis=1, keepdims=True))


def _has_many_traits(rows: Rows) -> bool:
    """Features that share items show as too many directions, few of which look like traits."""
    is_binary = np.median(rows.n_levels) <= 2
    if is_binary and len(rows.n_levels) <= _FEW_ITEMS:
        return False
    fitter = Fitter(searched_rows(rows))
    sketch = first_traits(independent_items(fitter, Structure.of(rows)))
    # On scales and numbers, features would cut even a few traits into many steps.
    if len(sketch.latents) <= FEW_LATENTS and is_binary:
        return False
    found = contests(sketch, large_effects(sketch), fitter)
    gains = np.array([contest.feature_gain for contest in found])
    is_judged = np.isfinite(gains)  # It has items enough of its own.
    least = 0 if is_judged.all() else _FEW_TRAITS
    return bool(gains.max() <= 0 or np.mean(is_judged & (gains < 0)) > least)
