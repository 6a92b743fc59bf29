"""The order in time of waves' names, where the names leave no doubt."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from comorbid.reading.formats.cells import number

_DATES = [
    *(mark.join(parts) for mark in "/-." for parts in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"))),
    *("%d/%m/%y", "%m/%d/%y", "%m/%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
    *("%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%b-%y", "%b-%Y"),
]
_DAYS = {"d|days?": 1, "wks?|weeks?": 7, "m|mos?|mths?|months?": 30.4375, "y|yrs?|years?": 365.25}
_STARTS = ("screening|screen", "baseline|base|bl|pre|pretest|before|intake|admission|enroll?ment")
_STAGES = ("mid|midline|during", "post|posttest|after|discharge", "follow ?up|fu")
_ENDS = "final|last|end|endline|exit"
_SERIES = (
    ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth"],
    ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"],
    ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"],
    list("abcdefghijkl"),
)
_NUMBER = r"\d+(?:\.\d+)?"


def time_order(names: Sequence[str]) -> list[int] | None:
    """The names' positions from the earliest to the latest. None if that would be a guess."""
    orders = {tuple(order) for layout in _DATES if (order := _as_dates(names, layout))}
    if orders:
        return list(orders.pop()) if len(orders) == 1 else None
    if None not in (numbers := list(map(number, names))):
        return _sorted(numbers)
    # REDCap ends an event's name with its arm.
    texts = [re.sub(r"_arm_\d+$", "", name.casefold()) for name in names]
    texts = [" ".join(re.findall(rf"{_NUMBER}|[^\W\d_]+", text)) for text in texts]
    phases = [_first_match(text, _STARTS) for text in texts]
    phases = [
        phase if phase is not None else len(_STARTS) + bool(re.fullmatch(_ENDS, text))
        for phase, text in zip(phases, texts, strict=True)
    ]
    order = []
    for phase in sorted(set(phases)):
        own = [at for at in range(len(names)) if phases[at] == phase]
        if (within := _within([texts[at] for at in own])) is None:
            return None
        order += [own[at] for at in within]
    return order


def across_2000(names: Sequence[str]) -> list[int] | None:
    """The order of the likes of 96, 02 and 08, if they could be years that began before 2000."""
    found = [re.fullmatch(r"(?i:y|yr|year|wave|w|')?[ _]?(\d\d?)", name) for name in names]
    years = [int(match[1]) for match in found if match]
    late, early = [y for y in years if y >= 60], [y for y in years if y < 60]
    if len(years) < len(names) or not late or not early or min(late) - max(early) <= 50:
        return None
    return _sorted([(year < 60, year) for year in years])


def _within(texts: list[str]) -> list[int] | None:
    if len(texts) == 1:
        return [0]
    numbers = [[float(own) for own in re.findall(_NUMBER, text)] for text in texts]
    words = [re.sub(_NUMBER, "", text).split() for text in texts]
    if all(own == words[0] for own in words):  # A year counts first, as in "Q4 2020".
        return _sorted([sorted(own, key=lambda n: not 1900 <= n <= 2100) for own in numbers])
    units = [_first_match(text, list(_DAYS)) for text in texts]
    if None not in units and all(len(own) == 1 for own in numbers):
        days = list(_DAYS.values())
        return _sorted([own[0] * days[unit] for own, unit in zip(numbers, units, strict=True)])
    if None not in (stages := [_first_match(text, _STAGES) for text in texts]):
        spans = [own[0] * list(_DAYS.values())[u] if own and u is not None else sum(own)
                 for own, u in zip(numbers, units, strict=True)]  # fmt: skip
        return _sorted(list(zip(stages, spans, strict=True)))
    for series in _SERIES:
        if None not in (ranks := [_first_match(text, series) for text in texts]):
            return _sorted(ranks)
    return None


def _first_match(text: str, patterns: Sequence[str]) -> Any:
    found = (at for at, own in enumerate(patterns) if re.search(rf"\b({own})\b", text))
    return next(found, None)


def _as_dates(names: Sequence[str], layout: str) -> list[int] | None:
    try:
        return _sorted([datetime.strptime(name, layout) for name in names])
    except ValueError:
        return None


def _sorted(keys: list[Any]) -> list[int] | None:
    if any(keys.count(own) > 1 for own in keys):
        return None
    return sorted(range(len(keys)), key=keys.__getitem__)
