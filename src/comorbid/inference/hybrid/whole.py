"""A hybrid from start to end: the search, what the user asks beyond it, and the last fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats
from comorbid.inference.chain import Monitor
from comorbid.inference.driver import drive
from comorbid.inference.hybrid import asked
from comorbid.inference.hybrid.beginning import FEW_LATENTS, searched_rows
from comorbid.inference.hybrid.criterion import Criterion
from comorbid.inference.hybrid.search import StructureSearch
from comorbid.inference.optimum import Optimum
from comorbid.inference.structured.posterior import FINE, Fitter, Solution
from comorbid.inference.structured.sketch import Sketch
from comorbid.inference.structured.stated import LEAST_STARTS, given_features
from comorbid.inference.structured.upright import finished
from comorbid.model.structure import Structure
from comorbid.settings import Settings


class Hybrid(NamedTuple):
    solution: Solution
    runners_up: dict[tuple[int, int], float]  # see `StructureSearch.runners_up`


def fit_hybrid(
    fitters: tuple[Fitter, Fitter],
    whole: Structure,
    settings: Settings,
    free: Sequence[Optimum],
    up: Floats,
    monitor: Monitor,
) -> Hybrid:
    """`fitters` have the people without their covariates, and with them. Those come in once the
    latents are found, so that they can't replace any.

    `whole` is what the user stated, and `free` are fits of features alone, the chosen one first.
    """
    plain, stated = fitters[0], replace(whole, n_covariates=0, direct=())
    if settings.general and settings.n_features is None:
        settings = replace(settings, n_features=0)
    some = Fitter(searched_rows(plain.rows), plain.variance, map_=plain.map)
    rivals = free if stated.moves is None else _as_features(some, stated, settings)
    search = StructureSearch(some, stated, rivals, Criterion(settings, len(stated.links), up))
    ended = drive(search.resumed, np.random.default_rng(0), monitor)
    search.restore(ended.extra)  # It may have ended in an earlier run.

    found = search.best
    if settings.n_links is not None:
        found = asked.with_links(found, settings.n_links, stated.links)
    found = finished(asked.with_general_trait(found) if settings.general else found, plain)
    if whole.n_covariates:
        sketch = Sketch.of(found).within(replace(whole, bifactor=found.structure.bifactor))
        found = sketch.fit(fitters[1], FINE).as_scored()
    return Hybrid(found, search.runners_up)


def _as_features(fitter: Fitter, stated: Structure, settings: Settings) -> list[Solution]:
    if stated.n_latents > FEW_LATENTS or stated.bifactor or settings.n_features == 0:
        return []
    found = given_features(fitter, stated, LEAST_STARTS, settings.seed, fitter.map)
    return [max(found, key=lambda end: end.log_density)]
