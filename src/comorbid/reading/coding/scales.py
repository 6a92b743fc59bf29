"""Which items are scales, and the order of their answers."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from comorbid.data.answers import MISSING
from comorbid.data.survey import Survey
from comorbid.errors import InputError
from comorbid.reading.coding.columns import find_items
from comorbid.reading.formats.cells import key, listed, natural_order
from comorbid.reading.formats.table import find_columns

LEAST_LEVELS = 3
LEAST_BATTERY = 3
# Usual English scales, from low to high. Answers with a slash between them share a place.
_SCALES = (
    "never/none/not at all/none of the time; almost never/hardly ever/very rarely; rarely/seldom/"
    "a little of the time/less than monthly; occasionally/several days/monthly; sometimes/some/"
    "some days/some of the time; weekly/more than half the days/about half the time/fairly often/"
    "a good bit of the time; often/frequently; very often/usually/mostly/most days/"
    "most of the time; almost always/nearly always/nearly every day/almost every day/"
    "daily or almost daily; always/daily/every day/all of the time/all the time",
    "strongly disagree/disagree strongly/completely disagree; disagree/moderately disagree; "
    "somewhat disagree/slightly disagree; neutral/neither/undecided/neither agree nor disagree; "
    "somewhat agree/slightly agree; agree/moderately agree; "
    "strongly agree/agree strongly/completely agree",
    "none/no/not at all/absent; very low/minimal/very mild; low/mild/slight/slightly/a little/"
    "a little bit; some/somewhat; medium/mid/middle/moderate/moderately; high/severe/quite a bit/"
    "very/much; a lot/very high/very severe/very much; extreme/extremely/a great deal",
    "very poor/very bad; poor/bad; fair/average; good; very good; excellent",
    "very dissatisfied; dissatisfied; somewhat dissatisfied; neutral; somewhat satisfied; "
    "satisfied; very satisfied",
    "not true; somewhat true/sometimes true; certainly true/very true/often true",
)
_RANKS = [
    {word.strip(): rank for rank, place in enumerate(scale.split(";")) for word in place.split("/")}
    for scale in _SCALES
]
_NUMBERED = re.compile(r"[-+]?\d.*|[a-z]|[a-z]+[ _-]?\d+", re.DOTALL)


def with_scales(survey: Survey, asked: Any) -> tuple[Survey, tuple[str, ...]]:
    """The survey with its scales' levels from low to high, and the names of those items.

    `asked` is True for every item with three levels or more, or else the items' names.
    """
    answers, is_named = survey.answers, not isinstance(asked, bool | np.bool_)
    if asked is None or not (is_named or asked):
        return survey, ()
    chosen = set(_named_items(survey, asked) if is_named else answers.items)
    codes, levels = answers.codes, list(answers.levels)
    scales: list[str] = []
    unclear: list[str] = []
    for position, (item, own) in enumerate(zip(answers.items, answers.levels, strict=True)):
        if item not in chosen or len(own) < LEAST_LEVELS:
            continue
        order = _order(survey, item, own)
        (unclear if order is None else scales).append(item)
        if order is not None and order != sorted(order):
            codes = codes.copy() if codes is answers.codes else codes
            codes[:, position] = np.append(np.argsort(order), MISSING)[codes[:, position]]
            levels[position] = tuple(own[level] for level in order)
    notes = survey.notes
    if unclear:
        example = " | ".join(answers.levels[answers.items.index(unclear[0])])
        problem = f"The order of the answers to {listed(unclear)} is not clear ({example})."
        remedy = "Number them, as in '1 never', or declare a non-answer among them as missing."
        if is_named:
            raise InputError(f"{survey.source.name}: {problem} {remedy}")
        notes += (f"{problem} They are taken as unordered. {remedy}",)
    answers = replace(answers, codes=codes, levels=tuple(levels))
    return replace(survey, answers=answers, notes=notes), tuple(scales)


def scale_hint(survey: Survey, ordered: Iterable[str] = ()) -> str | None:
    """Advice for a battery of items on one scale that is being taken as unordered."""
    answers, known = survey.answers, set(ordered)
    scales = Counter(
        levels
        for item, levels in zip(answers.items, answers.levels, strict=True)
        if len(levels) >= LEAST_LEVELS and item not in known and _order(survey, item, levels)
    )
    n_items = max(scales.values(), default=0)
    if n_items < LEAST_BATTERY:
        return None
    return (
        f"{n_items} items share one scale of answers, and are taken as unordered. With --ordered, "
        "a feature moves each of them up or down its scale, which is easier to read."
    )


def _named_items(survey: Survey, asked: Any) -> list[str]:
    words = list(asked) if isinstance(asked, Iterable) and not isinstance(asked, str) else [asked]
    items = list(survey.answers.items)
    names = find_columns(survey.source.name, [*items, *survey.left_out], list(map(str, words)))
    return find_items(survey.source.name, items, survey.left_out, names, "be ordered")


def _order(survey: Survey, item: str, levels: tuple[str, ...]) -> list[int] | None:
    """The levels' positions from low to high, or None if only the alphabet orders them."""
    keys, as_read = [key(level) for level in levels], list(range(len(levels)))
    labelled = survey.coding.get("items", {}).get(item, {}).get("labels", {})
    if labelled and all(_NUMBERED.fullmatch(code) for code in labelled):
        return as_read
    if all(_NUMBERED.fullmatch(level) for level in keys):
        return as_read
    # R's and pandas' categories are often alphabetical, so the wording counts for more.
    for ranks in _RANKS:
        places = [ranks.get(re.sub(r"[_-]", " ", level), -1) for level in keys]
        if min(places) >= 0 and len(set(places)) == len(places):
            return sorted(as_read, key=places.__getitem__)
    is_mixed = any(re.match(r"[-+]?\d", level) for level in keys)
    return None if is_mixed or keys == sorted(keys, key=natural_order) else as_read
