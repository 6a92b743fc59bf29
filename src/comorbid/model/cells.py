"""Rows of answers in terms of blocks. A *cell* is one combination of a block's answers.

Each block is a multinomial logit over its cells, against its commonest one. A row with gaps is
consistent with a *set* of cells, whose odds are summed. So with η the cells' logits,

    log p(row | state) = Σ_{cells given} η + Σ_{sets} ± log Σ_{cells of the set} exp η

where each whole block is a set with the sign −, and each block with gaps adds one with the sign +.
A block that a covariate moves has a copy of its cells for each profile of covariates.
"""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from comorbid.arrays import Floats, Ints
from comorbid.data.answers import MISSING, Rows, level_offsets
from comorbid.model.structure import Structure
from comorbid.numerics.products import Entries

_Entries = tuple[Ints | int, Ints | int, Floats | float]  # rows, columns and values, to broadcast


class Cells:
    """It depends on a structure's items, links and covariates, and not on its latents."""

    def __init__(self, structure: Structure, rows: Rows) -> None:
        n_rows, self._structure = len(rows.counts), structure
        covariates = np.zeros((n_rows, 0)) if rows.covariates is None else rows.covariates
        self.profiles, self.profile = covariates[:1], np.zeros(n_rows, np.int64)
        if structure.n_covariates:
            self.profiles, self.profile = np.unique(covariates, axis=0, return_inverse=True)
        self._offsets = level_offsets(rows.n_levels)
        self._n_cells = self._n_sets = 0
        self._parts: dict[str, list[_Entries]] = {name: [] for name in ("logits", "given", "sets")}
        self._parts |= {"terms": [], "common": [], "references": []}
        for block in structure.blocks:
            self._add(block, rows)

        n_sources = (1 + structure.n_covariates) * self._offsets[-1] + structure.link_starts[-1]
        # From the categories under each covariate, and then the links' cells.
        self.to_logits = self._matrix("logits", self._n_cells, n_sources)
        self.given = self._matrix("given", n_rows, self._n_cells)
        self.sets = self._matrix("sets", self._n_sets, self._n_cells)
        self.terms = self._matrix("terms", n_rows, self._n_sets)  # each row's own signs
        self.common = self._matrix("common", 1, self._n_sets).toarray()[0]  # and every row's
        self.references = self._matrix("references", self._n_sets, 1).toarray()  # 1 if it has one
        self.from_logits, self.by_cell, self.in_sets = (
            matrix.T.tocsr() for matrix in (self.to_logits, self.given, self.sets)
        )

    @cached_property
    def entries(self) -> tuple[Entries, Entries, Entries]:
        """`to_logits`, `given` and `sets`, for the kernel."""
        return Entries.of(self.to_logits), Entries.of(self.given), Entries.of(self.sets)

    def _add(self, block: tuple[int, ...], rows: Rows) -> None:
        shape = tuple(rows.n_levels[list(block)].tolist())
        levels, codes = np.array(list(product(*map(range, shape)))), rows.codes[:, list(block)]
        has_gaps = (codes == MISSING).any(axis=1)
        whole, gaps = np.flatnonzero(~has_gaps), np.flatnonzero(has_gaps)
        cell = np.ravel_multi_index(tuple(codes[whole].T), shape)
        reference = np.bincount(cell, rows.weights[whole], len(levels)).argmax()
        others = np.delete(np.arange(len(levels)), reference)

        columns = sorted({1 + p for p, _, item in self._structure.direct if item in block})
        profiles, profile = np.ones((1, 1)), np.zeros(len(codes), np.int64)
        if columns:
            own = self.profiles[:, np.subtract(columns, 1)]
            profiles, profile = np.unique(own, axis=0, return_inverse=True)
            profiles, profile = np.insert(profiles, 0, 1, axis=1), profile[self.profile]
        copies = self._n_cells + np.arange(len(profiles) * len(others)).reshape(len(profiles), -1)
        self._n_cells += copies.size
        sources = self._sources(block, levels)
        for column, factor in zip([0, *columns], profiles.T[:, :, None, None], strict=True):
            used = sources[:, : len(block)] + column * self._offsets[-1] if column else sources
            self._parts["logits"] += [
                (copies[..., None], used[others], factor),
                (copies[..., None], used[reference], -factor),
            ]
        chose, cell = whole[cell != reference], cell[cell != reference]
        self._parts["given"].append((chose, copies[profile[chose], cell - (cell > reference)], 1.0))

        # The first kind of set is the whole block, which is also what a row with no answer has.
        kinds, kind = np.full((1, len(block)), MISSING), np.zeros(len(gaps), np.int64)
        if block[1:]:
            kinds, kind = np.unique(np.vstack([kinds, codes[gaps]]), axis=0, return_inverse=True)
            kind = kind[1:]
        sets = self._n_sets + np.arange(len(profiles) * len(kinds)).reshape(len(profiles), -1)
        self._n_sets += sets.size
        holds = ((kinds[:, None] == levels) | (kinds[:, None] == MISSING)).all(axis=2)
        which, member = np.nonzero(holds[:, others])
        self._parts["sets"].append((sets[:, which], copies[:, member], 1.0))
        self._parts["references"].append((sets, 0, 1.0 * holds[:, reference]))
        self._parts["terms"].append((gaps, sets[profile[gaps], kind], 1.0))
        if columns:
            self._parts["terms"].append((np.arange(len(codes)), sets[profile, 0], -1.0))
        else:
            self._parts["common"].append((0, sets[0, 0], -1.0))

    def _sources(self, block: tuple[int, ...], levels: Ints) -> Ints:
        """(cells, items + links): the weights whose sum is each cell's logit."""
        structure, sources = self._structure, [self._offsets[list(block)] + levels]
        starts = (1 + structure.n_covariates) * self._offsets[-1] + structure.link_starts
        for (a, b), start in zip(structure.links, starts, strict=False):
            if a in block:
                first, second = levels[:, block.index(a)], levels[:, block.index(b)]
                sources.append(start + first * structure.n_levels[b] + second)
        return np.column_stack(sources)

    def _matrix(self, name: str, *shape: int) -> sparse.csr_array:
        parts = [np.broadcast_arrays(*part) for part in self._parts.pop(name)]
        if not parts:
            return sparse.csr_array(shape)
        row, column, value = (np.concatenate(own, axis=None) for own in zip(*parts, strict=True))
        matrix = sparse.csr_array((value, (row, column)), shape=shape)
        matrix.eliminate_zeros()
        return matrix
