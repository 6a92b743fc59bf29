"""Columns that follow from others, as copies and sums do. A fit would take them for a feature."""

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from comorbid.arrays import Floats
from comorbid.data.answers import Answers
from comorbid.reading.coding.levels import no_level
from comorbid.reading.coding.multiple_choice import find_separator
from comorbid.reading.coding.pairs import CrossTables
from comorbid.reading.coding.selection import COPY, SUM
from comorbid.reading.coding.wording import by_wording
from comorbid.reading.formats.cells import key, listed, number, quoted
from comorbid.reading.formats.table import Table
from comorbid.reading.formats.words import NO, YES

# In fewer people, or with fewer who give a rarer answer, two real items may agree by chance.
_LEAST_PEOPLE, _LEAST_VARYING, _LEAST_NEARLY = 200, 20, 100
_NEARLY = 0.02  # of those who give a rarer answer may differ, in a near copy
_MOST_ROWS, _MOST_PARTS = 3_000, 400  # that are looked at for a sum
_BOX = YES | NO | {"0", "1", "", "na"}


def find_copies(answers: Answers, cross: CrossTables, of: Collection[str]) -> dict[str, str]:
    """Items that all but follow from one `of` these: a copy in any coding, or a grouping."""
    names, starts, counts = answers.items, cross.starts, cross.counts
    # By [first, second]: the people whose second answer isn't the usual one, given their first.
    both = np.add.reduceat(np.add.reduceat(counts, starts, axis=1), starts)
    differing = both - np.add.reduceat(np.maximum.reduceat(counts, starts, axis=1), starts)
    varying = both - np.maximum.reduceat(np.add.reduceat(counts, starts), starts, axis=1)
    follows = (varying >= _LEAST_NEARLY) & (differing <= _NEARLY * varying)
    follows |= (differing == 0) & (varying >= _LEAST_VARYING) & (both >= _LEAST_PEOPLE)
    follows &= both >= 0.9 * both.diagonal()  # Otherwise the second has answers of its own.
    reasons: dict[str, str] = {}
    for first, second in np.argwhere(follows):
        is_later = first < second or (first > second and not follows[second, first])
        if is_later and names[first] in of and names[first] not in reasons:
            reasons.setdefault(names[second], f"{COPY} {quoted(names[first])}")
    return reasons


def find_sums(answers: Answers) -> dict[str, str]:
    """Items that are the sum or the mean of others, some of which may be reversed."""
    scores = {at: own for at, levels in enumerate(answers.levels) if (own := _scores(levels))}
    sizes = sorted({len(own) for own in scores.values()})
    codes, reasons = answers.codes[:: 1 + len(answers.codes) // _MOST_ROWS], {}
    values = {at: np.array([*own, np.nan])[codes[:, at]] for at, own in scores.items()}
    for size in sizes[1:]:  # A sum has more values than any of its parts.
        sums = [at for at in scores if len(scores[at]) == size]
        parts = [at for at in values if len(scores[at]) < size]
        parts.sort(key=lambda at: np.abs(np.subtract(sums, at)).min())
        parts = sorted(parts[: min(_MOST_PARTS, max(2, len(codes) // 3))])
        given, wanted = (np.column_stack([values[at] for at in own]) for own in (parts, sums))
        slopes = np.linalg.lstsq(_centred(given), _centred(wanted), rcond=None)[0]
        for at, own in zip(sums, slopes.T, strict=True):
            chosen = np.flatnonzero(np.abs(own) > np.abs(own).max() / 2)
            if len(chosen) > 1 and _is_sum(values[at], given[:, chosen] * np.sign(own[chosen])):
                names = [answers.items[parts[part]] for part in chosen]
                reasons[answers.items[at]] = f"{SUM} {listed(names, 3)}"
                del values[at]
    return reasons


def _scores(levels: tuple[str, ...]) -> list[float]:
    keys = list(map(key, levels))
    if None not in (values := list(map(number, keys))):
        return [float(value or 0) for value in values]
    if len(levels) == 2:
        return [0.0, 1.0] if no_level(levels) != 1 else [1.0, 0.0]
    return np.argsort(order).astype(float).tolist() if (order := by_wording(keys)) else []


def _centred(values: Floats) -> Floats:
    known = ~np.isnan(values)
    return np.where(known, values - np.nansum(values, axis=0) / known.sum(axis=0).clip(1), 0)


def _is_sum(total: Floats, parts: Floats) -> bool:
    summed = parts.sum(axis=1)
    known = ~np.isnan(summed + total)
    total, summed = total[known], summed[known]
    if len(total) < 20 + parts.shape[1]:
        return False
    values, counts = np.unique(total, return_counts=True)
    is_usual = total == values[counts.argmax()]  # A rare total agrees for most people anyway.
    for factor in (1, 2, 1 / parts.shape[1]):
        off = total - factor * summed
        is_exact = np.abs(off - np.median(off)) < 0.051
        if min(is_exact.mean(), is_exact[~is_usual].sum() / max(10, (~is_usual).sum())) >= 0.95:
            return True
    return False


def doubled_options(table: Table) -> dict[str, str]:
    """KoboToolbox and ODK give multiple choice both in one cell and as a 0/1 column an option.

    Returns the columns of one of the two forms, each with the reason to leave it out.
    """
    options = defaultdict(list)
    for name, column in table.columns.items():
        if len(column.cells) > 4 or not column.complete or set(map(key, column.cells)) - _BOX:
            continue
        for mark in re.finditer(r"[/._:]+ ?", name):
            if name[: mark.start()] in table.columns:
                options[name[: mark.start()]].append((name, key(name[mark.end() :])))
    reasons: dict[str, str] = {}
    for question, own in options.items():
        column, agree = table.columns[question], []
        texts = [cell.casefold() for cell in column.cells]
        for name, option in own:
            box = table.columns[name]
            ticked = np.array([key(cell) in YES | {"1"} for cell in box.cells])[box.index]
            if len(cells := np.unique(column.index[ticked[: len(column.index)]])):
                agree.append(all(option in texts[cell] for cell in cells))
        if len(agree) < 2 or not all(agree):
            continue
        is_single = len(set(map(key, texts)) - {""}) <= len(own)
        if is_single or (column.complete and find_separator(column)):
            reasons |= {name: f"an option of {quoted(question)}, given again" for name, _ in own}
        else:
            reasons[question] = "multiple choice, whose options have columns of their own"
    return reasons
