"""Bytes to text: a first pass over a text file in constant memory, and labels one by one."""

import codecs
import re
from contextlib import suppress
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
_STRAY_BYTES = "comorbid-western"
_FEW_STRAY_BYTES = 3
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
    errors: str = "strict"  # the handler to decode it with


class Decoder:
    """For a binary format's texts, where one odd byte in a label must not block the table."""

    def __init__(self, declared: str | None, western_is_usual: bool = False) -> None:
        self.declared, self.western_is_usual = declared, western_is_usual
        self.expected = "utf-8"
        self.guessed = False

    def expect(self, encoding: str | None) -> None:
        """What the file says of itself."""
        with suppress(LookupError):
            self.expected = codecs.lookup(encoding or "utf-8").name.replace("ascii", "utf-8")

    def decode(self, stored: bytes, marked: str | None = None) -> str:
        encoding = marked or self.declared or self.expected
        try:
            return stored.decode("ascii" if stored.isascii() else encoding)
        except UnicodeDecodeError as error:
            self.guessed = self.guessed or bool(self.declared) or not self.western_is_usual
            if self.declared or encoding != "utf-8":
                return stored.decode(encoding, errors="replace")
            # Fields of fixed width cut a letter in two, but an é at the end is likelier Western.
            start, rest = stored[: error.start], stored[error.start :]
            if "end of data" in error.reason and (
                rest[1:] or rest == b"\xc3" or not start.isascii()
            ):
                return start.decode()
            return stored.decode(_WESTERN, errors="replace")

    def notes(self) -> list[str]:
        note = (
            f"Some of the file's text is not in the encoding {self.declared or self.expected}, "
            "and its odd characters were guessed. If accented letters look wrong, name the "
            "encoding with --encoding."
        )
        return [note] if self.guessed else []


def check_encoding(name: str | None) -> None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise InputError(f"The encoding {name!r} is unknown. {_NAME_IT}") from None


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, errors="replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


class _Undecodable(Exception):
    """Its argument is the line."""


def scan_text(content: Content, declared: str | None) -> Text:
    source = str(content.path)
    marked = _marked_encoding(content.head(4096))
    encoding = marked or declared or "utf-8"
    try:
        return Text(encoding, _count_lines(content, encoding), [])
    except _Undecodable as error:
        line = error.args[0]
    if not (marked or declared):
        note = (
            "The file is not UTF-8, and was read as Windows-1252 (Western European). If "
            "accented letters look wrong, name the encoding with --encoding."
        )
        with suppress(_Undecodable):
            return Text(_WESTERN, _count_lines(content, _WESTERN, guessed=True), [note])
    if codecs.lookup(encoding).name.startswith("utf-8") and _is_nearly_utf8(content):
        note = (
            f"The file is UTF-8 but for a few bytes, the first on line {line}, which were read as "
            "Windows-1252. If accented letters look wrong, name the encoding with --encoding."
        )
        n_lines = _count_lines(content, encoding, errors=_STRAY_BYTES)
        return Text(encoding, n_lines, [note], _STRAY_BYTES)
    where = f"{source}, line {line}"
    if marked:
        raise InputError(f"{where}: the {encoding} text is damaged. Save the file again as UTF-8.")
    raise InputError(f"{where}: the text is not in the encoding {encoding}. {_NAME_IT}")


def _is_nearly_utf8(content: Content) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    n_stray = n_sound = 0
    for block in content.blocks():
        text = decoder.decode(block)
        n_stray += (stray := text.count("\ufffd"))
        n_sound += len(text) - len(text.encode("ascii", "ignore")) - stray
    return n_stray <= max(_FEW_STRAY_BYTES if n_sound else 1, n_sound / 10)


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


def _count_lines(
    content: Content, encoding: str, guessed: bool = False, errors: str = "strict"
) -> int:
    source = str(content.path)
    decoder = codecs.getincrementaldecoder(encoding)(errors)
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
