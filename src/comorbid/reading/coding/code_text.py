"""Diagnosis codes as text: how a cell splits into codes, and which spellings are one code."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Self

from comorbid.reading.formats.cells import tidy

ICD9, ICD10 = "ICD-9", "ICD-10"
_CODE = re.compile(r"[A-Za-z]{0,3}\d[A-Za-z\d.]*")
_ICD = re.compile(r"[A-Z]\d[\dA-Z](\.?[\dA-Z]{1,4})?|E\d{3}\.\d|\d{3}\.\d{1,2}", re.IGNORECASE)
_DIGITS = re.compile(r"\d{3,5}")
_FILLERS = "-.*†+!"  # pad a short code, or mark it as a cause or a manifestation
_DECIMAL_COMMA = re.compile(r"[EVev]?\d{2,3},\d{1,2}")
_READ = re.compile(r"(?=.{5}(\d\d)?$)[A-Za-z\d]{1,5}\.*(\d\d)?|[A-Za-z\d]{3,4}")
_ONLY_READ = re.compile(r"(?=.*\d).{4}\..*|[A-Z\d]+\d[A-Z\d]*[a-wyz].*|X[A-Za-z]*[a-z]\w*|Eu\d.*")
_PADDED = re.compile(r"([A-Za-z]\d\d)\.?[Xx]+")
_PROCEDURE = re.compile(r"\d\d\.\d{1,2}")
_CRASH = re.compile(r"V\d\d\.?\d*[A-Z].*", re.IGNORECASE)  # ICD-9's V codes have no further letter
# Only shapes that leave no doubt. Five digits may be CPT's, and a letter with four HCPCS's.
_FAMILIES = {
    ICD9: r"\d{3}(\.\d{1,2}|\d)?|E\d{3}\.\d",
    ICD10: rf"([A-DF-UW-Z]\d|E[0-7])\d(\.\w+|\d|\d{{3}}|\d*[A-Z]\w*)?|E\d\d\.\w+|{_CRASH.pattern}",
    "long numbers, as of SNOMED": r"\d{6,}",
}


@dataclass(frozen=True)
class System:
    """What a table's codes show of their classification. A model keeps it for new tables."""

    icd9: bool = False  # E849 is then a category, where in ICD-10 it is E84.9
    padded: bool = False  # three digits stand before a dot, so 38.9 has lost a zero
    has_icd9: bool = False  # in some codes, so that V27 may be a delivery as well as a crash
    read: bool = False  # Read codes, whose letter case counts
    literal: bool = False  # no shape but ICD-9's and ICD-10's is known, as in formats 1 to 3

    @classmethod
    def of(cls, cells: Collection[str], has_procedures: bool = False) -> Self:
        tokens = {token for cell in cells for token in _tokens(cell) if len(token) > 2}
        read = list(filter(_READ.fullmatch, tokens))
        if len(read) >= 0.8 * len(tokens) and any(map(_ONLY_READ.fullmatch, read)):
            return cls(read=True)
        codes = {code.upper() for cell in cells for code in split_cell(cell) if is_code(code)}
        starts = Counter("digit" if code[0].isdigit() else code[0] in "EV" for code in codes)
        dotted = [code for code in codes if "." in code and code[0].isdigit()]
        padded = sum(code.index(".") == 3 for code in dotted) > len(dotted) / 2
        # Where zeros were kept, none was lost, and two digits before the dot are a procedure.
        if any(code[0] == "0" or code[-1] == "0" for code in dotted):
            padded &= not any(map(_PROCEDURE.fullmatch, codes))
        has_icd9 = any(family(code) == ICD9 or re.fullmatch(r"V[\d.]+", code) for code in codes)
        return cls(starts["digit"] > starts[False], padded and not has_procedures, has_icd9)

    def split(self, cell: str, known: Collection[str], is_fitted: bool) -> list[str]:
        if self.read and all(map(_READ.fullmatch, tokens := _tokens(cell))):
            return [token[:5] for token in tokens]
        return split_cell(cell, known, 0 if is_fitted and not self.literal else 0.5)

    def key(self, code: str) -> str:
        if self.read:
            return code.rstrip(".")
        return code if self._is_procedure(code) else code_key(code)

    def has_lost_zeros(self, code: str) -> bool:
        head = code.partition(".")[0]
        return self.padded and head.isdigit() and len(head) < 3

    def cut(self, code: str, length: int | None) -> str:
        """The first `length` characters, not counting the dot, nor the E of an external cause."""
        if self.read:
            return code[:length].ljust(5, ".") if _READ.fullmatch(code) else code
        if not is_code(code):
            return code
        if self._is_procedure(code):  # It keeps its dot, or it would pass for a diagnosis.
            return code[: length and max(length, 3) + 1]
        if not self.literal and (short := _PADDED.fullmatch(code)):
            code = short[1]
        head, dot, tail = code.partition(".")
        head = head.zfill(3) if self.has_lost_zeros(code) else head
        if length is None:
            return head + dot + tail
        length += head[0] in "Ee" and len(head) > 3 and (bool(dot) or self.icd9)
        cut = head[:length] if len(head) >= length else (head + dot + tail)[: length + 1]
        return cut.rstrip(".") + f" ({ICD10})" * bool(self.has_icd9 and _CRASH.fullmatch(code))

    def _is_procedure(self, code: str) -> bool:
        return not (self.literal or self.padded) and bool(_PROCEDURE.fullmatch(code))


def family(code: str) -> str | None:
    return next((name for name, own in _FAMILIES.items() if re.fullmatch(own, code.upper())), None)


def is_code(text: str) -> bool:
    """As against a diagnosis in words."""
    return bool(_CODE.fullmatch(text))


def look_like_codes(cells: Iterable[str], is_named: bool) -> bool:
    """Bare numbers may be measurements, unless the column `is_named` for diagnoses."""
    codes = {code for cell in cells for code in split_cell(cell)}
    found = [c for c in codes if _ICD.fullmatch(c) or _DIGITS.fullmatch(c)]
    lettered = any(code[0].isalpha() and ("." in code or code[3:]) for code in found)
    found = list(filter(is_code, codes)) if is_named else found
    return len(found) >= max(3, 0.8 * len(codes)) and (is_named or lettered)


def code_key(code: str) -> str:
    """Equal for 250.00 and 25000, and for e11 and E11."""
    return code.replace(".", "").upper() if is_code(code) else code.casefold()


def split_cell(cell: str, known: Collection[str] = (), least_known: float = 0.5) -> list[str]:
    """Words may hold commas, so they split there only if over that share of parts is `known`."""
    if is_code(cell):
        return [cell.rstrip(".")]
    codes = []
    for part in filter(None, map(tidy, re.split(r"[;|\n]", _unbracketed(cell)))):
        tokens = [t for token in re.split(r"[,/ ]", part) if (t := token.strip(_FILLERS))]
        words = list(filter(None, map(tidy, part.split(","))))
        n_known = sum(code_key(word) in known for word in words)
        if _DECIMAL_COMMA.fullmatch(part) and (part[0].isalpha() or part[3] == ","):
            codes.append(part.replace(",", "."))
        elif all(map(is_code, tokens)):
            codes += tokens
        elif code_key(part) not in known and n_known > least_known * len(words):
            codes += words
        elif _ICD.fullmatch(tokens[0]) and not any(map(_ICD.fullmatch, tokens[1:])):
            codes.append(tokens[0])  # E11.9 Type 2 diabetes
        else:
            codes.append(part)
    return codes


def _unbracketed(cell: str) -> str:
    """A list, as Python or a database prints it, with semicolons in its place."""
    cell = cell.strip()
    if cell[:1] + cell[-1:] in ("[]", "()", "{}"):
        return re.sub(r"""['"],? *['"]""", ";", cell[1:-1]).strip("'\"")
    return cell


def _tokens(cell: str) -> list[str]:
    return list(filter(None, re.split(r"[;|,/\s]+", _unbracketed(cell))))
