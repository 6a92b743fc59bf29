"""How far a sum of items will do as a score, and where along a trait the items measure well."""

from typing import Any

import numpy as np
import pandas as pd

from comorbid.analysis.loadings import SALIENT, Responses
from comorbid.analysis.scale.blocks import Block, Population
from comorbid.arrays import Bools, Floats
from comorbid.data.answers import Rows
from comorbid.model.features import FeatureModel
from comorbid.model.traits import SPREAD, correlation_root

RANGE = np.linspace(-4, 4, 81)  # of a trait, in standard deviations
_STATES, _ROUNDS, _NUDGE = 2048, 100, 1e-5
_LEAST_SHARED = 0.2  # of the traits' variance, on average, for them to count as going together


def reliability_table(model: FeatureModel, rows: Rows) -> pd.DataFrame:
    """A row for each trait's own items and, as trait 0, one for all the items together.

    Items that run against their trait count as reversed.
    """
    if not model.n_traits:
        return pd.DataFrame()
    responses, structure = Responses.of(model), model.structure
    loadings, population = (
        responses.loadings(model),
        Population(structure, model.values, rows, _STATES),
    )
    is_general = np.array([trait.general for trait in structure.traits])
    sums = _Sums(model, responses, population)
    general = _general_loadings(model, loadings)
    # A trait's items are those stated or, in a free fit, those that load on it most.
    if structure.moves is None:
        sizes = np.abs(loadings) * np.where(is_general, SALIENT, 1)[:, None]
        members = (sizes == sizes.max(axis=0)) | is_general[:, None]
        members &= np.abs(loadings) >= SALIENT
    else:
        members = structure.free_weights[0, 1 + model.n_features :]
    found: list[dict[str, Any]] = []
    if general is not None and (items := members.any(axis=0)).any():
        communality = (responses.explained / (1 + responses.explained))[items].sum()
        found.append(
            {"trait": 0}
            | sums.omegas(np.sign(general) * items, general)
            | {"general_share": (general[items] ** 2).sum() / communality}
        )
    for trait in np.flatnonzero(~is_general & (members.sum(axis=1) > 1)):
        # Beside a general trait, a group trait's loadings may have either sign.
        signs = np.sign(loadings[trait] if general is None or not is_general.any() else general)
        found.append({"trait": trait + 1} | sums.omegas(signs * members[trait], general))
    return pd.DataFrame(found)


class _Sums:
    def __init__(self, model: FeatureModel, responses: Responses, population: Population) -> None:
        self._noise, self._shares = 1 / (1 + responses.explained), population.people.shares
        design = population.people.regressors[:, : len(responses.effects)]
        self._common = design @ responses.effects * np.sqrt(self._noise)
        self._blocks = []
        for items in model.structure.blocks:
            block = Block(model.structure, items)
            ranks = [
                np.argsort(responses.ranked[d])[cells]
                for d, cells in zip(items, block.cells.T, strict=True)
            ]
            self._blocks.append((list(items), np.transpose(ranks), population.chances(block)))

    def omegas(self, signs: Floats, general: Floats | None) -> dict[str, Any]:
        """For the sum of the items whose sign isn't 0."""
        common = _variance(self._common @ signs, self._shares[: len(self._common)])
        total = common + self._noise @ signs**2
        means, within = np.zeros(len(self._shares)), 0.0
        for items, ranks, chances in self._blocks:
            if signs[items].any():
                means += (mean := chances @ (ranks @ signs[items]))
                within += self._shares @ (chances @ (ranks @ signs[items]) ** 2 - mean**2)
        between = _variance(means, self._shares)
        return {
            "n_items": np.count_nonzero(signs),
            "omega": common / total,
            "omega_sum": between / (between + within),
        } | ({} if general is None else {"omega_hierarchical": (general @ signs) ** 2 / total})


def _variance(values: Floats, shares: Floats) -> float:
    return float(np.average((values - np.average(values, 0, shares)) ** 2, 0, shares))


def _general_loadings(model: FeatureModel, loadings: Floats) -> Floats | None:
    """On a general trait, or else on one factor behind the traits (Schmid and Leiman 1957)."""
    is_general: Bools = np.array([trait.general for trait in model.structure.traits])
    if is_general.any():
        return loadings[is_general.argmax()]
    root = correlation_root(model.values.mixing)
    reduced, second_order = root @ root.T, np.ones(model.n_traits)
    for _ in range(_ROUNDS):  # of principal axes
        np.fill_diagonal(reduced, second_order**2)
        sizes, axes = np.linalg.eigh(reduced)
        second_order = (axes[:, -1] * np.sqrt(max(sizes[-1], 0))).clip(-1, 1)
    if model.n_traits < 2 or np.mean(second_order**2) < _LEAST_SHARED:
        return None
    return second_order @ loadings


def logits_along(model: FeatureModel, trait: int, scores: Floats = RANGE) -> Floats:
    """(scores, categories), with other traits at their means, and features as most have them."""
    weights = model.values.weights[0]
    usual = weights[0] + (model.prevalence > 0.5) @ weights[1 : 1 + model.n_features]
    return usual + np.outer(SPREAD * scores, weights[1 + model.n_features + trait])


def information_table(model: FeatureModel) -> pd.DataFrame:
    """Fisher's information of all the items, along each trait."""
    if not model.n_traits:
        return pd.DataFrame()
    traits, information = range(model.n_traits), np.zeros(model.n_traits * len(RANGE))
    logits = [
        np.vstack([logits_along(model, t, RANGE + step) for t in traits]) for step in (0, _NUDGE)
    ]
    for items in model.structure.blocks:
        block = Block(model.structure, items)
        here, there = (block.chances(x[:, block.categories], model.values.links) for x in logits)
        information += (((there - here) / _NUDGE) ** 2 / here.clip(1e-9)).sum(axis=1)
    return pd.DataFrame(
        {
            "trait": np.repeat(traits, len(RANGE)) + 1,
            "score": np.tile(RANGE.round(6), model.n_traits),
            "information": information,
            "standard_error": information.clip(1e-12) ** -0.5,
        }
    )
