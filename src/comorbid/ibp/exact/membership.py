"""Moves on who has which feature, given the weights."""

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.ibp.exact.state import Cells, count_holders, sorted_cells
from comorbid.model.features import MAX_FEATURES
from comorbid.model.layout import SparseRows
from comorbid.model.listed import Groups
from comorbid.model.patterns import pattern_terms
from comorbid.numerics.bits import index_patterns
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import exp_in_place, row_sums

_FEW = 12  # Up to this many expected hits, counting them one by one is quicker than halving.


@jit
def binomial(n: int, p: float, rng: np.random.Generator) -> int:
    """A binomial draw, made by halving: the median of n uniforms is a beta variable.

    It compiles in a fraction of the time that numba's own takes.
    """
    hits = 0
    while n > _FEW and n * min(p, 1 - p) > _FEW:
        rank = 1 + n // 2
        below = rng.standard_gamma(float(rank))
        median = below / (below + rng.standard_gamma(float(n + 1 - rank)))
        if median < p:
            hits, n, p = hits + rank, n - rank, (p - median) / (1 - median)
        else:
            n, p = rank - 1, p / median
    rare = min(p, 1 - p)
    left, n_rare = rng.random(), 0
    if left < n * rare:  # Or else surely none, as P(any) <= n p.
        left, mass = 1 - left, (1 - rare) ** n
        while left > mass and n_rare < n:
            left -= mass
            mass *= (n - n_rare) * rare / ((n_rare + 1) * (1 - rare))
            n_rare += 1
    return hits + (n_rare if p <= 0.5 else n - n_rare)


@jit
def redraw_columns(
    table: SparseRows,
    cells: Cells,
    contrasts: Floats,
    log_odds: Floats,
    slots: Ints,
    rng: np.random.Generator,
) -> Cells:
    """Gibbs: given its prevalence and weights, people have a feature independently."""
    for slot in slots:
        bit = 1 << slot
        bases, base = index_patterns(cells.mask & ~bit)
        without = pattern_terms(contrasts, bases, table.blocks)[1]
        costs = pattern_terms(contrasts, bases | bit, table.blocks)[1]
        for p in range(bases.size):
            for d in range(costs.shape[1]):
                costs[p, d] -= without[p, d]
        totals, weights = row_sums(costs), contrasts[1 + slot]

        # Cells that differ in this feature alone are pooled, and then divided afresh.
        size = cells.row.size
        rows, counts = np.empty(size, np.int64), np.empty(size, np.int64)
        masks, against = np.empty(size, np.int64), np.empty(size)
        pool_of = np.full(bases.size, -1, np.int64)
        n_pools, first_pool, row, evidence = 0, 0, -1, 0.0
        for c in range(size):
            if cells.row[c] != row:
                row, first_pool, evidence = cells.row[c], n_pools, log_odds[slot]
                for i in range(table.answer_start[row], table.answer_start[row + 1]):
                    evidence += weights[table.answers[np.uint64(i)]]
            p = base[c]
            if pool_of[p] >= first_pool:
                counts[pool_of[p]] += cells.people[c]
                continue
            pool_of[p] = n_pools
            rows[n_pools], counts[n_pools], masks[n_pools] = row, cells.people[c], bases[p]
            against[n_pools] = totals[p] - evidence
            for i in range(table.missing_start[row], table.missing_start[row + 1]):
                against[n_pools] -= costs[p, table.missing[i]]
            n_pools += 1
        exp_in_place(against[:n_pools])

        new_rows, new_counts = np.empty(2 * n_pools, np.int64), np.empty(2 * n_pools, np.int64)
        new_masks = np.empty(2 * n_pools, np.int64)
        size = n_holders = 0
        for i in range(n_pools):
            if counts[i] == 1:
                having = int(rng.random() * (1 + against[i]) < 1)
            else:
                having = binomial(counts[i], 1 / (1 + against[i]), rng)
            n_holders += having
            new_rows[size], new_counts[size], new_masks[size] = rows[i], having, masks[i] | bit
            size += having > 0
            new_rows[size], new_masks[size] = rows[i], masks[i]
            new_counts[size] = counts[i] - having
            size += having < counts[i]
        if n_holders:  # A feature can end only by the death move.
            cells = Cells(new_rows[:size], new_counts[:size], new_masks[:size])
    return cells


@jit
def draw_cells(groups: Groups, posterior: Floats, rng: np.random.Generator) -> Cells:
    """Deal each group's people among its patterns, in proportion to `posterior`."""
    most = groups.pattern.size
    rows, counts = np.empty(most, np.int64), np.empty(most, np.int64)
    masks = np.empty(most, np.int64)
    size = 0
    for g in range(groups.row.size):
        left, mass = groups.people[g], 0.0
        for e in range(groups.begin[g], groups.end[g]):
            mass += posterior[e]
        e, last = groups.begin[g], groups.end[g] - 1
        while left:
            if left == 1:
                taken, point = 1, rng.random() * mass
                while e < last and point >= posterior[e]:
                    point -= posterior[e]
                    e += 1
            elif e == last or posterior[e] >= mass:
                taken = left
            else:
                taken = binomial(left, posterior[e] / mass, rng)
            if taken:
                rows[size], counts[size] = groups.row[g], taken
                masks[size] = groups.masks[groups.pattern[e]]
                size += 1
            left, mass, e = left - taken, mass - posterior[e], e + 1
    return sorted_cells(rows[:size], counts[:size], masks[:size])


@jit
def birth_and_death(
    table: SparseRows,
    cells: Cells,
    contrasts: Floats,
    newborn: Floats,
    alpha: float,
    rng: np.random.Generator,
) -> Cells:
    """Metropolis on features that one person holds, with prevalences integrated out.

    Each try gives a random person a feature, or ends a random singleton. `newborn` holds a draw
    from the weights' prior for each try. The IBP's α/N cancels the 1/N of choosing the person.
    """
    size, n_people = cells.row.size, table.counts.sum()
    spare = np.zeros(len(newborn), np.int64)
    rows, counts = np.concatenate((cells.row, spare)), np.concatenate((cells.people, spare))
    masks = np.concatenate((cells.mask, spare))
    holders = count_holders(cells)
    for attempt in range(len(newborn)):
        n_singletons = n_free = 0
        for slot in range(MAX_FEATURES):
            n_singletons += holders[slot] == 1
            n_free += holders[slot] == 0
        c, is_birth = 0, rng.random() < 0.5
        if is_birth and n_free:
            slot = _nth_with(holders, 0, int(rng.random() * n_free))
            person = int(rng.random() * n_people)
            while person >= counts[c]:
                person, c = person - counts[c], c + 1
            for f in range(newborn.shape[1]):
                contrasts[1 + slot, f] = newborn[attempt, f]
            gain = _gain(table, rows[c], masks[c], slot, contrasts)
            if np.log(rng.random()) < gain + np.log(alpha / (n_singletons + 1)):
                counts[c] -= 1
                rows[size], counts[size], masks[size] = rows[c], 1, masks[c] | (1 << slot)
                holders[slot], size = 1, size + 1
        elif n_singletons and not is_birth:
            slot = _nth_with(holders, 1, int(rng.random() * n_singletons))
            while not (counts[c] and (masks[c] >> slot) & 1):
                c += 1
            loss = _gain(table, rows[c], masks[c] ^ (1 << slot), slot, contrasts)
            if np.log(rng.random()) < np.log(n_singletons / alpha) - loss:
                masks[c] ^= 1 << slot
                holders[slot] = 0
    return sorted_cells(rows, counts, masks)


@jit
def _nth_with(holders: Ints, wanted: int, n: int) -> int:
    slot = -1
    while n >= 0:
        slot += 1
        n -= holders[slot] == wanted
    return slot


@jit
def _gain(table: SparseRows, row: int, mask: int, slot: int, contrasts: Floats) -> float:
    """The change in one person's log-likelihood on adding the feature in `slot` to `mask`."""
    both = np.full(2, mask, np.int64)
    both[1] |= 1 << slot
    normalisers = pattern_terms(contrasts, both, table.blocks)[1]
    totals = row_sums(normalisers)
    gain = totals[0] - totals[1]
    for i in range(table.answer_start[row], table.answer_start[row + 1]):
        gain += contrasts[1 + slot, table.answers[i]]
    for i in range(table.missing_start[row], table.missing_start[row + 1]):
        gain += normalisers[1, table.missing[i]] - normalisers[0, table.missing[i]]
    return gain
