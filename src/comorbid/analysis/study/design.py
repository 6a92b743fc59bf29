"""The variance of totals under stratified sampling of clusters, taken as with replacement."""

import numpy as np
from scipy import sparse

from comorbid.arrays import Bools, Floats, Ints

_MOST_TOTALS = 1 << 23  # numbers held at once
_LEAST_GROUPS = 1024


class Design:
    """Without clusters each person is one, and without strata everyone is in one."""

    def __init__(self, n_people: int, strata: Ints | None, clusters: Ints | None) -> None:
        stratum = np.zeros(n_people, np.int64) if strata is None else _renumbered(strata)
        within = np.arange(n_people) if clusters is None else _renumbered(clusters)
        keys, self.cluster = np.unique(stratum * n_people + within, return_inverse=True)
        self.stratum = keys // n_people  # of each cluster, ascending
        self.sizes = np.bincount(self.stratum)  # clusters in each stratum

    def degrees_of_freedom(self, inside: Bools | Ints | slice = slice(None)) -> int:
        """Clusters less strata, of those that hold anyone `inside` a subpopulation."""
        clusters = np.unique(self.cluster[inside])
        return len(clusters) - len(np.unique(self.stratum[clusters]))

    def groups(self, width: int) -> "Groups":
        """The clusters, or random groups of them if totals of `width` numbers would be too many."""
        return Groups(self, max(_MOST_TOTALS // max(width, 1), _LEAST_GROUPS))


class Groups:
    """Groups of clusters within strata. Fewer groups leave a variance unbiased, and noisier."""

    def __init__(self, design: Design, most: int) -> None:
        sizes, stratum = design.sizes, design.stratum
        self._n_groups = np.minimum(sizes, np.maximum(2, sizes * most // len(stratum)))
        dealt = np.arange(len(stratum))
        if len(stratum) > most:
            dealt = np.lexsort((np.random.default_rng(0).random(len(stratum)), stratum))
        self._first = np.cumsum(self._n_groups) - self._n_groups
        place = dealt - (np.cumsum(sizes) - sizes)[stratum]
        group = self._first[stratum] + place % self._n_groups[stratum]
        self._of_person, self._sizes = group[design.cluster], sizes
        self._clusters = np.bincount(group)

    def zeros(self, width: int) -> Floats:
        return np.zeros((len(self._clusters), width))

    def add(self, totals: Floats, people: Ints, weights: Floats, values: Floats, row: Ints) -> None:
        """Add each person's weight times their row of `values` to the total of their group."""
        groups, index = np.unique(self._of_person[people], return_inverse=True)
        totals[groups] += (
            sparse.csr_array((weights, (index, row)), (len(groups), len(values))) @ values
        )

    def deviations(self, totals: Floats) -> Floats:
        """D, such that DᵀD is the covariance of the sum of all totals.

        A cluster that is alone in its stratum is compared with the mean of all clusters.
        """
        n_groups = self._n_groups
        means = np.add.reduceat(totals, self._first) / self._sizes[:, None]
        means[n_groups == 1] = totals.sum(axis=0) / self._sizes.sum()
        factor = np.sqrt(n_groups / np.maximum(n_groups - 1, 1)).repeat(n_groups)
        return (totals - self._clusters[:, None] * means.repeat(n_groups, axis=0)) * factor[:, None]


def _renumbered(codes: Ints) -> Ints:
    return np.unique(codes, return_inverse=True)[1]
