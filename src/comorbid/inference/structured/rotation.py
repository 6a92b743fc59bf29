"""Rotating traits to the sparsest effects.

Normal traits fit alike under any oblique rotation, so only the prior chooses between those. That
ridge is long and curved, and an ascent in all parameters would crawl along it.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import level_offsets
from comorbid.inference.structured.sketch import Sketch
from comorbid.model.shrinkage import DEPENDENCE_VARIANCE, allowance, trait_sparsity
from comorbid.model.structure import Trait

_STARTS, _WIDER = 4, 3.0  # random ones, and the spike under which they set out
_LEAST_GAIN = 1.0  # in log prior
_SAME_TRAIT = 0.9  # the correlation with an old one from which a rotated trait keeps its shape


def rotated(sketch: Sketch) -> Sketch | None:
    """None where no rotation gains."""
    which = [
        k for k, latent in enumerate(sketch.latents) if latent.trait and not latent.trait.general
    ]
    if len(which) < 2 or sketch.base.moves is not None or sketch.base.bifactor:
        return None
    root = np.linalg.cholesky(
        sketch.correlation()[np.ix_(which, which)] + 1e-6 * np.eye(len(which))
    )
    weights = root.T @ np.array([sketch.latents[k].weights for k in which])
    bases = sketch.base.trait_bases
    basis, sizes = block_diag(*bases), np.array([part.shape[1] for part in bases])
    effects = weights @ basis / (basis**2).sum(axis=0)

    rng, sizes = np.random.default_rng(0), sizes[sizes > 0]
    starts = (
        np.linalg.qr(rng.normal(size=root.shape))[0] for _ in range(min(_STARTS, len(root) - 1))
    )
    starts = (_sparsest(effects, sizes, start, _WIDER)[1] for start in starts)
    found = [_sparsest(effects, sizes, start) for start in (root, *starts)]
    penalty, axes = min(found, key=lambda pair: pair[0])
    if penalty > _penalty(root.ravel(), effects, sizes, 1.0)[0] - _LEAST_GAIN:
        return None
    values = axes @ np.linalg.solve(root, np.array([sketch.latents[k].values for k in which]))
    latents, turned = list(sketch.latents), np.linalg.solve(axes.T, weights)
    for k, scores, slopes, alike in zip(which, values, turned, axes @ root.T, strict=True):
        nearest = np.abs(alike).argmax()
        old, trait, shape = sketch.latents[which[nearest]], Trait(), (0.0, 0.0)
        if old.trait and abs(alike[nearest]) > _SAME_TRAIT:
            trait, shape = old.trait, (np.sign(alike[nearest]) * old.shape[0], old.shape[1])
        latents[k] = replace(latents[k], values=scores, weights=slopes, trait=trait, shape=shape)
    return sketch.with_latents(latents)


def _sparsest(
    effects: Floats, sizes: Ints, axes: np.ndarray, width: float = 1.0
) -> tuple[float, Floats]:
    """The nearest minimum of `_penalty`, and its axes. Under a wider spike there are fewer."""
    from scipy.optimize import minimize  # slow to import, and only a hybrid needs it

    found = minimize(_penalty, axes.ravel(), (effects, sizes, width), "L-BFGS-B", True, tol=1e-6)
    axes = found.x.reshape(axes.shape)
    return found.fun, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _penalty(flat: np.ndarray, effects: Floats, sizes: Ints, width: float) -> tuple[float, Floats]:
    """Minus the log prior, with each new trait a row of `flat` times the independent ones.

    A search under a wider spike takes the effects as they are, which keeps the traits apart.
    """
    lengths = np.linalg.norm(flat.reshape(len(effects), -1), axis=1, keepdims=True)
    axes = flat.reshape(len(effects), -1) / lengths
    inverse = np.linalg.inv(axes)
    turned, precision = inverse.T @ effects, (inverse**2).sum(axis=0)
    squares = np.add.reduceat(turned**2, level_offsets(sizes)[:-1], axis=1)
    log_prior, pulls, by_precision = trait_sparsity(
        squares, sizes, precision ** (width == 1), width
    )
    # This keeps traits from merging. Any push on milder correlations would add up over many traits.
    level, rise = allowance(precision) if width == 1 else (0.0, 0.0)
    penalty = (precision - level).sum() / DEPENDENCE_VARIANCE
    by_effect = turned * np.repeat(pulls, sizes, axis=1)
    by_inverse = inverse * ((1 - rise) / DEPENDENCE_VARIANCE - 2 * by_precision * (width == 1))
    slope = -(turned @ by_effect.T + inverse.T @ by_inverse) @ inverse.T
    slope -= axes * (slope * axes).sum(axis=1, keepdims=True)
    return float(penalty / 2 - log_prior), (slope / lengths).ravel()
