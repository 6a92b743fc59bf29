"""What a cell means, whichever way it was typed."""

import re
import unicodedata
from datetime import datetime, time
from decimal import Decimal

import numpy as np

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_LONGEST_NUMBER = 60
_LONGEST_QUOTE = 60
# pandas reads a 0 in a SAS transport file as 5.4e-79. Stored models may have that level.
_SAS_ZERO_IN_FULL = "0." + "0" * 78 + "5"


def as_text(value: object) -> str:
    """A value from a typed format, as a person would have typed it."""
    if isinstance(value, float | np.floating):
        whole = float(value).is_integer() and abs(float(value)) < 1e18
        return str(int(value)) if whole else str(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def tidy(text: str) -> str:
    """Without stray or invisible spaces, and with accents in one Unicode form."""
    if not text.isprintable():
        text = text.translate(_INVISIBLE)
    return " ".join(unicodedata.normalize("NFC", text).split())


def number(text: str) -> Decimal | None:
    """The value of tidy text that is a number, with a decimal point or comma."""
    text = text if text.isascii() else text.translate(_PLAIN_DIGITS)
    if len(text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(text):
        return Decimal(0) if text.startswith(_SAS_ZERO_IN_FULL) else None
    value = Decimal(text.replace(",", "."))
    return Decimal(0) if text.endswith("-79") and round(value.scaleb(79)) == 5 else value


def key(text: str) -> str:
    """Equal for all spellings of one answer, and empty for a blank cell."""
    text = tidy(text)
    value = number(text)
    return text.casefold() if value is None else _plain(value)


def spelling(text: str) -> str:
    """The answer as outputs show it: as typed, but 1.0 is 1 and 0,5 is 0.5. 007 stays."""
    text = tidy(text)
    value = number(text)
    return text if value is None or (text.isascii() and text.isdigit()) else _plain(value)


def natural_order(answer_key: str) -> tuple[int, Decimal, str, str]:
    """Sorts numbers by value, before text, and `2 often` before `10 always`."""
    value = number(answer_key)
    if value is not None:
        return 0, value, "", ""
    return 1, Decimal(0), re.sub(r"\d+", lambda run: run[0].zfill(12), answer_key), answer_key


def quoted(text: str) -> str:
    """For a message: short, and with no control characters."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def listed(names: list[str], most: int = 8) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def _plain(value: Decimal) -> str:
    text = f"{value:f}" if value else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text
