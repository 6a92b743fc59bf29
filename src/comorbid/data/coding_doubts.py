"""Answers that look like codes for no answer. They are kept, and the user is told."""

import re
import shlex
from collections import defaultdict

from comorbid.data.coding_levels import Level
from comorbid.data.tables.cells import listed, number

_WORDS = re.compile(
    r"n\.?/?a\.?|nan|null|<na>|\.[a-z]?|-+|\?+|#.+[a!?0]|\[.*\]|-?inf|missing|unknown|refused"
    r"|don['’]?t know|do not know|dk|no answer|not (applicable|asked|answered)"
)
_NINES = re.compile(r"-\d+|9*[789]|9+[56]|7+|8+")
_RARE = 0.1


def doubtful_codes(levels_by_item: dict[str, list[Level]], in_python: bool) -> list[str]:
    """At most one note, naming the codes, their items and the flag."""
    items_by_code: dict[str, list[str]] = defaultdict(list)
    for item, levels in levels_by_item.items():
        for level in _doubtful(levels):
            items_by_code[level.code if number(level.code) else level.name].append(item)
    if not items_by_code:
        return []
    codes = sorted(items_by_code)
    places = "; ".join(f"{code!r} in {listed(items_by_code[code], 3)}" for code in codes)
    flag = f"missing={codes!r}" if in_python else f"--missing {shlex.join(codes)}"
    return [
        f"Some answers look like codes for a missing answer, and were kept as real ones: {places}. "
        f"If they mean that there is no answer, pass {flag}"
    ]


def _doubtful(levels: list[Level]) -> list[Level]:
    found = [level for level in levels if _WORDS.fullmatch(level.name.casefold())]
    values = {level: value for level in levels if (value := number(level.code)) is not None}
    odd = {level for level in values if _NINES.fullmatch(level.code)}
    scale = {values[level] for level in values if level not in odd}
    if not scale:
        return found
    # A 7 that continues 1 to 6, or a -2 that mirrors 2, is part of the scale.
    while max(scale) + 1 in values.values():
        scale.add(max(scale) + 1)
    total = sum(level.count for level in levels)
    for level in odd - set(found):
        value, rare = values[level], level.count < _RARE * total
        mirrored = -value in scale and (not rare or -max(scale) in values.values() and value < -1)
        mirrored |= value == -1 and -2 in values.values() and 2 in scale and 0 in scale
        if value < 0 and not mirrored or value > max(scale):
            found.append(level)
    return found
