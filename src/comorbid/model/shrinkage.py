"""The parameters' prior: wide normals, and a sparse factor that holds small effects near zero."""

from typing import NamedTuple

import numpy as np

from comorbid.arrays import Floats, Ints
from comorbid.numerics.jit import jit
from comorbid.numerics.simd import exp, log

# On the scale of weights. A yes-or-no item's log odds ratio is √2 times its effect here.
EFFECT_VARIANCE = 4.5
SPIKE_SCALE = 0.3 / np.sqrt(2)  # An effect of this size is a log odds ratio of 0.3.
# A trait's effect spans two standard deviations, and a well-made item's is far above a feature's.
SLOPE_VARIANCE = 8 * EFFECT_VARIANCE
# Past this size the sparse prior stops pulling a trait's effect. If it went on, many traits would
# rotate to shrink their large effects, at the price of false small ones and lower correlations.
SLAB_SCALE = 4 * SPIKE_SCALE
_MOST_PRECISION, _BEND = 3.5, 12  # See `trait_sparsity`.
# Turning a feature over changes the intercepts, so their priors are too wide to care.
INTERCEPT_VARIANCE = 200.0
LINK_VARIANCE = 4.0  # Two yes-or-no items' log odds ratio is twice their link's parameter.
# Of the log odds ratios between latents, and of the features' intercepts.
DEPENDENCE_VARIANCE, PREVALENCE_VARIANCE = 4.0, 50.0
SHAPE_VARIANCE = 2.0  # It spreads a trait's skew and flatness about evenly over their ranges.
SPREAD_VARIANCE = 0.5  # of a log ratio of standard deviations
# What an effect of zero counts for among the parameters. In a wider table it counts for less, or a
# feature would pay more for the items that it leaves alone than for its own.
LEAST_COUNT, MOST_ITEMS_COUNTED = 0.25, 50
# A graded item's thresholds stay apart, as if this many more people had given each inner level.
_PEOPLE_A_LEVEL = 0.5


class Shrinkage(NamedTuple):
    """log p = −Σ precision x² / 2 − Σ_groups (1 + m) / 2 × log(1 + |x|² / (m SPIKE_SCALE²)).

    A group is one feature's m effects on one item. One of size 0 is skipped. Each of `thresholds`
    must stay above the parameter that follows it.
    """

    precision: Floats  # (size,)
    group_start: Ints
    group_size: Ints
    thresholds: Ints = np.empty(0, np.int64)


def trait_sparsity(
    squares: Floats, sizes: Ints, precision: Floats, width: float = 1.0
) -> tuple[float, Floats, Floats]:
    """The sparse part of the log prior of traits' effects, from their (traits, items) `squares`.

    It also gives how hard that pulls each effect, and its slope in each trait's `precision`, which
    is the diagonal of the inverse correlations. An effect is taken for the part of its trait that
    the others don't predict. Otherwise lower correlations would be rewarded for making the noise in
    the small effects smaller. That allowance levels off, or two traits could gain by merging.
    """
    level, slope = allowance(precision)
    spikes = np.maximum(sizes, 1) * (level[:, None] * (width * SPIKE_SCALE) ** 2)
    slabs = spikes * (width * SLAB_SCALE / SPIKE_SCALE) ** 2
    total = ((1 + sizes) * np.log((1 + squares / slabs) / (1 + squares / spikes))).sum() / 2
    pulls = (1 + sizes) * (1 / (spikes + squares) - 1 / (slabs + squares))
    return float(total), pulls, (pulls * squares).sum(axis=-1) * slope / (2 * level)


def allowance(precision: Floats) -> tuple[Floats, Floats]:
    """`precision` as far as it counts, and the slope of that."""
    share = (1 + (precision / _MOST_PRECISION) ** _BEND) ** (-1 / _BEND)
    return precision * share, share ** (1 + _BEND)


def least_count(n_items: int) -> float:
    return LEAST_COUNT * min(1, MOST_ITEMS_COUNTED / n_items)


@jit
def shrink(shrinkage: Shrinkage, position: Floats) -> tuple[float, Floats]:
    """The log prior, up to a constant, and its gradient."""
    log_prior, gradient = 0.0, np.empty(position.size)
    for i in range(position.size):
        gradient[i] = -shrinkage.precision[i] * position[i]
        log_prior += 0.5 * gradient[i] * position[i]
    for g in range(shrinkage.group_start.size):
        first, size = shrinkage.group_start[g], shrinkage.group_size[g]
        if not size:
            continue
        total = spike = size * SPIKE_SCALE**2
        for i in range(first, first + size):
            total += position[i] ** 2
        log_prior -= 0.5 * (1 + size) * log(total / spike)
        for i in range(first, first + size):
            gradient[i] -= (1 + size) * position[i] / total
    for i in shrinkage.thresholds:
        room = 1 - exp(np.sqrt(2) * (position[i + 1] - position[i]))
        if not room > 0:
            return -np.inf, gradient
        log_prior += _PEOPLE_A_LEVEL * log(room)
        push = _PEOPLE_A_LEVEL * np.sqrt(2) * (1 - room) / room
        gradient[i] += push
        gradient[i + 1] -= push
    return log_prior, gradient
