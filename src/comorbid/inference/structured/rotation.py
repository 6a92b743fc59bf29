"""Rotating traits to the sparsest effects.

Normal traits fit alike under any oblique rotation, so only the prior chooses between those. That
ridge is long and curved, and an ascent in all parameters would crawl along it.
"""

from dataclasses import replace

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import level_offsets
from comorbid.inference.structured.sketch import Sketch
from comorbid.model.parameters import DEPENDENCE_VARIANCE, SPIKE_SCALE
from comorbid.model.structure import Trait

_STARTS = 8
_LEAST_GAIN = 1.0  # in log prior


def rotated(sketch: Sketch) -> Sketch | None:
    """None where no rotation gains."""
    which = [k for k, own in enumerate(sketch.latents) if own.trait and not own.trait.general]
    if len(which) < 2 or sketch.base.moves is not None:
        return None
    n_traits, n_levels = len(which), np.array(sketch.base.n_levels)
    root = np.linalg.cholesky(sketch.correlation()[np.ix_(which, which)] + 1e-6 * np.eye(n_traits))
    loadings = root.T @ np.array([sketch.latents[k].weights for k in which])
    starts = level_offsets(n_levels)[:-1]
    spikes = (n_levels - 1).clip(1) * SPIKE_SCALE**2
    powers = (1 + np.array([kind.basis.shape[1] for kind in sketch.base.kinds])) / 2

    def penalty(flat: np.ndarray) -> tuple[float, Floats]:
        """Minus the log prior, with each new trait a row of `flat` times the independent ones."""
        lengths = np.linalg.norm(flat.reshape(n_traits, -1), axis=1, keepdims=True)
        axes = flat.reshape(n_traits, -1) / lengths
        inverse = np.linalg.inv(axes)
        weights = inverse.T @ loadings
        totals = spikes + np.add.reduceat(weights**2, starts, axis=1)
        by_weight = 2 * weights * np.repeat(powers / totals, n_levels, axis=1)
        # This term stands for the prior on the correlations, which keeps the traits apart.
        apart = (inverse**2).sum() / (2 * DEPENDENCE_VARIANCE)
        slope = -(weights @ by_weight.T + inverse.T @ inverse / DEPENDENCE_VARIANCE) @ inverse.T
        slope -= axes * (slope * axes).sum(axis=1, keepdims=True)
        return float((np.log(totals / spikes) @ powers).sum() + apart), (slope / lengths).ravel()

    from scipy.optimize import minimize  # slow to import, and only a hybrid needs it

    rng = np.random.default_rng(0)
    tries = [root, *(np.linalg.qr(rng.normal(size=root.shape))[0] for _ in range(_STARTS))]
    found = (minimize(penalty, own.ravel(), jac=True, method="L-BFGS-B", tol=1e-5) for own in tries)
    best = min(found, key=lambda result: result.fun)
    if best.fun > penalty(root.ravel())[0] - _LEAST_GAIN:
        return None
    axes = best.x.reshape(n_traits, -1)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    values = axes @ np.linalg.solve(root, np.array([sketch.latents[k].values for k in which]))
    latents = list(sketch.latents)
    for k, own, weights in zip(which, values, np.linalg.solve(axes.T, loadings), strict=True):
        latents[k] = replace(
            latents[k], values=own, weights=weights, trait=Trait(), shape=(0.0, 0.0)
        )
    return sketch.with_latents(latents)
