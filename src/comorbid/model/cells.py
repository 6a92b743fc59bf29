"""Rows of answers in terms of blocks. A *cell* is one combination of a block's answers.

Each block is a multinomial logit over its cells, against its commonest one. A row with gaps is
consistent with a *set* of cells, whose odds are summed. So with η the cells' logits,

    log p(row | state) = Σ_{cells given} η + Σ_{sets} ± log Σ_{cells of the set} exp η

where each whole block is a set with the sign −, and each block with gaps adds one with the sign +.
A block that a covariate moves has a copy of its cells for each profile of covariates.

A graded item has a cell for each threshold, and from those a *level* row of log probabilities for
each answer. Alone it needs no more. Among linked items, the cells' logits take in its levels.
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
        self._bounds: list[Ints] = [np.empty((0, 2), np.int64)]
        self._parts: dict[str, list[_Entries]] = {name: [] for name in ("logits", "given", "sets")}
        self._parts |= {"terms": [], "common": [], "references": [], "alone": [], "linked": []}
        for block in structure.blocks:
            self._add(block, rows)

        n_sources = (1 + structure.n_covariates) * self._offsets[-1] + structure.link_starts[-1]
        # From the categories under each covariate, and then the links' cells.
        self.to_logits = self._matrix("logits", self._n_cells, n_sources)
        self.given = self._matrix("given", n_rows, self._n_cells)
        self.sets = self._matrix("sets", self._n_sets, self._n_cells)
        # (levels, 2): the cells of its threshold and of the next, or −1 past the scale's ends
        self.bounds = np.concatenate(self._bounds)
        self.from_levels = self._matrix("linked", self._n_cells, len(self.bounds))
        levels = self._matrix("alone", n_rows, len(self.bounds)) + self.given @ self.from_levels
        by_profile = np.ones(n_rows), self.profile, np.arange(n_rows + 1)
        profiles = sparse.csr_array(by_profile, shape=(n_rows, len(self.profiles)))
        # (rows, sets + levels + profiles): each row's own signs
        self.uses = sparse.hstack(
            [self._matrix("terms", n_rows, self._n_sets), levels, profiles], "csr"
        )
        self.common = self._matrix("common", 1, self._n_sets).toarray()[0]  # and every row's
        self.references = self._matrix("references", self._n_sets, 1).toarray()  # 1 if it has one

    @cached_property
    def entries(self) -> tuple[Entries, Entries, Entries, Entries]:
        """For the kernel."""
        of = Entries.of
        return of(self.to_logits), of(self.given), of(self.sets), of(self.from_levels)

    def _add(self, block: tuple[int, ...], rows: Rows) -> None:
        columns = sorted({1 + p for p, _, item in self._structure.direct if item in block})
        profiles, profile = np.ones((1, 1)), np.zeros(len(rows.codes), np.int64)
        if columns:
            own = self.profiles[:, np.subtract(columns, 1)]
            profiles, profile = np.unique(own, axis=0, return_inverse=True)
            profiles, profile = np.insert(profiles, 0, 1, axis=1), profile[self.profile]
        factors = dict(zip([0, *columns], profiles.T, strict=True))
        graded = {d: self._add_levels(d, factors) for d in block if d in self._structure.graded}
        if graded and not block[1:]:
            codes = rows.codes[:, block[0]]
            given = np.flatnonzero(codes != MISSING)
            self._parts["alone"].append(
                (given, graded[block[0]][profile[given], codes[given]], 1.0)
            )
            return

        shape = tuple(rows.n_levels[list(block)].tolist())
        levels, codes = np.array(list(product(*map(range, shape)))), rows.codes[:, list(block)]
        has_gaps = (codes == MISSING).any(axis=1)
        whole, gaps = np.flatnonzero(~has_gaps), np.flatnonzero(has_gaps)
        cell = np.ravel_multi_index(tuple(codes[whole].T), shape)
        reference = np.bincount(cell, rows.weights[whole], len(levels)).argmax()
        others = np.delete(np.arange(len(levels)), reference)
        copies = self._n_cells + np.arange(len(profiles) * len(others)).reshape(len(profiles), -1)
        self._n_cells += copies.size
        linear = [at for at, item in enumerate(block) if item not in graded]
        categories = (self._offsets[list(block)] + levels)[:, linear]
        for column, factor in factors.items():
            used = categories + column * self._offsets[-1]
            used = used if column else np.column_stack([used, *self._links(block, levels)])
            self._parts["logits"] += [
                (copies[..., None], used[others], factor[:, None, None]),
                (copies[..., None], used[reference], -factor[:, None, None]),
            ]
        for item, its_levels in graded.items():
            level = levels[:, block.index(item)]
            self._parts["linked"] += [
                (copies, its_levels[:, level[others]], 1.0),
                (copies, its_levels[:, level[[reference]]], -1.0),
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

    def _add_levels(self, item: int, factors: dict[int, Floats]) -> Ints:
        """(profiles, levels): the places of a graded item's levels among all."""
        n_profiles, n_levels = len(factors[0]), self._structure.n_levels[item]
        cells = self._n_cells + np.arange(n_profiles * (n_levels - 1)).reshape(n_profiles, -1)
        self._n_cells += cells.size
        for column, factor in factors.items():
            below = column * self._offsets[-1] + self._offsets[item] + np.arange(n_levels - 1)
            self._parts["logits"] += [
                (cells, below + 1, factor[:, None]),
                (cells, below, -factor[:, None]),
            ]
        first, ends = (
            sum(map(len, self._bounds)),
            np.pad(cells, ((0, 0), (1, 1)), constant_values=-1),
        )
        self._bounds.append(np.column_stack([ends[:, :-1].ravel(), ends[:, 1:].ravel()]))
        return first + np.arange(n_profiles * n_levels).reshape(n_profiles, -1)

    def _links(self, block: tuple[int, ...], levels: Ints) -> list[Ints]:
        """For each link in the block, each cell's place among the sources."""
        first = (1 + self._structure.n_covariates) * self._offsets[-1]
        return [first + places for places in self._structure.link_places(block, levels)]

    def _matrix(self, name: str, *shape: int) -> sparse.csr_array:
        parts = [np.broadcast_arrays(*part) for part in self._parts.pop(name)]
        if not parts:
            return sparse.csr_array(shape)
        row, column, value = (np.concatenate(own, axis=None) for own in zip(*parts, strict=True))
        matrix = sparse.csr_array((value, (row, column)), shape=shape)
        matrix.eliminate_zeros()
        return matrix
