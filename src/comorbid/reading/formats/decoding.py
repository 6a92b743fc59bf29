"""Bytes to text: a first pass over a text file in constant memory, and labels one by one."""

import codecs
import re
from itertools import dropwhile, islice
from typing import NamedTuple

import chardet

from comorbid.errors import InputError
from comorbid.reading.formats import limits
from comorbid.reading.formats.unpack import BLOCK, Content

# A table has too few words to tell one code page from another, so only Excel's usual one is tried.
_WESTERN = "cp1252"
_LIKELY = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", _WESTERN)
# Any bytes pass for it, so what other scripts would turn into is refused.
_GARBLED = re.compile(r"[À-ÿ]{3}|[Â-ß][¡-¿]|â€|[^\x00-\x7fÀ-ÿ\xa0¡£§ª«®°±²´µ·º»¼½¾¿€‘’“”„–—…•œ™©]")
NAME_IT = (
    "Name the encoding with --encoding (such as cp1252, mac_roman, cp1250, cp1251, shift_jis or "
    "gbk), or save the file as UTF-8."
)


class Text(NamedTuple):
    encoding: str
    n_lines: int
    notes: list[str]


def check_encoding(name: str | None) -> None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise InputError(f"The encoding {name!r} is unknown. {NAME_IT}") from None


def encoding_of(sample: bytes) -> str:
    found = chardet.detect(
        sample, max_bytes=2 * BLOCK, include_encodings=_LIKELY, compat_names=False
    )
    return found["encoding"] or "utf-8"


def decoded(stored: bytes, encoding: str | None) -> str:
    """A label or an answer in a binary file. A field of fixed width may end in half a letter."""
    if stored.isascii():
        return stored.decode()
    found = encoding or encoding_of(stored)
    text = codecs.getincrementaldecoder(found)().decode(stored)
    if found == _WESTERN and not encoding and _GARBLED.search(text):
        raise UnicodeError("not Western")
    return text


def scan_text(content: Content, declared: str | None) -> Text:
    """Its encoding, once every line is known to decode and to be within the limits."""
    found = encoding_of(_sample(content))
    # A byte-order mark or wide characters leave no doubt, whatever was declared.
    encoding = declared if declared and found in ("utf-8", _WESTERN) else found
    is_guess = encoding == _WESTERN and not declared
    source, n_lines = str(content.path), 0
    decoder = codecs.getincrementaldecoder(encoding)()
    for block in content.blocks():
        try:
            text = decoder.decode(block, final=len(block) < BLOCK)
        except UnicodeError as error:
            before = block[: getattr(error, "start", 0)].decode(encoding, errors="replace")
            raise _undecodable(source, n_lines + _line_ends(before) + 1, declared) from None
        if "\0" in text:
            line = n_lines + _line_ends(text.partition("\0")[0]) + 1
            raise InputError(
                f"{source}, line {line}: the file holds binary data, so it is damaged or in a "
                "format that comorbid doesn't read. Save the table as CSV."
            )
        if is_guess and (garbled := _GARBLED.search(text)):
            raise _undecodable(source, n_lines + _line_ends(text[: garbled.start()]) + 1, None)
        ends = _line_ends(text)
        if not ends and len(text) > limits.MAX_LINE:
            raise limits.line_too_long(source, n_lines + 1)
        n_lines += ends
        limits.check_shape(source, n_lines - 1, 0)
    note = "The text is not Unicode, and was read as Windows-1252. --encoding names another."
    return Text(encoding, n_lines, [note] * is_guess)


def _sample(content: Content) -> bytes:
    """From the first block that tells encodings apart. In a long file, an accent may come late."""
    blocks = dropwhile(lambda block: block.isascii() and b"\0" not in block, content.blocks())
    return b"".join(islice(blocks, 2))  # The first may end inside that accent.


def _undecodable(source: str, line: int, declared: str | None) -> InputError:
    expected = f"not in the encoding {declared}" if declared else "in an unknown or mixed encoding"
    return InputError(f"{source}, line {line}: the text is {expected}. {NAME_IT}")


def _line_ends(text: str) -> int:
    return ("\n" in text and text.count("\n")) or ("\r" in text and text.count("\r")) or 0
