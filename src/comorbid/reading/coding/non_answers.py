"""Values that stand for no answer, told by their words, by their place, or by other answers."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from comorbid.reading.coding.levels import LEAST_NAMED, Level
from comorbid.reading.coding.scale_ends import Numbers, judge_ends
from comorbid.reading.coding.wording import by_wording, is_scale_word
from comorbid.reading.formats.cells import key, number
from comorbid.reading.formats.table import Column
from comorbid.reading.formats.words import NO, YES, means_no_answer

SHORT_SCALE = 12  # values
_CODE = re.compile(r"-\d|[789]|-?(9+[5-9]|6{2,}|7{2,}|8{2,})(\.9+)?")
# Words that belong on a scale of numbers, or that make a labelled code a real answer.
_REAL = re.compile(
    r"\d ?(\+|-|–|to |or |and )|[<>≤≥] ?=? ?\d|\b(none|never|other|more|less|over|under)\b"
)
_LIST = re.compile(r"\[(['\"].*)?\]")
_RARE = 0.1  # of the answers
_NUMBERED = re.compile(r"\(?(-?\d{1,3}) ?[-–.:=)] ?[^\W\d].*")


def is_refusal(answer: str) -> bool:
    return number(answer) is None and means_no_answer(answer) and not _LIST.fullmatch(answer)


def is_code(answer: str) -> bool:
    return bool(_CODE.fullmatch(answer))


def numbers_of(levels: list[Level]) -> Numbers:
    return {float(value): lv for lv in levels if (value := number(lv.code)) is not None}


def steps_of(levels: list[Level]) -> Numbers:
    """Answers in words, by their own numbers or as a usual scale with one further answer."""
    found = {float(m[1]): lv for lv in levels if (m := _NUMBERED.fullmatch(lv.code))}
    if len(found) == len(levels):
        return found
    usual = [lv for lv in levels if is_scale_word(lv.code) or lv.code in YES | NO]
    order = by_wording([level.code for level in usual])
    if len(usual) == 2 and {usual[0].code, usual[1].code} & YES:
        order = [0, 1] if usual[1].code in YES else [1, 0]
    others = [level for level in levels if level not in usual and level.count > 1]
    if not order or len(order) < 2 or others[1:]:
        return {}
    return {float(n): level for n, level in enumerate([usual[at] for at in order] + others, 1)}


def false_refusals(levels: list[Level]) -> list[str]:
    """A dash beside a plus or a tick, and a `Not sure` whose code is the middle of a scale."""
    refusals = [level for level in levels if is_refusal(key(level.name))]
    others = [level for level in levels if level not in refusals]
    scale, is_sign = numbers_of(others), len(others) == 1 or any("+" in v.code[0] for v in others)
    inside = [
        level
        for value, level in numbers_of(refusals).items()
        if len(scale) < SHORT_SCALE and {value - 1, value + 1} <= scale.keys() and value > 0
    ]
    dashes = [level for level in refusals if is_sign and set(level.code) == {"-"}]
    return [answer for level in inside + dashes for answer in (level.code, key(level.name))]


def stray_words(levels: list[Level], n_columns: Counter[str]) -> list[Level]:
    """A symbol among answers, and words that a few people give among several columns' numbers."""
    total, scale = sum(level.count for level in levels), numbers_of(levels)
    words = [level for level in levels if number(level.code) is None]
    shared = [level for level in words if level.count >= LEAST_NAMED]
    # As in `Never, 2, 3, 4, Always`, where words take the place of the first and last numbers.
    has_worded_ends = len(shared) == 2 and len(scale) > 2 and min(scale) in (1, 2)

    def is_stray(level: Level) -> bool:
        word = level.code
        if not any(map(str.isalnum, word)):
            n_answers = sum(any(map(str.isalnum, other.code)) for other in levels)
            return n_answers > 1 and not set(word) & set("+-")
        if len(scale) <= max(1, len(shared)) or _REAL.search(word) or word in YES | NO:
            return False
        if has_worded_ends or is_scale_word(word) and len(word) > 2 or re.search(r"\d", word):
            return False
        is_rare = LEAST_NAMED <= level.count < _RARE * total
        return len(word) == 1 == len(words) or (is_rare and n_columns[word] > 1)

    return list(filter(is_stray, words))


def codes_in_measure(numbers: Numbers) -> list[Level]:
    """The likes of 999 and -9, far from all else."""
    codes = {v: lv for v, lv in numbers.items() if is_code(lv.code) and not 0 < v < 10}
    scale, found = sorted(numbers.keys() - codes.keys()), []
    if not scale:
        return []
    counts = [numbers[v].count if v in numbers else 0 for v in (0, -1, -2)]
    falls_away = counts[0] / 4 <= counts[1] <= 2 * counts[0] and 0 < counts[2] <= 2 * counts[1]
    for value in sorted(codes, key=abs):
        level, low, high = codes[value], min(scale), max(scale)
        if value < 0:
            is_apart = value < low - max(high - low, 10) / 2 or (low >= 0 and not falls_away)
        else:
            step = float(np.diff(scale[-10:]).max(initial=1))
            is_heap = level.count >= LEAST_NAMED and value - high > max(4 * step, high / 20)
            is_apart = is_heap or value > high * (1.5 if level.count > 1 else 3) > 0
        # A label in words marks a code in any language, where the other values have none.
        is_worded = not any(map(str.isdigit, level.name)) and value > high
        if (is_apart and number(key(level.name)) is not None) or is_worded:
            found.append(level)
        else:
            scale = sorted([*scale, value])
    return found


def codes_in_scales(
    columns: Mapping[str, Column], numbers: Mapping[str, Numbers]
) -> tuple[dict[str, list[Level]], dict[str, Level]]:
    """By column, the codes beside its short scale. Also any that could be either."""
    scales = {name: _scale(own) for name, own in numbers.items()}
    n_alike = Counter(scales.values())
    n_apart = Counter((scales[name], v) for name in scales for v in numbers[name])
    n_inside = Counter((scale[0], value) for scale in scales.values() for value in scale)
    found, unsure = defaultdict(list), dict[str, Level]()
    for name, scale in scales.items():
        for value, level in numbers[name].items() if scale else ():
            label = re.sub(r"^\(?\d+ ?[-–.:=)] ?(?=[^\W\d])", "", key(level.name))
            if value in scale or (0 <= value < scale[-1]) or not _could_be_code(value):
                continue
            if value > 0 and number(label) is None and (value < 8 or _REAL.search(label)):
                continue
            if 0 < value < 10 and len(scale) > 4 and value - scale[-1] <= 4:
                top, is_count = numbers[name][scale[-1]], scale[0] == 0 and n_alike[scale] < 3
                is_tail = is_count and level.count <= top.count < 2 * LEAST_NAMED
                if is_tail or n_inside[scale[0], value] >= n_apart[scale, value]:
                    continue
                if is_count and value == scale[-1] + 2 and n_apart[scale, value] == 1:
                    unsure |= {name: level} if level.count >= LEAST_NAMED else {}
                    continue
            if value > 0 or not _is_bipolar(value, numbers[name], scale):
                found[name].append(level)
    for name, level, is_no_answer in judge_ends(columns, numbers, scales):
        found[name] = [other for other in found[name] if other != level] + [level] * is_no_answer
    return found, unsure


def _could_be_code(value: float) -> bool:
    return is_code(f"{value:.15g}") or value == 6 or (-100 < value < 0 and not value % 1)


def _scale(numbers: Numbers) -> tuple[float, ...]:
    """The numbers that are plainly answers, with a 7 that goes on from 1 to 6, or 1, 3 and 5."""
    scale = {v for v in numbers if v == 6 or not _could_be_code(v)}
    if 5 not in numbers and {7, 8, 9} & numbers.keys() >= {8} and max(scale, default=0) == 6:
        scale -= {6} if scale & {1, 3} else set()  # as in 1, 2, then 6 to 9
    slips = {value for value in scale if value > 9 and numbers[value].count < 3}
    scale -= slips if max(scale - slips, default=9) < 7 else set()
    steps = {high - low for low, high in pairwise(sorted(scale))}
    total = sum(level.count for level in numbers.values())
    for value in sorted(numbers) if scale else ():
        is_even = len(scale) > 2 and steps == {value - max(scale)}
        is_even &= not (value == 7 and 8 in numbers)
        # Where 77 or 99 is no answer, that is because 7 and 9 are taken.
        is_taken = len(scale) > 3 and max(numbers) in (77, 88, 99)
        is_common = len(steps) > 1 and numbers[value].count > _RARE * total
        goes_on = value == max(scale) + 1 or is_even or (value < 10 and (is_taken or is_common))
        scale |= {value} if value > max(scale) and goes_on else set()
    return tuple(sorted(scale))


def _is_bipolar(value: float, numbers: Numbers, scale: tuple[float, ...]) -> bool:
    """Whether a negative number is of a scale such as -2 to 2, with or without a -9 beside it."""
    below = [v for v in numbers if v < 0 and -v <= scale[-1] + 1]
    share = sum(numbers[v].count for v in below) / sum(lv.count for lv in numbers.values())
    is_mirrored = {-v for v in below} >= set(scale) - {0}
    is_wide = len(below) > 1 and 0 in scale and max(below) == -1
    is_smooth = is_wide and numbers[-1].count >= _RARE * numbers[0].count
    is_scale = (is_mirrored or is_wide) if share >= _RARE else (is_mirrored and is_smooth)
    return scale[0] < 0 < value - scale[0] or (value in below and is_scale)


def filled_with_means(numbers: Mapping[str, Numbers]) -> list[str]:
    """The columns of whole steps in which a few fractions stand where answers were missing."""
    ranges, sure = {}, set()
    for name, own in numbers.items():
        whole = {value: level.count for value, level in own.items() if not value % 1}
        parts = {value: level.count for value, level in own.items() if value % 1}
        if not parts or not 1 < len(whole) <= SHORT_SCALE:
            continue
        span, total = (min(whole), max(whole)), sum(whole.values())
        mean = sum(value * count for value, count in whole.items()) / total
        is_mean = len(parts) == 1 and abs(min(parts) - mean) < 0.051 and min(parts) % 0.5 > 0
        second = sorted(whole.values())[-2]
        are_few = sum(parts.values()) <= min(0.4 * total, 1.5 * second)
        are_few &= max(parts.values()) <= max(0.05 * total, 1) and second >= LEAST_NAMED
        is_inside = span[0] < min(parts) and max(parts) < span[1] <= span[0] + SHORT_SCALE
        if is_inside and (is_mean or are_few):
            ranges[name] = span
            sure |= {span} if any(value % 0.5 for value in parts) else set()  # Halves may be meant.
    return [name for name, span in ranges.items() if span in sure]
