"""The step of coding that settles, for each column, what stands for no answer."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from comorbid.errors import InputError
from comorbid.reading.coding import non_answers, roles
from comorbid.reading.coding.declared import Declared, cell_keys, declared_codes
from comorbid.reading.coding.items import stated_steps
from comorbid.reading.coding.levels import (
    LEAST_NAMED,
    Level,
    find_levels,
    is_gap,
    is_stock,
    sampled,
)
from comorbid.reading.coding.multiple_choice import find_separator
from comorbid.reading.coding.non_answers import SHORT_SCALE, is_refusal, numbers_of
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.cells import key, listed, natural_order, number, quoted
from comorbid.reading.formats.table import Column, Table

_LEAST_GAP = 0.1  # of a measure's range, between its last value and a code that stands apart
_COMMON = 0.1  # of the people, in a group whose code is 9


@dataclass(frozen=True)
class Gaps:
    """Of one column, as keys."""

    codes: list[str] = field(default_factory=list)
    ranges: list[list[float]] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)  # for a later table of bare codes
    refusals: bool = False  # whether NA and refusals in words are gaps too
    answers: list[str] = field(default_factory=list)  # that only look like those
    fractions: bool = False  # whether numbers that aren't whole are

    def mark(self, table: Table, column: Column) -> Column:
        column = replace(
            column,
            missing_codes=[*column.missing_codes, *self.codes],
            missing_ranges=[*column.missing_ranges, *self.ranges],
        )
        named = {key(label) for code, label in self.labels.items() if is_gap(column, code)}
        column.missing_codes += named - self.labels.keys()
        column.labels = column.labels or self._labels_for(table, column)
        may_be_numbers = self.fractions or column.labels
        cells = (c for c in column.cells if may_be_numbers or not c.replace(".", "").isdigit())
        for code in dict.fromkeys(map(key, cells if self.refusals else ())):
            answer = key(column.labels[code]) if code in column.labels else code
            is_fraction = self.fractions and "." in code and number(code) is not None
            if is_fraction or self.is_refusal(answer):
                column.missing_codes.append(code)
        return column

    def is_refusal(self, answer: str) -> bool:
        return self.refusals and is_refusal(answer) and answer not in self.answers

    def covers(self, code: str) -> bool:
        value = number(code)
        is_within = value is not None and any(a <= value <= b for a, b in self.ranges)
        return is_within or code in self.codes

    def _labels_for(self, table: Table, column: Column) -> dict[str, str]:
        """The fitted file's value labels, if this column holds their codes and not the labels."""
        labels, names = self.labels, set(map(key, self.labels.values()))
        given = {code for code in map(key, column.cells) if labels and not is_gap(column, code)}
        if not any(code in names and key(labels.get(code, code)) != code for code in given):
            return labels
        if given <= names and given <= labels.keys():
            raise InputError(
                f"{table.source}, column {quoted(column.name)}: its values could be the fitted "
                "file's codes or their labels, which are numbers too. Give a file that has the "
                "value labels."
            )
        return {} if given <= names else labels


@dataclass(frozen=True)
class Missing:
    declared: Declared = field(default_factory=Declared)
    gaps: dict[str, Gaps] = field(default_factory=dict)  # by column

    @classmethod
    def fit(
        cls, reading: Reading, names: Iterable[str], known: Collection[str] = ()
    ) -> tuple[Self, "Findings"]:
        """`known` are further columns that the user's codes may name."""
        table, findings = reading.table, Findings()
        typed = declared_codes(table, reading.request.missing, list(known))
        declared = typed.without(_private(reading, typed))
        gaps, guessed = {}, {}
        for name in names:
            column, role = table.columns[name], reading.roles.get(name)
            own = typed if role in roles.VALUES else declared
            codes = [*column.missing_codes, *own.by_column.get(name, ())]
            given = column if role in roles.VALUES else sampled(column)
            levels = [] if role == roles.CODES else find_levels(replace(given, missing_codes=codes))
            findings.spared[name] = _real_among(own.shared(name), levels, role)
            codes += [code for code in own.shared(name) if code not in findings.spared[name]]
            levels = [level for level in levels if not {level.code, key(level.name)} & {*codes}]
            is_guessed = name not in reading.as_typed and role in (None, *roles.VALUES)
            stated = stated_steps(reading, name, [level.code for level in levels])
            answers = [*non_answers.false_refusals(levels), *filter(is_refusal, sorted(stated))]
            # No number can be made of a refusal, whatever the user asks.
            refusals = is_guessed or (
                role in roles.VALUES and len(numbers_of(levels)) > SHORT_SCALE
            )
            gaps[name] = Gaps(codes, column.missing_ranges, column.labels, refusals, answers)
            if is_guessed and given.complete:
                findings.found[name] = [lv for lv in levels if gaps[name].is_refusal(key(lv.name))]
                others = [level for level in levels if level not in findings.found[name]]
                if not stated and (role or not find_separator(gaps[name].mark(table, column))):
                    guessed[name] = others
        return cls(declared, gaps | _guess(reading, guessed, gaps, findings)), findings

    def apply(self, reading: Reading) -> None:
        for name in self.gaps.keys() & reading.table.columns.keys():
            reading.add(self.gaps[name].mark(reading.table, reading.table.columns[name]))

    def of(self, name: str) -> list[str]:
        return self.gaps[name].codes if name in self.gaps else []

    def kept_for(self, used: Collection[str], answers: set[str]) -> "Missing":
        """What new people need. A label is kept only if it is a gap's, or is named anyway."""
        gaps = {}
        for name in filter(used.__contains__, self.gaps):
            own = self.gaps[name]
            known = {*answers, *own.codes}
            labels = {
                code: label
                for code, label in own.labels.items()
                if {key(label), key(f"{label} ({code})")} & known
                or is_stock(key(label))
                or own.covers(code)
            }
            gaps[name] = replace(own, labels=labels)
        return replace(self, gaps=gaps)


@dataclass
class Findings:
    """By column. They are told only once it is known which columns are used."""

    found: dict[str, list[Level]] = field(default_factory=dict)  # taken as no answer, unasked
    unsure: dict[str, Level] = field(default_factory=dict)
    fractions: list[str] = field(default_factory=list)
    spared: dict[str, list[str]] = field(default_factory=dict)  # declared for all, and real here

    def tell(self, reading: Reading, used: Collection[str]) -> None:
        table, places, together = reading.table, defaultdict(list), defaultdict(list)
        for name in filter(used.__contains__, self.unsure):
            code = self.unsure[name].code
            raise InputError(
                f"{table.source}, column {quoted(name)}: {code} could be the top of a count or a "
                f"code for no answer. Pass {table.missing_option(name, [code])} or "
                + table.option("as-typed", [name])
            )
        for name in filter(used.__contains__, self.found):
            for level in self.found[name]:
                is_named = level.count >= LEAST_NAMED or is_stock(key(level.name))
                places[level.name if is_named else "…"].append(name)
        for answer in sorted(places, key=lambda answer: natural_order(key(answer))):
            together[tuple(places[answer])].append(answer)
        if together:
            parts = (f"{listed(own)} in {listed([*names], 3)}" for names, own in together.items())
            names = list(dict.fromkeys(name for own in together for name in own))
            reading.decide(f"Taken as no answer: {'; '.join(parts)}.", names)
        if names := [name for name in self.fractions if name in used]:
            line = f"In {listed(names)}, a few fractions among whole steps were taken as gaps."
            reading.decide(line, names)
        for name, codes in self.spared.items():
            if codes and name in used:
                reading.decide(
                    f"In {quoted(name)}, {listed(codes)} was kept as a real value, since it lies "
                    "among the others. If it is missing there too, pass "
                    + table.missing_option(name, codes)
                )


def _guess(
    reading: Reading, levels: dict[str, list[Level]], gaps: dict[str, Gaps], findings: Findings
) -> dict[str, Gaps]:
    """The gaps of these columns, with the codes that nobody declared."""
    columns, numbers = reading.table.columns, {n: numbers_of(own) for n, own in levels.items()}
    n_columns = Counter(level.code for own in levels.values() for level in own)
    found = {name: non_answers.stray_words(own, n_columns) for name, own in levels.items()}
    short = {}
    for name, own in numbers.items():
        others = {v: level for v, level in own.items() if not non_answers.is_code(level.code)}
        whole = [level.count for value, level in others.items() if not value % 1]
        is_stepped = len(whole) <= SHORT_SCALE and 2 * sum(whole) > sum(
            lv.count for lv in others.values()
        )
        like_codes = [level for level in own.values() if non_answers.is_code(level.code)]
        is_measure = reading.roles.get(name) in (roles.MEASUREMENT, roles.COUNT)
        if is_measure or (len(others) > SHORT_SCALE and not is_stepped):
            found[name] += non_answers.codes_in_measure(own)
        elif len(levels[name]) - len(own) > max(1, len(own) - len(like_codes)):  # among words
            found[name] += like_codes
            short[name] = non_answers.steps_of([lv for lv in levels[name] if lv not in like_codes])
        else:
            short[name] = own
    apart, findings.unsure = non_answers.codes_in_scales(columns, short)
    for name, codes in apart.items():
        # A group may well have the code 9, and be as large as the others.
        most = _COMMON * reading.table.n_rows if reading.roles.get(name) == roles.GROUPS else np.inf
        found[name] += [level for level in codes if level.count < most or len(level.code) > 1]
    rest = {n: {v: lv for v, lv in own.items() if lv not in found[n]} for n, own in short.items()}
    items = {name: own for name, own in rest.items() if name not in reading.roles}
    findings.fractions = non_answers.filled_with_means(items)
    # New people may have a code in an item where nobody had it in the fit.
    usual = {lv.code for own in found.values() for lv in own if non_answers.is_code(lv.code)}
    more = {}
    for name, taken in found.items():
        findings.found[name] += taken
        scale = [value for value, level in numbers[name].items() if level not in taken]
        absent = {code for code in usual if scale and _stands_apart(float(code), scale)}
        absent -= {level.code for level in levels[name]}
        added = sorted(absent | {level.code for level in taken})
        is_filled = name in findings.fractions
        more[name] = replace(gaps[name], codes=gaps[name].codes + added, fractions=is_filled)
    return more


def _real_among(codes: list[str], levels: list[Level], role: str | None) -> list[str]:
    """The numbers that were declared for every column, and are real values of this one.

    In an item that is a 7 within 0 to 10. Elsewhere it is any that doesn't stand apart.
    """
    numbers = {value: lv for value, lv in numbers_of(levels).items() if lv.code in codes}
    scale, real = [value for value in numbers_of(levels) if value not in numbers], list[str]()
    if role is None:
        inside = [v for v in numbers if v > 6 and len(scale) > 6 and {v - 1, v + 1} <= {*scale}]
        numbers = numbers if inside else {}
    for value in sorted(numbers, key=abs):
        level = numbers[value]
        is_worded = number(key(level.name)) is None
        is_code = is_refusal(key(level.name)) if is_worded else _stands_apart(value, scale)
        if not is_code or role not in (None, *roles.VALUES):
            real, scale = [*real, level.code], [*scale, value]
    return real


def _stands_apart(value: float, scale: list[float]) -> bool:
    low, high = min(scale, default=np.inf), max(scale, default=np.inf)
    gap = max(1, _LEAST_GAP * (high - low)) if scale else 0
    return value > high + gap or value < low - gap or value < 0 <= low


def _private(reading: Reading, declared: Declared) -> set[str]:
    """Declared words that a few people wrote. A model can't name them, nor needs to."""
    codes = {*declared.everywhere, *(code for own in declared.by_column.values() for code in own)}
    words = {code for code in codes if number(code) is None and not is_stock(code)}
    people = defaultdict[str, set[int]](set)
    for column in reading.table.columns.values() if words else ():
        cells = defaultdict(list)
        for at, cell in enumerate(column.cells if column.name != reading.id_name else ()):
            for word in words & cell_keys(cell):
                cells[word].append(at)
        for word, own in cells.items():
            people[word] |= reading.people(column, own)
    return {word for word, own in people.items() if 0 < len(own) < LEAST_NAMED}
