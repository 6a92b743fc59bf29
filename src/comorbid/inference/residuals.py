"""What a model leaves unexplained, from which a search proposes new features."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, eigh

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets
from comorbid.model.items import Kind
from comorbid.model.layout import Layout
from comorbid.model.listed import Groups

_MOST_RESIDUALS = 1 << 22  # numbers in the matrix of residuals
_N_DIRECTIONS = 3


class Residuals:
    """What an optimum leaves unexplained, for a draw of people's features from their posterior."""

    def __init__(
        self,
        rows: Rows,
        layout: Layout,
        groups: Groups,
        people: Floats,
        probabilities: Floats,
        rng: np.random.Generator,
    ) -> None:
        """`people` lies beside `groups.pattern`, and `probabilities` beside `groups.masks`."""
        # Heavy entries are all kept, and light ones by lottery at a weight that makes up for it.
        least = 1.0
        while np.minimum(people / least, 1).sum() * len(layout.item) > _MOST_RESIDUALS:
            least *= 1.5
        lottery = np.cumsum(np.minimum(people / least, 1)) + rng.random()
        entries = np.flatnonzero(np.diff(np.floor(lottery), prepend=0) > 0)
        row = np.searchsorted(groups.end, entries, side="right")
        self.people = np.maximum(people[entries], least)
        self.masks = groups.masks[groups.pattern[entries]]

        offsets = level_offsets(layout.n_levels)
        item = np.searchsorted(offsets, layout.category, side="right") - 1
        codes = rows.codes[row][:, item]
        self._observed = codes == (layout.category - offsets[item]).astype(np.int8)
        self._expected = probabilities[groups.pattern[entries]] * (codes != MISSING)
        self._layout = layout
        self.work = 15.0 * self._expected.size

    def projections(self, among: Ints, kinds: Sequence[Kind] = ()) -> Floats:
        """(directions, among): residuals along the leading eigenvectors of their correlations.

        Where `kinds` restrict how a feature may move an item, only such residuals count.
        """
        free = slice(self._layout.n_items, None)
        people, expected = self.people[among], self._expected[among, free]
        scaled, item = self._observed[among, free] - expected, self._layout.contrast_item
        if any(kind.basis.shape[1] < kind.n_levels - 1 for kind in kinds):
            scaled = scaled @ self._layout.contrasts(block_diag(*(k.basis.T for k in kinds))).T
            item = np.repeat(np.arange(len(kinds)), [kind.basis.shape[1] for kind in kinds])
            scaled /= np.sqrt(people @ scaled**2 + 1)
        else:
            scaled /= np.sqrt(people @ (expected * (1 - expected)) + 1)
        correlation = (scaled.T * people) @ scaled
        correlation[item[:, None] == item] = 0
        last = len(item) - 1
        vectors = eigh(correlation, subset_by_index=(max(0, last + 1 - _N_DIRECTIONS), last))[1]
        projections = (scaled @ vectors[:, ::-1]).T
        # A feature that few people have shows as a long tail, so point that way.
        return projections * np.where(projections**3 @ people < 0, -1, 1)[:, None]

    def top(self, among: Ints, projection: Floats, share: float) -> tuple[Ints, Ints]:
        """Cut `among` into the `share` of people highest on `projection`, and the rest."""
        ranked = among[np.argsort(-projection, kind="stable")]
        total = np.cumsum(self.people[ranked])
        cut = max(1, int(np.searchsorted(total, share * total[-1])))
        return ranked[:cut], ranked[cut:]

    def shift(self, among: Ints) -> Floats:
        """The contrasts that would bring these people's predicted answers to their real ones."""
        people, layout = self.people[among], self._layout
        ratio = np.log((people @ self._observed[among] + 1) / (people @ self._expected[among] + 1))
        return ratio[layout.n_items :] - ratio[layout.contrast_item]
