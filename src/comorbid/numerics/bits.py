"""Sets of features held as bit masks, and a hash table of them."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import overload

from comorbid.arrays import Bools, Ints
from comorbid.numerics.jit import jit, jit_inline


def to_bits(masks: Ints, n_features: int) -> Bools:
    return (masks[:, None] >> np.arange(n_features)) & 1 == 1


def to_masks(has: Bools) -> Ints:
    return has.astype(np.int64) @ (np.int64(1) << np.arange(has.shape[1]))


def lowest_bit(mask: int) -> int:
    return (int(mask) & -int(mask)).bit_length() - 1


overload(lowest_bit, strict=False)(lambda mask: lambda mask: trailing_zeros(mask))


@jit_inline
def find_slot(slots: Ints, masks: Ints, mask: int) -> int:
    """Where `mask` is, or would go, in a hash table of indexes into `masks` (-1 is empty)."""
    # Fibonacci hashing, of 31 bits so that the product can't overflow.
    folded = (mask ^ (mask >> 31)) & 0x7FFFFFFF
    slot = ((folded * 0x9E3779B1) >> 20) & (slots.size - 1)
    while slots[slot] >= 0 and masks[slots[slot]] != mask:
        slot = (slot + 1) & (slots.size - 1)
    return slot


@jit
def index_patterns(masks: Ints) -> tuple[Ints, Ints]:
    """The distinct masks in order of appearance, and each mask's index among them."""
    index = np.empty(masks.size, np.int64)
    capacity = 512  # A table that fills up is begun again, larger.
    while True:
        slots = np.full(4 * capacity, -1, np.int64)
        distinct = np.empty(capacity, np.int64)
        size = 0
        for i in range(masks.size):
            slot = find_slot(slots, distinct, masks[i])
            if slots[slot] < 0:
                slots[slot] = size
                distinct[size] = masks[i]
                size += 1
                if size == capacity:
                    break
            index[i] = slots[slot]
        if size < capacity:
            return distinct[:size].copy(), index
        capacity *= 8
