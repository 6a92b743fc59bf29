"""Whether the items work alike in all parts, and which of them to set free."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from comorbid.analysis.compare.sharing import Mode, Test
from comorbid.arrays import Bools, Floats
from comorbid.data.answers import MISSING, level_offsets
from comorbid.inference.threads import Map
from comorbid.model.parameters import Parameters
from comorbid.model.rates import unlinked_rates
from comorbid.model.structure import Structure

LEVEL = 0.05
LEAST_ANCHORS = 2  # of each latent's leading items stay shared, or it would lose its meaning
_LEADING = 1 / 3  # of a latent's largest effect


class Invariance(NamedTuple):
    table: pd.DataFrame  # `Fit.invariance`
    partial: Mode  # with the items that differ set free


def invariance(shared: Mode, items: Sequence[str], map_: Map) -> Invariance:
    """Items are taken from the most rejected down, by Holm's rule.

    An item that differs makes the others seem to, so each is tested again once those before it are
    free.
    """
    sharing, n_items = shared.sharing, len(items)
    parts, n_contrasts = sharing.parts, sharing.contrasts.shape[1]
    unasked = sum((part.rows.codes == MISSING).all(axis=0) for part in parts.integrators)
    widths = np.array([len(own) // n_contrasts for own in sharing.departures])
    df = (widths * np.clip(n_contrasts - unasked, 0, None)).tolist()
    test = shared.tester(shared.moments)
    # With every intercept free, a part's mean of a trait is no longer a parameter.
    overall = test(tuple(range(n_items)), sum(df) - n_contrasts * parts.structure.n_traits)
    tests = list(map_(lambda item: test((item,), df[item]), range(n_items)))

    leading, partial = leading_items(parts.parameters, shared.point), shared
    adjusted, n_left = np.full(n_items, np.nan), sum(not np.isnan(own.p) for own in tests)
    waiting = sorted(
        (d for d in range(n_items) if not np.isnan(tests[d].p)),
        key=lambda d: (tests[d].p, -tests[d].statistic),
    )
    for item in waiting:
        if partial is not shared:
            tests[item] = test((item,), df[item])
        adjusted[item] = min(tests[item].p * n_left, 1)
        if adjusted[item] < LEVEL:
            n_left -= 1
            if _may_be_freed(leading, partial.freed, item):
                partial = tests[item].wider
                test = partial.tester(shared.moments)
    table = pd.DataFrame(
        [own[:3] for own in (overall, *tests)], columns=["statistic", "df", "p"]
    ).assign(
        item=["", *items],
        differs=np.append(overall.p, adjusted) < LEVEL,
        p_adjusted=np.append(overall.p, adjusted),
        gap=[np.nan, *(_gap(own, item) for item, own in enumerate(tests))],
        freed=[False, *(d in partial.freed and sharing.saved is None for d in range(n_items))],
    )
    return Invariance(table, sharing.fit(partial.freed, partial.point) if partial.freed else shared)


def leading_items(parameters: Parameters, position: Floats) -> Bools:
    """(latents, items)"""
    squares = parameters.by_effect(position[: parameters.size] ** 2)
    sizes = np.sqrt(squares / parameters.effect_size.clip(1))
    return sizes >= _LEADING * sizes.max(axis=1, keepdims=True)


def _may_be_freed(leading: Bools, freed: tuple[int, ...], item: int) -> bool:
    """Most items stay shared too, since it is they that say what is alike."""
    anchors = np.delete(leading, [*freed, item], axis=1).sum(axis=1)
    is_anchored = (anchors[leading[:, item]] >= LEAST_ANCHORS).all()
    return bool(is_anchored and 2 * (len(freed) + 1) < leading.shape[1])


def _gap(test: Test, item: int) -> float:
    """The most that two parts differ in the rate of an answer, among people with like latents."""
    if np.isnan(test.p):
        return np.nan
    sharing, stack = test.wider.sharing, test.wider.stack
    parts = sharing.parts
    values = parts.values(stack)
    if sharing.saved is not None:
        values.append(parts.parameters.values(parts.position))
    answers = slice(*level_offsets(np.array(parts.structure.n_levels))[item : item + 2])
    design, structure = parts.states.design(values[0]).T, parts.structure
    alone = Structure((structure.n_levels[item],), (0,) * (item in structure.graded))
    rates = unlinked_rates(
        alone, np.array([design @ part.weights[0, :, answers] for part in values])
    )
    people = parts.sizes @ parts.distributions(stack)
    return max(float((people @ np.abs(rates - own)).max() / people.sum()) for own in rates)
