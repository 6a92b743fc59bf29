"""A code for no answer may touch its scale, as 0 does 1 to 4. A battery's other answers tell."""

from collections.abc import Iterator, Mapping

import numpy as np

from comorbid.arrays import Floats
from comorbid.reading.coding.levels import Level, encode
from comorbid.reading.formats.table import Column

Numbers = dict[float, Level]
Scale = tuple[float, ...]

_RARE_END = 0.15  # of the answers
_LEANING = 0.1  # standard deviations
_MOST_ROWS, _MOST_ITEMS = 20_000, 200  # that are looked at in a battery


def judge_ends(
    columns: Mapping[str, Column], numbers: Mapping[str, Numbers], scales: Mapping[str, Scale]
) -> Iterator[tuple[str, Level, bool]]:
    """Columns and their outermost values, with whether each is no answer, where that shows."""
    for scale in sorted(set(scales.values())):
        splits = [(scale[-n:], scale[:-n]) for n in (1, 2, 3) if len(scale) >= 2 * n + 1]
        if scale[:1] == (0,) and len(scale) > 1:
            splits += [((-1.0,), scale), *[((0.0,), scale[1:])] * (len(scale) > 2)]
        for ends, rest in splits:
            battery = [n for n, own in scales.items() if {*rest} <= {*own} <= {*rest, *ends}]
            held = [(n, numbers[n][end]) for n in battery for end in ends if end in numbers[n]]
            is_labelled = any(level.code in columns[name].labels for name, level in held)
            is_one_of_many = ends == (-1,) and any(-2 in numbers[name] for name in battery)
            if len(battery) < 3 or not held or is_labelled or is_one_of_many:
                continue
            values = np.column_stack(
                [_values(columns[name], numbers[name]) for name in battery[:_MOST_ITEMS]]
            )
            verdicts = {
                _is_no_answer(np.where(np.isin(values, (*rest, end)), values, np.nan), end, rest)
                for end in ends
            }
            if verdicts == {True} or (verdicts == {False} and ends == (-1,)):
                yield from ((name, level, True in verdicts) for name, level in held)


def _values(column: Column, numbers: Numbers) -> Floats:
    steps = {value: level for value, level in numbers.items() if not value % 1}
    codes = encode(column, list(steps.values()))[:: 1 + len(column.index) // _MOST_ROWS]
    return np.array([*steps, np.nan])[codes]


def _is_no_answer(values: Floats, end: float, scale: tuple[float, ...]) -> bool | None:
    """People at a scale's true end are further out in their other answers than those next to it.

    People who gave no answer are like everyone else, or answered nothing at all. None: no telling.
    """
    is_end = values == end
    given = ~np.isnan(values) & ~is_end
    is_silent = is_end.any(axis=1) & ~given.any(axis=1) & (is_end.sum(axis=1) > 4)
    if is_silent.sum() >= 10 and is_end[is_silent].sum() >= 0.9 * is_end.sum():
        return True
    if is_end.sum() > _RARE_END * given.sum() and end >= 0:
        return None
    centred = np.where(given, values - np.where(given, values, 0).sum(0) / given.sum(0).clip(1), 0)
    scores = centred / centred.std(axis=0).clip(1e-9)
    links = scores.T @ scores / len(scores) - np.eye(values.shape[1])
    links *= np.abs(links) > 3.5 / np.sqrt(len(scores))
    expected = scores @ links * np.sign(end - scale[0])  # from the other items, towards the end
    expected /= expected.std(axis=0).clip(1e-9)
    at_end = is_end & (expected != 0)
    beside = values == (scale[0] if end < scale[0] else scale[-1])
    n_end = at_end.sum(axis=0)
    if n_end.sum() < 15 or np.mean(links.any(axis=0)) < 0.5:
        return None
    means = (expected * at_end).sum(axis=0) / n_end.clip(1)
    neighbours = (expected * beside).sum(axis=0) / beside.sum(axis=0).clip(1)
    mean, neighbour = (np.average(own, weights=n_end) for own in (means, neighbours))
    further = (mean - neighbour) * np.sqrt(n_end.sum())  # in standard errors
    # A rare category that is no step of a scale leans one way in some items, and another in others.
    seen = n_end > 0
    leaning = np.sum(n_end * (means - mean) ** 2) - seen.sum() - 2 * np.sqrt(2 * seen.sum())
    is_usual = abs(mean) < neighbour / 3 and leaning < _LEANING**2 * n_end.sum()
    if further < -4 and is_usual and _is_graded(values, expected * np.sign(end - scale[0]), scale):
        return True
    return False if further > 3 else None


def _is_graded(values: Floats, expected: Floats, scale: tuple[float, ...]) -> bool:
    """Whether, in nearly every item, each step goes with higher answers to the other items."""
    people = np.array([(values == step).sum(axis=0) for step in scale])
    means = np.array([(expected * (values == step)).sum(axis=0) for step in scale]) / people.clip(1)
    errors = np.sqrt(1 / people[1:].clip(1) + 1 / people[:-1].clip(1))
    rises = np.diff(means, axis=0) / errors
    return bool(np.mean(rises > 1) > 0.7 and np.mean(rises < -2) < 0.03)
