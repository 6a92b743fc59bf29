"""The dependence between items that a solution leaves, from which links and traits are proposed."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from comorbid.arrays import Floats
from comorbid.data.answers import MISSING
from comorbid.inference.structured.posterior import Solution
from comorbid.model.rates import answer_logits, item_rates
from comorbid.model.traits import SPREAD

_DRAWS_A_PERSON, _MOST_DRAWS, _DRAWS_AT_ONCE = 4, 30_000, 2000
_LARGEST_WEIGHT = 1.5  # at the start of a new trait, where a rare answer's would be wild


class Leftovers:
    """Given a state drawn from a person's posterior, a true model's residuals are independent."""

    def __init__(self, solution: Solution) -> None:
        engine, structure, rows = solution.posterior.engine, solution.structure, solution.rows
        bases = [kind.basis for kind in structure.kinds]
        self._basis = block_diag(*bases)  # (categories, effects)
        self.sizes = np.array([basis.shape[1] for basis in bases])
        self._item = np.repeat(np.arange(structure.n_items), self.sizes)
        item = np.repeat(np.arange(structure.n_items), rows.n_levels)
        level = np.concatenate([np.arange(n) for n in rows.n_levels])

        least = max(1 / _DRAWS_A_PERSON, rows.n_people / _MOST_DRAWS) / rows.counts
        products = np.zeros((len(self._item),) * 2)
        drawn = engine.posterior_sample(engine.terms(solution.values), least.clip(0, 1)).tocoo()
        for part in np.array_split(np.arange(drawn.nnz), 1 + drawn.nnz // _DRAWS_AT_ONCE):
            own = rows.take(drawn.row[part])
            logits = answer_logits(
                solution.values, solution.design.T[drawn.col[part]], own.covariates
            )
            rates, codes = item_rates(structure, logits, solution.values.links), own.codes[:, item]
            residuals = (((codes == level) - rates) * (codes != MISSING)) @ self._basis
            products += (residuals.T * (drawn.data[part] * own.weights)) @ residuals

        within = self._item[:, None] == self._item
        variances, axes = np.linalg.eigh(products * within + np.eye(len(products)))
        whitening = (axes / np.sqrt(variances)) @ axes.T
        block = np.zeros(structure.n_items, np.int64)
        for label, items in enumerate(structure.blocks):
            block[list(items)] = label
        self._correlation = whitening @ products @ whitening
        self._correlation[block[self._item, None] == block[self._item]] = 0
        self._whitening, self._n_people = whitening, rows.n_people
        self._n_effective = rows.n_people / rows.design_effect

    def pair_statistics(self) -> Floats:
        """(items, items): roughly chi-square, but too small where a latent takes up the pair."""
        belongs = np.arange(len(self.sizes))[:, None] == self._item
        return self._n_effective * (belongs @ self._correlation**2 @ belongs.T)

    def trait_weights(self, items: Sequence[int] | None = None) -> Floats:
        """(categories,) for a trait along the leading direction of these items' correlations."""
        among = np.ones(len(self._item), bool) if items is None else np.isin(self._item, items)
        values, vectors = np.linalg.eigh(self._correlation * np.outer(among, among))
        slopes = self._whitening @ vectors[:, -1] * np.sqrt(max(values[-1], 0.05) * self._n_people)
        return (self._basis @ slopes / SPREAD).clip(-_LARGEST_WEIGHT, _LARGEST_WEIGHT)
