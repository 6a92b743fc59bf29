"""Dates: known by their look in text, and by their declared format where they are numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

from comorbid.reading.formats.cells import as_text, key, number
from comorbid.reading.formats.exports import named
from comorbid.reading.formats.table import Column
from comorbid.reading.formats.words import means_no_answer

_DAY, _MONTH, _YEAR = r"(0?[1-9]|[12]\d|3[01])", r"(0?[1-9]|1[0-2])", r"(1[89]|2[01])\d\d"
_MONTH_NAME = (
    r"(jan|jän|ene|gen|f[eé][bv]|m[aä]r|mrt|maa|a[pbv]r|ma[yijg]|mei|ju[nli]|giu|lug|aug|ago"
    r"|ao[uû]|se[pt]|o[ckut]t|nov|d[eéi][cz])[^\W\d]{0,7}\.?"
)
_GAP = r"([-/., ]{0,2}| de )"
_DATE = re.compile(
    rf"([^\W\d]+\.?,? )?({_YEAR}[-/.]{_MONTH}[-/.]{_DAY}|{_YEAR}[-/]{_MONTH}|{_MONTH}/{_YEAR}"
    rf"|{_DAY}[-/.] ?{_DAY}[-/.] ?({_YEAR}|\d\d)|{_YEAR}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    rf"|({_DAY}(st|nd|rd|th|er)?{_GAP})?{_MONTH_NAME}{_GAP}({_YEAR}|(?<=[-a-z])\d\d)"
    rf"|{_MONTH_NAME} {_DAY}(st|nd|rd|th)?,? {_YEAR}"
    rf"|{_YEAR}[年년] ?{_MONTH}[月월]( ?{_DAY}[日일])?)"
    r"(,?[t :]\d\d?:\d\d.*)?"
)
_DATE_NAME = r"(.*_)?(date|datum|fecha|dob)(_.*)?"
_LEAST_SERIAL = 10_000  # days since 1900, as a spreadsheet counts them
_MOST_LOOKED_AT = 200
_SECONDS_A_DAY = 86_400
# By the file's kind: its first day, and its formats of dates with the seconds in their unit.
_STORED: dict[str, tuple[datetime, dict[str, float]]] = {
    "SPSS": (datetime(1582, 10, 14), {r"[aejs]?date.*|ymdhms.*|(q|mo|wk)yr.*": 1}),
    "Stata": (datetime(1960, 1, 1), {r"%-?t?d.*": _SECONDS_A_DAY, r"%-?tc.*": 0.001}),
    "SAS": (
        datetime(1960, 1, 1),
        {
            r"(datetime|dateampm|nldatm|[be]8601d[tnz]|is8601d[tnz]).*": 1,
            r"(date|ddmmyy|mmddyy|yymm|mmyy|monyy|yymon|yyq|julian|(word|week)dat|nldate|eurdf"
            r"|[be]8601da|is8601da).*": _SECONDS_A_DAY,
        },
    ),
    "R": (datetime(1970, 1, 1), {"i?date": _SECONDS_A_DAY, "posixct": 1}),
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}  # in a year


def are_dates(name: str, values: Sequence[str]) -> bool:
    """Whether a column's different values are dates, but for a few slips."""
    keys = [text for text in map(key, values[:_MOST_LOOKED_AT]) if not means_no_answer(text)]
    is_named = bool(named(_DATE_NAME, [name]))
    n_dates = sum(
        bool(_DATE.fullmatch(text)) or (is_named and (number(text) or 0) > _LEAST_SERIAL)
        for text in keys
    )
    return n_dates > 0.8 * len(keys)


def label_dates(column: Column, kind: str, form: str) -> None:
    """Give stored numbers their dates as labels. The codes stay, since a model may hold them."""
    origin, forms = _STORED[kind.split()[0]]
    unit = next((s for pattern, s in forms.items() if re.fullmatch(pattern, form.lower())), 0)
    period = re.match("%-?t([wmqh])", form)
    for code in map(key, column.cells) if unit or period else ():
        with suppress(ValueError, OverflowError):
            if period:
                years, part = divmod(int(code), n_parts := _STATA_PERIODS[period[1]])
                month, days = (0, 7 * part) if period[1] == "w" else (part * 12 // n_parts, 0)
                date = datetime(origin.year + years, 1 + month, 1) + timedelta(days)
            else:
                date = origin + timedelta(seconds=float(code) * unit)
            column.labels.setdefault(code, as_text(date))
