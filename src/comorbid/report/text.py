"""Users' text made safe for each place that would otherwise read it as an instruction."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# The wide forms start a formula in East Asian spreadsheets.
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_CELL_END = re.compile(r'[",;\t\r\n]')
_PLAIN_FIELD = re.compile(r"\w[\w .-]*")
_CONTROL = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after a row's `\\` a bracket would be read as a length
        "]": "{]}",
    }
)


def for_latex(text: str) -> str:
    return one_line(text).translate(_LATEX)


def for_matplotlib(text: str) -> str:
    return text.replace("$", r"\$")


def for_csv(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would run. Signed numbers stay as they are."""
    if _FORMULA_START.match(text) and not _NUMBER.fullmatch(text):
        return "'" + text
    return text


def csv_field(text: str) -> str:
    """`for_csv`, quoted if it holds anything at which some spreadsheet would start a new cell."""
    if _PLAIN_FIELD.fullmatch(text):  # nearly every id, and there may be millions
        return text
    text = for_csv(text)
    if _CELL_END.search(text):
        return '"' + text.replace('"', '""') + '"'
    return text


def csv_text(table: "pd.DataFrame") -> str:
    """A table as CSV, without its index and with no cell that is a formula."""
    import pandas as pd  # only here, so that `comorbid inspect` needn't wait for it

    def field(value: object) -> str:
        if isinstance(value, str):
            return csv_field(value)
        if pd.isna(value) is True:
            return ""
        return f"{value:.12g}" if isinstance(value, float) else csv_field(str(value))

    rows = [table.columns, *table.itertuples(index=False)]
    return "".join(",".join(map(field, row)) + "\n" for row in rows)


def one_line(text: str) -> str:
    return _CONTROL.sub(" ", text).strip()


def shorten(text: str, width: int) -> str:
    """At most `width` Latin letters wide. The middle goes, as names often differ at the end."""
    text = one_line(text)
    if _fitting(text, width) == len(text):
        return text
    tail = _fitting(text[::-1], width // 2)
    return f"{text[: _fitting(text, width - width // 2 - 1)]}…{text[len(text) - tail :]}"


def shorten_apart(names: Sequence[str], width: int) -> list[str]:
    """Shorten names. Any that would then look alike start with their position, from 1."""
    short = [shorten(name, width) for name in names]
    times = Counter(short)
    return [
        name if times[name] == 1 else f"[{position}] {shorten(whole, width - 6)}"
        for position, (name, whole) in enumerate(zip(short, names, strict=True), 1)
    ]


def _fitting(text: str, width: int) -> int:
    """How many of the first characters fit. East Asian ones are twice as wide."""
    used = 0
    for index, character in enumerate(text):
        if not unicodedata.category(character).startswith("M"):
            used += 2 if unicodedata.east_asian_width(character) in "WF" else 1
        if used > width:
            return index
    return len(text)
