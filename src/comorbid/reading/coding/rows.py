"""Rows that aren't people: repeated instruments, visits, long tables and patterns with counts."""

import math
from collections.abc import Collection

import numpy as np

from comorbid.arrays import Bools, Ints
from comorbid.errors import InputError
from comorbid.reading.coding.levels import FEW_PEOPLE, Level, encode
from comorbid.reading.formats import exports, limits
from comorbid.reading.formats.cells import key, listed, number, quoted, spelling, tidy
from comorbid.reading.formats.exports import find_tool, named
from comorbid.reading.formats.names import find_settings
from comorbid.reading.formats.table import MOST_SPELLINGS, Column, Request, Table
from comorbid.reading.formats.words import means_no_answer

REPEATED_ID = "an id, repeated"
ONLY_REPEATED = "only in a repeated instrument"
COUNTS = "perhaps counts of people"
_TRIALS = {"survey preview", "survey test", "spam"}  # Qualtrics' Status
_MOST_VARYING = 4  # of a long table's columns, beside the one that names the questions
_MOST_PATTERNS = 100_000


def keep_rows(table: Table, request: Request) -> None:
    """Only those that meet every `COLUMN=VALUE` of `where`."""
    for name, value in find_settings(table.source, table.names, request.where).items():
        column, wanted = table.columns[name], key(value or "")
        if value is None:
            raise InputError(f"--where {name} names no value. Give it as {name}=VALUE.")
        keys = [key(cell) for cell in column.cells]
        labels = [key(column.labels.get(code, code)) for code in keys]
        kept = ((np.array(keys) == wanted) | (np.array(labels) == wanted))[column.index]
        if not kept.any():
            raise InputError(f"{table.source} has no row where {quoted(name)} is {quoted(value)}.")
        table.drop_rows(np.flatnonzero(~kept))


def repeated_rows(table: Table) -> Bools | None:
    """REDCap's further rows for a person, where the person has a main row too."""
    instances = named(exports.REPEAT_INSTANCE, list(table.columns))
    if not instances or not find_tool(table.names):
        return None
    repeats = _filled(table.columns[instances[0]])
    return repeats if repeats.any() and not repeats.all() else None


def drop_repeated_instruments(table: Table) -> bool:
    if (repeats := repeated_rows(table)) is None:
        return False
    had = [column for column in table.columns.values() if _filled(column).any()]
    forms = named(exports.REPEAT_INSTRUMENT, list(table.columns))
    instruments = [cell for name in forms for cell in table.columns[name].cells if _is_value(cell)]
    table.drop_rows(np.flatnonzero(repeats))
    for column in had:
        if column.complete and not _filled(column).any():
            column.unusable = ONLY_REPEATED
    table.notes.append(
        f"The {repeats.sum():,} rows of repeated instruments ({listed(instruments) or 'events'}) "
        "are not further people, and were passed over with their answers. To use one instance "
        "instead, keep only its rows, and name the instrument and the instance"
        + ("." if table.in_python else " with --where COLUMN=VALUE.")
    )
    return True


def refuse_imputations(table: Table, roles: Collection[str]) -> None:
    """Copies of the same people, one after another, as mice, SPSS, SAS and Stata stack them."""
    for name in named(exports.IMPUTATION, [name for name in table.columns if name not in roles]):
        column = table.columns[name]
        sizes = {key(c): n for c, n in zip(column.cells, column.counts, strict=True) if n}
        if not all(code.isdecimal() for code in sizes) or min(sizes.values(), default=0) < 2:
            continue
        copies = [size for code, size in sizes.items() if code != "0"]  # 0 is the original
        # A bare `imp` could be an item, with two answers that are as common by chance.
        if len(copies) < 2 + (name.casefold() == "imp") or len(set(copies)) > 1:
            continue
        first = min((code for code in sizes if code != "0"), key=int)
        first = "0" if sizes.get("0", 0) > copies[0] else first  # the copies hold only the gaps
        kept = f"table[table[{name!r}] == {first}]"
        raise InputError(
            f"{table.source} holds {len(copies)} imputations of the same people, stacked and "
            f"numbered in {quoted(name)}. Together they would count as far too many. Missing "
            "answers need no imputing, so fit the original table, or keep one imputation with "
            + (kept if table.in_python else table.option("where", f"{name}={first}"))
        )


def note_trial_runs(table: Table) -> None:
    for name in named("status|response_type", list(table.columns)):
        column = table.columns[name]
        shown = (key(column.labels.get(key(cell), cell)) for cell in column.cells)
        if n_trials := column.counts[[text in _TRIALS for text in shown]].sum():
            table.notes.append(
                f"{quoted(name)} marks rows as previews, tests or spam ({n_trials:,}). They count "
                "as people. If they aren't, delete them."
            )


def check_one_row_each(table: Table, request: Request, id_name: str | None) -> dict[str, str]:
    """Refuse a long table. Returns the column of ids, with the reason, if they repeat."""
    names = list(table.columns)
    tool = find_tool(table.names)
    likely = exports.row_columns(table.names)[:1] + named(exports.PERSON_ID, names)
    own = [name for name in table.names if name not in table.index_names]
    if len(own) == 3 and own[0] in names and len(table.columns[own[0]].cells) > limits.USUAL_LEVELS:
        likely.append(own[0])  # person, question and answer, by any names
    person = id_name or next((name for name in likely if name in names), None)
    if person is None or not table.n_rows or request.frequency:
        return {}
    column = table.columns[person]
    counts = column.counts[(column.counts > 0)]
    if counts.max() == 1 or (column.complete and len(counts) > 0.99 * table.n_rows and not tool):
        return {}
    given = _filled(column)
    n_people = len(np.unique(column.index[given]))
    is_named = bool(id_name or named(exports.PERSON_ID, [person]))
    if n_people == given.sum() or n_people < (2 if is_named else 3):
        return {}
    if column.complete and (long := _long_columns(table, column, given)):
        raise InputError(_long_message(table, person, *long))
    is_id = n_people > FEW_PEOPLE and named(exports.PERSON_ID, [person])
    splitting = named(f"{exports.EVENT}|{exports.REPEAT_INSTANCE}|{exports.OCCASION}", names)
    splitting = [n for n in splitting if np.count_nonzero(table.columns[n].counts) > 1]
    remedy = "Keep one row for each person."
    if splitting and not table.in_python:
        occasions = table.columns[splitting[0]]
        commonest = f"{splitting[0]}={spelling(occasions.cells[occasions.counts.argmax()])}"
        remedy = f"To keep one row for each person, pass {table.option('where', commonest)}"
    is_redcap = tool and tool.name == "REDCap" and (is_named or n_people > FEW_PEOPLE)
    if is_redcap and splitting and not request.id_column:
        raise InputError(
            f"{table.source} has {table.n_rows:,} rows for {n_people:,} people, since it repeats "
            f"them for each {quoted(splitting[0])}. {remedy}"
        )
    if (is_id and not id_name) or (id_name and splitting):
        table.notes.append(
            f"The ids in {quoted(person)} repeat, so some rows may be further visits of the same "
            f"people. Each row still counts as one person. {remedy}"
        )
    return {person: REPEATED_ID} if is_id and not id_name else {}


def _long_columns(table: Table, person: Column, given: Bools) -> tuple[str, str | None] | None:
    """The column that names the questions and the one that holds the answers, if there are such."""
    people = person.index[given].astype(np.int64)
    n_people = len(np.unique(people))
    n_pairs = {}
    for name, column in table.columns.items():
        if (
            column.complete
            and name not in table.index_names
            and (n := _n_pairs(people, column.index[given])) > n_people
        ):
            n_pairs[name] = n
    # Within a person, a question comes once. Unlike a row's number, it comes again in others.
    once = [
        name
        for name, n in n_pairs.items()
        if n >= 0.95 * len(people) and np.count_nonzero(table.columns[name].counts) <= n / 2
    ]
    questions, answers = (named(p, list(n_pairs)) for p in (exports.QUESTION, exports.ANSWER))
    is_person = named(exports.PERSON, [person.name]) and n_people > FEW_PEOPLE
    if questions and answers and len(n_pairs) <= 2 * _MOST_VARYING:
        # With several visits it comes more than once, but then everyone has every question.
        n_asked = n_people * np.count_nonzero(table.columns[questions[0]].counts)
        if questions[0] in once or (is_person and n_pairs[questions[0]] >= 0.95 * n_asked):
            return questions[0], answers[0]
    if len(people) < 1.5 * n_people or len(n_pairs) > _MOST_VARYING:
        return None
    occasions = named(f"{exports.OCCASION}|{exports.EVENT}|{exports.REPEAT_INSTANCE}", once)
    for name in sorted(
        set(once) - set(occasions), key=lambda n: (n not in questions, once.index(n))
    ):
        others = [other for other in n_pairs if other != name]
        is_grid = n_pairs[name] >= 0.8 * n_people * np.count_nonzero(table.columns[name].counts)
        is_narrow = len(others) < 2 and n_people > FEW_PEOPLE and (is_grid or is_person)
        worded = all(cell[:1].isalpha() for cell in table.columns[name].cells if cell)
        if name in questions or is_narrow or (worded and answers and name not in answers):
            return name, next(iter(answers or others), None)
    return None


def _long_message(table: Table, person: str, question: str, answer: str | None) -> str:
    if table.in_python:
        remedy = f"table.pivot(index={person!r}, columns={question!r}, values={answer!r})"
        if answer is None:
            remedy = f"pandas.crosstab(table[{person!r}], table[{question!r}])"
    else:
        columns = [question, answer] if answer else [question]
        remedy = f"{table.option('id', person)} {table.option('long', columns)}"
    return (
        f"{table.source} is in long format: it has a row for each {quoted(person)} and "
        f"{quoted(question)}, where a fit needs one row for each person and one column for each "
        f"item. To reshape it to wide, use {remedy}"
    )


def counts_column(table: Table, items: dict[str, list[Level]], others: list[str]) -> str | None:
    """The column, among `items` and `others`, that seems to count the people with each pattern."""
    if not 4 <= table.n_rows <= _MOST_PATTERNS:
        return None
    stored = [name for name in table.names if name not in table.index_names] or table.names
    ends = [name for name in (stored[-1], stored[0]) if name in others]
    by_name = named(exports.COUNT, [*items, *others])
    for name in by_name + ends:
        column = table.columns[name]
        values = [number(tidy(cell)) for cell in column.cells[:MOST_SPELLINGS]]
        used = [v for v, n in zip(values, column.counts, strict=False) if n]
        if (
            any(v is None or v < 0 or v % 1 for v in used if v is None or v < 10**9)
            or len(used) < 2
        ):
            continue
        rest = {item: levels for item, levels in items.items() if item != name}
        n_possible = math.prod(map(len, rest.values()))
        # People would not all differ in so few answers. With many items, most patterns come once.
        crowded = table.n_rows**2 >= 2 * n_possible
        ones = sum(n for v, n in zip(values, column.counts, strict=False) if v == 1)
        if name in by_name:
            likely = crowded or (ones > table.n_rows / 2 and len(used) > 2 and 0 not in used)
        else:
            spread = max(filter(None, used)) > 2 * (min(v or 0 for v in used) + table.n_rows)
            likely = 2 * table.n_rows >= n_possible >= 8 and spread
        if likely and len(rest) > 1:
            codes = np.column_stack([encode(table.columns[n], own) for n, own in rest.items()])
            if len(np.unique(codes, axis=0)) == table.n_rows:
                return name
    return None


def _n_pairs(people: Ints, cells: Ints) -> int:
    return len(np.unique(people * (int(cells.max()) + 1) + cells))


def _is_value(cell: str) -> bool:
    return bool(key(cell)) and not means_no_answer(key(cell))


def _filled(column: Column) -> Bools:
    """R writes NA for a blank."""
    return np.array([cell.strip() not in ("", "NA") for cell in column.cells], bool)[column.index]
