"""One column's answers: which are gaps, their order and spelling, and which may be named."""

import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from comorbid.arrays import Codes
from comorbid.data.answers import MISSING
from comorbid.reading.coding.wording import is_scale_word
from comorbid.reading.formats.cells import key, natural_order, number, spelling
from comorbid.reading.formats.table import MOST_SPELLINGS, Column
from comorbid.reading.formats.words import NO, YES, means_no_answer

LEAST_NAMED = 5  # people. What fewer gave could tell who they are, and results are shared.
NOT_TICKED, TICKED = "not ticked", "ticked"
_NO = NO | {NOT_TICKED, "not at all", "nie", "jamais", "nunca"}
_STEP = re.compile(r"-?(\d{1,2}(\.5)?|100|\d\.(\d|[27]5)|(9+[5-9]|6+|7+|8+)(\.9+)?)")
_SHORT = {"yes": "y", "no": "n", "female": "f", "male": "m", "true": "t", "false": "f"}
# Not what tells `<5` from `>5`, `A+` from `A-` or `1-2` from `12`.
_PUNCTUATION = re.compile(
    r"""^[,;:!?*_"'`]+|[.,;:!?*_"'`]+$|['’‘“”`´]|(?<=[^\W\d])[-.,/_ ]+(?=[^\W\d])"""
    r"""| (?=\D)|(?<=\D) """
)


class Level(NamedTuple):
    code: str  # the key of its cells
    name: str
    count: int  # type: ignore[assignment]


def is_gap(column: Column, code: str) -> bool:
    gaps = column.missing_codes
    if not code or code in gaps or (code in column.labels and key(column.labels[code]) in gaps):
        return True
    value = number(code) if column.missing_ranges else None
    return value is not None and any(a <= float(value) <= b for a, b in column.missing_ranges)


def find_levels(column: Column) -> list[Level]:
    """The answers given, in an order and a spelling that don't depend on the order of the rows."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for cell, count in zip(column.cells, column.counts.tolist(), strict=True):
        if count and not is_gap(column, code := key(cell)):
            spellings[code][spelling(cell)] += count
    levels = [
        Level(code, column.labels.get(code) or commonest(spellings[code]), spellings[code].total())
        for code in (spellings if column.ordered else sorted(spellings, key=natural_order))
    ]
    uses = Counter(key(level.name) for level in levels)
    return [
        level._replace(name=f"{level.name} ({level.code})") if uses[key(level.name)] > 1 else level
        for level in levels
    ]


def blanks_of(column: Column) -> set[str]:
    """The blank cell or, in a column with none, what R or Mplus write in its place."""
    keys = {key(cell) for cell, count in zip(column.cells, column.counts, strict=True) if count}
    return {""} if "" in keys else {k for k in keys & {"na", "nan", ".", "*"} if is_gap(column, k)}


def commonest(spellings: Counter[str]) -> str:
    return min(spellings, key=lambda text: (-spellings[text], text))


def encode(column: Column, levels: list[Level]) -> Codes:
    position = {level.code: at for at, level in enumerate(levels)}
    by_cell = np.array([position.get(key(cell), MISSING) for cell in column.cells], np.int8)
    return by_cell[column.index]


def sampled(column: Column) -> Column:
    """Without the cost of spelling out every value of a column that was read whole."""
    if len(column.cells) <= 2 * MOST_SPELLINGS:
        return column
    kept, index = np.unique(column.index[:MOST_SPELLINGS], return_inverse=True)
    return replace(column, cells=[column.cells[at] for at in kept], index=index, complete=False)


def no_level(names: tuple[str, ...]) -> int | None:
    """The answer that means no or never, by its wording or as a bare 0."""
    keys = list(map(key, names))
    worded = [at for at, name in enumerate(keys) if name in _NO]
    return worded[0] if worded else keys.index("0") if "0" in keys else None


def is_stock(answer: str) -> bool:
    """Whether a key tells nothing of who gave it, as a digit, a mark or a usual answer."""
    if number(answer) is not None:
        return bool(_STEP.fullmatch(answer))
    is_mark = len(answer) == 1 or not any(map(str.isalnum, answer))
    is_usual = answer in YES | _NO or is_scale_word(answer)
    return is_mark or is_usual or (means_no_answer(answer) and answer[0] not in "[#")


def plain_form(answer: str) -> str:
    """Equal for keys that differ in punctuation, accents or rounding, and for `y` and `yes`."""
    if (value := number(answer)) is not None:
        return answer if "." not in answer else key(f"{round(float(value), 12):.6g}")
    letters = unicodedata.normalize("NFKD", answer.replace("–", "-"))
    plain = _PUNCTUATION.sub("", re.sub(r"(?<=[a-z])[\u0300-\u036f]+", "", letters))
    return _SHORT.get(plain, plain) or answer
