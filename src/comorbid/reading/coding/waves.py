"""The same people at several waves. A fit takes a row for each person and wave."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from comorbid.arrays import Ints
from comorbid.data.study import Variable
from comorbid.data.survey import Survey
from comorbid.errors import InputError
from comorbid.reading.coding.levels import Level, encode, find_levels
from comorbid.reading.coding.missing import MissingCodes
from comorbid.reading.coding.wave_order import time_order
from comorbid.reading.formats.cells import key, listed, number, quoted
from comorbid.reading.formats.names import heads, matching_name
from comorbid.reading.formats.table import Column, Request, Table, narrowed

MOST_WAVES = 40
WAVES, ASKED_ONCE = "the waves", "it is not repeated at the waves"  # why a column is no item
_MARKS = "._ -"


def wave_column(table: Table, request: Request) -> str | None:
    """The column that `waves` names, perhaps before `=FIRST,...,LAST`."""
    given = request.waves or ""
    return matching_name(table.names, given) or matching_name(table.names, given.partition("=")[0])


def one_row_a_wave(table: Table, request: Request) -> tuple[Table, Request]:
    """A wide table is stacked. The request comes back naming the ids."""
    if not request.waves:
        return table, request
    for other in ("long", "codes", "frequency"):
        if getattr(request, other):
            raise InputError(
                f"Waves take a row or a set of columns for each wave, so they can't be combined "
                f"with {'' if table.in_python else '--'}{other}. Reshape the table first."
            )
    if request.groups:
        raise InputError(
            "Groups and waves can't be compared in one fit. To see how the groups' onsets differ, "
            f"pass {table.option('covariates', [request.groups])}"
        )
    person = request.id_column or matching_name(table.names, request.usual_id)
    if wave_column(table, request) is None:
        table = _stacked(table, request, person)
        person = person or "id"
    elif person is None:
        raise InputError(
            "Following people through the waves takes their ids. Name that column with "
            + ("id_column." if table.in_python else "--id.")
        )
    return table, replace(request, id_column=person)


def with_waves(survey: Survey, table: Table, request: Request, id_name: str | None) -> Survey:
    """`survey` has the rows of `table`, which is from `one_row_a_wave`."""
    if not (name := wave_column(table, request) if request.waves else None):
        return survey
    assert request.waves and id_name
    column, ids = table.columns[name], table.columns[id_name]
    levels = _ordered(table, column, request.waves)
    wave = encode(column, levels).astype(np.int64)
    texts = np.array([cell.strip() for cell in ids.cells], object)[ids.index]
    for lacking, what in ((wave < 0, "wave"), (np.isin(texts, ["", "NA"]), "person")):
        if lacking.any():
            raise InputError(
                f"{table.source}, {table.place(int(lacking.argmax()))}: the row names no {what}. "
                "Mend it, or delete it."
            )
    names, person = np.unique(texts.astype(str), return_inverse=True)
    if (row := _first_clash(person * len(levels) + wave, np.arange(len(wave)))) is not None:
        raise InputError(
            f"{table.source}, {table.place(row)}: this person has an earlier row for the same wave,"
            f" {quoted(levels[wave[row]].name)}. Keep one row for each person and wave."
        )
    design = {
        "weight, or place in the subpopulation": survey.weights,
        "stratum": survey.strata,
        "cluster": survey.clusters,
    }
    for what, values in design.items():
        if values is not None and (row := _first_clash(person, values)) is not None:
            raise InputError(
                f"{table.source}, {table.place(row)}: this person has another {what} in an earlier "
                "row. People are followed as they were sampled, so give all of a person's rows "
                "the same, such as that of their first wave."
            )
    shown = "wave" if name in table.added_names else name
    return replace(
        survey,
        waves=Variable(shown, wave.astype(np.float64), tuple(level.name for level in levels)),
        persons=Variable(id_name, person.astype(np.float64), tuple(names.tolist())),
    )


def _first_clash(owner: Ints, values: np.ndarray) -> int | None:
    """The first row whose value is not that of its owner's first row."""
    _, first, own = np.unique(owner, return_index=True, return_inverse=True)
    clashes = np.flatnonzero(values != values[first][own])
    return int(clashes[0]) if len(clashes) else None


def _ordered(table: Table, column: Column, given: str) -> list[Level]:
    levels = find_levels(column, MissingCodes(frozenset(column.missing_codes)))
    if len(levels) > MOST_WAVES:
        raise InputError(
            f"The column {quoted(column.name)} has {len(levels):,} different values, and the limit "
            f"is {MOST_WAVES} waves. Give a column that numbers the waves, which people share."
        )
    names = [level.name for level in levels]
    if not matching_name([column.name], given):
        stated = [key(own) for own in given.partition("=")[2].split(",")]
        for keys in (list(map(key, names)), [level.code for level in levels]):
            if sorted(keys) == sorted(stated):
                return [levels[keys.index(own)] for own in stated]
        raise InputError(
            f"The order of the waves must name each of them once. {quoted(column.name)} has "
            f"{listed(names, MOST_WAVES)}."
        )
    if column.ordered or all(number(level.code) is not None for level in levels):
        return levels
    if (order := time_order(names)) is None:
        example = f"{column.name}={','.join(names)}"
        raise InputError(
            f"The waves' names in {quoted(column.name)} don't show their order in time. Give it "
            f"from first to last, as in {table.option('waves', example)}"
        )
    return [levels[at] for at in order]


def _stacked(table: Table, request: Request, person: str | None) -> Table:
    assert request.waves
    single = [person, request.weights, request.strata, request.clusters]
    several = [*request.covariates, *request.outcomes, *request.where, *request.subpopulation]
    named = [*filter(None, single), *heads(several), *request.exclude]
    kept = {matching_name(table.names, name) for name in named}
    repeated = _repeated([name for name in table.columns if name not in kept], request.waves)
    if not repeated:
        raise InputError(_no_waves(table, request.waves))
    table.check_names(name for own in repeated.values() for name in own.values())
    table.drop_rows(table.empty_rows)
    waves = list(dict.fromkeys(wave for own in repeated.values() for wave in own))
    stated = [own.strip(_MARKS) for own in request.waves.split(",")]
    waves.sort(key=stated.index if stated[1:] else int)

    n_people, n_waves = table.n_rows, len(waves)
    used = {name for own in repeated.values() for name in own.values()}
    columns = {
        name: replace(own, index=own.index.repeat(n_waves), unusable=own.unusable or ASKED_ONCE)
        for name, own in table.columns.items()
        if name not in used
    }
    if clashes := [stem for stem in repeated if matching_name(list(columns), stem)]:
        raise InputError(
            f"{table.source} has a column {quoted(clashes[0])} beside those for each wave, which "
            "would take its name. Rename it."
        )
    is_blank = np.arange(n_people * n_waves) % n_waves > 0
    for stem, names in repeated.items():
        parts = [table.columns[names[wave]] if wave in names else None for wave in waves]
        columns[stem] = column = _joined(stem, parts, n_people)
        is_blank &= np.array([key(cell) in ("", "na") for cell in column.cells])[column.index]
    wave = np.tile(np.arange(n_waves, dtype=np.uint8), n_people)
    added = [Column(request.waves, waves, wave, ordered=True)]
    if person is None:
        numbers = np.arange(n_people)
        added.append(Column("id", list(map(str, numbers + 1)), numbers.repeat(n_waves)))
    columns |= {column.name: column for column in added}
    places = np.arange(1, n_people + 1) if table.row_numbers is None else table.row_numbers
    stacked = replace(
        table,
        names=list(columns),
        columns=columns,
        n_rows=len(wave),
        row_numbers=places.repeat(n_waves),
        added_names=[*table.added_names, *(column.name for column in added)],
        read_whole=None,
    )
    stacked.drop_rows(np.flatnonzero(is_blank))
    return stacked


def _repeated(names: list[str], marker: str) -> dict[str, dict[str, str]]:
    """By stem and then by wave, the columns that come at two waves or more."""
    stated = [own.strip(_MARKS) for own in marker.split(",")]
    mark = f"[{_MARKS}]*"
    tag = rf"{re.escape(marker)}{mark}(?P<wave>\d+)"
    if stated[1:]:
        tag = f"(?P<wave>{'|'.join(map(re.escape, sorted(filter(None, stated), key=len)[::-1]))})"
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        ends = (f"(?P<stem>.+?){mark}{tag}", rf"{tag}(?!\d){mark}(?P<stem>.+)")
        if match := next(filter(None, (re.fullmatch(own, name, re.I) for own in ends)), None):
            same = (own for own in stated if own.casefold() == match["wave"].casefold())
            wave = next(same) if stated[1:] else str(int(match["wave"]))
            if (other := found[match["stem"]].setdefault(wave, name)) != name:
                raise InputError(
                    f"The columns {listed([other, name])} are one item at one wave. Rename one."
                )
    return {stem: own for stem, own in found.items() if len(own) > 1}


def _no_waves(table: Table, given: str) -> str:
    ends = (re.search(r"(wave|time|visit|[a-z]|[._])[._]?\d+$", name, re.I) for name in table.names)
    markers = [own for own, _ in Counter(end[1] for end in ends if end).most_common(5)]
    sizes = {own: len(_repeated(table.names, own)) for own in markers}
    best = max(sizes, key=sizes.__getitem__, default="")
    hint = f" For this table, try {table.option('waves', best)}" * (sizes.get(best, 0) > 2)
    return (
        f"{table.source} has no column {quoted(given)}, and no items repeated with that marker "
        "and a wave's number. Name the column of waves or, if each item has a column for each "
        f"wave, the marker: w for sad_w1 and sad_w2, or pre,post for sad_pre and sad_post.{hint}"
    )


def _joined(name: str, parts: list[Column | None], n_people: int) -> Column:
    """Person by person, with a blank where a wave lacks the item."""
    present = [part for part in parts if part]
    cells = list(dict.fromkeys([*(cell for part in present for cell in part.cells), ""]))
    place = {cell: at for at, cell in enumerate(cells)}
    index = np.full((n_people, len(parts)), place[""])
    labels: dict[str, str] = {}
    for wave, part in enumerate(parts):
        if part:
            index[:, wave] = np.array([place[cell] for cell in part.cells])[part.index]
            if any(key(labels.setdefault(c, text)) != key(text) for c, text in part.labels.items()):
                raise InputError(
                    f"The column {quoted(part.name)} labels its codes differently from "
                    f"{quoted(present[0].name)}. Code an item alike at every wave."
                )
    return replace(
        present[0],
        name=name,
        cells=cells,
        index=narrowed(index.ravel(), len(cells)),
        ordered=all(own.ordered for own in present) and len(cells) <= len(present[0].cells) + 1,
        labels=labels,
        missing_codes=sorted({code for part in present for code in part.missing_codes}),
        missing_ranges=[own for part in present for own in part.missing_ranges],
    )
