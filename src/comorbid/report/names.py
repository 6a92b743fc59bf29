"""Automatic names: the items that set each feature or trait apart from the others."""

from collections.abc import Sequence

import numpy as np

from comorbid.arrays import Bools, Floats
from comorbid.data.answers import level_offsets
from comorbid.data.measure import OR_MORE
from comorbid.reading.formats.cells import number
from comorbid.report.text import shorten, shorten_apart

ITEM_WIDTH = 110
MOST_NAMED = 3
# An item joins a name if it moves, and tells, at least this share of what the leading item does.
NAMED_SHARE = 1 / 3
_AFFIRMATIVE = {"yes", "y", "true", "present", "ticked", "checked", "selected"}
Levels = Sequence[tuple[str, ...]]


def implied_answers(levels: Levels, rates: Floats) -> list[int | None]:
    """Each item's answer that goes without saying after its name, if it has one.

    That is a yes. Of the codes 1 and 2 it is 1, if that is the rarer in most items that have them.
    """
    firsts = level_offsets(np.array([len(own) for own in levels]))
    coded = [
        rates[first + own.index("1")] < 0.5
        for first, own in zip(firsts, levels, strict=False)
        if set(own) == {"1", "2"}
    ]
    others = {"0", "2"} if sum(coded) > max(len(coded) / 2, 1) else {"0"}

    def implied(own: tuple[str, ...]) -> int | None:
        for at, level in enumerate(own if len(own) == 2 else ()):
            if level.casefold() in _AFFIRMATIVE or (level == "1" and own[1 - at] in others):
                return at
        return None

    return [implied(own) for own in levels]


def telling(shifts: Floats, is_scale: Bools) -> Floats:
    """(latents, categories): how far a latent raises an answer, times its share of all that do.

    So an answer that every feature raises names none of them. A scale counts in both directions.
    """

    def one_way(rises: Floats) -> Floats:
        return rises**2 / (rises.sum(axis=0) + 1e-300)

    return one_way(shifts.clip(0)) + is_scale * one_way((-shifts).clip(0))


def automatic_names(
    shifts: Floats,
    items: Sequence[str],
    levels: Levels,
    is_scale: Bools,
    implied: Sequence[int | None],
) -> list[str]:
    """`shifts` (latents, categories) are changes in probability. No two names are alike."""
    n_levels = np.array([len(own) for own in levels])
    offsets, items = level_offsets(n_levels), shorten_apart(items, ITEM_WIDTH)
    names: list[str] = []
    taken: list[set[tuple[str, str]]] = []
    for moves, sizes in zip(shifts, telling(shifts, is_scale.repeat(n_levels)), strict=True):
        rises = np.where(is_scale.repeat(n_levels), np.abs(moves), moves)
        sizes = sizes * (rises >= NAMED_SHARE * rises.max())
        best = np.maximum.reduceat(sizes, offsets[:-1])
        parts = []
        for item in np.argsort(-best, kind="stable")[:MOST_NAMED]:
            if best[item] < NAMED_SHARE * best.max():
                break
            level = sizes[offsets[item] : offsets[item + 1]].argmax()
            answer = "" if level == implied[item] else shorten(levels[item][level], 40)
            if is_scale[item]:
                answer = _direction(levels[item], moves[offsets[item] + level] > 0)
            parts.append((items[item], answer))
        times = taken.count(set(parts))
        taken.append(set(parts))
        names.append(_joined(parts) + f" ({times + 1})" * bool(times))
    return names


def _direction(levels: tuple[str, ...], rises: bool) -> str:
    # The last range of a measurement is "9 or more".
    if all(number(level) is not None for level in levels) or levels[-1].endswith(OR_MORE):
        return "higher" if rises else "lower"
    return f"towards {shorten(levels[-1 if rises else 0], 40)}"


def _joined(parts: list[tuple[str, str]]) -> str:
    items, answers = zip(*parts, strict=True)
    if set(answers) <= {"", "higher"}:
        return "; ".join(items)
    if len(parts) > 1 and len(set(answers)) == 1:
        return f"{'; '.join(items)} ({'both' if len(parts) == 2 else 'all'}: {answers[0]})"
    return "; ".join(item + f": {answer}" * bool(answer) for item, answer in parts)
