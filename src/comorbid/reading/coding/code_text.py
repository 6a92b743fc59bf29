"""Diagnosis codes as text: how a cell splits into codes, and which spellings are one code."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from comorbid.reading.formats.cells import tidy

_CODE = re.compile(r"[A-Za-z]{0,3}\d[A-Za-z\d.]*")
_ICD = re.compile(r"[A-Z]\d[\dA-Z](\.?[\dA-Z]{1,4})?|E\d{3}\.\d|\d{3}\.\d{1,2}", re.IGNORECASE)
_DIGITS = re.compile(r"\d{3,5}")
_FILLERS = "-.*†+!"  # pad a short code, or mark it as a cause or a manifestation
_DECIMAL_COMMA = re.compile(r"[EVev]?\d{2,3},\d{1,2}")


class System(NamedTuple):
    """What a table's codes show of their classification. A model keeps it for new tables."""

    icd9: bool = False  # E849 is then a category, where in ICD-10 it is E84.9
    padded: bool = False  # three digits stand before a dot, so 38.9 has lost a zero


def system_of(codes: Iterable[str]) -> System:
    codes = [code.upper() for code in codes if is_code(code)]
    starts = Counter("digit" if code[0].isdigit() else code[0] in "EV" for code in codes)
    heads = [code.partition(".")[0] for code in codes if "." in code and code[0].isdigit()]
    return System(starts["digit"] > starts[False], sum(len(h) == 3 for h in heads) > len(heads) / 2)


def is_code(text: str) -> bool:
    """As against a diagnosis in words."""
    return bool(_CODE.fullmatch(text))


def look_like_icd(codes: Collection[str], is_named: bool) -> bool:
    """Bare numbers may be measurements, unless the column `is_named` for diagnoses."""
    found = [c for c in codes if _ICD.fullmatch(c) or _DIGITS.fullmatch(c)]
    lettered = any(code[0].isalpha() and ("." in code or code[3:]) for code in found)
    return len(found) >= max(3, 0.8 * len(codes)) and (is_named or lettered)


def code_key(code: str) -> str:
    """Equal for 250.00 and 25000, and for e11 and E11."""
    return code.replace(".", "").upper() if is_code(code) else code.casefold()


def split_cell(cell: str, known: Collection[str] = ()) -> list[str]:
    """Words may hold commas and spaces, so they split at commas only into `known` keys."""
    if is_code(cell):
        return [cell.rstrip(".")]
    cell = cell.strip()
    if cell[:1] + cell[-1:] in ("[]", "()", "{}"):  # a list, as Python or a database prints it
        cell = re.sub(r"""['"],? *['"]""", ";", cell[1:-1]).strip("'\"")
    codes = []
    for part in filter(None, map(tidy, re.split(r"[;|\n]", cell))):
        tokens = [t for own in re.split(r"[,/ ]", part) if (t := own.strip(_FILLERS))]
        words = list(filter(None, map(tidy, part.split(","))))
        if _DECIMAL_COMMA.fullmatch(part) and (part[0].isalpha() or part[3] == ","):
            codes.append(part.replace(",", "."))
        elif all(map(is_code, tokens)):
            codes += tokens
        elif code_key(part) not in known and 2 * sum(code_key(w) in known for w in words) > len(
            words
        ):
            codes += words
        elif _ICD.fullmatch(tokens[0]) and not any(map(_ICD.fullmatch, tokens[1:])):
            codes.append(tokens[0])  # E11.9 Type 2 diabetes
        else:
            codes.append(part)
    return codes


def has_lost_zeros(code: str, system: System) -> bool:
    head = code.partition(".")[0]
    return system.padded and head.isdigit() and len(head) < 3


def cut(code: str, length: int | None, system: System) -> str:
    """The first `length` characters, not counting the dot, nor the E of ICD-9's external causes."""
    if not is_code(code):
        return code
    head, dot, tail = code.partition(".")
    head = head.zfill(3) if has_lost_zeros(code, system) else head
    if length is None:
        return head + dot + tail
    length += head[0] in "Ee" and len(head) > 3 and (bool(dot) or system.icd9)
    return head[:length] if len(head) >= length else (head + dot + tail)[: length + 1].rstrip(".")
