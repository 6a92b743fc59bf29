"""Which way up a solution's latents are, and their order. The data can't say either."""

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import Rows, yes_level
from comorbid.inference.orient import points_down
from comorbid.inference.structured.posterior import FINE, Fitter, Solution
from comorbid.inference.structured.sketch import Sketch
from comorbid.model.prior import thin
from comorbid.model.rates import unlinked_rates

_CLEAR_SHARE = 0.25  # of a latent's effects, net, that must run one way for that to decide
_PEOPLE = 128  # simulated


def upward(levels: tuple[tuple[str, ...], ...], ordered: tuple[int, ...]) -> Floats:
    """(categories,) from −1 to 1 along a scale or from no to yes, and 0 where there is no up."""
    parts = []
    for item, own in enumerate(levels):
        yes = yes_level(own)
        sign = 1 if item in ordered or yes == 1 else -1 if yes == 0 else 0
        parts.append(sign * np.linspace(-1, 1, len(own)))
    return np.concatenate(parts)


def finished(solution: Solution, fitter: Fitter, up: Floats) -> Solution:
    """Upright, in order, and fitted precisely to `fitter`.

    A trait, or a feature that the user named, raises its items where they have an `up`. Otherwise
    the rule is that of `orient.py`. The commonest feature comes first, and the strongest trait.
    """
    sketch = Sketch.of(solution)
    sketch = sketch.flipped(_upside_down(sketch, solution.rows, up))
    if sketch.base.moves is None:
        n_features, strength = solution.n_features, (sketch.sizes() ** 2).sum(axis=1)
        keys = [sketch.mass @ own.values for own in sketch.latents[:n_features]]
        order = np.argsort(-np.append(keys, strength[n_features:]), kind="stable")
        sketch = sketch.with_latents([sketch.latents[k] for k in order])
    else:
        sketch = sketch.with_latents(sorted(sketch.latents, key=lambda own: own.place))
    return sketch.fit(fitter, FINE).as_scored()


def _upside_down(sketch: Sketch, rows: Rows, up: Floats) -> np.ndarray:
    design, weights = sketch.matrices()
    kept, mass = thin(sketch.mass, _PEOPLE)
    logits, turned = design.T[kept] @ weights, []
    for own in sketch.latents:
        low = logits - np.outer(own.values[kept] + (0.5 if own.trait else 0), own.weights)
        off, on = (mass @ unlinked_rates(sketch.base, x) for x in (low, low + own.weights))
        rise, is_named = (on - off) @ up, own.trait or sketch.base.moves is not None
        if is_named and abs(rise) > _CLEAR_SHARE * np.abs(on - off).sum():
            turned.append(rise < 0)
        else:
            holders = np.array([rows.n_people * (0.5 if own.trait else sketch.mass @ own.values)])
            turned.append(points_down((on - off)[None], (off**2 - on**2)[None], holders, rows)[0])
    return np.array(turned, bool)
