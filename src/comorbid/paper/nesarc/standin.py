"""A synthetic stand-in for NESARC: planted items, written out as the raw columns behind them."""

import gzip
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from comorbid.arrays import Bools, Codes
from comorbid.paper.nesarc.codebook import (
    BLANK,
    COLUMNS,
    ID_COLUMN,
    MARKER_COLUMN,
    N_PEOPLE,
    NO,
    UNKNOWN,
    YES,
)
from comorbid.paper.nesarc.items import CRITERIA, DISORDERS, Sign, signs, trouble_column
from comorbid.paper.nesarc.planting import PlantedFeatures, plant, shift_for_rate

# The codebook counts each column alone. These four say how columns go together.
_SPREAD = 0.35  # from 0, an item's signs are nested, to 1, they are independent
_RECURRING = 0.8  # share of last year's cases that were cases before, too
_ABUSE_GIVEN_DEPENDENCE = 4.5  # log odds added to earlier abuse
_BROKE_OFF = 0.026  # share of people with every question unknown


class Planted(NamedTuple):
    disorders: PlantedFeatures  # behind the last 12 months' disorders
    criteria: PlantedFeatures


def write_standin(path: str | Path, *, seed: int, n_people: int = N_PEOPLE) -> Planted:
    """Write the stand-in as a CSV file, compressed if its name ends in .gz."""
    rng = np.random.default_rng(seed)
    planted = Planted(
        plant("disorders", _item_rates(DISORDERS), n_people, rng),
        plant("criteria", _item_rates(CRITERIA), n_people, rng),
    )
    _write(Path(path), _diagnoses(planted.disorders, rng) | _questions(planted.criteria, rng))
    return planted


def _rates(item_signs: Sequence[Sign]) -> list[float]:
    return [COLUMNS[sign.column].rate(*sign.codes) for sign in item_signs]


def _rate_of_any(rates: Sequence[float]) -> float:
    return (1 - _SPREAD) * max(rates) + _SPREAD * (1 - float(np.prod(1 - np.array(rates))))


def _item_rates(items: Sequence[str]) -> dict[str, float]:
    return {item: _rate_of_any(_rates(signs(item))) for item in items}


def _draw(planted: PlantedFeatures, item: str, rng: np.random.Generator) -> Bools:
    return rng.random(len(planted.has)) < expit(planted.log_odds(item))


def _deal(
    cases: Bools, rates: Sequence[float], rng: np.random.Generator, first: Sequence[Bools] = ()
) -> list[Bools]:
    """Share an item's cases among its signs, so that each case shows at least one.

    `first` gives, for each sign, people who take it ahead of the others.
    """
    dealt = [cases & people for people in first] or [np.zeros_like(cases) for _ in rates]
    queue = rng.permutation(np.flatnonzero(cases & ~np.any(dealt, axis=0)))
    for shows, rate in zip(dealt, rates, strict=True):
        due = max(0, int(np.ceil(cases.sum() * rate / _rate_of_any(rates)) - shows.sum()))
        shows[queue[:due]] = True
        queue = np.roll(queue, -due)
    dealt[np.argmax(rates)] |= cases & ~np.any(dealt, axis=0)
    return dealt


def _diagnoses(planted: PlantedFeatures, rng: np.random.Generator) -> dict[str, Codes]:
    n_people = len(planted.has)
    columns = {n: np.zeros(n_people, np.int8) for n, c in COLUMNS.items() if not c.is_question}

    def dependent(item_signs: Sequence[Sign]) -> list[Bools]:
        return [columns[sign.column] > 0 for sign in item_signs]

    # Backwards, so that a substance's columns hold dependence by the time that abuse is drawn.
    for item in reversed(DISORDERS):
        recent, lifetime = signs(item, "12-month"), signs(item, "lifetime")
        cases = _draw(planted, item, rng)
        dealt = _deal(cases, _rates(recent), rng, dependent(recent))
        shown = dict(zip(recent, dealt, strict=True))
        if longer := [sign for sign in lifetime if sign not in recent]:
            # These columns cover either the time before last year, or the whole of life.
            kept = _RECURRING if recent[0] in lifetime else 1.0
            rates = list(np.array(_rates(longer)) - kept * np.array(_rates(recent)))
            log_odds = planted.log_odds(item)
            log_odds += _ABUSE_GIVEN_DEPENDENCE * np.any(dependent(longer), axis=0)
            share = _rate_of_any(rates) / (1 - _rate_of_any(_rates(recent)))
            log_odds += shift_for_rate(log_odds, share, 1 - expit(planted.log_odds(item)))
            earlier = ~cases & (rng.random(n_people) < expit(log_odds))
            dealt = _deal(earlier, rates, rng, dependent(longer))
            for old, new, shows in zip(longer, recent, dealt, strict=True):
                shown[old] = shows | (shown[new] & (rng.random(n_people) < kept))
        for sign, shows in shown.items():
            columns[sign.column][shows] += sign.codes[0]  # abuse, 1, and dependence, 2, make 3
    return columns


def _questions(planted: PlantedFeatures, rng: np.random.Generator) -> dict[str, Codes]:
    """Unknowns and blanks hide no sign, so the extracted criteria are just the planted ones."""
    n_people = len(planted.has)
    cases = {item: _draw(planted, item, rng) for item in CRITERIA}
    fewest_first = np.argsort(np.sum(list(cases.values()), axis=0) + rng.random(n_people))
    broke_off = fewest_first[: round(_BROKE_OFF * n_people)]

    columns = {}
    for item, meets in cases.items():
        silence = rng.random(n_people) + meets  # the lowest are the first to give no answer
        silence[broke_off] -= 1
        order = np.argsort(silence)
        for sign, shows in zip(signs(item), _deal(meets, _rates(signs(item)), rng), strict=True):
            columns[sign.column] = _answers(sign, shows, order)
            if trouble := trouble_column(sign.column):
                share = COLUMNS[trouble].rate(YES) / COLUMNS[sign.column].rate(YES)
                troubled = shows & (rng.random(n_people) < share)
                columns[trouble] = _answers(Sign(trouble), troubled, order)
    return columns


def _answers(sign: Sign, shows: Bools, order: np.ndarray) -> Codes:
    """A question's codes. Of those without the sign, the first in `order` give no answer."""
    (code,) = sign.codes
    codes = np.where(shows, code, YES + NO - code).astype(np.int8)
    others = order[~shows[order]]
    n_blank, n_unknown = (
        round(COLUMNS[sign.column].rate(c) * len(codes)) for c in (BLANK, UNKNOWN)
    )
    codes[others[: n_blank + n_unknown]] = UNKNOWN
    codes[others[:n_blank]] = BLANK
    return codes


def _write(path: Path, columns: dict[str, Codes]) -> None:
    codes = np.column_stack([columns[name] for name in COLUMNS])
    cells = np.full((len(codes), 2 * len(COLUMNS)), ord(","), np.uint8)
    cells[:, 1::2] = np.where(codes == BLANK, ord(" "), codes + ord("0"))
    header = ",".join([ID_COLUMN, MARKER_COLUMN, *COLUMNS]).encode()
    rows = (b"%d,1%b" % (person, row.tobytes()) for person, row in enumerate(cells, 1))
    content = b"\n".join([header, *rows, b""])
    path.write_bytes(gzip.compress(content, 3, mtime=0) if path.suffix == ".gz" else content)
