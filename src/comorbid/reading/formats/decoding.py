"""A first pass over a text file, in constant memory: its encoding and its number of lines."""

import codecs
import re
from typing import NamedTuple

from comorbid.errors import InputError
from comorbid.reading.formats import limits
from comorbid.reading.formats.unpack import BLOCK, Content

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = "cp1252"
# What other code pages, or stretches of UTF-8, look like when they are read as Western text.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[Â-ß][¡-¿]|[^\x00-\x7fÀ-ÿ\xa0¡£§ª«®°±²´µ·º»¼½¾¿€‘’“”„–—…•œ™©]")
_NAME_IT = (
    "Name the encoding with --encoding (such as cp1252, mac_roman, cp1250, cp1251, shift_jis or "
    "gbk), or save the file as UTF-8."
)


class Text(NamedTuple):
    encoding: str
    n_lines: int
    notes: list[str]


class _Undecodable(Exception):
    """Its argument is the line."""


def scan_text(content: Content, declared: str | None) -> Text:
    source = str(content.path)
    marked = _marked_encoding(content.head(4096))
    encoding = marked or declared or "utf-8"
    try:
        "".encode(encoding)
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is unknown. {_NAME_IT}") from None
    try:
        return Text(encoding, _count_lines(content, encoding), [])
    except _Undecodable as error:
        where = f"{source}, line {error.args[0]}"
    if marked:
        raise InputError(f"{where}: the {encoding} text is damaged. Save the file again as UTF-8.")
    if not declared:
        try:
            note = (
                "The file is not UTF-8, and was read as Windows-1252 (Western European). If "
                "accented letters look wrong, name the encoding with --encoding."
            )
            return Text(_WESTERN, _count_lines(content, _WESTERN, guessed=True), [note])
        except _Undecodable:
            pass
    raise InputError(f"{where}: the text is not in the encoding {encoding}. {_NAME_IT}")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # With no mark, wide encodings show in the zero bytes of their digits and separators.
    zeros = tuple(head[start::4].count(0) > len(head) / 12 for start in range(4))
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get(zeros)  # type: ignore[arg-type]


def _count_lines(content: Content, encoding: str, guessed: bool = False) -> int:
    source = str(content.path)
    decoder = codecs.getincrementaldecoder(encoding)()
    n_lines = 0
    for block in content.blocks():
        try:
            text = decoder.decode(block, final=len(block) < BLOCK)
        except UnicodeError as error:
            before = block[: getattr(error, "start", 0)].decode(encoding, errors="replace")
            raise _Undecodable(n_lines + _line_ends(before) + 1) from None
        if guessed and _NOT_WESTERN.search(text):
            raise _Undecodable(n_lines + 1)
        if "\0" in text:
            line = n_lines + _line_ends(text.partition("\0")[0]) + 1
            raise InputError(
                f"{source}, line {line}: the file holds binary data, so it is damaged or in a "
                "format that comorbid doesn't read. Save the table as CSV."
            )
        ends = _line_ends(text)
        if not ends and len(text) > limits.MAX_LINE:
            raise limits.line_too_long(source, n_lines + 1)
        n_lines += ends
        limits.check_shape(source, n_lines - 1, 0)
    return n_lines


def _line_ends(text: str) -> int:
    return ("\n" in text and text.count("\n")) or ("\r" in text and text.count("\r")) or 0
