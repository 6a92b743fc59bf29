"""The step of coding for questions that some people were not asked, or that don't apply to them."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from comorbid.arrays import Bools, Codes
from comorbid.data.answers import MISSING, Answers
from comorbid.errors import InputError
from comorbid.reading.coding import roles
from comorbid.reading.coding.background import is_sex
from comorbid.reading.coding.items import OTHER, Items, is_write_in, never_seen
from comorbid.reading.coding.levels import find_levels, is_gap, no_level, plain_form
from comorbid.reading.coding.pairs import CrossTables
from comorbid.reading.coding.selection import ANY, drop_unasked, find_items
from comorbid.reading.coding.state import Reading
from comorbid.reading.formats.cells import key, listed, quoted
from comorbid.reading.formats.limits import MAX_LEVELS
from comorbid.reading.formats.names import OPTION_MARK, find_columns, find_lists
from comorbid.reading.formats.table import narrowed
from comorbid.reading.formats.words import YES

# A skip shows as a cell of a cross-table that is empty, though even the strongest features would
# put people there. They would put the least of these numbers: that of this odds ratio, this share
# of those who said no, and this share of the cells beside and opposite it.
_ODDS_RATIO, _SHARE_OF_NO, _SHARE_OF_CELL = 50, 0.03, 0.2
_LEAST_ABSENT, _LEAST_ABSENT_IN_ALL = 4, 10  # people, for one follow-up and for a gate
# Real interviews have slips, and second ways in. A block of follow-ups may have this few, as a
# share of those who said no and of the follow-up's yeses.
_BLOCK, _SLIPS_OF_NO, _SLIPS_OF_YES = 3, 0.006, 0.025
_COMMON = 0.15  # of those who said yes, for a follow-up that is no rare answer anyway
# A condition is one sex's if the other has this share at most of these expected cases or more.
_SLIPS_OF_SEX, _LEAST_EXPECTED = 0.02, 12


@dataclass(frozen=True)
class Gate:
    column: str
    yes: list[str]  # the keys of the answers after which `items` apply
    no: list[str]  # of its other answers, if they are known
    items: list[str]

    def is_open(self, reading: Reading) -> Bools:
        column = reading.table.columns[self.column]
        yes, no = ({plain_form(answer) for answer in own} for own in (self.yes, self.no))
        by_cell = np.zeros(len(column.cells), bool)
        for at in np.flatnonzero(column.counts).tolist():
            if not is_gap(column, code := key(column.cells[at])):
                answer = key(column.labels.get(code, code))
                forms = {plain_form(answer), plain_form(key(f"{answer} ({code})"))}
                forms |= set() if forms & (yes | no) else {code}
                by_cell[at] = bool(forms & yes)
                is_new = reading.strict and no and not forms & (yes | no)
                if is_new and not is_write_in(reading, column, answer, [at]):
                    raise never_seen(reading, column, at, self.yes + self.no)
        return by_cell[column.index]


@dataclass(frozen=True)
class Gates:
    gates: list[Gate] = field(default_factory=list)

    @classmethod
    def fit(
        cls, reading: Reading, answers: Answers, cross: CrossTables | None, made: Collection[str]
    ) -> Self:
        """Nobody was asked about the items that were `made` from codes or numbers."""
        stated = list(_stated(reading, answers))
        settled = {*reading.as_typed, *(item for gate in stated for item in gate.items)}
        skips = list(_skips(reading, answers, cross, {*made, *settled})) if cross else []
        for gate in stated + skips:
            line = f"Asked only after a yes to {quoted(gate.column)}: {listed(gate.items, 12)}."
            if gate in skips:
                line = f"{line[:-1]}. For the others they were filled in, and count as not asked."
            reading.decide(line, gate.items if gate in skips else ())
        return cls([*stated, *skips, *_one_side_only(reading, answers, made, settled)])

    def apply(self, reading: Reading) -> None:
        """A follow-up is blank wherever its gate is not a yes."""
        table, present = reading.table, []
        for gate in self.gates:
            if gate.column in table.columns and table.columns[gate.column].complete:
                present.append((gate, gate.is_open(reading)))
            else:
                table.notes.append(
                    f"The gate {quoted(gate.column)} is absent, so its follow-ups count as they "
                    "were given."
                )
        for gate, is_open in present:
            for column in filter(None, map(table.columns.get, gate.items)):
                if column.complete:
                    index = narrowed(column.index, len(column.cells))
                    index[~is_open] = len(column.cells)
                    reading.add(replace(column, cells=[*column.cells, ""], index=index))


def _gate(column: str, levels: tuple[str, ...], yes: Collection[int], items: list[str]) -> Gate:
    keys = {at: key(name) for at, name in enumerate(levels) if name != OTHER}
    answers = ([keys[at] for at in keys if (at in yes) == is_yes] for is_yes in (True, False))
    return Gate(column, next(answers), next(answers), items)


def _coded(reading: Reading, name: str) -> tuple[tuple[str, ...], Codes]:
    items, levels = Items.fit(reading, [name])
    return levels[name], items.apply(reading, levels)[:, 0]


def _stated(reading: Reading, answers: Answers) -> Iterator[Gate]:
    source, names = reading.table.source, [*reading.items, *reading.left_out]
    for gate, typed in find_lists(source, names, reading.request.gate, "gate"):
        wanted = [
            own
            for name in find_columns(source, names, [typed] if isinstance(typed, str) else typed)
            for own in [n for n in reading.items if n.startswith(name + OPTION_MARK)] or [name]
        ]
        items = find_items(source, reading.items, reading.left_out, wanted, "follow a gate")
        if gate in items:
            raise InputError(f"The gate {quoted(gate)} is among its own follow-ups. Take it off.")
        is_short = 2 <= len(find_levels(reading.table.columns[gate])) <= MAX_LEVELS
        levels, codes = _coded(reading, gate) if is_short else ((), np.empty(0, np.int8))
        follow_ups = answers.codes[:, [answers.items.index(item) for item in items]]
        if not (yes := _yes_levels(levels, codes, follow_ups)):
            raise InputError(
                f"{source}: neither the wording nor the follow-ups show which answer to the gate "
                f"{quoted(gate)} is the yes. Recode it as yes and no, or as 1 and 0."
            )
        closed = ~np.isin(codes, yes)
        if n_answered := _stand_out(follow_ups[closed]).any(axis=1).sum():
            reading.table.notes.append(
                f"Some people ({n_answered:,} of {closed.sum():,}) did not say yes to "
                f"{quoted(gate)}, yet seem to have answered its follow-ups. Those answers count "
                "as not asked."
            )
        yield _gate(gate, levels, yes, items)


def _stand_out(codes: Codes) -> Bools:
    """The answers other than the one that fills each column for most of these people."""
    fillers = [np.bincount(column + 1, minlength=1).argmax() - 1 for column in codes.T]
    return (codes != fillers) & (codes != MISSING)


def _yes_levels(levels: tuple[str, ...], codes: Codes, follow_ups: Codes) -> list[int]:
    """By their wording or, as with 1 and 2, all but the one after which nobody's answers vary."""
    if yes := [at for at, name in enumerate(levels) if key(name) in YES]:
        return yes
    if (no := no_level(levels)) is None and len(levels) > 1:
        varying = [_stand_out(follow_ups[codes == at]).mean() for at in range(len(levels))]
        least, next_least = np.argsort(varying)[:2]
        no = int(least) if varying[least] < varying[next_least] / 5 else None
    return [] if no is None else [at for at in range(len(levels)) if at != no]


def _skips(
    reading: Reading, answers: Answers, cross: CrossTables, settled: Collection[str]
) -> Iterator[Gate]:
    names, starts = answers.items, cross.starts
    is_free = np.array([name in reading.items and name not in settled for name in names])
    nos = [no_level(levels) for levels in answers.levels]
    is_yes = np.array([key(name) in YES for levels in answers.levels for name in levels])
    is_other = np.array(
        [no not in (None, at) for no, n in zip(nos, cross.sizes, strict=True) for at in range(n)]
    )
    for gate in np.flatnonzero(is_free).tolist():
        levels, no = answers.levels[gate], nos[gate]
        rows = cross.counts[starts[gate] : starts[gate] + len(levels)]
        for at in [no] if no is not None else (0, 1) if len(levels) == 2 else ():
            closed, opened = rows[at], rows.sum(axis=0) - rows[at]
            filler = cross.commonest(closed)
            n_no, n_yes = np.add.reduceat(closed, starts), np.add.reduceat(opened, starts)
            slips, opposite = n_no - closed[filler], opened[filler]
            yeses = n_yes - opposite
            # A filler that nobody gives after a yes is a code for "not asked".
            has_own_code = (opposite == 0) & (cross.sizes > 2)
            by_odds = yeses * n_no / (_ODDS_RATIO * np.maximum(opposite, 1))
            smaller = np.where(has_own_code, yeses, np.minimum(yeses, opposite))
            expected = np.min([by_odds, _SHARE_OF_NO * n_no, _SHARE_OF_CELL * smaller], axis=0)
            may = is_free & (slips <= _SLIPS_OF_NO * n_no) & (slips <= _SLIPS_OF_YES * yeses)
            may &= ~is_yes[filler] & (has_own_code | ~is_other[filler])
            # Where no wording says which is the no, only the order of the columns tells the gate.
            may[gate if no is not None else slice(gate + 1)] = False
            follows = _follow_ups(gate, may, slips, expected - slips, yeses >= _COMMON * n_yes)
            if not follows.any():
                continue
            items = [names[item] for item in np.flatnonzero(follows)]
            is_filled = answers.codes[:, follows] == (filler - starts)[follows]
            said_yes = ~np.isin(answers.codes[:, gate], (at, MISSING))
            if len(items) > 1 and not follows[gate:].any() and not is_filled[said_yes].all(1).any():
                drop_unasked(reading, {names[gate]: f"{ANY} {listed(items, 3)}"})
            else:
                yield _gate(names[gate], levels, set(range(len(levels))) - {at}, items)


def _follow_ups(
    gate: int, may: Bools, slips: np.ndarray, absent: np.ndarray, is_common: Bools
) -> Bools:
    """The block after the gate, and elsewhere only what nobody at all has after a no.

    A hard item of a strong scale is nearly as rare after a no to an easy one.
    """
    after = (np.arange(len(may)) > gate) & (np.cumsum(~may) == np.cumsum(~may)[gate])
    none = may & (slips == 0) & is_common
    clear = np.flatnonzero(after & (absent >= np.where(none, _LEAST_ABSENT / 2, _LEAST_ABSENT)))
    block = after & (np.arange(len(may)) <= clear.max(initial=-1))
    block &= slips == 0 if len(clear) < _BLOCK else True
    block &= absent[block].sum() >= _LEAST_ABSENT_IN_ALL
    none &= absent >= _LEAST_ABSENT
    return block | (none & (absent[none].sum() >= 2 * _LEAST_ABSENT_IN_ALL))


def _one_side_only(
    reading: Reading, answers: Answers, codes: Collection[str], settled: set[str]
) -> Iterator[Gate]:
    """Conditions that only one sex has, or one side of a covariate. That would be a feature."""
    nos = [no_level(levels) if len(levels) == 2 else None for levels in answers.levels]
    free = {*reading.items} - settled
    free -= {*codes} if settled.intersection(reading.request.codes) else set()
    places = [at for at, name in enumerate(answers.items) if nos[at] is not None and name in free]
    for name in reading.left_out if places else ():
        column, role = reading.table.columns.get(name), reading.roles.get(name)
        if not column or len(column.cells) > MAX_LEVELS or column.unusable or name in settled:
            continue
        is_studied = role in (roles.COVARIATE, roles.GROUPS)
        is_named = is_sex(column, [level.name for level in find_levels(column)])
        if not (is_studied or (is_named and not reading.request.columns)):
            continue
        levels, sexes = _coded(reading, name)
        sizes = np.bincount(sexes + 1, minlength=3)[1:]
        pair = np.argsort(-sizes, kind="stable")[:2].tolist()
        if not sizes[pair].all() or sizes[pair].sum() < 0.9 * sizes.sum():
            continue
        only: tuple[list[str], list[str]] = ([], [])
        for at in places:
            given = answers.codes[:, at]
            has = np.bincount(sexes[given == 1 - int(nos[at] or 0)] + 1, minlength=len(sizes) + 1)
            asked = np.bincount(sexes[given != MISSING] + 1, minlength=len(sizes) + 1)
            for side, (own, other) in enumerate((pair, pair[::-1])):
                expected = has[own + 1] / max(asked[own + 1], 1) * asked[other + 1]
                if expected >= _LEAST_EXPECTED and has[other + 1] <= _SLIPS_OF_SEX * expected:
                    only[side].append(answers.items[at])
        # Any other column must shut off several questions, or some codes on each side.
        is_gate = role == roles.COVARIATE and len({*only[0], *only[1]} - {*codes}) > 1
        for side in (0, 1) if is_named or is_gate or (codes and all(only)) else ():
            if only[side]:
                reading.decide(
                    f"{listed(only[side])} apply only where {quoted(name)} is "
                    f"{quoted(levels[pair[side]])}, and are missing for the others.",
                    only[side],
                )
                yield _gate(name, levels, set(range(len(levels))) - {pair[1 - side]}, only[side])
