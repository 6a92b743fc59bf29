"""Levels that are probably one answer, typed in two ways."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import combinations

from comorbid.reading.coding.levels import Level, is_write_in
from comorbid.reading.formats.cells import key, number, quoted

_MOST_LISTED = 8
_RARE = 0.1  # of the people who gave the other spelling
_SHORTEST_WORD = 4
_ROUNDING = 1e-6
_ABBREVIATIONS = {("y", "yes"), ("n", "no"), ("f", "female"), ("m", "male")}
_ABBREVIATIONS |= {("t", "true"), ("f", "false")}
# Not what tells `<5` from `>5`, `A+` from `A-` or `1-2` from `12`.
_PUNCTUATION = re.compile(
    r"""^[,;:!?*_"'`]+|[.,;:!?*_"'`]+$|['’‘“”`´]|(?<=[^\W\d])[-.,/_ ]+(?=[^\W\d])"""
    r"""| (?=\D)|(?<=\D) """
)


def near_duplicates(levels_by_item: dict[str, list[Level]]) -> list[str]:
    """At most one note."""
    pairs = [
        # A variant of an answer that people share gives nobody away.
        f"two people's own words in {quoted(item)}"
        if is_write_in(usual)
        else f"{quoted(rare.name)} beside {quoted(usual.name)} in {quoted(item)}"
        for item, levels in levels_by_item.items()
        for rare, usual in _alike(levels)
    ]
    if not pairs:
        return []
    rest = f"; and {len(pairs) - _MOST_LISTED:,} more" if pairs[_MOST_LISTED:] else ""
    return [
        "Some levels look like two spellings of one answer, and were kept apart: "
        f"{'; '.join(pairs[:_MOST_LISTED])}{rest}. If they are the same, correct the table."
    ]


def _alike(levels: list[Level]) -> Iterator[tuple[Level, Level]]:
    values = {level: number(key(level.name)) for level in levels}
    numbers = sorted((float(value), lv) for lv, value in values.items() if value is not None)
    for (low, first), (high, second) in zip(numbers, numbers[1:], strict=False):
        if high - low < _ROUNDING * min(1, max(abs(low), abs(high))) or 0 == low < high < 1e-12:
            yield first, second
    words = {level: _bare(level.name) for level, value in values.items() if value is None}
    for rare, usual in combinations(sorted(words, key=lambda level: level.count), 2):
        first_word, second_word = sorted((words[rare], words[usual]), key=len)
        is_slip = rare.count <= _RARE * usual.count and _is_slip(key(rare.name), key(usual.name))
        if (
            first_word == second_word != ""
            or (first_word, second_word) in _ABBREVIATIONS
            or is_slip
        ):
            yield rare, usual


def _bare(name: str) -> str:
    letters = unicodedata.normalize("NFKD", key(name).replace("–", "-"))
    plain = re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", letters)
    return _PUNCTUATION.sub("", plain)


def _is_slip(typed: str, meant: str) -> bool:
    """One letter added, dropped, changed or swapped, in a word that is long enough to tell."""
    words, others = typed.split(), meant.split()
    differing = [(a, b) for a, b in zip(words, others, strict=False) if a != b]
    if len(words) != len(others) or len(differing) != 1:
        return False
    short, long = sorted(differing[0], key=len)
    if not (short + long).isalpha() or len(long) - len(short) > 1:
        return False
    at = next((n for n, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), len(short))
    if len(short) < len(long):
        doubled = at > 1 and long[at] == long[at - 1]
        return short[at:] == long[at + 1 :] and (len(long) >= _SHORTEST_WORD or doubled)
    swapped = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
    changed = short[at + 1 :] == long[at + 1 :] and len(long) > _SHORTEST_WORD
    return changed or (swapped and len(long) > 2)
