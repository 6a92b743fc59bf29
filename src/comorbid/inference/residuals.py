"""What a model leaves unexplained, from which a search proposes new features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets
from comorbid.model.items import Kind
from comorbid.model.layout import Layout
from comorbid.model.listed import Groups

_MOST_RESIDUALS = 1 << 22  # numbers in the matrix of residuals
N_DIRECTIONS = 3  # Later eigenvectors are mostly noise.
_COST_A_RESIDUAL = 15.0  # roughly in nanoseconds, as the searches count their work


class Components(NamedTuple):
    values: Floats  # (directions,) largest first
    vectors: Floats  # (directions, residuals)
    projections: Floats  # (directions, entries)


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
        # Entries with `least` people or more are all kept. The others are sampled systematically,
        # and stand for that many.
        least = 1.0
        while np.minimum(people / least, 1).sum() * len(layout.item) > _MOST_RESIDUALS:
            least *= 1.5
        running = np.cumsum(np.minimum(people / least, 1)) + rng.random()
        entries = np.flatnonzero(np.diff(np.floor(running), prepend=0) > 0)
        row = np.searchsorted(groups.end, entries, side="right")
        self.people = np.maximum(people[entries], least)
        self.masks = groups.masks[groups.pattern[entries]]

        offsets = level_offsets(layout.n_levels)
        item = np.searchsorted(offsets, layout.category, side="right") - 1
        codes = rows.codes[row][:, item]
        self._expected = probabilities[groups.pattern[entries]]
        self._expected[codes == MISSING] = 0.0
        self._residuals = (
            codes == (layout.category - offsets[item]).astype(np.int8)
        ) - self._expected
        self._layout = layout
        self.work = _COST_A_RESIDUAL * self._expected.size

    def components(self, among: Ints, kinds: Sequence[Kind], how_many: int) -> Components:
        """The leading eigenvectors of the residuals' correlations between items.

        Where `kinds` restrict how a feature may move an item, only such residuals count.
        """
        free = slice(self._layout.n_items, None)
        own = slice(None) if len(among) == len(self.people) else among
        people, item = self.people[own], self._layout.contrast_item
        scaled = self._residuals[own, free] * np.sqrt(people)[:, None]
        if any(kind.basis.shape[1] < kind.n_levels - 1 for kind in kinds):
            scaled = scaled @ self._layout.contrasts(_bases(kinds)).T
            item = np.repeat(np.arange(len(kinds)), [kind.basis.shape[1] for kind in kinds])
            variances = np.einsum("nf,nf->f", scaled, scaled)
        else:
            expected = self._expected[own, free]
            variances = people @ expected - np.einsum("n,nf,nf->f", people, expected, expected)
        scales = 1 / np.sqrt(variances + 1)
        correlation = scaled.T @ scaled * scales * scales[:, None]
        correlation[item[:, None] == item] = 0
        last = len(item) - 1
        values, vectors = eigh(correlation, subset_by_index=(max(0, last + 1 - how_many), last))
        values, vectors = values[::-1], vectors[:, ::-1].T
        projections = (vectors * scales) @ scaled.T / np.sqrt(people)
        signs = towards_tail(projections, people)[:, None]
        return Components(values, vectors * signs, projections * signs)

    def projections(self, among: Ints, kinds: Sequence[Kind] = ()) -> Floats:
        """(directions, among)"""
        return self.components(among, kinds, N_DIRECTIONS).projections

    def top(self, among: Ints, projection: Floats, share: float) -> tuple[Ints, Ints]:
        """Cut `among` into the `share` of people highest on `projection`, and the rest."""
        ranked = among[np.argsort(-projection, kind="stable")]
        total = np.cumsum(self.people[ranked])
        cut = max(1, int(np.searchsorted(total, share * total[-1])))
        return ranked[:cut], ranked[cut:]

    def shift(self, among: Ints) -> Floats:
        """The contrasts that would bring these people's predicted answers to their real ones."""
        people, layout = np.zeros(len(self.people)), self._layout
        people[among] = self.people[among]
        ratio = np.log1p(people @ self._residuals / (people @ self._expected + 1))
        return ratio[layout.n_items :] - ratio[layout.contrast_item]


def towards_tail(projections: Floats, people: Floats) -> Floats:
    """Signs. A feature that few people have shows as a long tail, so point that way."""
    return np.where((projections * projections * projections) @ people < 0, -1.0, 1.0)


def _bases(kinds: Sequence[Kind]) -> Floats:
    """(effects, categories), block-diagonal. SciPy's `block_diag` is too slow for a search."""
    bases = [kind.basis.T for kind in kinds]
    ends = np.cumsum([(0, 0), *(basis.shape for basis in bases)], axis=0)
    whole = np.zeros(ends[-1])
    for basis, (top, left), (bottom, right) in zip(bases, ends, ends[1:], strict=False):
        whole[top:bottom, left:right] = basis
    return whole
